"""Encodings, units and origins of time that other programs write."""

import crafted
import pytest
from made import eeg_names, marks, noise, opened

from bcitools.core import events


def test_brainvision_in_ansi_and_with_a_greek_mu(tmp_path):
    header = crafted.brainvision(tmp_path, 100 * noise(2, 500)).replace(b"500,nV", "0.5,μV".encode())
    markers = (tmp_path / "a.vmrk").read_text().replace("left", "geöffnet")
    (tmp_path / "a.vmrk").write_bytes(markers.replace("DataFile", "Codepage=ANSI\nDataFile").encode("cp1252"))
    data, _ = opened(tmp_path / "a.vhdr", header)
    assert marks(data) == [(10, "Stimulus/geöffnet")] and eeg_names(data) == ["C3", "C4"]
    assert data.data.std(axis=1) == pytest.approx([50, 50], rel=0.1)


def test_edf_labels_in_another_encoding(tmp_path):
    content = crafted.edf([("C3", "uV", -100, 100, 100 * noise(200))], notes=b"+1\x14%b\x14\0" % "左手".encode("gbk"))
    assert "--encoding" in opened(tmp_path / "a.edf", content)[1]
    assert marks(opened(tmp_path / "a.edf", encoding="gbk")[0]) == [(100, "左手")]


def test_one_channel_in_a_wrong_unit_is_named(tmp_path):
    signals = [(name, "mV" if name == "Cz" else "uV", -100, 100, 100 * noise(200)) for name in ("C3", "Cz", "C4")]
    assert "Cz varies by over" in opened(tmp_path / "a.edf", crafted.edf(signals))[1]


def test_undated_annotations_of_a_cropped_fif(tmp_path):
    import mne

    raw = mne.io.RawArray(1e-5 * noise(1, 2000), mne.create_info(["C3"], 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([8, 12], 0, ["a", "b"])).crop(5, 19)
    raw.annotations.save(tmp_path / "a-annot.fif")
    raw.set_annotations(None).save(tmp_path / "a_raw.fif", verbose="error")
    data, said = opened(tmp_path / "a_raw.fif")
    assert marks(data) == [(300, "a"), (700, "b")] and "has no date" in said


def test_eeglab_s_numbered_events_are_chosen_by_their_numbers():
    assert events.matching("1", ["1.0", "11.0", "2.0"]) == ["1.0"]
