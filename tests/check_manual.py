"""The README's and the tutorial's commands, as a reader would type them."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    return "".join(re.findall(f"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text()))


def test_the_readme_runs(sh):
    assert "beats chance" in sh("set -e\n" + blocks("README.md", "sh"))
    assert "simulated trials were classified correctly, which beats" in (sh.folder / "model.html").read_text()
    sh("for s in 1 2; do bci select subject.edf --time 0 ${s}50 | bci convert --bids study --subject $s --task x; done")
    sh("set -e\nbci info study" + blocks("README.md", "bash").partition("bci info study")[2])
    assert (sh.folder / "audits/sub-2.html").exists() and (sh.folder / "cohort.html").exists()


def test_the_walk_to_a_program_that_reacts_runs(sh):
    (sh.folder / "examples").symlink_to(ROOT / "examples")
    printed = sh("set -e\n" + blocks("docs/hardware.md", "sh") + "wait $!")
    assert "beats chance" in printed and len((sh.folder / "decisions.jsonl").read_text().splitlines()) > 50


def test_the_tutorial_runs(sh):
    printed = sh("set -e\n" + blocks("docs/tutorial.md", "sh"))
    assert 'Spelled "WAVES"' in printed and "Detected" in printed and (sh.folder / "study.html").exists()
    (sh.folder / "Makefile").write_text(blocks("docs/cohorts.md", "make"))
    (sh.folder / "script.py").write_text(blocks("docs/python.md", "python") + blocks("docs/mne.md", "python"))
    assert "left" in sh("make -s S1.result.npz && python script.py")


def test_the_tripolar_page_runs(sh):
    printed = sh("set -e\n" + blocks("docs/tripolar.md", "sh"))
    assert "noise in Laplacian" in printed and "started from" in printed


def test_the_cohort_page_runs(sh):
    assert '"recipe": "bci filter --band 8 30 | ' in sh("set -e\n" + blocks("docs/cohorts.md", "sh"))
    assert all((sh.folder / name).exists() for name in ("cohort.html", "audits/sub-2.html", "again/sub-3.npz"))


def test_the_plugin_page_runs(sh):
    assert "RandomForestClassifier" in sh("set -e\n" + blocks("docs/plugins.md", "sh"))


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


def test_the_competition_sets_convert_as_the_manual_says(sh, data):
    sh("set -e\nln -s $D/graz/* $D/p300/* .\n" + blocks("docs/formats.md", "bash"))
    assert sh.json("bci info graz.npz")["events"] == {"left": 70, "right": 70} and (sh.folder / "cat.npz").exists()
