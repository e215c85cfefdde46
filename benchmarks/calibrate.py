"""How often each design beats chance with nothing to find, and with something. Every study is simulated."""

import sys
from concurrent.futures import ProcessPoolExecutor

from tables import publish

from bcitools.commands.plumbing.main import tune_process

tune_process()

import numpy as np  # noqa: E402 (BLAS reads its settings on import)
from studies.nulls import DESIGNS, study  # noqa: E402

MOST_FALSE = 0.065
PERMUTED = ("separate trials", 300, 99)  # the design, its studies, and the shufflings of each


def share(pool, count, *settings):
    return np.mean(list(pool.map(study, range(count), *([each] * count for each in settings), chunksize=20)))


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    rows = [["Design", "Beats chance with no effect (%)", "With a modest effect (%)"]]
    with ProcessPoolExecutor() as pool:
        for name in DESIGNS:
            rates = share(pool, count, name, 0), share(pool, count * 3 // 10, name, 1)
            rows.append([name, *(f"{100 * rate:.1f}" for rate in rates)])
            print(*rows[-1], flush=True)
        name, studies, shufflings = PERMUTED
        power = share(pool, studies * count // 1000, name, 1, shufflings)
    rows.insert(2, [f"the same, judged by {shufflings} permutations", "", f"{100 * power:.1f}"])
    publish("results.md", "calibration", rows, keep=count >= 1000)
    worst = max(float(row[1] or 0) for row in rows[1:])
    if worst > 100 * MOST_FALSE or float(rows[1][2]) < 100 * power - 5:
        raise SystemExit("the verdict is not calibrated")
