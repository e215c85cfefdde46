import mne
import numpy as np
import pytest
from made import epochs, noise, recording

from bcitools.core.channels import Channel, find
from bcitools.core.events import Event
from bcitools.core.step import run
from bcitools.errors import DataError
from bcitools.head import positions
from bcitools.prepare import disc_laplacians, laplacian
from bcitools.prepare.laplacian import Laplacian
from bcitools.prepare.reference import Reference
from bcitools.prepare.select import Select

RINGS = ["C3:O", "C3:M", "C3:D"]


@pytest.mark.parametrize(
    "method, weights", [(None, [-1, 16, -15]), ("bipolar", [1, 0, -1]), ("disc", [1 / 3, 1 / 3, 1 / 3])]
)
def test_ring_formulas(method, weights):
    x = noise(3, 50)
    np.testing.assert_allclose(run(Laplacian(method), recording(x, names=RINGS)).data[0], weights @ x)
    np.testing.assert_allclose(run(Laplacian(method), epochs(x[None], ["a"], names=RINGS)).data[0, 0], weights @ x)


def test_differences_maps_and_preamplified_channels():
    x = noise(3, 50)
    out = run(Laplacian(electrodes=[["C3", "a", "b"]]), recording(x, names=["a", "b", "C4:tEEG"]))
    np.testing.assert_allclose(out.data[find(out.channels, ["C3", "C4:tEEG"])], [16 * x[1] - x[0], x[2]])
    with pytest.raises(DataError, match="already"):
        run(Laplacian(), out)
    with pytest.raises(DataError, match="disc needs"):
        run(Laplacian("disc"), recording(x[:2], names=["C3:O-D", "C3:M-D"]))


@pytest.mark.parametrize("radii, ratio", [([1, 2], 16), ([1, 3], 81), ([2, 3], 81 / 16)])
def test_weights_from_radii(radii, ratio):
    assert laplacian.ring_weights(radii) == pytest.approx((ratio, -1))


@pytest.mark.parametrize("method, around", [("hjorth", "FC3 C5 C1 CP3"), ("large", "F3 T7 Cz P3")])
def test_hjorth_takes_the_four_neighbours(method, around):
    out = run(Laplacian(method), recording(np.eye(64), names=positions.MONTAGE_64))
    row = dict(zip(positions.MONTAGE_64, out.data[out.names.index("C3")], strict=True))
    assert {name for name, weight in row.items() if weight < 0} == set(around.split())
    assert row["C3"] == 1 and sum(row.values()) == pytest.approx(0)


def test_spline_equals_mne():
    names, x = positions.MONTAGE_64, noise(64, 20)
    raw = mne.io.RawArray(x, mne.create_info(names, 100, "eeg"), verbose=0)
    points = dict(zip(names, 0.09 * positions.positions(names), strict=True))
    raw.set_montage(mne.channels.make_dig_montage(points, coord_frame="head"))
    theirs = mne.preprocessing.compute_current_source_density(raw, sphere=(0, 0, 0, 0.09), verbose=0).get_data()
    ours = run(Laplacian("spline"), recording(x, names=names)).data
    np.testing.assert_allclose(ours * 1e4, theirs, rtol=1e-5, atol=1e-3)  # per cm² against per m²


def test_spline_gives_the_laplacian_of_a_spherical_harmonic():
    points = positions.positions(positions.MONTAGE_64)
    potential = points[:, 0] * points[:, 2]  # of degree 2, so its negative Laplacian is 6/R² times itself
    upper = points[:, 2] > 0.3
    expected = 6 * potential / disc_laplacians.HEAD_RADIUS**2
    np.testing.assert_allclose(
        (disc_laplacians.spline(points) @ potential)[upper], expected[upper], atol=0.05 * expected.max()
    )


def test_references_leave_the_eog_alone():
    x = noise(4, 30)
    data = recording(x, names=["C3", "Cz", "C4", Channel("EOG", type="eog")])
    np.testing.assert_allclose(run(Reference(), data).data, [*(x[:3] - x[:3].mean(axis=0)), x[3]])
    np.testing.assert_allclose(run(Reference(["cz"]), data).data, [*(x[:3] - x[1]), x[3]])
    assert np.allclose(run(Reference(pairs=["C3-C4"]), data).data[0], x[0] - x[2])


def test_select_finds_names_as_labs_write_them():
    x = noise(3, 500)
    data = recording(x, names=["C3..", "EEG C4-Ref", "Cz"], events=[Event(0.5, 0, "a"), Event(2.5, 0, "b")])
    out = run(Select(["c4", "C3"], rename={"C4": "right"}, time=(1, 3)), data)
    assert (out.names, out.events) == (["right", "C3.."], [Event(1.5, 0, "b")])
    np.testing.assert_array_equal(out.data, x[[1, 0], 100:300])
    with pytest.raises(DataError, match=r"there are C3\.\., EEG C4-Ref, Cz"):
        run(Select(["Pz"]), data)


def test_a_dead_electrode_is_rebuilt():
    truth = positions.positions(positions.MONTAGE_64) @ noise(3, 20)
    broken = truth.copy()
    broken[positions.MONTAGE_64.index("C3")] = np.nan
    out = run(Select(interpolate=["C3"]), recording(broken, names=positions.MONTAGE_64))
    np.testing.assert_allclose(out.data, truth, atol=0.01)
