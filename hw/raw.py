"""Interleaved samples from standard input or a serial port."""

import os
import select
import sys

import numpy as np

from bcitools.errors import DataError, UsageError, notify, plural
from bcitools.hw import Device
from bcitools.hw.rig import Rig
from bcitools.maths import Array


class Raw(Device):
    @classmethod
    def attached(cls, rig: Rig) -> list[str]:
        from serial.tools import list_ports

        return [f"--port {port.device}" for port in list_ports.comports() if port.vid]

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.width = rig.n_channels or (0 if rig.inputs else len(rig.names))
        if not (rig.sfreq and rig.dtype and self.width):
            raise UsageError("raw samples need --sfreq, --dtype, and --n-channels or --channel-names")
        self.sfreq = rig.sfreq
        self.dtype = np.dtype(rig.dtype).newbyteorder("<")
        self.pending = b""
        self.picks, self.channels, self.scales = rig.wiring([""] * self.width, [""] * self.width)
        if self.dtype.kind == "i":
            self.limits = np.iinfo(self.dtype).max * self.scales
        # Standard input may be a file that arrives all at once.
        self.realtime = self.cued = bool(rig.port) or rig.realtime
        self.port = None
        if rig.port:
            from bcitools.hw.dataq import open_port

            self.port = open_port(rig.port, rig.baud)

    def read(self) -> Array | None:
        source = self.port.fileno() if self.port else sys.stdin.fileno()
        if not select.select([source], [], [], 0.05)[0]:
            return self.nothing()
        try:
            content = os.read(source, 1 << 16)
        except OSError:
            content = b""
        if not content:
            if self.port:
                raise DataError(f"lost {self.rig.port}; check the cable")
            if self.pending:
                notify(
                    f"the input ends {plural(len(self.pending), 'byte')} into a sample; check --dtype and --n-channels"
                )
            return None
        self.pending += content
        end = len(self.pending) - len(self.pending) % (self.width * self.dtype.itemsize)
        samples = np.frombuffer(self.pending[:end], self.dtype)
        self.pending = self.pending[end:]
        return np.ascontiguousarray(samples.reshape(-1, self.width)[:, self.picks] * self.scales)

    def close(self) -> None:
        if self.port:
            self.port.close()
