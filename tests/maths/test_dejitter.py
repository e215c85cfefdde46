"""Stamps of a known signal, through jitter, bursts and losses."""

import numpy as np
import pytest
from made import noise

from bcitools.maths.dejitter import HORIZON, counted_losses, timeline, with_whole_cycles

STYLES = ["exact", "rounded", "scattered", "late packets", "bursts", "unpacked"]


def delivered(style, rate, packet, jitter, losses, seed, n=12_000):
    """The numbers of the samples that arrive, their stamps, and the true period. Jitter is in samples."""
    random = np.random.default_rng(seed)
    period = 1 / (rate * (1 + random.uniform(-2e-4, 2e-4)))
    kept = np.ones(n, bool)
    for start, count in losses:
        kept[start * packet : (start + count) * packet] = False
    number = np.arange(n)
    late = random.uniform(0, jitter, n)[number // packet]
    last = number // packet * packet + packet - 1
    stamps = {
        "exact": number,
        "rounded": np.round(number * period, 3) / period,
        "scattered": number + random.normal(0, jitter / 6, n),
        "late packets": number + late,
        "bursts": np.maximum.accumulate(last + late),
        "unpacked": np.maximum.accumulate(last + late) - 0.1 * (last - number),
    }[style]
    return number[kept], 1.6e9 + stamps[kept] * period, period


@pytest.mark.parametrize("style", STYLES)
def test_markers_fall_within_three_samples_and_each_loss_is_found(style):
    random = np.random.default_rng(0)
    for seed in range(50):
        rate, packet, count = (random.choice(values) for values in ([125, 256, 500], [1, 4, 12, 32], 5))
        holds_for(style, rate, packet, random.uniform(0, 8), count, seed)


def holds_for(style, rate, packet, jitter, count, seed):
    random = np.random.default_rng(seed)
    starts = np.sort(random.choice(np.arange(1, 11), count, replace=False)) * 1000 // packet
    losses = [(start, int(jitter + 1) // packet + 1 + random.integers(300) // packet) for start in starts]
    number, stamps, period = delivered(style, rate, packet, jitter, losses, seed)
    found = timeline(stamps)
    assert found.rate(clocked=True) == rate
    gaps = np.flatnonzero(np.diff(found.places) > 1)
    assert gaps.tolist() == np.flatnonzero(np.diff(number) > 1).tolist()
    assert np.abs(np.diff(found.places)[gaps] - np.diff(number)[gaps]).max(initial=0) <= 2
    marked = random.integers(len(number), size=50)
    assert np.abs(found.place_of(1.6e9 + number[marked] * period) - found.places[marked]).max() <= 3


@pytest.mark.parametrize("style", STYLES)
def test_a_loss_of_one_packet_is_found_under_more_jitter_than_that(style):
    number, stamps, _ = delivered(style, 250, 2, 3, [(2500, 1)], 0)
    lost = np.diff(timeline(stamps).places) - 1
    assert lost.sum() == 2 and abs(lost.argmax() - np.diff(number).argmax()) < HORIZON


def test_a_stall_that_is_made_up_and_a_misprint_are_no_losses():
    _, stamps, _ = delivered("late packets", 250, 10, 2, [], 0)
    stamps[4000:5500] = stamps[5500]
    stamps[9000] = 0
    assert timeline(stamps).places.tolist() == list(range(12_000))


def test_long_bursts_in_a_short_recording():
    _, stamps, _ = delivered("bursts", 250, 120, 2, [], 0, n=1560)
    found = timeline(stamps)
    assert (found.rate(), found.places[-1]) == (250, 1559)


def test_a_counter_gives_the_loss_and_the_stamps_its_whole_cycles():
    number = np.r_[0:100, 103:1000, 1300:2000, 2256:3000]
    counted = counted_losses(number % 256.0)
    assert counted[counted > 0].tolist() == [3, 44]
    stamped = np.diff(timeline(number / 250).places, prepend=-1) - 1
    assert np.cumsum(with_whole_cycles(counted, stamped, 256) + 1).tolist() == (number + 1).tolist()
    assert counted_losses(noise(100).round()) is None
