"""The figures of an average (ERP, spectrum, ERD/ERS, time-frequency or r²), sized for a journal's page."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcitools.averages import grand_average, peaks
from bcitools.averages.cluster_test import LEVEL, ClusterTest, Contrast
from bcitools.core import chain
from bcitools.core.streams import Average
from bcitools.electrodes.placing import directions
from bcitools.electrodes.scalp import scalp_maps
from bcitools.errors import DataError, listing, quiet
from bcitools.head.names import name_key
from bcitools.layout.figure import FigureSpec, Image, Lines, Series, horizontal_line
from bcitools.maths import Array, Span

ONE_COLUMN, TWO_COLUMNS = 3.5, 7.0  # inches
MOST_PANELS = 12
USUAL = {"erp": "Fz Cz Pz P3 P4 Oz", "other": "C3 Cz C4"}  # drawn when there are too many channels
TITLES = {"erp": "Evoked responses", "psd": "Spectra", "erd": "ERD/ERS", "tfr": "Time and frequency", "r2": "r²"}
USUAL_WINDOWS = {"erp": (0.3, 0.5), "erd": (0.5, 2.5)}  # of scalp maps
TIME = "time from the event (s)"


def default_cluster_test(average: Average, classes: Sequence[str] = ()) -> ClusterTest | None:
    """Return the cluster permutation test that `bci compare` would run on the average.

    Unless `classes` are named, it needs a grand average of exactly two classes, and is None otherwise.
    """
    labels = {each.label for each in average.own}
    if classes:
        return Contrast(classes).test(average)
    with contextlib.suppress(DataError), quiet():
        if average.meta.over_people and len(labels) == 2:
            return Contrast().test(average)
    return None


def sheets(
    average: Average, test: ClusterTest | None = None, window: Span | None = None, names: Sequence[int] = ()
) -> list[FigureSpec]:
    """Return an average's curves or maps, with the significant clusters of `test`, and its scalp maps.

    The scalp maps show the mean in `window`, in seconds. `names` are the numbers of the channels to draw; the
    test and the scalp maps always use all the channels.
    """
    if average.measure == "r2":
        classes, values = average.classes[0], average.data[0, ::-1]
        image = Image(classes, values, average.frequencies, average.names[::-1], "frequency (Hz)", unit="r²")
        return [FigureSpec(TITLES["r2"], [image])]
    picks = list(names) or _default_channels(average)
    caption = ""
    if len(picks) < len(average.names) and not names:
        caption += f"{len(picks)} of {len(average.names)} channels are shown; choose with --channels. "
    if average.meta.over_people:
        up_to = "up to " if grand_average.incomplete(average) else ""
        caption += f"The mean of {up_to}{average.meta.over_people} people. "
    if average.meta.baseline:
        caption += "The change from the baseline of {:g} to {:g} s. ".format(*average.meta.baseline)
    if average.measure == "erd":
        caption += "The first and last 0.25 s of the epoch have edge effects from the filter. "
    if average.measure == "tfr":
        return [_time_frequency_maps(average, picks, caption, test)]
    return [_curves(average, picks, caption, test), *_scalp(average, window, test)]


def _default_channels(average: Average) -> list[int]:
    picks = list(range(len(average.names)))
    most = 4 if average.measure == "tfr" else MOST_PANELS
    if len(picks) <= most:
        return picks
    usual = USUAL.get(average.measure, USUAL["other"]).casefold().split()
    return [i for key in usual for i in picks if name_key(average.names[i]) == key] or picks[: min(most, 9)]


def _significant(average: Average, test: ClusterTest | None) -> Array:
    """Return a mask of the points that lie in a significant cluster, shaped like one class's data."""
    found = test.points[: len(test.significant)] if test else []
    return np.asarray(np.any(found, axis=0)) if found else np.zeros(average.data.shape[1:], bool)


def _test_caption(test: ClusterTest | None, mark: str) -> str:
    if test is None:
        return ""
    counts = [len(side) for side in test.subjects]
    pair = f"{' against '.join(test.sides)} in {counts[0] if test.paired else sum(counts)} people"
    if test.least_p > LEVEL:
        return f" A cluster test of {pair} cannot reach significance."
    if not test.significant:
        return f" No cluster of {pair} is significant."
    found = listing((f"p = {cluster.p:.2g}" for cluster in test.significant), 4)
    return f" {mark} the significant clusters of {pair} ({found}). The test does not establish their exact edges."


def _time_frequency_maps(average: Average, picks: Sequence[int], caption: str, test: ClusterTest | None) -> FigureSpec:
    relative = bool(average.meta.findings)
    values = 10 * np.log10(np.maximum(average.data[:, picks] + relative, 1e-30))
    most_change = float(np.nanquantile(np.abs(values), 0.995)) or 1.0
    limits = (-most_change, most_change) if relative else (np.nanmin(values), np.nanmax(values) + 1e-9)
    unit = "change (dB)" if relative else "power (dB)"
    blank = Image("", values[0, 0], average.times, average.frequencies, TIME, "frequency (Hz)", unit, limits, relative)
    caption += "The first and last 0.25 s of the epoch have edge effects from the wavelets."
    outlines = _significant(average, test)
    images = [
        replace(blank, title=f"{name}, {average.names[pick]}", values=own[i], outlined=outlines[pick])
        for name, own in zip(average.classes.tolist(), values, strict=True)
        for i, pick in enumerate(picks)
    ]
    caption = (caption.strip() + _test_caption(test, "Lines surround")).strip()
    return FigureSpec(TITLES["tfr"], images, len(picks), caption, 1.8, TWO_COLUMNS if len(picks) > 1 else ONE_COLUMN)


def _on_axes(average: Average, values: Array) -> tuple[Array, Array, str, str]:
    """Return the x values, `values` converted to the plotted unit, and the labels of the two axes."""
    unit = average.channels[0].unit or "no unit"
    if average.measure == "psd":
        return average.frequencies, 10 * np.log10(values + 1e-30), "frequency (Hz)", f"density (dB of {unit}²/Hz)"
    if average.measure == "erd":
        return average.times, 100 * values, TIME, "change in power (%)"
    return average.times, values, TIME, f"amplitude ({unit})"


def _standard_errors(average: Average) -> Array:
    """Return the standard errors. A grand average that does not store them gets them from its people."""
    if average.spread.size:
        return average.spread
    if not average.meta.over_people:
        return 0 * average.data
    table = grand_average.by_class(average.own).values()
    return np.array([grand_average.mean_and_error(np.array([each.data for each in own.values()]))[1] for own in table])


def _shown(average: Average) -> Array:
    """Return a mask of the x values to draw. A spectrum is limited to the pass band of its filters."""
    if average.measure == "psd":
        return chain.in_pass_band(average.history, average.frequencies)
    return np.ones(len(average.times), bool)


def _curves(average: Average, picks: Sequence[int], caption: str, test: ClusterTest | None) -> FigureSpec:
    shown = _shown(average)
    errors = np.nan_to_num(_standard_errors(average))[:, picks]
    x, values, *labels = _on_axes(average, average.data[:, picks])
    half_width = (_on_axes(average, average.data[:, picks] + errors)[1] - values)[..., shown]
    x, values = x[shown], values[..., shown]
    marks = _significant(average, test)[:, shown]
    panels = []
    for i, pick in enumerate(picks):
        # Channels of very different sizes, such as a Laplacian and a disc, cannot share a scale.
        sizes = np.nanmax(values + half_width, axis=(0, 2)) - np.nanmin(values - half_width, axis=(0, 2))
        alike = [i] if sizes.max() > 5 * sizes.min() else list(range(len(picks)))
        low, high = float(np.nanmin((values - half_width)[:, alike])), float(np.nanmax((values + half_width)[:, alike]))
        series = [Series(name, x, values[k, i], half_width[k, i]) for k, name in enumerate(average.classes.tolist())]
        if average.measure != "psd":
            series.append(horizontal_line("", x, 0))
        edges = np.flatnonzero(np.diff(marks[pick], prepend=False, append=False)).reshape(-1, 2)
        spans = [(float(x[first]), float(x[stop - 1])) for first, stop in edges]
        limits = (low - 0.08 * (high - low), high + 0.02 * (high - low) + 1e-12)
        panels.append(Lines(average.names[pick], series, labels[0], labels[1], limits, marked=spans))
    if errors.any():
        caption += f"Shading is the standard error over {'people' if average.meta.over_people else 'trials'}."
    caption = (caption.strip() + _test_caption(test, "Black bars mark")).strip()
    columns = 2 if len(picks) == 4 else min(3, len(picks))
    return FigureSpec(
        TITLES[average.measure],
        panels,
        columns,
        caption,
        1.8 if columns > 2 else 2.3,
        TWO_COLUMNS if columns > 1 else ONE_COLUMN,
    )


def _scalp(average: Average, window: Span | None, test: ClusterTest | None) -> list[FigureSpec]:
    """Return scalp maps of the mean in `window`.

    Without a window, only a grand average gets maps: over its strongest significant cluster, or a default
    window.
    """
    if not len(average.times) or not (window or average.meta.over_people):
        return []
    remark = ""
    if window is None and test and test.significant:
        best = test.clusters[0]
        window = (best.start or 0.0, (best.stop or 0.0) + 1 / average.sfreq)
        remark = (
            " That is the time of the strongest cluster, so it overstates the difference; "
            "choose another time with bci view --time."
        )
    samples = peaks.inside(average.times, window or USUAL_WINDOWS[average.measure])
    if not len(samples):
        if window:
            raise DataError(
                f"--time holds no sample of the average, which runs from {average.times[0]:g} to "
                f"{average.times[-1]:g} s"
            )
        return []
    _, values, _, label = _on_axes(average, average.data[..., samples].mean(axis=2))
    known = np.isfinite(values).all(axis=0)
    positions = directions(average.channels)[known]
    panels = scalp_maps(
        average.classes.tolist(), np.array(average.names)[known].tolist(), values[:, known], positions, label
    )
    is_head = isinstance(panels[0], Image) and panels[0].shape == "head"
    if not is_head and window is None:
        return []
    start, stop = average.times[samples[[0, -1]]]
    orientation = ", nose up" if is_head else ""
    caption = f"The mean from {start:.3g} to {stop:.3g} s{orientation}.{remark}"
    return [
        FigureSpec(
            "Scalp maps",
            panels,
            min(len(panels), 5),
            caption,
            1.7,
            TWO_COLUMNS if len(average.names) > 1 else ONE_COLUMN,
        )
    ]


def people_sheet(average: Average) -> list[FigureSpec]:
    """Return a panel of curves for each person of a grand average.

    They are from the channel where the last class's mean has the largest peak-to-peak range.
    """
    if not average.meta.over_people or average.measure not in ("erp", "erd", "psd"):
        return []
    pick = int(np.nanargmax(np.ptp(average.data[-1], axis=1)))
    shown = _shown(average)
    panels = []
    table = grand_average.by_class(average.own)
    for name in dict.fromkeys(name for owners in table.values() for name in owners):
        absent = np.full(average.data.shape[-1], np.nan)
        own = np.array([owners[name].data[pick] if name in owners else absent for owners in table.values()])
        x, values, *labels = _on_axes(average, own)
        series = [Series(label, x[shown], row[shown]) for label, row in zip(table, values, strict=True)]
        panels.append(Lines(name, series, labels[0], labels[1]))
    caption = f"The curves are from channel {average.names[pick]}, and each person's panel has its own scale."
    return [FigureSpec("Person by person", panels, min(4, len(panels)), caption, 1.9)]
