"""The table of marks that `bci browse` saves: a row for each, with the columns kind, name, start and stop."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from bcitools.errors import listing
from bcitools.formats.plumbing import files, text
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source
from bcitools.prepare.marks import KINDS, Mark


def read(path: str) -> list[Mark]:
    source = Source.of(Path(path))
    rows = list(text.rows_of(source, Options())) if source.size else []
    if not rows:  # as touch makes it, for a Makefile
        return []
    heads = [[text.word(cell) for cell in cells] for _, cells in rows]
    if (first := next((i for i, head in enumerate(heads) if "kind" in head), None)) is None:
        raise source.error(f"it is no table of marks, whose header is {listing(Mark._fields)}")
    body = [(line, dict(zip(heads[first], cells, strict=False))) for line, cells in rows[first + 1 :]]
    numbers = text.Numbers(source, [row.get(name, "") for _, row in body for name in ("start", "stop")], None)
    marks = []
    for line, row in body:
        kind, name = text.word(row.get("kind", "")), text.label(row.get("name", ""))
        start, stop = (numbers.one(row.get(edge, ""), line) for edge in ("start", "stop"))
        if kind not in KINDS:
            raise source.error(f'line {line}: "{kind}" is no kind of mark; choose from {listing(KINDS)}')
        if kind in ("span", "trial") and start < stop:
            marks.append(Mark(kind, name, start, stop))
        elif (kind == "trial" and name.isdecimal()) or (kind in ("channel", "component") and name):
            marks.append(Mark(kind, name))
        else:
            needs = {"span": "a start and a later stop", "trial": "its number"}.get(kind, "a name")
            raise source.error(f"line {line}: a {kind} needs {needs}")
    return marks


def write(marks: Sequence[Mark], path: str) -> None:
    lines = io.StringIO()
    ordered = sorted(marks, key=lambda mark: (KINDS.index(mark.kind), mark.start or 0, mark.name))
    csv.writer(lines, delimiter="\t", lineterminator="\n").writerows([Mark._fields, *ordered])
    with files.output(path) as out:
        out.write(lines.getvalue().encode())
