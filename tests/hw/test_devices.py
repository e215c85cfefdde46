import contextlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from dataq_emulator import Emulator, words

import bcitools
from bcitools.hw import DEVICES, brainflow_board, dataq

HERE = Path(__file__).parent
RIG = HERE.parent.parent / "examples/tripolar-rig.toml"


@contextlib.contextmanager
def outlet():
    with subprocess.Popen([sys.executable, HERE / "lsl_outlet.py", name := f"test{os.getpid()}"]) as process:
        yield f"bci acquire --device lsl --stream {name} --markers {name}-cues"
        process.kill()


@contextlib.contextmanager
def source(name, subject):
    if name == "dataq":
        with Emulator() as unit:
            yield f"bci acquire --rig {RIG} --port {unit.port}"
    elif name == "lsl":
        with outlet() as line:
            yield line
    else:
        yield {
            "brainflow": "bci acquire --device brainflow --board synthetic --electrodes C3,C4 --rings O-D,M-D",
            "raw": (
                "head -c 800 /dev/zero | bci acquire --device raw --dtype int16 --n-channels 2 --sfreq 100 --unit uV"
            ),
            "replay": f"bci acquire --device replay {subject}",
            "sim": "bci acquire --device sim",
        }[name]


@pytest.mark.parametrize("name", DEVICES)
def test_contract(sh, subject, name):
    with source(name, subject) as line:
        sh(f"{line} --duration 0.4 -o a.npz")
    got = np.load("a.npz")
    assert got["data"].shape == (len(got["channels"]), 0.4 * got["sfreq"]) and np.isfinite(got["data"]).all()
    assert set(got["units"]) == {"µV"}


def test_dataq_samples_come_out_exactly_from_a_unit_left_streaming(sh):
    with Emulator("4108", streaming=True) as unit:
        sh(
            f"bci acquire --device dataq --port {unit.port} --inputs 3,1,8 --gain 1000 --range 0.5 --sfreq 2000 "
            "--duration 1 -o a.npz"
        )
    assert (unit.rate, unit.scan_list, unit.heard[-2:]) == (2000, [0x402, 0x400, 0x407], ["start", "stop"])
    expected = words(unit.total - unit.sent, 2000, [2, 0, 7]).T * 0.5 / 32768 * 1e6 / 1000
    np.testing.assert_allclose(np.load("a.npz")["data"], expected, rtol=1e-12)


def test_a_dataq_overflow_becomes_a_marked_gap(sh):
    with Emulator(overflow_at=50) as unit:
        sh(f"bci acquire --rig {RIG} --port {unit.port} --duration 2 -o a.npz")
    got = bcitools.read("a.npz")
    kept = got.data[:, ~np.isnan(got.data[0])]
    np.testing.assert_allclose(kept, words(0, kept.shape[1], range(6)).T / 32.768)
    assert got.events == [(0.4, (250 - kept.shape[1]) / 125, "BAD_gap")] and "lost" in sh.stderr


def test_a_pulled_cable_leaves_a_whole_file(sh):
    with Emulator(unplug_at=100) as unit:
        sh.fails(f"bci acquire --rig {RIG} --port {unit.port} --duration 9 -o a.edf", "cable")
    assert bcitools.read("a.edf").n_samples == 100


@pytest.mark.parametrize(
    "fault, words_", [({"replies": {"srate": "srate 1"}}, "answered"), ({"model": "1100"}, "DI-1100")]
)
def test_wrong_replies_are_refused(sh, fault, words_):
    with Emulator(**fault) as unit:
        sh.fails(f"bci acquire --rig {RIG} --port {unit.port} --duration 1 -o a.npz", words_)
    assert not list(sh.folder.iterdir())


def test_a_wrong_rate_is_reported(sh):
    with Emulator(speed=0.5) as unit:
        sh(f"bci acquire --rig {RIG} --port {unit.port} --duration 1.2 -o a.npz")
    assert "not at the stated 125 Hz" in sh.stderr


def test_dataq_divisors():
    srate, dec = dataq.divisors(125, 6)
    assert srate * dec == 480_000 and srate >= 375 * 6


def test_lsl_samples_markers_and_losses(sh):
    with outlet() as line:
        sh(f"{line} --duration 2 -o a.npz")
    got, ramp = bcitools.read("a.npz"), 1000.0 * np.arange(200)
    ramp[60:65] = np.nan
    np.testing.assert_array_equal(got.data, [ramp, -ramp])
    assert got.names == ["C3", "C4"]
    assert sorted(got.events) == [(0.2, 0, "cue 20"), (0.6, 0.05, "BAD_gap"), (1.2, 0, "cue 120")]


def test_cyton_set_up_and_counter():
    assert brainflow_board.differential_commands([0, 1, 9], ["C3:O-D", "Cz", "C4:M-D"]) == ["x1060100X", "xW060100X"]
    assert brainflow_board.losses(np.array([254, 255, 0, 3]), 252, 1).tolist() == [1, 0, 0, 2]


def test_raw_clipping_is_marked(sh):
    x = np.zeros((300, 2), "<i2")
    x[100:110, 1] = -32768
    x.tofile("in")
    sh("bci acquire --device raw --dtype int16 --channel-names C3,C4 --sfreq 100 --unit 0.1uV -o a.npz < in")
    got = bcitools.read("a.npz")
    assert got.events == [(1, 0.1, "BAD_clipping C4")] and got.data.min() == pytest.approx(-3276.8)
