"""From the evidence of flashes to text."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bcitools.core.streams import Result
from bcitools.errors import UsageError
from bcitools.maths import Array, metrics
from bcitools.paradigms.speller.layout import Layout
from bcitools.prepare.flashes import characters


def layout_of(result: Result) -> Layout:
    if result.history[-1].name != "spell":
        raise UsageError("--text is for a speller, made by bci spell")
    return Layout(**result.meta["speller"])


def with_text(result: Result, text: str) -> Result:
    return replace(result, trials=layout_of(result).labelled(result.trials, text))


def chances(layout: Layout, codes: Array, rounds: Array, evidence: Array) -> Array:
    """Repetitions × cells: each cell's probability after each repetition of one character's flashes."""
    sums = np.zeros((rounds.max() + 1, layout.n_codes, evidence.shape[1]))
    sums[rounds, codes] = evidence
    cells = np.cumsum(sums, axis=0).max(axis=2)[:, layout.lines].sum(axis=2)
    return np.asarray(np.exp(cells - np.logaddexp.reduce(cells, axis=1, keepdims=True)))


def summary(result: Result, stop: float) -> dict[str, Any]:
    layout, trials, groups = layout_of(result), result.trials, characters(result.trials)
    codes, truth, cells = layout.codes(trials), layout.targets(trials), layout.cells
    rounds = trials.details["repetition"].astype(int)
    each = [chances(layout, codes[rows], rounds[rows], result.arrays["evidence"][rows]) for rows in groups]
    interval = float(np.median(np.concatenate([np.diff(trials.onset[rows]) for rows in groups]).tolist() or 0))
    firsts = np.array([rows[0] for rows in groups[1:] if trials.run[rows[0]] == trials.run[rows[0] - 1]], int)
    pause = float(np.median((trials.onset[firsts] - trials.onset[firsts - 1] - interval).tolist() or 0))

    def after(repetitions: Sequence[int]) -> dict[str, Any]:
        used = [min(count, len(own)) for count, own in zip(repetitions, each, strict=True)]
        chosen = [int(own[count - 1].argmax()) for count, own in zip(used, each, strict=True)]
        right = [cell == true for cell, true in zip(chosen, truth, strict=True) if true is not None]
        accuracy, seconds = np.mean(right) if right else None, np.mean(used) * layout.n_codes * interval + pause
        rate = 60 * metrics.bits_per_trial(float(accuracy), len(cells)) / seconds if accuracy is not None else None
        return {"text": "".join(cells[i] for i in chosen), "accuracy": accuracy, "bits_per_minute": rate}

    table = [{"repetitions": n, **after([n] * len(each))} for n in range(1, max(map(len, each)) + 1)]
    stops = [int(np.append(own[:-1].max(axis=1) >= stop, True).argmax()) + 1 for own in each]
    scored = len(truth) - truth.count(None)
    distinct = len(
        {trials.fingerprint[rows[0], 1] for rows, cell in zip(groups, truth, strict=True) if cell is not None}
    )
    return {
        **table[-1], "by_repetitions": table, "n_characters": len(groups), "n_scored": scored,
        "truth": "".join("·" if cell is None else cells[cell] for cell in truth) if scored else None,
        "chance_threshold": metrics.chance_threshold(distinct, 1 / len(cells)) if scored else None,
        "flash_interval": interval, "pause": pause,
        "stopping": {"threshold": stop, "mean_repetitions": np.mean(stops), "repetitions": stops, **after(stops)},
    }  # fmt: skip


def lines(flashes: Iterable[Result], stop: float, pause: float) -> Iterator[dict[str, Any]]:
    """Live: each character once, as soon as it is sure enough, or else when the next begins."""
    codes, evidence, last = list[int](), list[Array](), -math.inf
    line: dict[str, Any] = {}
    for flash in flashes:
        layout, onset = layout_of(flash), float(flash.trials.onset[0])
        if onset - last > pause:
            yield from [line] * (line.get("stopped") is False)
            codes, evidence, line = [], [], {"onset": onset}
        last = onset
        if line.get("stopped"):
            continue
        codes.append(layout.codes(flash.trials)[0])
        evidence.append(flash.arrays["evidence"][0])
        now = chances(
            layout,
            np.array(codes),
            np.array([codes[:i].count(code) for i, code in enumerate(codes)]),
            np.array(evidence),
        )
        sure = bool(len(codes) % layout.n_codes == 0 and now[-1].max() >= stop)
        line = line | {"character": layout.cells[now[-1].argmax()], "probability": float(now[-1].max())}
        line |= {"repetitions": len(now), "stopped": sure}
        yield from [line] * sure
    yield from [line] * (line.get("stopped") is False)
