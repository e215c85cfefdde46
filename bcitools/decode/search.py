"""The search step: choosing a feature's window and order by inner cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bcitools.classifiers import CLASSIFIERS
from bcitools.data import Array, Epochs, Features, Learned
from bcitools.decode import folds
from bcitools.decode.scoring import Scorer, tuned
from bcitools.errors import DataError, UsageError, notify
from bcitools.features.extract import Extract
from bcitools.steps import Step, from_spec, nest, unnest

STEP, SHORTEST, ORDERS = 0.05, 0.1, (3, 15, 1)  # the tripolar study's
CLOSE = (0.1, 0.1, 1)  # the largest steps of start, length and order across which scores are averaged
PATIENCE = 1800.0  # seconds for the search and its refits in five outer folds
MOST_CANDIDATES = 20_000_000


def grid(first: float, last: float, step: float) -> Array:
    """From `first` to `last`, inclusive."""
    count = int(np.floor((last - first) / step + 1e-6)) + 1
    if count > MOST_CANDIDATES:
        raise UsageError(f"a step of {step:g} makes too many values; take a larger one")
    return np.round(first + step * np.arange(count), 9)


def window_samples(epochs: Epochs, starts: Array, lengths: Array) -> Array:
    """Start and stop samples along a new last axis."""
    edges = np.stack(np.broadcast_arrays(starts, starts + lengths), axis=-1)
    return np.array(np.ceil((edges - epochs.tmin) * epochs.sfreq - 1e-6), np.int64)


def smoothed(surface: Array, axes: Sequence[int]) -> Array:
    """Each score averaged with those within two steps along the axes, by weights 1, 4, 6, 4, 1.

    Close candidates give nearly the same features, so what tells their scores apart is mostly luck.
    """
    known = np.isfinite(surface)
    sums = np.stack([np.where(known, surface, 0), known])
    for axis in axes:
        padded = np.pad(np.moveaxis(sums, axis + 1, 0), [(2, 2)] + [(0, 0)] * surface.ndim)
        total = padded[:-4] + 4 * padded[1:-3] + 6 * padded[2:-2] + 4 * padded[3:-1] + padded[4:]
        sums = np.moveaxis(total, 0, axis + 1)
    return np.where(known, sums[0] / np.maximum(sums[1], 1), np.nan)


@dataclass(frozen=True)
class Search(Step):
    name = "search"
    takes = (Epochs,)
    features: dict[str, Any] = field(default_factory=dict)  # the parameters of the features step to tune
    classifier: dict[str, Any] = field(default_factory=lambda: {"name": "mahalanobis"})
    start: Sequence[float] | None = None  # each grid: from, to, step
    length: Sequence[float] | None = None
    order: Sequence[float] | None = None
    folds: int = 5
    seed: int = 0

    @property
    def supervised(self) -> bool:
        return True

    @property
    def replaces_features(self) -> bool:
        return True

    @property
    def extract(self) -> Extract:
        given = Extract(**self.features)
        return Extract(**{**self.features, "kinds": [method.spec() for method in given.methods]})

    def axes(self, data: Epochs) -> tuple[Array, Array, Array]:
        has_order = any("order" in spec for spec in self.extract.kinds)
        if self.order and not has_order:
            raise UsageError("--order applies only to autoregressive features")
        first = np.ceil(data.tmin / STEP - 1e-6) * STEP
        starts = grid(*(self.start or (first, data.tmax - SHORTEST, STEP)))
        lengths = grid(*(self.length or (SHORTEST, data.tmax - data.tmin, STEP)))
        orders = grid(*(self.order or ORDERS)) if has_order else np.zeros(1)
        if has_order and (orders % 1).any() | (orders[0] < 1):
            raise UsageError("--order takes whole numbers from 1 up")
        if len(starts) * len(lengths) * len(orders) > MOST_CANDIDATES:
            raise UsageError(f"the grid has over {MOST_CANDIDATES:,} candidates; take larger steps")
        return starts, lengths, orders[orders < data.data.shape[2]].astype(int)

    def _prepare(self, data: Epochs) -> tuple[Scorer, Array, Array]:
        starts, lengths, orders = self.axes(data)
        windows = window_samples(data, starts[:, None], lengths)
        shortest = max(2, orders[0] + 1) if len(orders) else np.inf
        inside = (
            (windows[..., 0] >= 0) & (windows[..., 1] <= data.data.shape[2]) & (np.diff(windows)[..., 0] >= shortest)
        )
        if not inside.any():
            raise DataError(
                f"no candidate fits in the epochs, which run from {data.tmin:g} to {data.tmax:g} s; "
                "change --start, --length or --order"
            )
        fewest = int(np.bincount(data.trials.targets()[1]).min())
        groups = folds.groups_of(data.trials, data)
        count = max(2, min(self.folds, fewest, groups.max() + 1))  # an outer fold may have taken some trials away
        fold = folds.checked(data.trials, folds.shuffled(data.trials, groups, count, self.seed))
        return Scorer(self.extract, from_spec(CLASSIFIERS, self.classifier), data, fold), windows, inside

    def check_time(self, data: Epochs) -> None:
        """Refuse a search that nobody would wait for."""
        scorer, windows, inside = self._prepare(data)
        orders = self.axes(data)[2]
        seconds = 6 * scorer.seconds(windows[inside], orders)
        size = f"{inside.sum() * len(orders):,} candidates on {len(scorer.epochs.channels)} channels"
        if seconds > PATIENCE:
            raise UsageError(
                f"{size} would take about {seconds / 3600:.1f} h with classify's folds; keep fewer "
                "channels (bci select "
                "--channels C3,C4), take larger steps (--start 0:3:0.5 --length 1:3:0.5), or give --force"
            )
        if seconds > 60:
            notify(f"{size} will take about {seconds / 60:.0f} min with classify's folds")

    def fit(self, data: Epochs) -> Learned:
        scorer, windows, inside = self._prepare(data)
        starts, lengths, orders = self.axes(data)
        surface = np.full((*inside.shape, len(orders)), np.nan)
        surface[inside] = scorer.accuracies(windows[inside], orders)
        if np.isnan(surface).all():
            raise scorer.problem
        close = [
            axis for axis, step in enumerate(CLOSE) if (np.diff((starts, lengths, orders)[axis]) < step + 1e-6).all()
        ]
        i, j, k = np.unravel_index(np.nanargmax(smoothed(surface, close)), surface.shape)
        best = tuned(self.extract, data, windows[i, j], orders[k])
        return {
            "best": np.array([starts[i], lengths[j], orders[k]]),
            "optimistic": np.nanmax(surface),
            "surface": surface.astype(np.float32),
            "starts": starts,
            "lengths": lengths,
            "orders": orders,
            **nest("features", best.fit(data)),
        }

    def apply(self, data: Epochs, learned: Learned) -> Features:
        start, length, order = learned["best"]
        best = tuned(self.extract, data, window_samples(data, start, length), int(order))
        return best.apply(data, unnest("features", learned))
