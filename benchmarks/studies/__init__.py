"""One module for each published study. Each has `tables(data)`, which yields a name and its rows."""

import bcitools
from bcitools.core.step import run
from bcitools.evaluate.validate import Validation, cross_validate
from bcitools.prepare.epoch import Epoch, cut_epochs

HANDS = {"T1": "left", "T2": "right"}


def through(data, *steps):
    for step in steps:
        data = cut_epochs(step, data) if isinstance(step, Epoch) else run(step, data)
    return data


def validated(data, *steps, **how):
    return bcitools.report(cross_validate(steps[-1], through(data, *steps[:-1]), Validation(**how)))


def physionet(data):
    """Each subject's number and three runs."""
    for first in sorted(data.glob("eegmmidb/S*R04.edf")):
        yield int(first.name[1:4]), bcitools.read(*(str(first).replace("R04.", f"R{r}.") for r in ("04", "08", "12")))


def with_mean(rows, form=".2f"):
    columns = list(zip(*rows, strict=True))[1:]
    rows = [*rows, ["mean", *(sum(column) / len(column) for column in columns)]]
    return [[row[0], *(format(value, form) for value in row[1:])] for row in rows]
