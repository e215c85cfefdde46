"""Spectrally constrained ICA against the power at C3 and C4."""

from bcitools.features.extract import Extract
from bcitools.ica.step import Ica
from bcitools.paradigms.cued.classify import Classify
from bcitools.prepare.epoch import Epoch
from bcitools.prepare.filter import Filter
from bcitools.prepare.select import Select
from studies import HANDS, physionet, through, validated, with_mean

AROUND, BAND = "FC3 C5 C3 C1 CP3 FC4 C2 C4 C6 CP4".split(), [(8, 15)]
POWER = [{"name": "bandpower", "bands": BAND}]
CHAINS = {
    "C3 and C4": [Extract(POWER, channels=["C3", "C4"])],
    "Wang's feature": [Extract([{"name": "spectral-ica", "bands": BAND}])],
    "the same, band by r²": [Extract([{"name": "spectral-ica"}])],
    "the components' power": [Ica(spectral=BAND[0], by_class=True), Extract(POWER)],
}


def tables(data):
    rows = []
    for subject, recording in physionet(data):
        epochs = through(recording, Select(AROUND), Filter(1, 40), Epoch(HANDS, (0.5, 3.5)))
        rows.append([subject, *(validated(epochs, *steps, Classify(), repeats=3)["auc"] for steps in CHAINS.values())])
    yield "spectral", [["Subject", *CHAINS], *with_mean(rows)]
