"""Yang's tables: the best and the mean accuracy from 1 to 5 s after the cue, on the Graz test set."""

import bcitools
from bcitools.features.extract import Extract
from bcitools.paradigms.cued.classify import Classify
from bcitools.paradigms.cued.over_time import OverTime
from bcitools.prepare.epoch import Epoch
from bcitools.prepare.select import Select
from studies import through

FEATURES = {
    "AR coefficients": ({"name": "ar", "order": 4}, None, ["75 / 69", "91 / 83", "87 / 81"]),
    "AR poles": ({"name": "poles"}, None, ["86 / 77", "86 / 78", "89 / 77"]),
    "band power": ({"name": "bandpower"}, None, ["90 / 83", "92 / 87", "91 / 84"]),
    "spectral peaks": ({"name": "peak"}, None, ["89 / 84", "89 / 84", "89 / 82"]),
    "principal eigenvector": ({"name": "eigenvector"}, (7, 26), ["85 / 79", "84 / 80", "86 / 79"]),
    "CSP": ({"name": "csp"}, (7, 26), ["86 / 81", "86 / 82", "88 / 82"]),
}
OTHERS = {
    "template, class mean": ({"name": "template"}, "61 / 57"),
    "template, every trial": ({"name": "template", "templates": "all"}, "71 / 63"),
    "template, subgroups": ({"name": "template", "templates": "subgroups"}, "73 / 63"),
    "template, every trial at the best lag": ({"name": "template", "templates": "all", "lag": 0.05}, "81 / 74"),
    "fuzzy, Mamdani": ({"name": "fuzzy", "inference": "mamdani"}, "90.7"),
    "fuzzy, Sugeno": ({"name": "fuzzy"}, "90.7"),
    "piecewise LDA": ({"name": "piecewise-lda"}, "90.7"),
}


def tables(data):
    train = through(bcitools.read(data / "graz/train.edf"), Select(["C3", "C4"]), Epoch(window=(-0.25, 5)))
    test = bcitools.read(data / "graz/test.edf")

    def curve(feature, band, classifier, start=0.5):
        features = {"kinds": [feature], "window": (start, 5), "band": band}
        model = through(train, OverTime(features, classifier, (1, 5, 1 / 32)))
        course = bcitools.report(bcitools.predict(model, test))["timecourse"]
        return f"{100 * course['best']:.1f} / {100 * course['mean']:.1f}"

    rows = [["Feature", "k-NN", "Yang", "LDA", "Yang", "Bayesian", "Yang"]]
    for title, (feature, band, published) in FEATURES.items():
        ours = [curve(feature, band, {"name": name}) for name in ("knn", "lda", "bayes")]
        rows.append([title, *(cell for pair in zip(ours, published, strict=True) for cell in pair)])
    yield "graz", rows
    rows = [["Classifier", "Here", "Yang"]]
    for title, (classifier, published) in OTHERS.items():
        feature = {"name": "waveform" if classifier["name"] == "template" else "bandpower"}
        rows.append([title, curve(feature, None, classifier, -0.25 if "subgroups" in title else 0.5), published])
    yield "graz-classifiers", rows
    rows = [["Feature, from 0.5 to 4.5 s", "Classifier", "Test set (%)"]]
    for feature, classifier in [("haar", "svm"), ("haar-energy", "svm"), ("ar", "lda"), ("aar", "lda")]:
        model = through(train, Extract([{"name": feature}], (0.5, 4.5)), Classify({"name": classifier}))
        rows.append(
            [f"`{feature}`", classifier, f"{100 * bcitools.report(bcitools.predict(model, test))['accuracy']:.1f}"]
        )
    yield "graz-others", rows
