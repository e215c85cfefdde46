"""The delay from a block entering `bci predict --live` to its line leaving, for a causal model on 64 channels."""

import subprocess
import tempfile
import time

import numpy as np

import bcitools
from bcitools.formats import stream_writer
from bcitools.head.positions import MONTAGE_64

SFREQ, BLOCK, WINDOW = 500, 50, 2


def measure():
    """Milliseconds for each block."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            f"bci simulate --montage disc --channels {','.join(MONTAGE_64)} --sfreq {SFREQ} --trials 20 | tee in.npz "
            f"| bci filter --band 8 30 --causal | bci reference | bci epoch --window 0 {WINDOW} | bci features csp "
            "| bci classify -o m.npz",
            shell=True,
            check=True,
            cwd=folder,
        )
        recording, delays = bcitools.read(f"{folder}/in.npz"), []
        samples = recording.data.T
        command = ["bci", "predict", f"{folder}/m.npz", "--live", "--every", str(BLOCK / SFREQ)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

            def blocks():
                for stop in range(BLOCK, 1000 * BLOCK, BLOCK):
                    began = time.perf_counter()
                    yield samples[stop - BLOCK : stop]
                    if stop >= WINDOW * SFREQ:
                        process.stdout.readline()
                        delays.append(1000 * (time.perf_counter() - began))

            stream_writer.write(recording.with_blocks(blocks, n_samples=None), process.stdin)
    return np.array(delays[1:])  # the first waited for the process to start


if __name__ == "__main__":
    print("median {:.1f} ms, 99th percentile {:.1f} ms".format(*np.percentile(measure(), [50, 99])))
