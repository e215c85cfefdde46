"""Dejittering: finding each sample's position on an even grid, from timestamps or a sample counter.

A sample's *latency* is its timestamp, in sample periods, minus the number of samples before it. A delayed
packet raises the latency briefly. Lost samples raise it permanently. So a loss is told from jitter and bursts
by a lasting rise in the *minimum latency*, which is taken over a window of `horizon` samples.

Latencies, tolerances and jitter are in samples. Times and periods are in the unit of the timestamps.
"""

from dataclasses import dataclass, replace

import numpy as np

from bcitools.maths import Array

MAX_CORRUPT_RUN = 3  # the longest run of corrupt counter values that is repaired
HORIZON = 256  # the minimum latency is taken over at least this many samples
HORIZON_BURSTS = 16  # and over at least this many bursts or packets
LASTING_HORIZONS = 4  # a rise that is no larger than the jitter must last for this many horizons
MIN_RISE = 0.6  # samples by which the minimum latency must rise to count as a loss
COMMON_RATES = np.array([100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048])


@dataclass(frozen=True)
class Timeline:
    """The even grid that was fitted to a recording's timestamps. Times are in the unit of the timestamps."""

    places: Array  # each sample's index on the grid, from 0; lost samples leave gaps
    period: float
    uncertainty: float  # the relative uncertainty of the period
    knots: Array  # n × (time, grid position); the grid is linear between these
    exact: bool  # whether the timestamps themselves lie on the grid, without jitter

    def place_of(self, times: Array) -> Array:
        """Return the fractional grid positions of some times. The grid is extrapolated beyond both ends."""
        known, places = self.knots.T
        beyond = np.minimum(times - known[0], 0) + np.maximum(times - known[-1], 0)
        return np.asarray(np.interp(times, known, places) + beyond / self.period)

    def rate(self, unit: float = 1.0, clocked: bool = False) -> float:
        """Return the roundest sampling rate (Hz) that fits the timestamps, whose unit is `unit` seconds.

        `clocked` means that a computer's clock made the timestamps. A device's crystal differs a little from that
        clock, so a common rate within 0.3% is taken as the nominal one. The same holds for jittered timestamps.
        """
        rate = 1 / (self.period * unit)
        nearest = COMMON_RATES[np.abs(COMMON_RATES - rate).argmin()]
        if (clocked or not self.exact) and abs(nearest / rate - 1) < max(0.003, self.uncertainty):
            return float(nearest)
        rounded = (round(rate, digits) for digits in range(9))
        return next((each for each in rounded if abs(each / rate - 1) <= self.uncertainty), rate)


def timeline(timestamps: Array, stated: float | None = None) -> Timeline | None:
    """Fit an even grid to timestamps, one for each sample. Return None if they do not advance.

    The period that the source has `stated` is used only to decide whether regular gaps are lost samples.
    """
    if len(timestamps) < 2:
        return None
    times = _without_outliers(timestamps - timestamps[0])
    found = _exact_timeline(times, stated) or _jittered_timeline(times)
    if found is None:
        return None
    return replace(found, knots=found.knots + np.array([timestamps[0], 0]))


def _without_outliers(times: Array) -> Array:
    """Replace each timestamp that is far from its two neighbours, where those agree, by their mean."""
    if len(times) < 16:
        return times
    middle = (times[:-2] + times[2:]) / 2
    usual = np.median(np.abs(times[8:] - times[:-8])) / 8
    is_outlier = np.abs(times[1:-1] - middle) > 10 * np.abs(times[2:] - times[:-2]) + 20 * usual
    return np.concatenate([times[:1], np.where(is_outlier, middle, times[1:-1]), times[-1:]])


def _exact_timeline(times: Array, stated: float | None) -> Timeline | None:
    """Return the timeline of timestamps that are whole periods apart except for rounding, or else None."""
    steps = np.diff(times)
    if steps.min() <= 0:
        return None
    typical = steps[steps < 1.5 * np.median(steps)].mean()
    counts = np.round(steps / typical)
    if counts.min() < 1 or (np.abs(steps / typical - counts)[counts < 9] >= 0.3).any():
        return None
    # If samples are timestamped as each burst is unpacked, they look like a faster rate with regular losses.
    skips = counts[counts > 1]
    as_stated = stated is not None and abs(typical / stated - 1) < 0.02
    if len(skips) >= 5 and (skips - 1).sum() > 0.2 * counts.sum() and not as_stated:
        between_skips = np.diff(np.flatnonzero(counts > 1), prepend=0, append=len(counts))
        if between_skips.max() < len(counts) / 4:
            return None
    single = counts == 1
    period = steps[single].mean()
    counts = np.round(steps / period)
    places = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    uncertainty = 2 * np.abs(steps[single] - period).max() / times[-1] + 1e-12
    if np.abs(steps / period - counts).max() < 0.3:
        period = times[-1] / places[-1]
    else:  # a gap that is not a whole number of periods would bias that estimate
        uncertainty *= 1 + len(skips)
    return Timeline(places, period, uncertainty, np.column_stack([times, places]), exact=True)


def _jittered_timeline(times: Array) -> Timeline | None:
    """Return the timeline of jittered timestamps, from the better of two first guesses at the period."""
    n = len(times)
    reach = int(np.clip(n // 4, 1, 2 * HORIZON))
    rough_period = float(np.median(times[reach:] - times[:-reach])) / reach or float(times[-1]) / (n - 1)
    if not rough_period > 0:
        return None
    horizon = min(latency_horizon(np.diff(times) / rough_period - 1), max(1, n // 4))
    # Long bursts spoil the first guess at the period, and frequent losses the second.
    guesses = [rough_period, refined_period(times, np.arange(n), rough_period, horizon)]
    return min((_fit_timeline(times, period, horizon) for period in guesses), key=_misfit)


def _misfit(found: Timeline) -> float:
    """Score how badly a timeline fits, from the variation of its minimum latency and its number of gaps."""
    return float(2 * found.uncertainty * found.places[-1] + 0.5 * np.count_nonzero(np.diff(found.places) > 1))


def refined_period(times: Array, places: Array, period: float, horizon: int) -> float:
    """Return a better estimate of the period: the median slope between the samples of minimum latency.

    `places` holds the grid position of each time. The median ignores windows with a loss that is not yet found.
    """
    minima = _minimum_latency_indices(times / period - places, horizon)
    better = float(np.median(np.diff(times[minima]) / np.diff(places[minima]))) if len(minima) > 2 else 0.0
    return better if better > 0 else period


def _fit_timeline(times: Array, period: float, horizon: int) -> Timeline:
    """Fit a timeline by finding the losses and refining the period in turn, starting from a guessed period."""
    count = np.arange(len(times))
    for _ in range(3):
        places = count + np.cumsum(_losses(times / period - count, horizon))
        period = refined_period(times, places, period, horizon)
    minima = _minimum_latency_indices(times / period - places, horizon)
    if len(minima) > 2:
        slope = float(np.polyfit(places[minima], times[minima], 1)[0])
        if slope > 0:
            period = slope
    latency = times / period - places
    envelope = np.pad(latency[minima], 1, "edge")
    envelope = np.minimum(
        envelope[1:-1], np.minimum(envelope[:-2], envelope[2:])
    )  # a whole window may have been delayed
    knot_times = period * (places[minima] + envelope + offset_above_minimum(latency, minima))
    knots = np.column_stack([np.maximum.accumulate(knot_times), places[minima]])
    uncertainty = (1 + np.ptp(latency[minima])) / places[-1] / 2
    return Timeline(places, period, uncertainty, knots, exact=False)


def latency_horizon(changes: Array) -> int:
    """Return the number of samples within which a delay is made up, from the latency's successive differences.

    It is longer than the default if the samples come in long bursts or packets.
    """
    late = changes[changes > 0.05]
    made_up = -changes[changes < 0].sum()
    if not len(late) or made_up < 0.5 * len(late) * np.median(late):
        return HORIZON
    return max(HORIZON, HORIZON_BURSTS * len(changes) // len(late))


def _minimum_latency_indices(latency: Array, horizon: int) -> Array:
    """Return the index of the sample of minimum latency in each window of `horizon` samples."""
    count = max(1, len(latency) // horizon)
    starts = np.arange(count) * horizon
    return np.asarray(starts + latency[: count * horizon].reshape(count, -1).argmin(axis=1))


def offset_above_minimum(latency: Array, minima: Array) -> float:
    """Return how far the true sampling times lie above the minimum latency, in samples.

    `minima` indexes the samples of minimum latency. Delays in delivery only add to the latency, so for them the
    answer is 0. If each timestamp has an independent error in either direction, the answer is the median.
    """
    above = latency - np.interp(np.arange(len(latency)), minima, latency[minima])
    centred = above - above.mean()
    if abs(centred[1:] @ centred[:-1]) > 0.3 * (centred @ centred):
        return 0.0
    low, middle, high = np.quantile(above, [0.25, 0.5, 0.75]).tolist()
    bell_shaped = middle > 1.5 * (high - low)
    return float(middle if bell_shaped else middle / 2)  # a uniform spread could be either case


def tolerance_and_jitter(latency: Array, horizon: int) -> tuple[float, float]:
    """Return the smallest rise in the minimum latency that means a loss, and the jitter (the usual peak delay)."""
    count = max(1, len(latency) // horizon)
    windows = latency[: count * horizon].reshape(count, -1)
    minima = windows.min(axis=1)
    jitter = float(np.median(windows.max(axis=1) - minima))
    packet_ends = windows[0, :-1][np.diff(windows[0]) > 0.05]  # the latency of each packet's last sample
    spread = float(np.ptp(packet_ends)) if len(packet_ends) > 2 else jitter
    wander = float(np.median(np.abs(np.diff(minima)))) if count > 4 else spread
    if len(packet_ends) > 2:
        # The minimum of a few packets is uncertain, even if it has been steady so far.
        wander = max(wander, 0.4 * spread / max(8, len(packet_ends)))
    safety_factor = 8 if _has_independent_errors(windows[0]) else 12
    return max(MIN_RISE, min(safety_factor * wander, jitter + 0.5)), jitter


def _has_independent_errors(latency: Array) -> bool:
    """Return whether the timestamps' errors look independent, so that the latency mostly zigzags."""
    changes = np.diff(latency)
    return len(changes) > 16 and bool(np.mean(changes[1:] * changes[:-1] < 0) > 0.55)


def _sliding_minimum(values: Array, size: int) -> Array:
    """Return the minimum of each value and the `size` − 1 values after it."""
    least = np.concatenate([values, np.full(size, np.inf)])
    covered = 1
    while covered < size:
        shift = min(covered, size - covered)
        least[:-shift] = np.minimum(least[:-shift], least[shift:])
        covered += shift
    return least[: len(values)]


def _losses(latency: Array, horizon: int) -> Array:
    """Return how many samples were lost just before each sample."""
    tolerance, jitter = tolerance_and_jitter(latency, horizon)
    ahead = _sliding_minimum(latency, horizon)
    behind = _sliding_minimum(latency[::-1], horizon)[::-1]
    candidates = 1 + np.flatnonzero((ahead[1:] - behind[:-1] > tolerance) & (np.diff(latency) > 0.5))
    lost = np.zeros(len(latency), np.int64)
    settled = 0
    for i in candidates.tolist():
        if i < settled:
            continue
        start = max(0, i - 2 * horizon)
        before = latency[start:i] + np.cumsum(lost[start:i][::-1])[::-1] - lost[start:i]
        loss = loss_after(before, latency[i:], horizon, tolerance, jitter)
        if loss is None:
            continue
        offset, count = loss
        # A small rise soon after a loss means that the size of that loss was underestimated.
        if settled and i - settled < 2 * horizon and count <= min(2, jitter / 2):
            lost[settled - 1] += count
        else:
            lost[i + offset] += count
            settled = i + offset + 1
    return lost


def recent_minimum_latency(before: Array, horizon: int) -> float:
    """Return the current minimum latency, from the latencies of the latest samples.

    It is the higher of the minima of the last two windows, so that one early timestamp does not fake a loss.
    """
    recent = float(before[-horizon:].min())
    if len(before) < 2 * horizon:
        return recent
    return max(recent, float(before[-2 * horizon : -horizon].min()))


def loss_after(before: Array, after: Array, horizon: int, tolerance: float, jitter: float) -> tuple[int, int] | None:
    """Test for a loss where the latencies `before` meet the latencies `after`.

    Return the index in `after` of the first sample that follows the loss, and the number of samples lost. Return
    None if the minimum latency does not rise by more than `tolerance`.
    """
    min_latency = recent_minimum_latency(before, horizon)
    # A sender that stalled needs more samples to catch up, in proportion to its delay.
    ahead = after[: horizon + 2 * max(0, int(after[0] - min_latency))]
    rise = float(ahead.min()) - min_latency
    if rise <= jitter + 0.5:
        # A run of late samples could cause so small a rise, so it has to last.
        rise = float(after[: LASTING_HORIZONS * horizon].min()) - min_latency if len(after) >= 2 * horizon else 0.0
    if rise <= tolerance:
        return None
    # Delayed samples just before a loss may reach the new minimum too. The loss is at the longest gap among them.
    beyond = np.flatnonzero(ahead > min_latency + jitter + 0.5)
    near = ahead[: beyond[0] + 1] if len(beyond) else ahead
    offset = int(np.diff(near, prepend=before[-1]).argmax())
    offset = _larger_loss(ahead, min_latency, longest_delay(before, min_latency), jitter) or offset
    earlier, later = before[-horizon:], after[offset : offset + len(ahead)]
    if _has_independent_errors(earlier) and len(later) > 16 and np.ptp(later) < 2 * np.ptp(earlier) < 4 * jitter:
        # With independent errors, medians are more precise than minima.
        return offset, max(1, round(float(np.median(later) - np.median(earlier))))
    return offset, max(1, round(float(later.min()) - min_latency))


def longest_delay(latency: Array, min_latency: float) -> float:
    """Return the longest delay of a whole packet above the minimum latency, plus half a sample.

    Samples whose latency is falling were only waiting for the rest of their packet, and do not count.
    """
    settled = latency[:-1][np.diff(latency) > -0.05]
    return float(settled.max(initial=min_latency)) - min_latency + 0.5


def _larger_loss(ahead: Array, min_latency: float, delay: float, jitter: float) -> int:
    """Return the index of a larger jump that follows a rise of at most the usual `delay`, or 0 if there is none."""
    if len(ahead) < 2:
        return 0
    step = int(np.diff(ahead).argmax()) + 1
    first, second = float(ahead[:step].min()), float(ahead[step:].min())
    return step if first - min_latency <= delay and second - first > delay + jitter else 0


def counted_losses(counter: Array, cycle: int | None = None) -> Array | None:
    """Return how many samples were lost before each sample, from a counter that may wrap around.

    `cycle` is the counter's modulus, which is estimated if not given. Return None if it does not count steadily.
    """
    steps = np.diff(counter)
    if len(steps) < 1 or not np.isfinite(counter).all() or (counter % 1).any():
        return None
    step = float(np.median(steps))
    if step < 1 or (steps == step).mean() < 0.6:
        return None
    cycle = cycle or counter_modulus(counter)
    if cycle:
        steps = np.diff(repaired_counter(counter, cycle, step)) % cycle
    follows_repeat = np.append(False, steps[:-1] == 0)  # a corrupt value may repeat the one before
    return np.concatenate([[0], np.maximum(steps // step - 1 - follows_repeat, 0)]).astype(np.int64)


def repaired_counter(counter: Array, cycle: int, step: float, reach: int = MAX_CORRUPT_RUN) -> Array:
    """Return the counter with runs of up to `reach` corrupt values replaced by the expected values.

    Corrupt values leave the sequence and come back to it, so their steps add up to a whole cycle too many.
    """
    repaired = counter.copy()
    for i in np.flatnonzero(np.diff(counter) % cycle > step).tolist():
        advance = np.cumsum(np.diff(repaired[i : i + reach + 2]) % cycle)
        if advance[-1] >= cycle:
            last = int(np.argmax(advance >= cycle))
            expected = np.minimum(step * np.arange(1, last + 1), advance[last] % cycle)
            repaired[i + 1 : i + 1 + last] = repaired[i] + expected
    return repaired


def counter_modulus(counter: Array) -> int | None:
    """Return the modulus at which a counter wraps around, or None if it does not wrap within 2¹⁶."""
    steps = np.diff(counter)
    # A corrupt value may lie outside the counter's range, so only values one usual step apart are trusted.
    in_step = np.flatnonzero(steps == np.median(steps))
    trusted = counter[np.union1d(in_step, in_step + 1)] if len(in_step) else counter
    cycle = int(np.ptp(trusted) + np.median(steps))
    return cycle if (steps < -cycle / 2).any() and cycle <= 1 << 16 else None


def with_whole_cycles(counted: Array, from_timestamps: Array, samples_per_cycle: int) -> Array:
    """Return the samples lost before each sample, combining the counter's estimate with the timestamps'.

    A counter gives a loss exactly, but only modulo its cycle. The timestamps give the number of whole cycles.
    They also cancel a large or very recent counted loss during which no time passed.
    """
    lost = counted.copy()
    # At the very end, there are no later values to show whether a jump was corruption.
    is_unconfirmed = (np.arange(len(counted)) >= len(counted) - MAX_CORRUPT_RUN) & (counted > 0)
    for i in np.flatnonzero((counted > samples_per_cycle / 2) | is_unconfirmed).tolist():
        around = from_timestamps[max(0, i - samples_per_cycle) : i + samples_per_cycle]
        if around.sum() < counted[i] / 4:  # no time passed, so the counter is wrong
            lost[i] = 0
    counted = lost.copy()
    for i in np.flatnonzero(from_timestamps > samples_per_cycle / 2).tolist():
        start = max(0, i - samples_per_cycle // 2)
        near = counted[start : i + samples_per_cycle // 2]
        at = start + int(near.argmax()) if near.any() else i
        lost[at] += samples_per_cycle * max(0, round((from_timestamps[i] - near.sum()) / samples_per_cycle))
    return lost
