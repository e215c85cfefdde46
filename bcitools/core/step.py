"""The base class of processing steps, and the functions that fit, apply and record them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeAlias, TypeVar, overload

import numpy as np

from bcitools.core import groups
from bcitools.core.command_words import flags
from bcitools.core.methods import STEPS, Method, from_spec
from bcitools.core.scope import Scope, blinded, unblinded
from bcitools.core.serial import Spec, jsonable
from bcitools.core.streams import (
    SEVERAL_FITS,
    Epochs,
    Features,
    Fitted,
    Learned,
    Recording,
    Refittable,
    Signals,
    Stream,
)
from bcitools.core.trials import Trials
from bcitools.errors import DataError, each_notice_once, notify
from bcitools.head.names import name_key
from bcitools.layout.figure import FigureSpec
from bcitools.layout.report import Section
from bcitools.maths import Array, Span

A = TypeVar("A", bound=Stream)
B = TypeVar("B", bound=Stream)
C = TypeVar("C", bound=Stream)
K = TypeVar("K", bound="Step")

StepInput: TypeAlias = Any  # a stream of a kind in the step's `takes`, which each step names for itself

# Takes the trials with their current labels and a mask of the training trials. Returns the features of all trials.
Refitter: TypeAlias = Callable[[Trials, Array], Features]


DROPPED_TRIALS = "dropped_trials"  # a key of `Learned`, set if a step that folds must refit has dropped trials

_ADVICE = {
    ("recording", "epochs"): "cut it with bci epoch",
    ("recording", "result"): "make one with bci classify or bci predict",
    ("epochs", "result"): "make one with bci classify or bci predict",
    ("features", "result"): "make one with bci classify or bci predict",
    ("epochs", "features"): "compute them with bci features",
}


class Terms(NamedTuple):
    """Describes how a fitted step behaves as part of a model, and what it requires of new data."""

    channels: list[str] | None = None  # those that it reads by name
    sfreq: float | None = None  # the rate that it was fitted at
    known_bad: list[str] | None = None  # its channels that were marked bad in training; None in older models
    ignores_marks: bool = False  # whether it uses channels that are marked bad
    resamples: bool = False
    pass_band: Span = (0.0, math.inf)  # Hz
    delay: float = 0.0  # the most seconds for which it holds a live sample back
    needs_context: bool = False  # whether it needs the signal around a trial, as a filter does
    recentres: bool = False  # whether it recentres each person's trials on their mean over all classes
    window: Span | None = None  # the window of its features, in seconds from the event
    filters_epochs: bool = False  # whether it filters the whole epoch both ways before it takes that window
    needs_cues: bool = False  # whether it works only on trials that are phase-locked to a stimulus
    is_replayed: bool = True  # false if all that it did concerns one recording
    may_precede: bool = False  # whether a user may put it before a model, to make new data fit


class Step(Method):
    """A processing step: a frozen dataclass of parameters, with the methods `fit` and `apply`.

    `fit` returns what it learned and `apply` takes that back, so one step object serves every fold. Run steps
    through the functions of this module, which hide from each step whatever its scope does not allow it to see.
    """

    takes: ClassVar[tuple[type[Stream], ...]]

    @property
    def scope(self) -> Scope:
        """What the step learns from. By default it learns nothing."""
        return Scope.NOTHING

    @property
    def idle(self) -> set[str]:
        """The parameters that are left out when the step is described, as they have no effect or no flag."""
        return set()

    def grouping(self, data: Signals) -> list[str]:
        """Return a group name for each run or trial if each group needs a separate fit, or else an empty list."""
        return groups.by_setup(data) if self.scope is Scope.OWN_SIGNAL else []

    def for_others(self, learned: Learned) -> Self:
        """Return the step without the options that concern only one file, such as marks made by hand."""
        return self

    def terms(self, learned: Learned) -> Terms:
        """Return how the fitted step behaves in a model. By default this is read from its record of its input."""
        return Terms(
            channels=learned["inputs"].tolist() if "inputs" in learned else None,
            sfreq=float(learned["sfreq"]) if "sfreq" in learned else None,
            known_bad=learned["bad"].tolist() if "bad" in learned else None,
            ignores_marks=getattr(self, "keep_bad", False),
            delay=float(learned.get("delay", 0)),
        )

    def matches(self, learned: Learned, other: Self, their_learned: Learned) -> bool:
        """Return whether this step has the same effect as the other, so that data need not go through both."""
        return self.spec() == other.spec() and learned_alike(learned, their_learned)

    def needs(self, learned: Learned, later: set[str] | None) -> set[str] | None:
        """Return the name keys of the input channels that the step reads, or None if they are unknown.

        `later` holds the keys of the output channels that later steps read, or is None if those are unknown.
        """
        names = self.terms(learned).channels
        return later if names is None else set(map(name_key, names))

    def commands(self, learned: Learned) -> list[list[str]]:
        """Return the commands that would repeat the step, each as a list of words."""
        return [[self.name, *flags(self, self.idle)]]

    def method_text(self, learned: Learned) -> str:
        """Return the step's sentences for a paper's Methods section, in the past tense.

        Citations must be spelled as the keys of `bibliography.REFERENCES`.
        """
        return f'The data were passed through the plug-in "{" ".join(self.commands(learned)[0])}".'

    def section(self, learned: Learned) -> Section | None:
        """Return the section that the step adds to a report, if any."""
        return None

    def sheets(self, learned: Learned) -> list[FigureSpec]:
        """Return figures of what the step learned."""
        return []

    def check(self, data: StepInput, learned: Learned | None) -> None:
        """Raise an error or give a notice if the data does not suit the step. This cannot change the output.

        It is called before fitting, when `learned` is None, and before each replay.
        """

    def fit(self, data: StepInput) -> Learned:
        """Learn from the data, and return a dictionary of arrays. By default nothing is learned."""
        return {}

    def apply(self, data: StepInput, learned: Learned) -> Stream:
        """Return the data processed with what `fit` learned."""
        raise NotImplementedError

    def fit_apply(self, data: StepInput) -> tuple[Learned, Stream]:
        """Fit the step and apply it to the same data. Steps that can read their input only once override this."""
        learned = self.fit(data)
        return learned, self.apply(data, learned)

    def replay(self, data: StepInput, learned: Learned) -> Stream:
        """Apply the fitted step to new data. A step that was fitted separately to several people is fitted anew."""
        if SEVERAL_FITS not in learned:
            return self.apply(data, learned)
        if self.scope is Scope.ONE_FILE:
            raise DataError(
                f"the model's bci {self.name} was chosen by hand for each of its recordings, so it cannot be replayed; "
                f"take the new recording through the same commands, up to its own bci {self.name}"
            )
        if isinstance(data, Recording) and data.n_samples is None:
            return self.running(learned)(data)
        return self.fit_apply(data)[1]

    def running(self, learned: Learned) -> Callable[[StepInput], Stream]:
        """Return a function that replays the step on live data, such as one trial after another.

        If the step needs earlier trials, the function remembers them.
        """
        if SEVERAL_FITS not in learned or self.scope is Scope.ONE_FILE:
            return lambda data: self.replay(data, learned)
        if self.scope is not Scope.OWN_SIGNAL:
            return lambda data: self.fit_apply(data)[1]
        if learned[SEVERAL_FITS] > 1:
            raise DataError(
                f"this model of several people fits bci {self.name} anew on each whole recording, so it cannot run "
                f"live; train it on this person, or without bci {self.name}"
            )
        notify(f"on live data, bci {self.name} stays as it was fitted on the model's first session")
        return lambda data: self.apply(data, learned)


@dataclass(frozen=True)
class Cutting(Step):
    """The base class of steps that cut a recording into trials."""

    events: dict[str, str] = field(default_factory=dict)  # label → class
    window: Span | None = None

    @property
    def scope(self) -> Scope:
        """It learns nothing, but it gives the trials their classes."""
        return Scope.CLASSES

    def was_continuous(self, learned: Learned) -> bool:
        """Return whether the step was fitted on a recording, and not on trials that were already cut."""
        return "continuous" in learned


class FeatureStep(Step):
    """The base class of steps that turn epochs into features."""

    @property
    def feature_params(self) -> Spec | None:
        """The parameters of the `features` step that this step is, or that it tunes."""
        return None

    @property
    def tuned_for(self) -> str | None:
        """The name of the classifier for which it chose its settings, if it did."""
        return None

    def refitter(self, data: Epochs, learned: Learned) -> Refitter | None:
        """Return a function that refits the step quickly on many folds of these trials, or None if there is none.

        The function does only once the work that is the same in every fold.
        """
        return None

    def detail(self, data: Epochs, learned: Learned) -> Array:
        """Return trials × values from which a model can be adapted to a new person. By default, the features."""
        return require(self.replay(data, learned), Features).features

    def unhelpful(self, learned: Learned) -> Array | None:
        """Return the fingerprints of the trials that a classifier should not learn from, if there are any."""
        return None


class ReplacesFeatures:
    """Marks a step that replaces the `features` step before it, and works on that step's input epochs."""


class StepAndLearned(NamedTuple, Generic[K]):
    """A step of a known class, and what it learned."""

    step: K
    learned: Learned


def learned_alike(one: Learned, other: Learned) -> bool:
    """Return whether two fits learned the same arrays.

    The channels' names, positions and bad marks are not compared, nor are arrays that are kept only for figures.
    """
    compared = other.keys() - {"inputs", "outputs", "columns", "directions", "bad"}
    return all(name in one and _equal(one[name], other[name]) for name in compared if not name.startswith("shown."))


def _equal(one: Array, other: Array) -> bool:
    return bool(np.array_equal(one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f"))


def step_of(fitted: Fitted) -> Step:
    """Rebuild the step of a history entry from its name and parameters."""
    step: Step = from_spec(STEPS, {"name": fitted.name, **fitted.params})
    return step


def steps_of(history: Sequence[Fitted], kind: type[K]) -> list[StepAndLearned[K]]:
    """Return the built-in steps of one class in a history, with what they learned. Plug-ins are skipped."""
    built = [(step_of(fitted), fitted.learned) for fitted in history if fitted.name in STEPS]
    return [StepAndLearned(step, learned) for step, learned in built if isinstance(step, kind)]


def nest(prefix: str, learned: Learned) -> Learned:
    """Return the learned arrays with `prefix.` put before each name."""
    return {f"{prefix}.{name}": value for name, value in learned.items()}


def unnest(prefix: str, learned: Learned) -> Learned:
    """Return the learned arrays whose names start with `prefix.`, with that prefix removed."""
    return {name[len(prefix) + 1 :]: value for name, value in learned.items() if name.startswith(prefix + ".")}


@overload
def require(data: Stream, kind: type[A], /) -> A: ...
@overload
def require(data: Stream, first: type[A], second: type[B], /) -> A | B: ...
@overload
def require(data: Stream, first: type[A], second: type[B], third: type[C], /) -> A | B | C: ...
def require(data: Stream, *kinds: type[Stream]) -> Stream:
    """Return the data if it is of one of these kinds. Otherwise raise a `DataError` that says how to get one."""
    if not isinstance(data, kinds):
        advice = _ADVICE.get((data.kind, kinds[0].kind), "move this command earlier in the pipe")
        wanted = " or ".join(with_article(kind.kind) for kind in kinds)
        raise DataError(f"needs {wanted} but got {with_article(data.kind)}; {advice}")
    return data


def with_article(kind: str) -> str:
    """Return a kind of stream as it stands in a sentence, such as "an average" or "epochs"."""
    if kind.endswith("s"):
        return kind
    return f"an {kind}" if kind[0] == "a" else f"a {kind}"


def run(step: Step, data: Stream) -> Stream:
    """Fit a step, apply it, and add it to the history. If its scope requires, each person is fitted separately."""
    require(data, *step.takes)
    with each_notice_once():
        step.check(data, None)
        grouping = step.grouping(data) if isinstance(data, Signals) else []
        if len(set(grouping)) < 2:
            fitted, output = _fitted(step, data)
            return with_step_recorded(fitted, step, data, output)
        each: list[Fitted] = []

        def fit_one(name: str, part: Stream) -> Stream:
            own, output = _fitted(step, part)
            each.append(replace(own, owner=name))
            return output

        data = groups.with_guess_announced(data) if step.scope is Scope.OWN_SIGNAL else data
        output = groups.apply_per_group(require(data, Recording, Epochs), grouping, fit_one)
    return with_step_recorded(each[0].of_several(each, max(1, len(data.subjects))), step, data, output)


def _fitted(step: Step, data: Stream) -> tuple[Fitted, Stream]:
    """Fit and apply a step once. Only the `fit` of a step that trains, or a step that sets classes, sees labels."""
    trains = step.scope is Scope.TRAINING
    if trains and isinstance(data, Refittable):
        learned = {**step.fit(data), "trained_on": data.trials.fingerprint}
        output = step.apply(blinded(data), learned)
    else:
        learned, output = step.fit_apply(blinded(data, step.scope))
    output = unblinded(output, data, step.scope)
    if (
        step.scope.is_refitted
        and isinstance(data, Epochs)
        and isinstance(output, Epochs)
        and len(output.data) < len(data.data)
    ):
        learned = {**learned, DROPPED_TRIALS: np.array(True)}
    return Fitted(step.name, jsonable(step), learned, trains), output


def replayed(step: Step, data: Stream, learned: Learned) -> Stream:
    """Apply a fitted step to new data, with the labels hidden from it."""
    step.check(require(data, *step.takes), learned)

    def replay(name: str, part: Stream) -> Stream:
        return unblinded(step.replay(blinded(part, step.scope), learned), part, step.scope)

    grouping = step.grouping(data) if SEVERAL_FITS in learned and isinstance(data, Signals) else []
    if len(set(grouping)) < 2:
        return replay("", data)
    return groups.apply_per_group(require(data, Recording, Epochs), grouping, replay)


def live_replayer(fitted: Fitted) -> Callable[[Stream], Stream]:
    """Return a function that applies a fitted step to live data, with the labels hidden from it."""
    step = step_of(fitted)
    stage = step.running(fitted.learned)
    return lambda data: unblinded(stage(blinded(data, step.scope)), data, step.scope)


def with_step_recorded(fitted: Fitted, step: Step, data: Stream, output: Stream) -> Stream:
    """Return `output` with the step added to its history, and with the epochs that cross-validation refits from."""
    output = replace(output, history=[*data.history, fitted])
    if isinstance(output, Refittable) and output.refit_from is None and isinstance(data, Epochs):
        if step.scope.is_refitted or isinstance(output, Features):
            output.refit_from = data.refit_from or _with_same_trials(data, output.trials)
    return output


def _with_same_trials(data: Epochs, trials: Trials) -> Epochs:
    """Return the epochs that are among `trials`, as a plug-in may have dropped some."""
    return data if len(trials) == len(data.trials) else data.subset(data.trials.among(trials.fingerprint))
