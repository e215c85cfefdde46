"""Trigger lines, sidecars and awkward labels."""

from datetime import UTC, datetime
from pathlib import Path

import crafted
import mne
import numpy as np
import pytest
from made import marks, noise, opened, recording, table

from bcitools.core.events import Event
from bcitools.formats.plumbing import files

pytestmark = pytest.mark.usefixtures("sh")

CUES = [(344, "3"), (754, "6"), (1183, "3")]


def line(rest=0, width=20):
    values = np.full(1536, rest)
    for at, code in CUES:
        values[at : at + width] += int(code)
    return values


def test_a_line_that_settles_or_rests_high():
    settling = line()
    settling[[344, 754]] = 2
    for values in (settling, line(65280), line(width=1)):
        assert marks(opened("a.bdf", crafted.bdf(values))[0]) == CUES
        assert marks(opened("a.csv", table("C3,Status", noise(1536), values), sfreq=512)[0]) == CUES
    steps = np.repeat([0, 3, 6, 0], [344, 20, 20, 1152])
    assert marks(opened("a.bdf", crafted.bdf(steps))[0]) == [(344, "3"), (364, "6")]


def test_a_line_of_noise_gives_no_events():
    signals = [(name, "uV", -1000, 1000, 100 * noise(2000, seed=i)) for i, name in enumerate(["C3", "Trigger"])]
    data, heard = opened("a.edf", crafted.edf(signals, notes=b"+0.5\x14left\x14\0"))
    assert (data.names, marks(data)) == (["C3"], [(500, "left")]) and "only noise" in heard


def test_an_event_stated_twice_counts_once():
    signals = [("C3", "uV", -1, 1, np.arange(200)), ("Status", "", -1000, 1000, np.repeat([0, 7, 0], [50, 5, 145]))]
    assert marks(opened("a.edf", crafted.edf(signals, notes=b"+0.5\x147\x14\0"))[0]) == [(50, "7")]


def save(events):
    files.write(recording(10 * noise(2, 3000), events=[Event(at, 0, label) for at, label in events]), "a.npz")


def test_conflicting_cues_are_named(sh):
    save([(2, "left"), (5, "right"), (9.49, "left"), (9.49, "right")])
    assert sh.json("bci epoch a.npz --events left,right --window 0 1 | bci info")["events"] == {"left": 1, "right": 1}
    assert "9.49 s (left and right)" in sh.stderr
    assert sh.json("bci epoch a.npz --events left --window 0 1 | bci info")["events"] == {"left": 2}


def test_every_label_can_be_chosen(sh):
    save([(2, "switch,3"), (5, "a=b"), (8, "left"), (11, "Left")])
    for choice in ("switch,3,a=b,left", r"switch\,3,a\=b,left"):
        found = sh.json(f"bci epoch a.npz --events '{choice}' --window 0 1 | bci info")["events"]
        assert found == {"switch,3": 1, "a=b": 1, "left": 1} and "Left (1)" in sh.stderr


@pytest.fixture
def raw():
    made = mne.io.RawArray(1e-5 * noise(2, 2000), mne.create_info(["C3", "C4"], 100, "eeg"), 500, verbose="error")
    made.set_meas_date(datetime(2009, 8, 12, 16, 15, 0, 250_000, UTC))
    made.save("s[1]_raw.fif", verbose="error")
    return made


def test_events_beside_a_fif_count_from_its_first_sample(raw):
    mne.write_events("s[1]-eve.fif", np.array([[700, 0, 1], [1500, 0, 2]]))
    assert marks(opened("s[1]_raw.fif")[0]) == [(200, "1"), (1000, "2")]


@pytest.mark.parametrize("name", ["notes.csv", "notes.txt", "notes-annot.fif"])
def test_annotations_as_mne_saves_them(sh, raw, name):
    if name.endswith("csv"):
        Path(name).write_text("onset,duration,description\n2009-08-12 16:15:09.450,1.0,left\n")
    else:
        raw.set_annotations(mne.Annotations([4.2], [1], ["left"])).annotations.save(name)
    sh(f"bci convert 's[1]_raw.fif' --events-file {name} -o a.npz")
    assert marks(opened("a.npz")[0]) == [(420, "left")]
