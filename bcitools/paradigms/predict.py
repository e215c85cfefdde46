"""Replaying a saved decoder on new data."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bcitools.core import chain, events
from bcitools.core.step import require
from bcitools.core.streams import Epochs, Features, Fitted, Recording, Result, Stream
from bcitools.errors import DataError, listing, notify


def plan(model: Stream, data: Stream, wanted: Mapping[str, str], every: float | None) -> tuple[list[Fitted], Stream]:
    """The steps left to do, cutting at the events asked for, and the data to do them on."""
    if not isinstance(model, Result):
        advice = "give the model first" if isinstance(data, Result) else "make one with bci classify > model.npz"
        raise DataError(f"the model holds {model.kind}, not a decoder; {advice}")
    if isinstance(data, Result):
        raise DataError("the input is a result already; give the model first and then a recording")
    if isinstance(data, Features) and data.origin is not None:
        data = data.origin
    todo = chain.remaining(model.history, data)
    if not isinstance(data, Recording):
        if every:
            raise DataError("the input is cut into trials already; leave out --every")
        if wanted and isinstance(data, Epochs):
            names = events.class_names(wanted, data.labels.tolist())
            data = replace(data, trials=data.trials.relabelled(names))
        return todo, data
    if not any(fitted.name == "epoch" for fitted in todo):
        raise DataError("the model was made from trials that came ready cut; cut these with bci epoch first")
    for i, fitted in enumerate(todo):
        if fitted.name == "epoch":
            cues = {} if every else dict(wanted) or fitted.params["events"]
            labels = [event.label for event in data.events]
            if not (every or wanted or events.class_names(cues, labels)) and data.n_samples is not None:
                # The new recording may name its cues by their classes.
                cues = {name: name for name in model.classes.tolist() if events.matching(name, labels)} or cues
            todo[i] = replace(fitted, params={**fitted.params, "events": cues, "every": every})
            break
    return todo, data


def is_detector(model: Stream) -> bool:
    return isinstance(model, Result) and [fitted.name for fitted in model.history[-1:]] == ["detect"]


def predict(
    model: Stream,
    data: Stream,
    wanted: Mapping[str, str] | None = None,
    every: float | None = None,
    follower: Stream | None = None,
) -> Result:
    """`follower` is a classifier that names a detector's detections."""
    if is_detector(model) and (follower or isinstance(data, Recording)):
        from bcitools.paradigms.selfpaced.continuous import detect

        require(data, Recording)
        assert isinstance(data, Recording)
        result = detect(chain.remaining(model.history, data), data, wanted or {}, follower)
        tested = result.arrays["true_place"]
    else:
        result = chain.replay(*plan(model, data, wanted or {}, every))
        tested = result.trials.fingerprint
    unknown = sorted(set(result.labels.tolist()) - {"", *result.classes.tolist()})
    if unknown and (follower or not is_detector(model)):
        notify(f"{listing(unknown, 8)}: no class of the model ({listing(result.classes)}), so predicted but not scored")
    steps = [*model.history, *(follower.history if follower else ())]
    seen = max(int(np.isin(tested, each).any(axis=1).sum()) for each in chain.labels_seen(steps))
    if seen:
        notify(f"the model was trained on {seen} of these {len(tested)} trials, so its score here is inflated")
    meta = {
        **result.meta,
        "validation": "training data" if seen else "new data",
        "seen_in_training": seen,
        "dropped": {},
    }
    meta["model_sources"] = model.meta.get("model_sources") or model.meta.get("sources", [])
    if follower:
        meta["then"] = [chain.describe(fitted) for fitted in follower.history]
        meta["model_sources"] = meta["model_sources"] + follower.meta.get("sources", [])
    # The model's own history, so that the result is as much a decoder as the model was.
    return replace(result, history=model.history, meta=meta)
