"""Time whole processes beside a peer that does the same work, check that they agree, and fill docs/performance.md."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tables import publish

import bcitools
from bcitools.head import positions

HERE = Path(__file__).parent.resolve()
PEER = f"python {shlex.quote(str(HERE / 'peers.py'))}"
CHAIN = "filter --band 8 32 | epoch --events T1=left,T2=right --window 0 3 | features csp | classify"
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


def recordings(data):
    files = sorted(Path(data).glob("eegmmidb/S*.edf")) if data else []
    if not files:
        print("no DATA=FOLDER, so simulated recordings of the same size stand in for PhysioNet's")
        for subject, run in np.ndindex(8, 3):
            files.append(Path(f"S00{subject + 1}R{run}.edf"))
            simulate = (
                f"bci simulate --montage disc --channels {','.join(positions.MONTAGE_64)} --sfreq 160 --trials 14"
            )
            once(
                f"{simulate} --seed {subject} --effect 0.{7 + run} | bci convert --events left=T1,right=T2 -o "
                f"{files[-1]}"
            )
    return [shlex.quote(str(path)) for path in files]


def rows(files):
    three, every = " ".join(files[18:21]), " ".join(files)
    yield row("`bci --help`, beside `import numpy`", *race("bci --help", "python -c 'import numpy'", 9), 0.4)
    yield row(
        "`bci info` on an EDF, beside the same", *race(f"bci info {files[0]}", "python -c 'import numpy'", 9), 0.4
    )

    pipe = "bci " + CHAIN.replace("filter", f"filter {three}").replace("| ", "| bci ")
    both = race(f"{pipe} | bci report --json", f"{PEER} decode {three}")
    agree("AUC difference", abs(np.diff([json.loads(each.output)["auc"] for each in both])[0]), 0.05)
    yield row("Three runs: filter, epoch, CSP, 5-fold LDA, report", *both, 3)

    once(
        f"bci acquire --device sim --electrodes {','.join(positions.MONTAGE_64)} --sfreq 500 --duration 3600 -o "
        "hour.edf"
    )
    both = race("bci filter hour.edf --band 1 40 -o ours.edf", f"{PEER} band_pass hour.edf theirs.edf")
    once("for name in ours theirs; do bci select $name.edf --time 1000 1100 -o $name.npz; done")
    ours, theirs = (np.load(f"{name}.npz")["data"] for name in ("ours", "theirs"))
    agree("relative error of the filtered hour", (ours - theirs).std() / theirs.std(), 1e-3)
    yield row(f"An hour of {len(ours)} channels at 500 Hz, band-passed, EDF to EDF", *both, 3, 200)

    kernel, numpy, nested, equal = json.loads(once(f"python {shlex.quote(str(HERE / 'search.py'))}").output)
    agree("share of the search's scores that differ", 1 - equal, 1e-3)
    yield row("The study's grid on 480 trials, beside batched NumPy", Timing(kernel, 0, ""), Timing(numpy, 0, ""), 100)
    yield row("The same, nested 5 × 5, beside our one split", Timing(nested, 0, ""), Timing(kernel, 0, ""), 1 / 15)

    both = race(
        f"bci filter {three} --band 1 40 | bci ica --components 30 -o ours.npz", f"{PEER} ica theirs.npy {three}"
    )
    likeness = np.abs(np.corrcoef(np.load("ours.npz")["data"], np.load("theirs.npy"))[:30, 30:]).max(axis=1)
    agree("1 − the median correlation of the components", 1 - np.median(likeness), 0.1)
    yield row("FastICA, 30 components of three runs", *both, 2)

    both = race(
        f"bci batch '{CHAIN}' {every} --group '(S\\d+)R' -j 2 --force -o 'out/{{stem}}.npz'", f"{PEER} decode {every}"
    )
    mean = np.mean([bcitools.report(bcitools.read(path))["auc"] for path in Path("out").glob("*.npz")])
    agree("difference in mean AUC", abs(mean - json.loads(both[1].output)["auc"]), 0.05)
    yield row("Eight subjects through `batch -j 2`", *both, 4)

    scan = "bci beamform moves.npz --active 0.5 2 --control -2 0 -o source.npz"
    once(
        f"bci simulate selfpaced | bci filter --band 10 15 | bci epoch --events move --window -2 3 -o moves.npz; {scan}"
    )
    learned = bcitools.read("source.npz").history[-1].learned
    np.save("moves.npz.positions.npy", 0.075 * positions.positions(positions.MONTAGE_64))
    np.save("moves.npz.grid.npy", learned["grid"].astype(float) / 1000 + 1e-6)  # MNE fails at the centre
    both = race(scan, f"{PEER} scan moves.npz")
    agree("mm between the scans' peaks", np.linalg.norm(learned["position"][0] - json.loads(both[1].output)), 10)
    yield row("A beamformer's scan, 5 mm grid, 64 channels", *both, 0)


if __name__ == "__main__":
    import latency

    data = sys.argv[1] and Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        table = [["Work", "`bci`", "Peer", "Times faster", "Target"], *rows(recordings(data))]
        delays = [f"{value:.1f} ms" for value in np.percentile(latency.measure(), [50, 99])]
    publish("performance.md", "speed", table, keep=bool(data))
    publish("performance.md", "latency", [["Median", "99th percentile"], delays], keep=bool(data))
