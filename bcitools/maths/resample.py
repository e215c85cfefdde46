"""Polyphase resampling of streams."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from bcitools.errors import DataError
from bcitools.maths import Array


def ratio(old: float, new: float) -> Fraction:
    exact = Fraction(new / old).limit_denominator(20_000)
    if not 1e-4 < exact <= 10_000 or exact.numerator > 100_000 or abs(exact * old / new - 1) > 1e-9:
        raise DataError(f"cannot resample {old:g} Hz to {new:g} Hz; choose a rate in a simpler ratio to it")
    return exact


def margin(factor: Fraction) -> int:
    """Input samples that the anti-alias filter reaches either way, rounded up to whole periods of the ratio."""
    up = factor.numerator
    down = factor.denominator
    return -(-(10 * max(up, down) // up + 1) // down) * down


def resample(blocks: Iterable[Array], factor: Fraction) -> Iterator[Array]:
    """Equals SciPy's `resample_poly(padtype="edge")` on the whole stream: ceil(n × factor) samples."""
    if factor == 1:
        yield from blocks
        return
    from scipy.signal import firwin, resample_poly

    up = factor.numerator
    down = factor.denominator
    reach = margin(factor)
    taps = firwin(20 * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 5.0))
    held = None
    done = 0  # leading samples of `held` that are context only
    for block in blocks:
        held = block if held is None else np.concatenate([held, block])
        ready = (len(held) - reach) // down * down
        if ready > done:
            out = resample_poly(held, up, down, window=taps, padtype="edge")
            yield np.ascontiguousarray(out[done * up // down : ready * up // down])
            keep = max(0, ready - reach)
            held = held[keep:]
            done = ready - keep
    if held is not None and len(held) > done:
        yield np.ascontiguousarray(resample_poly(held, up, down, window=taps, padtype="edge")[done * up // down :])
