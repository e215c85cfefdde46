"""One recording: takes the device's samples, marks what went wrong, and runs the cue protocol."""

import collections
import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from bcitools.core.events import GAP, Event
from bcitools.core.protocol import Protocol
from bcitools.core.streams import Recording, Run
from bcitools.errors import DataError, notify, plural
from bcitools.hw import SILENCE, Device
from bcitools.hw.journal import Journal
from bcitools.maths import Array

CLIPPING = "BAD_clipping"


class Faults:
    """Turns lost and clipped samples into events, at most one a second for each channel."""

    def __init__(self, device: Device, events: list[Event]) -> None:
        self.device = device
        self.events = events
        self.lost = 0
        self.clipped = 0
        self.labels = [GAP, *(f"{CLIPPING} {channel.name}" for channel in device.channels)]
        self.open: dict[int, tuple[int, int]] = {}

    def look(self, samples: Array, position: int) -> None:
        bad = np.column_stack([np.isnan(samples).all(axis=1), np.abs(samples) >= self.device.limits])
        self.lost = self.lost + int(bad[:, 0].sum())
        self.clipped = self.clipped + int(bad[:, 1:].any(axis=1).sum())
        for row, kind in np.argwhere(bad).tolist():
            first, last = self.open.get(kind, (position + row, position + row))
            if position + row > (first + self.device.sfreq if kind else last + 1):
                self._close(kind)
                first = position + row
            self.open[kind] = first, position + row
        end = position + len(samples)
        for kind, (first, last) in list(self.open.items()):
            if end > (first + self.device.sfreq if kind else last + 1):
                self._close(kind)

    def _close(self, kind: int) -> None:
        first, last = self.open.pop(kind)
        self.events.append(Event(first / self.device.sfreq, (last + 1 - first) / self.device.sfreq, self.labels[kind]))

    def finish(self) -> None:
        for kind in list(self.open):
            self._close(kind)
        for count, what, label in ((self.lost, "lost", GAP), (self.clipped, "clipped", CLIPPING)):
            if count:
                notify(f"{plural(count, 'sample')} {what}, marked as {label}")


class Session:
    """A real-time device is read on a thread of its own, and any number of `recording`s follow it."""

    def __init__(self, device: Device, protocol: Protocol | None, duration: float | None, seed: int = 0) -> None:
        self.device = device
        self.protocol = protocol
        self.count = 0
        self.trials = protocol.schedule(np.random.default_rng([seed, 3])) if protocol else []
        seconds = math.ceil(self.trials[-1].end) if protocol else duration
        self.total = None if seconds is None else max(1, round(seconds * device.sfreq))
        self.events: list[Event] = []
        self.meta = replace(device.meta, protocol=protocol.cues) if protocol else device.meta
        self.stopped = threading.Event()
        self.failure: list[Exception] = []
        self.journal = Journal(len(device.channels)) if device.realtime else None
        self.starts: collections.deque[float] = collections.deque(maxlen=500)
        self.threads: list[threading.Thread] = []
        if device.realtime and not (device.meta.simulated or device.meta.sources):
            self.meta = replace(self.meta, start=datetime.now().isoformat(timespec="seconds"))
            device.runs[0] = Run(0.0, datetime.now().isoformat())  # by which its trials are known later

    def now(self) -> float:
        """The time of the sample being taken. Samples can only arrive late, so the earliest recent clock is truest."""
        return time.monotonic() - min(self.starts.copy()) if self.starts else -math.inf

    def recording(self, pause: float = 0.0) -> Recording:
        device = self.device
        journal = self.journal
        return Recording(
            blocks=(lambda: journal.blocks(pause)) if journal else self._blocks,
            n_samples=None,
            sfreq=device.sfreq,
            channels=device.channels,
            events=self.events,
            runs=device.runs,
            history=device.history,
            meta=self.meta,
        )

    def beside(self, work: Callable[[], object]) -> None:
        """Run on a thread. A failure stops the session, and `finish` raises it."""

        def guarded() -> None:
            try:
                work()
            except Exception as error:
                self.failure.append(error)
                self.stopped.set()

        self.threads.append(threading.Thread(target=guarded, daemon=True))
        self.threads[-1].start()

    def start(self, show: Callable[[str, str], object] = lambda *_: None) -> None:
        """`show` gets what to draw (a phase, or `cue` and a class) and returns once it is visible."""
        if journal := self.journal:

            def pump() -> None:
                try:
                    for block in self._blocks():
                        journal.append(block)
                finally:
                    journal.end()

            self.beside(pump)
            self.beside(lambda: self._present(show))

    def finish(self) -> None:
        self.stopped.set()
        for thread in self.threads:
            thread.join()
        if self.failure:
            raise self.failure[0]

    def _moments(self) -> list[tuple[float, str, str]]:
        moments = []
        protocol = self.protocol
        for i, trial in enumerate(self.trials):
            assert protocol is not None
            if i and trial.run != self.trials[i - 1].run:
                # Stages downstream must hear of a run's end before its samples reach them.
                moments += [(self.trials[i - 1].end, "rest", f"{protocol.rest:g} s"), (trial.start - 0.5, "run", "")]
            moments += [
                (trial.start, "cross", f"{i + 1}/{len(self.trials)}"),
                (trial.start + protocol.beep, "beep", ""),
            ]
            cue = trial.start + protocol.cue
            moments += [
                (cue, "cue", trial.label),
                (cue + protocol.arrow, "cross", ""),
                (cue + max(protocol.arrow, protocol.imagery), "pause", ""),
            ]
        return sorted(moments, key=lambda moment: moment[0])

    def _mark(self, due: float, seen: float, phase: str, text: str) -> None:
        sfreq = self.device.sfreq
        runs = self.device.runs
        if phase == "run":
            runs.append(Run(start := round((due + 0.5) * sfreq) / sfreq, runs[0].source, start))
        elif phase == "cue" and self.protocol:
            self.events.append(cue := Event(round(seen * sfreq) / sfreq, self.protocol.imagery, text))
            self.device.shown(cue)

    def _present(self, show: Callable[[str, str], object]) -> None:
        for due, phase, text in self._moments():
            while not self.stopped.is_set() and (wait := due - self.now()) > 0:
                self.stopped.wait(min(wait, 0.05))
            if self.stopped.is_set():
                return
            if phase != "run":
                show(phase, text)
            self._mark(due, self.now(), phase, text)

    def _blocks(self) -> Iterator[Array]:
        device = self.device
        faults = Faults(self.device, self.events)
        passed = 0
        unseen = [] if device.realtime else self._moments()[::-1]
        first = None  # when samples first came, and how many
        try:
            device.start()
            heard = time.monotonic()
            while self.count != self.total and not self.stopped.is_set():
                while unseen and unseen[-1][0] <= self.count / device.sfreq + 1:
                    self._mark(unseen[-1][0], *unseen.pop())
                block, now = device.read(), time.monotonic()
                fresh = device.events[passed:]
                passed = len(device.events)
                self.events += [e for e in fresh if self.total is None or e.onset * device.sfreq < self.total]
                if block is None and not (device.realtime and device.cued and self.total):
                    break
                if block is None or (
                    device.realtime and now - heard > SILENCE + (device.rig.block or 0) / device.sfreq
                ):
                    raise DataError(f"the device stopped sending after {self.count / device.sfreq:g} s; check it")
                if len(block):
                    self.starts.append(now - (self.count + len(block)) / device.sfreq)
                    faults.look(block := block[: None if self.total is None else self.total - self.count], self.count)
                    self.count = self.count + len(block)
                    heard = now
                    first = first or (now, self.count)
                    yield block
        except DataError as error:  # what was recorded must still be written whole
            self.failure.append(error)
        finally:
            self.stopped.set()
            device.close()
            faults.finish()
        if device.realtime and first and (elapsed := heard - first[0]) > 1.5:
            rate = (self.count - first[1]) / elapsed
            if abs(rate / device.sfreq - 1) > 0.01 + 0.3 / elapsed:
                notify(f"samples came at {rate:.4g} Hz by this computer's clock, not at the stated {device.sfreq:g} Hz")
