"""Small tables with a row for each channel: scalp maps and digitised positions."""

import os
from pathlib import Path

from bcitools.errors import DataError
from bcitools.formats import files, text
from bcitools.formats.options import Options
from bcitools.formats.source import Source


def rows(path: str, width: int) -> list[tuple[str, list[float]]]:
    """Each row's name, which may be absent, and its first `width` numbers. Rows above the numbers are skipped."""
    source = Source.of(Path(path))
    table = [
        (line, ["", *cells] if text.is_number(cells[0]) and len(cells) == width else cells)
        for line, cells in text.rows_of(source, Options())
    ]
    start = next((i for i, (_, cells) in enumerate(table) if len(cells) > width and text.is_number(cells[1])), None)
    if start is None:
        raise source.error(f"it needs rows of a channel's name and {width} number{'s' * (width > 1)}")
    numbers, found = text.Numbers(source, [cell for _, cells in table[start:] for cell in cells[1:]], None), []
    for line, cells in table[start:]:
        if len(cells) <= width:
            raise source.error(f"line {line} has too few cells")
        values = [numbers.one(cell, line) for cell in cells[1 : width + 1]]
        found += [(text.label(cells[0]), values)] * all(value == value for value in values)
    if len(names := [name for name, _ in found if name]) > len(set(names)):
        raise source.error("it names a channel twice")
    return found


def scalp_map(path: str) -> dict[str, float]:
    """From a table, or as `FILE:N` from a saved decomposition."""
    name, _, number = path.rpartition(":")
    if os.path.exists(path) or not number.isdigit():
        return {channel: values[0] for channel, values in rows(path, 1)}
    for fitted in reversed(files.read([name]).history):
        if (
            fitted.name == "ica"
            and fitted.params["delays"] == 1
            and 1 <= int(number) <= len(fitted.learned["patterns"])
        ):
            pattern = fitted.learned["patterns"][int(number) - 1]
            return dict(zip(fitted.learned["channels"].tolist(), pattern.tolist(), strict=True))
    raise DataError(f"{name} holds no ICA with a map number {number}")
