"""How healthy each channel looks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcitools.core.channels import Channel
from bcitools.core.report import Table
from bcitools.maths import Array

NOISY = 5.0  # times the median amplitude of the channels of the same type and unit
MAINS = (50, 60)


@dataclass(frozen=True)
class Health:
    channel: str
    unit: str
    amplitude: float
    mains_share: float
    flat_share: float
    clipped_share: float
    missing_share: float
    problems: list[str]


class _Pieces:
    """Sums over the pieces of each channel that have no gap."""

    def __init__(self, width: int, sfreq: float) -> None:
        self.sfreq = sfreq
        self.count, self.flat, self.variance, self.power = np.zeros((4, width))
        self.hum = np.zeros((len(MAINS), width))

    def add(self, pieces: Array) -> None:
        """Pieces × samples × channels."""
        n = pieces.shape[1]
        whole = np.asarray(np.isfinite(pieces).all(axis=1))
        pieces = np.where(whole[:, None], pieces, 0)
        self.count += whole.sum(axis=0)
        self.flat += (whole & (np.ptp(pieces, axis=1) == 0)).sum(axis=0)
        self.variance += pieces.var(axis=1).sum(axis=0)
        tapered = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(n + 2)[1:-1, None]
        spectrum = np.abs(np.fft.rfft(tapered, axis=1)) ** 2
        self.power += spectrum.sum(axis=(0, 1))
        for row, hertz in zip(self.hum, MAINS, strict=True):
            row += spectrum[:, np.abs(np.fft.rfftfreq(n, 1 / self.sfreq) - hertz) < 1.5].sum(axis=(0, 1))


class _Extremes:
    """Counts the samples that repeat each channel's highest or lowest value."""

    def __init__(self, width: int) -> None:
        self.tops = np.full((2, width), -np.inf)
        self.repeats = np.zeros((2, width))

    def add(self, block: Array) -> None:
        for side, values in enumerate((block, -block)):
            top = np.fmax(self.tops[side], np.fmax.reduce(values, axis=0))
            self.repeats[side, top != self.tops[side]] = 0
            self.repeats[side] += ((values[1:] == top) & (values[:-1] == top)).sum(axis=0)
            self.tops[side] = top


def assess(
    blocks: Iterable[Array], sfreq: float, channels: Sequence[Channel], limits: Array | float | None = None
) -> list[Health]:
    """From one-second pieces of samples × channels. Without `limits`, clipping is dwelling on the extreme value."""
    width = len(channels)
    size = max(2, round(sfreq))
    pieces = _Pieces(width, sfreq)
    extremes = _Extremes(width)
    missing, clipped = np.zeros((2, width))
    held = np.empty((0, width))
    count = 0
    for block in filter(len, blocks):
        count += len(block)
        missing += np.isnan(block).sum(axis=0)
        if limits is None:
            extremes.add(block)
        else:
            clipped += (np.abs(block) >= limits).sum(axis=0)
        held = np.concatenate([held, block])
        whole = len(held) // size * size
        pieces.add(held[:whole].reshape(-1, size, width))
        held = held[whole:]
    if 1 < count < size:
        pieces.add(held[None])
    amplitude = np.sqrt(pieces.variance / np.maximum(pieces.count, 1))
    if limits is None:
        clipped = np.where(amplitude > 0, extremes.repeats.sum(axis=0), 0)
    found = []
    for i, channel in enumerate(channels):
        peers = [amplitude[j] for j, c in enumerate(channels) if (c.type, c.unit) == (channel.type, channel.unit)]
        health = Health(
            channel=channel.name,
            unit=channel.unit,
            amplitude=amplitude[i],
            mains_share=pieces.hum[:, i].max() / (pieces.power[i] or 1),
            flat_share=pieces.flat[i] / (pieces.count[i] or 1),
            clipped_share=clipped[i] / (count or 1),
            missing_share=missing[i] / (count or 1),
            problems=[],
        )
        checks = {
            "flat": health.flat_share > 0.1,
            "clipped": health.clipped_share > (0 if limits is not None else 1e-3),
            "noisy": len(peers) > 2 and amplitude[i] > NOISY * np.median(peers) > 0,
            "mains": health.mains_share > 0.5,
            "missing": health.missing_share > 0,
        }
        found.append(replace(health, problems=[name for name, failed in checks.items() if failed]))
    return found


def health_table(found: Sequence[Health]) -> Table:
    rows = [["channel", "amplitude", "mains", "flat", "clipped", "verdict"]]
    for each in found:
        shares = [f"{share:.1%}" for share in (each.mains_share, each.flat_share, each.clipped_share)]
        rows.append([each.channel, f"{each.amplitude:.3g} {each.unit}", *shares, ", ".join(each.problems) or "ok"])
    return Table(rows)
