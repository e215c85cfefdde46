"""Options that many commands share, and their input and output."""

import contextlib
import json
import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.parser import Option
from bcitools.core.streams import Recording, Result, Stream
from bcitools.errors import DataError, UsageError
from bcitools.formats.plumbing import files as formats
from bcitools.formats.plumbing.options import Options, restated
from bcitools.maths import Span

PAGES = ("text", "json", "csv", "html")
PICTURES = ("png", "svg", "pdf")
Files = Annotated[
    Sequence[str], Option("FILE", "Input, joined as runs if several; none or - is stdin.", positional=True, repeat=True)
]
Output = Annotated[
    str | None, Option("FILE", "Write here, whole or not at all, in place of stdout.", flag="--output", short="-o")
]
To = Annotated[
    str | None, Option("FORMAT", "Output format, if not NPZ or the file's extension.", choices=list(formats.WRITERS))
]
Page = Annotated[str | None, Option("FORMAT", "If not text or the extension.", choices=PAGES)]
Json = Annotated[bool, Option("", "Print JSON.", flag="--json")]
Seed = Annotated[int, Option("N", "Seed for everything random.", values.whole(0, 2**31))]
Folds = Annotated[
    int | str,
    Option(
        "N|loo|runs|halves",
        "Shuffled stratified folds; or leave one trial out, one run out, or test on the second half.",
        values.word_or(["loo", "runs", "halves"], values.whole(2)),
    ),
]
Channels = Annotated[Sequence[str], Option("A,B", "Channels to use, in place of all the EEG.", values.names)]
Events = Annotated[
    dict[str, str] | None,
    Option("LABEL[=CLASS],...", "Events to cut at, as in T1=left,T2=right. * matches any text.", values.renames),
]
Text = Annotated[str | None, Option("TEXT", "What was spelled, if the flashes have no target marks.")]
Active = Annotated[Span | None, Option("FROM TO", "Seconds from the event in which the source acts.", values.span)]
Control = Annotated[Span | None, Option("FROM TO", "Seconds from the event in which it rests.", values.span)]
Direction = Annotated[
    str | None, Option("NAME", "What power does when active. Default: learned.", choices=["rise", "fall"])
]
Every = Annotated[
    float | None, Option("SECONDS", "Cut unlabelled trials this often, in place of at events.", values.positive)
]


class Link(threading.local):
    """Stands in for the pipe between two commands that bci batch runs in one process."""

    given: Stream | None = None
    wanted = active = False
    made: Stream | None = None


link = Link()


def read(files: Sequence[str], options: Options | None = None) -> Stream:
    if link.given is not None and set(files) <= {"-"}:
        return restated(link.given, options or Options(), "the input")
    data = formats.read(files, options)
    if isinstance(data, Recording) and data.n_samples is None and set(files) <= {"-"}:
        # Ctrl-C reaches every stage. The first one is for bci acquire, which then ends the stream cleanly.
        signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, signal.default_int_handler))
    return data


def write(data: Stream, output: str | None, to: str | None, whole: bool = False) -> None:
    if link.wanted and to in (None, "npz"):
        link.made = data
    elif link.wanted:
        raise UsageError("only the last command of the chain may take --to")
    elif output is None and sys.stdout.isatty() and to != "csv":
        from bcitools.results import summary, text, verdict

        show(
            verdict.as_text(summary.of_result(data))
            if isinstance(data, Result)
            else text.of_stream(summary.of_stream(data))
        )
        print("\nNothing was saved: add -o FILE, or pipe this to the next command.", file=sys.stderr)
    else:
        formats.write(data, output, to, whole)


def show(text: str, output: str | None = None) -> None:
    with formats.output(output) as out:
        out.write(f"{text}\n".encode(errors="replace"))


def result_in(path: str) -> Result:
    result = read([path])
    if not isinstance(result, Result):
        name = "the input" if path == "-" else path
        raise DataError(f"needs a result but {name} holds {result.kind}; make one with bci classify or bci predict")
    return result


def page_format(output: str | None, to: str | None, json: bool) -> str:
    return formats.format_for(output, "json" if json else to, PAGES, "text")


def show_rows(rows: Sequence[Sequence[Any]], output: str | None) -> None:
    from bcitools.formats.csv_writer import write_rows

    with formats.output(output) as out:
        write_rows(rows, out)


def draw(sheets: Sequence[Any], output: str | None, kind: str) -> None:
    """Figures as one picture, or as `text` for a terminal."""
    if kind == "text":
        import shutil

        from bcitools.figures import terminal

        colour = output is None and sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        return show(terminal.drawn(sheets, *shutil.get_terminal_size(), colour), output)
    if output is None and sys.stdout.isatty():
        raise UsageError(f"a terminal cannot show {kind.upper()}; give -o FILE")
    from bcitools.figures import pictures

    content = pictures.drawn(sheets, kind)
    with formats.output(output) as out:
        out.write(content)


def as_json(value: Any, indent: int | None = 2) -> str:
    return json.dumps(_finite(value), indent=indent, allow_nan=False)


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextlib.contextmanager
def progress(what: str) -> Iterator[Callable[[int, int], None]]:
    """A counter on stderr, if that is a terminal."""
    shown = sys.stderr.isatty() and not link.active

    def update(done: int, total: int) -> None:
        if shown:
            print(f"\r{what} {done + 1}/{total}\033[K", end="", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        if shown:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
