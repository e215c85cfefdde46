"""The table of `bci measure`: one value for each person, session, class and channel, for a statistics program."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bcitools.averages import grand_average, peaks
from bcitools.core.origin import Origin
from bcitools.core.streams import Average, OwnAverage
from bcitools.errors import DataError, UsageError, listing, notify, plural
from bcitools.maths import Array, Span

# Each measure, and the averages from which it can be taken. If the input is trials, the first of them is computed.
SOURCES = {
    "mean": ("erp",),
    "peak": ("erp",),
    "peak-latency": ("erp",),
    "area-latency": ("erp",),
    "power": ("psd",),
    "erd": ("erd", "tfr"),
}


class Row(NamedTuple):
    """A row of the table. `sme` is the standardised measurement error. A value that is not defined is None."""

    subject: str
    session: str
    label: str
    channel: str
    measure: str
    value: float | None
    unit: str
    trials: int
    sme: float | None = None


HEADINGS = ["class" if name == "label" else name for name in Row._fields]


@dataclass(frozen=True)
class MeasureOptions:
    """The options of `bci measure`. `window` is in seconds, and `band` is in Hz."""

    measures: Sequence[str] = ()
    window: Span | None = None
    band: Span | None = None
    region: str | None = None  # the name of the channels' mean, if they are to be averaged
    negative: bool = False
    fraction: float = 0.5
    difference: Sequence[str] = ()

    def rows(self, average: Average) -> list[Row]:
        """Return the rows of the table. A person who lacks a class or a channel gets no row for it."""
        measures = self.measures or [name for name, kinds in SOURCES.items() if average.measure in kinds][:1]
        self._check(average, measures)
        names = [self.region] if self.region else average.names
        units = [channel.unit for channel in average.channels]
        rows = []
        for own in self._own(average):
            origin = own.origin
            for channel, name in enumerate(names):
                picks = list(range(len(average.names))) if self.region else [channel]
                values = own.data[picks].mean(axis=0)
                if np.isnan(values).all():
                    continue
                for measure in measures:
                    value, unit = self._value(measure, values, average, units[channel])
                    error = self._sme(own.sums[:, picks].mean(axis=1), average) if measure == "mean" else None
                    person = origin.subject or origin.file
                    rows.append(Row(person, origin.session, own.label, name, measure, value, unit, own.count, error))
        undefined = sum(row.value is None for row in rows)
        if undefined:
            notify(
                f"the table has {plural(undefined, 'value')} left empty, because the window holds no local peak or no "
                "area of that sign"
            )
        return rows

    def _check(self, average: Average, measures: Sequence[str]) -> None:
        """Refuse measures, windows and bands that this average cannot give."""
        for measure in measures or ["mean"]:
            if average.measure not in SOURCES[measure]:
                raise DataError(
                    f"the measure {measure} needs the output of bci average {SOURCES[measure][0]}, but this average is "
                    f"{average.measure}"
                )
        for flag, span, axis, step, unit in [
            ("--window", self.window, average.times, 1 / average.sfreq, "s"),
            ("--band", self.band, average.frequencies, np.diff(average.frequencies[:2]).sum(), "Hz"),
        ]:
            if axis.size and not span:
                raise UsageError(f"give {flag}; the average runs from {axis[0]:g} to {axis[-1]:g} {unit}")
            if span and not axis.size:
                raise UsageError(
                    f"{flag} is fixed once the {average.measure} is averaged; give it to bci average instead"
                )
            is_inside = span and axis[0] - step < span[0] and span[1] <= axis[-1] + 1.001 * step
            if span and not (is_inside and len(peaks.inside(axis, span))):
                raise DataError(
                    f"{flag} {span[0]:g} {span[1]:g} is not inside the average, which runs from {axis[0]:g} to "
                    f"{axis[-1]:g} {unit}"
                )
        if average.measure == "tfr" and not average.meta.findings:
            raise DataError("this tfr has no baseline, so it holds no ERD; cut the epochs from before the event")
        if self.window and self.window[1] > (average.meta.clear_until or np.inf) + 1e-9:
            notify(
                f"after {average.meta.clear_until:g} s, power fades because of the edge of the epoch, which looks like "
                "ERD; cut longer epochs"
            )
        if self.region and len({channel.unit for channel in average.channels}) > 1:
            raise DataError(
                "the region's channels have different units and cannot be averaged; choose channels with one unit"
            )

    def _own(self, average: Average) -> Iterator[OwnAverage]:
        """Yield the averages or difference waves of each person, by session unless the sessions are the classes."""
        own = grand_average.own_averages(average)
        keys = {(grand_average.person_of(each.origin), each.origin.session, each.label) for each in own}
        by_session = len({key[:2] for key in keys}) < len(keys) or len({key[2] for key in keys}) == 1

        def session_name(origin: Origin) -> str:
            person = grand_average.person_of(origin)
            return f"{person}, session {origin.session}," if by_session and origin.session else person

        table = grand_average.by_class(own, session_name)
        if self.difference and (len(self.difference) != 2 or not set(self.difference) <= table.keys()):
            raise DataError(f"--difference takes two of the classes {listing(table)}")
        if self.difference and grand_average.is_between_people(table):
            raise DataError("nobody has both classes, so there is no difference wave to measure")
        for name in dict.fromkeys(session_name(each.origin) for each in own):
            found = {label: owners[name] for label, owners in table.items() if name in owners}
            absent = [label for label in self.difference or table if label not in found]
            if absent and not grand_average.is_between_people(table):
                notify(f"{name} has no trial of {listing(absent)}, and so no row for it")
            is_missing = np.isnan([each.data for each in found.values()]).reshape(len(found), len(average.names), -1)
            lacking = np.array(average.names)[is_missing.all(axis=2).any(axis=0)]
            if len(lacking):
                notify(f"{name} lacks {listing(lacking, 8)}, and so has no row for it")
            if not self.difference:
                yield from found.values()
            elif not absent:
                one, other = (found[label] for label in self.difference)
                origin = one.origin if by_session else replace(one.origin, session="")
                label = grand_average.MINUS.join(self.difference)
                yield OwnAverage(
                    origin, label, one.count + other.count, one.data - other.data, one.spread, one.sums[:0]
                )

    def _value(self, measure: str, values: Array, average: Average, unit: str) -> tuple[float | None, str]:
        """Return one measure of one channel's values, and its unit."""
        frequencies = average.frequencies
        if self.band:
            values = values[(frequencies >= self.band[0] - 1e-9) & (frequencies <= self.band[1] + 1e-9)]
        if measure == "power":
            squared_unit = f"{unit}²" if unit else ""
            return float(values.sum() * (frequencies[1] - frequencies[0])), squared_unit
        assert self.window is not None
        samples = peaks.inside(average.times, self.window)
        if measure == "erd":
            return 100 * float(values[..., samples].mean()), "%"
        if measure == "mean":
            return float(values[samples].mean()), unit
        upright = -values if self.negative else values
        if measure == "area-latency":
            return peaks.area_latency(upright[samples], average.times[samples], self.fraction), "s"
        at = peaks.local_peak(upright, samples, average.sfreq)
        if measure == "peak":
            return None if at is None else float(values[at]), unit
        return None if at is None else round(float(average.times[at]), 9), "s"

    def _sme(self, sums: Array, average: Average) -> float | None:
        """Return the standardised measurement error (SME) of the mean amplitude (Luck et al., 2021).

        It is the standard error of the single trials' mean amplitudes in the window. `sums` is trials × edges, and
        holds each trial's cumulative sum at `average.sum_edges`.
        """
        if len(sums) < 2 or not self.window:
            return None
        samples = peaks.inside(average.times, self.window)
        ends = [samples[0], samples[-1] + 1]
        totals = np.array([np.diff(np.interp(ends, average.sum_edges, trial))[0] for trial in sums])
        totals = totals[np.isfinite(totals)]
        return float((totals / len(samples)).std() / np.sqrt(len(totals))) if len(totals) > 1 else None
