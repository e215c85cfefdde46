"""MATLAB's versions, and the structs of EEGLAB, FieldTrip and BNCI."""

import crafted
import numpy as np
import pytest
from made import marks, noise, opened, run_starts
from scipy.io import savemat

pytestmark = pytest.mark.usefixtures("sh")


def cell(items):
    result = np.empty(len(items), object)
    for i, item in enumerate(items):
        result[i] = item
    return result


def test_an_eeglab_boundary_lies_before_the_first_new_sample(sh):
    levels = np.repeat([0, 3000, 1000], [925, 751, 500]) + 5 * noise(2, 2176)
    savemat("a.set", crafted.eeglab(levels, [("boundary", 925.5), ("boundary", 1676.5)], 128.0), appendmat=False)
    assert run_starts(opened("a.set")[0]) == [0, 925, 1676]
    sh("bci filter a.set --band 1 40 -o b.npz")
    assert np.abs(np.load("b.npz")["data"]).max() < 100


def test_eeglab_s_trials_are_labelled_by_their_event_at_time_zero():
    events = [("fixation", 5), ("left", 21), ("press", 60), ("right", 141), ("press", 200), ("left", 261)]
    fields = crafted.eeglab(noise(2, 120, 3), events, xmin=-0.2, reject={"rejmanual": [0, 1, 0]})
    savemat("a.set", fields, appendmat=False)
    data, _ = opened("a.set")
    assert (data.labels.tolist(), data.trials.rejected.tolist()) == (["left", "right", "left"], [False, True, False])


def test_version_7_3():
    samples = 10 * noise(2, 300)
    crafted.mat73("a.mat", {"data": samples, "fs": 128.0})
    crafted.mat73("a.set", crafted.eeglab(samples, [("left", 129), ("right", 257)], 128.0))
    assert opened("a.mat")[0].data.tolist() == samples.tolist()
    data, _ = opened("a.set")
    assert (data.names, marks(data)) == (["C3", "C4"], [(128, "left"), (256, "right")])
    assert data.data == pytest.approx(samples, rel=1e-6)


def fieldtrip(lengths):
    trials = [noise(2, length, seed=i) for i, length in enumerate(lengths)]
    times = [np.arange(length) / 100 - 0.5 for length in lengths]
    struct = {"trial": cell(trials), "time": cell(times), "label": cell(["C3", "Cz"]), "fsample": 100.0}
    savemat("a.mat", {"data": struct | {"trialinfo": np.array([[2.0], [1], [2]])[: len(lengths)]}})
    return trials, opened("a.mat")[0]


def test_fieldtrip_s_trials():
    trials, data = fieldtrip([200] * 3)
    assert (data.names, data.tmin, data.labels.tolist()) == (["C3", "Cz"], -0.5, ["2", "1", "2"])
    assert np.array_equal(data.data, trials)
    _, uneven = fieldtrip([200, 150, 200])
    assert (run_starts(uneven), marks(uneven)) == ([0, 200, 350], [(50, "2"), (250, "1"), (400, "2")])
    assert fieldtrip([500])[1].n_samples == 500


def test_bnci_s_runs_and_cues():
    run = {"X": noise(1000, 3), "y": [1.0, 2], "trial": [151.0, 382], "fs": 100.0, "classes": cell(["left", "right"])}
    savemat("a.mat", {"data": run})
    data, heard = opened("a.mat")
    assert marks(data) == [(150, "1"), (381, "2")] and "1=left,2=right" in heard
    savemat("a.mat", {"data": cell([run, run | {"artifacts": [0, 1]}])})
    data, _ = opened("a.mat")
    assert run_starts(data) == [0, 1000] and marks(data)[2:] == [(1150, "1"), (1381, "2"), (1381, "BAD_artifact")]


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({"trig": np.repeat([0, 7, 0], [200, 5, 795])}, [(200, "7")]),
        ({"emgOnsets": [201, 501]}, [(200, "emgOnsets"), (500, "emgOnsets")]),
        ({"onsets": [2.5, 5], "labels": cell(["a", "b"])}, [(250, "a"), (500, "b")]),
        ({"mrk": {"pos": [201, 501], "y": [1, 2]}}, [(200, "1"), (500, "2")]),
        ({"onsets": [2, 5]}, []),
    ],
)
def test_trigger_vectors_and_onset_lists(more, expected):
    savemat("a.mat", {"eegData": noise(1000, 2), "fs": 100, "eegChannels": cell(["C3", "C4"]), **more})
    data, heard = opened("a.mat")
    assert (data.names, marks(data)) == (["C3", "C4"], expected)
    assert ("unit is unclear" in heard) == (not expected)
