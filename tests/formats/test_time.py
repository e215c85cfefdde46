"""Rates, gaps and markers from stamps and counters."""

import crafted
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made import marks, missing, noise, notices, opened, run_starts, table

from bcitools.formats.plumbing import files

pytestmark = pytest.mark.usefixtures("sh")

UNIX = 1_651_182_162.0
C3 = crafted.labelled("C3")


@given(st.integers(0, 10**6), st.sampled_from([1, 12, 60]), st.floats(0, 2), st.lists(st.integers(80, 400), max_size=3))
def test_markers_and_losses_survive_jitter_and_bursts(tmp_path_factory, seed, packet, jitter, losses):
    rng = np.random.default_rng(seed)
    kept = np.ones(12_000, bool)
    for i, count in enumerate(losses):
        kept[2400 + 3000 * i : 2400 + 3000 * i + count // packet * packet] = False
    number = np.flatnonzero(kept)
    delays = rng.uniform(0, jitter, 12_000)[number // packet]
    stamps = ((number // packet + 1) * packet - 1 + delays) / 250  # a packet is stamped when it arrives
    cues = rng.choice(number, 10, replace=False)
    cues = np.sort(cues[np.unique(cues // 10, return_index=True)[1]])
    content = crafted.xdf_of(("EEG", 250, stamps, number, C3), ("Markers", 0, cues / 250, ["cue"] * len(cues), []))
    data, _ = opened(tmp_path_factory.mktemp("xdf") / "a.xdf", content)
    ramp = data.data[0]
    assert np.count_nonzero(np.diff(np.isnan(ramp))) == 2 * len(losses)
    assert np.abs(np.flatnonzero(np.isfinite(ramp)) - number).max() <= 3
    assert np.abs([at for at, _ in marks(data)] - cues).max() <= 3


def test_a_short_dropout_is_one_gap_and_moves_no_marker():
    number = np.delete(np.arange(10_000), np.s_[4580:4812])
    stamps = number / 250 + 1e-4 * noise(len(number))
    content = crafted.xdf_of(("EEG", 250, stamps, number, C3), ("Markers", 0, [18.0, 20.0], ["a", "b"], []))
    data, heard = opened("a.xdf", content)
    assert missing(data) == list(range(4580, 4812)) and "0.928 s" in heard
    assert marks(data) == [(4500, "a"), (5000, "b")]


def test_timestamps_overrule_a_stated_rate():
    data, heard = opened("a.xdf", crafted.xdf_of(("EEG", 500, np.arange(3000) / 250, noise(3000), C3)))
    assert data.sfreq == 250 and "500 Hz" in heard and "250 Hz" in heard
    assert opened("a.xdf", sfreq=500)[0].sfreq == 500
    assert opened("b.xdf", crafted.xdf_of(("EEG", 0, np.arange(3000) / 250, noise(3000), C3)))[0].sfreq == 250


def test_markers_count_whatever_their_stream_says_of_itself():
    line = np.zeros(1000)
    line[300:305] = 9
    content = crafted.xdf_of(
        ("EEG", 100, np.arange(1000) / 100, noise(1000), C3),
        ("Markers", 100, [1, 2, 50], [4, 5, 6], []),
        ("Trigger", 100, np.arange(1000) / 100, line, []),
        ("Audio", 100, np.arange(1000) / 100, noise(1000), []),
        ("Keys", 0, [], [], []),
    )
    data, heard = opened("a.xdf", content)
    assert marks(data) == [(100, "4"), (200, "5"), (300, "9"), (5000, "6")]
    assert "1 of the 3 markers" in heard and "not Audio" in heard and '"Keys" is empty' in heard


@pytest.mark.parametrize("options", [{}, {"sfreq": 256}])
@pytest.mark.parametrize("kind", ["bursts", "late"])
def test_packets_in_a_csv_make_no_gap(kind, options):
    number = np.arange(3072)
    late = np.random.default_rng(0).uniform(0, 0.012, 256)[number // 12]
    stamps = number // 12 * 12 / 256 + number % 12 / 1000 if kind == "bursts" else number / 256 + late
    data, _ = opened("a.csv", table("timestamps,TP9", (UNIX + stamps).round(3), number), **options)
    assert data.sfreq == 256 and data.data[0].tolist() == number.tolist()


def test_runs_of_one_device_join():
    for name, rate in (("a.csv", 256.03), ("b.csv", 256.026)):
        opened(name, table("time (s),C3 (uV)", np.arange(3000) / rate, noise(3000)))
    with notices():
        assert run_starts(files.read(["a.csv", "b.csv"])) == [0, 3000]


def test_a_counter_places_a_loss_and_stamps_add_its_whole_cycles():
    number = np.delete(np.arange(4000), [*range(700, 703), *range(2000, 2300)])
    stamps = UNIX + (number + np.random.default_rng(0).uniform(0, 6, len(number))) / 250
    data, _ = opened("a.csv", table("Sample Index,C3,Timestamp", number % 256, number, stamps))
    assert data.data[0][number].tolist() == number.tolist() and data.n_samples == 4000


def test_time_that_starts_again_is_a_new_run():
    data, heard = opened("a.csv", table("time (s),C3", np.r_[0:300, 0:200] / 100, noise(500)))
    assert run_starts(data) == [0, 300] and "starts again" in heard


@pytest.mark.parametrize("form", ["2021-03-05 10:30:{:06.3f}+00:00", "0 days 00:00:{:09.6f}", "10:30:{:06.3f}"])
def test_dates_serve_as_stamps(form):
    data, _ = opened("a.csv", table("time,C3", [form.format(i / 250) for i in range(1000)], noise(1000)))
    assert (data.sfreq, data.names, data.n_samples) == (250, ["C3"], 1000)


def test_an_edf_that_calls_itself_continuous_but_was_paused():
    content = crafted.edf([("C3", "uV", -1, 1, np.arange(40))], records=4, stamps=[0, 1, 4, 5])
    assert missing(opened("a.edf", content.replace(b"EDF+D", b"EDF+C"))[0]) == list(range(20, 40))
