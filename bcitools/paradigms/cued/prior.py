"""Transfer learning: refining a saved classifier on a new person's trials, all at once or online."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcitools.classifiers.transfer import PRIOR_COLUMN_PREFIX, RefinedPrior
from bcitools.core import chain
from bcitools.core.recipe import command_lines
from bcitools.core.serial import Spec
from bcitools.core.step import FeatureStep, Terms, nest, require, steps_of, unnest
from bcitools.core.streams import Epochs, Features, Fitted, Learned, Recording, Result, Stream
from bcitools.errors import DataError, listing, notify, plural
from bcitools.evaluate.design import design_of, epoch_length
from bcitools.layout.report import Section
from bcitools.maths import Array
from bcitools.paradigms import replay
from bcitools.paradigms.decoder import decoder_of
from bcitools.paradigms.replay import ReplayRequest

REFINED: Spec = {"classifier": {"name": "refined"}}
LONGEST_STREAK = 12  # this many cues of one class in a row are taken to be a block, not a random order
MEMORY = 300  # an adapting model learns from at most this many recent trials


@dataclass(frozen=True)
class Prior(FeatureStep):
    """The feature step and the classifier of a saved model, frozen into one feature step.

    Its features are the saved classifier's scores, followed by the values that a new person's model learns
    from.
    """

    name = "prior"
    takes = (Epochs,)
    features: Spec
    classifier: Spec

    def method_text(self, learned: Learned) -> str:
        """Say for the Methods section that a saved model was applied unchanged."""
        return "The features and the classifier of a model that had been trained on other data were applied unchanged."

    @property
    def idle(self) -> set[str]:
        """Both parameters, since they come from the saved model and are not options."""
        return {"features", "classifier"}

    def commands(self, learned: Learned) -> list[list[str]]:
        """Return the `bci classify --prior` command, with a placeholder for the model's file."""
        return [["classify", "--prior", "MODEL"]]

    def _parts(self, learned: Learned) -> list[Fitted]:
        specs = {"features": self.features, "classifier": self.classifier}
        return [Fitted(spec["name"], spec["params"], unnest(part, learned)) for part, spec in specs.items()]

    def terms(self, learned: Learned) -> Terms:
        """Return the terms of the frozen feature step, without its permission to use bad channels."""
        return chain.terms_of(self._parts(learned)[0])._replace(ignores_marks=False)

    def section(self, learned: Learned) -> Section:
        """Name the prior's steps in the report, and the number of trials that it was trained on."""
        count = len(np.unique(learned["borrowed"][:, 0]))
        steps = " | ".join(command_lines(self._parts(learned)))
        return Section("prior", {"n_trials": count}, [f"{steps}, trained on {plural(count, 'other trial')}"])

    def detail(self, data: Epochs, learned: Learned) -> Array:
        """Return the frozen feature step's values that a new person's model learns from, as trials × values."""
        ((features, own),) = steps_of(self._parts(learned)[:1], FeatureStep)
        return features.detail(data, own)

    def apply(self, data: Epochs, learned: Learned) -> Features:
        """Return each trial's prior scores, followed by its `detail`, as features."""
        result = require(chain.replay(self._parts(learned), data), Result)
        detail = self.detail(data, learned)
        names = [PRIOR_COLUMN_PREFIX + name for name in result.classes.tolist()] + [
            f"own {i + 1}" for i in range(detail.shape[1])
        ]
        return Features(
            features=np.hstack([result.scores, detail]), feature_names=names, trials=data.trials, meta=data.meta
        )


def _frozen(model: Result) -> Fitted:
    """Pack a model's last two steps into one fitted `Prior`."""
    steps = chain.effective_history(model.history)
    if len(steps) < 2 or not decoder_of(model).may_be_prior:
        raise DataError("a prior must be a classifier of single trials, made by bci classify without --over-time")
    parts = {"features": steps[-2], "classifier": steps[-1]}
    learned = {"borrowed": np.concatenate(chain.labels_seen(model.history))}
    for part, fitted in parts.items():
        learned |= nest(part, fitted.learned)
    params = {part: {"name": fitted.name, "params": fitted.params} for part, fitted in parts.items()}
    return Fitted(Prior.name, params, learned)


def with_prior(model: Result, data: Stream, request: ReplayRequest) -> Features:
    """Apply the model's steps that the data has not had yet, and return the features of `Prior`.

    Cross-validation refits none of these steps.
    """
    frozen = _frozen(model)
    if isinstance(data, Features) and data.history[-1].params != frozen.params["features"]["params"]:
        notify("the input's features differ from the prior's, so using the prior's own features instead")
    todo, planned = replay.plan(model, data, request)
    epochs = replace(require(chain.replay(todo[:-2], planned), Epochs), refit_from=None)
    return require(chain.replay([frozen], epochs), Features)


def for_refining(model: Result, data: Stream) -> Features:
    """Return the features for `classify --prior`. The trials must be new to the prior, and have its classes."""
    features = with_prior(model, data, ReplayRequest())
    seen = int(features.trials.among(features.history[-1].learned["borrowed"]).sum())
    if seen:
        raise DataError(f"the prior was trained on {seen} of these trials; train it without this person")
    classes = features.trials.targets()[0]
    if classes.tolist() != model.classes.tolist():
        raise DataError(
            f"the prior's classes are {listing(model.classes)} but these trials have the classes {listing(classes)}; "
            "give them the same names with bci epoch --events LABEL=CLASS"
        )
    return features.noting(model_sources=model.meta.model_sources or model.meta.sources)


class OnlineLearner:
    """A classifier that starts from a prior, and learns from labelled trials as they come."""

    def __init__(self, classes: Array, balance_classes: bool = False) -> None:
        self.balance_classes = balance_classes  # whether it learns from the same number of trials of each class
        self.classes = classes.tolist()
        self.rows: list[Array] = []
        self.y: list[int] = []
        self.learned: Learned = {}
        self.fitted_at = 0

    def add_trial(self, features: Features, row: int) -> None:
        """Keep a trial for training, unless it is rejected or its label is not one of the classes."""
        if features.labels[row] in self.classes and not features.trials.rejected[row]:
            self.rows.append(features.features[row])
            self.y.append(self.classes.index(features.labels[row]))

    def refit(self, columns: Sequence[str]) -> None:
        """Fit the classifier again on the most recent trials. `columns` are the features' names."""
        y = np.array(self.y)
        used = np.arange(len(y))[-MEMORY:]
        if self.balance_classes:
            fewest = min(MEMORY // len(self.classes), *np.bincount(y, minlength=len(self.classes)))
            used = np.concatenate([np.flatnonzero(y == label)[::-1][:fewest] for label in range(len(self.classes))])
        if len(used):
            self.learned = RefinedPrior().fit(np.array(self.rows)[used], y[used], columns)
        self.fitted_at = len(self.y)

    def scores(self, features: Features, row: int) -> Array:
        """Return a trial's score for each class, refitting first if due. Until a fit, these are the prior's."""
        # With many trials one more changes little, so refit only after about 4% more have come.
        if len(self.y) >= 2 and len(self.y) - self.fitted_at > min(self.fitted_at, MEMORY) // 25:
            self.refit(features.feature_names)
        if not self.learned:
            return np.asarray(features.features[row, : len(self.classes)])
        return np.asarray(RefinedPrior().scores(features.features[[row]], self.learned)[0])


def adapted(model: Result, data: Stream, request: ReplayRequest) -> Result:
    """Run `predict --adapt` on a file: score each trial, and only then learn from it.

    The result's history is the model as it is after the last trial.
    """
    features = with_prior(model, data, request)
    trials = features.trials
    design = design_of(trials, epoch_length(features))
    learner = OnlineLearner(model.classes, balance_classes=design.blocked)
    if design.blocked:
        notify("the cues come in blocks, so --adapt learns only from finished blocks, with equal trials of each class")
    scores = np.empty((len(trials), len(model.classes)))
    waiting: list[int] = []
    for row in range(len(trials)):
        # A trial of the same block, or one that overlaps this, would give its label away.
        too_near = design.guard(trials, np.arange(len(trials)) == row) | (design.units == design.units[row])
        for earlier in waiting:
            if not too_near[earlier]:
                learner.add_trial(features, earlier)
        waiting = [earlier for earlier in waiting if too_near[earlier]] + [row]
        scores[row] = learner.scores(features, row)
    for row in waiting:
        learner.add_trial(features, row)
    if len(learner.y) < 2:
        raise DataError(
            f"--adapt learns from trials cued as {listing(model.classes)}, and there are none; see --events"
        )
    learner.refit(features.feature_names)
    if not learner.learned:
        raise DataError(
            f"--adapt needs a block of each of {listing(model.classes)}, but these cues lack one of those classes"
        )
    learned = {"classes": model.classes, "trained_on": trials.fingerprint, **nest("model", learner.learned)}
    history = [
        *chain.effective_history(model.history)[:-2],
        features.history[-1],
        Fitted("classify", REFINED, learned, True),
    ]
    fold = np.full(len(trials), -1)
    return Result(trials=trials, classes=model.classes, scores=scores, fold=fold, meta=features.meta, history=history)


def adapting_live(model: Result, data: Recording, request: ReplayRequest) -> Iterator[Spec]:
    """Run `predict --adapt --live`: yield each trial's prediction, and then learn from the trial."""
    learner = OnlineLearner(model.classes)
    frozen = replace(model, history=[*chain.effective_history(model.history)[:-2], _frozen(model)])

    def answer(trial: Stream) -> Spec:
        features = require(trial, Features)
        scores = learner.scores(features, 0)[None]
        learner.add_trial(features, 0)
        is_first_block = len(learner.y) >= LONGEST_STREAK and len(set(learner.y[-LONGEST_STREAK:])) == 1
        if is_first_block and not learner.balance_classes:
            learner.balance_classes = True
            notify(
                "the cues come in blocks, so --adapt learns each block's class from its first trials; "
                "the score is inflated"
            )
        return replay.trial_line(
            Result(trials=features.trials, classes=model.classes, scores=scores, fold=np.array([-1]))
        )

    return map(answer, replay.replay_each_trial(frozen, data, request))
