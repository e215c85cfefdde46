from typing import Annotated

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.common import PICTURES, Channels, Files, Output, draw, read
from bcitools.commands.plumbing.parser import Option
from bcitools.core.step import require
from bcitools.core.streams import Epochs, Recording
from bcitools.figures import signals, streams
from bcitools.formats.plumbing.files import format_for
from bcitools.maths import Span
from bcitools.prepare.select import Select


def command(
    files: Files = (),
    channels: Channels = (),
    time: Annotated[Span | None, Option("FROM TO", "Draw only these seconds.", values.span)] = None,
    spectra: Annotated[bool, Option("", "Draw spectra in place of traces.")] = False,
    scale: Annotated[float | None, Option("SIZE", "The step between traces, in their unit.", values.positive)] = None,
    output: Output = None,
    to: Annotated[str | None, Option("FORMAT", "If not the extension.", choices=["text", *PICTURES])] = None,
) -> None:
    """In: any stream. Out: what suits it, drawn in the terminal, or with -o as PNG, SVG or PDF.

    Each point of a trace spans the extremes of its samples, so no spike is lost.

    Examples:
      bci view S001R04.edf --channels C3,Cz,C4 --time 10 20
      bci filter S001R04.edf --band 1 40 | bci ica --components 20 | bci view --time 0 20 -o components.png
    """
    kind, data = format_for(output, to, ["text", *PICTURES], "text"), read(files)
    if channels or time or spectra or scale:
        require(data, Recording, Epochs)
        assert isinstance(data, Recording | Epochs)
        step = Select(channels, time=time)
        data = step.apply(data, step.fit(data))
        assert isinstance(data, Recording | Epochs)
        if spectra:
            return draw([signals.spectra(data)], output, kind)
    draw(streams.of_stream(data, time[0] if time else 0, scale), output, kind)
