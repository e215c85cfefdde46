"""Figures of recordings and epochs: stacked traces and spectra."""

from collections.abc import Iterable, Sequence

import numpy as np

from bcitools.core.channels import Channel
from bcitools.core.figure import Lines, Series, Sheet, Traces
from bcitools.core.streams import Epochs, Recording
from bcitools.errors import DataError
from bcitools.maths import Array

BINS = 1800
MOST_TRIALS = 10
MOST_SPECTRA = 7


def extremes(blocks: Iterable[Array], n: int, bins: int) -> tuple[Array, Array]:
    """The least and the greatest sample of each of `bins` stretches, as channels × bins, in constant memory."""
    low = np.empty(0)
    high = np.empty(0)
    position = 0
    for block in filter(len, blocks):
        if not position:
            low, high = np.full((2, bins, block.shape[1]), np.nan)
        homes, starts = np.unique((position + np.arange(len(block))) * bins // n, return_index=True)
        low[homes] = np.fmin(low[homes], np.fmin.reduceat(block, starts))
        high[homes] = np.fmax(high[homes], np.fmax.reduceat(block, starts))
        position += len(block)
    return low.T, high.T


def _median(values: Array) -> float:
    return float(np.median(known)) if len(known := values[np.isfinite(values)]) else 0.0


def _stacked(low: Array, high: Array, channels: Sequence[Channel], scale: float | None) -> tuple[Array, Array, str]:
    """About each channel's median, in steps between traces; channels of one type and unit share a step."""
    middles = np.array([_median(row) for row in (low + high) / 2])[:, None]
    low = low - middles
    high = high - middles
    steps = np.ones((len(channels), 1))
    words = []
    for kind in dict.fromkeys((channel.type, channel.unit) for channel in channels):
        own = np.array([(channel.type, channel.unit) == kind for channel in channels])
        sizes = np.maximum(-low[own], high[own])
        usual = np.quantile(sizes[np.isfinite(sizes)], 0.95) if np.isfinite(sizes).any() else 0
        steps[own] = step = scale or float(f"{3 * usual:.1g}") or 1.0
        size = f"{step:g} {kind[1]}".strip()
        words.append(size if kind[0] == "eeg" else f"{size} ({kind[0]})")
    return low / steps, high / steps, f"{', '.join(words)} between traces"


def traces(data: Recording | Epochs, start: float = 0.0, scale: float | None = None) -> Sheet:
    if isinstance(data, Recording):
        data = data.measured()
        if not (n := data.n_samples):
            raise DataError("there are no samples to draw")
        blocks = data.blocks()
        span = (start, start + n / data.sfreq)
        title = "Traces"
        events = [(start + event.onset, event.label) for event in data.events]
    else:
        shown = data.data[:MOST_TRIALS]
        length = data.tmax - data.tmin
        blocks = (trial.T for trial in shown)
        n = shown[:, 0].size
        span = (0, len(shown) * length)
        events = [
            (i * length + np.clip(-data.tmin, 0, length), label) for i, label in enumerate(data.labels[: len(shown)])
        ]
        title = f"The first {len(shown)} of {len(data.data)} trials, end to end"
    low, high, words = _stacked(*extremes(blocks, n, min(n, BINS)), data.channels, scale)
    return Sheet(title, [Traces(words, data.names, low, high, span, events)])


def spectra(data: Recording | Epochs) -> Sheet:
    """The mean periodogram of Hann pieces up to 2 s long, leaving out those with gaps."""
    size = min(round(2 * data.sfreq), data.data.shape[2] if isinstance(data, Epochs) else data.n_samples or 2**62)
    if size < 4:
        raise DataError("there are too few samples for a spectrum")
    taper = np.hanning(size + 1)[:-1]
    width = len(data.channels)
    total = np.zeros((width, size // 2 + 1))
    count = np.zeros((width, 1))
    held = np.empty((0, width))
    for block in (
        data.blocks() if isinstance(data, Recording) else (x.T[: x.shape[1] // size * size] for x in data.data)
    ):
        held = np.concatenate([held, block])
        pieces = held[: len(held) // size * size].reshape(-1, size, width).swapaxes(1, 2)
        held = held[len(held) // size * size :]
        power = np.abs(np.fft.rfft((pieces - pieces.mean(axis=2, keepdims=True)) * taper)) ** 2
        total = total + np.nansum(power, axis=0)
        count = count + np.isfinite(power[..., :1]).sum(axis=0)
    density = 2 * total[:, 1:-1] / (np.maximum(count, 1) * data.sfreq * (taper @ taper))
    hertz = np.fft.rfftfreq(size, 1 / data.sfreq)[1:-1]
    levels = 10 * np.log10(np.where(density > 0, density, np.nan))
    panels = []
    for unit in dict.fromkeys(channel.unit for channel in data.channels):
        own = [i for i, channel in enumerate(data.channels) if channel.unit == unit]
        series = [Series(data.names[i], hertz, levels[i]) for i in own]
        if len(own) > MOST_SPECTRA:
            median = Series(f"median of {len(own)} channels", hertz, np.array([_median(at) for at in levels[own].T]))
            series = [*(Series("", hertz, levels[i], style="faint") for i in own), median]
        panels.append(Lines("", series, "frequency (Hz)", f"density (dB of {unit or 'unit'}²/Hz)"))
    return Sheet("Spectra", panels)
