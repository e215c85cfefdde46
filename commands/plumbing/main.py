"""The `bci` program: imports only the command that was asked for, and turns failures into one line."""

import contextlib
import gc
import os
import signal
import sys
from collections.abc import Sequence
from typing import TextIO, cast

from bcitools import __version__
from bcitools.commands.plumbing import application, bar
from bcitools.commands.plumbing.catalogue import PURPOSES
from bcitools.errors import BciError, explain, notices_to, printable


class Guarded:
    """Standard output, where only bytes written to `buffer` arrive. What a library prints goes to stderr."""

    def __init__(self, real: TextIO) -> None:
        self.real = real

    def write(self, text: str) -> int:
        return sys.stderr.write(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self.real, name)


def dispatch(arguments: Sequence[str]) -> None:
    if os.environ.get(application.COMPLETE):
        application.complete()
    elif not arguments or arguments[0] in ("-h", "--help", "help"):
        application.show_overview()
    elif arguments[0] == "--version":
        print(f"bci {__version__}")
    else:
        name, *words = arguments
        if (given := application.parse(name, words)) is not None:
            from bcitools.commands.plumbing import runner

            with contextlib.redirect_stdout(cast(TextIO, Guarded(sys.stdout))), bar.showing(f"bci {name}"):
                runner.perform(application.task_of(name, given))
    sys.stdout.flush()


def run(arguments: Sequence[str]) -> int:
    title = f"bci {arguments[0]}" if arguments and arguments[0] in PURPOSES else "bci"

    def say(text: str) -> None:
        with bar.aside(sys.stderr):
            sys.stderr.write(f"{title}: {printable(text)}\n")

    try:
        with notices_to(say):
            dispatch(arguments)
    except BrokenPipeError:
        return 0
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if os.environ.get("BCI_DEBUG") == "1":
            raise
        say(explain(error))
        return error.exit_code if isinstance(error, BciError) else 1
    return 0


def tune_process() -> None:
    """Must run before numpy is imported."""
    # Stages run side by side on small matrices, where a pool of BLAS threads only costs time.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # glibc hands large blocks back to the system at once, and then pays to fault in the next block's pages.
    with contextlib.suppress(AttributeError, OSError, TypeError):
        import ctypes

        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 1 << 26)
        ctypes.CDLL(None).mallopt(mmap_threshold, 1 << 25)


def main() -> None:
    tune_process()
    if sys.platform == "win32":
        from bcitools.commands.plumbing import tty

        for descriptor in (1, 2):
            with contextlib.suppress(OSError):
                tty.obey_escape_codes(descriptor)
    gc.set_threshold(50_000)  # importing makes many objects and no garbage
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwinds, so that partial files are removed
    status = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:  # already reported; keep Python from reporting it again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # spares the collection at exit
    sys.exit(status)
