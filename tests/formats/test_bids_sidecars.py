"""What the BIDS specification says of events.tsv, coordsystem.json and the files of a tree."""

import json
from pathlib import Path

import numpy as np
import pytest
from made import marks, noise, opened

import bcitools
from bcitools.core.events import Event
from bcitools.formats.bids import writer
from bcitools.formats.bids.tables import read_tsv

pytestmark = pytest.mark.usefixtures("sh")
SIDECARS = ("events.tsv", "channels.tsv", "eeg.json")
EDF = "sub-1_task-a_eeg.edf"
TILT, TURN = np.radians(np.meshgrid([30, 60, 90], np.arange(0, 360, 90))).reshape(2, -1)
CAP = 90 * np.column_stack([np.sin(TILT) * np.sin(TURN), np.sin(TILT) * np.cos(TURN), np.cos(TILT)])  # RAS, in mm
NUMBERED = [f"E{i + 1}" for i in range(len(CAP))]


def with_table(table, own=()):
    events = [Event(onset, 0, label) for onset, label in own]
    bcitools.write(bcitools.from_array(10 * noise(2, 10_000), 1000, ["C3", "C4"], events=events), EDF)
    Path("sub-1_task-a_events.tsv").write_text(table.replace(" ", "\t").replace("|", "\n"))
    data, heard = opened(EDF)
    return sorted(marks(data)), heard


@pytest.mark.parametrize("delay", [0.002, 0.034, 0.3])
def test_the_table_moves_and_removes_the_file_s_own_events(delay):
    own = [(1, "left"), (3, "left"), (5, "left"), (7.5, "note")]
    found, heard = with_table(f"onset duration trial_type|{1 + delay} 0 left|{5 + delay} 0 left", own)
    assert found == [(1000 + 1000 * delay, "left"), (5000 + 1000 * delay, "left"), (7500, "note")]
    assert "moves or leaves out" in heard and "kept: note (1)" in heard


@pytest.mark.parametrize("delay", [0, 0.034])
def test_the_file_s_codes_follow_the_rows_that_name_them(delay):
    found, _ = with_table(
        f"onset duration trial_type|{1 + delay} 0 left|{5 + delay} 0 left", [(1, "T1"), (3, "T1"), (5, "T1")]
    )
    assert found == [(at + 1000 * delay, label) for at in (1000, 5000) for label in ("T1", "left")]


def test_a_rounded_onset_keeps_the_file_s_exact_time():
    found, heard = with_table("onset duration trial_type|1.23 0 left|2.35 0 left", [(1.234, "left"), (2.346, "left")])
    assert found == [(1234, "left"), (2346, "left")] and not heard


@pytest.mark.parametrize(
    ("table", "expected", "words"),
    [
        ("onset duration|2.5 1", [(2500, "event")], 'called "event"'),
        ("onset duration trial_type|0 10 n/a", [(0, "event")], 'called "event"'),
        ("onset duration trial_type|n/a n/a left|1 n/a right|2 0 n/a", [(1000, "right")], "no onset"),
        ("onset duration trial_type|-4 0 instructions", [(-4000, "instructions")], "outside"),
        ("start end|x y", [], "is not used"),
        ("onset duration trial_type value|1 0 n/a 3|2 0 n/a 4", [(1000, "3"), (2000, "4")], ""),
        ("onset duration trial_type value|1 0 STATUS a|2 0 STATUS b", [(1000, "STATUS/a"), (2000, "STATUS/b")], ""),
        ("onset duration trial_type value|1 0 go 0.31|2 0 go 0.52", [(1000, "go"), (2000, "go")], ""),
    ],
)
def test_a_recording_opens_whatever_its_table_holds(table, expected, words):
    found, heard = with_table(table)
    assert found == expected and words in heard


def test_a_label_with_a_value_is_found_by_either_part(sh):
    with_table("onset duration trial_type value|1 0 STATUS a|3 0 STATUS b|5 0 STATUS b")
    assert sh.json(f"bci epoch {EDF} --events a,b --window 0 1 | bci info")["events"] == {"a": 1, "b": 2}
    assert sh.json(f"bci epoch {EDF} --events STATUS --window 0 1 | bci info")["events"] == {"STATUS": 3}


def positioned(about, points):
    bcitools.write(bcitools.from_array(10 * noise(len(CAP), 200), 100, NUMBERED), EDF)
    rows = ["\t".join([name, *map(str, point)]) for name, point in zip(NUMBERED, points, strict=True)]
    Path("sub-1_electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    Path("sub-1_coordsystem.json").write_text(json.dumps({"EEGCoordinateUnits": "mm", **about}))
    data, heard = opened(EDF)
    return [channel.position for channel in data.channels], heard


ALS = CAP[:, [1, 0, 2]] * [1, -1, 1]
LANDMARKS = {"NAS": [0, -90, 0], "LPA": [80, 0, 0], "RPA": [-80, 0, 0]}


@pytest.mark.parametrize(
    ("about", "points"),
    [
        ({"EEGCoordinateSystem": "CapTrak"}, CAP),
        ({"EEGCoordinateSystem": "MNI152NLin2009cAsym"}, CAP),
        ({"EEGCoordinateSystem": "CTF"}, ALS),
        ({"EEGCoordinateSystem": "EEGLAB-HJ"}, ALS),
        ({"EEGCoordinateSystem": "Other", "EEGCoordinateSystemDescription": "ALS, between the ears"}, ALS),
        ({"EEGCoordinateSystem": "Other", "AnatomicalLandmarkCoordinates": LANDMARKS}, CAP * [-1, -1, 1]),
    ],
)
def test_positions_are_turned_as_coordsystem_json_says(about, points):
    np.testing.assert_allclose(positioned(about, points)[0], CAP, atol=1e-6)


def test_positions_whose_axes_are_unknown_are_not_used():
    found, heard = positioned({"EEGCoordinateSystem": "Other"}, ALS)
    assert found == [None] * len(CAP) and "are not used" in heard


def test_a_session_keeps_all_its_electrodes_and_the_tree_holds_nothing_stray(sh):
    positioned({"EEGCoordinateSystem": "CapTrak"}, CAP)
    sh(f"for s in 1 2; do bci convert {EDF} --bids study --subject $s --task a; done")
    sh(f"bci select {EDF} --channels E1,E2 | bci convert --bids study --subject 1 --task b")
    np.testing.assert_allclose([c.position for c in opened(f"study/sub-1/eeg/{EDF}")[0].channels], CAP, atol=1e-3)
    root = {"README", "dataset_description.json", "participants.tsv", "sub-1", "sub-2"}
    assert {path.name for path in Path("study").iterdir()} == root
    assert not list(Path("study").rglob("*.original*"))
    assert json.loads(Path("study/dataset_description.json").read_text())["DatasetType"] == "raw"
    positioned({"EEGCoordinateSystem": "CapTrak"}, CAP * 1.05)
    sh.fails(f"bci convert {EDF} --bids study --subject 1 --task c", "another place", "--session")
    assert not list(Path("study").rglob("*task-c*"))


def test_a_pattern_passes_over_the_sidecars(sh):
    with_table("onset duration trial_type|1 0 left")
    sh(f"bci convert {EDF} --bids study --subject 1 --task a")
    assert sh.json("bci convert study/sub-1/eeg/* | bci info")["events"] == {"left": 1}


def test_a_row_that_was_given_another_label_is_pointed_out():
    _, heard = with_table("onset duration trial_type|1 0 left|3 0 right|5 0 left", [(1, "T1"), (3, "T1"), (5, "T1")])
    assert "T1: left (2), right (1)" in heard


def test_an_emptied_table_and_an_unclosed_quotation_are_announced():
    assert "kept: BAD_x (1), left (1)" in with_table("onset duration trial_type", [(1, "left"), (2, "BAD_x")])[1]
    assert "quotation mark" in with_table('onset duration trial_type|1 0 "left|2 0 right|3 0 left')[1]


def test_a_run_is_never_taken_for_another(sh):
    with_table("onset duration trial_type|1 0 left")
    sh(f"bci select {EDF} --time 2 9 --bad C3 | bci convert --bids study --subject 1 --task a --run 2")
    sh(f"bci convert {EDF} --bids study --subject 1 --task a")
    second = Path("study/sub-1/eeg/sub-1_task-a_run-2_eeg.edf")
    channels = second.with_name("sub-1_task-a_run-2_channels.tsv")
    channels.write_text(channels.read_text().replace("bad", "good"))
    data, _ = opened(second)
    assert not data.events and not data.channels[0].bad
    second.rename(second.with_name("sub-1_task-a_run-02_eeg.edf"))
    sh.fails(f"bci convert {EDF} --bids study --subject 1 --task a --run 2", "is there already")


IN_STUDY = Path("study/sub-1/eeg", EDF)
PLACE = "--bids study --subject 1 --task a"


def curated(sh):
    """Write a recording into a tree, edit its sidecars by hand, and return what they then hold."""
    bcitools.write(bcitools.from_array(10 * noise(3, 5000), 1000, ["C3", "C4", "Cz"], events=[(1, 0, "left")]), EDF)
    sh(f"bci convert {EDF} {PLACE}")
    table, channels, settings = (IN_STUDY.with_name(f"sub-1_task-a_{ending}") for ending in SIDECARS)
    table.write_text(table.read_text() + "n/a\tn/a\tthe subject sneezed\t2\tn/a\n")
    channels.write_text("name\ttype\tunits\tlow_cutoff\timpedance\nC3\tEEG\tuV\t0.1\t5\nC4\tVEOG\tuV\t0.1\t7\n")
    added = {"EEGReference": "Cz", "InstitutionName": "U", "SoftwareFilters": {"Anti-aliasing": {"Hz": 400}}}
    settings.write_text(json.dumps(json.loads(settings.read_text()) | added))
    return {path: path.read_bytes() for path in (table, channels, settings)}


@pytest.mark.parametrize("reading", [f"bci convert {IN_STUDY}", f"cat {IN_STUDY} | bci convert", f"bci convert {EDF}"])
def test_a_replaced_recording_loses_nothing_of_its_sidecars(sh, reading):
    edited = curated(sh)
    sh(f"{reading} {PLACE} --force")
    for path, content in edited.items():
        assert path.with_suffix(f".original{path.suffix}").read_bytes() == content
    assert sh.json("bci convert study/sub-1/eeg/* | bci info")["events"] == {"left": 1}
    assert Path("study/.bidsignore").read_text() == "*.original*\n"


@pytest.mark.parametrize(
    "step, reference, cutoff",
    [("select --bad C3", "Cz", "0.1"), ("filter", "Cz", None), ("reference", "n/a", None)],
)
def test_a_curator_s_additions_are_carried_over_while_they_are_true(sh, step, reference, cutoff):
    _, channels, settings = curated(sh)
    sh(f"bci {step} {IN_STUDY} | bci convert {PLACE} --force")
    stated = json.loads(settings.read_text())
    assert (stated["EEGReference"], stated["InstitutionName"]) == (reference, "U")
    assert list(stated["SoftwareFilters"]) == ["Anti-aliasing", "step 2"]
    row = read_tsv(channels)[1]
    assert (row["type"], row["impedance"], row.get("low_cutoff")) == ("VEOG", "7", cutoff)


def test_force_says_why_it_does_not_replace_another_format_and_guessed_subjects_are_pointed_out(sh):
    curated(sh)
    sh.fails(f"bci convert {EDF} {PLACE} --to bdf --force", "--force replaces only a file named")
    for name in ("S001R04.edf", "S002R04.edf"):
        bcitools.write(bcitools.from_array(10 * noise(2, 1000, seed=int(name[3])), 100), name)
    assert "several subjects (S001, S002)" in sh("bci convert S00?R04.edf --bids study --subject 2 --task a 2>&1")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_subject_is_added_to_a_participants_table_from_a_spreadsheet(sh, encoding):
    with_table("onset duration trial_type|1 0 left")
    table = Path("study/participants.tsv")
    table.parent.mkdir()
    table.write_text("participant_id\tcity\nsub-1\tZürich\n", encoding)
    sh(f"bci convert {EDF} --bids study --subject 2 --task a")
    assert table.read_text("utf-8-sig") == "participant_id\tcity\nsub-1\tZürich\nsub-2\tn/a\n"


def test_positions_that_another_job_writes_meanwhile_are_not_replaced(monkeypatch):
    names = {"sub": "1", "task": "a"}
    recordings = []
    for scale in (1, 1.05):
        positioned({"EEGCoordinateSystem": "CapTrak"}, CAP * scale)
        recordings.append(bcitools.read(EDF))

    def other_job_finishes(*_):
        monkeypatch.undo()
        writer.write(recordings[0], root, names, "edf", force=False)

    root = Path("study").absolute()
    monkeypatch.setattr(writer.events, "write", other_job_finishes)
    with pytest.raises(bcitools.errors.DataError, match="another place"):
        writer.write(recordings[1], root, names | {"task": "b"}, "edf", force=False)
    first = opened(root / "sub-1/eeg" / EDF)[0]
    np.testing.assert_allclose([channel.position for channel in first.channels], CAP, atol=1e-3)
