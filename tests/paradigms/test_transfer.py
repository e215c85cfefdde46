"""Other days and other people: align, --prior and --adapt."""

import json
from dataclasses import replace

import numpy as np
import pytest
from made import accuracy, noise, recording, rhythms, shuffled

import bcitools
from bcitools.core.events import Event
from bcitools.core.step import run
from bcitools.errors import DataError
from bcitools.evaluate.validate import Validation, cross_validate
from bcitools.features.extract import Extract
from bcitools.paradigms.cued.classify import Classify
from bcitools.paradigms.cued.training import Training
from bcitools.prepare.align import Align
from bcitools.prepare.epoch import Epoch
from bcitools.prepare.join import join

AUTO = Extract([{"name": "auto"}])


def person(seed, count=40, strength=1.0):
    """Each has gains of its own."""
    data = rhythms(count, strength=strength, seed=seed)
    data = shuffled_order(data, seed)
    return replace(data, data=data.data * np.exp(0.7 * noise(4, 1, seed=seed)))


def shuffled_order(data, seed):
    return data.subset(np.random.default_rng(seed).permutation(len(data.labels)))


def cohort(*seeds):
    return join([person(seed) for seed in seeds], [f"sub-{seed}.npz" for seed in seeds])


def trained(data, *steps):
    for step in steps:
        data = run(step, data)
    return data


def test_each_input_s_mean_covariance_becomes_the_identity():
    from pyriemann.geometry.mean import mean_riemann

    aligned = run(
        Align(), join([rhythms(seed=1), replace(rhythms(seed=2), data=30 * rhythms(seed=2).data)], ["a", "b"])
    )
    for part in np.split(aligned.data, 2):
        np.testing.assert_allclose(mean_riemann(np.array([np.cov(trial) for trial in part])), np.eye(4), atol=0.02)


def test_a_stranger_is_decoded_after_align_and_the_report_says_how():
    plain, aligned = (trained(cohort(1, 2), *steps, AUTO, Classify()) for steps in ([], [Align()]))
    results = [[bcitools.predict(model, person(seed)) for seed in range(3, 9)] for model in (plain, aligned)]
    assert min(map(accuracy, results[0])) < 0.6 and min(map(accuracy, results[1])) > 0.95
    assert bcitools.report(results[1][0])["alignment"]["uses_unlabelled_test_data"]


def test_a_group_of_one_class_is_refused_until_it_is_pooled():
    data = person(1)
    files = join([data.subset(data.labels == label) for label in "ab"], ["s1-a.npz", "s1-b.npz"])
    with pytest.raises(DataError, match="holds only"):
        run(Align(), files)
    assert run(Align("s1"), files).history[-1].learned["groups"].tolist() == ["s1"]


def refined(model, data):
    return Training(None, {}, Validation()).from_prior(model, data)


def test_a_prior_helps_with_few_trials_and_gives_way_when_it_is_wrong():
    model = trained(cohort(1, 2, 3), Align(), AUTO, Classify())
    few = [person(seed, 10, 0.45) for seed in range(4, 14)]
    alone = [accuracy(cross_validate(Classify(), run(AUTO, each), Validation())) for each in few]
    assert np.mean([accuracy(refined(model, each)) for each in few]) > np.mean(alone) + 0.05
    swapped = person(4)
    swapped.trials = swapped.trials.relabelled({"a": "b", "b": "a"})
    assert accuracy(refined(model, swapped)) > 0.9
    chance = [accuracy(refined(model, shuffled(person(seed), seed))) for seed in range(4, 12)]
    assert np.mean(chance) == pytest.approx(0.5, abs=0.08)
    with pytest.raises(DataError, match="trained on 40 of these"):
        refined(model, person(2))


def test_adapting_learns_a_change_but_never_a_trial_before_its_score():
    model = trained(person(1), AUTO, Classify())
    new = rhythms(60, seed=2).picked([2, 3, 0, 1]).described(person(1).channels)
    new = shuffled_order(new, 0)
    result = bcitools.predict(model, new, adapt=True)
    assert accuracy(bcitools.predict(model, new)) < 0.75 and (result.predicted == result.labels)[20:].mean() > 0.9
    labels = new.labels.copy()
    labels[30:] = labels[30:][::-1]
    changed = bcitools.predict(model, replace(new, trials=replace(new.trials, labels=labels)), adapt=True)
    np.testing.assert_array_equal(changed.scores[:31], result.scores[:31])
    chance = [accuracy(bcitools.predict(model, shuffled(person(seed), seed), adapt=True)) for seed in range(2, 10)]
    assert np.mean(chance) == pytest.approx(0.5, abs=0.08)


def test_adapting_gets_no_credit_for_the_label_of_the_block_that_it_is_in():
    def blocks(seed):
        events = [Event(2.0 * i, 0, "ab"[i // 10 % 2]) for i in range(100)]
        drift = np.exp(0.5 * np.repeat(noise(3, 10, seed=seed), 2000, axis=1))
        return recording(noise(3, 20_000, seed=seed) * drift, events=events)

    model = trained(blocks(0), Epoch({"a": "a", "b": "b"}, (0, 2)), AUTO, Classify())
    assert np.mean([accuracy(bcitools.predict(model, blocks(seed), adapt=True)) for seed in range(1, 7)]) < 0.6


def test_a_cohort_s_model_refined_adapted_and_live(sh):
    simulate = "bci simulate --montage disc --channels C3,Cz,C4 --effect 0.9 --trials 30"
    sh(f"for s in 1 2 3; do {simulate} --seed $s -o sub-$s.npz; done")
    sh("bci filter sub-[12].npz --band 8 30 | bci align | bci features auto | bci classify --folds subjects -o m.npz")
    assert sh.json("bci classify sub-3.npz --prior m.npz | tee own.npz | bci report")["accuracy"] > 0.8
    assert sh.json("bci predict own.npz sub-1.npz | bci report")["seen_in_training"] == 30
    assert "scored before" in sh("bci predict m.npz sub-3.npz --adapt | tee adapted.npz | bci report")
    assert sh.json("bci predict adapted.npz sub-3.npz --adapt | bci report")["seen_in_training"] == 30
    for words in ("m.npz", "m.npz --adapt", "own.npz"):
        lines = [json.loads(line) for line in sh(f"bci predict {words} sub-3.npz --live").splitlines()]
        assert np.mean([line["predicted"] == line["label"] for line in lines[8:]]) > 0.8
