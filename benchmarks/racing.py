"""Timing whole processes beside each other."""

import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np

# A child starts with its parent's peak memory, so a small process stands between.
METER = """import os, sys
_, status, use = os.wait4(os.spawnvp(os.P_NOWAIT, "bash", sys.argv[1:]), 0)
print(use.ru_maxrss)
sys.exit(bool(status))"""


class Timing(NamedTuple):
    seconds: float
    megabytes: float  # of the largest single process
    output: str


def once(line):
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", METER, "bash", "-o", "pipefail", "-c", line], capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{line}\n{done.stderr}")
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return Timing(time.perf_counter() - began, int(peak) / (2**20 if sys.platform == "darwin" else 2**10), output)


def race(ours, theirs, rounds=3):
    """The median of each, taking turns, after one round to warm the caches. The meter's own time is taken off."""
    turns = list(zip(*[[once(line) for line in (ours, theirs, ":")] for _ in range(rounds + 1)][1:], strict=True))
    *both, idle = (sorted(each)[rounds // 2] for each in turns)
    return [each._replace(seconds=each.seconds - idle.seconds) for each in both]


def agree(what, difference, limit):
    print(f"{what}: {difference:.3g}", flush=True)
    if not difference <= limit:
        raise SystemExit(f"that is over {limit}: the answers disagree")


def row(work, ours, theirs, least, megabytes=np.inf):
    cells = [f"{each.seconds:.2f} s" + f", {each.megabytes:.0f} MB" * bool(each.megabytes) for each in (ours, theirs)]
    ratio, target = theirs.seconds / ours.seconds, f"{least:.2g}" if least < 10 else least
    print(work, *cells, sep="; ", flush=True)
    met = "met" if ratio >= least and ours.megabytes < megabytes else "missed"
    return [
        work,
        *cells,
        f"{ratio:.3g}",
        f"{target}{f', under {megabytes} MB' * (megabytes < np.inf)}: {met}" if least else "none",
    ]
