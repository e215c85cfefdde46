"""Streams and results as plain dictionaries, which are what `--json` prints."""

from typing import Any

import numpy as np

from bcitools import chain, events
from bcitools.data import Epochs, Features, Fitted, Recording, Result, Signals, Stream
from bcitools.results import metrics
from bcitools.steps import plain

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
    extras = {name: data.meta[name] for name in ("dropped", "simulated") if data.meta.get(name)}
    return {**info, "history": history(data.history), "sources": data.meta.get("sources", []), **extras}


def of_result(result: Result) -> Summary:
    classes = result.classes.tolist()
    known = np.isin(result.labels, result.classes)
    report: Summary = {
        "n_trials": len(result.trials),
        "n_scored": int(known.sum()),
        "n_rejected": int(result.trials.rejected.sum()),
        "classes": classes,
        **dict.fromkeys(
            ["accuracy", "accuracy_ci", "chance", "chance_threshold", "kappa", "auc", "itr_bits", "confusion"]
        ),
        "predicted_counts": events.counts(result.predicted.tolist()),
        "validation": result.meta.get("validation"),
        "seen_in_training": result.meta.get("seen_in_training", 0),
        "dropped": result.meta.get("dropped", {}),
        "simulated": bool(result.meta.get("simulated")),
    }
    if known.any():
        y = np.array([classes.index(label) for label in result.labels[known].tolist()])
        table = metrics.confusion(y, result.scores[known].argmax(axis=1), len(classes))
        accuracy, chance = np.trace(table) / len(y), np.bincount(y).max() / len(y)
        report |= {
            "accuracy": accuracy,
            "accuracy_ci": metrics.wilson_interval(accuracy, len(y)),
            "chance": chance,
            "chance_threshold": metrics.chance_threshold(len(y), chance),
            "kappa": metrics.kappa(table),
            "auc": metrics.mean_auc(y, result.scores[known], result.fold[known]),
            "itr_bits": metrics.bits_per_trial(accuracy, len(classes)),
            "confusion": table,
        }
    for fitted in result.history:
        if fitted.name == "search":
            report["search"] = _search(fitted)
    summary: Summary = plain({**report, "history": history(result.history)})
    return summary


def _search(fitted: Fitted) -> Summary:
    start, length, order = fitted.learned["best"]
    return {
        "best": {"start": start, "length": length, "order": int(order) or None},
        "optimistic_accuracy": float(fitted.learned["optimistic"]),
        "n_candidates": int(np.isfinite(fitted.learned["surface"]).sum()),
    }
