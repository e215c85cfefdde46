"""Surface Laplacians: from concentric rings, from neighbouring discs, or from a spherical spline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcitools.core import channels
from bcitools.core.channels import Channel
from bcitools.core.placing import directions
from bcitools.core.step import entries
from bcitools.core.streams import Learned, Signals
from bcitools.errors import DataError, UsageError, check_choice, listing, notify
from bcitools.head import positions
from bcitools.head.names import bare, split_ring
from bcitools.head.spline import spline_kernel, spline_solver
from bcitools.maths import Array
from bcitools.prepare.spatial import Spatial, with_others

METHODS = ("tripolar", "bipolar", "disc", "hjorth", "large", "spline")
HEAD_RADIUS = 9.0  # cm; it only scales the spline's output


def ring_weights(radii: Sequence[float]) -> tuple[float, float]:
    """Weights of M − D and O − D that cancel the fourth-order term, with the outer one set to −1.

    `radii` are those of two thin rings, or five: the disc's edge and each ring's inner and outer edge.
    """
    if len(radii) not in (2, 5) or (np.diff([0, *radii]) <= 0).any():
        raise UsageError(
            "--ring-radii takes rising radii: MIDDLE,OUTER, or DISC,MIDDLE_IN,MIDDLE_OUT,OUTER_IN,OUTER_OUT"
        )
    if len(radii) == 2:
        return (radii[1] / radii[0]) ** 4, -1.0
    disc, middle, outer = (
        (b**6 - a**6) / (3 * (b**2 - a**2)) for a, b in ((0, radii[0]), radii[1:3], radii[3:5])
    )  # the mean of r⁴ over each surface
    return (outer - disc) / (middle - disc), -1.0


def hjorth(points: Array, large: bool) -> tuple[Array, list[int]]:
    """Each electrode minus the 1/distance-weighted mean of its neighbours, and how many neighbours it has."""
    matrix = np.eye(len(points))
    counts = []
    reach = positions.STEP * (2 if large else 1)
    for i, point in enumerate(points):
        distance = np.arccos(np.clip(points @ point, -1, 1))
        usable = (distance > (0.7 * reach if large else 1e-3)) & (distance < 2.7 * positions.STEP)
        front, side = positions.tangents(point)
        weights = np.zeros(len(points))
        for way in (front, -front, side, -side):
            inside = usable & (points @ way > np.cos(np.pi / 4) * np.sin(distance))
            if inside.any():
                ideal = np.cos(reach) * point + np.sin(reach) * way
                best = np.where(inside, points @ ideal, -2).argmax()
                weights[best] = 1 / distance[best]
        counts.append(int(np.count_nonzero(weights)))
        matrix[i] -= weights / (weights.sum() or 1)
    return matrix, counts


def spline(points: Array) -> Array:
    """Potentials to current source density, the negative Laplacian, per cm²."""
    return np.asarray(spline_kernel(points @ points.T, 3) @ spline_solver(points)[:-1] / HEAD_RADIUS**2)


@dataclass(frozen=True)
class Laplacian(Spatial):
    name = "laplacian"
    method: str | None = None
    weights: Sequence[float] | None = None
    electrodes: Sequence[Sequence[str]] = ()  # each: its name, then outer, middle and perhaps disc
    keep_bad: bool = False

    def __post_init__(self) -> None:
        if self.method:
            check_choice("method", self.method, METHODS)
        if self.weights is not None and (len(self.weights) != 2 or not any(self.weights)):
            raise UsageError("--weights takes two numbers, for M−D and O−D, as in 16,-1")

    def fit(self, data: Signals) -> Learned:
        if entries(data.history, Laplacian) or data.meta.laplacian:
            raise DataError("the Laplacian has been applied already; leave out one bci laplacian")
        rings = self._rings(data)
        method = self.method or ("tripolar" if rings else "hjorth")
        if self.weights is not None and method != "tripolar":
            raise UsageError(f"--weights and --ring-radii apply to tripolar, not to {method}")
        if method in ("hjorth", "large", "spline"):
            matrix, outputs = _from_discs(data, method, rings, self.keep_bad)
        else:
            matrix, outputs = self._from_rings(data, method, rings)
        if not self.method and not rings:
            notify("no ring channels, so using --method hjorth")
        used = np.flatnonzero(matrix.any(axis=0)).tolist()
        return {**with_others(data, matrix[:, used], outputs, used), "method": np.array(method)}

    def apply(self, data: Signals, learned: Learned) -> Signals:
        return super().apply(data, learned).noting(laplacian=True)

    def _rings(self, data: Signals) -> dict[str, dict[str, int]]:
        """For each ring electrode, the channel of each of its parts."""
        rings: dict[str, dict[str, int]] = {}
        for i, name in enumerate(data.names):
            electrode, part = split_ring(name)
            if part:
                rings.setdefault(bare(electrode), {})[part] = i
        for electrode, *parts in self.electrodes:
            if len(parts) not in (2, 3):
                raise UsageError(
                    "--electrode takes NAME=OUTER,MIDDLE,DISC, or NAME=OUTER,MIDDLE for the two differences"
                )
            roles = ("O", "M", "D") if len(parts) == 3 else ("O-D", "M-D")
            rings[electrode] = dict(zip(roles, channels.find(data.channels, parts), strict=True))
        return rings

    def _from_rings(self, data: Signals, method: str, rings: dict[str, dict[str, int]]) -> tuple[Array, list[Channel]]:
        if not rings:
            raise DataError(
                f"{method} needs ring channels such as C3:O, C3:M, C3:D but there are {listing(data.names, 12)}; "
                "name them with --electrode C3=OUTER,MIDDLE,DISC"
            )
        middle, outer = self.weights or (16, -1)
        recipes: dict[str, list[dict[str, float]]] = {
            "tripolar": [{"M": middle, "O": outer, "D": -middle - outer}, {"M-D": middle, "O-D": outer}, {"tEEG": 1}],
            "bipolar": [{"O": 1, "D": -1}, {"O-D": 1}],
            "disc": [{"O": 1 / 3, "M": 1 / 3, "D": 1 / 3}, {"eEEG": 1}],
        }
        matrix = np.zeros((len(rings), len(data.channels)))
        outputs = []
        for row, (electrode, parts) in zip(matrix, rings.items(), strict=True):
            recipe = next((recipe for recipe in recipes[method] if recipe.keys() <= parts.keys()), None)
            if recipe is None:
                needs = " or ".join("+".join(recipe) for recipe in recipes[method])
                raise DataError(f"{method} needs {needs} but electrode {electrode} has {listing(parts)}")
            if "tEEG" in recipe and self.weights is not None:
                raise DataError(
                    f"{electrode}:tEEG was weighted by the preamplifier; leave out --weights and --ring-radii"
                )
            row[[parts[part] for part in recipe]] = list(recipe.values())
            source = data.channels[parts[next(iter(recipe))]]
            outputs.append(source if "tEEG" in recipe else Channel(electrode, source.unit))
        spoiled = np.asarray(matrix[:, [channel.bad for channel in data.channels]].any(axis=1))
        if spoiled.any() and not self.keep_bad:
            marked = [replace(channel, bad=bool(spoiled[i])) for i, channel in enumerate(outputs)]
            good = channels.without_bad(marked, range(len(marked)))
            matrix = matrix[good]
            outputs = [outputs[i] for i in good]
        in_rings = {i for parts in rings.values() for i in parts.values()}
        if left := [c.name for i, c in enumerate(data.channels) if c.type == "eeg" and i not in in_rings]:
            notify(f"left out {listing(left, 8)}: not ring electrodes")
        return matrix, outputs


def _from_discs(
    data: Signals, method: str, rings: dict[str, dict[str, int]], keep_bad: bool
) -> tuple[Array, list[Channel]]:
    in_rings = {i for parts in rings.values() for i in parts.values()}
    eeg = channels.eeg(data.channels, keep_bad=keep_bad)
    ways = directions(data.channels)
    picks = [i for i in eeg if i not in in_rings and np.isfinite(ways[i, 0])]
    points = ways[picks]
    if method == "spline":
        if len(picks) < 9:
            raise DataError(
                f"a spline needs 9 or more disc electrodes with known positions, and there are {len(picks)}"
            )
        square = spline(points)
        counts = [4] * len(picks)
    else:
        square, counts = hjorth(points, method == "large")
        if max(counts, default=0) < 3:
            raise DataError(
                f"{method} needs disc electrodes with neighbours around them, and there are {listing(data.names, 12)}; "
                "give their positions with bci convert --positions, or name rings with --electrode C3=OUTER,MIDDLE,DISC"
            )
    kept = [row for row, count in enumerate(counts) if count]
    formed = [parts["tEEG"] for parts in rings.values() if parts.get("tEEG") in eeg]
    rows = [picks[row] for row in kept] + formed
    matrix = np.eye(len(data.channels))[rows]
    matrix[: len(kept), picks] = square[kept]
    if edge := [data.names[i] for i, count in zip(picks, counts, strict=True) if 0 < count < 4]:
        notify(f"fewer than four neighbours for {listing(edge, 8)}")
    if left := [data.names[i] for i in eeg if i not in rows]:
        notify(f"left out {listing(left, 8)}: no known position or no neighbours")
    return matrix, [data.channels[i] for i in rows]
