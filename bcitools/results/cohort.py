"""Many results at once: a row for each, and tests between conditions."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bcitools.core.step import plain
from bcitools.errors import DataError
from bcitools.head.names import name_key
from bcitools.maths import Array
from bcitools.results import verdict
from bcitools.results.summary import Summary
from bcitools.results.text import Rows, number, percent, under

# The name of each measure, and where a report keeps it.
METRICS = {
    **{name: (name,) for name in ("accuracy", "balanced_accuracy", "kappa", "auc", "itr_bits")},
    "speller_accuracy": ("speller", "accuracy"),
    "bits_per_minute": ("speller", "bits_per_minute"),
    **{f"detection_{name}": ("detection", name) for name in ("auc", "tpr", "fpr")},
    **{name: ("detection", name) for name in ("hit_rate", "false_alarms_per_minute")},
}


def metric(report: Summary, name: str) -> float | None:
    if "speller" in report and len(METRICS[name]) == 1 and name != "auc":
        return None  # those are of single flashes, five in six of which are no targets
    value: Any = report
    for key in METRICS[name]:
        value = (value or {}).get(key)
    return None if value is None else float(value)


def headline(report: Summary) -> str:
    return "speller_accuracy" if "speller" in report else "detection_auc" if "detection" in report else "accuracy"


def shown(name: str, value: float | None) -> str:
    return percent(value) if name.endswith(("accuracy", "rate")) else number(value)


def overview(reports: Mapping[str, Summary]) -> Summary:
    fair = [report for report in reports.values() if not report["seen_in_training"]]
    columns = {name: [metric(report, name) for report in fair] for name in METRICS}
    known = {name: np.array([v for v in column if v is not None]) for name, column in columns.items()}
    known = {name: values for name, values in known.items() if len(values)}
    return {
        "results": [{"name": name, **report} for name, report in reports.items()],
        "mean": {name: float(values.mean()) for name, values in known.items()},
        "sd": {name: float(values.std(ddof=1)) if len(values) > 1 else None for name, values in known.items()},
    }


def overview_rows(many: Summary, raw: bool = False) -> list[list[Any]]:
    def cells(values: Mapping[str, float | None]) -> list[Any]:
        return [values[name] if raw else shown(name, values[name]) for name in many["mean"]]

    spelled = any("speller" in report for report in many["results"])
    rows = [["name", "n_trials", *many["mean"], "beats_chance", *["text"] * spelled]]
    for report in many["results"]:
        beats = {True: "yes", False: "no", None: "trained on these" if report["seen_in_training"] else ""}
        own = cells({name: metric(report, name) for name in METRICS})
        rows.append([report["name"], report["n_trials"], *own, beats[verdict.beats_chance(report)]])
        rows[-1] += [report.get("speller", {}).get("text", "")] * spelled
    return rows + [
        [name, "", *cells(many[name]), *[""] * (1 + spelled)] for name in ("mean", "sd") if len(many["results"]) > 1
    ]


def overview_sentence(many: Summary) -> str:
    reports, name = many["results"], headline(many["results"][0])
    kind = "simulated results" if any(report["simulated"] for report in reports) else "results"
    beating = f"{sum(bool(verdict.beats_chance(report)) for report in reports)} of {len(reports)} {kind} beat chance"
    if name not in many["mean"]:
        return f"{beating}."
    mean, sd = (shown(name, many[part][name]) for part in ("mean", "sd"))
    return f"{beating}; the mean {name.replace('_', ' ')} is {mean} (SD {sd})."


def _test(outcome: Any, **more: Any) -> Summary:
    return {"statistic": float(outcome.statistic), "p": float(outcome.pvalue), **more}


def compared(table: Mapping[str, Array], subjects: Sequence[str], name: str) -> Summary:
    """`table` has each condition's values in the subjects' order. The top-level pair is the first two conditions."""
    from scipy import stats

    n, pairs = len(subjects), []
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # no spread gives null, not noise
        anova = _test(stats.f_oneway(*table.values()), df=[len(table) - 1, len(table) * (n - 1)])
        for one, other in itertools.combinations(table, 2):
            change = (table[one] - table[other]).round(12)  # so that equal differences tie
            reach = stats.t.ppf(0.975, n - 1) * change.std(ddof=1) / np.sqrt(n)
            pair = {"conditions": [one, other], "difference": change.mean()}
            pair |= {"difference_ci": change.mean() + np.array([-reach, reach])}
            pair |= {"effect_size": change.mean() / change.std(ddof=1) if change.std() > 1e-12 else None}
            pair |= {"paired_t": _test(stats.ttest_1samp(change, 0), df=n - 1)}
            pairs.append(
                pair | {"wilcoxon": _test(stats.wilcoxon(change)) if change.any() else {"statistic": 0, "p": 1}}
            )
    for test in ("paired_t", "wilcoxon"):
        worst = 0.0
        for rank, pair in enumerate(sorted(pairs, key=lambda pair: np.nan_to_num(pair[test]["p"], nan=1))):
            worst = max(worst, min(1.0, (len(pairs) - rank) * np.nan_to_num(pair[test]["p"], nan=1)))
            pair[test]["p_holm"] = worst
    conditions = {key: {"mean": v.mean(), "sd": v.std(ddof=1), "values": v} for key, v in table.items()}
    comparison = {**pairs[0], "metric": name, "subjects": subjects, "conditions": conditions, "anova": anova}
    summary: Summary = plain(comparison | {"pairs": pairs})
    return summary


def _value(comparison: Summary, value: float) -> str:
    return f"{value:.4g}" if comparison["metric"] not in METRICS else shown(comparison["metric"], value)


def comparison_sentence(comparison: Summary) -> str:
    """About the first two conditions, as picking the most striking pair would flatter it."""
    pair, count = comparison["pairs"][0], len(comparison["pairs"])
    first, second = pair["conditions"]
    means = " against ".join(_value(comparison, comparison["conditions"][name]["mean"]) for name in (first, second))
    p, who = pair["paired_t"]["p_holm"], "simulated subjects" if comparison.get("simulated") else "subjects"
    relation = "cannot be told from" if p > 0.05 else f"scores {'higher' if pair['difference'] > 0 else 'lower'} than"
    differing = sum(each["paired_t"]["p_holm"] <= 0.05 for each in comparison["pairs"])
    rest = f" With Holm's correction, {differing} of the {count} pairs differ." * (count > 1)
    across = f"Across {len(comparison['subjects'])} {who}"
    return f"{across}, {first} {relation} {second}: {means} (paired t, p = {p:.2g}).{rest}"


def comparison_figures(comparison: Summary) -> Rows:
    means = [
        f"{name}: {_value(comparison, own['mean'])} (SD {_value(comparison, own['sd'])})"
        for name, own in comparison["conditions"].items()
    ]
    anova = comparison["anova"]
    test = "F({}, {}) = {:.5g}, p = {:.4g}".format(*anova["df"], anova["statistic"], anova["p"])
    return [
        *under(comparison["metric"].replace("_", " "), means),
        ("ANOVA", f"{test}; one-way, so blind to the pairing"),
    ]


def pair_rows(comparison: Summary) -> list[list[Any]]:
    p = "p (Holm)" if len(comparison["pairs"]) > 1 else "p"
    rows = [["pair", "difference", "95% interval", "paired t", p, "Wilcoxon", p, "Cohen's dz"]]
    for pair in comparison["pairs"]:
        change = [_value(comparison, value) for value in (pair["difference"], *pair["difference_ci"])]
        tests = [f"{pair[test][key]:.4g}" for test in ("paired_t", "wilcoxon") for key in ("statistic", "p_holm")]
        tests = [test.replace("nan", "n/a") for test in tests]
        rows.append(
            [" − ".join(pair["conditions"]), change[0], " to ".join(change[1:]), *tests, number(pair["effect_size"])]
        )
    return rows


def comparison_rows(comparison: Summary, raw: bool = False) -> list[list[Any]]:
    columns = [
        [v if raw else _value(comparison, v) for v in own["values"]] for own in comparison["conditions"].values()
    ]
    return [["subject", *comparison["conditions"]], *map(list, zip(comparison["subjects"], *columns, strict=True))]


def filter_correlations(filters: Mapping[str, Mapping[str, Array]]) -> list[Summary]:
    """For each pair of files and each virtual channel: r of the weights and of the maps, and the distance in mm."""
    rows = []
    for (one, a), (other, b) in itertools.combinations(filters.items(), 2):
        keys = [[name_key(name) for name in each["channels"].tolist()] for each in (a, b)]
        shared, own, their = np.intersect1d(keys[0], keys[1], return_indices=True)
        if len(shared) < 3 or len(a["weights"]) != len(b["weights"]):
            raise DataError(f"{one} and {other} need three channels in common, and the same number of filters")
        for i in range(len(a["weights"])):
            r = {part: np.corrcoef(a[part][i, own], b[part][i, their])[0, 1] for part in ("weights", "patterns")}
            r = {
                part: float(value * np.sign(r["patterns"])) for part, value in r.items()
            }  # a filter's sign is arbitrary
            distance = float(np.linalg.norm(a["position"][i] - b["position"][i]))
            rows.append({"first": one, "second": other, "channel": str(a["outputs"][i, 0]), **r, "distance": distance})
    return rows
