import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from bcitools.commands.plumbing import bar
from bcitools.commands.plumbing.options import Files, Option
from bcitools.commands.plumbing.runner import Inputs, Task
from bcitools.core.step import require
from bcitools.core.streams import Epochs, Recording, Stream
from bcitools.errors import BciError, UsageError, notices_to, notify, plural
from bcitools.figures.browsing import Browsing
from bcitools.formats import marks_table
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.stretches import seekable
from bcitools.prepare.marks import marked_trials


def _free_the_keyboard() -> None:
    """The stream comes on standard input, where Textual reads its keys. So the stream moves to another descriptor."""
    keyboard = os.open("CONIN$" if sys.platform == "win32" else "/dev/tty", os.O_RDWR)
    sys.stdin = open(os.dup(0))  # noqa: SIM115
    os.dup2(keyboard, 0)


def _usual_path(files: Sequence[str], data: Stream) -> str:
    if len(files) == 1 and os.path.isfile(files[0]):
        return str(Path(files[0]).with_suffix(".marks.tsv"))
    names = [Path(source.name).stem for source in data.meta.sources[:1]]
    # What has been through a pipe may have other channels and times than its file.
    return ".".join([*names, *(fitted.name for fitted in data.history[-1:]), "marks.tsv"])


def opened(data: Stream, path: str) -> Browsing:
    signals = require(data, Recording, Epochs)
    marks = marks_table.read(path) if os.path.exists(path) else []
    if isinstance(signals, Epochs):
        for mark in marks:
            if mark.kind in ("span", "trial"):
                marked_trials(signals, mark)  # fails now if they are another file's
    return Browsing(seekable(signals), signals if isinstance(signals, Epochs) else None, marks)


def command(
    files: Files = (),
    marks: Annotated[
        str | None, Option("FILE", "The table of marks. Default: NAME.marks.tsv, beside the input.")
    ] = None,
) -> Task:
    """In: a recording, epochs or ICA components. Out: a full screen to look through, and a table of what is bad.

    ? lists the keys, and q ends it. The input is never changed: bci select --marks applies the table.

    Examples:
      bci browse S001R04.edf; bci select S001R04.edf --marks S001R04.marks.tsv | bci epoch --events T1,T2 -o good.npz
      bci filter S001R04.edf --band 1 40 | bci ica --components 20 | tee ica.npz | bci browse --marks ica.tsv
    """

    def work(inputs: Inputs) -> None:
        if not sys.stderr.isatty() or not (sys.stdout.isatty() or sys.stdin.isatty()):
            raise UsageError("browse needs a terminal; bci view draws without one")
        is_file = len(files) == 1 and os.path.isfile(files[0])
        if not sys.stdin.isatty():
            _free_the_keyboard()
        data = inputs.read(Options(glance=is_file))
        path = marks or _usual_path(files, data)
        browsing = opened(data, path)
        if not os.access(os.path.dirname(path) or ".", os.W_OK):
            path = os.path.basename(path)
            notify(f"that folder cannot be written, so marks go to {path} in this one")
            browsing.marks += marks_table.read(path) if os.path.exists(path) else []
        from bcitools.commands.plumbing.browser import Browser

        heard: list[str] = []
        app = Browser(browsing, path)
        with bar.hidden(), notices_to(heard.append):
            app.run(mouse=False)
        for text in dict.fromkeys(heard):
            notify(text)
        if app.return_code:
            raise BciError("the viewer failed; please report the lines above")
        if app.saved:
            notify(f"{path} has {plural(len(app.saved), 'mark')}")

    return Task(work, files)
