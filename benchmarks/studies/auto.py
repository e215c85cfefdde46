"""The recommended decoder against pyRiemann on the same folds, and on the Graz test set."""

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import bcitools
from bcitools.features.extract import Extract
from bcitools.paradigms.cued.classify import Classify
from bcitools.prepare.epoch import Epoch
from bcitools.prepare.filter import Filter
from studies import HANDS, physionet, through, validated, with_mean

AUTO, SEEDS = Extract([{"name": "auto"}]), 3


def tables(data):
    rows = []
    for subject, recording in physionet(data):
        epochs = through(recording, Filter(8, 32), Epoch(HANDS, (0, 3)))
        peer, covariances = (
            make_pipeline(TangentSpace(), LogisticRegression()),
            Covariances("oas").transform(epochs.data),
        )
        splits = [StratifiedKFold(5, shuffle=True, random_state=seed) for seed in range(SEEDS)]
        theirs = np.mean([cross_val_score(peer, covariances, epochs.labels, cv=cv, scoring="roc_auc") for cv in splits])
        ours = [
            validated(epochs, step, Classify(), repeats=SEEDS)["auc"] for step in (AUTO, Extract([{"name": "csp"}]))
        ]
        rows.append([subject, *ours, theirs])
    yield "auto-physionet", [["Subject", "`auto`", "`csp`", "pyRiemann"], *with_mean(rows, ".3f")]
    rows = [["Channels", "Training set, 5-fold", "Test set"]]
    epochs = through(bcitools.read(data / "graz/train.edf"), Epoch(window=(0, 5)))
    for names in (["C3", "Cz", "C4"], ["C3", "C4"]):
        step = Extract(AUTO.kinds, channels=names)
        test = bcitools.report(bcitools.predict(through(epochs, step, Classify()), data / "graz/test.edf"))
        rows.append(
            [", ".join(names), f"{validated(epochs, step, Classify())['accuracy']:.1%}", f"{test['accuracy']:.1%}"]
        )
    yield "auto-graz", rows
