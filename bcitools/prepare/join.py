"""Joining several inputs as the runs of one stream."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from bcitools.core import chain, channels, events, groups
from bcitools.core.events import Event
from bcitools.core.matching import nearly_same_rate, with_declared_rate
from bcitools.core.serial import jsonable
from bcitools.core.step import require, run, step_of, with_article
from bcitools.core.streams import Epochs, Features, Recording, Run, Signals, Stream
from bcitools.core.trials import Trials
from bcitools.errors import DataError, listing, notify, plural
from bcitools.head.names import name_key
from bcitools.prepare.histories import check_same_commands, joined_history

S = TypeVar("S", bound=Signals)


def join(parts: Sequence[Stream], names: Sequence[str]) -> Stream:
    """Join recordings, epochs or features into one stream. `names` names each part, in messages and for folds.

    The parts must be of one kind, have the same channels and rate, and have been through the same commands.
    """
    first = parts[0]
    if len(parts) == 1:
        return first
    for part, name in zip(parts, names, strict=True):
        if part.kind != first.kind:
            raise DataError(f"{name} holds {part.kind} but {names[0]} holds {first.kind}; give files of one kind")
        if any(fitted.supervised for fitted in part.history):
            raise DataError(f"{name} has been through a step that saw labels; join the runs at the start of the pipe")
        if jsonable(part.meta.speller) != jsonable(first.meta.speller):
            raise DataError(f"{name} has another speller matrix than {names[0]}; take them one at a time")
    parts = [_from_input(part, name) for part, name in zip(parts, names, strict=True)]
    if isinstance(first, Features):
        return _features([require(part, Features) for part in parts], names)
    history = joined_history(parts, names)
    # A step that was fitted to each part may have left out that part's bad channels.
    may_differ = any(fitted.each and not chain.terms_of(fitted).may_precede for fitted in history)
    meta = replace(
        first.meta,
        sources=[source for part in parts for source in part.meta.sources],
        dropped=dict(sum((Counter(part.meta.dropped) for part in parts), Counter[str]())),
        rejected_by_class=dict(sum((Counter(part.meta.rejected_by_class) for part in parts), Counter[str]())) or None,
        simulated=first.meta.simulated or any(part.meta.simulated for part in parts) or None,
    )
    if isinstance(first, Recording):
        recordings = [require(part, Recording).measured() for part in parts]
        recordings = _at_one_rate(_aligned(recordings, names, may_differ))
        _announce_stray_events(recordings, names)
        return replace(_recordings(recordings), meta=meta, history=history)
    if isinstance(first, Epochs):
        epochs = _epochs([require(part, Epochs) for part in parts], names, may_differ)
        return replace(epochs, meta=meta, history=history)
    held = with_article(first.kind)
    raise DataError(f"only recordings, epochs and features can be joined, and {names[0]} holds {held}")


def _from_input(part: Stream, name: str) -> Stream:
    """Record the input's name on each run or trial, so that folds can hold out whole files."""
    part = part.with_origins(lambda origin: origin if origin.file else replace(origin, file=Path(name).name))
    if isinstance(part, Epochs | Features):
        trials = part.trials
        source = np.where(trials.source == "", name, trials.source)
        return part.with_trials(replace(trials, input=np.full(len(trials), name), source=source))
    if isinstance(part, Recording):
        part = part.measured()
        # Changed in place, because the views made by `Recording.narrow` share this list.
        part.runs[:] = [run._replace(input=name, offset=run.offset if run.source else run.start) for run in part.runs]
    return part


def _features(parts: Sequence[Features], names: Sequence[str]) -> Stream:
    """Join the parts' epochs and compute the features anew, as each part's may depend on its own channels or mean."""
    kept_epochs = []
    for part, name in zip(parts, names, strict=True):
        if part.refit_from is None:
            raise DataError(f"{name} has lost its epochs; compute its features again with bci features")
        check_same_commands(chain.steps_to_refit(parts[0]), chain.steps_to_refit(part), names[0], name)
        kept_epochs.append(replace(part.refit_from, meta=part.meta))
    data = join(kept_epochs, names)
    for fitted in chain.steps_to_refit(parts[0]):
        data = run(step_of(fitted).for_others(fitted.learned), data)
    return data


def _aligned(parts: Sequence[S], names: Sequence[str], may_differ: bool) -> list[S]:
    """Put the parts' channels in one order. If rates or channels differ, the error names a part unlike the majority."""
    parts = groups.with_shared_channels(parts) if may_differ else parts
    layouts = [(round(part.sfreq, 6), sorted((name_key(c.name), c.unit) for c in part.channels)) for part in parts]
    usual = max(range(len(parts)), key=lambda i: layouts.count(layouts[i]))
    sfreq, wanted = layouts[usual]
    for (rate, found), name in zip(layouts, names, strict=True):
        if rate != sfreq and not (isinstance(parts[0], Recording) and nearly_same_rate(rate, sfreq)):
            raise DataError(
                f"{name} is at {rate:g} Hz but {names[usual]} at {sfreq:g} Hz; use bci filter --resample on it first"
            )
        if found != wanted:
            odd = listing((f"{key} ({unit})" for key, unit in sorted(set(found) ^ set(wanted))), 8)
            raise DataError(f"{name} differs from {names[usual]} in the channels {odd}; use bci select on each first")
    return [part.picked(channels.find(part.channels, parts[0].names)) for part in parts]


def _at_one_rate(parts: Sequence[Recording]) -> list[Recording]:
    rates = sorted(part.sfreq for part in parts)
    middle = rates[len(rates) // 2]
    if rates[-1] / rates[0] > 1 + 1e-6:
        notify(f"the runs' rates, from {rates[0]:g} to {rates[-1]:g} Hz, are all taken as {middle:g} Hz")
    return [with_declared_rate(part, middle) for part in parts]


def _continues(earlier: Recording, later: Recording) -> bool:
    """Return whether the two parts are one recording that was saved in consecutive files."""
    if earlier.began is None or later.began is None or earlier.origins[-1].setup != later.origins[0].setup:
        return False
    gap = later.began - earlier.began - (earlier.n_samples or 0) / earlier.sfreq
    return abs(gap) * earlier.sfreq < 1


def _own_events(parts: Sequence[Recording]) -> list[list[Event]]:
    """Return each part's events in the joined time. Those that reach into another recording are cut or dropped."""
    sfreq = parts[0].sfreq
    edges = np.cumsum([0, *(part.n_samples or 0 for part in parts)]) / sfreq
    breaks = [edges[i] for i in range(1, len(parts)) if not _continues(parts[i - 1], parts[i])]
    kept: list[list[Event]] = []
    for part, shift in zip(parts, edges.tolist(), strict=False):
        start = float(max((edge for edge in breaks if edge <= shift), default=-np.inf))
        stop = float(min((edge for edge in breaks if edge > shift), default=np.inf))
        moved = [event.changed(onset=event.onset + shift) for event in part.events]
        kept.append(events.within(moved, start, stop, 0.5 / sfreq))
    return kept


def _announce_stray_events(parts: Sequence[Recording], names: Sequence[str]) -> None:
    kept = _own_events(parts)
    lost = {name: len(part.events) - len(own) for name, part, own in zip(names, parts, kept, strict=True)}
    if any(lost.values()):
        files = listing((name for name, count in lost.items() if count), 6)
        notify(f"left out {plural(sum(lost.values()), 'event')} outside the samples of {files}")


def _recordings(parts: Sequence[Recording]) -> Recording:
    runs: list[Run] = []
    total = 0
    for part in parts:
        runs += [run._replace(start=run.start + total / part.sfreq) for run in part.runs]
        total += part.n_samples or 0
    joined = parts[0].with_blocks(
        lambda: itertools.chain.from_iterable(part.blocks() for part in parts),
        n_samples=total,
        channels=groups.merged_channels(parts),
        events=list(itertools.chain.from_iterable(_own_events(parts))),
        runs=runs,
        rereadable=all(part.rereadable for part in parts),
    )
    if all(part.narrow for part in parts):
        joined.narrow = lambda picks: _recordings([part.picked(picks) for part in parts])
    return joined


def _epochs(parts: Sequence[Epochs], names: Sequence[str], may_differ: bool) -> Epochs:
    parts = _aligned(parts, names, may_differ)
    first = parts[0]
    trials = []
    runs = 0
    for part, name in zip(parts, names, strict=True):
        if (part.tmin, part.tmax) != (first.tmin, first.tmax):
            raise DataError(
                f"{name} runs from {part.tmin:g} to {part.tmax:g} s, unlike {names[0]}; use bci select --time"
            )
        trials.append(replace(part.trials, run=part.trials.run + runs))
        runs += part.trials.run.max(initial=0) + 1
    data = np.concatenate([part.data for part in parts])
    return replace(
        first,
        data=data,
        channels=groups.merged_channels(parts),
        trials=Trials.joined(trials),
        events=[],
        refit_from=None,
    )
