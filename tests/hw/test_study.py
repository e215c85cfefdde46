"""Recording straight into a BIDS tree."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import mne_bids
import numpy as np
import pytest
from dataq_emulator import Emulator
from made import noise, recording
from test_devices import RIG
from test_session import FAST, wait_for

import bcitools
from bcitools.core.events import Event
from bcitools.core.streams import Run
from bcitools.errors import quiet
from bcitools.formats.bids.live_recording import BidsRecorder

SIM = "bci acquire --device sim --trials 16 --trials-per-run 8"
NAMES = "--bids study --subject 01 --session 1 --task imagery"


def runs():
    return sorted(Path("study").glob("sub-01/ses-1/eeg/*_eeg.?df"))


def test_two_sittings_make_four_runs_and_a_report(sh):
    sh(f"{SIM} {NAMES} --classes hand,rest; {SIM} {NAMES} --classes hand,rest")
    assert [path.name for path in runs()] == [f"sub-01_ses-1_task-imagery_run-{n}_eeg.edf" for n in (1, 2, 3, 4)]
    assert not Path("study/sourcedata").exists()
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(runs()[3]), verbose="error")
    assert np.isin(raw.annotations.description, ["hand", "rest"]).sum() == 8
    sh("bci batch 'filter | laplacian | features | classify' study -o 'out/{subject}.npz'")
    assert sh.json("bci report out/01.npz")["n_trials"] == 32
    assert np.abs(bcitools.read(runs()[0]).data[:, :500] - bcitools.read(runs()[2]).data[:, :500]).mean() > 1


def test_the_runs_together_hold_the_whole_rest(sh):
    sh(f"{SIM} {NAMES} --to bdf --tee > joined.npz")
    joined = bcitools.read("joined.npz")
    times = {
        label: [event.onset for event in joined.events if event.label == label]
        for label in ("acquire/cross", "acquire/rest")
    }
    assert times["acquire/cross"][8] - times["acquire/rest"][0] == pytest.approx(60, abs=0.01)


def test_a_killed_session_keeps_its_runs_and_says_how_to_salvage_the_last(sh):
    line = f"bci acquire --device sim --realtime --trials 40 --trials-per-run 2 --rest 0.2 {FAST} {NAMES}"
    with subprocess.Popen(
        line.replace("0.5 0.5", "1 1").split(), env=sh.env, stderr=subprocess.DEVNULL, start_new_session=True
    ) as process:
        wait_for(lambda: runs() and any(p.stat().st_size > 12000 for p in Path("study").glob("*/unf*/*run-[2-9]*")))
        process.kill()
    count = len(runs())
    assert sh.json("bci epoch study | bci info")["n_trials"] == 2 * count
    sh(f"bci acquire --device sim --trials 2 {NAMES}")
    assert f"run-{count + 2}_" in runs()[-1].name
    sh(next(line for line in sh.stderr.splitlines() if "an earlier run" in line).partition("recovers it: ")[2])
    assert len(runs()) == count + 2


def test_a_full_disk_says_how_to_salvage(sh):
    done = sh.attempt(f"ulimit -f 600; {SIM} {NAMES}")  # the second run holds the rest, and is the longer
    assert done.returncode == 1 and len(runs()) == 1
    sh(done.stderr.splitlines()[-1].partition("recovers it: ")[2])
    assert bcitools.read(runs()[1]).n_samples > 10_000


def test_a_real_device_draws_a_seed_that_gives_its_order_again(sh):
    with Emulator() as unit:
        for _ in range(2):
            sh(f"bci acquire --rig {RIG} --port {unit.port} --trials 4 {FAST} {NAMES}")
    stored = [json.loads(path.with_suffix(".json").read_text())["BcitoolsAcquisition"] for path in runs()]
    assert stored[0]["seed"] != stored[1]["seed"] and stored[0]["rig"]["gain"] == [10_000]
    sh(f"bci acquire --device sim --trials 4 {FAST} --seed {stored[1]['seed']} -o again.npz")
    orders = [
        [e.label for e in bcitools.read(path).events if e.label in ("left", "right")]
        for path in (runs()[1], "again.npz")
    ]
    assert orders[0] == orders[1] and sh.json(f"bci info {runs()[0]}")["start"]


def test_a_wide_range_is_not_rounded_to_16_bits(sh):
    samples = np.random.default_rng(0).normal(size=(200, 1)) + np.linspace(0, 50_000, 200)[:, None]
    samples.tofile("in")
    sh(f"bci acquire --device raw --dtype float64 --channel-names Cz --sfreq 100 --unit uV {NAMES} < in")
    np.testing.assert_allclose(bcitools.read(runs()[0]).data, samples.T, atol=0.01)


@pytest.mark.parametrize(
    "before, options, words",
    [
        ("touch study", NAMES, "cannot write in study"),
        ("mkdir study; printf 'id\\nx\\n' > study/participants.tsv", NAMES, "participant_id"),
        ("", "--trials 100000 --sfreq 100000 --trial-length 900 900 -o a.npz", "MB free"),
        ("", "-o nowhere/a.npz", "folder"),
        ("TRAIN --causal", "--feedback m.npz --sfreq 250 -o a.npz", "125 Hz"),
        ("TRAIN --causal", "--feedback m.npz --electrodes Cz,Pz -o a.npz", "does not fit"),
        ("TRAIN", "--feedback m.npz -o a.npz", "--causal"),
    ],
)
def test_what_can_fail_does_so_before_the_first_cue(sh, subject, before, options, words):
    if before.startswith("TRAIN"):
        before = f"bci filter {subject} {before[5:]} | bci laplacian | bci features | bci classify -o m.npz"
    sh(before or "true")
    sh.fails(f"bci acquire --device sim --realtime {options}", words)


def test_a_mark_made_after_its_run_was_saved_reaches_that_run_and_leaves_no_copy(sh):
    events = [Event(1.0, 0, "left")]

    def blocks():
        for second in range(4):
            if second == 3:
                assert len(runs()) == 1
                events.append(Event(0.5, 1, "BAD_experimenter"))
            yield 10 * noise(100, 2, seed=second)

    live = replace(recording(noise(2, 400)), events=events, runs=[Run(), Run(2.0, offset=2.0)])
    recorder = BidsRecorder(Path("study"), {"sub": "01", "ses": "1", "task": "a"}, "edf")
    with quiet():
        recorder.record(live.with_blocks(blocks, n_samples=None))
    assert {event.label for event in bcitools.read(runs()[0]).events} == {"left", "BAD_experimenter"}
    assert not list(Path("study").rglob("*.original*"))
