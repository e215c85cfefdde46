"""DATAQ's DI-720, through the vendor's library. This has met only a stand-in library, and no device."""

import ctypes
import math
import struct
import time
from collections.abc import Sequence

import numpy as np

from bcitools.core.meta import Meta
from bcitools.errors import DataError, UsageError, listing, notify
from bcitools.hw import Device
from bcitools.hw.rig import Rig
from bcitools.maths import Array

LIBRARY = "di720nt.dll"
INPUTS = 32
RANGES = [10, 5, 2.5, 1.25]  # ±V, by gain code
CLOCK = 16_000_000
COUNTS = (80, 32_000)  # of the clock, between two conversions
RING = 0xF000  # words


class Driver:
    """The vendor's calls, and nothing else."""

    def __init__(self, name: str) -> None:
        try:
            self.library = getattr(ctypes, "WinDLL", ctypes.CDLL)(name)
            self.library.di_buffer_alloc.restype = ctypes.POINTER(ctypes.c_int16)
        except (OSError, AttributeError) as error:
            other_bitness = getattr(error, "winerror", None) == 193 or "ELF class" in str(error)
            cause = (
                f"is not for a {8 * struct.calcsize('P')}-bit Python"
                if other_bitness
                else "is missing or is another library"
            )
            raise DataError(
                f"{name} {cause}; give DATAQ's with --dll, or pipe the samples from a program that can use it into "
                "bci acquire --device raw --dtype int16 --realtime"
            ) from None

    def _call(self, name: str, *arguments: object) -> None:
        if code := getattr(self.library, name)(*arguments):
            raise DataError(f"the DI-720's driver answers {name} with error {code}; check the unit, and close WinDaq")

    def open(self, inputs: Sequence[int], gain: int, count: int) -> Array:
        """Gives the ring that the driver will fill."""
        entries = np.zeros((256, 8), np.uint16)
        entries[: len(inputs), 0] = inputs
        entries[: len(inputs), 2] = gain
        self._call("di_open", 0)
        self._call("di_list_length", len(inputs), 0)
        self._call("di_inlist", entries.ctypes.data_as(ctypes.c_void_p))
        self._call("di_mode", ctypes.create_string_buffer(4096))
        self._call("di_outlist", ctypes.create_string_buffer(4096))
        self._call("di_burst_rate", count)
        if not (ring := self.library.di_buffer_alloc(0, RING)):
            raise DataError("the DI-720's driver has no room for its buffer; close WinDaq")
        return np.ctypeslib.as_array(ring, (RING,))

    def start(self) -> None:
        self._call("di_start_scan")

    def write_index(self) -> int:
        return int(self.library.di_buffer_status(0))

    def close(self) -> None:
        self.library.di_stop_scan()
        self.library.di_buffer_free(0)
        self.library.di_close()


def timing(sfreq: float, entries: int) -> tuple[int, int]:
    """The count, and how many scans are averaged into a sample, as the unit cannot scan slowly."""
    whole = CLOCK / (entries * sfreq)
    if whole < COUNTS[0]:
        raise UsageError(f"with {entries} inputs the rate must be at most {CLOCK // (COUNTS[0] * entries)} Hz")
    least = math.ceil(whole / COUNTS[1])
    options = [(round(whole / scans), scans) for scans in range(least, 2 * least + 1)]
    return min(options, key=lambda pair: (pair[0] < COUNTS[0], abs(pair[0] * pair[1] - whole)))


class Di720(Device):
    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        if not rig.gain or not (rig.inputs or rig.names):
            raise UsageError(
                "a DI-720 needs the amplifier's --gain, and --inputs or --electrodes; or give a --rig file"
            )
        if (volts := rig.range or 10) not in RANGES:
            raise UsageError(f"a DI-720 has --range {listing(RANGES)}")
        picks, self.channels, scales = rig.wiring([""] * INPUTS, ["V"] * INPUTS)
        self.scales = scales * volts / 32768
        self.limits = self.scales * 32764
        count, self.scans = timing(rig.sfreq or 125, len(picks))
        self.words_a_second = CLOCK / count
        self.size = self.scans * len(picks)  # words in a sample
        self.sfreq = self.words_a_second / self.size
        if abs(self.sfreq - (rig.sfreq or 125)) > 1e-9:
            notify(f"the nearest rate that the unit has is {self.sfreq:.6f} Hz")
        self.driver = Driver(rig.dll or LIBRARY)
        try:
            self.ring = self.driver.open(picks, RANGES.index(volts), count)
        except DataError:
            self.driver.close()
            raise
        self.written = 0  # words, from the start
        self.taken = 0
        self.meta = Meta(device={"model": "DI-720", "range": volts})

    def start(self) -> None:
        self.driver.start()
        self.polled = time.monotonic()

    def read(self) -> Array | None:
        time.sleep(0.01)
        index, now = self.driver.write_index(), time.monotonic()
        if not 0 <= index <= RING:
            raise DataError(f"the DI-720's driver reports {index}; check the cable")
        # Only the clock can tell that the ring has been written all the way round.
        advance = (index - self.written) % RING
        self.written += advance + RING * max(0, round(((now - self.polled) * self.words_a_second - advance) / RING))
        self.polled = now
        lost = max(0, math.ceil((self.written - self.taken - RING * 0.9) / self.size))
        first = self.taken + lost * self.size
        self.taken = max(first, self.written // self.size * self.size)
        words = self.ring[np.arange(first, self.taken) % RING].reshape(-1, self.scans, len(self.channels))
        return np.pad(words.mean(axis=1) * self.scales, [(lost, 0), (0, 0)], constant_values=np.nan)

    def close(self) -> None:
        self.driver.close()
