"""Reads a command's input, runs it and writes its output. A command only turns its options into a `Task`."""

import functools
import os
import signal
import stat
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TextIO

from bcitools.commands.plumbing import signals
from bcitools.commands.plumbing.outputs import Product, send_stream
from bcitools.core.recipe import stages
from bcitools.core.step import Step, run, with_article
from bcitools.core.streams import Recording, Result, Stream
from bcitools.errors import DataError, UsageError, notify
from bcitools.formats.plumbing import files as formats
from bcitools.formats.plumbing import originals, stdin, stdout
from bcitools.formats.plumbing.options import Options, apply_options
from bcitools.formats.plumbing.origins import with_origins


def _on_second_interrupt(number: int, frame: object) -> None:
    """Handle the second Ctrl-C. With `signals.stop` as the handler, the watcher thread would act on the first."""
    signals.stop(number)


class Naming(NamedTuple):
    """The --names pattern and the --group match that `bci batch` passes to the first command of a job."""

    names: str | None = None
    subject: str | None = None


@dataclass(frozen=True)
class Inputs:
    """A command's input files. Within a chain, `given` is the previous command's output and replaces stdin."""

    files: Sequence[str] = ()
    given: Stream | None = None
    naming: Naming = field(default_factory=Naming)
    recipes: list[list[list[str]]] = field(default_factory=list)  # the recipe of each stream that has been read

    def read(self, options: Options | None = None) -> Stream:
        """Read all the files, or the piped input, and join them as runs."""
        options = options or Options()
        options = replace(options, names=options.names or self.naming.names, subject=self.naming.subject)
        from_pipe = set(self.files) <= {"-"}
        if from_pipe and self.given is not None:
            self.recipes.append(stages(self.given))
            given = with_origins(self.given, None, options.names)
            return apply_options(given, options, "the input")
        data = formats.read(self.files, options)
        self.recipes.append(stages(data))
        originals.note_sources(data)
        if from_pipe and isinstance(data, Recording) and data.n_samples is None:
            # Every command of a pipe gets Ctrl-C. Ignore the first, on which bci acquire ends the stream cleanly.
            if signal.getsignal(signal.SIGINT) is signals.stop:
                signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, _on_second_interrupt))
        return data

    def apart(self) -> dict[str, "Inputs"]:
        """Return separate inputs for each file, by its path."""
        return {path: self.named(path) for path in self.files or ["-"]}

    def named(self, path: str) -> "Inputs":
        """Return the inputs for one file, which may be an extra file such as a model."""
        return Inputs([path], self.given, self.naming if path in self.files else Naming())

    def result(self) -> Result:
        """Read the input, and raise an error unless it is a decoder's result."""
        data = self.read()
        if not isinstance(data, Result):
            name = "the input" if self.files[0] == "-" else self.files[0]
            held = with_article(data.kind)
            raise DataError(f"needs a result but {name} holds {held}; make one with bci classify or bci predict")
        return data


@dataclass(frozen=True)
class Task:
    """The work that a command will do, with its input files and the destination of its output."""

    work: Callable[[Inputs], Stream | Product | None]
    files: Sequence[str] = ()
    output: str | None = None
    to: str | None = None
    whole: bool = False  # whether a live recording is written with its length, even to a pipe
    words: Sequence[str] = ()  # the command, without its files
    naming: Naming = field(default_factory=Naming)
    templates: dict[str, str] = field(default_factory=dict)  # see `Meta.templates`

    @classmethod
    def of(
        cls, work: Step | Callable[[Stream], Stream | Product], files: Sequence[str], output: str | None, to: str | None
    ) -> "Task":
        """Return a task that applies a step, or a function, to the command's single input stream."""
        function = functools.partial(run, work) if isinstance(work, Step) else work
        return cls(lambda inputs: function(inputs.read()), files, output, to)


def run_task(task: Task, given: Stream | None, saved: bool) -> Stream | Product | None:
    """Run the task and return its output. If that is a stream, the command is added to its recipe.

    A stream with no processing history that is being `saved` to a file gets an empty recipe instead.
    """
    inputs = Inputs(task.files, given, task.naming)
    made = task.work(inputs)
    if not isinstance(made, Stream) or not inputs.recipes or not task.words:
        return made
    if saved and not made.history:
        return made.noting(commands=None)
    if task.templates:
        made = made.noting(templates={**(made.meta.templates or {}), **task.templates})
    commands = list(inputs.recipes[-1])
    if list(task.words) != ["convert"]:  # without options, convert only copies
        commands.append(list(task.words))
    return made.noting(commands=commands or None)


def _is_file(stream: TextIO) -> bool:
    return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)


def run_in_chain(task: Task, given: Stream | None) -> Stream:
    """Run the task and return its stream, for the next command of a chain."""
    made = run_task(task, given, saved=False)
    if not isinstance(made, Stream) or task.to not in (None, "npz"):
        raise UsageError("only the last command of the chain may take --to or --json")
    return made


def perform(task: Task, given: Stream | None = None) -> None:
    """Run the task and write its output."""
    made = run_task(task, given, saved=task.output not in (None, "-") or _is_file(stdout.real()))
    if task.files and "-" not in task.files and stdin.is_ignored():
        notify(f"read {task.files[0]}, so the piped input is not used; leave out the file to use the pipe")
    if isinstance(made, Stream):
        send_stream(made, task.output, task.to, task.whole)
    elif made is not None:
        made.send(task.output)
