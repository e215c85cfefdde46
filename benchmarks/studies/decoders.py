"""The recommended decoders beside pyRiemann's and scikit-learn's usual pipelines, on the same folds."""

import numpy as np
from pyriemann.estimation import Covariances, ERPCovariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy import stats
from scipy.linalg import subspace_angles
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import bcitools
from bcitools.core import chain
from bcitools.evaluate.design import design_of, epoch_length
from bcitools.evaluate.folds import stratified
from bcitools.features.extract import Extract
from bcitools.maths import riemann
from bcitools.maths.iir import band_passed
from bcitools.maths.segmentation import binned
from bcitools.paradigms.cued.classify import Classify
from bcitools.prepare.align import Align
from bcitools.prepare.epoch import Epoch
from bcitools.prepare.filter import Filter
from bcitools.prepare.join import join
from bcitools.prepare.select import Select
from studies import HANDS, physionet, through
from studies import field as recordings

STRIP = [row + place for row in ("FC", "C", "CP") for place in "531z246"]
AUTO = Extract([{"name": "auto"}])
ERP = Extract([{"name": "erp"}])
FLICKERS = [13, 17, 21]


def riemannian(first):
    return make_pipeline(first, TangentSpace(), LogisticRegression(max_iter=1000))


def tangent(epochs):
    return {"tangent space": (riemannian(Covariances("oas")), epochs.data)}


def evoked(epochs):
    few = len(epochs.channels) <= 8
    first = ERPCovariances(estimator="oas") if few else XdawnCovariances(4, estimator="oas", xdawn_estimator="oas")
    waveforms = binned(epochs.data, epochs.sfreq / 32).reshape(len(epochs.data), -1)
    return {
        "ERP covariances": (riemannian(first), epochs.data),
        "shrinkage LDA": (
            LinearDiscriminantAnalysis("lsqr", "auto") if few else LinearDiscriminantAnalysis("lsqr", 0.1),
            waveforms,
        ),
    }


def score(labels, decisions, classes, measure):
    if measure == "AUC":
        return roc_auc_score(labels == classes[1], decisions if decisions.ndim == 1 else np.diff(decisions)[:, 0])
    return np.mean(classes[1 * (decisions > 0) if decisions.ndim == 1 else decisions.argmax(axis=1)] == labels)


def compared(epochs, step, peers, tests, measure, parts=None):
    """For each test set or each of its `parts`: our score, then each peer's."""
    classes = np.unique(epochs.labels)
    rows = []
    for held in tests:
        train = ~held & ~design_of(epochs.trials, epoch_length(epochs)).guard(epochs.trials, held)
        model = through(epochs.subset(train), step, Classify())
        decisions = [chain.replay(model.history[-2:], epochs.subset(held)).scores]
        decisions += [peer.fit(x[train], epochs.labels[train]).decision_function(x[held]) for peer, x in peers.values()]
        part = np.zeros(held.sum()) if parts is None else parts[held]
        for own in each(part):
            rows.append([score(epochs.labels[held][own], values[own], classes, measure) for values in decisions])
    return np.array(rows)


def each(owners):
    return [owners == owner for owner in np.unique(owners)]


def lines(title, measure, designed, peers, scores, unit):
    for i, peer in enumerate(peers, 1):
        gain = scores[:, 0] - scores[:, i]
        half = stats.t.ppf(0.975, len(gain) - 1) * stats.sem(gain)
        interval = f"{gain.mean():+z.3f} ({gain.mean() - half:+.3f} to {gain.mean() + half:+.3f})"
        means = (f"{scores[:, column].mean():.3f}" for column in (0, i))
        yield [title + (" †" if designed else ""), measure, peer, *means, interval, f"{len(gain)} {unit}"]


def imagery(data):
    cohort = [through(raw, Select(STRIP), Filter(8, 32), Epoch(HANDS, (0.5, 3))) for _, raw in physionet(data)]
    scores = []
    for epochs in cohort:
        tests = [held for seed in range(3) for held in each(stratified(epochs.labels, 5, seed))]
        scores.append(compared(epochs, AUTO, tangent(epochs), tests, "AUC").mean(axis=0))
    yield from lines("`auto`: PhysioNet, within a subject", "AUC", True, tangent(epochs), np.array(scores), "subjects")
    covariances = [Covariances("oas").transform(epochs.data) for epochs in cohort]
    whiteners = [riemann.inverse_sqrt(riemann.mean(own)) for own in covariances]
    recentred = np.concatenate([w @ own @ w for w, own in zip(whiteners, covariances, strict=True)])
    peers = {"recentred tangent space": (riemannian(FunctionTransformer()), recentred)}
    aligned = through(join(cohort, [f"sub-{i}" for i in range(len(cohort))]), Align())
    scores = compared(aligned, AUTO, peers, each(aligned.trials.input), "AUC")
    yield from lines("`align`, `auto`: PhysioNet, a new subject", "AUC", True, peers, scores, "subjects")
    graz = through(
        bcitools.read(data / "graz/train.edf", data / "graz/test.edf"), Filter(8, 32), Epoch(window=(0.5, 4))
    )
    order = np.arange(len(graz.labels))
    scores = compared(graz, AUTO, tangent(graz), [order >= 140], "accuracy", order // 20)
    yield from lines("`auto`: Graz, the test set", "accuracy", True, tangent(graz), scores, "blocks")


def oddballs(data, field):
    def row(title, designed, epochs, tests, unit, parts=None):
        peers = evoked(epochs)
        return lines(f"`erp`: {title}", "AUC", designed, peers, compared(epochs, ERP, peers, tests, "AUC", parts), unit)

    raw = bcitools.read(*sorted(field.glob("muse/p300/*.csv")))
    muse = through(raw, Select(["TP9", "AF7", "AF8", "TP10"]), Filter(1, 30), Epoch({"1": "no", "2": "yes"}, (0, 0.8)))
    later = np.char.find(muse.trials.input, "session2") >= 0
    for title, rows in {"Muse, day 1": ~later, "Muse, day 2": later}.items():
        day = muse.subset(rows)
        yield from row(title, True, day, each(day.trials.input), "runs")
    yield from row("Muse, day 1 to day 2", True, muse, [later], "runs", muse.trials.input)
    yield from row("Brain Invaders", True, *recordings.invaders(field), "stretches")
    for name in ("eeg3_1", "eeg3_2"):
        flashes = through(bcitools.read(data / f"bci2000/{name}.dat"), Filter(1, 20), Epoch())
        tests = each(flashes.trials.details["character"])
        yield from row(f"BCI2000 {name}, 8 channels", True, flashes, tests, "characters")
    names = (data / "p300/eloc64.txt").read_text().split()[3::4]
    options = {"sfreq": 240, "channel_names": names, "events_from": ["StimulusCode", "StimulusType"]}
    raw = bcitools.read(*sorted(data.glob("p300/AAS011*.mat")), variable="signal", **options)
    for title, picks in {"8": "Fz Cz P3 Pz P4 PO7 Oz PO8".split(), "64": []}.items():
        flashes = through(raw, Select(picks), Filter(0.5, 12), Epoch())
        tests = each(flashes.trials.details["character"])
        yield from row(f"Wadsworth, session 11, {title} channels", True, flashes, tests, "characters")


def presses(field):
    epochs, is_test = recordings.finger(field)
    both = Extract([{"name": "auto"}, {"name": "erp"}])
    peers = tangent(epochs) | {
        "shrinkage LDA": (LinearDiscriminantAnalysis("lsqr", "auto"), binned(epochs.data, 5).reshape(len(is_test), -1))
    }
    scores = compared(epochs, both, peers, [is_test], "accuracy", np.cumsum(is_test) % 5)
    yield from lines("`auto,erp`: finger presses, the test set", "accuracy", True, peers, scores, "fifths")


def correlations(epochs):
    """Untrained canonical correlation with two harmonics."""
    angles = 2 * np.pi * np.outer(epochs.times, [1, 2])
    references = [np.hstack([np.sin(f * angles), np.cos(f * angles)]) for f in recordings.FLICKERS]
    return np.array(
        [
            [np.cos(subspace_angles((x - x.mean(axis=1, keepdims=True)).T, own)).max() for own in references]
            for x in epochs.data
        ]
    )


def windows(field):
    for hop in (1, 0.25):
        scores = []
        for subject in (1, 2):
            train, test = (recordings.flicker(field, subject, *part) for part in (("train", hop), ("test", 0.25)))
            ours = bcitools.predict(bcitools.run("features ssvep | classify", train), test)
            theirs = ours.classes[correlations(bcitools.run("filter --band 3 40", test)).argmax(axis=1)]
            scores.append([np.mean(each == test.labels) for each in (ours.predicted, theirs)])
        title = f"`ssvep`: 1 s windows, trained on one every {hop:g} s"
        for subject, (ours, theirs) in enumerate(scores, 1):
            figures = f"{ours:.3f}", f"{theirs:.3f}", f"{ours - theirs:+.3f}"
            yield [f"{title}, subject {subject} †", "accuracy", "untrained CCA", *figures, "one test"]


def flicker(field):
    step = Extract([{"name": "ssvep", "frequencies": FLICKERS}], (2, 4))
    scores = []
    for subject in range(1, 7):
        raw = bcitools.read(*sorted(field.glob(f"ssvep/subject0{subject}*raw.fif")))
        epochs = through(raw, Epoch({label: label for label in "1234"}, (0, 5)))
        bank = np.concatenate([band_passed(epochs.data, (f - 0.5, f + 0.5), epochs.sfreq) for f in FLICKERS], axis=1)
        peers = {"filter-bank tangent space": (riemannian(Covariances("oas")), bank[:, :, epochs.samples((2, 4))])}
        scores.append(compared(epochs, step, peers, each(epochs.trials.run), "accuracy").mean(axis=0))
    yield from lines("`ssvep`: four classes", "accuracy", True, peers, np.array(scores), "subjects")


def tables(data):
    head = ["Decoder and data", "Measure", "Peer", "Ours", "The peer's", "Difference (95% interval)", "Paired over"]
    field = data.parent / "field"
    yield "decoders", [head, *imagery(data), *presses(field), *oddballs(data, field), *flicker(field), *windows(field)]
