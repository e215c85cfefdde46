"""Adding a recording to a BIDS tree."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bcitools import __version__
from bcitools.core.origin import Origin, values_of
from bcitools.core.recipe import command_lines
from bcitools.core.serial import Spec
from bcitools.core.streams import Recording
from bcitools.errors import DataError, listing, notify, quiet
from bcitools.formats import edf
from bcitools.formats.bids import electrodes, events, rewriting, sidecars, tree
from bcitools.formats.bids.tables import UNKNOWN, read_json, read_tsv, write_json, write_text, write_tsv
from bcitools.formats.plumbing import files, originals, output, text
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source

ORIGINALS = "*.original*"  # the kept copies of replaced files
README = """This is an EEG data set in the Brain Imaging Data Structure (BIDS), written by bcitools.

Describe here what the study asked, who took part, what they did, and how the EEG was recorded.
Add the authors and the licence to dataset_description.json.
"""


def write(recording: Recording, root: Path, names: dict[str, str], kind: str, force: bool) -> Path:
    """Write a recording and its sidecars into the BIDS tree at `root`, and return the recording's path.

    `names` holds the entities in the order of a file's name: sub and task, and perhaps ses, acq and run.
    """
    if any(fitted.supervised for fitted in recording.history):
        raise DataError(
            "this has been fitted to its labels, so it is not raw data; write the recording that it came from"
        )
    levels = tree.levels_of(names)
    folder = root.joinpath(*levels, "eeg")
    stem = tree.stem_of(names)
    path = folder / f"{stem}_eeg.{kind}"
    _check_unused(path, names, force)
    _check_one_subject(recording)
    positions = electrodes.table_for(folder, names)
    if not force:
        electrodes.check_agreement(recording.channels, positions)
    folder.mkdir(parents=True, exist_ok=True)
    recording = recording.measured()
    is_rewritten = path.exists() and originals.is_input(path)
    # The new name says whose it is, and may be meant to hide the old one.
    renamed = [run._replace(origin=Origin(began=run.origin.began)) for run in recording.runs]
    files.write(replace(recording, runs=renamed), str(path), kind, force=force)
    with quiet():  # the format may have shortened some names
        written = edf.read(Source.of(path), Options(glance=True)).names
    channels_table, description = folder / f"{stem}_channels.tsv", folder / f"{stem}_eeg.json"
    rows = _channel_rows(recording, written)
    settings = _settings(recording, names["task"])
    if is_rewritten:
        rows = rewriting.with_earlier_columns(rows, channels_table, recording.history)
        settings = rewriting.with_earlier_settings(settings, description, recording.history)
    write_tsv(channels_table, rows)
    events.write(recording, path)
    write_json(description, settings)
    with output.locked(root / "participants.tsv"):  # other recordings may be written at the same time
        _describe_dataset(root)
        if any(folder.glob(ORIGINALS)):
            _ignore_originals(root / ".bidsignore")
        _participant(root / "participants.tsv", levels[0])
        if not force:  # again, as another recording may have added positions since the first check
            electrodes.check_agreement(recording.channels, positions)
        electrodes.write(recording.channels, written, positions)
    return path


def _check_unused(path: Path, names: dict[str, str], force: bool) -> None:
    """Refuse a recording that the tree already holds, unless `force` can replace that very file."""
    for there in filter(tree.is_recording, path.parent.glob("sub-*")):
        if _with_plain_run(tree.entities(there)) != _with_plain_run(names):
            continue
        if there != path:
            raise DataError(
                f"{there} is there already, and --force replaces only a file named {path.name}; "
                "move it out of the tree, or give another --run"
            )
        if not force:
            raise DataError(f"{there} is there already; give another --run, or --force")


def _check_one_subject(recording: Recording) -> None:
    """Refuse to merge several subjects, or give a notice if they are only guessed from the files' names."""
    people = values_of((origin for origin in recording.origins if not origin.guess), "subject")
    if len(people) > 1:
        raise DataError(f"the inputs are of {len(people)} subjects, and would become one; convert each separately")
    if len(recording.subjects) > 1:
        notify(
            f"the file names suggest several subjects ({listing(recording.subjects, 6)}), but they are written as one; "
            "if that is wrong, convert each separately"
        )


def _with_plain_run(names: dict[str, str]) -> dict[str, str]:
    """Return the entities without leading zeros in the run, since run-01 and run-1 are the same run."""
    return {key: label.lstrip("0") if key == "run" else label for key, label in names.items()}


def _describe_dataset(root: Path) -> None:
    """Write dataset_description.json and a README for a new tree, or add DatasetType to an old tree of bci's.

    The BIDS validator takes a data set that names its generator for a derivative, unless its type is "raw".
    """
    path = root / "dataset_description.json"
    made_by = [{"Name": "bcitools", "Version": __version__}]
    if not path.exists():
        name = root.absolute().name
        write_json(path, {"Name": name, "BIDSVersion": "1.9.0", "DatasetType": "raw", "GeneratedBy": made_by})
        if not any(root.glob("README*")):
            write_text(root / "README", README)
        return
    with contextlib.suppress(DataError, KeyError, IndexError, TypeError):
        about = read_json([path])
        if about["GeneratedBy"][0]["Name"] == "bcitools" and "DatasetType" not in about:  # as version 0.2 wrote it
            write_json(path, about | {"DatasetType": "raw"}, is_merged=True)


def _ignore_originals(path: Path) -> None:
    """Tell the BIDS validator to pass over the kept copies of replaced files."""
    lines = path.read_bytes().decode(errors="surrogateescape").splitlines() if path.exists() else []
    if ORIGINALS not in lines:
        write_text(path, "\n".join([*lines, ORIGINALS, ""]), is_merged=True)


def _channel_rows(recording: Recording, names: Sequence[str]) -> list[list[str]]:
    rows = [
        [name, channel.type.upper(), channel.unit or UNKNOWN, "bad" if channel.bad else "good"]
        for name, channel in zip(names, recording.channels, strict=True)
    ]
    return [["name", "type", "units", "status"], *rows]


def _settings(recording: Recording, task: str) -> Spec:
    counts = Counter(channel.type for channel in recording.channels)
    filters = {f"step {i + 1}": {"Command": line} for i, line in enumerate(command_lines(recording.history))}
    device = recording.meta.device or {}
    about = {"ManufacturersModelName": device.get("model"), "DeviceSerialNumber": device.get("serial")}
    about[sidecars.ACQUISITION] = recording.meta.acquisition and {**recording.meta.acquisition, "unit": device}
    return {
        **{key: value for key, value in about.items() if value},
        "TaskName": task,
        "SamplingFrequency": recording.sfreq,
        "PowerLineFrequency": recording.meta.mains or UNKNOWN,
        "EEGReference": UNKNOWN,
        "SoftwareFilters": filters or UNKNOWN,
        "RecordingDuration": (recording.n_samples or 0) / recording.sfreq,
        "RecordingType": "continuous" if len(recording.runs) == 1 else "discontinuous",
        **{f"{kind.upper()}ChannelCount": counts[kind] for kind in ("eeg", "eog", "ecg", "emg", "misc")},
    }


def _participant(path: Path, subject: str) -> None:
    """Append the subject to participants.tsv if it is not listed, and leave the other rows as they are."""
    if path.exists() and any(row.get("participant_id") == subject for row in read_tsv(path)):
        return
    earlier = path.read_bytes() if path.exists() else b"participant_id\n"
    content = earlier.decode(text.utf16_or_32_encoding(earlier) or "utf-8", "surrogateescape")  # Excel saves UTF-16
    n_other_columns = content.partition("\n")[0].count("\t")
    row = "\t".join([subject, *[UNKNOWN] * n_other_columns])
    write_text(path, content.rstrip("\r\n") + f"\n{row}\n", is_merged=True)
