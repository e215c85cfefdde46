"""Running a history again: refitted inside a fold, or frozen on new data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bcitools.core.step import recorded, require, run, step_of
from bcitools.core.streams import Epochs, Features, Fitted, Recording, Stream
from bcitools.errors import DataError, quiet
from bcitools.maths import Array


def effective(history: Sequence[Fitted]) -> list[Fitted]:
    """The history without the features steps and searches that a later step took over."""
    kept: list[Fitted] = []
    for fitted in history:
        if kept and kept[-1].name in ("features", "search") and step_of(fitted).replaces_features:
            kept.pop()
        kept.append(fitted)
    return kept


def since_origin(data: Epochs | Features) -> list[Fitted]:
    return [] if data.origin is None else effective(data.history[len(data.origin.history) :])


def replay(history: Sequence[Fitted], data: Stream) -> Any:
    for fitted in history:
        step = step_of(fitted)
        require(data, *step.takes)
        data = recorded(fitted, step, data, step.replay(data, fitted.learned))
    return data


def refit(history: Sequence[Fitted], data: Stream) -> Any:
    """Fit anew every step that could leak; those that see no labels keep what they learned."""
    for fitted in history:
        step = step_of(fitted)
        data = run(step, data) if step.refitted else replay([fitted], data)
    return data


def split(data: Epochs | Features, held: Array) -> tuple[Any, Any]:
    """The other trials and the held ones, after refitting on the others every step that could leak."""
    steps = since_origin(data)
    if data.origin is None or not any(step_of(fitted).refitted for fitted in steps):
        data = replace(data, origin=None)
        return data.subset(~held), data.subset(held)
    with quiet():
        train = refit(steps, data.origin.subset(~held))
        return train, replay(train.history[len(data.origin.history) :], data.origin.subset(held))


def labels_seen(history: Sequence[Fitted]) -> list[Array]:
    """The fingerprints of the trials whose labels shaped each step, directly or through a saved file."""
    return [fitted.learned[key] for fitted in history for key in ("trained_on", "borrowed") if key in fitted.learned]


def epochs_behind(features: Features) -> Epochs:
    """What went into the last features step, with the whole history of the features."""
    if features.origin is None:
        raise DataError("these features have lost their epochs; compute them again with bci features")
    with quiet():
        epochs: Epochs = replay(since_origin(features)[:-1], features.origin)
    return replace(epochs, history=features.history, origin=features.origin)


def feature_params(features: Features) -> dict[str, Any]:
    """The parameters of the features step that made them, or that the search tuned."""
    last = features.history[-1]
    return dict(last.params["features"] if last.name == "search" else last.params)


def remaining(model: Sequence[Fitted], data: Stream) -> list[Fitted]:
    """The model's steps that `data` has yet to go through."""
    todo = [fitted for fitted in effective(model) if not _passive(fitted)]
    for done in effective(data.history):
        if _passive(done):
            continue
        if todo and _same(done, todo[0]):
            todo.pop(0)
        elif not _adapts(done):
            expected = describe(todo[0]) if todo else "nothing more"
            if todo and describe(done) == expected:
                expected += " as fitted on its training data"
            raise DataError(
                f'the input has been through "{describe(done)}" where the model has "{expected}"; '
                "give the raw recording"
            )
    if not isinstance(data, Recording) and not any(fitted.name == "epoch" for fitted in data.history):
        # Trials that came ready cut can be cropped, but not filtered as the continuous recording was.
        names = [fitted.name for fitted in todo]
        if "epoch" in names and "filter" in names[: names.index("epoch")]:
            if any(fitted.name == "epoch" and "continuous" in fitted.learned for fitted in todo):
                raise DataError(
                    "the model filters a continuous recording but the input is cut already; give the raw one"
                )
    return todo


def alike(one: Sequence[Fitted], other: Sequence[Fitted]) -> bool:
    """Whether two histories treat samples in the same way."""
    one, other = ([f for f in history if not _passive(f) and not _adapts(f)] for history in (one, other))
    return len(one) == len(other) and all(map(_same, one, other))


def _passive(fitted: Fitted) -> bool:
    """Selections of time and trials belong to one recording, and are never replayed."""
    return fitted.name == "select" and bool(fitted.learned["passive"])


def _adapts(fitted: Fitted) -> bool:
    """Steps with which a user makes new data fit a model: renaming, choosing channels, resampling."""
    if fitted.name == "filter":
        return not any(fitted.params[name] for name in ("highpass", "lowpass", "notch"))
    return fitted.name == "select"


def _same(one: Fitted, other: Fitted) -> bool:
    if one.name != other.name:
        return False
    if one.name == "epoch":
        return all(one.params[name] == other.params[name] for name in ("window", "baseline"))
    if one.params != other.params:
        return False
    return one.name in ("select", "filter") or all(
        name in one.learned and _equal(one.learned[name], value)
        for name, value in other.learned.items()
        if name not in ("inputs", "outputs", "columns")  # spellings of channel names may differ
    )


def _equal(one: Any, other: Any) -> bool:
    return bool(np.array_equal(one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f"))


def describe(fitted: Fitted) -> str:
    """A step and its parameters on one line."""
    idle = step_of(fitted).idle
    return " ".join([fitted.name, *_words({name: value for name, value in fitted.params.items() if name not in idle})])


def _words(params: dict[str, Any]) -> list[str]:
    return [
        name if value is True or value == name else _text(value) if name == "name" else f"{name}={_text(value)}"
        for name, value in params.items()
        if value is not None and value is not False and value != [] and value != {}
    ]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "(" + " ".join(_words(value)) + ")"
    if isinstance(value, list):
        return ",".join(
            ("-" if _numeric(item) else ":").join(map(_text, item)) if isinstance(item, list) else _text(item)
            for item in value
        )
    return f"{value:g}" if isinstance(value, float) else str(value)


def _numeric(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) for value in values)
