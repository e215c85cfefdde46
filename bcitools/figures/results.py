"""Figures of results, alone and together."""

import numpy as np

from bcitools.core.streams import Result
from bcitools.figures import Image, Lines, Panel, Series, Sheet, maps
from bcitools.maths import metrics
from bcitools.results import cohort
from bcitools.results.summary import Summary

DIAGONAL = Series("chance", np.array([0, 1]), np.array([0, 1]), style="guide")


def _level(name: str, x: list[float], value: float) -> Series:
    return Series(name, np.array([x[0], x[-1]]), np.full(2, value), style="guide")


def _roc(series: list[Series]) -> Lines:
    return Lines("ROC", [*series, DIAGONAL], "false positive rate", "true positive rate", (0, 1.01))


def _trials(result: Result, report: Summary) -> Sheet:
    classes, table, known = report["classes"], np.array(report["confusion"]), np.isin(result.labels, result.classes)
    panels: list[Panel] = [
        Image(
            "Confusion",
            table[::-1],
            classes,
            classes[::-1],
            "predicted",
            "true",
            "trials",
            (0, table.max()),
            counts=True,
        )
    ]
    curves = [
        Series(name, *metrics.roc(result.labels[known] == name, metrics.log_odds(result.scores[known], i))[:2])
        for i, name in enumerate(classes)
        if 0 < table[i].sum() < table.sum() and (i or len(classes) > 2)
    ]
    return Sheet(
        "Trials", panels + [_roc(curves)] * bool(curves), 2, "The ROC pools the folds." * bool(result.fold.max() > 0)
    )


def _timecourse(course: Summary, report: Summary) -> Sheet:
    times, moments, label = np.array(course["times"]), np.array(course["map_times"]), "time from the cue (s)"
    guide = _level("significant above", course["times"], 100 * report["chance_threshold"])
    panels: list[Panel] = [
        Lines("", [Series("", times, 100 * np.array(course["accuracy"])), guide], label, "accuracy (%)")
    ]
    if "mutual_information" in course:
        panels.append(
            Lines("", [Series("", times, np.array(course["mutual_information"]))], label, "mutual information (bits)")
        )
    panels.append(
        Image("", 100 * np.array(course["map"]), moments, moments, "tested at (s)", "trained at (s)", "accuracy (%)")
    )
    return Sheet("Accuracy over time", panels, len(panels))


def _speller(speller: Summary) -> Sheet:
    stop, panels = speller["stopping"], []
    for key, scale, label in [("accuracy", 100, "characters right (%)"), ("bits_per_minute", 1, "bits per minute")]:
        values = scale * np.array([row[key] for row in speller["by_repetitions"]])
        fixed = Series("a fixed number", np.arange(len(values)) + 1, values, style="both")
        stopped = Series(
            "dynamic stopping", np.array([stop["mean_repetitions"]]), np.array([scale * stop[key]]), style="dots"
        )
        panels.append(Lines("", [fixed, stopped], "repetitions", label, (0, 104) if scale > 1 else None))
    return Sheet("Spelling", panels, 2)


def _detection(result: Result, found: Summary) -> list[Sheet]:
    panels, clock = [], result.meta["trace"]
    if found["auc"] is not None:
        point = Series("threshold from training", np.array([found["fpr"]]), np.array([found["tpr"]]), style="dots")
        panels.append(
            _roc([Series("every sample", np.array(found["roc"]["fpr"]), np.array(found["roc"]["tpr"])), point])
        )
    if not found["continuous"]:
        traces = result.arrays["trial_trace"]
        times = clock["start"] + np.arange(traces.shape[1]) / clock["sfreq"]
        series = [
            Series("mean ± SD", times, traces.mean(axis=0), traces.std(axis=0)),
            _level("threshold", times.tolist(), 0),
        ]
        return [Sheet("Detection", [*panels, Lines("Score", series, "time from the event (s)", "score")], 2)]
    trace = result.arrays["trace"][: round(120 * clock["sfreq"])]
    times, series = np.arange(len(trace)) / clock["sfreq"], []
    for name, at in [
        ("detections", np.array([event.onset for event in result.events])),
        ("events", result.arrays["true_onset"]),
    ]:
        level = np.nan_to_num(trace).max() + 0.2 if name == "events" else 0
        series.append(Series(name, (own := at[at < times[-1]]), np.full(len(own), level), style="dots"))
    start = Lines(
        "", [Series("score", times, trace), *series, _level("threshold", times.tolist(), 0)], "time (s)", "score"
    )
    return [Sheet("Detection", panels, 2)] * bool(panels) + [Sheet(f"The first {times[-1]:.0f} s", [start])]


def of_result(result: Result, report: Summary) -> list[Sheet]:
    sheets = _detection(result, report["detection"]) if "detection" in report else []
    if "speller" in report:
        sheets += [_speller(report["speller"])] if report["speller"]["n_scored"] else []
    elif report["confusion"] is not None:
        sheets.append(_trials(result, report))
    if "timecourse" in report:
        sheets.append(_timecourse(report["timecourse"], report))
    return sheets + maps.of_history(result.history)


def of_overview(many: Summary) -> list[Sheet]:
    reports, name = many["results"], cohort.headline(many["results"][0])
    x, values = np.arange(len(reports)), np.array([cohort.metric(report, name) for report in reports], float)
    if name not in many["mean"]:
        return []
    series = [Series("", x, values, style="dots"), _level("mean", [-0.5, len(x) - 0.5], many["mean"][name])]
    if name == "accuracy":
        series.insert(
            1, Series("significant above", x, np.array([each["chance_threshold"] for each in reports], float))
        )
    return [
        Sheet("Each result", [Lines("", series, "", name.replace("_", " "), ticks=[each["name"] for each in reports])])
    ]


def of_comparison(comparison: Summary) -> list[Sheet]:
    values = np.array([own["values"] for own in comparison["conditions"].values()])
    x = np.arange(len(values))
    series = [
        *(Series("", x, row, style="faint") for row in values.T),
        Series("mean", x, values.mean(axis=1), style="both"),
    ]
    panel = Lines("", series, "", comparison["metric"].replace("_", " "), ticks=list(comparison["conditions"]))
    return [Sheet("Subject by subject", [panel], 2 if len(values) < 4 else 1, "Each grey line is one subject.")]
