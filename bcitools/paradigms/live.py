"""Replaying a decoder on a stream, trial by trial as the samples come."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bcitools.core import chain, channels
from bcitools.core.step import require, step_of
from bcitools.core.streams import Recording, Result, Stream
from bcitools.errors import notify
from bcitools.maths import Array
from bcitools.paradigms.predict import is_detector, plan
from bcitools.prepare.epoch import Epoch


def delay(model: Stream) -> float:
    """The most seconds for which the model's filters hold a sample back."""
    # A detector skips its epoch step, and so runs every filter on the stream.
    ahead = itertools.takewhile(lambda fitted: fitted.name != "epoch" or is_detector(model), model.history)
    return float(sum(fitted.learned.get("delay", 0) for fitted in ahead))


def results(
    model: Stream, data: Stream, wanted: Mapping[str, str], every: float | None, may_be_none: bool = False
) -> Iterator[Result]:
    require(data, Recording)
    todo, data = plan(model, data, wanted, every)
    cut = [fitted.name for fitted in todo].index("epoch")
    recording, step = chain.replay(todo[:cut], data), step_of(todo[cut])
    assert isinstance(step, Epoch)
    for fitted in todo[cut + 1 : cut + 2]:  # rather now than at the first trial
        channels.find(recording.channels, fitted.learned.get("inputs", np.array([])).tolist())
    if seconds := delay(model):
        notify(
            f"the model's filters delay each answer by up to {seconds:.2f} s; train with bci filter --causal for none"
        )
    return (
        chain.replay(todo[cut + 1 :], trial) for trial in step.one_by_one(recording, todo[cut].learned, may_be_none)
    )


def shares(scores: Array) -> Array:
    return np.asarray(np.exp(scores - np.logaddexp.reduce(scores)))


def line(result: Result) -> dict[str, Any]:
    return {
        "onset": float(result.trials.onset[0]),
        "label": str(result.labels[0]) or None,
        "predicted": str(result.predicted[0]),
        "scores": dict(zip(result.classes.tolist(), result.scores[0].tolist(), strict=True)),
        "rejected": bool(result.trials.rejected[0]),
    }


def lines(
    model: Stream, data: Stream, wanted: Mapping[str, str], every: float | None, follower: Stream | None = None
) -> Iterator[dict[str, Any]]:
    require(data, Recording)
    assert isinstance(data, Recording)
    found: Iterator[dict[str, Any]]
    if is_detector(model):
        from bcitools.paradigms.selfpaced import continuous

        found = continuous.lines(chain.remaining(model.history, data), data, follower)
    elif model.history and (last := model.history[-1]).name == "spell":
        from bcitools.paradigms.speller import spelling

        found = spelling.lines(results(model, data, wanted, every), last.params["stop"], float(last.learned["pause"]))
    else:
        found = map(line, results(model, data, wanted, every))
    seconds = delay(model)
    return (each | {"delay": seconds} for each in found)
