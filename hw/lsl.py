"""Lab Streaming Layer, with its marker streams."""

import contextlib
import shlex
from typing import Any

import numpy as np

from bcitools.core import events
from bcitools.core.events import Event
from bcitools.core.units import POWERS
from bcitools.errors import DataError, import_extra, listing
from bcitools.hw import Device, with_gaps
from bcitools.hw.rig import Rig
from bcitools.maths import Array

QUIET = "[log]\nlevel = -3\n"
THIS_MACHINE = (
    "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
    "MachineAddresses = {127.0.0.1}\nInterfaces = {127.0.0.1}\n[lab]\nKnownPeers = {127.0.0.1}\n"
)
JITTER = 0.25  # seconds by which stamps taken on arrival may wander with nothing lost


def library(network: bool) -> Any:
    """pylsl, which would use multicast unless it were told otherwise before its first use."""
    pylsl = import_extra("pylsl", "lsl")
    if not network:
        pylsl.set_config_content(THIS_MACHINE + QUIET)
    return pylsl


def _marks(info: Any) -> bool:
    return not info.nominal_srate() or info.channel_format() == 3  # text


class Lsl(Device):
    @classmethod
    def attached(cls, rig: Rig) -> list[str]:
        return [
            f"{'--markers' if _marks(info) else '--stream'} {shlex.quote(info.name())}"
            for info in library(rig.lsl_network).resolve_streams(1.0)
        ]

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.pylsl = library(rig.lsl_network)
        for wait in (1.0, 3.0):
            found = self.pylsl.resolve_streams(wait)
            sampled = [info for info in found if not _marks(info)]
            named = [info for info in sampled if info.name() == rig.stream]
            if hits := named if rig.stream else [i for i in sampled if i.type().upper() == "EEG"] or sampled:
                break
        if len(hits) != 1:
            where = "" if rig.lsl_network else " on this machine (--lsl-network looks further)"
            raise DataError(f"the streams{where} are {listing(info.name() for info in sampled)}; choose with --stream")
        markers = [info for info in found if _marks(info) and (not rig.markers or info.name() in rig.markers)]
        if absent := set(rig.markers) - {info.name() for info in markers}:
            raise DataError(f"no marker stream {listing(absent)}; bci acquire --list shows them")
        self.inlet, *self.markers = (self.pylsl.StreamInlet(info) for info in [*hits, *markers])
        self.sfreq = hits[0].nominal_srate()
        names = []
        units = []
        node = (info := self.inlet.info(5)).desc().child("channels").child("channel")
        for _ in range(info.channel_count()):
            names.append(node.child_value("label"))
            units.append(POWERS.get(node.child_value("unit"), node.child_value("unit")))
            node = node.next_sibling()
        self.picks, self.channels, self.scales = rig.wiring(names, units)
        self.recent = np.empty((0, 2))  # the stamp and the number of the latest samples
        self.count = 0
        self.exact = True
        self.waiting: list[tuple[float, str]] = []
        self.offsets: dict[Any, float] = {}

    def start(self) -> None:
        try:
            self.offsets = {inlet: inlet.time_correction(5) for inlet in [*self.markers, self.inlet]}
            for inlet in self.offsets:
                inlet.open_stream(5)
        except RuntimeError as error:
            raise DataError(f"cannot open the stream ({error}); check that its sender still runs") from None

    def read(self) -> Array | None:
        try:
            first, stamp = self.inlet.pull_sample(0.05)
        except RuntimeError:  # the sender is gone for good
            return None
        rows, stamps = ([], []) if stamp is None else ([first], [stamp])
        with contextlib.suppress(RuntimeError):
            more = self.inlet.pull_chunk(0.0, 1024)
            rows, stamps = rows + more[0], stamps + more[1]
        samples = self._placed(np.array(rows, float)[:, self.picks] * self.scales, stamps) if rows else self.nothing()
        self._gather_markers()
        return samples

    def _placed(self, samples: Array, stamps: list[float]) -> Array:
        """While the stamps have kept to a grid, any skipped place is a loss; otherwise only a long silence is."""
        steps = np.diff(stamps, prepend=self.recent[-1, 0] if self.count else stamps[0] - 1 / self.sfreq) * self.sfreq
        on_grid = np.logical_and.accumulate((np.abs(steps - steps.round()) < 1e-3) & (steps > 0.5)) & self.exact
        lost = np.where(on_grid | (steps > 1 + JITTER * self.sfreq), steps.round() - 1, 0).astype(int)
        if lost.sum() > 3600 * self.sfreq:
            raise DataError("the stream's clock jumped by over an hour; start a new recording")
        places = self.count + np.cumsum(lost + 1) - 1
        self.recent = np.vstack([self.recent[-round(30 * self.sfreq) :], np.column_stack([stamps, places])])
        self.count = int(places[-1]) + 1
        self.exact = bool(on_grid[-1])
        return with_gaps(samples, lost)

    def _gather_markers(self) -> None:
        for inlet in self.offsets:
            with contextlib.suppress(RuntimeError):
                self.offsets[inlet] = inlet.time_correction(0.0)
                for row, stamp in zip(*inlet.pull_chunk(0.0), strict=True) if inlet is not self.inlet else ():
                    self.waiting.append((stamp + self.offsets[inlet] - self.offsets[self.inlet], events.marker(row)))
        while self.waiting and self.count and min(self.waiting)[0] <= self.recent[-1, 0]:
            self.waiting.remove(earliest := min(self.waiting))
            stamp, place = self.recent[np.abs(self.recent[:, 0] - earliest[0]).argmin()]
            self.events.append(Event(round(place + (earliest[0] - stamp) * self.sfreq) / self.sfreq, 0.0, earliest[1]))

    def close(self) -> None:
        for inlet in self.offsets:
            inlet.close_stream()
