"""BrainVision's .vhdr, and the .ahdr of the V-Amp's recorder. MNE is given a tidied copy of the header."""

import re
from pathlib import Path

import mne
import numpy as np

from bcitools.core.channels import unique_names
from bcitools.core.streams import Recording
from bcitools.core.units import MICROVOLT, voltage_scale
from bcitools.errors import notify
from bcitools.formats import export_notes
from bcitools.formats.edf_file import decode
from bcitools.formats.mne_objects import Corrections
from bcitools.formats.plumbing import originals
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source, check_shape
from bcitools.formats.through_mne import brainvision_samples
from bcitools.formats.through_mne.handover import checked_recording, link, note_companions
from bcitools.formats.through_mne.ini import Sections, sections_of, text_of

TITLE = "Brain Vision Data Exchange Header File Version 1.0"
COMMON = "Common Infos"
KEPT_SECTIONS = (COMMON, "Binary Infos", "ASCII Infos", "Channel Infos", "Coordinates")


def read(source: Source, options: Options) -> Recording:
    """Read a header with its samples and markers."""
    assert source.path is not None
    content = source.at(0, source.size)
    settings, _, comment = decode(content).partition("[Comment]")
    header = sections_of(settings, KEPT_SECTIONS)
    common = header[COMMON]
    for key in ("DataFile", "NumberOfChannels", "SamplingInterval"):
        if not common.get(key.lower()):
            raise source.error(f"its header is cut off or damaged: it has no {key}")
    if common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise source.error(f"its DataType is {common['datatype']}, and only time-domain signals can be read")
    n_channels = int(common["numberofchannels"])
    check_shape(source.name, n_channels, 1e6 / float(common["samplinginterval"]))
    # The V-Amp's recorder puts one more channel in the samples than its header lists.
    is_padded = source.path.suffix.lower() == ".ahdr" or common.get("markerfile", "").lower().endswith(".amrk")
    samples = _companion(source, common["datafile"])
    if samples is None:
        raise source.error(f"its samples are missing: there is no {common['datafile']} beside it")
    note_companions(source, samples)
    folder = source.folder_of_its_own()
    if not brainvision_samples.converted(source, header, samples, folder / "copy.eeg", n_channels + is_padded):
        link(samples, folder / "copy.eeg")
    _copy_markers(source, common.get("markerfile", ""), folder / "copy.vmrk")
    common |= {"codepage": "UTF-8", "datafile": "copy.eeg", "markerfile": "copy.vmrk"}
    units = _tidy_units(header)
    path = folder / ("copy.ahdr" if is_padded else "copy.vhdr")
    try:
        raw = _opened(path, header, comment)
    except (AssertionError, IndexError, ValueError):  # recorders differ in their free-text tables of filters
        raw = _opened(path, header, "")
    # MNE forgets the units that it does not know, so its scaling is undone.
    gains = 1 / np.array([channel["range"] for channel in raw.info["chs"]])
    recording = checked_recording(raw, source, Corrections(units=units[:n_channels], gains=gains))
    return export_notes.apply_note(recording, export_notes.read_note(content))


def _opened(path: Path, header: Sections, comment: str) -> mne.io.BaseRaw:
    comment = comment.replace("[Comment]", "")
    path.write_bytes(f"{TITLE}\n{text_of(header)}[Comment]{comment}".encode())
    return mne.io.read_raw_brainvision(path)


def _companion(source: Source, stated: str) -> Path | None:
    """Find a file that the header names, or one named like the header, as renaming leaves the old names inside."""
    assert source.path is not None
    stated = stated.replace("$b", source.path.stem)  # the format's word for the header's own name
    named = source.path.parent / stated
    if not named.is_file():
        named = source.path.parent / re.split(r"[/\\]", stated)[-1]
    own = source.path.with_suffix(named.suffix)
    if named.name != own.name and own.is_file():
        if not named.is_file():
            notify(f"{source.name} points to {named.name}, which is missing; reading {own.name}")
            return own
        notify(f"{source.name} points to {named.name}, which is read, and not to {own.name}")
    return named if named.is_file() else None


def _copy_markers(source: Source, stated: str, copy: Path) -> None:
    """Copy the marker file as UTF-8, because MNE fails on Windows' ANSI encoding."""
    markers = _companion(source, stated) if stated else None
    if markers is None:
        if stated:
            notify(f"{source.name}: its marker file {stated} is missing, so it has no events")
        copy.write_text("Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n")
        return
    originals.note_input(markers)
    content = markers.read_bytes()
    if not content.strip():
        notify(f"{source.name}: its marker file {markers.name} is empty, so it has no events")
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    text = re.sub(r"(?im)^Codepage=[^\r\n]*", "Codepage=UTF-8", text)
    copy.write_bytes("\n".join(text.splitlines()).encode())


def _tidy_units(header: Sections) -> list[str]:
    """Return each channel's unit. Also change the header to spell µV as MNE does, and to make names unique."""
    listed = header["Channel Infos"]
    keys = sorted(listed, key=lambda key: int(key.removeprefix("ch")))
    rows = [[*listed[key].split(","), "", "", ""] for key in keys]
    names = unique_names([row[0] for row in rows])
    units = [MICROVOLT if voltage_scale(row[3]) == 1 or not row[3] else row[3] for row in rows]  # µV is the default
    for key, name, row, unit in zip(keys, names, rows, units, strict=True):
        listed[key] = ",".join([name, row[1], row[2], unit])
    return units
