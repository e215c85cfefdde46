"""The `bci` program: imports only the command that was asked for, and turns failures into one line."""

import contextlib
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any

from bcitools import __version__
from bcitools.errors import BciError, UsageError, notices_to

COMMANDS = {
    "Sources": {
        "acquire": "Record from a device, cueing the subject",
        "simulate": "Simulate a subject through the head model",
        "forward": "Compute a dipole's potentials on the scalp",
    },
    "Look": {
        "info": "Say what a file or stream holds",
        "view": "Draw any stream, in the terminal or to a picture",
        "average": "Average each class: ERP, spectra, ERD/ERS, time-frequency, r²",
    },
    "Reshape": {
        "convert": "Convert between formats",
        "select": "Keep, drop or rename channels; keep a span of time",
        "epoch": "Cut trials at events",
    },
    "Clean": {
        "filter": "Band-pass, notch and resample",
        "reference": "Change the reference",
        "laplacian": "Form the surface Laplacian from rings or discs",
        "ica": "Separate independent components, or remove some",
        "beamform": "Form virtual channels at points in the brain",
    },
    "Decode": {
        "features": "Compute features of each trial",
        "search": "Choose a feature's window and order by inner cross-validation",
        "classify": "Cross-validate the whole pipe, and output it as a decoder",
        "predict": "Replay a decoder on new data",
        "detect": "Train a self-paced detector",
        "spell": "Train a P300 speller",
    },
    "Results": {
        "report": "Say how well a decoder did",
        "compare": "Test conditions against each other across subjects",
        "batch": "Run one chain on many files",
        "completion": "Print a script that completes commands in your shell",
    },
}
PURPOSES = {name: purpose for group in COMMANDS.values() for name, purpose in group.items()}


def overview() -> str:
    lines = ["Small Unix commands for EEG brain-computer interfaces.", "", "Usage: bci COMMAND [FILE...] [OPTIONS]"]
    for title, group in COMMANDS.items():
        lines += ["", f"{title}:", *(f"  {name:12}{purpose}" for name, purpose in group.items())]
    example = "bci simulate | bci filter | bci laplacian | bci features | bci search | bci classify | bci report"
    return "\n".join([*lines, "", "Example:", f"  {example}", "", "bci COMMAND --help explains each; bci --version."])


def load(name: str) -> Any:
    if name not in PURPOSES:
        from bcitools.commands.plumbing.parser import suggestion

        raise UsageError(f'no command "{name}"; {suggestion(name, list(PURPOSES))}bci --help lists them')
    return importlib.import_module(f"bcitools.commands.{name}").command


class Guarded:
    """Standard output, where only bytes written to `buffer` arrive. What a library prints goes to stderr."""

    def __init__(self, real: Any) -> None:
        self.real = real

    def write(self, text: str) -> int:
        return sys.stderr.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.real, name)


def dispatch(arguments: Sequence[str]) -> None:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(overview())
    elif arguments[0] == "--version":
        print(f"bci {__version__}")
    else:
        from bcitools.commands.plumbing import parser

        name, *rest = arguments
        command = load(name)
        if {"-h", "--help"} & set(rest):
            print(parser.help_text(name, PURPOSES[name], command))
        else:
            with contextlib.redirect_stdout(Guarded(sys.stdout)):
                command(**parser.parse(command, rest))
    sys.stdout.flush()


def explain(error: BaseException) -> str:
    if isinstance(error, BciError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    if isinstance(error, MemoryError):
        return "out of memory; use fewer channels or a shorter span"
    return f"unexpected {type(error).__name__}: {error}. Please report it; BCI_DEBUG=1 shows where"


def run(arguments: Sequence[str]) -> int:
    title = f"bci {arguments[0]}" if arguments and arguments[0] in PURPOSES else "bci"

    def say(text: str) -> None:
        line = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
        sys.stderr.write(f"{title}: {line}\n")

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
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwinds, so that partial files are removed
    status = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:  # already reported; keep Python from reporting it again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
