"""Reading and writing the TSV and JSON files of a BIDS tree."""

import csv
import io
import itertools
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from bcitools.core.serial import Spec
from bcitools.errors import DataError, notify
from bcitools.formats.plumbing import originals, output, text
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source

UNKNOWN = "n/a"
KEYS = {"name", "onset", "participant_id"}  # one of which is in each header


def read_tsv(path: Path) -> list[dict[str, str]]:
    """Return each row of a table as a dictionary, whose keys are the headings in lower case."""
    source = Source.of(path)
    rows = [cells for _, cells in text.rows_of(source, Options())] if source.size else []
    rows = list(itertools.dropwhile(lambda cells: not KEYS & {cell.casefold() for cell in cells}, rows)) or rows
    return [dict(zip((cell.strip().casefold() for cell in rows[0]), cells, strict=False)) for cells in rows[1:]]


def read_json(paths: Iterable[Path]) -> Spec:
    """Merge JSON files into one dictionary. A later file's value replaces an earlier one, as in BIDS inheritance."""
    settings: Spec = {}
    for path in paths:
        try:
            settings |= json.loads(path.read_bytes())
        except (ValueError, TypeError) as error:
            raise DataError(f"{path} is not a valid JSON object: {error}") from None
    return settings


def write_text(path: Path, content: str, is_merged: bool = False) -> None:
    """Write a sidecar. If that changes an existing one, the earlier file is kept as NAME.original.EXT.

    With `is_merged`, the content includes all that the earlier file held, so no copy is left in the tree.
    """
    encoded = content.encode(errors="surrogateescape")
    if path.is_file() and (is_merged or path.read_bytes() == encoded):
        originals.release(path)
        originals.forget(path)
    elif path.is_file():  # it may have been edited by hand
        notify(f"{path.name} has changed; its earlier contents are kept as {originals.set_aside(path).name}")
    with output.opened(str(path), path.suffix[1:]) as out:
        out.write(encoded)


def write_json(path: Path, content: Spec, is_merged: bool = False) -> None:
    """Write a JSON sidecar in UTF-8."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n", is_merged)


def write_tsv(path: Path, rows: Iterable[Sequence[object]], is_merged: bool = False) -> None:
    """Write a table whose first row is its headings. BIDS allows no empty cell, and no line break within one."""
    lines = io.StringIO()
    cells = ([" ".join(str(cell).splitlines()) or UNKNOWN for cell in row] for row in rows)
    csv.writer(lines, delimiter="\t", lineterminator="\n").writerows(cells)
    write_text(path, lines.getvalue(), is_merged)
