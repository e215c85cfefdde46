"""Replaying a model's steps on new data, either all at once or trial by trial as the samples arrive."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from bcitools.core import chain, channels, events
from bcitools.core.matching import nearly_same_rate, with_declared_rate
from bcitools.core.serial import Spec, jsonable
from bcitools.core.step import live_replayer, require, step_of, unnest
from bcitools.core.streams import Epochs, Features, Fitted, Learned, Recording, Result, Signals, Stream
from bcitools.errors import DataError, listing, notify
from bcitools.evaluate.signal_preview import check_amplitudes, epochs_of
from bcitools.head.names import name_key
from bcitools.prepare.epoch import Epoch
from bcitools.prepare.labels import columns_of


@dataclass(frozen=True)
class ReplayRequest:
    """The options of `bci predict` that change how a model is replayed, such as where trials are cut."""

    events: Mapping[str, str] = field(default_factory=dict)
    every: float | None = None
    follower: Stream | None = None  # the classifier of predict --then, which classifies each detection
    keep_bad: bool = False
    adapt: bool = False


def plan(model: Result, data: Stream, request: ReplayRequest) -> tuple[list[Fitted], Stream]:
    """Return the model's steps that the data has not had yet, and the data to apply them to.

    The step that cuts the trials is changed to use the events or the interval that the request asks for.
    """
    if isinstance(data, Result):
        raise DataError("the input is a result already; give the model first and then a recording")
    if isinstance(data, Features) and data.refit_from is not None:
        data = data.refit_from
    todo = chain.remaining_steps(model.history, data)
    check_channels(todo, data, request)
    if not isinstance(data, Recording):
        if request.every:
            raise DataError("the input is cut into trials already; leave out --every")
        if request.events and isinstance(data, Epochs):
            labels = data.labels.tolist()
            names = events.class_names(events.resolved_selection(request.events, labels), labels)
            data = replace(data, trials=data.trials.relabelled(names))
        return todo, data
    cut = chain.cutting_index(todo)
    if cut is None:
        raise DataError("the model was made from trials that came ready cut; cut this recording with bci epoch first")
    step = step_of(todo[cut])
    assert isinstance(step, Epoch)
    cues = {} if step.every and not request.events else _cues(step.events, model, data, request)
    every = request.every or (None if cues else step.every)
    if request.every and any(chain.terms_of(fitted).needs_cues for fitted in todo):
        raise DataError(
            "the model has learned the flicker's phase, so it needs trials that start in step with it, at cues; "
            "for --every, train it with bci features ssvep --ignore-phase"
        )
    step = replace(step, events=cues, every=every, keep_bad=step.keep_bad or request.keep_bad)
    if request.events and step.labels not in columns_of(data):  # --events replaces the missing label column
        step = replace(step, labels=None)
    todo[cut] = replace(todo[cut], params=jsonable(step))
    return todo, _at_training_rate(todo, data)


def check_channels(todo: Sequence[Fitted], data: Stream, request: ReplayRequest) -> None:
    """Raise an error if the model needs a channel that is marked bad in the data but was not in training."""
    terms = list(map(chain.terms_of, todo))
    if request.keep_bad or not isinstance(data, Signals) or any(each.ignores_marks for each in terms):
        return
    bad = [channel.name for channel in data.channels if channel.bad]
    if not bad:
        return
    needed = _needed_channels(todo)
    marks = [each.known_bad for each in terms if each.known_bad is not None]
    accepted = {name_key(name) for names in marks for name in names}
    needed_bad = [
        name for name in bad if (needed is None or name_key(name) in needed) and name_key(name) not in accepted
    ]
    if needed_bad and marks:
        raise DataError(
            f"the model needs {listing(needed_bad, 8)}, marked bad in this input; interpolate with "
            "bci select --interpolate, or give --keep-bad"
        )
    if needed_bad:  # A model from an early version does not record its bad channels, so it only warns.
        notify(f"the model uses {listing(needed_bad, 8)}, though marked bad in this input")


def _at_training_rate(todo: Sequence[Fitted], data: Recording) -> Recording:
    """Give the recording the model's sampling rate, if the two differ only by a clock's error."""
    terms = list(map(chain.terms_of, todo))
    rates = [each.sfreq for each in terms if each.sfreq]
    if not rates or any(each.resamples for each in terms) or data.n_samples is None:
        return data
    return with_declared_rate(data, rates[0]) if nearly_same_rate(data.sfreq, rates[0]) else data


def _cues(own: dict[str, str], model: Result, data: Recording, request: ReplayRequest) -> dict[str, str]:
    """Choose the events to cut at, as classes by label. `own` holds those that the model was trained on."""
    if request.every:
        return {}
    labels = [event.label for event in data.events]
    if request.events:
        return events.resolved_selection(request.events, labels)
    if data.n_samples is None or events.class_names(own, labels):
        return own
    # The new recording may name its cues by their classes.
    return {name: name for name in model.classes.tolist() if events.matching(name, labels)} or own


def checked_replay(steps: Sequence[Fitted], data: Stream, signal: Learned) -> Result:
    """Replay the steps, with a notice if channel amplitudes differ greatly from those in training.

    `signal` is the summary of the training signal that is saved with the model.
    """
    data = chain.replay(steps[:-1], data)
    epochs = epochs_of(data)
    if epochs:
        since = len(data.history) - len(epochs.history)
        check_amplitudes(epochs, signal, _needed_channels(steps[-1 - since :]))
    return require(chain.replay(steps[-1:], data), Result)


def _needed_channels(steps: Sequence[Fitted]) -> set[str] | None:
    """Return the name keys of the input channels that the steps read, or None if that is unknown."""
    needed: set[str] | None = None
    for fitted in reversed(steps):
        needed = step_of(fitted).needs(fitted.learned, needed)
    return needed


def delay_of(steps: Sequence[Fitted]) -> float:
    """Return the longest delay, in seconds, that these steps add to a live sample."""
    return float(sum(chain.terms_of(fitted).delay for fitted in steps))


def trial_results(
    model: Result, data: Recording, request: ReplayRequest, may_be_none: bool = False
) -> Iterator[Result]:
    """Yield a result for each trial as soon as its samples have arrived.

    With `may_be_none`, a recording without any trial is not an error.
    """
    return (require(each, Result) for each in replay_each_trial(model, data, request, may_be_none))


def replay_each_trial(
    model: Result, data: Recording, request: ReplayRequest, may_be_none: bool = False
) -> Iterator[Stream]:
    """Yield each trial after the model's last step, as soon as its samples have arrived.

    If the model does not fit the data, the error comes from this call rather than at the first trial.
    """
    todo, planned = plan(model, data, request)
    cut = chain.cutting_index(todo)
    assert cut is not None
    recording = require(chain.replay(todo[:cut], planned), Recording)
    step = step_of(todo[cut])
    assert isinstance(step, Epoch)
    later = todo[cut + 1 :]
    if later:
        channels.find(recording.channels, chain.terms_of(later[0]).channels or ())
    seconds = delay_of(model.history[: chain.cutting_index(model.history)])
    if seconds:
        notify(
            f"the model's filters delay each answer by up to {seconds:.2f} s; "
            "to avoid that, train with bci filter --causal"
        )
    trials = step.one_by_one(recording, todo[cut].learned, may_be_none)
    stages = list(map(live_replayer, later))

    def through(trial: Stream) -> Stream:
        for stage in stages:
            trial = stage(trial)
        return trial

    def first_checked(trials: Iterator[Epochs]) -> Iterator[Epochs]:
        signal = unnest("signal", model.arrays)
        for trial in itertools.islice(trials, 1):
            if signal and signal["steps"] - 1 == chain.cutting_index(model.history):
                check_amplitudes(trial, signal, _needed_channels(later))
            yield trial
        yield from trials

    return map(through, first_checked(trials))


def trial_line(result: Result) -> Spec:
    """Return the JSON line that `bci predict --live` prints for a result with one trial."""
    return {
        "onset": float(result.trials.onset[0]),
        "label": str(result.labels[0]) or None,
        "predicted": str(result.predicted[0]),
        "scores": dict(zip(result.classes.tolist(), result.scores[0].tolist(), strict=True)),
        "rejected": bool(result.trials.rejected[0]),
    }
