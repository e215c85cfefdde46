"""The real BrainFlow library, against emulated boards and its own playback."""

from pathlib import Path

import numpy as np
import pytest
from cyton_emulator import COUNT, Cyton
from made import missing, table

import bcitools
from bcitools.hw import cyton
from bcitools.hw.brainflow_board import counter_of

ACQUIRE = "bci acquire --device brainflow -o a.npz --board"


def recorded(sh, options, **habits):
    with Cyton(**habits) as board:
        sh(f"{ACQUIRE} {options} --port {board.port}")
    return bcitools.read("a.npz")


def test_a_daisy_that_was_not_asked_for_is_turned_off_and_pins_give_events(sh):
    got = recorded(sh, "cyton --digital --duration 0.6", daisy=True)
    assert got.data[0] / COUNT == pytest.approx(np.arange(150)) and "Daisy off" in sh.stderr
    assert got.events == [(0.4, 0.1, "D17")]


@pytest.mark.parametrize(
    ("options", "habits", "words"),
    [("cyton-daisy", {}, "no Daisy"), ("cyton --electrodes C3 --rings O-D,M-D", {"refuses": True}, "too few chars")],
)
def test_a_board_that_cannot_do_as_asked(sh, options, habits, words):
    with Cyton(**habits) as board:
        sh.fails(f"{ACQUIRE} {options} --port {board.port} --duration 1", words)


@pytest.mark.parametrize("count", [256, 300])
def test_a_loss_longer_than_the_counter_s_cycle(sh, count):
    got = recorded(sh, "cyton --duration 2", lost=range(100, 100 + count))
    assert missing(got) == list(range(100, 100 + count)) and got.data[0, -1] / COUNT == pytest.approx(499)


def test_half_a_daisy_s_sample(sh):
    got = recorded(sh, "cyton-daisy --duration 0.8", daisy=True, lost=[100])
    assert missing(got, 8) == [50] and got.data[0, -1] / COUNT == pytest.approx(199)


def test_another_board_s_counter(sh):
    got = recorded(sh, "freeeeg32 --duration 3", free_eeg=True, lost=[i for i in range(9999) if i % 1000 < 20])
    assert {round(event.duration * 512) for event in got.events[:1]} == {20}


@pytest.mark.parametrize(
    ("board", "numbers", "lost"),
    [
        ("cyton", [255, 0, 3], [0, 0, 2]),
        ("ganglion", [199, 199, 100, 100, 102], [0, 0, 0, 0, 2]),
        ("muse-2", [65535, 65535, 1], [0, 0, 12]),
    ],
)
def test_counters(board, numbers, lost):
    assert counter_of(board).losses(np.array(numbers, float))[0].tolist() == lost


def test_differential_inputs():
    assert cyton.differential_commands([0, 1, 9], ["C3:O-D", "Cz", "C4:M-D"]) == ["x1060100X", "xW060100X"]


def test_a_board_s_parameters(sh):
    sh.fails(f"{ACQUIRE} playback-file", "file=", "master_board=", status=2)
    number = np.arange(500)
    columns = np.zeros((24, 500))
    columns[[0, 1, 22]] = number % 256, number, 1.7e9 + number / 250
    Path("saved.csv").write_text(table("", *columns, separator="\t"))
    Path("rig.toml").write_text('board_option = {file = "saved.csv", master_board = "cyton"}')
    sh(f"{ACQUIRE} playback-file --rig rig.toml --duration 0.4")
    got = bcitools.read("a.npz")
    assert got.data[0].tolist() == list(range(100))
