"""A study's results: grand averages, the table of measures, the tests, the figures and the Methods."""

import ast
import csv
import io
import json
import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas
import pytest
from made import noise, notices, rhythms
from scipy import sparse, stats
from statsmodels.stats.anova import AnovaRM

import bcitools
from bcitools.averages import peaks
from bcitools.averages.cluster_test import Contrast, cluster_test, neighbours, regrouped
from bcitools.averages.measures import MeasureOptions
from bcitools.classifiers import SAVED_CLASSIFIERS
from bcitools.core.channels import Channel
from bcitools.core.methods import STEPS, look_up
from bcitools.core.step import Step
from bcitools.features import FEATURES
from bcitools.figures import averages, overview, signals
from bcitools.results import bibliography
from bcitools.results.comparison import repeated_anova

NAMES = ["Fz", "C3", "Cz", "C4", "P3", "Pz", "P4"]
TIMES = np.arange(-20, 80) / 100
BUMP = np.exp(-(((TIMES - 0.4) / 0.06) ** 2))


def person(number, labels=("standard", "target"), names=NAMES, **origin):
    """The later a person, the more trials and the larger a response they have."""
    labels = np.repeat(labels, 4 + 3 * number)
    trials = noise(len(labels), len(names), 100, seed=number)
    trials[labels == "target", -3:] += (3 + number / 2) * BUMP
    return bcitools.from_array(trials, 100, names, labels=labels, tmin=-0.2, **{"subject": str(number)} | origin)


def averaged(options, *people):
    with notices():
        return bcitools.run(f"average {options}", *people)


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(scope="module")
def people():
    return [person(number) for number in range(8)]


@pytest.fixture
def files(sh, people):
    for number, each in enumerate(people):
        bcitools.write(each, f"sub-{number}_epochs.npz")


def test_the_grand_average_is_mne_s_with_errors_over_people(people):
    got = averaged("erp", *people)
    evoked = [bcitools.to_mne(each)["target"].average() for each in people]
    np.testing.assert_allclose(got.data[1], 1e6 * mne.grand_average(evoked).data, atol=1e-9)
    own = np.array([averaged("erp", each).data for each in people])
    np.testing.assert_allclose(got.spread, stats.sem(own))
    pooled = np.concatenate([each.data[each.labels == "target"] for each in people])
    np.testing.assert_allclose(averaged("erp --pool", *people).data[1], pooled.mean(axis=0))


@pytest.mark.parametrize("measure", ["psd", "erd", "tfr --band 10 12", "r2"])
def test_every_measure_is_the_mean_of_the_people_s_own(people, measure):
    own = [averaged(measure, each) for each in people[:3]]
    got = averaged(measure, *people[:3])
    np.testing.assert_allclose(got.data, np.mean([each.data for each in own], axis=0))
    assert got.spread.shape == own[0].spread.shape and len(got.meta.findings) == len(own[0].meta.findings)


def test_files_saved_averages_and_one_stream_give_the_same(sh, files, people):
    sh("bci batch 'average erp' sub-*_epochs.npz -o '{stem}.erp'; bci average erp sub-*.npz -o files.npz")
    sh("bci average erp *.erp -o saved.npz; bci average erp *.erp --pool -o pooled.npz")
    for name, options in {"files": "erp", "saved": "erp", "pooled": "erp --pool"}.items():
        got, expected = bcitools.read(f"{name}.npz"), averaged(options, *people)
        np.testing.assert_allclose([got.data, got.spread], [expected.data, expected.spread], atol=1e-12)
    sh.fails("bci average erp sub-0_epochs.erp sub-0_epochs.erp", "give each once")
    sh.fails("bci average erp *.erp --baseline -0.2 0", "needs the trials", status=2)


def test_sessions_pool_by_trial_and_keep_their_own_rows():
    days = [person(0, session="1"), person(4, subject="0", session="2")]
    got = averaged("erp", *days, person(1))
    first = np.concatenate([each.data[each.labels == "target"] for each in days]).mean(axis=0)
    np.testing.assert_allclose(got.data[1], (first + averaged("erp", person(1)).data[1]) / 2)
    rows = MeasureOptions(window=(0.3, 0.5)).rows(got)
    assert {(row.subject, row.session) for row in rows} == {("0", "1"), ("0", "2"), ("1", "")}


def test_who_lacks_a_class_or_a_channel_is_named_and_is_no_zero(sh):
    lacking = [person(0, ["standard"]), person(1, names=NAMES[1:]), person(2), person(3)]
    lacking[2].channels[-1] = replace(lacking[2].channels[-1], bad=True)
    for number, each in enumerate(lacking):
        bcitools.write(each, f"sub-{number}.npz")
    sh("bci average erp sub-*.npz --events standard,target -o erp.npz")
    assert all(words in sh.stderr for words in ("no such trial: sub-0", "sub-1 (Fz)", "sub-2 (P4)"))
    got = bcitools.read("erp.npz")
    own = [each.data[each.labels == "target"].mean(axis=0) for each in lacking[1:]]
    np.testing.assert_allclose(got.data[1, [0, -1]], [(own[1][0] + own[2][0]) / 2, (own[0][-1] + own[2][-1]) / 2])
    joined = averaged("erp", *lacking[2:])
    np.testing.assert_allclose(joined.data[1, -1], own[2][-1])
    rows = table(sh("bci measure erp.npz --window 0.3 0.5 --channels Fz"))
    assert [(row["subject"], row["class"][0]) for row in rows] == [("0", "s"), *((s, c) for s in "23" for c in "st")]


def test_mean_amplitudes_and_their_errors_are_mne_s(sh, files, people):
    sh("bci average erp sub-*.npz -o erp.npz")
    for source in ("erp.npz", "sub-*.npz"):
        rows = table(sh(f"bci measure {source} --window 0.3 0.5 --channels Pz"))
        assert list(rows[0]) == "subject session class channel measure value unit trials sme".split()
        for row in rows:
            epochs = bcitools.to_mne(people[int(row["subject"])])[row["class"]].pick("Pz")
            assert float(row["value"]) == pytest.approx(1e6 * epochs.get_data()[:, 0, 50:70].mean())
            assert float(row["sme"]) == pytest.approx(1e6 * mne.stats.erp.compute_sme(epochs, 0.3001, 0.5001)[0], 1e-4)
    (row, *_) = table(sh("bci measure erp.npz --window 0.3 0.5 --channels P3,P4 --region parietal"))
    means = people[0].data[:4, [4, 6], 50:70].mean(axis=(1, 2))
    assert (float(row["value"]), float(row["sme"])) == pytest.approx((means.mean(), means.std() / 2), 1e-4)


def test_peaks_are_local_and_an_area_is_halved():
    falling = 10 * np.exp(-(((TIMES - 0.2) / 0.08) ** 2))
    inside = peaks.inside(TIMES, (0.25, 0.6))
    assert peaks.local_peak(falling, inside, 100) is None
    assert TIMES[peaks.local_peak(falling + BUMP, inside, 100)] == pytest.approx(0.4)
    assert peaks.area_latency(BUMP, TIMES) == pytest.approx(0.4) and peaks.area_latency(-BUMP, TIMES) is None
    assert peaks.area_latency(np.arange(101.0), np.arange(101.0)) == pytest.approx(100 / np.sqrt(2), 1e-4)


def test_band_power_and_erd_are_those_of_a_sine(sh):
    times = np.arange(-200, 300) / 100
    sine = np.where(times < 0, 4, 2) * np.sin(2 * np.pi * 10 * times)
    bcitools.write(bcitools.from_array(np.tile(sine, (3, 1, 1)), 100, ["C3"], labels="aaa", tmin=-2), "a.npz")
    for measure, value in {"power": 2, "erd": -75}.items():
        (row,) = table(sh(f"bci measure a.npz --measure {measure} --band 7 14 --window 1 2"))
        assert float(row["value"]) == pytest.approx(value, 0.02)


def test_decoders_scores_come_in_the_same_form(sh):
    three = [rhythms(20, seed=i).with_origins(lambda own, i=i: replace(own, subject=str(i))) for i in range(3)]
    result = bcitools.run("features bandpower | classify --folds subjects", *three)
    bcitools.write(result, "m.npz")
    rows = table(sh("bci measure m.npz --measure accuracy"))
    assert [float(row["value"]) for row in rows] == [
        each["accuracy"] for each in bcitools.report(result)["fold_scores"]
    ]


@pytest.mark.parametrize("is_paired", [True, False])
def test_clusters_are_mne_s(people, is_paired):
    group = people if is_paired else [person(i, [("standard", "target")[i % 2]]) for i in range(12)]
    test = Contrast(["target", "standard"]).test(averaged("erp", *group))
    waves = [
        np.array([each.data[each.labels == name].mean(axis=0).T[20:] for each in group if name in each.labels])
        for name in test.sides
    ]
    near = sparse.coo_matrix(neighbours(people[0].channels))
    if is_paired:
        t, clusters, p, _ = mne.stats.spatio_temporal_cluster_1samp_test(
            waves[0] - waves[1], adjacency=near, verbose="error"
        )
    else:
        options = {"stat_fun": mne.stats.ttest_ind_no_p, "tail": 0, "adjacency": near, "verbose": "error"}
        t, clusters, p, _ = mne.stats.spatio_temporal_cluster_test(waves, stats.t.ppf(0.975, 10), **options)
    best = max(clusters, key=lambda cluster: abs(t[cluster].sum()))
    ours = test.clusters[0]
    assert (test.paired, len(test.clusters), ours.channels) == (
        is_paired,
        len(clusters),
        [NAMES[i] for i in np.unique(best[1])],
    )
    assert (ours.mass, ours.start, ours.stop) == pytest.approx(
        (t[best].sum(), *TIMES[20:][[min(best[0]), max(best[0])]])
    )
    assert ours.p == pytest.approx(p.min(), abs=0 if is_paired else 0.01)


def test_neighbours_are_the_electrodes_around():
    names = "F3 Fz F4 C3 Cz C4 P3 Pz P4".split()
    near = neighbours([Channel(name) for name in names])
    assert near[4, [1, 3, 5, 7]].all() and not near[0, [2, 6, 7, 8]].any() and (near == near.T).all()


def test_groups_of_participants_tsv_are_compared(people):
    grouped = [
        each.with_origins(lambda own, i=i: replace(own, participant=(("group", "ab"[i >= 4]),)))
        for i, each in enumerate(people)
    ]
    test = Contrast().test(regrouped(averaged("erp", *grouped), "group", ["target", "standard"]))
    assert (test.sides, test.paired, test.least_p) == ([f"{g} (target − standard)" for g in "ba"], False, 1 / 35)
    assert test.clusters[0].mass > 0


def test_too_few_people_are_said_to_be(sh, people):
    bcitools.write(averaged("erp", *people[:5]), "erp.npz")
    said = sh("bci compare < erp.npz")
    assert "too few" in said and "does not show when" in said
    average = bcitools.read("erp.npz")
    caption = averages.sheets(average, averages.default_cluster_test(average))[0].caption
    assert "in 5 people cannot reach significance" in caption


def test_the_repeated_measures_anova_is_statsmodels_with_box_s_epsilon(sh):
    values = noise(9, 4) * [1, 1, 3, 0.5] + [0, 1, 2, 1] + 5 * noise(9, 1, seed=1)
    rows = [(f"s{i}", "abcd"[j], "Pz", "mean", value, "µV") for (i, j), value in np.ndenumerate(values)]
    frame = pandas.DataFrame(rows, columns=["subject", "class", "channel", "measure", "value", "unit"])
    frame.to_csv("t.csv", index=False)
    theirs = AnovaRM(frame.rename(columns={"class": "c"}), "value", "subject", ["c"]).fit().anova_table.iloc[0]
    contrasts = np.linalg.svd(np.ones((1, 4)))[2][1:]
    eigenvalues = np.linalg.eigvalsh(contrasts @ np.cov(values.T) @ contrasts.T)
    epsilon = eigenvalues.sum() ** 2 / (3 * (eigenvalues**2).sum())
    got = sh.json("bci compare t.csv")["anova"]
    assert (got["statistic"], got["p_uncorrected"], got["epsilon"]) == pytest.approx(
        (theirs["F Value"], theirs["Pr > F"], epsilon)
    )
    assert got["p"] == pytest.approx(stats.f.sf(theirs["F Value"], 3 * epsilon, 24 * epsilon))
    assert repeated_anova(values[:, :2]).p == pytest.approx(stats.ttest_rel(*values.T[:2]).pvalue)


@pytest.mark.slow
def test_the_figure_and_the_page(sh, people):
    bcitools.write(averaged("erp", *people), "erp.npz")
    sh("bci view erp.npz --time 0.3 0.5 -o f.pdf; bci view erp.npz -o f.svg; bci report erp.npz -o p.html")
    assert b"/Type3" not in Path("f.pdf").read_bytes() and b"/MediaBox [ 0 0 504 " in Path("f.pdf").read_bytes()
    assert all(words in Path("f.svg").read_text() for words in ("Black bars", "Scalp maps", "over people"))
    page = Path("p.html").read_text()
    assert all(words in page for words in ("Person by person", "<td>sub-7</td><td>25</td>", "Maris, E."))


def test_significant_clusters_are_marked_where_they_are(people):
    average = averaged("erp", *people)
    panels = averages.sheets(average, averages.default_cluster_test(average))[0].panels
    assert not panels[0].marked and panels[5].marked[0][0] < 0.4 < panels[5].marked[0][1]


def test_every_step_feature_and_classifier_has_its_own_words_and_every_citation_its_reference():
    assert all(look_up(STEPS, "step", name).method_text is not Step.method_text for name in STEPS)
    assert all(look_up(kinds, "method", name).wording for kinds in (FEATURES, SAVED_CLASSIFIERS) for name in kinds)
    nodes = [
        node for path in Path(bcitools.__file__).parent.rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    ]
    docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and id(node) not in docstrings]
    cited = set(re.findall(r"\(([A-Z][\w -]+?(?: et al\.)?, (?:19|20)\d\d)\)", "\n".join(texts)))
    assert len(cited) > 15 and cited <= bibliography.REFERENCES.keys()


def test_the_methods_say_what_was_done(sh, subject):
    chain = "filter --band 1 30 --causal | reference | epoch --window 0 2 --reject 1000 | features xdawn | classify"
    bcitools.write(bcitools.run(chain, subject), "m.npz")
    got = json.loads(sh("bci report m.npz --methods --json"))
    for words in [
        "Simulated",
        "1 to 30 Hz",
        "Butterworth of order 4",
        "causal",
        "common average",
        "±1000 µV",
        "5-fold",
    ]:
        assert words in got["methods"]
    assert '20 "left"' in got["methods"] and any(each.startswith("Rivet") for each in got["references"])


def test_one_baseline_is_shared_and_stated_and_a_stop_band_is_left_out():
    epochs = bcitools.from_array(noise(6, 2, 400), 100, ["C3", "C4"], labels="ababab", tmin=-1.5)
    captions = [averages.sheets(averaged(measure, epochs))[0].caption for measure in ("erd", "tfr")]
    assert all("-1.25 to 0 s" in caption for caption in [*captions, overview._responses(epochs)[-1].caption])
    filtered = bcitools.run("filter --band 8 20", epochs)
    for sheet in (signals.spectra(filtered), averages.sheets(averaged("psd", filtered))[0]):
        assert sheet.panels[0].series[0].x[[0, -1]].tolist() == [6, 25]


def test_figures_say_why_a_component_went_and_how_strong_each_flicker_is(sh, subject):
    assert "IC2 was removed because it was chosen by number" in sh(f"bci ica {subject} --remove 2 | bci view --all")
    times = np.arange(400) / 200
    trials = noise(20, 2, 400) + np.sin(2 * np.pi * np.outer(np.tile([13, 17], 10), times))[:, None]
    epochs = bcitools.from_array(trials, 200, ["O1", "O2"], labels=["a", "b"] * 10)
    ratios = bcitools.run("features ssvep --frequencies 13,17", epochs).history[-1].learned["0.shown.snr"]
    np.testing.assert_allclose(ratios, 10 * np.log10(1 + 100 * np.eye(2)), atol=2.5)


def test_a_scalp_map_shows_no_voltage_beyond_the_electrodes(people):
    average = averaged("erp", *people)
    panel = averages.sheets(average, window=(0.3, 0.5))[1].panels[1]
    means = average.data[1][:, 50:70].mean(axis=1)
    assert (np.nanmin(panel.values), np.nanmax(panel.values)) == pytest.approx((means.min(), means.max()))


def test_the_methods_say_who_was_treated_otherwise_or_left_out(sh):
    for number, limit in enumerate([50, 50, 70]):
        bcitools.write(person(number, ["standard", "target"][: number + 1]), "in.npz")
        sh(f"bci epoch in.npz --reject {limit} | bci average erp -o {number}.erp")
    text = sh("bci average erp *.erp | bci report --methods")
    assert (
        re.search("±50 µV. For sub-2 instead: .*±70 µV", text)
        and "1 participant lacked" in text
        and "in 2 people" in text
    )


def test_sessions_that_are_the_classes_have_a_difference():
    days = [person(i + day, [f"day{day}"], subject=str(i), session=str(day)) for i in range(2) for day in (1, 2)]
    rows = MeasureOptions(window=(0, 0.1), difference=["day2", "day1"]).rows(averaged("erp --channels Cz", *days))
    assert [row.value for row in rows] == pytest.approx(
        [b.data[:, 2, 20:30].mean() - a.data[:, 2, 20:30].mean() for a, b in (days[:2], days[2:])]
    )


def test_a_cluster_s_p_between_groups_is_two_sided():
    """SciPy enumerates every division of the people, and takes the largest cluster of either sign."""
    groups = [noise(count, 1, 12, seed=count) for count in (5, 7)]
    groups[0][:, :, 4:8] += 0.4
    threshold, found = cluster_test(groups, np.zeros((1, 1), bool), 5000, 0)
    everyone = np.concatenate(groups)[:, 0]

    def largest_mass(first, second):
        t = stats.ttest_ind(everyone[first.astype(int)], everyone[second.astype(int)]).statistic
        signs = np.sign(t) * (np.abs(t) > threshold)
        runs = np.cumsum(np.diff(signs, prepend=0) != 0)
        return np.bincount(runs, np.abs(t * signs)).max()

    exact = stats.permutation_test((np.arange(5), np.arange(5, 12)), largest_mass, alternative="greater")
    assert 0.04 < exact.pvalue < 0.6 and found[0][0] == pytest.approx(exact.pvalue, rel=0.15)


def test_the_methods_state_the_window_band_and_channels_that_were_used(sh, people):
    bcitools.write(bcitools.run("average psd --window 0.1 0.6", *people), "psd.npz")
    page = sh("bci compare psd.npz --band 8 30 --channels Cz,Pz --to html")
    assert "spectra were estimated in 0.1 to 0.6 s of each epoch" in page
    assert re.search(r"compared at Cz and Pz in 8 people .* over 2 channels and frequency \(from 8 to 30 Hz\)", page)


def test_the_methods_of_two_groups_count_real_trials_and_those_left_out(sh, people):
    grouped = [
        each.with_origins(lambda own, i=i: replace(own, participant=(("group", "ab"[i >= 3]), ("age", str(i)))))
        for i, each in enumerate(people[:6])
    ]
    bcitools.write(averaged("erp", *grouped, people[6]), "erp.npz")
    page = sh("bci compare erp.npz --groups group --classes target,standard --to html")
    assert re.search(
        r"of 7 participants.* There remained [\d,]+ &quot;standard&quot; and .* left out 1 participant", page
    )
    assert "With 3 and 3 people, no cluster" in page
    sh.fails("bci compare erp.npz --groups age", "two values, but age has 0, 1, 2")
    sh.fails("bci compare erp.npz --groups sex", "its columns are group, age")


def test_the_methods_name_the_test_over_people_only_if_each_was_held_out(sh):
    for i, count in enumerate([20, 24, 20]):
        bcitools.write(rhythms(count, seed=i).with_origins(lambda own, i=i: replace(own, subject=str(i))), f"{i}.npz")
    for folds, is_over_people in [("subjects", True), ("5", False)]:
        text = sh(f"bci features bandpower ?.npz | bci classify --folds {folds} | bci report --methods")
        assert ("t test over the participants" in text) == is_over_people
    sh("for i in 0 1; do bci features bandpower $i.npz | bci classify -o $i.model; done")
    assert "counting 20 to 24 independent units" in sh("bci report ?.model --methods")


def test_averages_are_not_joined_as_runs_are(sh, people):
    for i in range(2):
        bcitools.write(averaged("erp", people[i]), f"{i}.npz")
    sh.fails("bci filter 0.npz 1.npz", "can be joined, and 0.npz holds an average")
