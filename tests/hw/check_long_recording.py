"""`make soak`: ten minutes of 64 channels at 1 kHz, in bursts that are stamped as they are sent."""

import subprocess
import time
from pathlib import Path

import numpy as np
from made import marks
from test_lsl import outlet

import bcitools

LOSSES = [[100_000, 100_050], [300_000, 300_400], [500_000, 503_000]]
CUES = {at: f"cue {at}" for at in range(5_003, 600_000, 10_000)}


def test_ten_minutes(sh):
    memory = []
    with outlet(rate=1000, width=64, burst=50, stamps="chunk", seconds=605, lost=LOSSES, cues=CUES) as line:
        process = subprocess.Popen([*line.split(), "--duration", "600", "-o", "a.npz"], env=sh.env)
        for _ in range(9):
            time.sleep(60)
            memory.append(int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * 4096 // 10**6)
        assert process.wait() == 0
    got = bcitools.read("a.npz")
    ramp = got.picked([0]).data[0]
    gaps = np.flatnonzero(np.diff(np.isnan(ramp))).reshape(-1, 2) + 1
    worst = np.nanmax(np.abs(ramp - np.arange(600_000)))
    cues = {label: ramp[at] for at, label in marks(got) if label != "BAD_gap"}
    errors = [abs(cues[label] - at) for at, label in CUES.items()]
    print(f"\ngaps {gaps.tolist()}; samples off by {worst:g}, markers by {max(errors):g}; MB each minute {memory}")
    assert gaps.tolist() == LOSSES and worst == 0 and max(errors) <= 1
    assert max(memory) - memory[0] < 10
