import json
import os
import pty
import signal
import subprocess
import time

import numpy as np
import pytest

import bcitools

FAST = "--beep 0.1 --cue 0.2 --arrow 0.1 --imagery 0.2 --trial-length 0.5 0.5"


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_main_job_from_the_simulated_device(sh):
    study = "bci filter | bci laplacian | bci ica | bci features | bci search | bci classify | bci report"
    assert sh.json(f"bci acquire --device sim | {study}")["accuracy"] > 0.7


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_loses_nothing(sh, number):
    line = ["bci", "acquire", "--device", "sim", "--realtime", "--no-cues", "-o", "a.edf"]
    with subprocess.Popen(line, env=sh.env) as process:
        wait_for(lambda: os.path.exists("a.edf") and os.path.getsize("a.edf") > 12000)
        held = os.path.getsize("a.edf")
        process.send_signal(number)
    sh(
        f"bci convert a.edf {'--salvage' * (number == signal.SIGKILL)} -o a.npz; bci acquire --device sim "
        "--duration 60 -o b.npz"
    )
    got = np.load("a.npz")["data"]
    assert got.nbytes > 0.5 * (held - 5000)
    np.testing.assert_allclose(got, np.load("b.npz")["data"][:, : got.shape[1]], atol=0.01)


def test_an_existing_file_is_kept(sh):
    sh.fails("echo precious > a.npz; bci acquire --device sim --duration 1 -o a.npz", "--force", status=2)
    assert sh("cat a.npz") == "precious\n"


def test_a_closed_pipe_is_rescued_and_a_stalled_one_holds_nothing_up(sh):
    sh("bci acquire --device sim --realtime --duration 30 | head -c 9000 > /dev/null")
    assert 50 < bcitools.read(next(sh.folder.glob("bci-rescued-*"))).n_samples < 3000
    line = "bci acquire --device sim --realtime --sfreq 4000 --duration 1 -o a.npz --tee".split()
    with subprocess.Popen(line, env=sh.env, stdout=subprocess.PIPE) as process:
        wait_for(lambda: os.path.exists("a.npz") and b"data.npy" in (sh.folder / "a.npz").read_bytes())
        (sh.folder / "late.npz").write_bytes(process.stdout.read())
    np.testing.assert_array_equal(bcitools.read("late.npz").data, np.load("a.npz")["data"])


def test_cues_are_drawn_on_the_terminal_and_become_events(sh):
    child, terminal = pty.fork()
    if not child:
        os.execvpe(
            "bci",
            f"bci acquire --device sim --realtime --trials 4 --trials-per-run 2 --rest 1 {FAST} -o a.npz".split(),
            sh.env,
        )
    drawn = b""
    with pytest.raises(OSError):
        while True:
            drawn += os.read(terminal, 1 << 16)
    assert os.waitpid(child, 0)[1] == 0 and drawn.count(b"\a") == 4 and b"Rest for 1 s" in drawn
    got = bcitools.read("a.npz")
    assert sorted(event.label for event in got.events) == ["left", "left", "right", "right"] and got.runs[1].start == 2
    assert all(event.onset >= due - 0.01 for event, due in zip(got.events, [0.2, 0.7, 2.2, 2.7], strict=True))


def test_check_finds_flat_clipped_and_humming_channels(sh):
    x = np.random.default_rng(0).normal(0, 100, (500, 4))
    x[:, 1], x[:, 3] = 0, 400 * np.sin(2 * np.pi * 50 * np.arange(500) / 250)
    x[400:, 2] = 32767
    x.astype("<i2").tofile("in")
    rows = sh.json("bci acquire --device raw --dtype int16 --n-channels 4 --sfreq 250 --unit uV --check < in")
    assert [row["problems"][:1] for row in rows] == [[], ["flat"], ["clipped"], ["mains"]]
    assert rows[0]["amplitude"] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("filter_, cut", [("--causal", ""), ("", ""), ("--causal", "--every 1.3")])
def test_live_predictions_equal_offline_ones_whatever_the_block(sh, subject, filter_, cut):
    steps = f"bci filter --band 6 30 {filter_} | bci laplacian"
    sh(f"cat {subject} | {steps} | bci features bandpower | bci classify -o m.npz")
    sh(f"bci simulate --trials 6 -o new.npz; bci predict m.npz new.npz {cut} -o offline.npz")
    for block, between in [(3, "cat"), (1000, "cat"), (37, steps)]:
        lines = sh(f"bci acquire --device replay new.npz --block {block} | {between} | bci predict m.npz --live {cut}")
        scores = [list(json.loads(line)["scores"].values()) for line in lines.splitlines()]
        np.testing.assert_allclose(scores, np.load("offline.npz")["scores"], atol=1e-9)
        assert ("delay" in sh.stderr) == (not filter_)
