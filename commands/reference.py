from collections.abc import Sequence
from typing import Annotated

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.options import Files, KeepBad, Option, Output, To
from bcitools.commands.plumbing.runner import Task
from bcitools.prepare.reference import Reference


def command(
    files: Files = (),
    channels: Annotated[
        Sequence[str], Option("A,B", "Subtract the mean of these, not of all the EEG.", values.names)
    ] = (),
    pairs: Annotated[Sequence[str], Option("A-B,...", "Output these bipolar differences.", values.names)] = (),
    keep_bad: KeepBad = False,
    output: Output = None,
    to: To = None,
) -> Task:
    """In: a recording or epochs. Out: the same kind, by default against the average of the EEG.

    Example:
      bci reference S001R04.edf --pairs C3-Cz,C4-Cz -o bipolar.npz
    """
    return Task.of(Reference(channels, pairs, keep_bad), files, output, to)
