"""Pages for streams that are no results, and for cohorts."""

import re

import numpy as np
import pytest
from made import noise, rhythms, shuffled

import bcitools
from bcitools.core.events import Event
from bcitools.figures import page
from bcitools.head.positions import MONTAGE_19
from bcitools.results.cohort import Overview
from bcitools.results.report import Report
from bcitools.simulate import imagery
from bcitools.simulate.scalp import Scalp


def headings(html):
    assert not re.search(r"<script|(src|href)=\"(?!data:)", html) and "<i>" not in html
    return re.findall("<h2>(.*?)</h2>", html)


@pytest.mark.slow
def test_a_recording_s_page_and_its_epochs_and_components(sh):
    raw = imagery.simulate(Scalp("disc", MONTAGE_19, 100.0), 8, 0.9, 0).loaded()
    raw.data[3] = 0
    raw.data[:, 500:600] = np.nan
    raw.events += [Event(20, 2, "BAD_<i>"), Event(30, 0, "<i>")]
    bcitools.write(raw, "s.npz")
    expected = [
        "Channels with problems",
        "Channel quality",
        "Spectra",
        "Events, gaps and bad spans",
        "Evoked responses",
        "ERD/ERS",
    ]
    assert headings(sh("cat s.npz | bci report --to html")) == expected
    assert headings(sh("bci epoch s.npz | bci report --to html")) == [*expected, "Methods"]
    assert headings(sh("bci ica s.npz --components 2 | tee ica.npz | bci report --to html")) == [
        "Components",
        "Methods",
    ]
    cleaned = sh("bci ica s.npz --from ica.npz --remove 1 | bci report --to html")
    assert {"Components removed", "The other components"} <= set(headings(cleaned))
    assert sh.json("bci report s.npz")["quality"][3]["problems"][0] == "flat"


def test_a_decoder_s_page_shows_the_class_averages():
    data = rhythms(40)
    result = bcitools.run("features csp | classify", data)
    np.testing.assert_allclose(result.arrays["signal.means"][1, 0], data.data[1::2, 0].mean(axis=0))
    assert {"Class averages", "CSP patterns"} <= set(headings(page.of_report(Report(result))))


def cohort(*subjects):
    return Overview(
        {f"<i>S{i}": Report(bcitools.run("features bandpower | classify", each)) for i, each in enumerate(subjects)}
    )


def test_the_group_test_is_student_s_and_the_odd_ones_are_named():
    from scipy import stats

    overview = cohort(*(rhythms(60, strength=0.6, seed=seed) for seed in range(5)), shuffled(rhythms(20, seed=9)))
    scores = [report.measure("accuracy") for report in overview.reports.values()]
    assert overview.group.p_value == pytest.approx(stats.ttest_1samp(scores, 0.5, alternative="greater").pvalue)
    assert overview.group.mean_ci[0] == pytest.approx(stats.ttest_1samp(scores, 0.5).confidence_interval().low)
    assert list(overview.odd) == ["<i>S5"] and overview.odd["<i>S5"] == [
        "far below the others",
        "only 20 trials, where 60 are usual",
    ]
    html = page.of_overview(overview)
    assert (
        "<h1>The group of 6 beats chance" in html and html.count("<details>") == 6 and "Worth a look" in headings(html)
    )


def test_a_cohort_s_methods_describe_the_group_test_and_the_audit_only_if_they_were_made(sh):
    for seed in range(3):
        raw = imagery.simulate(Scalp("disc", ["C3", "C4"], 100.0), 12, 0.9, seed)
        bcitools.write(raw, f"sub-{seed}.edf")
    sh("bci batch 'features bandpower | classify' sub-?.edf -o '{stem}.model'")
    sh("bci batch 'audit {stem}.model' sub-?.edf -o '{stem}.audited.npz'")
    of_two, of_three = sh("bci report sub-[01].model --methods"), sh("bci report *.audited.npz --methods")
    assert "t test" not in of_two and "confounds" not in of_two
    assert re.search("confounds.* of 3 participants was then compared .* one-sample t test", of_three)
    assert "one-sample t test, after" in sh("bci report *.model --to html")


def test_results_on_the_same_trials_are_no_group():
    assert cohort(*[rhythms(20)] * 3).group is None


def test_the_quality_of_many_files_is_one_table_with_the_worst_first(sh):
    for flat, name in [(0, "a"), (2, "b"), (1, "c")]:
        bcitools.write(bcitools.from_array(noise(4, 500) * (np.arange(4) >= flat)[:, None], 100), f"{name}.npz")
    assert [line.split()[0] for line in sh("bci info ?.npz --quality").splitlines()] == [
        "file",
        "b.npz",
        "c.npz",
        "a.npz",
    ]
