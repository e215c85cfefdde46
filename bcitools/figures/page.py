"""Reports as one self-contained HTML page. All text passes through `_text`, and figures are images, so none can run."""

import base64
import html
from collections.abc import Sequence
from typing import Any

from bcitools import __version__
from bcitools.core.streams import Result
from bcitools.figures import Sheet, pictures, results
from bcitools.results import cohort, verdict
from bcitools.results.summary import Summary
from bcitools.results.text import printable

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; line-height: 1.3 }
h2 { font-size: 1.1rem; margin: 2rem 0 .5rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.2rem .15rem 0 }
td { overflow-wrap: break-word } div { overflow-x: auto } thead th { border-bottom: 1px solid #888 }
figure { margin: 0; break-inside: avoid } img { width: 100% }
figcaption, small, .small { color: #555; font-size: .85rem }
"""


def _text(value: object) -> str:
    return html.escape(printable(str(value)))


def _table(rows: Sequence[Sequence[Any]], headed: bool = True, small: bool = False) -> str:
    def row(cells: Sequence[Any], heads: int) -> str:
        tags = ["th"] * heads + ["td"] * len(cells)
        return (
            "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for tag, cell in zip(tags, cells, strict=False)) + "</tr>"
        )

    head = f"<thead>{row([str(cell).replace('_', ' ') for cell in rows[0]], len(rows[0]))}</thead>" if headed else ""
    body = "\n".join(row(cells, not headed) for cells in rows[headed:])
    return f"<div{' class=small' * small}><table>{head}{body}</table></div>"


def _figure(sheet: Sheet) -> str:
    content = base64.b64encode(pictures.drawn([sheet], "svg", titled=False)).decode()
    image = f'<img alt="{_text(sheet.title)}" src="core.streams:image/svg+xml;base64,{content}">'
    return f"<h2>{_text(sheet.title)}</h2><figure>{image}<figcaption>{_text(sheet.caption)}</figcaption></figure>"


def _provenance(reports: Sequence[Summary]) -> list[str]:
    """Each distinct pipeline once, then the inputs."""
    pipelines: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for report in reports:
        steps = tuple((step["text"], verdict.step_role(step, report)) for step in report["history"])
        pipelines.setdefault(steps, []).append(report.get("name", ""))
    parts = ["<h2>Pipeline</h2>"] * bool(reports)
    for steps, names in pipelines.items():
        parts += [f"<p class=small>{_text(', '.join(names))}</p>"] * (len(pipelines) > 1)
        parts.append(_table([("step", "role"), *steps]))
    inputs = {
        (source["name"], role, source["sha256"]): None
        for report in reports
        for key, role in [("model_sources", "training"), ("sources", "input")]
        for source in report[key]
    }
    parts += ["<h2>Inputs</h2>", _table([("file", "role", "SHA-256"), *inputs], small=True)] * bool(inputs)
    versions = dict.fromkeys(f"{name} {version}" for report in reports for name, version in report["versions"].items())
    made = f"Computed with {', '.join(versions)}. " * bool(versions)
    return [*parts, f"<p class=small>{_text(made)}Drawn by bcitools {__version__}.</p>"]


def _page(sentence: str, parts: Sequence[str]) -> str:
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{_text(sentence)}</title><style>{STYLE}</style>"
    return "\n".join(
        [
            '<!doctype html><html lang="en">',
            f"<head>{head}</head><body><h1>{_text(sentence)}</h1>",
            *parts,
            "</body></html>",
        ]
    )


def of_result(result: Result, report: Summary) -> str:
    parts = [_table(verdict.figures(report), headed=False), *map(_figure, results.of_result(result, report))]
    if "speller" in report:
        parts += ["<h2>Text by repetitions</h2>", _table(verdict.repetition_rows(report["speller"]))]
    return _page(verdict.sentence(report), parts + _provenance([report]))


def of_overview(many: Summary) -> str:
    parts = [_table(cohort.overview_rows(many)), *map(_figure, results.of_overview(many))]
    return _page(cohort.overview_sentence(many), parts + _provenance(many["results"]))


def of_comparison(comparison: Summary, reports: Sequence[Summary]) -> str:
    parts = [
        _table(cohort.comparison_figures(comparison), headed=False),
        "<h2>Pairs</h2>",
        _table(cohort.pair_rows(comparison), small=True),
        *map(_figure, results.of_comparison(comparison)),
    ]
    parts += ["<h2>Values</h2>", _table(cohort.comparison_rows(comparison))]
    return _page(cohort.comparison_sentence(comparison), parts + _provenance(reports))
