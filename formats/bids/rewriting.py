"""Carrying a curator's additions over into the new sidecars, when a recording in a BIDS tree replaces itself."""

from collections.abc import Sequence
from pathlib import Path

from bcitools.core.serial import Spec
from bcitools.core.streams import Fitted
from bcitools.formats.bids.sidecars import TYPES
from bcitools.formats.bids.tables import UNKNOWN, read_json, read_tsv

ABOUT_FILTERS = {"low_cutoff", "high_cutoff", "notch", "sampling_frequency"}
ABOUT_REFERENCE = {"reference", "EEGReference"}


def _outdated(history: Sequence[Fitted]) -> set[str]:
    """Return the keys and columns whose earlier values these steps may have made untrue."""
    steps = {fitted.name for fitted in history} - {"select"}
    if not steps:
        return set()
    if steps == {"filter"}:
        return ABOUT_FILTERS
    return ABOUT_FILTERS | ABOUT_REFERENCE


def with_earlier_settings(settings: Spec, path: Path, history: Sequence[Fitted]) -> Spec:
    """Return the settings for an eeg.json, with what the earlier one at `path` states and bci does not know."""
    earlier = read_json(filter(Path.exists, [path]))
    outdated = _outdated(history)
    merged = dict(settings)
    for key, value in earlier.items():
        is_unknown = settings.get(key, UNKNOWN) == UNKNOWN
        if is_unknown and key not in outdated and not key.endswith("ChannelCount"):
            merged[key] = value
    before, added = earlier.get("SoftwareFilters"), settings["SoftwareFilters"]
    if isinstance(before, dict) and isinstance(added, dict):
        steps = enumerate(added.values(), len(before) + 1)
        merged["SoftwareFilters"] = before | {f"step {number}": step for number, step in steps}
    return merged


def with_earlier_columns(table: list[list[str]], path: Path, history: Sequence[Fitted]) -> list[list[str]]:
    """Return a channels.tsv's rows, with the other columns and the finer types (VEOG) of the earlier one at `path`.

    `table` is the headings, and then each channel's name, type, unit and status.
    """
    earlier = {row.get("name"): row for row in read_tsv(path)} if path.exists() else {}
    headings, *rows = table
    left_out = {"", *headings, *_outdated(history)}
    others = [name for name in dict.fromkeys(name for row in earlier.values() for name in row) if name not in left_out]
    merged = [[*headings, *others]]
    for name, kind, *rest in rows:
        row = earlier.get(name, {})
        stated = row.get("type", "").upper()
        if stated not in ("", "N/A") and TYPES.get(stated, "misc") == kind.lower():
            kind = stated
        merged.append([name, kind, *rest, *(row.get(column, UNKNOWN) for column in others)])
    return merged
