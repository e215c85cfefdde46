"""Flashes: their codes, which character each belongs to, and which were targets."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcitools.data import Array, Trials
from bcitools.errors import DataError, listing, plural

CODES, MARKS = "StimulusCode", "StimulusType"  # as BCI2000 names them
CLASSES = ("nontarget", "target")
RESPONSE = (0.0, 0.8)  # seconds after a flash
PAUSE = 3.0  # times the usual interval between flashes


@dataclass(frozen=True)
class Flashes:
    """The states that hold each flash's code and its target mark, and the least pause between characters."""

    codes: str = CODES
    marks: str = MARKS
    pause: float | None = None

    def among(self, labels: Iterable[str]) -> bool:
        return any(label.casefold().startswith(self.codes.casefold() + ":") for label in labels)

    def least_pause(self, trials: Trials) -> float:
        return self.pause or (PAUSE * float(np.median(np.abs(np.diff(trials.onset)))) if len(trials) > 1 else 1.0)

    def annotated(self, trials: Trials) -> Trials:
        """With the details `flash`, `character` and `repetition`. A character with no target mark has no labels."""
        states = {name.casefold(): values for name, values in trials.details.items()}
        codes = states.get(self.codes.casefold(), np.full(len(trials), ""))
        if not all(code.isascii() and code.isdigit() for code in codes.tolist()):
            raise DataError(f"not every trial is a flash with a {self.codes}; give the recording, and check --codes")
        breaks = (np.abs(np.diff(trials.onset)) > self.least_pause(trials)) | (np.diff(trials.run) != 0)
        character = np.cumsum(np.append(0, breaks))[: len(trials)]
        marked = states.get(self.marks.casefold(), np.full(len(trials), "")) != ""
        labels = np.where(np.isin(character, character[marked]), np.array(CLASSES)[marked.astype(int)], "")
        counters = defaultdict[tuple[int, str], Iterator[int]](itertools.count)
        repetition = np.array([next(counters[key]) for key in zip(character, codes, strict=True)], int)
        details = {**trials.details, "flash": codes, "character": character, "repetition": repetition}
        return replace(trials, labels=labels, details=details)


def characters(trials: Trials) -> list[Array]:
    """The rows of each character's flashes. Joined files each count from 0, so the run counts too."""
    number = np.unique([trials.run, trials.details["character"].astype(int)], axis=1, return_inverse=True)[1].ravel()
    return [np.flatnonzero(number == each) for each in range(number.max() + 1)]


@dataclass(frozen=True)
class Layout:
    matrix: Sequence[Sequence[str]]
    rows_first: bool  # whether the low codes flash rows

    @property
    def cells(self) -> list[str]:
        return [cell for row in self.matrix for cell in row]

    @property
    def n_codes(self) -> int:
        return len(self.matrix) + len(self.matrix[0])

    @property
    def lines(self) -> Array:
        """Cells × 2: the code of each cell's row and column, from 0."""
        height, width = len(self.matrix), len(self.matrix[0])
        rows, columns = np.divmod(np.arange(height * width), width)
        return np.column_stack([rows, columns + height] if self.rows_first else [rows + width, columns])

    def codes(self, trials: Trials) -> Array:
        """Each flash's code, from 0."""
        codes = trials.details["flash"].astype(int) - 1
        if codes.min() < 0 or codes.max() >= self.n_codes:
            raise DataError(f"flash codes reach {codes.max() + 1}, but the matrix has {self.n_codes} rows and columns")
        return np.asarray(codes)

    def targets(self, trials: Trials) -> list[int | None]:
        """The cell that each character's marks name."""
        codes, cells = self.codes(trials), {frozenset(pair): i for i, pair in enumerate(self.lines.tolist())}
        found: list[int | None] = []
        for rows in characters(trials):
            marked = frozenset(codes[rows][trials.labels[rows] == CLASSES[1]].tolist())
            if len(marked) > 1 and marked not in cells:
                raise DataError(
                    f"character {len(found) + 1} has the targets {listing(sorted(code + 1 for code in marked))}, which "
                    "are not one row and one column; check --matrix, --rows-first and --pause"
                )
            found.append(cells.get(marked))
        return found

    def labelled(self, trials: Trials, text: str) -> Trials:
        """Labels from what was spelled, which must agree with any marks."""
        wanted, groups = self._cells_of(text), characters(trials)
        if len(wanted) != len(groups):
            raise DataError(f"--text has {plural(len(wanted), 'character')} but the flashes have {len(groups)}")
        codes, targets = self.codes(trials), np.zeros(len(trials), int)
        for cell, marked, rows in zip(wanted, self.targets(trials), groups, strict=True):
            if marked not in (None, cell):
                raise DataError(
                    f'--text has "{self.cells[cell]}" where the target marks say "{self.cells[marked or 0]}"; '
                    "check it, --matrix and --rows-first"
                )
            targets[rows] = np.isin(codes[rows], self.lines[cell])
        return replace(trials, labels=np.array(CLASSES)[targets])

    def _cells_of(self, text: str) -> list[int]:
        cells, found = self.cells, []
        while text:
            hits = [cell for cell in cells if cell and text.startswith(cell)]
            hits = hits or [cell for cell in cells if cell and text[: len(cell)].casefold() == cell.casefold()]
            if not hits:
                raise DataError(f'--text has "{text[0]}", which is not in the matrix {"".join(cells)}')
            found.append(cells.index(cell := max(hits, key=len)))
            text = text[len(cell) :]
        return found
