"""Reports as self-contained HTML pages.

All text is escaped by `_text`, and figures are embedded as images, so nothing in the data can run as a
script.
"""

import base64
import contextlib
import html
from collections.abc import Mapping, Sequence

from bcitools import __version__
from bcitools.averages import grand_average
from bcitools.averages.cluster_test import ClusterTest
from bcitools.core.streams import Average, Stream
from bcitools.errors import DataError, listing, plural, printable
from bcitools.figures import averages, pictures
from bcitools.layout.figure import FigureSpec
from bcitools.layout.report import Rows, Table
from bcitools.results import cluster_report
from bcitools.results.audit import Audit
from bcitools.results.cohort import Overview
from bcitools.results.comparison import Comparison
from bcitools.results.description import Description, description_of
from bcitools.results.methods import methods_of, methods_of_cohort
from bcitools.results.quality import problem_rows, quality_table, ring_blocks
from bcitools.results.report import Report

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; line-height: 1.3 }
h2 { font-size: 1.1rem; margin: 2rem 0 .5rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.2rem .15rem 0 }
td { overflow-wrap: break-word } div { overflow-x: auto } thead th { border-bottom: 1px solid #888 }
figure { margin: 0; break-inside: avoid } img { width: 100%; min-width: 28rem }
details { margin: .3rem 0 } summary { cursor: pointer } details[open] { margin-bottom: 1.5rem }
@media (max-width: 40rem) { body { font-size: 14px } h1 { font-size: 1.2rem } th, td { padding-right: .6rem } }
figcaption, small, .small { color: #555; font-size: .85rem }
"""
MOST_DRAWN = 16  # a cohort with more results than this gets no figures in each result's details


def _text(value: object) -> str:
    return html.escape(printable(str(value)))


def _row(heads: Sequence[object], cells: Sequence[object]) -> str:
    parts = [f"<th>{_text(head)}</th>" for head in heads] + [f"<td>{_text(cell)}</td>" for cell in cells]
    return f"<tr>{''.join(parts)}</tr>"


def _table(table: Table, small: bool = False) -> str:
    head = _row([str(cell).replace("_", " ") for cell in table.rows[0]], [])
    body = "\n".join(_row([], cells) for cells in table.rows[1:])
    return f"<div{' class=small' if small else ''}><table><thead>{head}</thead>{body}</table></div>"


def _labelled(rows: Rows) -> str:
    lines = [
        f"<tr><th>{_text(label)}</th><td>{_table(value)}</td></tr>"
        if isinstance(value, Table)
        else _row([label], [value])
        for label, value in rows
    ]
    return "<div><table>" + "\n".join(lines) + "</table></div>"


def _figure(sheet: FigureSpec) -> str:
    if not sheet.panels:
        return f"<h2>{_text(sheet.title)}</h2><p class=small>{_text(sheet.caption)}</p>"
    content = base64.b64encode(pictures.drawn([sheet], "svg", titled=False)).decode()
    image = f'<img alt="{_text(sheet.title)}" src="data:image/svg+xml;base64,{content}">'
    caption = f"<figcaption>{_text(sheet.caption)}</figcaption>"
    return f"<h2>{_text(sheet.title)}</h2><figure><div>{image}</div>{caption}</figure>"


def _folded(summary: str, parts: Sequence[str]) -> str:
    return f"<details><summary>{_text(summary)}</summary>{''.join(parts)}</details>"


def _inputs(rows: Sequence[tuple[str, str, str]]) -> str:
    table = _table(Table([("file", "role", "SHA-256"), *rows]), small=True)
    return _folded(f"{plural(len(rows), 'input file')}, with checksums", [table])


def _provenance(reports: Mapping[str, Report]) -> list[str]:
    """List each distinct pipeline once, then the input files and the software versions."""
    pipelines: dict[tuple[tuple[str, str], ...], list[str]] = {}
    inputs: dict[tuple[str, str, str], None] = {}
    versions: dict[str, None] = {}
    for name, report in reports.items():
        pipelines.setdefault(tuple(report.steps()), []).append(name)
        for role, sources in [("training", report.meta.model_sources), ("input", report.meta.sources)]:
            inputs |= {(source.name, role, source.sha256): None for source in sources}
        versions |= {f"{package} {version}": None for package, version in report.meta.written_by.items()}
    parts = ["<h2>Pipeline</h2>"] if reports else []
    for steps, names in pipelines.items():
        if len(pipelines) > 1:
            parts.append(f"<p class=small>{_text(', '.join(names))}</p>")
        parts.append(_table(Table([("step", "role"), *steps])))
    if inputs:
        parts.append(_inputs(list(inputs)))
    made = f"Computed with {', '.join(versions)}. " if versions else ""
    return [*parts, f"<p class=small>{_text(made)}Drawn by bcitools {__version__}.</p>"]


def _methods(data: Stream, more: Sequence[str] = ()) -> list[str]:
    return _paragraphs(*methods_of(data, more))


def _paragraphs(paragraph: str, references: Sequence[str]) -> list[str]:
    cited = [f"<p class=small>{_text(reference)}</p>" for reference in references]
    return ["<h2>Methods</h2>", f"<p>{_text(paragraph)}</p>", *cited]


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


def _footer(info: Description) -> list[str]:
    """List a stream's input files, and name the version that drew the page."""
    inputs = [(source.name, "input", source.sha256) for source in info.sources]
    parts = [_inputs(inputs)] if inputs else []
    return [*parts, f"<p class=small>Drawn by bcitools {__version__}.</p>"]


def of_report(report: Report) -> str:
    """Return the HTML page for one result."""
    parts = [_labelled(report.rows()), *map(_figure, report.sheets() + report.signal_sheets())]
    for heading, table in report.assessment.page_tables().items():
        parts += [f"<h2>{_text(heading)}</h2>", _table(table)]
    return _page(report.sentence(), parts + _methods(report.result) + _provenance({"": report}))


def of_overview(overview: Overview) -> str:
    """Return the HTML page for a cohort, with each result's details in a collapsed section."""
    lead = overview.group_sentence()
    parts = [f"<p>{_text(overview.sentence())}</p>"] if lead else []
    audits = overview.audit_sentence()
    if audits:
        parts.append(f"<p><b>{_text(audits)}</b></p>")
    if not lead:
        parts.append("<p class=small>A group test needs three or more scored results that share no trials.</p>")
    parts += [*map(_figure, overview.sheets()), _table(overview.table())]
    if overview.odd:
        parts += ["<h2>Worth a look</h2>", _labelled(overview.odd_rows())]
    parts.append("<h2>Details</h2>")
    for name, report in overview.reports.items():
        details = [_labelled([*report.rows(), *report.assessment.tables().items()])]
        if len(overview.reports) <= MOST_DRAWN:
            details += map(_figure, report.signal_sheets()[:1])
        parts.append(_folded(f"{name}: {report.sentence()}", details))
    with contextlib.suppress(DataError):  # the results were made in different ways
        results = [report.result for report in overview.reports.values()]
        parts += _paragraphs(*methods_of_cohort(results, overview))
    return _page(lead or overview.sentence(), parts + _provenance(overview.reports))


def of_stream(data: Stream, info: Description, sheets: Sequence[FigureSpec]) -> str:
    """Return the HTML page for a stream that is not a result, from its description and its figures."""
    names = listing((source.name for source in info.sources), 3) if info.sources else "The input"
    title = f"{names}: {'simulated ' if info.simulated else ''}{info.kind}"
    parts = [_labelled(info.rows())]
    health = info.quality
    if health:
        faulty = [each for each in health if each.problems]
        title += f", {len(faulty)} of {plural(len(health), 'channel')} with problems"
        if faulty:
            parts += ["<h2>Channels with problems</h2>", _labelled(problem_rows(faulty))]
        parts += [_table(block) if isinstance(block, Table) else _labelled(block) for block in ring_blocks(health)]
    parts += map(_figure, sheets)
    if health:
        parts.append(_folded("Every channel", [_table(quality_table(health), small=True)]))
    if data.history:
        parts += _methods(data)
    return _page(title, parts + _footer(info))


def of_average(average: Average, test: ClusterTest | None, ungrouped: Average | None = None) -> str:
    """Return the HTML page for an average, with the test's clusters and each person's curves and trial counts.

    If the average is by groups of people, the Methods describe `ungrouped`, from which it was made.
    """
    described = ungrouped or average
    info = description_of(average)
    parts = [*map(_figure, averages.sheets(average, test))]
    if test:
        parts.append("<h2>Clusters</h2>")
        if test.clusters:
            parts.append(_table(cluster_report.table(test)))
        parts.append(_labelled(cluster_report.rows(test)))
    parts += map(_figure, averages.people_sheet(average))
    table = grand_average.by_class(average.own)
    people = dict.fromkeys(name for owners in table.values() for name in owners)
    if len(people) > 1:
        counts = [
            [name, *(owners[name].count if name in owners else 0 for owners in table.values())] for name in people
        ]
        parts += ["<h2>Trials</h2>", _table(Table([["subject", *table], *counts]))]
    parts += [
        "<h2>The average</h2>",
        _labelled(info.rows()),
        *_methods(described, [cluster_report.method(test, len(described.subjects))] if test else []),
    ]
    whose = f"{len(people)} people" if len(people) > 1 else listing((source.name for source in info.sources), 3)
    title = f"{averages.TITLES[average.measure]} of {whose if info.sources or people else 'the input'}"
    if info.simulated:
        title += ", simulated"
    return _page(cluster_report.sentence(test) if test else title, parts + _footer(info))


def of_comparison(comparison: Comparison, reports: Mapping[str, Report]) -> str:
    """Return the HTML page for a comparison of conditions."""
    parts = [_labelled(comparison.rows()), "<h2>Pairs</h2>", _table(comparison.pair_table(), small=True)]
    parts += map(_figure, comparison.sheets())
    parts += ["<h2>Values</h2>", _table(comparison.table())]
    return _page(comparison.sentence(), parts + _provenance(reports))


def of_audit(audit: Audit) -> str:
    """Return the HTML page for an audit."""
    parts = [_table(audit.table()), _labelled(audit.rows()), *map(_figure, audit.sheets())]
    return _page(audit.sentence(), parts + _provenance({"": audit.report}))
