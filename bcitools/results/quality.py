"""How healthy each channel looks."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bcitools.core.channels import Channel
from bcitools.maths import Array
from bcitools.results.text import table

NOISY = 5.0  # times the median amplitude of the channels of the same type and unit


def assess(
    blocks: Iterable[Array], sfreq: float, channels: Sequence[Channel], limits: Array | float | None = None
) -> list[dict[str, Any]]:
    """From one-second pieces of samples × channels. Without `limits`, clipping is dwelling on the extreme value."""
    width, size = len(channels), max(2, round(sfreq))
    power, total, flat, pieces, missing = np.zeros((5, width))
    extremes, dwelt, clipped = np.full((2, width), -np.inf), np.zeros((2, width)), np.zeros(width)
    hum = np.zeros((2, width))
    held, count = np.empty((0, width)), 0

    def take(seconds: Array) -> None:
        whole, n = np.asarray(np.isfinite(seconds).all(axis=1)), seconds.shape[1]
        seconds = np.where(whole[:, None], seconds, 0)
        pieces[:] += whole.sum(axis=0)
        flat[:] += (whole & (np.ptp(seconds, axis=1) == 0)).sum(axis=0)
        spectrum = (
            np.abs(np.fft.rfft((seconds - seconds.mean(axis=1, keepdims=True)) * np.hanning(n + 2)[1:-1, None], axis=1))
            ** 2
        )
        power[:] += seconds.var(axis=1).sum(axis=0)
        total[:] += spectrum.sum(axis=(0, 1))
        for row, hertz in zip(hum, (50, 60), strict=True):
            row += spectrum[:, np.abs(np.fft.rfftfreq(n, 1 / sfreq) - hertz) < 1.5].sum(axis=(0, 1))

    for block in filter(len, blocks):
        count, missing = count + len(block), missing + np.isnan(block).sum(axis=0)
        clipped += (np.abs(block) >= (np.inf if limits is None else limits)).sum(axis=0)
        for side, values in enumerate((block, -block)):
            top = np.fmax(extremes[side], np.fmax.reduce(values, axis=0))
            repeats = ((values[1:] == top) & (values[:-1] == top)).sum(axis=0)
            dwelt[side], extremes[side] = dwelt[side] * (top == extremes[side]) + repeats, top
        held = np.concatenate([held, block])
        take(held[: len(held) // size * size].reshape(-1, size, width))
        held = held[len(held) // size * size :]
    if 1 < count < size:
        take(held[None])
    amplitude, rows = np.sqrt(power / np.maximum(pieces, 1)), []
    if limits is None:
        clipped = dwelt.sum(axis=0) * (amplitude > 0)
    for i, channel in enumerate(channels):
        peers = [amplitude[j] for j, c in enumerate(channels) if (c.type, c.unit) == (channel.type, channel.unit)]
        row = {
            "channel": channel.name, "unit": channel.unit, "amplitude": amplitude[i],
            "mains_share": hum[:, i].max() / (total[i] or 1), "flat_share": flat[i] / (pieces[i] or 1),
            "clipped_share": clipped[i] / (count or 1),
            "missing_share": missing[i] / (count or 1),
        }  # fmt: skip
        checks = {
            "flat": row["flat_share"] > 0.1,
            "clipped": row["clipped_share"] > (0 if limits is not None else 1e-3),
            "noisy": len(peers) > 2 and amplitude[i] > NOISY * np.median(peers) > 0,
            "mains": row["mains_share"] > 0.5,
            "missing": row["missing_share"] > 0,
        }
        rows.append({**row, "problems": [name for name, failed in checks.items() if failed]})
    return rows


def as_lines(rows: Sequence[dict[str, Any]]) -> list[str]:
    body = [
        [
            row["channel"],
            f"{row['amplitude']:.3g} {row['unit']}",
            *(f"{row[f'{name}_share']:.1%}" for name in ("mains", "flat", "clipped")),
            ", ".join(row["problems"]) or "ok",
        ]
        for row in rows
    ]
    return table([["channel", "amplitude", "mains", "flat", "clipped", "verdict"], *body])
