"""The scripts that a user would otherwise write. Run as: python peers.py WORK ARGUMENT..."""

import json
import sys

import mne
import numpy as np

mne.set_log_level("error")


def joined(paths, band):
    raw = mne.concatenate_raws([mne.io.read_raw_edf(path, preload=True) for path in paths])
    return raw.filter(*band, method="iir")


def decode(*paths):
    """Three files to a subject."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.model_selection import StratifiedKFold, cross_val_score
    from sklearn.pipeline import make_pipeline

    scores = []
    for first in range(0, len(paths), 3):
        raw = joined(paths[first : first + 3], (8, 32))
        events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
        epochs = mne.Epochs(raw, events, tmin=0, tmax=3 - 1 / raw.info["sfreq"], baseline=None, preload=True)
        csp = mne.decoding.CSP(6, reg="oas", cov_est="epoch")
        model = make_pipeline(csp, LinearDiscriminantAnalysis("lsqr", "auto"))
        folds = StratifiedKFold(5, shuffle=True, random_state=0)
        scores.append(
            cross_val_score(model, epochs.get_data(), epochs.events[:, 2], cv=folds, scoring="roc_auc").mean()
        )
    print(json.dumps({"auc": np.mean(scores)}))


def band_pass(path, output):
    mne.io.read_raw_edf(path, preload=True).filter(1, 40, method="iir").export(output, overwrite=True)


def ica(method, output, *paths):
    raw = joined(paths, (1, 40))
    settings = {"fastica": None, "infomax": {"extended": True}, "picard": {"extended": True, "ortho": False}}[method]
    fitted = mne.preprocessing.ICA(30, method=method, fit_params=settings, random_state=0).fit(raw)
    np.save(output, fitted.get_sources(raw).get_data())


def scan(path):
    """A forward model on a 5 mm grid in four spheres, and the peak of LCMV's ratio of power."""
    saved = np.load(path)
    names, points = saved["channels"].tolist(), np.load(f"{path}.positions.npy")
    info = mne.create_info(names, float(saved["sfreq"]), "eeg")
    info.set_montage(mne.channels.make_dig_montage(dict(zip(names, points, strict=True)), coord_frame="head"))
    epochs = mne.EpochsArray(1e-6 * saved["data"], info, tmin=float(saved["tmin"])).set_eeg_reference(projection=True)
    head = mne.make_sphere_model(
        (0, 0, 0), 0.075, relative_radii=np.array([63, 65, 71, 75]) / 75, sigmas=(0.33, 1, 0.0042, 0.33)
    )
    grid = np.load(f"{path}.grid.npy")
    space = mne.setup_volume_source_space(pos={"rr": grid, "nn": np.tile([0.0, 0, 1], (len(grid), 1))})
    forward = mne.make_forward_solution(epochs.info, None, space, head)
    active, control = (mne.compute_covariance(epochs, tmin=start, tmax=stop) for start, stop in [(0.5, 2), (-2, 0)])
    filters = mne.beamformer.make_lcmv(epochs.info, forward, active + control, 0.05, pick_ori="max-power")
    above, below = (mne.beamformer.apply_lcmv_cov(each, filters).data for each in (active, control))
    print(json.dumps((1000 * forward["source_rr"][(above / below).argmax()]).tolist()))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
