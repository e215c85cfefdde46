"""How soon `bci browse` shows a file, and how soon it answers a key, through a pseudo-terminal of 200 × 50."""

import fcntl
import os
import pty
import select
import struct
import sys
import termios
import time

import numpy as np

KEYS = [b"\x1b[C", b" ", b"\x1b[B", b"\x1b[6~", b"\x1b[D", b"\x1b[5~"] * 5


def until(terminal, text):
    """The seconds until that has been drawn."""
    began = time.perf_counter()
    seen = b""
    while text not in seen:
        if not select.select([terminal], [], [], 20)[0]:
            raise SystemExit(f"browse never drew {text}")
        seen += os.read(terminal, 1 << 16)
    return time.perf_counter() - began


def measure(path):
    """Seconds to the first screen, milliseconds for each key, and the most megabytes."""
    pid, terminal = pty.fork()
    if not pid:
        fcntl.ioctl(0, termios.TIOCSWINSZ, struct.pack("HHHH", 50, 200, 0, 0))
        os.execvpe("bci", ["bci", "browse", path], {**os.environ, "TERM": "xterm-256color"})
    first = until(terminal, b"q quit")
    delays = []
    for key in [b"f", *KEYS, b"\x1b[F", b"f", b"f", *KEYS]:
        while select.select([terminal], [], [], 0.1)[0]:
            os.read(terminal, 1 << 16)
        os.write(terminal, key)
        delays.append(1000 * until(terminal, b"q quit"))
    with open(f"/proc/{pid}/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    os.write(terminal, b"q")
    until(terminal, b"\x1b[?1049l")
    os.waitpid(pid, 0)
    return first, np.array(delays[1:]), peak / 1024  # the first filter loads its kernel


def row(path):
    first, delays, megabytes = sorted((measure(path) for _ in range(3)), key=lambda each: each[0])[1]
    return [f"{first:.2f} s", *(f"{value:.0f} ms" for value in np.percentile(delays, [50, 95])), f"{megabytes:.0f} MB"]


if __name__ == "__main__":
    print(*row(sys.argv[1]))
