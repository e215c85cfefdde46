"""Choosing characters from the evidence of single flashes."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from bcitools.core.serial import Spec
from bcitools.core.streams import Result
from bcitools.maths import Array
from bcitools.maths.metrics import softmax
from bcitools.paradigms.speller.layout import Layout


def cell_probabilities(layout: Layout, codes: Array, rounds: Array, evidence: Array) -> Array:
    """Return each cell's probability after each repetition of one character, as repetitions × cells.

    `codes` and `rounds` are each flash's code and repetition, from 0. `evidence` is flashes × k log likelihood
    ratios. A code's score is the largest of its k running sums, and a cell's is its row's plus its column's.
    The probabilities are the softmax of those scores.
    """
    sums = np.zeros((rounds.max() + 1, layout.n_codes, evidence.shape[1]))
    sums[rounds, codes] = evidence
    cells = np.cumsum(sums, axis=0).max(axis=2)[:, layout.lines].sum(axis=2)
    return softmax(cells)


def character_lines(
    flashes: Iterable[Result], stop: float, pause: float, is_last: Callable[[float], bool]
) -> Iterator[Spec]:
    """Yield a JSON line for each character that is spelled live.

    A character ends when its probability reaches `stop` after a whole repetition, or else with its last flash.
    A gap of over `pause` seconds starts the next. `is_last` tells whether the flash at an onset is the last.
    """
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
        now = cell_probabilities(layout, np.array(codes), np.array(rounds), np.array(evidence))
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
