"""Damage small files and run `bci` on them, under caps on memory and time. Run as: python fuzz.py ROUNDS SEED

It prints each case that gave anything but a result or one clear line, and keeps its file in the working folder.
"""

import contextlib
import io
import os
import random
import re
import resource
import signal
import sys
import warnings
from pathlib import Path

from bcitools.commands.plumbing import main
from bcitools.formats import stream_writer

main.tune_process()

import crafted  # noqa: E402
import numpy as np  # noqa: E402
import vendors  # noqa: E402
from made import in_blocks_of, recording, rhythms  # noqa: E402

import bcitools  # noqa: E402
from bcitools.core.events import Event  # noqa: E402

WORDS = b'0  -1 1e308 1e-308 nan inf 99999999 0.0000001 \xff\xff\xff\x7f \0 " , ; [ { \n \x14 \xc3 ='.split(b" ")
CONVERT = ["convert", "case", "-o", "out.npz"]


def samples():
    """Each parser's clean input, and the command that reads it."""
    counts = np.random.default_rng(0).integers(-900, 900, (2, 40))
    whole = recording(counts, 20.0, ["C3", "C4"], events=[Event(0.5, 0.1, "left")])
    for kind in ("npz", "edf", "bdf", "csv"):
        bcitools.write(whole, f"clean.{kind}")
        yield Path(f"clean.{kind}").read_bytes(), CONVERT
    stream_writer.write(in_blocks_of(15, whole, live=True), live := io.BytesIO())
    yield live.getvalue(), [*CONVERT, "--salvage"]
    bcitools.write(rhythms(4, names=["C3", "C4"]).cropped(slice(0, 5)), "epochs.npz")
    yield Path("epochs.npz").read_bytes(), CONVERT
    yield crafted.edf([("C3", "uV", -9, 9, counts[0]), ("C4", "mV", -9, 9, counts[1, :20])], stamps=[0, 3]), CONVERT
    yield crafted.windaq(counts), CONVERT
    yield crafted.bci2000(counts, np.arange(40) // 10), CONVERT
    yield b"%OpenBCI Raw EEG Data\n%Sample Rate = 250 Hz\n" + b"0, 1.5, 2.5, 0.1, 0.2, 0.3\n" * 4, CONVERT
    yield (
        b"onset\tduration\ttrial_type\n0.5\t1\tleft\n1\tn/a\tright\n",
        ["convert", "clean.npz", "--events-file", "case", "-o", "out.npz"],
    )
    yield b"subject,a,b\n1,70.5,60\n2,80,65.25\n3,75,71\n", ["compare", "case"]
    yield (
        b"name,value\nC3,1.5\nC4,-2\n",
        ["ica", "clean.npz", "--spatial", "hard", "--template", "case", "-o", "out.npz"],
    )
    yield (
        b'electrodes = ["C3"]\nrings = ["O", "M", "D"]\ngain = 10\n',
        ["acquire", "--rig", "case", "--device", "replay", "clean.npz", "--force", "-o", "out.npz"],
    )
    yield b"select --channels 'C3' | epoch --every 1 --window 0 0.5 | features ar --order 2", ["batch"]


def vendors_files():
    """Each file of each maker's recording, and the name that opens the recording."""
    values = np.random.default_rng(0).integers(-90, 90, (2, 150))
    for name, build in vendors.BUILDERS.items():
        os.mkdir(name)
        with contextlib.chdir(name):
            opened = Path(name, build(values))
        yield from ((path, opened) for path in sorted(Path(name).rglob("*.*")) if path.is_file())


def damaged(content, dice):
    content = bytearray(content)
    for _ in range(dice.randint(1, 3)):
        numbers, at, way = (
            list(re.finditer(rb"-?\d[\d.]*", content)),
            dice.randrange(len(content) + 1),
            dice.randrange(6),
        )
        at, word = at % dice.choice([128, 1024, 2**30]), dice.choice(WORDS)
        if way < 2 and numbers:
            start, stop = dice.choice(numbers).span()
            content[start : max(stop, start + len(word)) if way else stop] = word.ljust(stop - start)
        elif way == 2:
            content[at : at + 1] = dice.randbytes(1)
        elif way == 3:
            content[at : at + len(word)] = word
        else:
            del content[at : at + dice.choice([1, 8, 2**30])]
    return bytes(content)


def fault(arguments):
    signal.alarm(20)
    with contextlib.redirect_stderr(said := io.StringIO()), contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())):
        status = main.run(arguments)
    lines = said.getvalue().splitlines()
    unclear = [line for line in lines if re.search(r"^(?!bci)|unexpected \w+(Error|Warning)|out of memory", line)]
    return unclear or ["no message"] * (status != 0 and not lines)


def too_slow(*_):
    raise RuntimeError("it hung")


if __name__ == "__main__":
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    signal.signal(signal.SIGALRM, too_slow)
    warnings.simplefilter("always", RuntimeWarning)
    dice = random.Random(int(sys.argv[2]))
    for kind, (clean, command) in enumerate(list(samples())):
        for number in range(int(sys.argv[1]) // (10 if command[0] in ("batch", "acquire") else 1)):
            Path("case").write_bytes(content := damaged(clean, dice))
            chain = [os.fsdecode(content.replace(b"\0", b"")), "clean.npz", "-o", "out.npz"] * (command == ["batch"])
            if unclear := fault([*command, *chain]):
                print(Path("case").rename(f"case-{kind}-{number}"), *unclear[:2])
    for path, opened in list(vendors_files()):
        clean = path.read_bytes()
        for number in range(int(sys.argv[1]) // 15):
            path.write_bytes(content := damaged(clean, dice))
            if unclear := fault(["convert", str(opened), "-o", "out.npz"]):
                Path(f"case-{number}-{path.name}").write_bytes(content)
                print(path, number, *unclear[:2])
        path.write_bytes(clean)
