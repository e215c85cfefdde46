"""Butterworth and notch filter design, and IIR filtering of endless streams in constant memory."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bcitools.errors import DataError
from bcitools.kernels import LANES
from bcitools.kernels.loader import kernel, vectors
from bcitools.maths import Array

TRANSIENT_TOLERANCE = 1e-7  # the fraction of its start-up transient that is left after the backward pass warms up
NOTCH_QUALITY = 30.0
LONG_RUN = 1 << 17  # samples up to which a file is filtered exactly as it is live
MAX_HOP_VALUES = 1 << 20  # samples × channels
MAX_MEMORY = 20_000_000  # samples


def butterworth(order: int, low: float | None, high: float | None, sfreq: float) -> Array:
    """Design a Butterworth filter that passes from `low` to `high` Hz, by the bilinear transform.

    A `low` of None gives a low-pass, and a `high` of None a high-pass. A band-pass has 2 × order poles. The
    result is second-order sections, n × 6, each laid out as in SciPy: b₀, b₁, b₂, 1, a₁, a₂.
    """
    for edge in (low, high):
        _check_frequency(edge, sfreq)
    lo, hi = (math.tan(math.pi * edge / sfreq) if edge else 0.0 for edge in (low, high))
    # The poles of the analogue prototype that lie above the real axis.
    prototype_poles = np.exp(1j * np.pi * (0.5 + (np.arange(order // 2) + 0.5) / order))
    pairs: list[Any]
    if low and high:
        pairs = []
        for pole in prototype_poles * (hi - lo) / 2:
            root = np.sqrt(pole**2 - lo * hi)
            pairs += [(pole + root, np.conj(pole + root)), (pole - root, np.conj(pole - root))]
        if order % 2:
            root = np.sqrt(complex((hi - lo) ** 2 / 4 - lo * hi))
            pairs.append(((lo - hi) / 2 + root, (lo - hi) / 2 - root))
        zeros = [1.0, -1.0]
        centre = np.exp(2j * math.atan(math.sqrt(lo * hi)))
    else:
        pairs = [(pole, np.conj(pole)) for pole in prototype_poles * (lo or hi)]
        if order % 2:
            pairs.append((-(lo or hi),))
        zeros = [1.0, 1.0] if low else [-1.0, -1.0]
        centre = -1.0 if low else 1.0
    sos = np.zeros((len(pairs), 6))
    for section, pair in zip(sos, pairs, strict=True):
        a = np.poly([(1 + pole) / (1 - pole) for pole in pair]).real
        b = np.poly(zeros[: len(pair)])
        section[: len(b)] = b * abs(np.polyval(a, centre) / np.polyval(b, centre))  # unit gain in the passband
        section[3 : 3 + len(a)] = a
    return sos


def notch(frequency: float, sfreq: float, quality: float = NOTCH_QUALITY) -> Array:
    """Design a notch filter as one second-order section (1 × 6). Its −3 dB width is frequency/quality Hz."""
    _check_frequency(frequency, sfreq)
    angle = 2 * math.pi * frequency / sfreq
    gain = 1 / (1 + math.tan(angle / quality / 2))
    middle = -2 * gain * math.cos(angle)
    return np.array([[gain, middle, gain, 1, middle, 2 * gain - 1]])


def _check_frequency(frequency: float | None, sfreq: float) -> None:
    if frequency is not None and not 0 < frequency < sfreq / 2:
        raise DataError(
            f"{frequency:g} Hz is outside the range that can be filtered at a sampling rate of {sfreq:g} Hz; "
            f"stay above 0 and below {sfreq / 2:g} Hz"
        )


class BiquadCascade:
    """An IIR filter made of second-order sections (n × 6).

    Its methods take samples × channels unless they say otherwise. Each channel starts in the steady state for
    its first sample, and starts again in that way after any NaN.
    """

    def __init__(self, sos: Array) -> None:
        self.sos = np.ascontiguousarray(sos, float)
        gains = sos[:, :3].sum(axis=1) / sos[:, 3:].sum(axis=1)
        inputs = np.concatenate([[1.0], np.cumprod(gains)[:-1]])
        # Each section's state after a constant input of 1, as from SciPy's `sosfilt_zi`.
        self.steady = inputs[:, None] * np.column_stack([gains - sos[:, 0], sos[:, 2] - sos[:, 5] * gains])
        n_first_order = int(min((sos[:, 2] == 0).sum(), (sos[:, 5] == 0).sum()))
        self.pad = 3 * (2 * len(sos) + 1 - n_first_order)  # samples, as in SciPy's `sosfiltfilt`

    @property
    def memory(self) -> int:
        """The number of samples in which the response of the slowest pole decays to a negligible level."""
        slowest = max(float(np.abs(np.roots(section[3:])).max()) for section in self.sos)
        if not slowest < TRANSIENT_TOLERANCE ** (1 / MAX_MEMORY):
            raise DataError("that cut-off is too low for this sampling rate; raise it, or resample first")
        return max(4 * self.pad, math.ceil(math.log(TRANSIENT_TOLERANCE) / math.log(max(slowest, 0.1))))

    @property
    def lookahead(self) -> int:
        """The most samples by which the output of `zero_phase` lags its input, when live."""
        return self.memory + self.memory // 2

    def _new_state(self, width: int) -> Array:
        """Return a new state for `width` channels. NaN tells the kernel to start in the steady state."""
        groups = -(-width // LANES)  # rounded up
        state = vectors(groups * len(self.sos) * 2)
        state[:] = np.nan
        return state

    def _run(self, samples: Array, state: Array, backward: bool = False, write: bool = True) -> Array:
        """Filter the samples in place and return them. Without `write`, only the state changes."""
        kernel("iir", "sections")(samples, *samples.shape, self.sos, self.steady, len(self.sos), state, backward, write)
        return samples

    def causal(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Filter a stream of blocks forward only, carrying the state from each block to the next."""
        state = None
        for block in blocks:
            if state is None:
                state = self._new_state(block.shape[1])
            yield self._run(np.array(block, float, order="C"), state)

    def filtfilt(self, samples: Array) -> Array:
        """Filter a whole array forward and backward, with odd padding at its ends, like SciPy's `sosfiltfilt`."""
        pad = min(self.pad, len(samples) - 1)
        work = np.empty((len(samples) + 2 * pad, samples.shape[1]))
        work[pad : pad + len(samples)] = samples
        work[:pad] = _reflect(samples, pad)
        work[pad + len(samples) :] = _reflect(samples[::-1], pad)[::-1]
        self._run(work, self._new_state(work.shape[1]))
        return self._run(work, self._new_state(work.shape[1]), backward=True)[pad : pad + len(samples)]

    def mirrored(self, trials: Array) -> Array:
        """Filter trials × channels × samples forward and backward, with endless mirror padding.

        That is the longest possible padding, and it adds no step at the ends. The padded signal is periodic, so
        filtering by FFT is exact. A channel with NaN in a trial is filtered by `filtfilt` instead.
        """
        size = trials.shape[-1]
        delays = np.exp(-1j * np.pi * np.outer(np.arange(3), np.arange(size + 1) / size))
        gain = np.prod(np.abs((self.sos[:, :3] @ delays) / (self.sos[:, 3:] @ delays)) ** 2, axis=0)
        filtered = np.empty(trials.shape)
        for i, trial in enumerate(trials):
            period = np.nan_to_num(np.concatenate([trial, trial[:, ::-1]], axis=1))
            filtered[i] = np.fft.irfft(np.fft.rfft(period) * gain)[:, :size]
        has_gap = np.isnan(trials).any(axis=2)
        if has_gap.any():  # the filter must restart there
            filtered[has_gap] = self.filtfilt(trials[has_gap].T).T
        return filtered

    def zero_phase(self, blocks: Iterable[Array], is_live: bool = True) -> Iterator[Array]:
        """Filter a stream of blocks forward and backward, with nearly the same result as `filtfilt`.

        The backward filter runs in hops, each of which first warms up on `memory` later samples. The hops start at
        fixed samples, so the sizes of the blocks do not matter. Short hops keep the delay of a live stream low.
        Late in a long file, longer hops save most of the warming up.
        """
        memory = self.memory
        state = None
        tail = np.empty(0)  # the latest input samples, from which the end is padded
        waiting: list[Array] = []
        n_forward = 0  # how many of the waiting samples are filtered forward already
        n_waiting = n_yielded = 0
        for block in blocks:
            waiting.append(block)
            latest = block[-self.pad - 1 :]
            tail = np.concatenate([tail, latest])[-self.pad - 1 :] if n_waiting else latest
            n_waiting += len(block)
            short_hop = memory // 2
            long_hop = short_hop if is_live else max(short_hop, min(3 * memory, MAX_HOP_VALUES // block.shape[1]))
            edges = [0]
            while True:
                hop = short_hop if n_yielded + edges[-1] < LONG_RUN else long_hop
                if edges[-1] + hop + memory > n_waiting:
                    break
                edges.append(edges[-1] + hop)
            if len(edges) < 2:
                continue
            ready = np.concatenate(waiting, out=np.empty((n_waiting, block.shape[1])))
            if state is None:
                state = self._new_state(ready.shape[1])
                self._run(np.array(_reflect(ready, self.pad), order="C"), state)
            self._run(ready[n_forward:], state)
            backward_state = self._new_state(ready.shape[1])
            for start, stop in itertools.pairwise(edges):
                backward_state.fill(np.nan)
                self._run(ready[stop : stop + memory], backward_state, backward=True, write=False)
                self._run(ready[start:stop], backward_state, backward=True)
            n_blocks = max(1, edges[-1] * ready.shape[1] >> 17)  # about 1 MB each
            yield from np.array_split(ready[: edges[-1]], n_blocks)
            waiting = [ready[edges[-1] :]]
            n_yielded += edges[-1]
            n_waiting = n_forward = n_waiting - edges[-1]
        if state is not None:
            end = _reflect(tail[::-1], self.pad)[::-1]
            rest = np.concatenate([*waiting, end], out=np.empty((n_waiting + len(end), end.shape[1])))
            self._run(rest[n_forward:], state)
            yield self._run(rest, self._new_state(end.shape[1]), backward=True)[:n_waiting]
        elif n_waiting:
            yield self.filtfilt(np.concatenate(waiting))


def _reflect(samples: Array, count: int) -> Array:
    """Return the `count` samples that extend the signal before its start, by odd reflection."""
    return np.asarray(2 * samples[0] - samples[count:0:-1])


def band_passed(data: Array, band: Iterable[float], sfreq: float) -> Array:
    """Return the data after a zero-phase, fourth-order Butterworth band-pass along the last axis.

    `band` is in Hz. A lower edge of 0 gives a low-pass.
    """
    low, high = band
    columns = data.reshape(-1, data.shape[-1]).T
    return _band_pass(low, high, sfreq).filtfilt(columns).T.reshape(data.shape)


@functools.lru_cache(64)
def _band_pass(low: float, high: float, sfreq: float) -> BiquadCascade:
    return BiquadCascade(butterworth(4, low or None, high, sfreq))
