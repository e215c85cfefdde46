import mne
import numpy as np
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made import noise, notices, recording

import bcitools
from bcitools.core.events import Event
from bcitools.core.streams import Run
from bcitools.errors import BciError
from bcitools.formats import edf_writer
from bcitools.formats.plumbing import files


def through(original, path):
    with notices() as heard:
        files.write(original, str(path))
    return files.read([str(path)]), " ".join(heard)


@pytest.mark.parametrize("kind, step", [("edf", 1e-2), ("bdf", 1e-4)])
def test_pyedflib_and_mne_find_every_sample_and_event(tmp_path, kind, step):
    x, path = 30 * noise(3, 6000), tmp_path / f"a.{kind}"
    events = [Event(i / 10, 0.05 * (i % 2), ["links", "höger", "左"][i % 3]) for i in range(600)]
    back, _ = through(recording(x, events=events), path)
    raw = mne.io.read_raw(path, verbose=0)
    with pyedflib.EdfReader(str(path)) as reader:
        theirs, notes = [reader.readSignal(i) for i in range(3)], reader.readAnnotations()
    for samples in (back.data, raw.get_data() * 1e6, theirs):
        np.testing.assert_allclose(samples, x, atol=step)
    assert back.events == events
    for onsets, labels in [(raw.annotations.onset, raw.annotations.description), (notes[0], notes[2])]:
        np.testing.assert_allclose(onsets, [event.onset for event in events], atol=1e-6)
        assert list(labels) == [event.label for event in events]


@given(st.integers(1, 5000), st.sampled_from([9.375, 100 / 3, 125, 160, 256, 499.7, 1000.0, 2048]))
def test_any_length_and_rate_come_back(tmp_path_factory, n, sfreq):
    path = tmp_path_factory.mktemp("e") / "a.edf"
    back, _ = through(recording(noise(2, n), sfreq, events=[Event((n - 1) / sfreq, 0, "last")]), path)
    assert (back.n_samples, back.data.shape[1], round(back.events[0].onset * back.sfreq)) == (n, n, n - 1)
    assert back.sfreq == pytest.approx(sfreq, rel=1e-9)
    with pyedflib.EdfReader(str(path)) as reader:
        assert reader.getSampleFrequency(0) == pytest.approx(sfreq)


def test_long_labels_are_cut_but_never_merged(tmp_path):
    names, labels = ["a long electrode 1:O-D", "a long electrode 2:O-D"], ["x" * 600 + "1", "x" * 600 + "2"]
    original = recording(noise(2, 100), names=names, events=[Event(0, 0, label) for label in labels])
    back, heard = through(original, tmp_path / "a.edf")
    assert len(set(back.names)) == len({event.label for event in back.events}) == 2
    assert all(name.endswith(":O-D") for name in back.names) and "channel names" in heard and "event labels" in heard


def test_flat_channels_gaps_and_runs_survive(tmp_path):
    x = np.vstack([np.zeros(1000), np.full(1000, -7.5), noise(1000)])
    x[:, 100:150] = x[2, 700:720] = np.nan
    back, _ = through(recording(x, runs=[Run(), Run(5.0)]), tmp_path / "a.edf")
    np.testing.assert_allclose(back.data, x, atol=1e-3)
    assert [run.start for run in back.runs] == [0, 5] and not back.events


def test_one_huge_artifact_suggests_bdf(tmp_path):
    x = 10 * noise(1, 5000)
    x[0, 99] = 2e5
    assert "BDF" in through(recording(x), tmp_path / "a.edf")[1]
    assert not through(recording(x), tmp_path / "a.bdf")[1]


def test_epochs_are_written_end_to_end(sh, subject):
    sh(f"bci epoch {subject} -o trials.edf")
    assert "inflated" not in sh.stderr and sh.json("bci info trials.edf")["events"] == {"left": 20, "right": 20}


def test_a_file_that_the_strict_reader_refuses_never_takes_its_name(tmp_path, monkeypatch):
    monkeypatch.setattr(edf_writer, "_date_and_time", lambda start: "99.99.9900.00.00")
    with pytest.raises(BciError, match="pyEDFlib refuses"):
        files.write(recording(noise(1, 100)), str(tmp_path / "a.edf"))
    assert not list(tmp_path.iterdir())


def test_check_says_why_a_strict_reader_refuses(sh):
    bcitools.write(recording(noise(1, 200)), "good.edf")
    content = (sh.folder / "good.edf").read_bytes()
    (sh.folder / "latin.edf").write_bytes(content.replace(b"uV", b"\xb5V", 1))
    (sh.folder / "short.edf").write_bytes(content[:-10])
    good, latin, short = (each["check"] for each in sh.json("bci info good.edf latin.edf short.edf --check"))
    assert good == {"reader": "pyEDFlib", "accepted": True, "reason": None}
    assert not latin["accepted"] and "Physical Dimension" in latin["reason"] and "Filesize" in short["reason"]
