"""Lin's comparisons on the PhysioNet subjects, with whole runs held out."""

import numpy as np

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
HAAR = [Extract([{"name": "haar"}], best=80), Classify({"name": "svm"})]
POWER = [Extract([{"name": "bandpower"}]), Classify()]


def tables(data):
    detection, discrimination = [], []
    for subject, recording in physionet(data):
        epochs, row = through(recording, Filter(*BAND), Epoch(HANDS, (-3, 4))), [subject]
        for steps in ([PAIR], [Laplacian(), PAIR], [Beamform(**WINDOWS, direction="fall")]):
            found = validated(epochs, *steps, Detect(**WINDOWS), folds="runs")["detection"]
            row += [found["auc"], np.interp(0.2, found["roc"]["fpr"], found["roc"]["tpr"])]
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
    paired = [[row[0], *(f"{row[i]} / {row[i + 1]}" for i in (1, 3, 5))] for row in with_mean(detection)]
    yield "detection", [["Subject", "Raw C3, C4", "Hjorth", "Maximum contrast"], *paired]
    head = ["Subject", "Raw", "Hjorth", "Means", "Covariances", "Raw, band power", "Covariances, band power"]
    yield "discrimination", [head, *with_mean(discrimination, ".0f")]
