"""Trees that bci writes, judged by the official BIDS validator. `make validate` runs this file."""

import json
from pathlib import Path

RECORD = "bci acquire --device sim --trials 4 --trials-per-run 2 --bids study --task hands"
DISCS = "bci simulate --montage disc --trials 4"


def assert_valid(sh):
    report = json.loads(sh.attempt("bids-validator-deno study --json").stdout)
    assert len(report["summary"]["subjects"]) > 1
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []


def test_a_tree_from_convert(sh):
    Path("events.tsv").write_text("onset\tduration\ttrial_type\tstim_file\tHED\tmood\n1\t0\tface\ta.png\tRed\tn/a\n")
    sh(f"{DISCS} | bci convert --positions standard_1005 --events-file events.tsv -o cap.npz")
    sh("for s in 1 2; do for r in 1 2; do bci convert cap.npz --bids study --subject 0$s --task a --run $r;done;done")
    sh("bci select cap.npz --channels C3,C4 --bad C4 | bci filter | bci convert --bids study --subject 01 --task b")
    sh("for a in wet dry; do bci convert cap.npz --bids study --subject 03 --task a --acq $a --to bdf; done")
    sh("bci convert cap.npz --bids study --subject 03 --task b")
    sh("bci convert cap.npz --bids study --subject 01 --task a --run 1 --force")
    sh("bci filter study/sub-02/eeg/*run-1_eeg.edf | bci convert --bids study --subject 02 --task a --run 1 --force")
    sh("bci simulate --trials 4 | bci convert --bids study --subject 04 --task rings")
    sh("bci simulate sources --duration 2 | bci convert --bids study --subject 04 --task rest")
    assert_valid(sh)


def test_a_tree_from_acquire(sh):
    sh(f"for s in 01 02; do for day in 1 2; do {RECORD} --subject $s --session $day; done; done")
    assert_valid(sh)
