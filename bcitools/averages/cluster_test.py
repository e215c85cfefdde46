"""The cluster-based permutation test of two classes or groups, over people (Maris and Oostenveld, 2007)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bcitools.averages import grand_average, peaks
from bcitools.core.channels import Channel
from bcitools.core.serial import OPTIONAL
from bcitools.core.streams import Average
from bcitools.electrodes.placing import rough_directions
from bcitools.errors import DataError, UsageError, listing, notify, without_notices
from bcitools.errors.library_warnings import caught_warnings
from bcitools.head.names import split_ring
from bcitools.maths import FLOOR, Array, Span
from bcitools.progress import working

LEVEL = 0.05  # two-sided, both for a point to join a cluster and for a cluster to be significant
NEIGHBOURHOOD = 1.6  # times the distance from a channel to its nearest
MAP_RATE = 25.0  # Hz, to which a time-frequency map is decimated; wavelet power changes far more slowly
PERMUTATIONS = 1024


@dataclass(frozen=True)
class Cluster:
    """One cluster. `start` and `stop` are its first and last time in seconds, and `low` and `high` are in Hz."""

    p: float
    start: float | None
    stop: float | None
    channels: list[str]
    mass: float  # the sum of its t values, which is positive where the first class is the higher
    low: float | None = field(default=None, metadata=OPTIONAL)
    high: float | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class ClusterTest:
    """The result of a cluster test. The clusters are sorted by rising p-value."""

    measure: str
    sides: list[str]  # the two classes, or the two groups
    paired: bool
    subjects: list[list[str]]  # of each side
    channels: list[str]
    window: Span | None
    threshold: float  # of t
    permutations: int
    least_p: float  # the smallest p that so many people and permutations can give
    clusters: list[Cluster]
    simulated: bool
    band: Span | None = field(default=None, metadata=OPTIONAL)  # the frequencies that were tested, in Hz
    points: list[Array] = field(default_factory=list)  # for each significant cluster, its mask over one class's values

    @property
    def significant(self) -> list[Cluster]:
        """The clusters whose p-value is at most `LEVEL`."""
        return [cluster for cluster in self.clusters if cluster.p <= LEVEL]


@dataclass(frozen=True)
class Contrast:
    """The options of `bci compare` for averages. `window` is in seconds, and `band` is in Hz."""

    classes: Sequence[str] = ()
    window: Span | None = None
    band: Span | None = None
    permutations: int = PERMUTATIONS
    seed: int = 0

    def test(self, average: Average) -> ClusterTest:
        """Run the cluster test. It is paired, unless no person has both classes."""
        if average.measure == "r2":
            raise DataError("r2 compares the classes already; give bci compare an erp, psd, erd or tfr")
        sides, is_paired = self._sides(average)
        sides, picks = _complete_cases(sides, average.names)
        sizes = [len(side) for side in sides.values()]
        if min(sizes) < 2:
            there = "only one person has both" if is_paired else f"there are {sizes[0]} and {sizes[1]}"
            raise DataError(f"a test over people needs two or more people in each class or group, but {there}")
        columns, rows = self._axes(average)
        samples = [np.array(list(side.values()))[:, picks] for side in sides.values()]
        if len(average.frequencies):
            samples = [each[:, :, rows] for each in samples]
        if len(average.times):
            samples = [each[..., columns] for each in samples]
        samples = [samples[0] - samples[1]] if is_paired else samples
        adjacency = neighbours([average.channels[i] for i in picks])
        threshold, found = cluster_test(samples, adjacency, self.permutations, self.seed)
        names = [average.names[i] for i in picks]
        times, frequencies = average.times[columns], average.frequencies[rows]
        clusters = [_described(p, mass, mask, names, times, frequencies) for p, mass, mask in found]
        points = [_full_mask(mask, average, picks, rows, columns) for p, _, mask in found if p <= LEVEL]
        # In a two-sided test, a permutation and its exact opposite count as one.
        if is_paired:
            arrangements = 2 ** (sizes[0] - 1)
        else:
            arrangements = math.comb(sum(sizes), sizes[0])
            if sizes[0] == sizes[1]:
                arrangements //= 2
        count = min(arrangements, self.permutations) if is_paired else self.permutations
        least = 1 / min(arrangements, self.permutations)
        return ClusterTest(
            measure=average.measure,
            sides=list(sides),
            paired=is_paired,
            subjects=[list(side) for side in sides.values()],
            channels=names,
            window=(float(times[0]), float(times[-1])) if len(times) else None,
            threshold=threshold,
            permutations=count,
            least_p=least,
            clusters=[replace(cluster, p=max(cluster.p, least)) for cluster in clusters],
            simulated=bool(average.meta.simulated),
            band=(float(frequencies[0]), float(frequencies[-1])) if len(frequencies) else None,
            points=points,
        )

    def _sides(self, average: Average) -> tuple[dict[str, dict[str, Array]], bool]:
        """Return each person's values for each of the two classes, and whether the test is paired."""
        table = grand_average.by_class(grand_average.own_averages(average))
        classes = list(self.classes or list(table)[::-1])
        if not set(classes) <= table.keys() or len(set(classes)) != 2 or len(classes) != 2:
            raise DataError(f"--classes takes two of the classes {listing(table)}")
        values = {
            label: {name: _power_in_decibels(each.data, average) for name, each in table[label].items()}
            for label in classes
        }
        everybody = list(dict.fromkeys(name for side in values.values() for name in side))
        whole = [name for name in everybody if all(name in side for side in values.values())]
        if not whole:
            return values, False
        if len(whole) < len(everybody):
            notify(f"left out {listing((name for name in everybody if name not in whole), 8)}, for lacking a class")
        return {label: {name: side[name] for name in whole} for label, side in values.items()}, True

    def _axes(self, average: Average) -> tuple[Array, Array]:
        """Return the indices of the times and the frequencies to test. By default, the times start at the event."""
        times, frequencies = average.times, average.frequencies
        if (self.window and not len(times)) or (self.band and not len(frequencies)):
            axis, flag = ("frequency", "--band") if len(times) else ("time", "--window")
            raise UsageError(f"this {average.measure} has no {axis} axis; leave out {flag}")
        start = 0.0 if len(times) and times[-1] > 0 else -np.inf
        columns = peaks.inside(times, self.window or (start, average.meta.clear_until or np.inf))
        low, high = self.band or (0, np.inf)
        rows = np.flatnonzero((frequencies >= low) & (frequencies <= high))
        if (len(times) and not len(columns)) or (len(frequencies) and not len(rows)):
            raise DataError("--window or --band lies outside the average; bci info shows its times and frequencies")
        stride = max(1, int(average.sfreq / MAP_RATE)) if average.measure == "tfr" else 1
        return columns[::stride], rows


def regrouped(average: Average, column: str, classes: Sequence[str]) -> Average:
    """Return an average whose classes are the two groups of people in a column of participants.tsv.

    Each person contributes the one class in `classes`, or the first of two classes minus the second.
    """
    table = grand_average.by_class(grand_average.own_averages(average))
    classes = list(classes or list(table)[::-1])
    if not set(classes) <= table.keys() or len(set(classes)) != len(classes) or len(classes) > 2:
        raise DataError(f"with --groups, --classes takes one or two of the classes {listing(table)}")
    rows = {name: dict(own.origin.participant) for owners in table.values() for name, own in owners.items()}
    groups = {name: row.get(column.casefold()) for name, row in rows.items()}
    values = sorted(filter(None, set(groups.values())))
    if not values:
        columns = dict.fromkeys(heading for row in rows.values() for heading in row)
        there = (
            f"its columns are {listing(columns)}"
            if columns
            else "the average was made without a table that describes the participants"
        )
        raise DataError(f'--groups needs a column of the study\'s participants.tsv, and "{column}" is not one; {there}')
    if len(values) != 2:
        raise DataError(f"--groups needs a column with two values, but {column} has {listing(values, 6)}")
    kept = [name for name, group in groups.items() if group and all(name in table[label] for label in classes)]
    if len(kept) < len(groups):
        notify(f"left out {listing((name for name in groups if name not in kept), 8)}, for lacking a class or a group")
    own = []
    for name in kept:
        first, *second = (table[label][name] for label in classes)
        data = _difference(first.data, second[0].data, average) if second else first.data
        label = f"{groups[name]} ({grand_average.MINUS.join(classes)})"
        own.append(replace(first, label=label, data=data, count=first.count + sum(each.count for each in second)))
    with without_notices(grand_average.NOTICES):
        return grand_average.combined(average, own, pool=False)


def _difference(one: Array, other: Array, average: Average) -> Array:
    """Return `one` minus `other`. Power is compared in decibels, so for power this is their ratio."""
    if average.measure not in ("psd", "tfr"):
        return np.asarray(one - other)
    offset = _ratio_offset(average)
    return np.asarray((one + offset) / np.maximum(other + offset, FLOOR) - offset)


def _ratio_offset(average: Average) -> int:
    """Return 1 for a map of relative changes, (A − R)/R, as adding 1 gives the power ratio. Otherwise return 0."""
    return 1 if average.measure == "tfr" and average.meta.findings else 0


def _power_in_decibels(values: Array, average: Average) -> Array:
    """Convert spectra and time-frequency maps to decibels, as they are drawn. Other measures stay as they are."""
    if average.measure not in ("psd", "tfr"):
        return values
    return np.asarray(10 * np.log10(np.maximum(values + _ratio_offset(average), FLOOR)))


def _complete_cases(
    sides: dict[str, dict[str, Array]], names: Sequence[str]
) -> tuple[dict[str, dict[str, Array]], list[int]]:
    """Remove missing data, and return the remaining people and the indices of the remaining channels.

    People who lack a channel are left out. If they are over a quarter of all the people, the incomplete channels are
    left out instead, provided that some channel is complete.
    """
    lacks: dict[str, Array] = {}
    for side in sides.values():
        for person, values in side.items():
            is_absent = np.isnan(values).reshape(len(names), -1).sum(axis=1) > 0
            lacks[person] = lacks.get(person, is_absent) | is_absent
    people = [person for person, lacking in lacks.items() if lacking.any()]
    absent = np.array(list(lacks.values())).sum(axis=0) > 0
    if not people:
        return sides, list(range(len(names)))
    channels = listing(np.array(names)[absent], 8)
    if len(people) > len(lacks) / 4 and not absent.all():
        notify(f"left out {channels}, as data is missing there for {listing(people, 8)}")
        return sides, np.flatnonzero(~absent).tolist()
    notify(f"left out {listing(people, 8)}, for lacking a channel among {channels}")
    kept = {label: {name: x for name, x in side.items() if name not in people} for label, side in sides.items()}
    return kept, list(range(len(names)))


def neighbours(channels: Sequence[Channel]) -> Array:
    """Return the adjacency matrix of the channels, as booleans of channels × channels.

    Two channels are adjacent if their distance is at most `NEIGHBOURHOOD` times the distance from either one to its
    nearest channel. A ring is adjacent only to the same ring of other electrodes. A channel with no known position has
    no neighbours.
    """
    directions = rough_directions(channels)
    unplaced = [
        channel.name for channel, direction in zip(channels, directions, strict=True) if np.isnan(direction).any()
    ]
    if unplaced and len(channels) > 1:
        notify(f"no position is known for {listing(unplaced, 6)}, so clusters there cannot extend to other channels")
    rings = np.array([split_ring(channel.name)[1] or "" for channel in channels])
    distances = np.nan_to_num(np.linalg.norm(directions[:, None] - directions, axis=2), nan=np.inf)
    distances[(rings[:, None] != rings) | np.eye(len(rings), dtype=bool)] = np.inf
    reach = NEIGHBOURHOOD * distances.min(axis=1)
    return np.asarray(np.isfinite(distances) & (distances <= np.maximum(reach, reach[:, None])))


def cluster_test(
    samples: Sequence[Array], adjacency: Array, permutations: int, seed: int
) -> tuple[float, list[tuple[float, float, Array]]]:
    """Run MNE's two-sided cluster permutation test. Return the t threshold, and each cluster's p, mass and mask.

    `samples` holds one array of within-person differences, or one array for each of two groups. Each array is
    people × channels × any other axes, and a mask has the shape of one person's values. A cluster's mass is the sum of
    its t values.
    """
    import mne.stats
    from scipy import sparse, stats

    is_paired = len(samples) == 1
    df = sum(map(len, samples)) - len(samples)
    threshold = float(stats.t.ppf(1 - LEVEL / 2, df))
    shape = samples[0].shape[1:]
    graph = mne.stats.combine_adjacency(sparse.coo_matrix(adjacency.astype(int)), *shape[1:])
    flat = [each.reshape(len(each), -1) for each in samples]
    options = {"tail": 0, "adjacency": graph, "out_type": "indices", "buffer_size": None}
    test = mne.stats.permutation_cluster_1samp_test if is_paired else mne.stats.permutation_cluster_test
    statistic = mne.stats.ttest_1samp_no_p if is_paired else mne.stats.ttest_ind_no_p

    def run(sign: int) -> Any:
        def signed_t(*groups: Array) -> Array:
            return np.asarray(sign * np.nan_to_num(statistic(*groups), posinf=0, neginf=0))  # a flat point has no t

        data = flat[0] if is_paired else flat
        return test(data, threshold=threshold, n_permutations=permutations, stat_fun=signed_t, seed=seed, **options)

    silence = mne.use_log_level("error")
    with caught_warnings(), silence, np.errstate(invalid="ignore", divide="ignore"), working("permutations"):
        t, clusters, p_values, null_masses = run(1)
        if not is_paired and len(clusters):
            # Between groups, MNE keeps only each permutation's most positive cluster, which would halve the p-values.
            # The same permutations with the sign reversed give the most negative one.
            null_masses = np.maximum(np.abs(null_masses), np.abs(run(-1)[3]))
            p_values = [np.mean(null_masses >= abs(t[points].sum()) * (1 - 1e-12)) for (points,) in clusters]
    found = []
    for (points,), p in zip(clusters, p_values, strict=True):
        mask = np.zeros(math.prod(shape), bool)
        mask[points] = True
        found.append((float(p), float(t[points].sum()), mask.reshape(shape)))
    return threshold, sorted(found, key=lambda cluster: (cluster[0], -abs(cluster[1])))


def _full_mask(mask: Array, average: Average, picks: Sequence[int], rows: Array, columns: Array) -> Array:
    """Expand a mask of the tested points to the whole average. A skipped time takes the value of the one before it."""
    whole = np.zeros(average.data.shape[1:], bool)
    if len(columns):
        every = np.arange(columns[0], columns[-1] + 1)
        mask = mask[..., np.searchsorted(columns, every, "right") - 1]
        columns = every
    whole[np.ix_(np.array(picks), *(axis for axis in (rows, columns) if len(axis)))] = mask
    return whole


def _described(p: float, mass: float, mask: Array, names: Sequence[str], times: Array, frequencies: Array) -> Cluster:
    """Return a cluster with the channels, times and frequencies that its mask covers."""
    places = np.nonzero(mask)
    channels = [names[i] for i in np.unique(places[0])]
    start = stop = low = high = None
    if len(times):
        start = round(float(times[places[-1].min()]), 9)
        stop = round(float(times[places[-1].max()]), 9)
    if len(frequencies):
        low = float(frequencies[places[1].min()])
        high = float(frequencies[places[1].max()])
    return Cluster(p, start, stop, channels, mass, low, high)
