"""The spell step: each flash's evidence of being a target."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from bcitools.classifiers.gaussian import Linear
from bcitools.core import chain
from bcitools.core.step import Step, nest, plain, unnest
from bcitools.core.streams import Epochs, Features, Learned, Result, with_trials
from bcitools.core.trials import Trials
from bcitools.errors import DataError, notify
from bcitools.features.waveform import waveform_times
from bcitools.maths import Array
from bcitools.paradigms.cued.classify import Classify
from bcitools.paradigms.speller.layout import Layout
from bcitools.prepare.flashes import CLASSES, Flashes, characters

INNER_FOLDS = 3


@dataclass(frozen=True)
class Spell(Step):
    """Scores are log likelihood ratios, so they add over repetitions and give each character a probability."""

    name = "spell"
    takes = (Features,)
    layout: dict[str, Any]
    method: str = "lda"
    stop: float = 0.95
    flashes: dict[str, Any] = field(default_factory=dict)
    forced: bool = False  # the layout was given in place of the training file's, so new files' are ignored too

    @property
    def supervised(self) -> bool:
        return True

    @property
    def idle(self) -> set[str]:
        return {"layout", "flashes", "forced"}

    def _detector(self, data: Features) -> Learned:
        return nest("detector", Classify().fit(data)) if self.method == "lda" else {}

    def _evidence(self, data: Features, learned: Learned) -> Array:
        """Flashes × k. A code's evidence is the largest of the k sums over its flashes, which is Wang's peak."""
        if self.method == "lda":
            return np.diff(Linear().scores(data.features, unnest("detector.model", learned)))
        if (times := waveform_times(data.feature_names)) is None:
            raise DataError("--method peak needs the waveform; leave out bci features")
        return np.asarray(data.features.reshape(len(data.features), -1, len(times)).mean(axis=1))

    def fit(self, data: Features) -> Learned:
        y, held = data.trials.targets()[1], np.zeros(len(data.features))
        # On its own training flashes a detector is far too sure, so the scale comes from flashes held out.
        fold = np.arange(len(y)) * INNER_FOLDS // len(y)
        if min(np.bincount(y[fold != number], minlength=2).min() for number in range(INNER_FOLDS)) < 2:
            raise DataError("there are too few target flashes to learn from; give more characters")
        for number in range(INNER_FOLDS):
            train, test = chain.split(data, fold == number)
            held[fold == number] = self._evidence(test, self._detector(train)).mean(axis=1)
        means = np.array([held[y == 0].mean(), held[y == 1].mean()])
        spread = (held - means[y]).std() + 1e-100
        slope = max(means[1] - means[0], 1e-3 * spread) / spread**2
        pause = Flashes(**self.flashes).least_pause(data.trials)
        scale = {"middle": np.array(means.mean()), "slope": np.array(slope), "pause": np.array(pause)}
        return self._detector(data) | scale

    def layout_of(self, meta: dict[str, Any]) -> Layout:
        own = Layout(**self.layout)
        return own if self.forced or "speller" not in meta else Layout(**meta["speller"])

    def apply(self, data: Features, learned: Learned) -> Result:
        evidence = (self._evidence(data, learned) - learned["middle"]) * learned["slope"]
        trials, layout = _as_flashes(data.trials, Flashes(**self.flashes)), self.layout_of(data.meta)
        if plain(asdict(layout)) != plain(self.layout) and len(trials) > 1:
            notify("the recording has another matrix than the model; using the recording's")
        layout.targets(trials)
        share = 2 / layout.n_codes
        scores = np.column_stack([np.zeros(len(trials)), evidence.mean(axis=1) + np.log(share / max(1 - share, 0.1))])
        return Result(
            trials=trials, classes=np.array(CLASSES), scores=scores, fold=np.full(len(trials), -1),
            arrays={"evidence": evidence}, meta={**data.meta, "speller": plain(asdict(layout))},
        )  # fmt: skip


def _as_flashes(trials: Trials, flashes: Flashes) -> Trials:
    """Epochs that were cut at named events have yet to be annotated."""
    return trials if "flash" in trials.details else flashes.annotated(trials)


def for_training(data: Epochs | Features, flashes: Flashes, layout: Layout, text: str | None) -> Epochs | Features:
    """The flashes of the characters whose truth is known."""
    trials = _as_flashes(data.trials, flashes)
    if len(np.unique(layout.codes(trials))) < layout.n_codes:
        raise DataError(f"the matrix has {layout.n_codes} rows and columns, but fewer codes flash; check --matrix")
    trials = layout.labelled(trials, text) if text else trials
    data = with_trials(data, trials)
    if not (known := trials.labels != "").any():
        raise DataError(f"no flash is marked as a target by {flashes.marks}; say what was spelled with --text")
    if not known.all():
        notify(
            f"left out {len(characters(trials[~known]))} characters that have no target marks; --text would add them"
        )
        data = data.subset(known)
    if len(characters(data.trials)) < 2:
        raise DataError("there is one character only; give more, or a shorter --pause if that hid the others")
    return data
