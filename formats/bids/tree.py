"""File names and folders in the Brain Imaging Data Structure (BIDS) for EEG (Pernet et al. 2019)."""

import os
import re
from pathlib import Path

from bcitools.errors import DataError, UsageError

RECORDING = re.compile(r"sub-[^_]+(_[^_-]+-[^_]+)*_eeg\.(edf|bdf|vhdr|set|fif|gdf)", re.IGNORECASE)
SIDECARS = ("events.tsv", "channels.tsv", "electrodes.tsv", "coordsystem.json", "eeg.json")


def entities(path: Path) -> dict[str, str]:
    """Return the BIDS entities in a file's name: `sub-01_task-x_eeg.edf` gives {"sub": "01", "task": "x"}."""
    return dict(re.findall(r"(?:^|_)([a-zA-Z]+)-([^_.]+)", path.name))


def entities_given(
    root: str | None, subject: str | None, session: str | None, task: str | None, acq: str | None, run: int | None
) -> dict[str, str]:
    """Return a command's BIDS options as entities in the order of a file's name, and refuse an incomplete set."""
    given = {"sub": subject, "ses": session, "task": task, "acq": acq, "run": run}
    names = {key: str(label) for key, label in given.items() if label is not None}
    if (root or names) and not (root and subject and task):
        raise UsageError("writing into a BIDS tree needs --bids ROOT, --subject and --task")
    return names


def stem_of(names: dict[str, str]) -> str:
    """Return the start of a file's name, as in `sub-01_task-x`."""
    return "_".join(f"{key}-{label}" for key, label in names.items())


def levels_of(names: dict[str, str]) -> list[str]:
    """Return the name of the subject's folder, and that of the session's folder if there is one."""
    return [f"{key}-{names[key]}" for key in ("sub", "ses") if key in names]


def is_recording(path: Path) -> bool:
    """Return whether the file has the name of a BIDS EEG recording."""
    return bool(RECORDING.fullmatch(path.name))


def is_sidecar(path: Path) -> bool:
    """Return whether the file is one of the tables, descriptions or photographs that accompany recordings."""
    is_table = bool(re.search(r"(^|_)[a-zA-Z]+\.(tsv|tsv\.gz|json|jpg|png|tif)$", path.name))
    return (
        is_table
        or path.name.startswith(("README", "CHANGES", "LICENSE"))
        or bool(re.search(r"_[a-z]+\.original\d*\.", path.name))
    )


def _folders(path: Path) -> list[Path]:
    """Return the folders from the tree's root down to the recording's, or only the latter outside a tree."""
    above = list(Path(os.path.abspath(path)).parents)[:4]
    subject = f"sub-{entities(path).get('sub')}"
    depth = next((i + 2 for i, folder in enumerate(above[:-1]) if folder.name == subject), 1)
    return above[:depth][::-1]


def root_of(path: Path) -> Path:
    """Return the root of the file's BIDS tree, or the file's own folder if it is in no tree."""
    return _folders(path)[0]


def inherited_sidecars(path: Path, ending: str) -> list[Path]:
    """Return the sidecars with this ending that apply to a recording, from the most general to the most specific."""
    own = entities(path).items()
    found = []
    for folder in _folders(path):
        named = [each for each in sorted(folder.glob(f"*{ending}")) if re.fullmatch(rf"([^.].*_)?{ending}", each.name)]
        keys = {each: {key: value for key, value in entities(each).items() if key != "space"} for each in named}
        fitting = [each for each in named if keys[each].items() <= own]
        found += sorted(fitting, key=lambda each: (len(keys[each]), "space-CapTrak" in each.name))
    return found


def recordings(root: str) -> list[Path]:
    """Return a tree's recordings, sorted by subject, session, task and run. Derivatives are left out."""
    patterns = ("sub-*/eeg/*", "sub-*/ses-*/eeg/*", "eeg/*", "ses-*/eeg/*")
    found = [path for pattern in patterns for path in Path(root).glob(pattern) if is_recording(path)]
    if not found:
        raise DataError(
            f"{root} is a folder, and holds no BIDS recording such as sub-01/eeg/sub-01_task-x_eeg.edf; "
            "name other files by a pattern, as in FOLDER/*.npz"
        )
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(9), path.name))
