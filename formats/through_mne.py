"""GDF, BrainVision, EEGLAB and FIF, and conversion to and from MNE's objects."""

import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bcitools.core import channels
from bcitools.core.channels import MICROVOLT, Channel
from bcitools.core.events import Event
from bcitools.core.step import require
from bcitools.core.streams import BLOCK_VALUES, Epochs, Recording, Run, Stream
from bcitools.core.trials import Trials
from bcitools.errors import BciError, DataError
from bcitools.formats.edf import BOUNDARY, decode
from bcitools.formats.plumbing.options import Options, without_triggers
from bcitools.formats.plumbing.source import Source, check_shape
from bcitools.maths import Array
from bcitools.progress import tracked

TYPES = {"eeg": "eeg", "csd": "eeg", "ecog": "eeg", "seeg": "eeg", "eog": "eog", "ecg": "ecg", "emg": "emg"}
UNITS = {107: "V", 112: "T", 201: "T/m", 117: "V/m²", 110: "S", 114: "degC"}  # FIF's codes
BREAKS = (BOUNDARY, "BAD boundary", "boundary", "New Segment/")


def _suffix(source: Source, head: bytes) -> str:
    if head.startswith(b"GDF "):
        return ".gdf"
    if head.startswith(b"\0\0\0\x64\0\0\0\x1f"):
        return ".fif"
    if b"Header File" in head[:80] and b"Vision" in head[:80]:
        return ".vhdr"
    if head.startswith(b"MATLAB 5"):
        from bcitools.formats.arrays import mat_names

        names = mat_names(source)
        return ".set" if {"nbchan", "srate", "pnts"} <= names or (names == {"EEG"} and _is_eeglab(source)) else ""
    return ""


def _is_eeglab(source: Source) -> bool:
    from scipy.io import whosmat

    source.file.seek(0)
    return bool(whosmat(source.file)[0][2] == "struct")


def recognises(source: Source, head: bytes) -> bool:
    return bool(_suffix(source, head))


def read(source: Source, options: Options) -> Stream:
    suffix = _suffix(source, source.at(0, 80))
    path = source.path
    if path is None and suffix == ".vhdr":
        raise source.error("a BrainVision header needs the files beside it; give its name in place of piping it")
    if path is None or path.suffix != suffix:
        path = _renamed(source, suffix)
    import mne

    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("CRITICAL"):
            try:
                theirs = mne.io.read_raw(path)
            except (TypeError, ValueError) as error:
                if not any(words in str(error) for words in ("number of trials", "No raw data")):
                    raise
                theirs = mne.read_epochs(path) if suffix == ".fif" else mne.read_epochs_eeglab(path)
            if hasattr(theirs, "filenames"):
                source.companions = [Path(name) for name in theirs.filenames if name and Path(name) != path.absolute()]
                theirs.get_data(start=max(0, theirs.n_times - 1))  # fails now if the header claims too much
            return from_mne(theirs, source, decode(source.at(0, source.size)) if suffix == ".vhdr" else "")
    except BciError:
        raise
    except Exception as error:  # MNE's readers raise many kinds
        raise source.error(
            f"MNE cannot read it as {suffix}: {' '.join(str(error).split()) or 'it is damaged'}"
        ) from None


def _renamed(source: Source, suffix: str) -> Path:
    """MNE goes by the extension, and looks for a file's companions beside it."""
    folder = Path(tempfile.mkdtemp())
    weakref.finalize(source, shutil.rmtree, folder, True)
    path = folder / f"{source.path.stem if source.path else 'input'}{suffix}"
    with path.open("wb") as copy:
        source.file.seek(0)
        shutil.copyfileobj(source.file, copy)
    for other in source.path.absolute().parent.iterdir() if source.path else ():
        if other.suffix.lower() in (".eeg", ".dat", ".vmrk", ".fdt"):
            (folder / other.name).symlink_to(other)
    return path


def _channels(theirs: Any, vision_header: str) -> tuple[list[Channel], Array]:
    units = [UNITS.get(int(channel["unit"]), "") for channel in theirs.info["chs"]]
    factors = np.ones(len(units))
    if vision_header:
        # MNE forgets the units that it does not know.
        stated = re.findall(r"(?m)^Ch\d+=[^,\n]*,[^,\n]*,[^,\n]*,?([^,\r\n]*)", vision_header)
        if len(stated) == len(units):
            units = [unit or MICROVOLT for unit in stated]  # the format's default
            factors /= [channel["range"] for channel in theirs.info["chs"]]
    described, scales = channels.from_header(theirs.ch_names, units)
    for i, kind in enumerate(theirs.get_channel_types()):
        channel = described[i]
        if kind == "stim":
            described[i] = Channel(channel.name, "", "trigger")
            scales[i] = 1
        elif kind == "csd":
            described[i] = Channel(channel.name)
            scales[i] = 100  # V/m² to µV/cm²
        elif kind != "eeg":  # MNE calls EEG whatever it does not know, so there the name decides
            described[i] = Channel(channel.name, channel.unit, TYPES.get(kind, "misc"))
    return described, factors * scales


def from_mne(theirs: Any, source: Source | None = None, vision_header: str = "") -> Recording | Epochs:
    """A recording from an `mne.io.Raw`, or epochs from an `mne.Epochs`."""
    described, scales = _channels(theirs, vision_header)
    sfreq = float(theirs.info["sfreq"])
    name = source.name if source else "the MNE object"
    check_shape(name, len(described), sfreq)
    if hasattr(theirs, "event_id"):
        data = theirs.get_data(verbose="error") * scales[:, None]
        labels = {v: k for k, v in theirs.event_id.items()}
        trials = Trials.of(data, [labels[code] for code in theirs.events[:, 2]])
        epochs = Epochs(data=data, sfreq=sfreq, channels=described, tmin=float(theirs.tmin), trials=trials)
        return epochs.picked([i for i, channel in enumerate(described) if channel.type != "trigger"])

    def blocks(keep: object = source) -> Iterator[Array]:  # the source owns any temporary copy
        step = max(1, 4 * BLOCK_VALUES // len(described))
        for start in tracked(range(0, theirs.n_times, step), "reading"):
            try:
                block = theirs.get_data(start=start, stop=min(start + step, theirs.n_times), verbose="error")
            except (ValueError, RuntimeError, AssertionError) as error:
                raise DataError(f"{name}: its samples are damaged ({error})") from None
            yield np.ascontiguousarray(block.T * scales)

    notes = theirs.annotations
    found = [
        Event(float(onset - theirs.first_time), float(duration), str(label))
        for onset, duration, label in zip(notes.onset, notes.duration, notes.description, strict=True)
    ]
    breaks = {round(event.onset * sfreq) for event in found if event.label in BREAKS}
    recording = Recording(
        blocks=blocks,
        n_samples=int(theirs.n_times),
        sfreq=sfreq,
        channels=described,
        rereadable=True,
        events=[event for event in found if event.label not in BREAKS[:2]],
        runs=[Run(), *(Run(at / sfreq) for at in sorted(breaks) if 0 < at < theirs.n_times)],
    )
    if theirs.info["meas_date"]:
        recording = recording.noting(start=theirs.info["meas_date"].isoformat()[:19])
    return without_triggers(recording)


def to_mne(data: Stream) -> Any:
    """An `mne.io.Raw` or `mne.Epochs`, in volts. Channels in no voltage keep their numbers, as type misc."""
    import mne

    data = require(data, Recording, Epochs)
    volts = np.array([channel.unit == MICROVOLT for channel in data.channels])
    types = [channel.type if known else "misc" for channel, known in zip(data.channels, volts, strict=True)]
    info = mne.create_info(data.names, data.sfreq, types)
    for channel, known in zip(info["chs"], volts, strict=True):
        channel["unit"] = 107 if known else -1
    samples = data.data * np.where(volts, 1e-6, 1)[:, None]
    if isinstance(data, Epochs):
        classes, y = np.unique(data.labels, return_inverse=True)
        table = np.column_stack([np.arange(len(y)) * samples.shape[2], 0 * y, y + 1])
        codes = {label or "unlabelled": code for code, label in enumerate(classes.tolist(), 1)}
        return mne.EpochsArray(samples, info, table, data.tmin, codes, verbose="error")
    marks = [*data.events, *(Event(run.start, 0, label) for run in data.runs[1:] for label in BREAKS[:2])]
    notes = mne.Annotations(*([event[field] for event in marks] for field in range(3)))
    return mne.io.RawArray(samples, info, verbose="error").set_annotations(notes, verbose="error")
