"""Summaries as plain text."""

from collections.abc import Sequence
from typing import Any

from bcitools.errors import listing, plural
from bcitools.results.summary import Summary

Rows = list[tuple[str, str]]


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def percent(rate: float | None) -> str:
    return "n/a" if rate is None else f"{rate:.1%}"


def number(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.2f}"


def table(rows: Sequence[Sequence[object]]) -> list[str]:
    """Aligned columns: the first to the left, the others to the right."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells]


def labelled(rows: Rows) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:{width}}  {printable(value)}".rstrip() for name, value in rows)


def under(name: str, lines: Sequence[str]) -> Rows:
    return [("" if i else name, line) for i, line in enumerate(lines)]


def sparkline(rates: Sequence[float], floor: float) -> str:
    """At most 40 bars, from `floor` to 1."""
    heights = [(rate - floor) / max(1 - floor, 1e-9) for rate in rates[:: -(-len(rates) // 40)]]
    return "".join("▁▂▃▄▅▆▇█"[min(7, max(0, int(8 * height)))] for height in heights)


def counted(counts: dict[str, int]) -> str:
    return listing((f"{label} ({count})" for label, count in counts.items()), 30)


def of_stream(info: Summary) -> str:
    rows = [("kind", info["kind"] + (", simulated" if "simulated" in info else ""))]
    if info["sources"]:
        rows.append(("from", listing((source["name"] for source in info["sources"]), 6)))
    if info["n_trials"] is not None:
        rows.append(("trials", f"{info['n_trials']:,}"))
    if "measure" in info:
        rows += [("measure", info["measure"]), ("channels", listing(info["channels"], 12))]
    elif info["sfreq"]:
        span = f"{info['duration']:g} s" + (f" from {info['tmin']:g} s" if "tmin" in info else "")
        runs = f", {info['n_runs']} runs" if info.get("n_runs", 1) > 1 else ""
        rows.append(("time", f"{span}, {plural(info['n_samples'], 'sample')} at {info['sfreq']:g} Hz{runs}"))
        groups: dict[tuple[str, str], list[str]] = {}
        for name, kind, unit in zip(info["channels"], info["types"], info["units"], strict=True):
            groups.setdefault((kind.upper(), unit or "no unit"), []).append(name)
        rows += under(
            "channels",
            [f"{len(names)} {kind} ({unit}): {listing(names, 12)}" for (kind, unit), names in groups.items()],
        )
    if "feature_names" in info:
        rows.append(("features", f"{len(info['feature_names']):,}: {listing(info['feature_names'], 6)}"))
    rows.append(("events" if info["kind"] == "recording" else "labels", counted(info["events"])))
    if info.get("findings"):
        rows += under("found", findings(info["findings"]))
    if "dropped" in info:
        rows.append(("dropped", counted(info["dropped"])))
    return labelled(rows + under("history", [step["text"] for step in info["history"]]))


def source(found: Summary) -> str:
    """A beamformer's virtual channel in words."""
    ratio = f"; F = {found['f']:.3g} for {found['contrast']}" if found["contrast"] else ""
    return f"{found['channel']} is at {', '.join(f'{mm:.0f}' for mm in found['position'])} mm{ratio}"


def findings(found: Sequence[Summary], most: int = 24) -> list[str]:
    """An average's peaks as a table; of many, the largest."""
    sizes = [abs(row.get("amplitude") or row.get("mean_change") or 0) for row in found]
    shown = [found[i] for i in sorted(sorted(range(len(found)), key=lambda i: -sizes[i])[:most])]

    def cell(name: str, value: Any) -> str:
        if isinstance(value, list):
            return " to ".join(cell(name, each) for each in value)
        return value if isinstance(value, str) else f"{value:+.0%}" if "change" in name else f"{value:.3g}"

    units = {"latency": " (s)", "time": " (s)", "span": " (s)", "frequency": " (Hz)", "band": " (Hz)"}
    head = [name.replace("_", " ") + units.get(name, "") for name in found[0]]
    rest = [f"and {len(found) - most} smaller ones, which --json lists"] * (len(found) > most)
    return table([head, *([cell(*item) for item in row.items()] for row in shown)]) + rest
