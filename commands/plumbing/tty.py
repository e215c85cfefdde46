"""The terminal itself, for drawing and for single keys, whatever standard input and output are."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator

if sys.platform == "win32":
    import ctypes
    import msvcrt

    def obey_escape_codes(descriptor: int) -> bool:
        """An older console shows the codes, and UTF-8 as other letters, until it is told otherwise."""
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(descriptor))
        mode = ctypes.c_ulong()
        system = ctypes.windll.kernel32
        if not system.GetConsoleMode(handle, ctypes.byref(mode)):
            return False
        system.SetConsoleOutputCP(65001)
        return bool(system.SetConsoleMode(handle, mode.value | 4))

    def size_of(terminal: int) -> os.terminal_size:
        info = (ctypes.c_short * 11)()
        ctypes.windll.kernel32.GetConsoleScreenBufferInfo(ctypes.c_void_p(msvcrt.get_osfhandle(terminal)), info)
        left, top, right, bottom = info[5:9]
        return os.terminal_size((right - left + 1, bottom - top + 1))

    def keys(terminal: int) -> bytes | None:
        if msvcrt.kbhit():
            return msvcrt.getch()
        time.sleep(0.05)
        return None

    @contextlib.contextmanager
    def taken_over() -> Iterator[int | None]:
        try:
            terminal = os.open("CONOUT$", os.O_RDWR | os.O_BINARY)
        except OSError:
            yield None
            return
        try:
            yield terminal if obey_escape_codes(terminal) else None
        finally:
            os.close(terminal)

else:

    def size_of(terminal: int) -> os.terminal_size:
        return os.get_terminal_size(terminal)

    def keys(terminal: int) -> bytes | None:
        """What is typed within a moment. None if nothing is, and empty if the terminal has gone."""
        import select

        return os.read(terminal, 64) if select.select([terminal], [], [], 0.1)[0] else None

    @contextlib.contextmanager
    def taken_over() -> Iterator[int | None]:
        """Its descriptor, unless this is a background job. Ctrl-C becomes a key, so the rest of the pipe can finish."""
        import termios

        try:
            terminal = os.open("/dev/tty", os.O_RDWR)
            before = termios.tcgetattr(terminal) if os.tcgetpgrp(terminal) == os.getpgrp() else None
        except OSError:
            before = None
        if before is None:
            yield None
            return
        modes = [*before[:3], before[3] & ~(termios.ECHO | termios.ICANON | termios.ISIG), *before[4:]]
        try:
            termios.tcsetattr(terminal, termios.TCSANOW, modes)
            yield terminal
        finally:
            with contextlib.suppress(OSError, termios.error):
                termios.tcsetattr(terminal, termios.TCSAFLUSH, before)
            os.close(terminal)
