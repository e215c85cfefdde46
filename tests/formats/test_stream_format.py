import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made import in_blocks_of, noise, recording

from bcitools.core.events import Event
from bcitools.core.origin import Origin
from bcitools.core.streams import Run
from bcitools.errors import DataError
from bcitools.formats import stream_writer
from bcitools.formats.plumbing import files

MEMBERS = {
    "recording": "data sfreq channels event_onset event_duration event_label",
    "epochs": "data sfreq channels tmin labels",
    "features": "features feature_names labels",
    "result": "labels predicted scores classes fold",
}
TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1, max_size=20)


def test_numpy_opens_every_kind_from_a_pipe(sh, subject):
    sh(
        f"bci filter {subject} | tee recording | bci epoch | tee epochs | bci features bandpower | tee features "
        "| bci classify | cat > result"
    )
    for kind, members in MEMBERS.items():
        assert set(members.split()) <= dict(np.load(kind, allow_pickle=False)).keys()
        assert zipfile.ZipFile(kind).testzip() is None
        assert sh.json(f"bci info {kind}")["kind"] == kind


@given(st.lists(TEXT, min_size=1, max_size=3, unique=True), st.lists(TEXT, max_size=3), st.integers(1, 300))
def test_a_recording_comes_back_whole(tmp_path_factory, names, labels, n):
    path = str(tmp_path_factory.mktemp("s") / "a.npz")
    events = [Event(i / 3, 0.1, label) for i, label in enumerate(labels)]
    original = recording(noise(len(names), n), 100 / 3, names, events=events, runs=[Run(), Run(0.03)])
    files.write(original, path)
    back = files.read([path])
    assert (back.names, back.events, back.sfreq) == (names, events, 100 / 3)
    assert [run._replace(origin=Origin()) for run in back.runs] == original.runs  # reading has named the file
    np.testing.assert_array_equal(back.data, original.data)
    np.testing.assert_array_equal(np.load(path)["data"], original.data)


def test_a_live_stream_is_gathered_by_convert_and_salvaged_when_cut(sh):
    x = noise(2, 1000)
    with open("live", "wb") as out:
        stream_writer.write(in_blocks_of(10, recording(x, events=[Event(1, 0, "a"), Event(9, 0, "b")]), live=True), out)
    sh("cat live | bci convert > whole.npz; head -c 20000 live > cut; bci convert cut --salvage -o part.npz")
    np.testing.assert_array_equal(np.load("whole.npz")["data"], x)
    part = np.load("part.npz")
    assert part["data"].shape[1] > 400 and part["event_label"].tolist() == ["a"]
    np.testing.assert_array_equal(part["data"], x[:, : part["data"].shape[1]])


def test_damage_pickles_and_newer_versions_are_refused(sh, subject):
    content = bytearray(subject.read_bytes())
    content[len(content) // 2] ^= 1
    Path("flipped.npz").write_bytes(content)
    sh.fails("bci filter flipped.npz -o out.npz", "checksum")
    members = dict(np.load(subject))
    np.savez("pickled.npz", **{**members, "channels": np.array([{}])})
    sh.fails("bci info pickled.npz", "pickled")
    np.savez("newer.npz", **{**members, "meta": members["meta"].item().replace('"version": 1', '"version": 99')})
    sh.fails("bci info newer.npz", "newer bci")


def test_joining_names_the_odd_file(tmp_path):
    for name, rate, names in [("a", 100, "xy"), ("b", 100, "yx"), ("slow", 50, "xy"), ("other", 100, "xz")]:
        files.write(recording([[ord(c)] * 10 for c in names], rate, list(names)), str(tmp_path / name))
    joined = files.read([str(tmp_path / name) for name in "ab"])
    assert joined.data[0].tolist() == [ord("x")] * 20 and joined.runs[1].start == 0.1
    for odd, words in [("slow", "is at 50 Hz"), ("other", "differs")]:
        with pytest.raises(DataError, match=f"{odd} {words}"):
            files.read([str(tmp_path / name) for name in (odd, "a", "b")])
