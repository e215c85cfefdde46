"""The report section and the figure that show what a search chose."""

from dataclasses import dataclass, field

import numpy as np

from bcitools.core.serial import OPTIONAL
from bcitools.core.streams import Learned
from bcitools.errors import listing, plural
from bcitools.layout.figure import FigureSpec, Image
from bcitools.layout.report import Section, percent


@dataclass(frozen=True)
class ChosenParameters:
    """The winning candidate. `start` and `length` are in seconds, and `band` is in Hz."""

    start: float
    length: float
    order: int | None
    band: list[float] | None = field(metadata=OPTIONAL)
    channels: list[str] | None = field(metadata=OPTIONAL)

    def __str__(self) -> str:
        words = [f"start {self.start:g} s", f"length {self.length:g} s"]
        if self.order:
            words.append(f"order {self.order}")
        if self.band:
            words.append(f"{self.band[0]:g}-{self.band[1]:g} Hz")
        if self.channels:
            words.append(f"channels {listing(self.channels)}")
        return ", ".join(words)


@dataclass(frozen=True)
class SearchOutcome:
    """The outcome of a search. Its accuracy is the highest of all the candidates' inner scores, and so is biased."""

    best: ChosenParameters
    optimistic_accuracy: float
    n_candidates: int
    n_pruned: int


def search_section(learned: Learned) -> Section:
    """Return the report section that names the chosen parameters and warns that their score is optimistic."""
    start, length, order = learned["best"]
    best = ChosenParameters(
        start, length, int(order) or None, learned["band"].tolist() or None, learned["channels"].tolist() or None
    )
    found = SearchOutcome(best, float(learned["optimistic"]), int(learned["count"]), len(learned.get("pruned", ())))
    lines = [
        f"chose {best} from {plural(found.n_candidates, 'candidate')}",
        f"that candidate's own score, {percent(found.optimistic_accuracy)}, is optimistic: do not quote it",
    ]
    if found.n_pruned:
        lines.append(f"the decoder leaves out {plural(found.n_pruned, 'training trial')}")
    return Section("search", found, lines)


def surface_sheets(learned: Learned) -> list[FigureSpec]:
    """Return a figure of the inner accuracy over each pair of the searched start, length and order."""
    axes = [learned[name] for name in ("starts", "lengths", "orders")]
    labels = ("start (s)", "length (s)", "order")
    panels = []
    for x, y, other in [(0, 1, 2), (0, 2, 1), (1, 2, 0)]:
        if len(axes[x]) > 1 and len(axes[y]) > 1:
            values = np.fmax.reduce(100 * learned["surface"], axis=other).T
            mark = (learned["best"][x], learned["best"][y])
            panels.append(Image("", values, axes[x], axes[y], labels[x], labels[y], "accuracy (%)", mark=mark))
    if not panels:
        return []
    caption = (
        "The accuracy in the inner folds, at the best value of the third parameter. These scores are optimistic. "
        "The cross marks the chosen candidate."
    )
    return [FigureSpec("Search surface", panels, 3 if len(panels) > 1 else 2, caption)]
