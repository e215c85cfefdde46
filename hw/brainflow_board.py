"""OpenBCI and other boards through BrainFlow. This has met only its synthetic board."""

import contextlib
import time
from collections.abc import Iterator, Sequence

import numpy as np

from bcitools.core.meta import Meta
from bcitools.errors import DataError, UsageError, import_extra, listing
from bcitools.head.names import split_ring
from bcitools.hw import Device, with_gaps
from bcitools.hw.rig import Rig
from bcitools.maths import Array

CYTONS = ("cyton", "cyton-daisy")
COUNTED = ("cyton", "cyton-daisy", "synthetic")  # these count modulo 256
CYTON_LIMIT = 4.5e6 / 24 * 0.9999  # µV at a gain of 24


def differential_commands(picks: Sequence[int], names: Sequence[str]) -> list[str]:
    """Take each ring difference's input off the shared references, at a gain of 24."""
    wired = zip(picks, names, strict=True)
    return [f"x{'12345678QWERTYUI'[pick]}060100X" for pick, name in wired if split_ring(name)[1] in ("O-D", "M-D")]


def losses(counter: Array, last: float | None, step: int) -> Array:
    """Samples lost before each, from a counter that wraps at 256."""
    steps = np.diff(counter, prepend=counter[0] - step if last is None else last) % 256
    return np.array(np.maximum(steps // step - 1, 0), int)


class Board(Device):
    @classmethod
    def attached(cls, rig: Rig) -> list[str]:
        from serial.tools import list_ports

        dongles = [port.device for port in list_ports.comports() if (port.vid, port.pid) == (0x0403, 0x6015)]
        return [f"--board cyton --port {port}" for port in dongles]

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.library = import_extra("brainflow", "brainflow")
        shim = self.library.BoardShim
        params = self.library.BrainFlowInputParams()
        boards = {each.name.lower().removesuffix("_board").replace("_", "-"): each for each in self.library.BoardIds}
        wanted = (rig.board or "").lower().removesuffix("_board").replace("_", "-")
        self.name = next((name for name, each in boards.items() if wanted in (name, str(each.value))), "")
        if not self.name:
            raise UsageError(f"give --board, one of {listing(boards)}")
        shim.disable_board_logger()
        number = boards[self.name].value
        params.serial_port = rig.port or ""
        with self._explained():
            rows = shim.get_eeg_channels(number)
            self.sfreq = float(shim.get_sampling_rate(number))
            picks, self.channels, self.scales = rig.wiring([""] * len(rows), ["uV"] * len(rows))
            self.rows = [rows[i] for i in picks]
            self.counter = shim.get_package_num_channel(number)
            self.board = shim(number, params)
            self.board.prepare_session()
            if self.name in CYTONS:  # connecting resets these settings, so they come after it
                self.limits = CYTON_LIMIT * self.scales
                for command in differential_commands(picks, [channel.name for channel in self.channels]):
                    self.board.config_board(command)
        self.last: float | None = None
        self.meta = Meta(device={"model": self.name})

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except self.library.BrainFlowError as error:
            raise DataError(f"BrainFlow cannot use the {self.name} board ({error}); check --port") from None

    def start(self) -> None:
        with self._explained():
            self.board.start_stream()

    def read(self) -> Array | None:
        time.sleep(0.01)
        with self._explained():
            data = self.board.get_board_data()
        samples = np.ascontiguousarray(data[self.rows].T * self.scales)
        if not len(samples) or self.name not in COUNTED:
            return samples
        # With a Daisy, two packets make one sample.
        lost = losses(data[self.counter], self.last, 2 if self.name == "cyton-daisy" else 1)
        self.last = data[self.counter, -1]
        return with_gaps(samples, lost)

    def close(self) -> None:
        with contextlib.suppress(self.library.BrainFlowError):
            self.board.release_session()
