"""Many results at once, with a row for each."""

from collections.abc import Callable, Mapping

import numpy as np

from bcitools.core.figure import Lines, Series, Sheet, level
from bcitools.core.report import Document, Table, number, percent
from bcitools.core.serial import Spec
from bcitools.paradigms.decoder import every_measure
from bcitools.results.report import Report


def shown(measure: str, value: float | None) -> str:
    return percent(value) if measure.endswith(("accuracy", "rate")) else number(value)


class Overview:
    def __init__(self, reports: Mapping[str, Report]) -> None:
        self.reports = reports
        self.main_measure = next(iter(reports.values())).main_measure
        judged = {getattr(report.assessment.performance, "measure", "") for report in reports.values()}
        if self.main_measure == "accuracy" and "balanced_accuracy" in judged:
            self.main_measure = "balanced_accuracy"
        self.mean: dict[str, float] = {}
        self.sd: dict[str, float | None] = {}
        fair = [report for report in reports.values() if not report.meta.seen_in_training]
        for name in every_measure():
            if values := [value for report in fair if (value := report.measure(name)) is not None]:
                self.mean[name] = float(np.mean(values))
                self.sd[name] = float(np.std(values, ddof=1)) if len(values) > 1 else None

    def sentence(self) -> str:
        reports = self.reports.values()
        kind = "simulated results" if any(report.meta.simulated for report in reports) else "results"
        beating = f"{sum(1 for report in reports if report.beats_chance)} of {len(reports)} {kind} beat chance"
        if (name := self.main_measure) not in self.mean:
            return f"{beating}."
        mean = f"{shown(name, self.mean[name])} (SD {shown(name, self.sd[name])})"
        return f"{beating}; the mean {name.replace('_', ' ')} is {mean}."

    def table(self, raw: bool = False) -> Table:
        def cells(value_of: Callable[[str], float | None]) -> list[object]:
            return [value_of(name) if raw else shown(name, value_of(name)) for name in self.mean]

        remarks = list(dict.fromkeys(key for report in self.reports.values() for key in report.assessment.remarks()))
        rows: list[list[object]] = [["name", "n_trials", *self.mean, "beats_chance", *remarks]]
        for name, report in self.reports.items():
            words = [report.assessment.remarks().get(key, "") for key in remarks]
            rows.append([name, len(report.result.trials), *cells(report.measure), _verdict(report), *words])
        if len(self.reports) > 1:
            blanks = [""] * (1 + len(remarks))
            rows += [["mean", "", *cells(self.mean.get), *blanks], ["sd", "", *cells(self.sd.get), *blanks]]
        return Table(rows)

    def document(self) -> Document:
        return [self.sentence(), self.table()]

    def sheets(self) -> list[Sheet]:
        if (name := self.main_measure) not in self.mean:
            return []
        reports = self.reports.values()
        x = np.arange(len(reports))
        series = [Series("", x, np.array([report.measure(name) for report in reports], float), style="dots")]
        if name == "accuracy":
            thresholds = [getattr(report.assessment.performance, "chance_threshold", None) for report in reports]
            series.append(Series("significant above", x, np.array(thresholds, float)))
        series.append(level("mean", [-0.5, len(x) - 0.5], self.mean[name]))
        return [Sheet("Each result", [Lines("", series, "", name.replace("_", " "), ticks=list(self.reports))])]

    def as_json(self) -> Spec:
        results = [{"name": name, **report.as_json()} for name, report in self.reports.items()]
        return {"results": results, "mean": self.mean, "sd": self.sd}


def _verdict(report: Report) -> str:
    if report.meta.seen_in_training:
        return "trained on these"
    return {True: "yes", False: "no", None: ""}[report.beats_chance]
