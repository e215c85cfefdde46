from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.options import Files, Option, Output, To
from bcitools.commands.plumbing.runner import Task
from bcitools.core.step import run
from bcitools.core.streams import Stream
from bcitools.errors import DataError, UsageError
from bcitools.maths import Span
from bcitools.prepare.filter import Filter


def command(
    files: Files = (),
    band: Annotated[Span | None, Option("LOW HIGH", "Pass this band, in Hz.", values.band)] = None,
    highpass: Annotated[float | None, Option("HZ", "Pass what is above this.", values.positive)] = None,
    lowpass: Annotated[float | None, Option("HZ", "Pass what is below this.", values.positive)] = None,
    notch: Annotated[
        Sequence[float] | str,
        Option(
            "HZ,...",
            "Remove these frequencies, as in 50,100; or mains, as BIDS states it.",
            values.word_or(["mains"], values.numbers),
        ),
    ] = (),
    order: Annotated[int, Option("N", "Butterworth order of each edge, in each direction.", values.whole(1, 16))] = 4,
    causal: Annotated[bool, Option("", "Filter forward only: no look-ahead, but the phase shifts.")] = False,
    resample: Annotated[float | None, Option("HZ", "Then change the rate to this.", values.positive)] = None,
    output: Output = None,
    to: To = None,
) -> Task:
    """In: a recording or epochs. Out: the same kind.

    With no band, notch or rate given, it passes 0.5-30 Hz; otherwise it does only what is asked.

    Example:
      bci filter S001R04.edf --band 8 30 --notch 60 -o filtered.edf
    """
    if band and (highpass or lowpass):
        raise UsageError("give --band, or --highpass and --lowpass, not both")
    if not (band or highpass or lowpass or notch or resample):
        band = (0.5, 30.0)
    low, high = band or (highpass, lowpass)
    step = Filter(low or None, high, () if isinstance(notch, str) else notch, order, causal, resample)

    def work(data: Stream) -> Stream:
        if notch != "mains":
            return run(step, data)
        if not data.meta.mains:
            raise DataError("the input does not state its mains frequency; give --notch 50 or --notch 60")
        return run(replace(step, notch=[data.meta.mains]), data)

    return Task.of(work, files, output, to)
