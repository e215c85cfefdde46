"""The pyRiemann and NumPy scripts that a user would otherwise write, on epochs that are cut already.

Run as: python peers_of_decoders.py WORK ARGUMENT...
"""

import json
import sys

import numpy as np


def riemannian(first):
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    return make_pipeline(*first, TangentSpace(), LogisticRegression(max_iter=1000))


def covariances(x):
    from pyriemann.estimation import Covariances

    return Covariances("oas").transform(x)


def five_folds():
    from sklearn.model_selection import StratifiedKFold

    return StratifiedKFold(5, shuffle=True, random_state=0)


def report(model, x, labels, measure="roc_auc", **folds):
    from sklearn.model_selection import cross_val_score

    print(json.dumps(cross_val_score(model, x, labels, scoring=measure, **folds or {"cv": five_folds()}).mean()))


def permutations(path):
    from pyriemann.spatialfilters import CSP
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.model_selection import permutation_test_score
    from sklearn.pipeline import make_pipeline

    saved = np.load(path)
    model = make_pipeline(CSP(6), LinearDiscriminantAnalysis())
    found = permutation_test_score(
        model, covariances(saved["data"]), saved["labels"], cv=five_folds(), n_permutations=200
    )
    print(json.dumps(found[0]))


def tangent(path):
    saved = np.load(path)
    report(riemannian([]), covariances(saved["data"]), saved["labels"])


def evoked(path):
    from pyriemann.estimation import ERPCovariances
    from sklearn.model_selection import KFold

    saved = np.load(path)
    report(riemannian([ERPCovariances(estimator="oas")]), saved["data"], saved["labels"], cv=KFold(5))


def flicker(path):
    from scipy.signal import butter, sosfiltfilt

    saved = np.load(path)
    filters = [butter(4, (f - 0.5, f + 0.5), "bandpass", fs=float(saved["sfreq"]), output="sos") for f in (13, 17, 21)]
    bank = np.concatenate([sosfiltfilt(sos, saved["data"]) for sos in filters], axis=1)
    report(riemannian([]), covariances(bank), saved["labels"], "accuracy")


def subjects(path):
    from sklearn.model_selection import LeaveOneGroupOut

    saved = np.load(path)
    groups = [name[:4] for name in saved["source"]]
    report(riemannian([]), covariances(saved["data"]), saved["labels"], cv=LeaveOneGroupOut(), groups=groups)


def write(path, output):
    np.savetxt(output, np.load(path)["data"].T, delimiter=",")


def read(path, output):
    np.savez(output, data=np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 65)).T)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
