"""What the steps of a history learned: scalp maps, slices through the brain, search surfaces and filters."""

from collections.abc import Sequence

import numpy as np

from bcitools.core import chain
from bcitools.core.step import unnest
from bcitools.core.streams import Fitted, Learned
from bcitools.figures import Image, Lines, Panel, Series, Sheet
from bcitools.head import positions
from bcitools.head.spline import interpolation
from bcitools.maths import Array

MOST_MAPS, PIXELS = 20, 65


def scalp_maps(titles: Sequence[str], names: Sequence[str], patterns: Array) -> list[Panel]:
    """Seen from above, nose up. Channels too few or too unusual to place get a table of colours."""
    patterns = patterns[:MOST_MAPS] / (np.abs(patterns[:MOST_MAPS]).max(axis=1, keepdims=True) + 1e-300)
    placed = [i for i, name in enumerate(names) if positions.position(name) is not None]
    points = positions.positions([names[i] for i in placed])
    if len(placed) < 6 or len(np.unique(points, axis=0)) < len(placed):
        return [Image("", patterns[::-1], names, titles[: len(patterns)][::-1], unit="relative weight", signed=True)]
    axis = np.linspace(-1, 1, PIXELS)
    x, y = np.meshgrid(axis, axis)
    pixels = np.moveaxis(positions.direction(np.hypot(x, y) * np.radians(100), np.arctan2(x, y)), 0, -1)
    cosines = pixels @ points.T
    weights = interpolation(pixels, points)
    weights[(np.hypot(x, y) > 1) | (cosines.max(axis=2) < np.cos(0.8))] = np.nan
    return [
        Image(title, weights @ pattern[placed], axis, axis, signed=True, shape="head")
        for title, pattern in zip(titles, patterns, strict=False)
    ]


def _sheet(title: str, panels: list[Panel], caption: str = "") -> Sheet:
    heads = isinstance(panels[0], Image) and panels[0].shape == "head"
    caption += " Nose up; red is positive and blue negative, each map on its own scale." * heads
    return Sheet(title, panels, (6 if len(panels) in (6, 12) else 5) if heads else 1, caption.strip())


def _ica(learned: Learned, sfreq: float) -> list[Sheet]:
    chosen, count = learned.get("chosen", np.array([], int)).tolist(), len(learned["patterns"])
    if "fir" in learned:
        hertz, gain = np.fft.rfftfreq(4096, 1 / sfreq), np.abs(np.fft.rfft(learned["fir"][:, :6, 0], 4096, axis=0))
        series = [Series(name, hertz, row) for name, row in zip(learned["outputs"][:, 0], gain.T, strict=False)]
        return [Sheet("The filter that ICA learned", [Lines("", series, "frequency (Hz)", "gain")])]
    order = chosen + [i for i in range(count) if i not in chosen]
    titles = [f"IC{i + 1}" + " (chosen)" * (i in chosen) for i in order]
    panels = scalp_maps(titles, learned["channels"].tolist(), learned["patterns"][order])
    return [_sheet("ICA maps", panels, f"The first {MOST_MAPS} of {count}." * (count > MOST_MAPS))]


def _beamformer(learned: Learned) -> list[Sheet]:
    sheets, grid, names = [], learned["grid"].round(2), learned["channels"].tolist()
    for i, peak in enumerate(learned["position"]):
        panels, name = list[Panel](), learned["outputs"][i, 0]
        for across, up, fixed in [(0, 1, 2), (0, 2, 1), (1, 2, 0)] * (len(grid) > len(learned["position"])):
            x, y, inside = (
                np.unique(grid[:, across]),
                np.unique(grid[:, up]),
                np.abs(grid[:, fixed] - peak[fixed]) < 0.1,
            )
            values = np.full((len(y), len(x)), np.nan)
            values[np.searchsorted(y, grid[inside, up]), np.searchsorted(x, grid[inside, across])] = learned["f_map"][
                inside
            ]
            labels = [("x, to the right", "y, to the front", "z, up")[axis] + " (mm)" for axis in (across, up)]
            panel = Image(
                f"{'xyz'[fixed]} = {peak[fixed]:.0f} mm", values, x, y, labels[0], labels[1], "F", shape="square"
            )
            panel.mark = peak[across], peak[up]
            panel.limits = float(learned["f_map"].min()), float(learned["f_map"].max()) + 1e-6
            panels.append(panel)
        if panels:
            sheets.append(
                Sheet(f"F map through {name}", panels, 3, "F is the ratio of power; the cross is the filter's point.")
            )
        both = np.array([learned["weights"][i], learned["patterns"][i]])
        sheets.append(_sheet(f"Filter of {name}", scalp_maps(["weights", "scalp pattern"], names, both)))
    return sheets


def _search(learned: Learned) -> list[Sheet]:
    surface, best = 100 * learned["surface"], learned["best"]
    axes = [learned[name] for name in ("starts", "lengths", "orders")]
    labels, panels = ("start (s)", "length (s)", "order"), list[Panel]()
    for across, up, other in [(0, 1, 2), (0, 2, 1), (1, 2, 0)]:
        if len(axes[across]) > 1 and len(axes[up]) > 1:
            values, mark = np.fmax.reduce(surface, axis=other).T, (best[across], best[up])
            panels.append(
                Image("", values, axes[across], axes[up], labels[across], labels[up], "accuracy (%)", mark=mark)
            )
    caption = "Inner scores, at the best value of the third parameter, and so optimistic. The cross is the choice."
    return [Sheet("Search surface", panels, 3 if len(panels) > 1 else 2, caption)] * bool(panels)


def of_history(history: Sequence[Fitted]) -> list[Sheet]:
    sheets = []
    for fitted in chain.effective(history):
        learned = fitted.learned
        if fitted.name == "ica":
            sheets += _ica(learned, float(learned["sfreq"]))
        elif fitted.name == "beamform":
            sheets += _beamformer(learned)
        elif fitted.name == "search":
            sheets, learned = sheets + _search(learned), unnest("features", learned)
        for i, kind in enumerate(fitted.params.get("features", fitted.params).get("kinds", ())):
            if (patterns := learned.get(f"{i}.patterns")) is not None:
                titles = [f"{kind['name']}{number + 1}" for number in range(len(patterns))]
                sheets.append(
                    _sheet(f"{kind['name'].upper()} patterns", scalp_maps(titles, learned["inputs"].tolist(), patterns))
                )
    return sheets
