"""The live form of the time routine, on made-up stamps."""

import numpy as np
import pytest
from test_dejitter import delivered

from bcitools.maths.dropout_detection import DropoutDetector


def followed(stamps, size, follower):
    """The places that it gives, and the most samples that it held back."""
    lost = []
    held = 0
    for start in range(0, len(stamps), size):
        lost += follower.take(stamps[start : start + size]).tolist()
        held = max(held, len(follower.held))
    lost += follower.take(stamps[:0], last=True).tolist()
    return np.arange(len(stamps)) + np.cumsum(lost), held


@pytest.mark.parametrize("style", ["exact", "rounded", "scattered", "late packets", "bursts", "unpacked"])
@pytest.mark.parametrize(("packet", "jitter"), [(1, 0.05), (10, 1), (10, 5), (120, 3)])
def test_losses_are_found_and_jitter_makes_none(style, packet, jitter):
    for seed in range(3):
        losses = [(1200 // packet, -(-50 // packet)), (4800 // packet, 600 // packet)]
        number, stamps, period = delivered(style, 250, packet, jitter, losses, seed, n=7200)
        follower = DropoutDetector(250)
        places, _ = followed(stamps, max(packet, 5), follower)
        assert np.array_equal(np.diff(places) > 1, np.diff(number) > 1)
        assert np.abs(places - number).max() <= np.ceil(jitter)
        assert follower.place_of(1.6e9 + 6500 * period) == pytest.approx(places[number == 6500][0], abs=3)


@pytest.mark.parametrize("speed", [0.5, 0.9, 0.998, 1.002, 1.1])
def test_a_clock_that_is_off_loses_nothing(speed):
    number = np.delete(np.arange(3000), np.s_[500:550])
    assert followed(number / 250 / speed, 5, DropoutDetector(250))[0].tolist() == number.tolist()


def test_samples_on_time_do_not_wait_and_a_stall_is_no_loss():
    stamps = np.arange(3000) / 250
    assert followed(stamps, 5, DropoutDetector(250))[1] == 0
    stamps[1000:1750] = stamps[1750]
    assert followed(stamps, 5, DropoutDetector(250))[0][-1] == 2999


@pytest.mark.parametrize("leap", [-1000, 1e6])
def test_a_clock_that_is_set_anew(leap):
    stamps = np.arange(2000) / 250
    stamps[1000:] += leap
    stamps[300] = 1e9
    follower = DropoutDetector(250)
    assert followed(stamps, 5, follower)[0][-1] == 1999 and follower.restarts == [1000]


@pytest.mark.parametrize("late", [np.s_[198:200], np.s_[-2:]], ids=["before a loss", "at the end"])
def test_a_delay_with_no_time_to_be_made_up_is_no_loss(late):
    number = np.arange(20_000).reshape(400, 50)
    delays = np.zeros((400, 1))
    delays[::4], delays[170], delays[370], delays[late] = 1, 4, 4, 3
    kept = np.r_[:200, 260:400]
    places, _ = followed((number + delays)[kept].ravel() / 1000, 50, DropoutDetector(1000))
    assert places.tolist() == number[kept].ravel().tolist()


def test_a_small_loss_just_before_a_large_one_is_its_own_if_nothing_was_ever_late():
    number = np.delete(np.arange(6000), np.r_[3000:3002, 3030:3530])
    assert followed(number / 250, 5, DropoutDetector(250))[0].tolist() == number.tolist()
