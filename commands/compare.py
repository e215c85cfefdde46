"""`bci compare`: statistical tests across subjects."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np

from bcitools.averages import grand_average
from bcitools.averages.cluster_test import PERMUTATIONS, Contrast, regrouped
from bcitools.averages.measures import SOURCES
from bcitools.beamform.report import filter_similarities
from bcitools.beamform.step import Beamform
from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.averaging import are_averages, combine_saved_averages
from bcitools.commands.plumbing.options import Channels, Json, Option, Output, Page, Seed
from bcitools.commands.plumbing.outputs import CsvOutput, DocumentOutput, Product, TextOutput, as_json, page_format
from bcitools.commands.plumbing.runner import Inputs, Task
from bcitools.core.channels import find
from bcitools.core.step import require, steps_of
from bcitools.core.streams import Average, Result
from bcitools.errors import DataError, UsageError, listing, notify, plural
from bcitools.formats import conditions as tables
from bcitools.formats import measure_table, stream
from bcitools.formats.plumbing.options import Options
from bcitools.layout.report import Table
from bcitools.maths import Span
from bcitools.paradigms.decoder import every_measure
from bcitools.progress import tracked
from bcitools.results import cluster_report
from bcitools.results.comparison import UNNAMED_METRIC, Comparison, compare_conditions, repeated_anova
from bcitools.results.people import announce_guesses, group_by_subject
from bcitools.results.report import Report


def _subjects(pattern: str) -> dict[str, str]:
    """Return the files that match the pattern, keyed by the text that its wildcards matched."""
    pattern = os.path.normpath(os.path.expanduser(pattern))
    parts = re.split(r"(\*|\?+|\[.+?\])", pattern)
    shape = "".join(
        f"({part.replace('?', '.').replace('*', '.*').replace('[!', '[^')})" if i % 2 else re.escape(part)
        for i, part in enumerate(parts)
    )
    matches = [re.fullmatch(shape, path, re.DOTALL) for path in sorted(glob.glob(pattern))]
    if not matches or len(parts) < 2:
        raise DataError(
            f"{pattern} must match each subject's file, with * for the subject; put the pattern in quotes, so "
            "that the shell does not expand it"
        )
    return {"-".join(match.groups()): match[0] for match in matches if match}


def _people(rows: Mapping[str, Mapping[str, Result]]) -> tuple[list[str], list[list[int]]]:
    """Return each subject's name and row numbers. All the results in one row must be of the same subject."""
    for results in rows.values():
        stated = {path: frozenset(each.subjects) for path, each in results.items() if _is_stated(each)}
        if len(set(stated.values())) > 1:
            whose = " and ".join(f"{path} ({listing(sorted(subjects), 3)})" for path, subjects in stated.items())
            raise DataError(
                f"{whose} would be paired, but are of different subjects; the tests compare each subject with "
                "themselves"
            )
    subjects = [
        sorted({subject for each in results.values() for subject in each.subjects}) for results in rows.values()
    ]
    people = group_by_subject(subjects)
    if len(people) < len(rows):
        announce_guesses([each for results in rows.values() for each in results.values()])
        notify(
            f"these {len(rows)} sets of results are of {plural(len(people), 'subject')}; "
            "each subject's scores are averaged"
        )
    labels = list(rows)
    if len(people) == len(rows):
        return labels, people
    return [", ".join(subjects[own[0]]) or labels[own[0]] for own in people], people


def _is_stated(result: Result) -> bool:
    return bool(result.subjects) and not any(origin.guess for origin in result.origins)


def _of_results(inputs: Inputs, conditions: Sequence[str], metric: str | None) -> tuple[Comparison, dict[str, Report]]:
    patterns = dict(condition.partition("=")[::2] for condition in conditions)
    if len(patterns) < max(2, len(conditions)) or not all([*patterns, *patterns.values()]):
        raise UsageError("give two or more conditions, each once, as NAME='out/*.npz'; or one CSV")
    files = {name: _subjects(pattern) for name, pattern in patterns.items()}
    subjects = sorted({subject for own in files.values() for subject in own})
    for name, own in files.items():
        absent = [subject for subject in subjects if subject not in own]
        if absent:
            raise DataError(f"{name} has no file for {listing(absent, 8)}; subjects are paired by what * matches")
    paths = [own[subject] for own in files.values() for subject in subjects]
    reports = {path: Report(inputs.named(path).result()) for path in tracked(paths, "results")}
    metric = metric or reports[paths[0]].main_measure
    for path, report in reports.items():
        if report.meta.seen_in_training:
            raise DataError(f"{path} scores a model on trials that it was trained on; predict new data")
        if report.measure(metric) is None:
            raise DataError(f"{path} has no {metric}; choose another --metric")
    scores = {name: np.array([reports[own[row]].measure(metric) for row in subjects]) for name, own in files.items()}
    names, people = _people({row: {own[row]: reports[own[row]].result for own in files.values()} for row in subjects})
    table = {name: np.array([own[rows].mean() for rows in people]) for name, own in scores.items()}
    simulated = any(report.meta.simulated for report in reports.values())
    return compare_conditions(table, names, metric, simulated), reports


def _filters(inputs: Inputs, paths: Sequence[str], kind: str) -> Product:
    if len(set(paths)) < 2 or kind == "html":
        raise UsageError("--filters takes two or more files, and gives text, JSON or CSV")
    filters = {}
    for path in paths:
        beamformers = steps_of(inputs.named(path).read().history, Beamform)
        if not beamformers:
            raise DataError(f"{path} has not been through bci beamform, so it has no filters to compare")
        filters[path] = beamformers[-1].learned
    found = filter_similarities(filters)
    if kind == "json":
        return as_json([each._asdict() for each in found])
    head = ["first", "second", "channel", "r of weights", "r of patterns", "distance (mm)"]
    table = Table([head, *([f"{cell:.3g}" if isinstance(cell, float) else cell for cell in row] for row in found)])
    return CsvOutput(table) if kind == "csv" else DocumentOutput([table])


def _tested(average: Average, ungrouped: Average, contrast: Contrast, kind: str) -> Product:
    test = contrast.test(average)
    if kind == "html":
        from bcitools.figures import page

        return TextOutput(page.of_average(average, test, ungrouped), "html")
    if kind == "csv":
        return CsvOutput(cluster_report.table(test, most=None))
    return as_json(cluster_report.as_json(test)) if kind == "json" else DocumentOutput(cluster_report.document(test))


def command(
    conditions: Annotated[
        Sequence[str],
        Option(
            "CONDITION",
            "Files of averages, or one CSV file, or NAME='PATTERN' for each set of results.",
            positional=True,
            repeat=True,
        ),
    ] = (),
    classes: Annotated[
        Sequence[str],
        Option("A,B", "The classes to compare, in averages or in a table from bci measure.", values.names),
    ] = (),
    channels: Channels = (),
    metric: Annotated[
        str | None,
        Option(
            "NAME",
            "The measure to compare. For results, the default is their main score.",
            choices=[*every_measure(), *SOURCES],
        ),
    ] = None,
    window: Annotated[
        Span | None,
        Option(
            "FROM TO",
            "Test this time window, in seconds. By default the test starts at the event.",
            values.span,
            group="Averages",
        ),
    ] = None,
    band: Annotated[
        Span | None,
        Option("LOW HIGH", "For psd and tfr, test this frequency range, in Hz.", values.band, group="Averages"),
    ] = None,
    groups: Annotated[
        str | None,
        Option(
            "COLUMN",
            "Compare the two groups of subjects that this column of participants.tsv defines. The test is of one "
            "class, or of the difference A − B.",
            group="Averages",
        ),
    ] = None,
    permutations: Annotated[
        int, Option("N", "The largest number of permutations in the cluster test.", values.whole(20), group="Advanced")
    ] = PERMUTATIONS,
    seed: Seed = 0,
    filters: Annotated[
        bool,
        Option(
            "",
            "Correlate the beamformer filters in the given files, for example from different days.",
            group="Advanced",
        ),
    ] = False,
    json: Json = False,
    output: Output = None,
    to: Page = None,
) -> Task:
    """The test depends on the kind of input.

    In: the averages of several subjects. Out: a cluster-based permutation test between two classes, over channels and
    time.

    In: the results of decoders, or a CSV file. Out: ANOVA, paired t-tests, Wilcoxon tests and effect sizes. Results are
    paired by the part of their file names that * matches. The CSV file comes from bci measure, or has one column for
    each condition.

    Examples:
      bci compare erp.npz --classes target,standard
      bci compare p300.csv
      bci compare tripolar='out/*.tri.npz' disc='out/*.disc.npz' -o study.html
      bci compare --filters monday.npz tuesday.npz
    """
    contrast = Contrast(() if groups else classes, window, band, permutations, seed)
    kind = page_format(output, to, json)

    def of_averages(saved: Sequence[Average], paths: Sequence[str]) -> Product:
        average = combine_saved_averages(saved, paths)
        if channels:
            average = grand_average.with_picked_channels(average, find(average.channels, channels, electrodes=True))
        return _tested(regrouped(average, groups, classes) if groups else average, average, contrast, kind)

    def work(inputs: Inputs) -> Product:
        if filters:
            return _filters(inputs, conditions, kind)
        if are_averages(conditions):
            saved = [require(inputs.named(path).read(), Average) for path in conditions]
            return of_averages(saved, conditions)
        is_results = len(conditions) > 1 or any("=" in each and not os.path.exists(each) for each in conditions)
        source = None if is_results else tables.opened(conditions[0] if conditions else "-")
        if source and source.at(0, 4) == b"PK\3\4":  # the start of an NPZ file
            data = stream.read(source, Options())
            if isinstance(data, Average):
                return of_averages([data], [source.name])
        if window or band or groups:
            raise UsageError("--window, --band and --groups are for averages")
        measured = source and measure_table.read(source, classes, channels, metric)
        reports: dict[str, Report] = {}
        if measured:
            comparison = compare_conditions(measured.conditions, measured.subjects, measured.measure)
            comparison = replace(
                comparison,
                unit=measured.unit,
                anova=comparison.repeated_anova or repeated_anova(np.column_stack(list(measured.conditions.values()))),
            )
        elif classes or channels:
            raise UsageError(
                "--classes and --channels are for averages, and for the table of bci measure; "
                "join several names with commas, as in --classes left,right"
            )
        elif source:
            comparison = compare_conditions(*tables.read(source), UNNAMED_METRIC)
        else:
            comparison, reports = _of_results(inputs, conditions, metric)
        if kind == "html":
            from bcitools.figures import page

            return TextOutput(page.of_comparison(comparison, reports), "html")
        if kind == "csv":
            return CsvOutput(comparison.table(raw=True))
        return as_json(comparison.as_json()) if kind == "json" else DocumentOutput(comparison.document())

    return Task(work, output=output)
