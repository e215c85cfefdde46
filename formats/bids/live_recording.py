"""Recording into a BIDS tree, with a file for each run. A run is a live stream under sourcedata/ until it is whole."""

import contextlib
import itertools
import shlex
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bcitools.core import events
from bcitools.core.events import Event
from bcitools.core.step import require
from bcitools.core.streams import Recording
from bcitools.errors import BciError, DataError, error_message, notify, quiet
from bcitools.formats import stream_writer
from bcitools.formats.bids import tree, writer
from bcitools.formats.bids.events import write as write_events
from bcitools.formats.bids.tables import read_tsv
from bcitools.formats.plumbing import files
from bcitools.formats.plumbing.options import Options
from bcitools.maths import Array

OPTIONS = {"sub": "--subject", "ses": "--session", "task": "--task", "acq": "--acq", "run": "--run"}
COARSEST_STEP = 0.05  # µV; where EDF's 16 bits would round by more, a run is written as BDF


class BidsRecorder:
    """The recorder for one call of `bci acquire --bids`. `names` has sub and task, and perhaps ses and acq."""

    def __init__(self, root: Path, names: dict[str, str], kind: str | None) -> None:
        self.root = root
        self.names = names
        self.kind = kind
        self.folder = root.joinpath(*tree.levels_of(names), "eeg")
        self.unfinished = root / "sourcedata" / "unfinished"
        self.written: dict[Path, Recording] = {}  # each finished run, without its samples

    def next_run(self) -> int:
        """Return the next run number, which is one above the highest finished or unfinished run."""
        there = map(tree.entities, [*self.folder.glob("sub-*"), *self.unfinished.glob("sub-*")])
        runs = [each.pop("run", "1") for each in there if {**each, "run": ""} == {**self.names, "run": ""}]
        return 1 + max((int(run) for run in runs if run.isdecimal()), default=0)

    def check(self, recording: Recording) -> None:
        """Fail now if the runs could not be written later. Only the recording's description is used."""
        participants = self.root / "participants.tsv"
        if participants.exists() and any("participant_id" not in row for row in read_tsv(participants)):
            raise DataError(f"{participants} has no column participant_id, so no subject can be added to it")
        for folder in (self.root, self.folder, self.unfinished):
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError as error:
                raise BciError(f"cannot write in {folder}: {error.strerror}") from None
        subject = self.names["sub"]
        for other in (path.name.removeprefix("sub-") for path in self.root.glob("sub-*")):
            if other != subject and other.casefold().lstrip("0") == subject.casefold().lstrip("0"):
                notify(f"the tree has a subject {other} already, and {subject} will be another one")
        second = np.zeros((max(1, round(recording.sfreq)), len(recording.channels)))
        sample = recording.with_blocks(lambda: iter([second]), n_samples=len(second), events=[], rereadable=True)
        with tempfile.TemporaryDirectory() as scratch, quiet():
            writer.write(replace(sample, runs=sample.runs[:1]), Path(scratch), self.names, self.kind or "edf", False)
        for path in sorted(self.unfinished.glob(f"sub-{self.names['sub']}_*")):
            if not any(self.root.glob(f"sub-*/**/{path.stem}.?df")):  # else it has been recovered
                notify(f"an earlier run was cut off; this recovers it: {self._salvage(path)}")
        first = self._stream_path(self.next_run())
        notify(
            f"recording from run {self.next_run()} on; if the run is cut off, this recovers it: {self._salvage(first)}"
        )

    def _stream_path(self, run: int) -> Path:
        return self.unfinished / f"{tree.stem_of(self.names)}_run-{run}_eeg.npz"

    def record(self, recording: Recording) -> None:
        """Write each run of a live recording as it ends."""
        try:
            for number, blocks in itertools.groupby(recording.run_blocks(), key=lambda pair: pair[0]):
                self._record_run(recording, number, (block for _, block in blocks))
        finally:
            with contextlib.suppress(OSError):
                self.unfinished.rmdir()
                self.unfinished.parent.rmdir()
        self._add_late_events(recording)
        if not self.written:
            raise DataError("no run was recorded")

    def _salvage(self, path: Path) -> str:
        options = [word for key, label in tree.entities(path).items() for word in (OPTIONS.get(key, key), label)]
        return shlex.join(["bci", "convert", str(path), "--salvage", "--bids", str(self.root), *options])

    def _record_run(self, recording: Recording, number: int, blocks: Iterable[Array]) -> None:
        path = self._stream_path(self.next_run())
        names = tree.entities(path)
        part = self._part(recording, number, blocks)
        try:
            self.unfinished.mkdir(parents=True, exist_ok=True)
            with open(path, "xb") as out:
                stream_writer.write(part, out)
            cues = recording.meta.protocol.classes if recording.meta.protocol else None
            if cues and not any(event.label in cues for event in part.events):
                self._set_aside(path)
                return
            whole = require(files.read([str(path)], Options(glance=True)), Recording).mapped()
            final = writer.write(whole, self.root, names, self.kind or _fitting_format(whole), False)
        except (OSError, BciError) as error:
            raise BciError(
                f"run {names['run']} is not in the tree ({error_message(error)}); any earlier runs are whole. "
                f"Once that is fixed, this recovers it: {self._salvage(path)}"
            ) from None
        files.remove(path)
        self.written[final] = replace(part, n_samples=whole.n_samples)
        notify(f"wrote {final}")

    def _set_aside(self, path: Path) -> None:
        names = (self.unfinished.parent / f"{path.stem}-no-trials-{number}.npz" for number in itertools.count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        notify(f"a run with no trial is left out of the tree, and kept as {kept}")

    def _part(self, recording: Recording, number: int, blocks: Iterable[Array]) -> Recording:
        """Return one run as a live recording of its own."""
        run = recording.runs[number]
        own: list[Event] = []

        def with_events() -> Iterator[Array]:
            seen = 0
            waiting: list[Event] = []  # those that lie after the samples so far, and may be the next run's
            end = run.start
            for block in itertools.chain(blocks, [np.empty(0)]):
                fresh = recording.events[seen:]
                seen += len(fresh)
                end += len(block) / recording.sfreq
                half = 0.5 / recording.sfreq
                due = [event for event in waiting + fresh if event.onset < end - half]
                waiting = [event for event in waiting + fresh if event.onset >= end - half]
                own.extend(_moved(due, run.start, np.inf, recording.sfreq))
                if events.bad_spans(fresh):
                    self._add_late_events(recording)
                if len(block):
                    yield block

        return recording.with_blocks(with_events, events=own, runs=[run._replace(start=0.0)], n_samples=None)

    def _add_late_events(self, recording: Recording) -> None:
        """Update the events.tsv of finished runs, since a trial may be marked bad in the rest after its run."""
        for path, part in self.written.items():
            start = part.runs[0].offset - recording.runs[0].offset
            stop = start + (part.n_samples or 0) / part.sfreq
            every = _moved(list(recording.events), start, stop, part.sfreq)
            if len(every) > len(part.events):
                part.events[:] = every
                write_events(part, path, is_merged=True)


def _moved(found: Iterable[Event], start: float, stop: float, sfreq: float) -> list[Event]:
    """Return the events between `start` and `stop`, with their onsets in seconds from `start`."""
    inside = events.within(found, start, stop, 0.5 / sfreq)
    return [event.changed(onset=round(event.onset - start, 9)) for event in inside]


def _fitting_format(recording: Recording) -> str:
    """Return "edf" if 16 bits resolve every channel finely enough, or else "bdf"."""
    in_microvolts = [i for i, channel in enumerate(recording.channels) if channel.unit.startswith("µV")]
    samples = recording.data
    ranges = [np.fmax.reduce(samples[i]) - np.fmin.reduce(samples[i]) for i in in_microvolts]
    return "bdf" if any(size / 65535 > COARSEST_STEP for size in ranges) else "edf"
