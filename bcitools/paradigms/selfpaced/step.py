"""The detect step: a score from each channel's variance against its resting variance, and a threshold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bcitools.classifiers.gaussian import Linear
from bcitools.core import chain, channels
from bcitools.core.matching import heeding, matched
from bcitools.core.meta import Clock
from bcitools.core.serial import Spec
from bcitools.core.step import require, step_of
from bcitools.core.streams import Epochs, Learned, Recording, Result, Stream
from bcitools.errors import DataError, UsageError
from bcitools.maths import FLOOR, Array, Span, metrics
from bcitools.paradigms.assessment import Assessment
from bcitools.paradigms.decoder import Decoder, warn_of_unknown_labels
from bcitools.paradigms.replay import Request, check_channels, delay_of, plan
from bcitools.paradigms.selfpaced import continuous, scoring
from bcitools.paradigms.selfpaced.report import DetectionAssessment
from bcitools.paradigms.selfpaced.trigger import Trigger


def log_variances(x: Array, size: int) -> Array:
    """Of every window of `size` samples along the last axis; NaN where one holds a NaN."""
    missing = np.isnan(x)
    x = np.where(missing, 0, x)
    x = x - x.mean(axis=-1, keepdims=True)
    sums = [np.insert(np.cumsum(each, axis=-1, dtype=float), 0, 0, axis=-1) for each in (x, x * x, missing)]
    first, second, gaps = ((each[..., size:] - each[..., :-size]) / size for each in sums)
    return np.where(gaps > 0, np.nan, np.log(np.maximum(second - first**2, FLOOR)))


@dataclass(frozen=True)
class Detect(Decoder):
    """A sample's score comes from the window that ends with it, and is above 0 when over the threshold."""

    name = "detect"
    takes = (Epochs,)
    measures = ("detection_auc", "detection_tpr", "detection_fpr", "hit_rate", "false_alarms_per_minute")
    may_follow = False
    active: Span
    control: Span
    direction: str | None = None
    channels: tuple[str, ...] = ()
    length: float = 0.5
    dwell: float = 0.2
    refractory: float = 1.0
    keep_bad: bool = False

    def __post_init__(self) -> None:
        if self.active[0] < self.control[1] and self.control[0] < self.active[1]:
            raise UsageError("--active and --control overlap; move one")

    def check(self, request: Request) -> None:
        if request.every:
            raise UsageError("a detector runs over the whole recording; leave out --every")

    def predict(self, model: Result, data: Stream, request: Request) -> Result:
        if not request.follower and not isinstance(data, Recording):
            return require(chain.replay(*plan(model, data, request)), Result)
        recording = require(data, Recording)
        result = continuous.detections(self._watch(model, recording, request), recording, request)
        if request.follower:
            warn_of_unknown_labels(result)
        return result

    def tested(self, result: Result) -> Array:
        return result.arrays["true_place"] if scoring.is_continuous(result) else super().tested(result)

    def live(self, model: Result, data: Recording, request: Request) -> Iterator[Spec]:
        return continuous.detection_lines(self._watch(model, data, request), data, request.follower)

    def delay(self, model: Result) -> float:
        """It skips its epoch step, and so runs every filter on the stream."""
        return delay_of(model.history)

    def assess(self, result: Result) -> Assessment:
        return DetectionAssessment(result, self.active, self.trigger(float(result.history[-1].learned["sfreq"])))

    def _watch(self, model: Result, data: Recording, request: Request) -> continuous.Watch:
        *earlier, last = chain.remaining(model.history, data)
        check_channels([*earlier, last], data, request)
        cut = chain.cutting(earlier)
        sfreq = float(last.learned["sfreq"])
        return continuous.Watch(
            steps=[fitted for fitted in earlier if not step_of(fitted).cuts],
            learned=last.learned,
            trace=self.trace,
            size=self.size(sfreq),
            trigger=self.trigger(sfreq),
            active=self.active,
            cues={} if cut is None else earlier[cut].params["events"],
        )

    def size(self, sfreq: float) -> int:
        return max(2, round(self.length * sfreq))

    def trigger(self, sfreq: float) -> Trigger:
        return Trigger(max(1, round(self.dwell * sfreq)), round(self.refractory * sfreq))

    def trace(self, x: Array, learned: Learned) -> Array:
        """For … × channels × samples, the scores from the first whole window on."""
        ratios = log_variances(x, self.size(float(learned["sfreq"]))) - np.log(learned["resting"])[:, None]
        return np.asarray(learned["weights"] @ ratios - learned["threshold"])

    def _windows(self, epochs: Epochs, span: Span, option: str) -> Array:
        """Windows × channels of log variance."""
        x = epochs.data[:, :, epochs.samples(span, option)]
        size = self.size(epochs.sfreq)
        if x.shape[2] < size:
            raise DataError(f"{option} is shorter than the variance's window of {self.length:g} s; lower --length")
        return log_variances(x, size)[..., :: max(1, size // 4)].swapaxes(1, 2).reshape(-1, x.shape[1])

    def fit(self, data: Epochs) -> Learned:
        epochs = data.picked(channels.eeg(data.channels, self.channels, self.keep_bad))
        control = self._windows(epochs, self.control, "--control")
        active = self._windows(epochs, self.active, "--active")
        weights = np.where(active.mean(axis=0) < control.mean(axis=0), -1.0, 1.0)
        if len(weights) > 1:
            if self.direction:
                raise UsageError("with several channels each one's direction is learned; leave out --direction")
            y = np.repeat([0, 1], [len(control), len(active)])
            weights = np.diff(Linear().fit(np.vstack([control, active]), y, [])["weights"], axis=0)[0]
        elif self.direction:
            weights[0] = 1 if self.direction == "rise" else -1
        learned = {
            "inputs": np.array(epochs.names, str),
            "units": np.array([c.unit for c in epochs.channels], str),
            "sfreq": np.array(data.sfreq),
            "resting": np.exp(control).mean(axis=0),
            "weights": weights,
            "threshold": np.array(0.0),
            **heeding(epochs.channels),
        }
        stretches = scoring.of_trials(self.apply(epochs, learned), self.active)
        false, true, thresholds = metrics.roc(*scoring.pooled(stretches))
        learned["threshold"] = np.array(thresholds[np.hypot(false, 1 - true).argmin()])
        shifted = [each._replace(trace=each.trace - learned["threshold"]) for each in stretches]
        delays, _ = scoring.outcomes(shifted, self.trigger(data.sfreq))
        # How long after its event a detection usually comes, from which a classifier knows where to cut.
        return learned | {"lag": np.array(self.active[0] + np.median(delays or [self.length]))}

    def apply(self, data: Epochs, learned: Learned) -> Result:
        epochs = matched(data, learned)
        trace = np.array([self.trace(trial, learned) for trial in epochs.data])
        start = epochs.times[self.size(data.sfreq) - 1]
        best = trace[:, scoring.inside(start + np.arange(trace.shape[1]) / data.sfreq, np.zeros(1), self.active)]
        return Result(
            trials=data.trials,
            classes=np.array(["missed", "detected"]),
            fold=np.full(len(trace), -1),
            scores=np.column_stack([np.zeros(len(trace)), best.max(axis=1)]),
            arrays={"trial_trace": trace},
            meta=replace(data.meta, trace=Clock(start, data.sfreq)),
        )
