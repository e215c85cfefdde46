"""The base class of decoders. A decoder is a model's last step, and says how the model is replayed and scored.

A new paradigm is a subclass of `DecoderStep`, with an `Assessment` of its own, and a line in `STEPS`.
"""

from collections.abc import Iterator
from typing import ClassVar

from bcitools.core import chain
from bcitools.core.methods import STEPS, look_up
from bcitools.core.scope import Scope
from bcitools.core.serial import Spec
from bcitools.core.step import Step, step_of, unnest, with_article
from bcitools.core.streams import Recording, Result, Stream
from bcitools.errors import DataError, UsageError, listing, notify
from bcitools.maths import Array
from bcitools.paradigms import replay
from bcitools.paradigms.assessment import TRIAL_MEASURES, Assessment
from bcitools.paradigms.replay import ReplayRequest


class DecoderStep(Step):
    """The last step of a model. By default it gives a class to each trial."""

    measures: ClassVar[tuple[str, ...]] = TRIAL_MEASURES  # the measures it reports; the first is the main one
    may_follow: ClassVar[bool] = True  # whether it can classify a detector's detections (predict --then)
    may_be_prior: ClassVar[bool] = False  # whether a new person's model can start from it

    @property
    def scope(self) -> Scope:
        """A decoder learns from the labelled training trials, so it is refitted in each fold."""
        return Scope.TRAINING

    def check_request(self, request: ReplayRequest) -> None:
        """Raise an error for options of `bci predict` that this decoder does not support."""
        if request.follower:
            raise UsageError("--then is for a detector, made by bci detect")
        if request.adapt:
            raise UsageError("--adapt is for a classifier of single trials, made by bci classify")

    def predict(self, model: Result, data: Stream, request: ReplayRequest) -> Result:
        """Replay the model's steps on new data, and return the predictions."""
        result = replay.checked_replay(*replay.plan(model, data, request), unnest("signal", model.arrays))
        warn_of_unknown_labels(result)
        return result

    def tested(self, result: Result) -> Array:
        """Return the fingerprints of the trials that a result is scored on."""
        return result.trials.fingerprint

    def live(self, model: Result, data: Recording, request: ReplayRequest) -> Iterator[Spec]:
        """Yield each prediction on a live recording as soon as it is known."""
        return map(replay.trial_line, replay.trial_results(model, data, request))

    def delay(self, model: Result) -> float:
        """Return the longest delay, in seconds, that the model's filters add to a live prediction."""
        return replay.delay_of(model.history[: chain.cutting_index(model.history)])

    def restated(self, result: Result, text: str | None = None, stop: float | None = None) -> Result:
        """Return the result with a new true text or stopping threshold. Only a speller supports this."""
        raise UsageError("--text and --stop are for a speller, made by bci spell")

    def assess(self, result: Result) -> Assessment:
        """Return the assessment that scores a result of this decoder."""
        return Assessment(result)


def warn_of_unknown_labels(result: Result) -> None:
    """Give a notice if some trials have labels that are not among the model's classes."""
    unknown = sorted(set(result.labels.tolist()) - {"", *result.classes.tolist()})
    if unknown:
        notify(
            f"trials labelled {listing(unknown, 8)} are predicted but not scored, because the model's classes are "
            f"{listing(result.classes)}"
        )


def decoder_of(model: Result) -> DecoderStep:
    """Return the decoder at the end of a model's history."""
    step = step_of(model.history[-1]) if model.history else None
    if not isinstance(step, DecoderStep):
        raise DataError("the result has lost the history that made it; make it again")
    return step


def as_model(model: Stream, data: Stream | None = None) -> Result:
    """Return the stream if it is a model, or raise an error. `data` is used to spot swapped arguments."""
    if not isinstance(model, Result):
        advice = "give the model first"
        if not isinstance(data, Result):
            advice += ", or make one with bci classify > model.npz"
        raise DataError(f"the file given as the model holds {with_article(model.kind)}, not a decoder; {advice}")
    return model


def every_measure() -> list[str]:
    """Return the names of the measures of all the built-in decoders."""
    steps = (look_up(STEPS, "step", name) for name, home in STEPS.items() if home.startswith("paradigms."))
    return list(dict.fromkeys(name for step in steps if issubclass(step, DecoderStep) for name in step.measures))
