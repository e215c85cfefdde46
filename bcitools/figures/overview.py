"""The figures of a report on a recording, epochs or components."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcitools.averages.step import Averaging
from bcitools.core import chain, events
from bcitools.core.events import Event
from bcitools.core.step import require, run, steps_of
from bcitools.core.streams import Average, Epochs, Recording
from bcitools.electrodes.placing import directions
from bcitools.electrodes.scalp import scalp_maps
from bcitools.errors import BciError, DataError, quiet
from bcitools.figures import averages, signals
from bcitools.head.names import name_key
from bcitools.ica.component_preview import preview_arrays, preview_data
from bcitools.ica.step import Ica, Maps
from bcitools.layout.figure import Electrodes, FigureSpec, Image, Lines, Panel, Series
from bcitools.layout.report import counts_text
from bcitools.maths import Array
from bcitools.prepare.epoch import Epoch, cut_epochs
from bcitools.prepare.marks import has_components
from bcitools.prepare.signal_quality import ChannelQuality

BINS = 300
MOST_LABELS = 12
MOST_CLASSES = 6
MOST_COMPONENTS = 40
USUAL = ("c3", "cz", "c4", "fz", "pz", "oz")


def survey(data: Recording | Epochs, health: Sequence[ChannelQuality]) -> list[FigureSpec]:
    """Return the figures of channel quality, spectra, events, responses and ICA components.

    A recording is read several times, so it must not be a live stream.
    """
    if has_components(data):
        return _components(data) or [signals.spectra(data), *chain.history_figures(data.history)]
    sheets = [*_quality(data, health), signals.spectra(_eeg(data)), *_timeline(data), *_responses(_eeg(data))]
    components = _components(data)
    return [*components[:1], *sheets, *components[1:]] if components else sheets + chain.history_figures(data.history)


def _eeg(data: Recording | Epochs) -> Recording | Epochs:
    picks = [i for i, channel in enumerate(data.channels) if channel.type == "eeg" and not channel.bad]
    return data.picked(picks) if picks else data


def _quality(data: Recording | Epochs, health: Sequence[ChannelQuality]) -> list[FigureSpec]:
    eeg = [i for i, channel in enumerate(data.channels) if channel.type == "eeg"]
    if not eeg:
        return []
    positions = directions([data.channels[i] for i in eeg])
    names = [data.names[i] for i in eeg]
    faulty = [bool(health[i].problems) or data.channels[i].bad for i in eeg]
    measures = {
        f"amplitude ({data.channels[eeg[0]].unit or 'no unit'})": [health[i].amplitude for i in eeg],
        "mains (% of the power)": [100 * health[i].mains_share for i in eeg],
    }
    if np.isnan(positions).any() or len(np.unique(positions, axis=0)) < len(positions):
        x = np.arange(len(eeg))
        dots = [
            Lines("", [Series("", x, np.array(own), style="dots")], "", name, ticks=names)
            for name, own in measures.items()
        ]
        return [FigureSpec("Channel quality", dots, 2)]
    heads = [Electrodes(name, names, positions, np.array(own), faulty) for name, own in measures.items()]
    return [
        FigureSpec("Channel quality", heads, 2, "Nose up. A red ring is a channel with a problem, or one marked bad.")
    ]


def _timeline(data: Recording | Epochs) -> list[FigureSpec]:
    if isinstance(data, Epochs):
        onsets = data.trials.onset
        if np.isnan(onsets).any():
            return []
        found = [
            Event(onset, 0.0, label or "unlabelled")
            for onset, label in zip(onsets.tolist(), data.labels.tolist(), strict=True)
        ]
        length = onsets.max() + data.tmax
        rows = {}
    else:
        found = data.events
        length = (data.n_samples or 0) / data.sfreq
        missing = (np.asarray(np.isnan(block).any(axis=1, keepdims=True), float) for block in data.blocks())
        gaps = signals.extremes(missing, data.n_samples or 1, BINS)[1]
        rows = {"missing samples": np.nan_to_num(gaps[0])}
        found = [*found, *(Event(run.start, 0.0, "start of a run") for run in data.runs[1:])]
        rows["marked bad"] = _covered(events.bad_spans(found), length, True)
    counts = Counter(event.label for event in found if not events.bad_spans([event]))
    for label, count in sorted(counts.most_common(MOST_LABELS)):
        rows[f"{label} ({count})"] = _covered([event for event in found if event.label == label], length, False)
    times = (np.arange(BINS) + 0.5) * length / BINS
    image = Image("", np.array(list(rows.values())), times, list(rows), "time (s)", limits=(0, 1), binary=True)
    caption = f"Only the {MOST_LABELS} commonest labels are shown." if len(counts) > MOST_LABELS else ""
    return [FigureSpec("Events, gaps and bad spans", [image], caption=caption)]


def _covered(found: Sequence[Event], length: float, lasting: bool) -> Array:
    """Return 1 for each time bin that holds an event and 0 elsewhere. With `lasting`, durations count too."""
    row = np.zeros(BINS)
    for event in found:
        end = event.onset + event.duration if lasting else event.onset
        first, last = (int(time / length * BINS) for time in (event.onset, end))
        row[max(0, first) : max(0, last + 1)] = 1
    return row


def _classes(recording: Recording) -> list[str]:
    """Choose the events to average: labels that are usual names of cues, or else the commonest labels."""
    counts = Counter(event.label for event in recording.events if not events.bad_spans([event]))
    counts = Counter({label: count for label, count in counts.items() if not label.startswith(events.LOG_PREFIX)})
    plain = [label for label in counts if label.casefold() in events.PLAIN_CUES]
    return plain or [label for label, count in counts.most_common(MOST_CLASSES) if count >= 4]


def _responses(data: Recording | Epochs) -> list[FigureSpec]:
    """Return figures of the ERP and the ERD/ERS in up to six channels."""
    usual = [i for key in USUAL for i, name in enumerate(data.names) if name_key(name) == key]
    data = data.picked((usual if len(usual) > 1 else range(len(data.channels)))[:6])
    if isinstance(data, Epochs):
        cuts = {"erp": data, "erd": data}
    else:
        classes = _classes(data)
        if not classes:
            return []
        onsets = sorted(event.onset for event in data.events if event.label in classes)
        length = float(np.clip(np.median(np.diff(onsets)) if len(onsets) > 1 else 4, 1, 4.5))
        recording = data.loaded()
        cuts = {}
        for measure, window in {"erp": (-0.2, 0.8), "erd": (-1.5, length)}.items():
            with contextlib.suppress(DataError), quiet():
                cuts[measure] = cut_epochs(Epoch({label: label for label in classes}, window), recording)
    return [_average(measure, epochs) for measure, epochs in cuts.items()]


def _average(measure: str, epochs: Epochs) -> FigureSpec:
    # For the ERD, None selects the default baseline of bci average.
    before = (epochs.tmin, 0.0) if epochs.tmin < -0.05 and measure == "erp" else None
    remark = ""
    if measure == "erd" and epochs.tmin >= -0.05:
        before = (epochs.tmin, epochs.tmin + (epochs.tmax - epochs.tmin) / 5)
        remark = " The epochs have no time before the event, so the baseline is their first fifth."
    try:
        with quiet():
            sheet = averages.sheets(require(run(Averaging(measure, baseline=before), epochs), Average))[0]
    except BciError as error:
        return FigureSpec(averages.TITLES[measure], [], caption=f"This figure could not be drawn: {error}.")
    counts = counts_text(events.counts(filter(None, epochs.labels.tolist())))
    return replace(
        sheet,
        width=None,
        row_height=None,
        caption=f"{'8–13 Hz. ' if measure == 'erd' else ''}Trials: {counts}. {sheet.caption}{remark}",
    )


def _components(data: Recording | Epochs) -> list[FigureSpec]:
    """Return figures with a row for each component of the last ICA. Those removed or kept come first."""
    for fitted in reversed(data.history):
        found = []
        for own in fitted.each or [fitted]:
            for step, learned in steps_of([own], Ica):
                maps = step.maps(learned)
                if maps:
                    found.append((own.owner, step, maps))
        if found:
            return [sheet for owner, step, maps in found for sheet in _component_sheets(data, owner, step, maps)]
    return []


def _component_sheets(data: Recording | Epochs, owner: str, step: Ica, maps: Maps) -> list[FigureSpec]:
    """Return the figures of one ICA. If each person has a separate ICA, only chosen components are drawn."""
    names = [f"IC{i + 1}" for i in range(len(maps.patterns))]
    preview, sfreq = maps.preview, maps.sfreq
    start = preview_data(data) if data.names[: len(names)] == names else None
    if start is not None:
        preview, sfreq = preview_arrays(start, data.sfreq), data.sfreq
    if not preview:
        return []
    chosen = maps.chosen or []
    action = "kept" if step.keep else "removed"
    whose = f" in {owner}" if owner else ""
    groups = {f"Components {action}{whose}": chosen}
    if not owner:
        others = [i for i in range(len(names)) if i not in chosen]
        groups["Components" if maps.chosen is None else "The other components"] = others
    shares = (maps.patterns**2).sum(axis=1) / (maps.patterns**2).sum()
    passed = chain.in_pass_band(data.history, preview["shown.frequencies"])
    sheets = []
    for title, numbers in groups.items():
        panels: list[Panel] = []
        for i in numbers[:MOST_COMPONENTS]:
            course = preview["shown.course"][i]
            caption = f"{names[i]}, {shares[i]:.1%} of the variance"
            panels += scalp_maps([caption], maps.channels, maps.patterns[[i]], maps.directions)
            spectrum = Series("", preview["shown.frequencies"][passed], preview["shown.spectra"][i, passed])
            panels.append(Lines("", [spectrum], "Hz", "dB"))
            panels.append(Lines("", [Series("", np.arange(len(course)) / sfreq, course, style="thin")], "s", ""))
        if panels:
            more = (
                f" The first {MOST_COMPONENTS} of {len(numbers)} are shown." if len(numbers) > MOST_COMPONENTS else ""
            )
            why = " ".join(f"{line}." for line in maps.reasons) + " " if numbers is chosen else ""
            caption = f"{why}Each row shows a component's scalp map, spectrum and first seconds.{more}"
            sheets.append(FigureSpec(title, panels, 3, caption, row_height=1.7))
    return sheets
