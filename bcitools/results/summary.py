"""Streams and results as plain dictionaries, which are what `--json` prints."""

from typing import Any

import numpy as np

from bcitools.classifiers import CLASSIFIERS
from bcitools.core import chain, events
from bcitools.core.step import from_spec, plain, unnest
from bcitools.core.streams import Average, Epochs, Features, Fitted, Recording, Result, Signals, Stream
from bcitools.maths import Array, metrics

Summary = dict[str, Any]


def history(steps: list[Fitted]) -> list[Summary]:
    return [
        {"name": fitted.name, "params": fitted.params, "supervised": fitted.supervised, "text": chain.describe(fitted)}
        for fitted in steps
    ]


def of_stream(data: Stream) -> Summary:
    """Takes a live recording's blocks, to count them."""
    info: Summary = {"kind": data.kind, **dict.fromkeys(["sfreq", "channels", "n_samples", "n_trials"]), "events": {}}
    if isinstance(data, Signals):
        info |= {"sfreq": data.sfreq or None, "channels": data.names}
        info |= {"units": [c.unit for c in data.channels], "types": [c.type for c in data.channels]}
    if isinstance(data, Recording):
        n = sum(map(len, data.blocks())) if data.n_samples is None else data.n_samples
        info |= {"n_samples": n, "duration": n / data.sfreq if n else 0.0, "n_runs": len(data.runs)}
        info["events"] = events.counts(event.label for event in data.events)
    if isinstance(data, Epochs | Features | Result):
        info |= {"n_trials": len(data.trials), "events": events.counts(filter(None, data.labels.tolist()))}
    if isinstance(data, Epochs):
        info |= {"n_samples": data.data.shape[2], "tmin": data.tmin, "duration": data.tmax - data.tmin}
    if isinstance(data, Features):
        info["feature_names"] = data.feature_names
    if isinstance(data, Average):
        info |= {"measure": data.measure, "events": dict(zip(data.classes.tolist(), data.counts.tolist(), strict=True))}
        info["findings"] = plain(data.meta["findings"])
    extras = {name: data.meta[name] for name in ("dropped", "simulated") if data.meta.get(name)}
    return {**info, "history": history(data.history), "sources": data.meta.get("sources", []), **extras}


def of_result(result: Result, stop: float | None = None) -> Summary:
    """`stop` replaces a speller's own threshold for dynamic stopping."""
    classes = result.classes.tolist()
    known = np.isin(result.labels, result.classes)
    report: Summary = {
        "n_trials": len(result.trials),
        "n_scored": int(known.sum()),
        "n_rejected": int(result.trials.rejected.sum()),
        "classes": classes,
        **dict.fromkeys(
            [
                "accuracy",
                "accuracy_ci",
                "balanced_accuracy",
                "chance",
                "chance_threshold",
                "kappa",
                "auc",
                "itr_bits",
                "confusion",
            ]
        ),
        "predicted_counts": events.counts(result.predicted.tolist()),
        "validation": result.meta.get("validation"),
        "seen_in_training": result.meta.get("seen_in_training", 0),
        "dropped": result.meta.get("dropped", {}),
        "simulated": bool(result.meta.get("simulated")),
    }
    y = np.array([classes.index(label) for label in result.labels[known].tolist()], int)
    if len(y):
        report |= _performance(result, y, known)
    for fitted in result.history:
        if fitted.name == "search":
            report["search"] = _search(fitted)
        if fitted.name == "over-time" and len(y):
            report["timecourse"] = _timecourse(
                fitted.learned["moments"], y, {k: v[known] for k, v in result.arrays.items() if k.startswith("trial_")}
            )
        if fitted.name == "beamform":
            report["beamformer"] = sources(fitted)
        if fitted.name == "detect":
            report["detection"] = _detection(result, fitted)
        if fitted.name == "spell":
            from bcitools.paradigms.speller import spelling

            report["speller"] = spelling.summary(result, stop or fitted.params["stop"])
        if fitted.name == "classify":
            classifier = from_spec(CLASSIFIERS, fitted.params["classifier"])
            if rules := classifier.rules(unnest("model", fitted.learned), classes):
                report["rules"] = rules
    report["sources"], report["model_sources"] = (result.meta.get(name, []) for name in ("sources", "model_sources"))
    report |= {"then": result.meta["then"]} if "then" in result.meta else {}
    report["versions"] = result.meta.get("written_by", {})
    summary: Summary = plain({**report, "history": history(result.history)})
    return summary


def _performance(result: Result, y: Array, known: Array) -> Summary:
    """With repeats, the confusion is summed over them and the rates are their means."""
    k = len(result.classes)
    repeats = [
        (result.scores, result.fold),
        *zip(*(result.arrays.get(f"repeat_{name}", ()) for name in ("scores", "fold")), strict=True),
    ]
    tables = np.array([metrics.confusion(y, scores[known].argmax(axis=1), k) for scores, _ in repeats])
    table, sizes = tables.sum(axis=0), np.bincount(y, minlength=k)
    accuracy, chance = np.trace(table) / table.sum(), sizes.max() / len(y)
    aucs = [metrics.mean_auc(y, scores[known], fold[known]) for scores, fold in repeats]
    distinct = min(len(np.unique(column)) for column in result.trials.fingerprint[known].T)
    report = {
        "n_distinct": distinct,
        "accuracy": accuracy,
        "accuracy_ci": metrics.wilson_interval(accuracy, distinct),
        "balanced_accuracy": (np.diag(table)[sizes > 0] / table.sum(axis=1)[sizes > 0]).mean(),
        "chance": chance,
        "chance_threshold": metrics.chance_threshold(distinct, chance),
        "kappa": metrics.kappa(table),
        "auc": None if None in aucs else np.mean(np.array(aucs)),
        "itr_bits": metrics.bits_per_trial(accuracy, k),
        "confusion": table,
    }
    if len(repeats) > 1:
        report["repeat_accuracies"] = np.einsum("rkk->r", tables) / len(y)
    if (permuted := result.arrays.get("permuted_accuracy")) is not None:
        p = (1 + (permuted >= accuracy - 1e-12).sum()) / (1 + len(permuted))
        report["permutation"] = {"n": len(permuted), "p": p, "mean_accuracy": permuted.mean()}
    return report


def sources(fitted: Fitted) -> list[Summary]:
    """A beamformer's virtual channels."""
    columns = {name: fitted.learned[name].tolist() for name in ("position", "orientation", "f", "contrast")}
    names = fitted.learned["outputs"][: len(columns["f"]), 0].tolist()
    return [{"channel": name, **{key: column[i] for key, column in columns.items()}} for i, name in enumerate(names)]


def _detection(result: Result, fitted: Fitted) -> Summary:
    from bcitools.paradigms.selfpaced import scoring
    from bcitools.paradigms.selfpaced.step import Detect

    step, learned = Detect(**fitted.params), fitted.learned
    report = scoring.summary(result, step.active, step.trigger(float(learned["sfreq"])))
    if len(learned["weights"]) == 1:
        report["direction"] = "rise" if learned["weights"][0] > 0 else "fall"
        report["variance_ratio"] = np.exp(learned["threshold"] / learned["weights"][0])
    return report


def _search(fitted: Fitted) -> Summary:
    learned = fitted.learned
    start, length, order = learned["best"]
    best = {"start": start, "length": length, "order": int(order) or None}
    return {
        "best": best | {name: learned[name] for name in ("band", "channels") if learned[name].size},
        "optimistic_accuracy": float(learned["optimistic"]),
        "n_candidates": int(learned["count"]),
        "n_pruned": len(learned.get("pruned", ())),
    }


def _timecourse(times: Array, y: Array, arrays: dict[str, Array]) -> Summary:
    from bcitools.paradigms.cued.over_time import mapped

    scores, crossed = arrays["trial_curve"], arrays["trial_map"]
    curve = (scores.argmax(axis=2) == y[:, None]).mean(axis=0)
    course = {
        "best": curve.max(),
        "best_time": times[curve.argmax()],
        "mean": curve.mean(),
        "times": times,
        "accuracy": curve,
    }
    course |= {
        "map_times": times[mapped(len(times))],
        "map": np.where(crossed[0] < 0, np.nan, (crossed == y[:, None, None]).mean(axis=0)),
    }
    if scores.shape[2] == len(np.unique(y)) == 2:
        bits = np.array([metrics.mutual_information(y, score) for score in metrics.log_odds(scores, 1).T])
        course |= {
            "mutual_information": bits,
            "best_mutual_information": bits.max(),
            "mean_mutual_information": bits.mean(),
        }
    return course
