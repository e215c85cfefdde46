"""Senders as they really behave, on loopback."""

import contextlib
import json
import os
import subprocess
import sys
import uuid
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from made import eeg_names, marks, missing, notices

import bcitools
from bcitools.hw import lsl_library
from bcitools.hw.lsl_markers import Markers


@contextlib.contextmanager
def outlet(env=None, **habits):
    name = f"test{uuid.uuid4().hex}"
    script = Path(__file__).with_name("lsl_outlet.py")
    with subprocess.Popen([sys.executable, script, name, json.dumps(habits)], env=env) as process:
        try:
            yield f"bci acquire --device lsl --stream {name} --markers {name}-cues"
        finally:
            process.kill()


def recorded(sh, duration, **habits):
    with outlet(sh.env, **habits) as line:
        sh(f"{line} --duration {duration} -o a.npz")
    return bcitools.read("a.npz")


def assert_in_place(got, lost=(), within=0):
    ramp = got.data[0]
    assert abs(len(missing(got)) - len(lost)) <= within
    assert np.nanmax(np.abs(ramp - np.arange(len(ramp)))) <= within
    assert sum(event.label == "BAD_gap" for event in got.events) == bool(lost)


def test_bursts_are_no_losses(sh):
    assert_in_place(recorded(sh, 3, burst=120, stamps="push"))


@pytest.mark.parametrize("habits", [{"jitter": 1e-4, "unix": True}, {"burst": 10, "stamps": "chunk"}])
def test_a_short_loss_is_found_and_markers_stay_on_their_samples(sh, habits):
    got = recorded(sh, 3, lost=[[500, 550]], cues={100: "left", 600: "gr\xfcn", 749: "end"}, marker_rate=100, **habits)
    assert_in_place(got, range(500, 550), within="stamps" in habits)
    cues = [(at, label) for at, label in marks(got) if label != "BAD_gap"]
    assert [label for _, label in cues[:2]] == ["left", "grün"]
    assert [at for at, _ in cues[:2]] == pytest.approx([100, 600], abs=1)


def test_a_sample_counter_finds_a_loss_and_is_no_eeg(sh):
    got = recorded(sh, 1.5, lost=[[200, 210]], stamps="push", extra=["SampleCounter", "SampleCounter", "", None])
    assert_in_place(got, range(200, 210))
    assert eeg_names(got) == ["C3", "C4"]


@pytest.mark.parametrize(
    "extra",
    [
        ["Trig1", "Trigger", "microvolts", 0, {at + i: code for at, code in [(50, 1), (150, 2)] for i in range(5)}],
        ["Markers", "Markers", "", -1, {50: 1, 55: 0, 150: 2, 155: 0}],
    ],
)
def test_a_trigger_channel_gives_events(sh, extra):
    got = recorded(sh, 0.8, extra=extra)
    assert (marks(got), eeg_names(got)) == ([(50, "1"), (150, "2")], ["C3", "C4"])


def test_senders_that_start_late_or_start_again(sh):
    got = recorded(sh, 8, source="", restart_at=250, markers_from=100, cues={1800: "late"})
    assert_in_place(got, missing(got))
    assert 100 < len(missing(got)) < 1500 and (1800, "late") in marks(got) and "started again" in sh.stderr


def test_the_lab_s_session_is_kept_but_not_its_scope(sh, monkeypatch):
    Path("lab.cfg").write_text("[lab]\nSessionID = lab7\nKnownPeers = {other}\n[multicast]\nResolveScope = site\n")
    monkeypatch.setenv("LSLAPICFG", "lab.cfg")
    content = lsl_library.local_configuration()
    assert "SessionID = lab7" in content and "site" not in content and "other" not in content
    Path("lab.cfg").write_text(content)  # now safe for a program that reads the file itself
    sh.env["LSLAPICFG"] = "lab.cfg"
    plain = "import pylsl, time; kept = pylsl.StreamOutlet(pylsl.StreamInfo('InLab7', 'EEG', 1, 100)); time.sleep(20)"
    with subprocess.Popen([sys.executable, "-c", plain], env=sh.env, stderr=subprocess.DEVNULL) as process:
        try:
            assert "InLab7" in sh("sleep 0.5; bci acquire --list")
        finally:
            process.kill()


def test_another_room_s_markers_are_left_alone():
    answers = {"name": "Cues", "hostname": "room-b", "source_id": "b", "type": "Markers", "channel_format": 3}
    info = SimpleNamespace(**{name: lambda value=value: value for name, value in answers.items()})
    markers = Markers(None, [], "amplifier")
    with notices() as heard:
        markers.join([info])
    assert not markers.joined and "room-b" in heard[0]
    assert Markers(None, [], "room-b").is_ours(info) and Markers(None, ["Cues"], "amplifier").is_ours(info)


def test_the_manual_s_receiver_gets_decisions(sh, subject):
    name = f"test{os.getpid()}"
    receiver = Path(__file__).parents[2] / "examples/receive_decisions.py"
    sh(f"bci filter {subject} --causal | bci laplacian | bci epoch --window 0 2 | bci features | bci classify -o m.npz")
    heard = sh(
        "bci acquire --device sim --realtime --duration 5 | bci predict m.npz --live --every 0.1 --smooth 0.5 "
        f"--threshold 0.6 --lsl-out {name} > lines & python {receiver} {name} 3; wait $!"
    )
    lines = [json.loads(line) for line in Path("lines").read_text().splitlines()]
    assert len(heard.split()) == 3 and set(heard.split()) <= {line["predicted"] for line in lines}
