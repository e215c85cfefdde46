import os
from collections.abc import Sequence
from typing import Annotated

from bcitools.commands import values
from bcitools.commands.common import Channels, Files, Output, To, read, write
from bcitools.commands.parser import Option
from bcitools.data import Span
from bcitools.errors import listing
from bcitools.features import FEATURES
from bcitools.features.extract import Extract
from bcitools.prepare.epoch import as_epochs
from bcitools.steps import configure, run


def command(
    kinds: Annotated[str, Option("KIND,...", f"One or more of: {listing(FEATURES)}.", positional=True)] = "ar",
    files: Files = (),
    window: Annotated[
        Span | None, Option("FROM TO", "Seconds from the event, in place of the whole epoch.", values.span)
    ] = None,
    channels: Channels = (),
    order: Annotated[int | None, Option("N", "ar: the model's order. Default: 11.", values.whole(1, 200))] = None,
    bands: Annotated[
        Sequence[Span] | None,
        Option(
            "LOW HIGH", "A band in Hz. Default for bandpower: 7 13 and 14 26.", values.band, flag="--band", repeat=True
        ),
    ] = None,
    components: Annotated[int | None, Option("N", "csp: the number of filters. Default: 6.", values.whole(1))] = None,
    output: Output = None,
    to: To = None,
) -> None:
    """In: epochs, or a recording with cues such as left and right. Out: features, with the epochs behind them.

    Example:
      bci epoch train.edf --events left,right --window 0 5 | bci features bandpower --window 0.5 3 -o power.npz
    """
    if not set(kinds.split(",")) <= FEATURES.keys() and (kinds == "-" or "." in kinds or os.path.exists(kinds)):
        kinds, files = "ar", [kinds, *files]
    options = {"order": order, "bands": bands, "components": components}
    methods = configure(FEATURES, "feature", list(dict.fromkeys(kinds.split(","))), options)
    write(run(Extract([method.spec() for method in methods], window, channels), as_epochs(read(files))), output, to)
