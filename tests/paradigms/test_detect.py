import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made import epochs, in_blocks_of, noise, recording
from sklearn.metrics import roc_auc_score, roc_curve

import bcitools
from bcitools.beamform.step import Beamform
from bcitools.core.events import Event
from bcitools.core.step import run
from bcitools.evaluate.validate import Validation, cross_validate
from bcitools.head.positions import MONTAGE_19
from bcitools.maths import metrics
from bcitools.paradigms.selfpaced.measures import log_variances
from bcitools.paradigms.selfpaced.step import Detect
from bcitools.paradigms.selfpaced.trigger import Trigger
from bcitools.prepare.epoch import Epoch

TRAIN = "bci epoch train.npz --window -3 4 | bci detect --active 0 2 --control -3 0"


def bursts(seed, gain=4.0):
    """Every 10 s, one channel or the other changes its amplitude for 2 s."""
    x, events = noise(2, 30_000, seed=seed), [Event(5.0 + 10 * i, 0, ["left", "right"][i % 2]) for i in range(29)]
    for i, event in enumerate(events):
        x[i % 2, round(100 * event.onset) :][:200] *= gain
    return recording(x, events=events)


@pytest.fixture
def files(sh):
    for seed, name in enumerate(["train", "test"]):
        bcitools.write(bursts(seed), f"{name}.npz")


def test_variances_and_the_roc_equal_plain_ones():
    x = noise(2, 200) + 1e4
    x[1, 100] = np.nan
    np.testing.assert_allclose(
        log_variances(x, 20), np.log(np.lib.stride_tricks.sliding_window_view(x, 20, 1).var(axis=2)), atol=1e-4
    )
    truth, scores = noise(300) > 0, noise(300, seed=1).round(1)
    np.testing.assert_allclose(metrics.roc(truth, scores)[:2], roc_curve(truth, scores, drop_intermediate=False)[:2])


@given(st.lists(st.sampled_from([1, 1, 1, -1]), max_size=60), st.integers(1, 4), st.integers(0, 5), st.integers(1, 9))
def test_dwell_and_refractory_whatever_the_blocks(trace, dwell, refractory, size):
    expected, count, deaf = [], 0, 0
    for i, value in enumerate(trace):
        count, deaf = (0, deaf - 1) if deaf else (count + 1 if value > 0 else 0, 0)
        if count == dwell:
            expected, count, deaf = [*expected, i], 0, refractory
    trigger = Trigger(dwell, refractory)
    assert [at for i in range(0, len(trace), size) for at in trigger.feed(np.array(trace[i : i + size]))] == expected


def test_detections_come_as_events_offline_and_live(sh, files):
    sh(f"{TRAIN} --refractory 3 > d.npz; bci predict d.npz test.npz -o r.npz; bci convert r.npz -o r.csv")
    found, saved = sh.json("bci report r.npz")["detection"], np.load("r.npz")
    assert (found["hits"], found["false_alarms"]) == (29, 0) and 0.2 < found["delay"] < 0.6
    trace, truth = saved["extra.trace"][49:], (np.arange(49, 30_000) - 500) % 1000 < 200
    truth[-500:] = False
    assert found["auc"] == pytest.approx(roc_auc_score(truth, trace)) and found["tpr"] == (trace[truth] > 0).mean()
    lines = sh("bci acquire --device replay test.npz --block 37 | bci predict d.npz --live").splitlines()
    assert [json.loads(line)["onset"] for line in lines] == saved["event_onset"].tolist()
    assert sh.json("bci convert test.npz --events-file r.csv | bci info")["events"]["detection"] == 29
    assert "no measure" in sh(
        "bci convert train.npz -o t.edf; "
        + TRAIN.replace("train.npz", "t.edf")
        + " > d.npz; bci predict d.npz t.edf | bci report"
    )


def test_a_quiet_recording_has_no_detections(sh, files):
    bcitools.write(recording(0.5 * noise(2, 3000)), "quiet.npz")
    found = sh.json(f"{TRAIN} > d.npz; bci predict d.npz quiet.npz | tee r.npz | bci report")["detection"]
    assert (found["n_detections"], found["auc"]) == (0, None) and "threshold" in sh("bci view r.npz")


def test_a_classifier_says_which_hand(sh, files):
    sh(
        f"{TRAIN} --refractory 3 > d.npz; bci epoch train.npz --window 0 2 | bci features bandpower | bci "
        "classify > h.npz"
    )
    report = sh.json("bci predict d.npz test.npz --then h.npz | tee r.npz | bci report")
    assert (report["accuracy"], report["n_scored"]) == (1, 29)
    lines = sh("bci acquire --device replay test.npz | bci predict d.npz --then h.npz --live").splitlines()
    assert [json.loads(line)["predicted"] for line in lines] == np.load("r.npz")["event_label"].tolist()


def test_a_fall_is_learned(sh):
    bcitools.write(bursts(0, 0.3), "train.npz")
    found = sh.json(TRAIN.replace("--window", "--events left --window") + " --channels ch0 | bci report")["detection"]
    assert found["direction"] == "fall" and 0.09 < found["variance_ratio"] < 1 and found["auc"] > 0.8


def test_noise_is_at_chance_because_the_beamformer_refits():
    windows, held, leaky = {"active": (1, 2), "control": (0, 1)}, [], []
    for seed in range(4):
        data = run(Beamform(**windows, grid=15), epochs(noise(10, 19, 200, seed=seed), ["go"] * 10, names=MONTAGE_19))
        held.append(bcitools.report(cross_validate(Detect(**windows), data, Validation()))["detection"]["auc"])
        leaky.append(bcitools.report(run(Detect(**windows), data))["detection"]["auc"])
    assert np.mean(held) == pytest.approx(0.5, abs=0.08) and np.mean(leaky) > 0.65


def test_a_slow_potential_is_detected_and_a_stream_scores_as_an_epoch_does():
    onsets = 8.0 * np.arange(1, 31)
    samples = noise(2, 25_000)
    for onset in (100 * onsets).astype(int):
        samples[0, onset - 100 : onset] -= np.linspace(0, 1.5, 100)
    raw = recording(samples, events=[Event(onset, 0, "move") for onset in onsets])
    cut = run(Epoch({"move": "move"}, (-5, 2)), raw)
    steps = [Detect((-0.2, 0.3), (-3.5, -1.5), bands=[(8, 13), (13, 30)], slow=slow) for slow in (False, True)]
    without, slow = (bcitools.report(cross_validate(step, cut, Validation()))["detection"]["auc"] for step in steps)
    assert without < 0.6 and slow > 0.95
    model = run(steps[1], cut)
    streamed = bcitools.predict(model, in_blocks_of(37, raw)).arrays["trace"]
    np.testing.assert_allclose(streamed[449:1000], model.arrays["trial_trace"][0], atol=1e-8)


def test_each_band_has_beamformers_of_its_own(sh):
    report = sh.json(
        "bci simulate selfpaced --trials 20 --sfreq 80 | bci epoch --events move --window -3 4 "
        "| bci beamform --active 0.5 2 --control -2 0 --grid 15 --band 9 14 --band 18 28 | bci detect | bci report"
    )
    assert [each["channel"] for each in report["beamformer"]][1:3] == ["source right 9-14 Hz", "source left 18-28 Hz"]
    assert report["beats_chance"] and report["beamformer"][0]["f"] > 2 * report["beamformer"][2]["f"]
