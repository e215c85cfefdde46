"""Finding a file's sampling rate, gaps and restarts from its timestamps, its sample counter and its header."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from bcitools.errors import notify, plural
from bcitools.formats.plumbing.source import Source, check_gaps
from bcitools.maths import Array
from bcitools.maths.dejitter import Timeline, counted_losses, counter_modulus, timeline, with_whole_cycles

RESTART = 1.0  # seconds by which timestamps go back when another recording begins
UNIX_TIME_RANGE = (5e8, 5e9)  # seconds since 1970, from 1985 to 2128
RATE_TOLERANCE = 0.01  # the relative difference above which two rates disagree


@dataclass(frozen=True)
class TimingEvidence:
    """What a file and the user say about the timing of `count` rows. The rates are in Hz."""

    count: int
    timestamps: Array | None = None
    unit: float | None = None  # of the timestamps, in seconds
    counter: Array | None = None
    stated: float | None = None  # the rate that the file states
    given: float | None = None  # the rate that the user gave


@dataclass(frozen=True)
class Timing:
    """A recording's sampling rate in Hz, and the sample index of each stored row."""

    sfreq: float
    places: Array  # each row's sample, which jumps over gaps
    restarts: list[int] = field(default_factory=list)  # samples
    pieces: list[tuple[int, Timeline]] = field(default_factory=list)  # each piece's first row and its timeline

    def place_of(self, times: Array) -> Array:
        """Convert times on the timestamps' clock to fractional sample indices.

        If the clock restarted, each time is assigned to the nearest piece, and to the first one in a tie.
        """
        found = np.zeros(len(times))
        best = np.full(len(times), np.inf)
        for first, line in self.pieces:
            own = line.place_of(times)
            away = np.maximum(-own, 0) + np.maximum(own - line.places[-1], 0)
            shifts = self.places[first : first + len(line.places)] - line.places
            found = np.where(away < best, own + np.interp(own, line.places, shifts), found)
            best = np.minimum(best, away)
        return found


def infer_timing(source: Source, evidence: TimingEvidence) -> Timing:
    """Estimate the sampling rate, and give each row its index on a regular grid of samples.

    The timestamps are split where the clock restarts, and each piece is dejittered. Lost samples are found from
    the timestamps and the counter, and become jumps in the indices.
    """
    claimed = evidence.given or evidence.stated
    counted = None if evidence.counter is None else counted_losses(evidence.counter)
    unit = evidence.unit
    pieces: list[tuple[int, Timeline]] = []
    timestamps = evidence.timestamps
    if timestamps is not None:
        if np.isnan(timestamps).any():
            raise source.error(f"sample {int(np.isnan(timestamps).argmax()) + 1} has no time")
        unit = unit or next(
            (each for each in (1, 1e-3, 1e-6, 1e-9) if UNIX_TIME_RANGE[0] < timestamps[0] * each < UNIX_TIME_RANGE[1]),
            None,
        )
        pieces = _pieces(timestamps, unit, claimed)
    if not pieces:
        if not claimed:
            cause = "it has no time column" if timestamps is None else "its times are not evenly spaced"
            raise source.error(f"{cause}, so it needs bci convert --sfreq HZ")
        return Timing(claimed, _places(source, np.zeros(evidence.count) if counted is None else counted, claimed))
    assert timestamps is not None
    longest = max((line for _, line in pieces), key=lambda line: len(line.places))
    is_computer_clock = bool(abs(timestamps[0]) * (unit or 1) > 1e4)
    sfreq = _rate(source, longest, unit, is_computer_clock, evidence)
    lost = np.concatenate([np.diff(line.places, prepend=-1) - 1 for _, line in pieces])
    if counted is not None and evidence.counter is not None and not (longest.exact and lost.any()):
        lost = _by_counter(evidence.counter, counted, lost)
    later = [first for first, _ in pieces[1:]]
    lost[later] = 0
    if later:
        notify(f"{source.name}: its time starts again {plural(len(later), 'time')}; each part is a run of its own")
    places = _places(source, lost, sfreq)
    return Timing(sfreq, places, places[later].tolist(), pieces)


def _pieces(timestamps: Array, unit: float | None, claimed: float | None) -> list[tuple[int, Timeline]]:
    """Return the first row and the timeline of each piece between restarts, or none if any has no timeline."""
    steps = np.diff(timestamps)
    if not len(steps):
        return []
    # A single wrong timestamp jumps one way and then back, and is not a restart.
    around = np.pad(steps, 1)
    lasting = np.maximum(steps + around[2:], steps + around[:-2])
    to_the_start = (timestamps[1:] <= timestamps[0]) & (steps < -16 * abs(np.median(steps)))
    restarts = 1 + np.flatnonzero((lasting < -RESTART / (unit or 1)) | (to_the_start & (lasting < steps / 2)))
    period = 1 / (claimed * unit) if claimed and unit else None
    pieces = []
    for first, stop in itertools.pairwise([0, *restarts.tolist(), len(timestamps)]):
        line = timeline(timestamps[first:stop], period)
        if line is None:
            return []
        pieces.append((first, line))
    return pieces


def _rate(source: Source, line: Timeline, unit: float | None, clocked: bool, evidence: TimingEvidence) -> float:
    """Return the rate in Hz: the claimed one if the timestamps agree with it, or else the measured one."""
    rate = line.rate(unit or 1, clocked)
    claimed = evidence.given or evidence.stated
    if not claimed:
        if not line.exact and line.uncertainty > 0.05:
            raise source.error("its times are not evenly spaced, so it needs bci convert --sfreq HZ")
        if not unit:
            if not 16 <= rate <= 50_000:
                raise source.error("its time column has no unit, so it needs bci convert --sfreq HZ")
            notify(f"{source.name}: taking its times as seconds, which gives {rate:g} Hz")
        return rate
    if not unit or abs(rate / claimed - 1) <= RATE_TOLERANCE + (0 if line.exact else 2 * line.uncertainty):
        return claimed
    if evidence.given == evidence.stated:
        return claimed
    if evidence.given:
        raise source.error(f"its times give {rate:g} Hz, not {claimed:g} Hz; correct --sfreq or leave it out")
    notify(
        f"{source.name} states {claimed:g} Hz but its timestamps run at {rate:g} Hz, which is used; "
        f"bci convert --sfreq {claimed:g} keeps the stated rate"
    )
    return rate


def _by_counter(counter: Array, counted: Array, by_timestamps: Array) -> Array:
    """Return the number of samples lost before each row, preferring the counter to the timestamps.

    A counter locates a loss exactly. But one that merely numbers the saved rows never shows a loss.
    """
    cycle = counter_modulus(counter)
    if cycle:
        return with_whole_cycles(counted, by_timestamps, round(cycle / np.median(np.diff(counter))))
    return counted if counted.any() else by_timestamps


def _places(source: Source, lost: Array, sfreq: float) -> Array:
    check_gaps(source.name, float(lost.sum()), len(lost), sfreq)
    return np.asarray(np.arange(len(lost)) + np.cumsum(lost), int)
