"""The report of a cluster permutation test (Maris and Oostenveld, 2007)."""

from dataclasses import replace

from bcitools.averages.cluster_test import LEVEL, NEIGHBOURHOOD, Cluster, ClusterTest
from bcitools.core.command_words import in_words
from bcitools.core.serial import Spec, jsonable
from bcitools.errors import listing, plural
from bcitools.layout.report import Document, Rows, Table, p_text

MOST_LISTED = 8
CAUTION = (
    "A significant cluster shows that the two conditions differ somewhere in the tested data. "
    "It does not show when, where or at which frequency the difference begins or ends "
    "(Sassenhagen and Draschkow, 2019)."
)


def people(test: ClusterTest) -> str:
    """Say how many people were tested, such as "12 people", or "8 and 9 people" for two groups."""
    noun = "simulated people" if test.simulated else "people"
    counts = [len(side) for side in test.subjects]
    return f"{counts[0]} {noun}" if test.paired else f"{counts[0]} and {counts[1]} {noun}"


def sentence(test: ClusterTest) -> str:
    """Return the verdict of the test as the report's headline."""
    first, second = test.sides
    if test.least_p > LEVEL:
        permutations = f" and {test.permutations} permutations" if 1 / test.permutations > LEVEL else ""
        return (
            f"With {people(test)}{permutations}, no cluster can reach p ≤ {LEVEL}. "
            f"That is too few to test {first} against {second}: the smallest possible p is {test.least_p:.2g}."
        )
    if not test.significant:
        best = f"the strongest cluster has {p_text(test.clusters[0].p)}" if test.clusters else "there is no cluster"
        return f"In {people(test)}, {first} cannot be told from {second}: {best}."
    count = plural(len(test.significant), "significant cluster")
    return (
        f"In {people(test)}, {first} differs from {second}: {count}, the strongest with {p_text(test.clusters[0].p)}."
    )


def _row(cluster: Cluster, test: ClusterTest) -> list[object]:
    times = [] if cluster.start is None else [f"{cluster.start:.3f} to {cluster.stop:.3f}"]
    band = [] if cluster.low is None else [f"{cluster.low:g} to {cluster.high:g}"]
    higher = test.sides[1] if cluster.mass < 0 else test.sides[0]
    return [f"{cluster.p:.3g}", higher, f"{cluster.mass:.1f}", *times, *band, listing(cluster.channels, 8)]


def table(test: ClusterTest, most: int | None = MOST_LISTED) -> Table:
    """Return a table of every significant cluster, filled up to `most` rows with the next strongest.

    With `most` as None, it lists all the clusters.
    """
    count = max(most, len(test.significant)) if most else most
    shown = test.clusters[:count]
    axes = []
    if test.window is not None:
        axes.append("time (s)")
    if test.measure in ("psd", "tfr"):
        axes.append("frequency (Hz)")
    return Table([["p", "higher", "mass (sum of t)", *axes, "channels"], *(_row(cluster, test) for cluster in shown)])


def method(test: ClusterTest, n_people: int = 0) -> str:
    """Describe the test for a paper's Methods section. `n_people` is how many there were before any was left out."""
    axes = [f"{len(test.channels)} channels"] if len(test.channels) > 1 else []
    if test.window:
        axes.append(f"time (from {test.window[0]:.3g} to {test.window[1]:.3g} s)")
    if test.band:
        axes.append(f"frequency (from {test.band[0]:g} to {test.band[1]:g} Hz)")
    where = f" at {in_words(test.channels)}" if len(test.channels) <= MOST_LISTED else ""
    n_left_out = n_people - len({name for side in test.subjects for name in side})
    left_out = ""
    if n_left_out > 0:
        left_out = f" The test left out {plural(n_left_out, 'participant')} who lacked a class, a channel or a group."
    if test.paired:
        design = "paired t values, with the signs of the participants' differences flipped"
    else:
        design = "independent-samples t values, with participants shuffled between the groups"
    near = (
        f" Two channels were neighbours if they were within {NEIGHBOURHOOD} times the distance from either of them "
        "to its nearest channel."
    )
    return (
        f'"{test.sides[0]}" and "{test.sides[1]}" were compared{where} in {people(test)} by a '
        f"two-sided cluster permutation test (Maris and Oostenveld, 2007) over {in_words(axes)}, "
        "in MNE-Python (Gramfort et al., 2013). Clusters were formed "
        f"at |t| > {test.threshold:.2f} (p < {LEVEL}) and scored by the sum of their {design} in "
        f"{test.permutations:,} permutations.{near if len(test.channels) > 1 else ''}{left_out}"
    )


def rows(test: ClusterTest) -> Rows:
    """Return the rows that say what was tested, and what a significant cluster does not show."""
    window = f", {test.window[0]:.3g} to {test.window[1]:.3g} s" if test.window else ""
    band = f", {test.band[0]:g} to {test.band[1]:g} Hz" if test.band else ""
    kind = "paired within people" if test.paired else "between two groups of people"
    return [
        ("test", f"cluster permutations of {test.measure}, {kind}; two-sided, {test.permutations:,} permutations"),
        ("over", f"{plural(len(test.channels), 'channel')}{window}{band}"),
        ("caution", CAUTION),
    ]


def document(test: ClusterTest) -> Document:
    """Return the whole report, to be printed as text."""
    return [sentence(test), *([table(test)] if test.clusters else []), rows(test)]


def as_json(test: ClusterTest) -> Spec:
    """Return the test for JSON, with every cluster but without the masks of the clusters' points."""
    content: Spec = jsonable(replace(test, points=[]))
    del content["points"]
    return content | {"significant": bool(test.significant), "enough_people": test.least_p <= LEVEL, "caution": CAUTION}
