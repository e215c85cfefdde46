"""From the evidence of flashes to text."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from bcitools.core.serial import Spec
from bcitools.core.streams import Result
from bcitools.maths import Array
from bcitools.paradigms.speller.layout import Layout


def chances(layout: Layout, codes: Array, rounds: Array, evidence: Array) -> Array:
    """Repetitions × cells: each cell's probability after each repetition of one character's flashes."""
    sums = np.zeros((rounds.max() + 1, layout.n_codes, evidence.shape[1]))
    sums[rounds, codes] = evidence
    cells = np.cumsum(sums, axis=0).max(axis=2)[:, layout.lines].sum(axis=2)
    return np.asarray(np.exp(cells - np.logaddexp.reduce(cells, axis=1, keepdims=True)))


def character_lines(
    flashes: Iterable[Result], stop: float, pause: float, is_last: Callable[[float], bool]
) -> Iterator[Spec]:
    """Live: each character once, as soon as it is sure enough, or else after its last flash."""
    codes: list[int] = []
    evidence: list[Array] = []
    began = last = -math.inf
    stopped = False
    unsure: Spec | None = None
    for flash in flashes:
        layout = Layout.of(flash.meta.speller)
        onset = float(flash.trials.onset[0])
        if onset - last > pause:
            if unsure:
                yield unsure
            codes, evidence = [], []
            began = onset
            stopped = False
        last = onset
        if stopped:
            continue
        codes.append(layout.codes(flash.trials)[0])
        evidence.append(flash.arrays["evidence"][0])
        rounds = [codes[:i].count(code) for i, code in enumerate(codes)]
        now = chances(layout, np.array(codes), np.array(rounds), np.array(evidence))
        stopped = bool(len(codes) % layout.n_codes == 0 and now[-1].max() >= stop)
        line = {
            "onset": began,
            "character": layout.cells[now[-1].argmax()],
            "probability": float(now[-1].max()),
            "repetitions": len(now),
            "stopped": stopped,
        }
        unsure = line
        if stopped or is_last(onset):
            yield line
            unsure = None
            stopped = True
    if unsure:
        yield unsure
