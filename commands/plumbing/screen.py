"""The subject's screen, on the terminal itself, as standard output carries the data."""

import contextlib
import io
import os
import select
import threading
from collections.abc import Iterator, Sequence

from bcitools.commands.plumbing import bar
from bcitools.errors import notices_to, notify
from bcitools.results.quality import Health


class Screen:
    """With no terminal, cues become notices and nothing else is shown."""

    def __init__(self, terminal: int | None) -> None:
        self.terminal = terminal
        self.lock = threading.Lock()
        self.phase = "pause"
        self.text = ""
        self.status = ""
        self.health: Sequence[Health] = ()
        self.feedback: tuple[Sequence[str], Sequence[float]] | None = None

    def show(self, phase: str, text: str) -> None:
        if self.terminal is None and phase == "cue":
            notify(f"cue: {text}")
        if phase != "beep":
            self.phase = phase
            self.text = text
        if phase == "cross" and text:
            self.status = f"trial {text}"
        self.draw(bell=phase == "beep")

    def show_health(self, found: Sequence[Health]) -> None:
        self.health = found
        self.draw()

    def show_feedback(self, classes: Sequence[str], shares: Sequence[float]) -> None:
        self.feedback = classes, shares
        self.draw()

    def draw(self, bell: bool = False) -> None:
        """In one write, so that a cue is whole when its time is taken."""
        if self.terminal is None:
            return
        from bcitools.commands.plumbing import drawing, scenes

        with self.lock, contextlib.suppress(OSError):
            size = os.get_terminal_size(self.terminal)
            width = (size.columns or 80) - 1  # a full line would wrap
            height = size.lines or 24
            if self.health:
                scene = scenes.health_scene(self.health, height)
            else:
                scene = scenes.cue_scene(self.phase, self.text, width, height)
            below = [*scenes.bars(*self.feedback, width), ""] if self.feedback else []
            console = drawing.console_on(io.StringIO(), width)
            console.height = height
            frame = drawing.rendered(console, scenes.framed(scene, [*below, f"{self.status}   q stops".strip()]))
            start = "\a\033[H" if bell else "\033[H"
            os.write(self.terminal, (start + frame.replace("\n", "\033[K\r\n") + "\033[K").encode())

    def watch_keys(self, stopped: threading.Event) -> None:
        while self.terminal is not None and not stopped.is_set():
            if select.select([self.terminal], [], [], 0.1)[0]:
                keys = os.read(self.terminal, 64)
                if not keys or set(keys) & set(b"qQ\3"):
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

    before = termios.tcgetattr(terminal)
    held: list[str] = []
    modes = [*before[:3], before[3] & ~(termios.ECHO | termios.ICANON | termios.ISIG), *before[4:]]
    try:
        termios.tcsetattr(terminal, termios.TCSANOW, modes)
        os.write(terminal, b"\033[?1049h\033[?25l\033[2J")
        with notices_to(held.append), bar.hidden():
            view = Screen(terminal)
            view.draw()  # pays for importing rich before the first cue
            yield view
    finally:
        with contextlib.suppress(OSError, termios.error):
            os.write(terminal, b"\033[?25h\033[?1049l")
            termios.tcsetattr(terminal, termios.TCSAFLUSH, before)
        os.close(terminal)
        for text in held:
            notify(text)
