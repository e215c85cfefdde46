"""How well a detector's scores follow the active periods."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bcitools.core.streams import Result
from bcitools.maths import Array, Span, metrics
from bcitools.paradigms.selfpaced.trigger import Trigger


class Stretch(NamedTuple):
    trace: Array
    times: Array
    truth: Array
    starts: Array  # of the active periods that it should catch
    length: float  # of an active period


def inside(times: Array, onsets: Array, active: Span) -> Array:
    """Whether each time lies in the active period of some event."""
    starts = np.append(-np.inf, np.sort(onsets) + active[0])
    return np.asarray(times - starts[np.searchsorted(starts, times + 1e-9) - 1] < active[1] - active[0] - 1e-9)


def of_trials(result: Result, active: Span) -> list[Stretch]:
    """An epoch may reach into its neighbours' active periods, which are true as well."""
    traces, clock, trials = result.arrays["trial_trace"], result.meta["trace"], result.trials
    times, found = clock["start"] + np.arange(traces.shape[1]) / clock["sfreq"], []
    for trace, run, onset in zip(traces, trials.run, trials.onset, strict=True):
        near = np.zeros(1) if np.isnan(onset) else trials.onset[trials.run == run] - onset
        found.append(Stretch(trace, times, inside(times, near, active), np.array(active[:1]), active[1] - active[0]))
    return found


def of_recording(result: Result, active: Span) -> list[Stretch]:
    trace, onsets = result.arrays["trace"], result.arrays["true_onset"]
    times = np.arange(len(trace)) / result.meta["trace"]["sfreq"]
    return [Stretch(trace, times, inside(times, onsets, active), onsets + active[0], active[1] - active[0])]


def pooled(stretches: Sequence[Stretch]) -> tuple[Array, Array]:
    """The truth and the score of every sample that has a score."""
    truth, scores = (np.concatenate([getattr(each, part) for each in stretches]) for part in ("truth", "trace"))
    return truth[np.isfinite(scores)], scores[np.isfinite(scores)]


def outcomes(stretches: Sequence[Stretch], trigger: Trigger) -> tuple[list[float], int]:
    """Each hit's delay from the start of its active period, and the number of false alarms."""
    delays, false = [], 0
    for each in stretches:
        fired = replace(trigger).feed(each.trace)
        false += int((~each.truth[fired]).sum())
        moments = np.append(each.times[fired], np.inf)
        waits = moments[np.searchsorted(moments, each.starts - 1e-9)] - each.starts
        delays += waits[waits < each.length - 1e-9].tolist()
    return delays, false


def summary(result: Result, active: Span, trigger: Trigger) -> dict[str, Any]:
    continuous = "trace" in result.arrays
    stretches = (of_recording if continuous else of_trials)(result, active)
    truth, scores = pooled(stretches)
    report: dict[str, Any] = dict.fromkeys(
        ["auc", "tpr", "fpr", "hits", "hit_rate", "false_alarms_per_minute", "delay"]
    )
    report |= {"n_events": sum(len(each.starts) for each in stretches), "continuous": continuous}
    report["n_detections"] = sum(len(replace(trigger).feed(each.trace)) for each in stretches)
    if truth.all() or not truth.any():
        return report
    (false, true, _), (delays, alarms) = metrics.roc(truth, scores), outcomes(stretches, trigger)
    nearest, steps = np.hypot(false, 1 - true).argmin(), np.linspace(0, 1, 101)
    return report | {
        "auc": metrics.auc(truth, scores), "tpr": (scores[truth] > 0).mean(), "fpr": (scores[~truth] > 0).mean(),
        "optimistic": {"tpr": true[nearest], "fpr": false[nearest]},
        "roc": {"fpr": steps, "tpr": true[np.searchsorted(false, steps + 1e-12) - 1]},
        "hits": len(delays), "hit_rate": len(delays) / report["n_events"], "false_alarms": alarms,
        "false_alarms_per_minute": alarms / ((~truth).sum() / result.meta["trace"]["sfreq"] / 60),
        "delay": np.median(delays) if delays else None, "p": _p_value(stretches),
    }  # fmt: skip


def _p_value(stretches: Sequence[Stretch]) -> float | None:
    """A sign test of each active period against the rest around it, as samples are not independent."""
    signs = []
    for each in stretches:
        edges = np.searchsorted(each.times, (each.starts[1:] + each.starts[:-1] + each.length) / 2)
        for trace, truth in zip(np.split(each.trace, edges), np.split(each.truth, edges), strict=True):
            on, off = trace[truth & np.isfinite(trace)], trace[~truth & np.isfinite(trace)]
            if len(on) and len(off):
                signs.append(on.mean() > off.mean())
    return metrics.binomial_tail(int(sum(signs)), len(signs), 0.5) if signs else None
