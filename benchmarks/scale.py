"""Time and memory of each command and reader, at the usual size and at ten times that; and a cohort of 100."""

import os
import struct
import sys
import tempfile

import numpy as np
from racing import once
from tables import publish

import bcitools
from bcitools.head.positions import MONTAGE_64

SIMULATE = f"bci simulate --montage disc --channels {','.join(MONTAGE_64)} --sfreq 160 --effect 0.8"
FORMATS = ["edf", "bdf", "npz", "csv", "mat", "xdf", "vhdr", "fif", "edf.gz"]
COMMANDS = {
    "info --quality": "in.edf",
    "view": "in.edf -o out.png",
    "report": "in.edf -o out.html",
    "convert": "in.edf -o out.csv",
    "select --bad auto --interpolate bad": "in.edf -o out.edf",
    "filter --band 8 30": "in.edf -o filtered.npz",
    "reference": "in.edf -o out.npz",
    "laplacian": "in.edf -o out.npz",
    "ica --components 30": "filtered.npz -o out.npz",
    "epoch --window -1 3": "filtered.npz -o trials.npz",
    "average erd": "trials.npz -o out.npz",
    "align": "trials.npz -o out.npz",
    "beamform --active 1 3 --control -1 0": "trials.npz -o source.npz",
    "detect": "source.npz -o out.npz",
    "features ar --channels C3,C4": "trials.npz -o ar.npz",
    "search": "ar.npz -o out.npz",
    "features auto": "trials.npz -o features.npz",
    "classify": "features.npz -o model.npz",
    "predict": "model.npz in.edf -o out.npz",
    "audit": "model.npz in.edf",
    "spell": "flashes.npz -o out.npz",
}


def xdf(recording, path):
    def chunk(tag, content):
        return b"\4" + struct.pack("<IHI", len(content) + 6, tag, 1) + content

    header = f"<info><name>a</name><type>EEG</type><channel_count>64</channel_count><nominal_srate>{recording.sfreq}"
    header += "</nominal_srate><channel_format>float32</channel_format></info>"
    rows = np.zeros(recording.n_samples, [("size", "u1"), ("stamp", "<f8"), ("values", "<f4", 64)])
    rows["size"], rows["stamp"], rows["values"] = 8, np.arange(len(rows)) / recording.sfreq, recording.data.T
    with open(path, "wb") as file:
        file.write(b"XDF:" + chunk(2, header.encode()))
        for part in np.array_split(rows, len(rows) // 160):
            file.write(chunk(3, b"\4" + struct.pack("<I", len(part)) + part.tobytes()))


def make_inputs(times):
    from scipy.io import savemat

    once(
        f"{SIMULATE} --trials {45 * times} -o in.edf; for kind in bdf npz csv; do bci convert in.edf -o in.$kind; done"
    )
    once(f"gzip -1 -c in.edf > in.edf.gz; bci simulate p300 --text {'BRAIN' * times} -o flashes.npz")
    recording = bcitools.read("in.edf")
    savemat("in.mat", {"eeg": recording.data, "fs": recording.sfreq})
    xdf(recording, "in.xdf")
    raw = bcitools.to_mne(recording)
    raw.save("in.fif", overwrite=True, verbose="error")
    raw.export("in.vhdr", overwrite=True, verbose="error")


def cell(line):
    timing = once(line)
    print(line[:80], f"{timing.seconds:.1f} s, {timing.megabytes:.0f} MB", flush=True)
    return f"{timing.seconds:.1f} s, {timing.megabytes:.0f} MB"


def sizes():
    lines = {f"reading {kind.upper()}": f"bci convert in.{kind} > /dev/null" for kind in FORMATS}
    lines |= {f"`{command}`": f"bci {command} {files}" for command, files in COMMANDS.items()}
    # An untimed round comes first, because a kernel is compiled the first time that it is used.
    make_inputs(1)
    for line in lines.values():
        once(line)
    columns = []
    for times in (1, 10):
        make_inputs(times)
        columns.append([cell(line) for line in lines.values()])
    return [["Work", "Usual", "Ten times"], *zip(lines, *columns, strict=True)]


def cohorts():
    once(f"seq 100 | xargs -P 2 -I N sh -c '{SIMULATE} --trials 45 --seed N -o sub-N.edf'")
    rows = [["Subjects", "Features", "Time and memory"]]
    for count, features in [(17, "auto"), (100, "csp")]:
        files = " ".join(f"sub-{number}.edf" for number in range(1, count + 1))
        pipe = f"bci filter {files} --band 8 30 | bci epoch --window 0 3 | bci align | bci features {features}"
        rows.append([count, f"`{features}`", cell(f"{pipe} | bci classify --folds subjects -o out.npz")])
    return rows


if __name__ == "__main__":
    for part in sys.argv[1].split(",") if sys.argv[1:] else ["sizes", "cohorts"]:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            publish("performance.md", part, globals()[part]())
