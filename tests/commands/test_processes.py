"""bci beside other processes and threads, and when it is told to stop."""

import contextlib
import json
import os
import signal
import subprocess
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from made import notices, rhythms

import bcitools
from bcitools import parallel
from bcitools.errors import DataError, notices_to, notify, quiet
from bcitools.errors.library_warnings import caught_warnings
from bcitools.parallel import cores
from bcitools.parallel.processes import WorkerLost, in_processes

ENDLESS = "features csp --components 2 | classify --permutations 5000"


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_helpers_share_the_items_and_keep_their_order_and_notices(monkeypatch, tmp_path, kind):
    monkeypatch.setattr(parallel, "WORTH_PROCESSES", 0 if kind == "processes" else 1e9)
    caller = os.getpid(), threading.get_ident()

    def work(item):
        is_helper = (os.getpid(), threading.get_ident()) != caller
        if is_helper:
            (tmp_path / "helped").touch()
        while item and not (tmp_path / "helped").exists():
            time.sleep(0.01)
        time.sleep(0.06)
        notify(f"item {item}")
        return item, os.getpid()

    with parallel.using_cores(2), notices() as heard:
        results = parallel.parallel_map(work, range(5), "items")
    assert [item for item, _ in results] == list(range(5)) and len(heard) == 5
    assert len({pid for _, pid in results}) == (2 if kind == "processes" else 1)


def test_the_first_failure_is_the_one_raised():
    def work(item):
        time.sleep(0.05 * (item == 2))
        if item > 1:
            raise DataError(str(item))

    with parallel.using_cores(3), pytest.raises(DataError, match="2"):
        parallel.parallel_map(work, range(9), "items", releases_gil=True)


def test_a_worker_that_dies_costs_only_its_item():
    outcomes = dict(in_processes(eval, ["1", "__import__('os')._exit(3)", "2", "print('noise') or 3"], 1))
    assert [type(each) for each in outcomes.values()] == [int, WorkerLost, int, int]


@pytest.mark.parametrize(
    "line, number, to_all",
    [
        (f"batch '{ENDLESS}' a.npz b.npz c.npz -j 2 -o '{{stem}}.out'", signal.SIGINT, True),
        (f"batch '{ENDLESS}' a.npz b.npz -j 2 -o '{{stem}}.out'", signal.SIGHUP, False),
        ("classify f.npz --permutations 5000 -o m.out", signal.SIGTERM, False),
        ("classify f.npz --permutations 5000 -o m.out", signal.SIGKILL, False),
    ],
)
def test_a_signal_leaves_no_worker(sh, line, number, to_all):
    for name in "abc":
        bcitools.write(rhythms(20), f"{name}.npz")
    bcitools.write(bcitools.run("features csp --components 2", rhythms(20)), "f.npz")
    command = ["bash", "-c", f"exec env --default-signal bci {line}"]
    env = sh.env | {"BCI_THREADS": "2"}
    with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, start_new_session=True) as process:
        own = psutil.Process(process.pid)
        try:
            wait_for(lambda: any(child.cpu_times().user > 0.2 for child in own.children()))
            workers = own.children(recursive=True)
        finally:
            (os.killpg if to_all else os.kill)(process.pid, number)
        assert process.communicate(timeout=60)[1] == b"" and process.returncode in (128 + number, -9)
    wait_for(lambda: all(map(is_gone, workers)))
    assert not list(Path().glob("*.out")) + list(Path().glob(".*.part"))


def test_a_signal_ends_one_long_call_of_a_library_and_removes_its_partial_file(sh):
    Path("stuck.py").write_text(
        "import hashlib\nfrom bcitools.commands.plumbing import signals\n"
        "from bcitools.formats.plumbing import output\nsignals.handle()\n"
        "with output.opened('a.txt', 'text'):\n    hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"
    )
    with subprocess.Popen(["python", "stuck.py"], env=sh.env) as process:
        wait_for(lambda: list(Path().glob(".*.part")))
        time.sleep(0.3)
        process.terminate()
        assert process.wait(60) == 143 and not list(Path().glob(".*.part"))


def test_one_thread_s_quiet_silences_no_other():
    both = threading.Barrier(2)

    def work(is_quiet):
        catching = caught_warnings() if is_quiet else contextlib.nullcontext([])
        with notices() as heard, quiet() if is_quiet else contextlib.nullcontext(), catching as caught:
            both.wait()
            notify("said")
            warnings.warn(f"quiet: {is_quiet}", stacklevel=1)
            both.wait()
        return heard, caught

    with pytest.warns(UserWarning, match="quiet: False"), ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, [True, False])) == [([], ["quiet: True"]), (["said"], [])]


def test_nothing_but_the_output_reaches_stdout(sh, subject):
    Path("noisy.py").write_text(
        "import ctypes, os, sys\nfrom bcitools.commands.plumbing import main, runner\nusual = runner.run_task\n"
        "def noisy(*arguments, **more):\n    os.write(1, b'one '); sys.stdout.buffer.write(b'two ')\n"
        "    os.system('echo three'); ctypes.CDLL(None).printf(b'four')\n    return usual(*arguments, **more)\n"
        "runner.run_task = noisy\nmain.main()"
    )
    for output in ("", "-o /dev/stdout"):
        assert json.loads(sh(f"python noisy.py info {subject} --json {output}"))["kind"] == "recording"
        assert sorted(sh.stderr.replace("four", " four ").split()) == ["four", "one", "three", "two"]


def test_the_seed_reaches_scikit_learn_whose_own_workers_are_welcome():
    def scores(options):
        chain = f"features bandpower | classify --folds halves --method BaggingClassifier {options}"
        return bcitools.run(chain, rhythms(40, strength=0.2)).scores

    assert np.array_equal(scores("--seed 1"), scores("--seed 1 --set n_jobs=2"))
    assert not np.array_equal(scores("--seed 1"), scores("--seed 2"))


def test_jobs_that_add_to_one_tree_lose_no_subject(sh):
    from bcitools.formats.bids import writer

    recording = bcitools.from_array(np.ones((1, 100)), 100, ["Cz"])
    Path("study").mkdir()
    Path("study/participants.tsv").write_text("participant_id\n" + "".join(f"sub-x{i}\n" for i in range(3000)))
    with ThreadPoolExecutor(6) as pool:
        list(
            pool.map(
                lambda i: writer.write(recording, Path("study"), {"sub": str(i), "task": "t"}, "edf", False), range(6)
            )
        )
    assert not list(Path("study").glob("*original*"))
    assert sorted(Path("study/participants.tsv").read_text().split()[3001:]) == [f"sub-{i}" for i in range(6)]


def test_an_input_that_changes_while_its_job_runs_leaves_the_output_stale(sh, monkeypatch):
    from bcitools.commands.plumbing import jobs, runner

    bcitools.write(rhythms(10), "a.npz")
    job = jobs.Job([["features"]], ["a.npz"], "out.npz", os.getcwd(), 1, runner.Naming(), {})
    assert not jobs.run_job(job).failure and job.is_current()
    perform = runner.perform
    monkeypatch.setattr(runner, "perform", lambda *given: (perform(*given), os.utime("a.npz", (1, 1))))
    assert not jobs.run_job(job).failure and not job.is_current()


def test_a_chain_writes_nothing_but_its_output(sh):
    sh.fails("bci batch 'convert --bids s --subject 1 --task t --force | features' a.npz -o b.npz", "--bids", status=2)


def test_a_notice_is_said_once_for_all_the_files(sh):
    for name in "abcde":
        np.savetxt(
            f"{name}.csv",
            np.c_[np.arange(200) / 100, np.arange(200) * 1.1 % 7],
            delimiter=",",
            header="time (s),Cz",
            comments="",
        )
    for line in ("filter ?.csv --lowpass 9 -o all.npz", "batch 'filter --lowpass 9' ?.csv -o '{stem}.npz'"):
        sh(f"bci {line}")
        (notice,) = [each for each in sh.stderr.splitlines() if "states no unit" in each]
        assert "and 1 more" in notice


@pytest.mark.parametrize("redirection", ["2>&-", ">&-", "2>&1 | true", "2> /dev/full"])
def test_the_work_is_done_although_nobody_hears_its_notices(sh, subject, redirection):
    if "full" in redirection and not os.path.exists("/dev/full"):
        pytest.skip("this system has no /dev/full")
    sh(f"bci epoch {subject} -o trials.npz {redirection}")
    assert sh.json("bci info trials.npz")["n_trials"] == 40


def test_output_to_a_closed_stream_is_one_line(sh):
    sh.fails("bci simulate --trials 2 >&-", "Bad file descriptor")


def test_a_thread_count_that_is_no_number_is_pointed_out_once(monkeypatch):
    monkeypatch.delenv("BCI_THREADS", raising=False)
    every_core = cores()
    monkeypatch.setenv("BCI_THREADS", "a few")
    heard = []
    with notices_to(heard.append):
        assert cores() == cores() == every_core
    assert len(heard) == 1 and '"a few"' in heard[0]
