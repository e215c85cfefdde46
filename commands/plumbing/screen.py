"""The subject's screen, on the terminal itself, as standard output carries the data."""

import contextlib
import os
import select
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from bcitools.errors import notices_to, notify
from bcitools.results.text import printable

DIRECTIONS = {"right": (1, 0), "left": (-1, 0), "up": (0, -1), "down": (0, 1)}


def shape(name: str, size: int) -> list[str]:
    """A cross or an arrow, 2·size + 1 lines tall. A cell is half as wide as it is high."""
    y, x = np.mgrid[-size : size + 1, -2 * size : 2 * size + 2]
    x = (x - 0.5) / 2
    if name == "cross":
        filled = ((abs(x) < 0.5) | (y == 0)) & (abs(x) < size / 2 + 0.5) & (abs(y) <= size / 2)
    else:
        dx, dy = DIRECTIONS[name]
        along, across = x * dx + y * dy, abs(x * dy + y * dx)
        filled = np.where(along >= 0, across <= size - along + 0.3, across <= size / 4)
    return ["".join(row) for row in np.where(filled, "█", " ")]


def bars(classes: Sequence[str], shares: Sequence[float], width: int) -> list[str]:
    """Two classes pull one bar from the middle; more have a bar each."""
    size = max(map(len, classes))
    half = max(1, width // 2 - size - 3)
    if len(classes) > 2:
        return [
            f"{name:>{size}} {'█' * round(half * share):·<{half}}" for name, share in zip(classes, shares, strict=True)
        ]
    pull = round(half * (shares[1] - shares[0]))
    return [f"{classes[0]:>{size}} {'█' * -pull:·>{half}}│{'█' * pull:·<{half}} {classes[1]:<{size}}"]


class Screen:
    def __init__(self, terminal: int | None) -> None:
        self.terminal, self.lock = terminal, threading.Lock()
        self.phase, self.text, self.status = "pause", "", ""
        self.feedback: tuple[Sequence[str], Sequence[float]] | None = None

    def show(self, phase: str, text: str) -> None:
        if self.terminal is None:
            if phase == "cue":
                notify(f"cue: {text}")
            return
        if phase != "beep":
            self.phase, self.text = phase, text
        if phase == "cross" and text:
            self.status = f"trial {text}"
        self.draw(bell=phase == "beep")

    def draw(self, lines: Sequence[str] = (), bell: bool = False) -> None:
        """The lines, or else the current phase, in the middle of the screen."""
        if self.terminal is None:
            return
        with self.lock, contextlib.suppress(OSError):
            width, height = (
                actual or usual for actual, usual in zip(os.get_terminal_size(self.terminal), (80, 24), strict=True)
            )
            picture = "cross" if self.phase == "cross" else self.text.casefold() if self.phase == "cue" else ""
            if picture == "cross" or picture in DIRECTIONS:
                lines = shape(picture, max(2, min(height // 4, width // 8)))
            lines = lines or [{"cue": self.text.upper(), "rest": f"Rest for {self.text}"}.get(self.phase, "")]
            rows = dict(enumerate(lines[: height - 1], max(0, (height - len(lines)) // 2)))
            if self.feedback:
                below = bars(*self.feedback, width)
                rows |= dict(enumerate(below, height - 2 - len(below)))
            rows[height - 1] = f"{self.status}   q stops".strip()
            texts = (printable(rows.get(row, "")).center(width - 1)[: width - 1] for row in range(height))
            os.write(self.terminal, ("\a" * bell + "\033[H" + "\033[K\r\n".join(texts) + "\033[K").encode())

    def watch_keys(self, stopped: threading.Event) -> None:
        while self.terminal is not None and not stopped.is_set():
            if select.select([self.terminal], [], [], 0.1)[0] and set(os.read(self.terminal, 64) or b"q") & set(
                b"qQ\3"
            ):
                stopped.set()


@contextlib.contextmanager
def opened(wanted: bool) -> Iterator[Screen]:
    """The whole terminal, if there is one. Ctrl-C becomes a key, so the rest of the pipe finishes its work."""
    try:
        terminal = os.open("/dev/tty", os.O_RDWR) if wanted else None
        if terminal is not None and os.tcgetpgrp(terminal) != os.getpgrp():  # a background job
            terminal = None
    except OSError:
        terminal = None
    if terminal is None:
        yield Screen(None)
        return
    import termios

    before, held = termios.tcgetattr(terminal), list[str]()
    modes = [*before[:3], before[3] & ~(termios.ECHO | termios.ICANON | termios.ISIG), *before[4:]]
    try:
        termios.tcsetattr(terminal, termios.TCSANOW, modes)
        os.write(terminal, b"\033[?1049h\033[?25l\033[2J")
        with notices_to(held.append):
            yield Screen(terminal)
    finally:
        with contextlib.suppress(OSError, termios.error):
            os.write(terminal, b"\033[?25h\033[?1049l")
            termios.tcsetattr(terminal, termios.TCSAFLUSH, before)
        os.close(terminal)
        for text in held:
            notify(text)
