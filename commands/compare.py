import glob
import os
import re
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from bcitools.commands.plumbing.common import Json, Output, Page, as_json, page_format, read, result_in, show, show_rows
from bcitools.commands.plumbing.parser import Option
from bcitools.errors import DataError, UsageError, listing
from bcitools.formats import conditions as tables
from bcitools.results import cohort, summary, text


def _subjects(pattern: str) -> dict[str, str]:
    """Each file by what its wildcards matched."""
    parts = re.split(r"(\*|\?+|\[.+?\])", pattern := os.path.normpath(os.path.expanduser(pattern)))
    shape = "".join(
        f"({part.replace('?', '.').replace('*', '.*').replace('[!', '[^')})" if i % 2 else re.escape(part)
        for i, part in enumerate(parts)
    )
    matches = [re.fullmatch(shape, path, re.DOTALL) for path in sorted(glob.glob(pattern))]
    if not matches or len(parts) < 2:
        raise DataError(f"{pattern} must match each subject's file, with * for the subject; quote it from the shell")
    return {"-".join(match.groups()): match[0] for match in matches if match}


def _gathered(conditions: Sequence[str], metric: str | None) -> tuple[dict[str, Any], list[summary.Summary]]:
    patterns = dict(condition.partition("=")[::2] for condition in conditions)
    if len(patterns) < max(2, len(conditions)) or not all([*patterns, *patterns.values()]):
        raise UsageError("give two or more conditions, each once, as NAME='out/*.npz'; or one CSV")
    files = {name: _subjects(pattern) for name, pattern in patterns.items()}
    subjects, reports = sorted({subject for own in files.values() for subject in own}), []
    for name, own in files.items():
        if absent := [subject for subject in subjects if subject not in own]:
            raise DataError(f"{name} has no file for {listing(absent, 8)}; subjects are paired by what * matches")
        reports += [{"name": own[each], **summary.of_result(result_in(own[each]))} for each in subjects]
    metric = metric or cohort.headline(reports[0])
    for report in reports:
        if report["seen_in_training"]:
            raise DataError(f"{report['name']} scores a model on trials that it was trained on; predict new data")
        if cohort.metric(report, metric) is None:
            raise DataError(f"{report['name']} has no {metric}; choose another --metric")
    values = np.array([cohort.metric(report, metric) for report in reports]).reshape(len(files), -1)
    return {"table": dict(zip(files, values, strict=True)), "subjects": subjects, "name": metric}, reports


def _filters(paths: Sequence[str], kind: str, output: str | None) -> None:
    if len(set(paths)) < 2 or kind == "html":
        raise UsageError("--filters takes two or more files, and gives text, JSON or CSV")
    filters = {path: fitted.learned for path in paths for fitted in read([path]).history if fitted.name == "beamform"}
    if absent := [path for path in paths if path not in filters]:
        raise DataError(f"{absent[0]} has not been through bci beamform")
    found = cohort.filter_correlations(filters)
    head = ["first", "second", "channel", "r of weights", "r of patterns", "distance (mm)"]
    rows = [head, *([f"{cell:.3g}" if isinstance(cell, float) else cell for cell in row.values()] for row in found)]
    show_rows(rows, output) if kind == "csv" else show(
        as_json(found) if kind == "json" else "\n".join(text.table(rows)), output
    )


def command(
    conditions: Annotated[
        Sequence[str],
        Option(
            "CONDITION", "NAME='PATTERN' for each, or one CSV with a column for each.", positional=True, repeat=True
        ),
    ] = (),
    metric: Annotated[
        str | None, Option("NAME", "By default the results' headline.", choices=list(cohort.METRICS))
    ] = None,
    filters: Annotated[bool, Option("", "Correlate the beamformers in these files, as from different days.")] = False,
    json: Json = False,
    output: Output = None,
    to: Page = None,
) -> None:
    """In: results, paired by the part of their names that * matches. Out: ANOVA, paired t, Wilcoxon and effect size.

    Examples:
      bci compare tripolar='out/*.tri.npz' disc='out/*.disc.npz' -o study.html
      bci compare --filters monday.npz tuesday.npz
    """
    kind, reports = page_format(output, to, json), list[summary.Summary]()
    if filters:
        return _filters(conditions, kind, output)
    if len(conditions) < 2 and not any("=" in each and not os.path.exists(each) for each in conditions):
        table, subjects = tables.read(conditions[0] if conditions else "-")
        given: dict[str, Any] = {"table": table, "subjects": subjects, "name": "value"}
    else:
        given, reports = _gathered(conditions, metric)
    if len(given["subjects"]) < 2:
        raise DataError("a comparison needs two or more subjects")
    comparison = cohort.compared(**given) | {"simulated": any(report["simulated"] for report in reports)}
    if kind == "html":
        from bcitools.figures import page

        show(page.of_comparison(comparison, reports), output)
    elif kind == "csv":
        show_rows(cohort.comparison_rows(comparison, raw=True), output)
    else:
        sentence, figures = cohort.comparison_sentence(comparison), cohort.comparison_figures(comparison)
        words = "\n".join(
            [text.printable(sentence), "", text.labelled(figures), "", *text.table(cohort.pair_rows(comparison))]
        )
        show(as_json(comparison) if kind == "json" else words, output)
