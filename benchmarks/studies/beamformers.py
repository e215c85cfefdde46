"""Lin's comparisons on the PhysioNet subjects, with whole runs held out."""

import numpy as np

import bcitools
from bcitools.beamform.step import Beamform
from bcitools.features.extract import Extract
from bcitools.paradigms.cued.classify import Classify
from bcitools.paradigms.selfpaced.step import Detect
from bcitools.prepare.epoch import Epoch
from bcitools.prepare.filter import Filter
from bcitools.prepare.laplacian import Laplacian
from bcitools.prepare.select import Select
from studies import HANDS, physionet, through, validated, with_mean

# Imagery lasts 4.1 s and so does the rest before it. The band is Lin's.
WINDOWS, BAND, PAIR = {"active": (0.5, 4), "control": (-3, 0)}, (10, 15), Select(["C3", "C4"])
HAAR = [Extract([{"name": "haar-energy"}]), Classify({"name": "svm"})]
POWER = [Extract([{"name": "bandpower"}]), Classify()]


BANDS = [(8, 13), (13, 30)]


def operating_point(report):
    found = report["detection"]
    return [found["auc"], np.interp(0.2, found["roc"]["fpr"], found["roc"]["tpr"])]


def foot(field):
    epochs = through(
        bcitools.read(field / "foot/dorsiflexions.mat"), Filter(0.1, 40, causal=True), Epoch({"*": "move"}, (-5, 2))
    )
    windows = {"active": (0, 0.5), "control": (-3.5, -1.5)}
    ways = {"mu and beta": {"bands": BANDS}, "the same, and `--slow`": {"bands": BANDS, "slow": True}}
    for title, options in ways.items():
        yield [title, *(f"{value:.2f}" for value in operating_point(validated(epochs, Detect(**windows, **options))))]


def tables(data):
    yield "foot", [["Detector", "AUC", "TPR at an FPR of 0.20"], *foot(data.parent / "field")]
    detection, discrimination = [], []
    for subject, recording in physionet(data):
        epochs, row = through(recording, Filter(*BAND), Epoch(HANDS, (-3, 4))), [subject]
        for steps in ([PAIR], [Laplacian(), PAIR], [Beamform(**WINDOWS, direction="fall")]):
            row += operating_point(validated(epochs, *steps, Detect(**WINDOWS), folds="runs"))
        wide = through(recording, Filter(4, 40, causal=True), Epoch(HANDS, (-3, 4)))
        for length in (0.5, 1):
            steps = Beamform(**WINDOWS, direction="fall", bands=BANDS), Detect(**WINDOWS, length=length, bands=BANDS)
            row += operating_point(validated(wide, *steps, folds="runs"))
        detection.append(row)
        epochs = through(recording, Filter(1, 40), Epoch(HANDS, (0, 4)))
        means, covariance = (
            Beamform("discriminant", criterion="means"),
            Beamform("discriminant", (0.5, 4), band=(8, 30)),
        )
        chains = [
            [PAIR, *HAAR],
            [Laplacian(), PAIR, *HAAR],
            [means, *HAAR],
            [covariance, *HAAR],
            [PAIR, *POWER],
            [covariance, *POWER],
        ]
        discrimination.append([subject, *(100 * validated(epochs, *each, folds="runs")["accuracy"] for each in chains)])
    paired = [[row[0], *(f"{row[i]} / {row[i + 1]}" for i in (1, 3, 5, 7, 9))] for row in with_mean(detection)]
    yield (
        "detection",
        [["Subject", "Raw C3, C4", "Hjorth", "Maximum contrast", "In mu and beta", "The same, 1 s window"], *paired],
    )
    head = ["Subject", "Raw", "Hjorth", "Means", "Covariances", "Raw, band power", "Covariances, band power"]
    yield "discrimination", [head, *with_mean(discrimination, ".0f")]
