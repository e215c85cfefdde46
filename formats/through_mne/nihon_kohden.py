"""Nihon Kohden's .EEG, with its electrodes' names (.21E), its events (.LOG) and its date (.PNT)."""

from pathlib import Path

import mne

from bcitools.core.streams import Recording
from bcitools.errors import notify
from bcitools.formats.edf_file import decode
from bcitools.formats.mne_objects import Corrections
from bcitools.formats.plumbing import originals
from bcitools.formats.plumbing.companions import find_beside
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source
from bcitools.formats.through_mne.handover import checked_recording, with_suffix
from bcitools.formats.through_mne.ini import sections_of, text_of
from bcitools.head.positions import position

IF_MISSING = {".21E": "its channels have the maker's default names", ".LOG": "it has no events", ".PNT": ""}


def read(source: Source, options: Options) -> Recording:
    """Read a Nihon Kohden recording, with one run for each data block of the file."""
    assert source.path is not None
    found = {suffix: find_beside(source.path, suffix) for suffix in IF_MISSING}
    companions = {source.path.stem + suffix: each for suffix, each in found.items() if each}  # MNE needs upper case
    if found[".21E"]:
        companions[f"{source.path.stem}.21E"] = _tidied(found[".21E"], source.folder_of_its_own() / "names")
    path = with_suffix(source, ".EEG", companions)
    raw = mne.io.read_raw_nihon(path)
    # MNE takes any name with a Z in it, such as CZ, for an auxiliary input.
    raw.set_channel_types({name: "eeg" for name in raw.ch_names if position(name) is not None})
    recording = checked_recording(raw, source, Corrections(units=["V"] * len(raw.ch_names)))
    for suffix, consequence in IF_MISSING.items():
        if consequence and not found[suffix]:
            notify(f"{source.name} has no {suffix} file beside it, so {consequence}")
    return recording


def _tidied(names: Path, copy: Path) -> Path:
    """Copy the file of electrode names without its blank lines, on which MNE fails."""
    originals.note_input(names)
    sections = sections_of(decode(names.read_bytes()), ["ELECTRODE", "REFERENCE"])
    if not sections["ELECTRODE"]:
        notify(f"{names.name} names no electrode, so the channels have the maker's default names")
    copy.write_text(text_of(sections).replace("\n\n", "\n"), "utf-8")
    return copy
