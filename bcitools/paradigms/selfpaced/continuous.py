"""Running a detector over a recording or a live stream, and naming its detections with a classifier."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bcitools.core import chain, events
from bcitools.core.events import Event
from bcitools.core.matching import matched
from bcitools.core.step import step_of
from bcitools.core.streams import Fitted, Recording, Result, Stream
from bcitools.core.trials import Trials
from bcitools.errors import DataError, quiet
from bcitools.maths import Array
from bcitools.paradigms import live
from bcitools.paradigms.selfpaced import scoring
from bcitools.paradigms.selfpaced.step import Detect
from bcitools.prepare.cut import places

DETECTION = "detection"


def watched(todo: Sequence[Fitted], data: Recording) -> Iterator[tuple[Array, list[float]]]:
    """Block by block: each sample's score, and the times of any detections."""
    step, learned = step_of(todo[-1]), todo[-1].learned
    assert isinstance(step, Detect)
    recording = matched(chain.replay([fitted for fitted in todo[:-1] if fitted.name != "epoch"], data), learned)
    size, trigger, current = step.size(recording.sfreq), step.trigger(recording.sfreq), -1
    for run, block in recording.run_blocks():
        if run != current:
            current, held = run, np.full((size - 1, block.shape[1]), np.nan)
        held = np.concatenate([held[-(size - 1) :], block])
        trace = step.trace(held.T, learned)
        yield trace, [sample / recording.sfreq for sample in trigger.feed(trace)]


def _named(follower: Stream, data: Recording, lag: float, found: Iterator[list[float]]) -> Iterator[Result]:
    """A result for each detection whose trial can be cut, placed as if its event came `lag` seconds before it."""
    cues: list[Event] = []

    def blocks() -> Iterator[Array]:
        for times, block in zip(found, data.blocks(), strict=False):
            cues.extend(Event(time - lag, 0, DETECTION) for time in times)
            yield block

    if follower.history[-1:] and follower.history[-1].name not in ("classify", "over-time"):
        raise DataError("--then takes a model from bci classify")
    for result in live.results(
        follower, data.with_blocks(blocks, events=cues, n_samples=None), {DETECTION: ""}, None, True
    ):
        yield replace(result, trials=replace(result.trials, onset=result.trials.onset + lag))


def _truth(todo: Sequence[Fitted], data: Recording, wanted: Mapping[str, str]) -> list[Event]:
    cues = wanted or next((fitted.params["events"] for fitted in todo if fitted.name == "epoch"), {})
    names = events.class_names(cues, labels := [event.label for event in data.events])
    if wanted and not names:
        raise DataError(f"no such --events; there are {events.inventory(labels)}")
    return sorted(event._replace(label=names[event.label]) for event in data.events if event.label in names)


def detect(todo: Sequence[Fitted], data: Recording, wanted: Mapping[str, str], follower: Stream | None) -> Result:
    """Its trials are the detections, each labelled by the event whose active period it falls in."""
    data = data.loaded() if follower and not data.rereadable else data
    parts = list(watched(todo, data))
    times, truth = [time for _, found in parts for time in found], _truth(todo, data, wanted)
    trials, classes, scores = Trials.of(np.array(times), [""] * len(times), np.array(times)), [DETECTION], None
    marks = {round(time, 6): DETECTION for time in times}
    if isinstance(follower, Result):
        first = itertools.chain([times], itertools.repeat([]))
        with quiet():
            named = list(_named(follower, data, float(todo[-1].learned["lag"]), first))
        trials, classes = Trials.joined([trials[:0], *(each.trials for each in named)]), follower.classes.tolist()
        scores = np.array([each.scores[0] for each in named]).reshape(-1, len(classes))
        marks |= {round(float(each.trials.onset[0]), 6): str(each.predicted[0]) for each in named}
        labels, active = np.full(len(trials), "", object), todo[-1].params["active"]
        for event in truth:  # the first detection alone, so that each event counts once
            labels[np.flatnonzero(scoring.inside(trials.onset, np.array([event.onset]), active))[:1]] = event.label
        trials = replace(trials, labels=labels.astype(str))
    arrays = {"trace": np.concatenate([np.empty(0), *(trace for trace, _ in parts)])}
    arrays |= {"true_onset": np.array([event.onset for event in truth]), "true_place": places(data, truth)}
    return Result(
        trials=trials, classes=np.array(classes), scores=np.zeros((len(trials), 1)) if scores is None else scores,
        fold=np.full(len(trials), -1), arrays=arrays, events=[Event(time, 0.0, name) for time, name in marks.items()],
        meta={**data.meta, "trace": {"start": 0.0, "sfreq": float(todo[-1].learned["sfreq"])}},
    )  # fmt: skip


def lines(todo: Sequence[Fitted], data: Recording, follower: Stream | None) -> Iterator[dict[str, Any]]:
    """With a classifier, a detection's line waits until its trial is whole."""
    if follower is None:
        yield from ({"onset": time, "predicted": DETECTION} for _, found in watched(todo, data) for time in found)
        return
    taken: list[Array] = []

    def copied() -> Iterator[Array]:
        for block in data.blocks():
            taken.append(block)
            yield block

    def drained() -> Iterator[Array]:
        while True:
            block = np.concatenate([np.empty((0, len(data.channels))), *taken])
            taken.clear()
            yield block

    found = (times for _, times in watched(todo, data.with_blocks(copied)))
    yield from map(live.line, _named(follower, data.with_blocks(drained), float(todo[-1].learned["lag"]), found))
