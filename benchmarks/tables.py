"""Measured tables, and their places in the docs."""

import re
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def publish(page, name, rows, keep=True):
    """Print a table, and put it between the page's `<!-- name -->` and `<!-- end -->`."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    table = "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])
    print(f"\n{name}\n{table}", flush=True)
    if not keep:
        return
    path = DOCS / page
    text, count = re.subn(
        f"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", lambda m: f"{m[1]}{table}\n{m[2]}", path.read_text()
    )
    if count != 1:
        raise SystemExit(f"{page} has no place for the table {name}")
    path.write_text(text)
