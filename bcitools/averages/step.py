"""Averages over each class's trials: evoked responses, spectra, ERD/ERS, time-frequency maps and r²."""

from dataclasses import dataclass, replace

import numpy as np

from bcitools.averages import findings, grand_average
from bcitools.averages.woody_and_wavelets import morlet_powers, moving_mean, woody_aligned
from bcitools.core import channels
from bcitools.core.command_words import flags, in_hertz, in_seconds
from bcitools.core.events import PLAIN_CUES
from bcitools.core.groups import with_guess_announced
from bcitools.core.scope import Scope
from bcitools.core.step import Step
from bcitools.core.streams import Average, Epochs, Learned, OwnAverage, Recording, Stream
from bcitools.errors import DataError, messages_prefixed, notify
from bcitools.evaluate.folds import splits_a_group
from bcitools.maths import FLOOR, Array, Span
from bcitools.maths.classes import r_squared
from bcitools.maths.iir import band_passed
from bcitools.maths.spectra import band_mask, welch
from bcitools.prepare.epoch import Epoch, cut_epochs
from bcitools.progress import tracked

MEASURES = ("erp", "psd", "erd", "tfr", "r2")
EDGE = 0.25  # seconds at either end of an epoch in which filters and wavelets have edge effects
BEFORE = {"erd": 1.5, "tfr": 1.5, "erp": 0.2}  # seconds cut before each event
SUM_STEPS = (0.01, 0.025, 0.05, 0.1, 0.5, 10.0)  # seconds between cumulative sums, at which the SME is exact
MOST_SUMS = 130  # the finest of those steps that gives fewer sums than this is used
MOST_VALUES = 50_000_000  # in all the time-frequency maps together


def _standard_error(x: Array) -> Array:
    """Return the standard error of the mean over the first axis, or NaN for a single trial."""
    return np.asarray(x.std(axis=0, ddof=1) / np.sqrt(len(x))) if len(x) > 1 else np.full(x.shape[1:], np.nan)


@dataclass(frozen=True)
class Averaging(Step):
    """The step that averages each class's trials into one of the `MEASURES`.

    `window`, `baseline`, `peak`, `align` (the largest shift) and `smooth` are in seconds, and `band` is in Hz. Several
    people give a grand average, unless `pool` is set.
    """

    name = "average"
    takes = (Epochs,)
    measure: str = "erp"
    channels: tuple[str, ...] = ()
    window: Span | None = None
    baseline: Span | None = None
    band: Span | None = None
    align: float | None = None
    difference: tuple[str, ...] = ()
    peak: Span | None = None
    variance: bool = False
    smooth: float | None = None
    cycles: float | None = None
    keep_bad: bool = False
    pool: bool = False

    def method_text(self, learned: Learned) -> str:
        """Describe the average for the Methods section of a paper."""
        band = in_hertz([self.band]) if self.band else ""
        if self.measure == "erp":
            baseline = f", after the mean of {in_seconds(self.baseline)} had been subtracted" if self.baseline else ""
            aligned = (
                f", each shifted by up to {self.align:g} s to match the others (Woody, 1967)" if self.align else ""
            )
            return f"Event-related potentials were the means of each class's trials{aligned}{baseline}."
        power = "The variance across trials" if self.variance else "Power"
        smooth = 0.25 if self.smooth is None else self.smooth
        cycles = f"{self.cycles:g} cycles" if self.cycles else "half as many cycles as their frequency in Hz"
        change = "as a change from the baseline (Pfurtscheller and Lopes da Silva, 1999)"
        part = f" in {in_seconds(self.window)} of each epoch" if self.window else ""
        return {
            "psd": f"Power spectra were estimated{part} from Hann-windowed segments of up to 1 s (Welch, 1967).",
            "r2": (
                f"The share of the variance of spectral power (Welch, 1967){part} that lay between "
                "the classes, r², was computed."
            ),
            "erd": (
                f"{power} in {band or '8–13 Hz'} was averaged over trials, expressed {change}"
                f", and smoothed over {smooth:g} s."
            ),
            "tfr": (
                f"Power was computed with Morlet wavelets of {cycles} (Tallon-Baudry et al., 1997), "
                "and averaged over trials."
            ),
        }[self.measure]

    @property
    def scope(self) -> Scope:
        """The step uses the labels only to group the trials by class."""
        return Scope.CLASSES

    def epochs_of(self, data: Stream, cues: dict[str, str]) -> Stream:
        """Cut a recording into the epochs that this measure needs, with room for its baseline."""
        if not isinstance(data, Recording):
            return cut_epochs(Epoch(cues, keep_bad=self.keep_bad), data) if cues else data
        data = data.measured()
        cued = cues or data.meta.protocol or any(event.label.casefold() in PLAIN_CUES for event in data.events)
        if self.measure == "psd" and not cued:
            size = max(2, self.window[1]) if self.window else 2
            return cut_epochs(Epoch(window=(0, size), every=size), data)
        before = BEFORE.get(self.measure, 0)
        if self.baseline:
            before = -self.baseline[0] + (0 if self.measure == "erp" else EDGE)
        epoch = Epoch(cues, keep_bad=self.keep_bad)
        if self.window:
            return cut_epochs(epoch, data, max(before, -self.window[0]), self.window[1])
        after = 0.8 if self.measure == "erp" else None
        return cut_epochs(epoch, data, max(before, 0), after)

    def commands(self, learned: Learned) -> list[list[str]]:
        """Return the `bci average` command that repeats this step."""
        return [[self.name, self.measure, *flags(self, ["measure"])]]

    def apply(self, data: Epochs, learned: Learned) -> Average:
        """Return the average of each class, which also keeps the averages of each person's sessions."""
        labels = np.where(data.labels == "", "all", data.labels)
        data = data.with_trials(replace(data.trials, labels=labels))
        sessions = data.trials.each("person_and_session")
        if self.measure == "r2" and not splits_a_group(data.labels, sessions):  # the sessions are the classes
            sessions = data.trials.each("person")
        is_group = len(data.subjects) > 1
        if is_group and not self.pool:
            data = with_guess_announced(data)
            # A channel that is bad in one person is still good in the others.
            usable = [replace(channel, bad=channel.bad and not channel.bad_in) for channel in data.channels]
            data = data.picked(channels.eeg(usable, self.channels, self.keep_bad))
        else:
            data = data.picked(channels.eeg(data.channels, self.channels, self.keep_bad))
        names = list(dict.fromkeys(sessions.tolist()))
        classes = set(data.labels.tolist())
        parts = [self._of_session(data.subset(sessions == name), classes) for name in names] if len(names) > 1 else []
        own = [each for part in filter(None, parts) for each in part.own]
        if is_group and not self.pool:
            if not own:
                raise DataError(
                    "r2 compares the classes within each person, but no person has all the classes; give --pool"
                )
            blank = replace(next(filter(None, parts)), averaged=list(dict.fromkeys(data.origins)))
            return self.finished(grand_average.combined(blank, own, pool=False))
        average = self._pooled(data)
        return self.finished(replace(average, own=own or average.own), has_map_findings=True)

    def _of_session(self, data: Epochs, classes: set[str]) -> Average | None:
        """Average one session of one person, with NaN for its bad channels. For r², a missing class gives None."""
        if self.measure == "r2" and set(data.labels.tolist()) != classes:
            notify(f"left out {data.origins[0].person_and_session}, for lacking a class")
            return None
        with messages_prefixed(data.origins[0].person_and_session):
            average = self._pooled(data)
        keys = {origin.key for origin in data.origins}
        is_bad = np.array([bool(channel.bad_in & keys) and not self.keep_bad for channel in data.channels])
        for each in average.own:
            each.data[is_bad] = np.nan
        return average

    def finished(self, average: Average, has_map_findings: bool = False) -> Average:
        """Add the findings, such as peaks, to an average. An ERP also gets its difference wave."""
        if self.measure == "erp":
            average = grand_average.with_difference(average, self.difference)
            return average.noting(findings=findings.of_erp(average, self.peak))
        if self.measure == "tfr" and average.meta.findings and not has_map_findings:
            return average.noting(findings=grand_average.map_findings(average))
        finders = {"erd": findings.of_erd, "r2": findings.of_r2}
        return average.noting(findings=finders[self.measure](average)) if self.measure in finders else average

    def _pooled(self, data: Epochs) -> Average:
        """Average each class over all its trials, whoever they belong to."""
        classes, y = np.unique(data.labels, return_inverse=True)
        by_label = {name: data.data[y == i] for i, name in enumerate(classes.tolist())}
        blank = Average(
            measure=self.measure,
            sfreq=data.sfreq,
            channels=[
                replace(channel, bad=False, bad_in=frozenset()) if channel.bad_in else channel
                for channel in data.channels
            ],
            meta=data.meta,
            classes=classes,
            counts=np.bincount(y),
            data=np.empty(0),
            averaged=list(dict.fromkeys(data.origins)),
        )
        measures = {"erp": self._erp, "psd": self._psd, "erd": self._erd, "tfr": self._tfr, "r2": self._r2}
        average = measures[self.measure](data, by_label, blank)
        own = average.own or grand_average.own_averages(replace(average, averaged=data.origins[:1]))
        return replace(average, own=own)

    def _erp(self, epochs: Epochs, groups: dict[str, Array], blank: Average) -> Average:
        """Return the mean waveforms (classes × channels × times), after any baseline correction and alignment."""
        window = epochs.samples(self.window)
        if self.baseline:
            baseline = epochs.baseline(self.baseline)
            groups = {name: x - x[..., baseline].mean(axis=2)[..., None] for name, x in groups.items()}
        groups = {name: x[..., window] for name, x in groups.items()}
        times = epochs.times[window]
        if self.align:
            max_lag = min(len(times), round(self.align * epochs.sfreq))
            groups = {name: woody_aligned(x, max_lag)[0] for name, x in groups.items()}
        edges = _sum_edges(times)
        own = [
            OwnAverage(epochs.origins[0], name, len(x), x.mean(axis=0), _standard_error(x), _cumulative_sums(x, edges))
            for name, x in groups.items()
        ]
        data = np.array([each.data for each in own])
        spread = np.array([each.spread for each in own])
        return replace(blank, data=data, spread=spread, times=times, own=own, sum_edges=edges)

    def _density(self, epochs: Epochs, x: Array, band: Span) -> tuple[Array, Array]:
        """Return the frequencies (Hz) and Welch's density of x in the window. `band` is the default band."""
        frequencies, density = welch(x[..., epochs.samples(self.window)], epochs.sfreq, 1, 1)
        inside = band_mask(frequencies, self.band or band)
        return frequencies[inside], density[..., inside]

    def _psd(self, epochs: Epochs, groups: dict[str, Array], blank: Average) -> Average:
        """Return the mean power spectral density, as classes × channels × frequencies, in the unit squared per Hz."""
        axes, each = zip(*(self._density(epochs, x, (0, np.inf)) for x in groups.values()), strict=True)
        data = np.array([x.mean(axis=0) for x in each])
        spread = np.array([_standard_error(x) for x in each])
        return replace(blank, data=data, spread=spread, frequencies=axes[0])

    def _r2(self, epochs: Epochs, groups: dict[str, Array], blank: Average) -> Average:
        """Return the fraction of the density's variance that lies between classes, as 1 × channels × frequencies."""
        frequencies, density = self._density(epochs, epochs.data, (1, 45))
        r2 = r_squared(density, epochs.trials.targets()[1])
        name = " against ".join(groups)
        counts = np.array([len(density)])
        return replace(blank, classes=np.array([name]), counts=counts, data=r2[None], frequencies=frequencies)

    def _baseline_samples(self, epochs: Epochs) -> slice:
        """Return the baseline's samples: by default those before the event, without the edge effects at the start."""
        reference = epochs.baseline(self.baseline)
        if self.baseline:
            return reference
        start = min(round(EDGE * epochs.sfreq), reference.stop // 2)
        return slice(start, reference.stop)

    def _as_change(self, epochs: Epochs, blank: Average) -> Average:
        """Return `blank` with its times, its baseline, and the time at which edge effects begin."""
        times = epochs.times[epochs.samples(self.window)]
        if not ((times >= 0) & (times < epochs.tmax - EDGE)).any():
            raise DataError(f"the epochs must last over {EDGE:g} s after the event; cut longer ones with --window")
        reference = self._baseline_samples(epochs)
        baseline = [round(epochs.tmin + edge / epochs.sfreq, 9) for edge in (reference.start, reference.stop)]
        return replace(blank, times=times).noting(baseline=baseline, clear_until=epochs.tmax - EDGE)

    def _relative_change(self, epochs: Epochs, power: Array) -> Array:
        """Return (A − R)/R for the power A and its baseline mean R (Pfurtscheller and Lopes da Silva, 1999)."""
        level = power[..., self._baseline_samples(epochs)].mean(axis=-1, keepdims=True)
        return np.asarray(power[..., epochs.samples(self.window)] / (level + FLOOR) - 1)

    def _erd(self, epochs: Epochs, groups: dict[str, Array], blank: Average) -> Average:
        """Return the smoothed relative change of band power or inter-trial variance, as classes × channels × times."""
        if self.variance and min(map(len, groups.values())) < 2:
            raise DataError("the variance across trials needs two or more trials of each class; leave out --variance")
        passed = [band_passed(x, self.band or (8, 13), epochs.sfreq) for x in groups.values()]
        power = np.array([x.var(axis=0, ddof=1) if self.variance else (x**2).mean(axis=0) for x in passed])
        size = round((0.25 if self.smooth is None else self.smooth) * epochs.sfreq)
        return replace(self._as_change(epochs, blank), data=moving_mean(self._relative_change(epochs, power), size))

    def _tfr(self, epochs: Epochs, groups: dict[str, Array], blank: Average) -> Average:
        """Return the Morlet wavelet power, as classes × channels × frequencies × times.

        If the epochs have a baseline, the power is given as a relative change from it.
        """
        low, high = self.band or (4, min(36, np.floor(0.45 * epochs.sfreq)))
        if not 0 < low <= high < epochs.sfreq / 2:
            raise DataError(f"--band must lie between 0 and {epochs.sfreq / 2:g} Hz")
        frequencies = np.arange(low, high + 1e-9)
        if len(groups) * len(frequencies) * epochs.data[0].size > MOST_VALUES:
            raise DataError("the maps would be too large; choose --channels or a narrower --band")
        cycles = np.full(len(frequencies), self.cycles) if self.cycles else np.clip(frequencies / 2, 2, 20)
        window = epochs.samples(self.window)
        relative = bool(self.baseline) or epochs.tmin < 0
        blank = self._as_change(epochs, blank) if relative else replace(blank, times=epochs.times[window])
        blank = replace(blank, frequencies=frequencies)
        maps = []
        found = []
        smooth = round(0.5 * epochs.sfreq)
        for row, x in enumerate(tracked(groups.values(), "wavelets")):
            mean_power = np.zeros(1)
            moments = np.zeros((2, 1, 1, 1))
            for power in morlet_powers(x, epochs.sfreq, frequencies, cycles):
                mean_power = mean_power + power / len(x)
                if relative:
                    change = moving_mean(self._relative_change(epochs, power), smooth)
                    log_ratio = np.log(np.maximum(change + 1, FLOOR))
                    moments = moments + np.array([log_ratio, log_ratio**2]) / len(x)
            maps.append(self._relative_change(epochs, mean_power) if relative else mean_power[..., window])
            if relative:
                # The mean alone would be dominated by a few blinks, so it is divided by the spread over trials.
                effect_size = moments[0] / np.sqrt(np.maximum(moments[1] - moments[0] ** 2, 1e-6))
                effect_size = np.where(mean_power.max(axis=2, keepdims=True) > 0, effect_size, 0)
                found.append(findings.of_map(blank, row, effect_size, moving_mean(maps[-1], smooth)))
        return replace(blank, data=np.array(maps)).noting(findings=found)


def _sum_edges(times: Array) -> Array:
    """Return the sample indices at which cumulative sums are kept: the two ends, and round times between them."""
    step = next((step for step in SUM_STEPS if np.ptp(times) / step < MOST_SUMS), SUM_STEPS[-1])
    round_times = step * np.arange(np.floor(times[0] / step), np.ceil(times[-1] / step) + 1)
    return np.unique([0, *np.searchsorted(times, round_times - 1e-9), len(times)])


def _cumulative_sums(trials: Array, edges: Array) -> Array:
    """Return the sum of the samples before each edge, as trials × channels × edges."""
    running = np.cumsum(np.add.reduceat(trials, edges[:-1], axis=2), axis=2)
    return np.pad(running, [(0, 0), (0, 0), (1, 0)]).astype(np.float32)
