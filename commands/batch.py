import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.jobs import Job, locally, on_cluster, stages_of
from bcitools.commands.plumbing.options import Option
from bcitools.commands.plumbing.runner import Task
from bcitools.errors import DataError, UsageError, notify
from bcitools.kernels.loader import threads
from bcitools.progress import working


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise ValueError(f"it is no regular expression: {error}") from None


def _subjects(files: Sequence[str], group: re.Pattern[str] | None) -> list[tuple[list[str], dict[str, str]]]:
    """Each job's files, and the words that stand for them."""
    found: dict[str, tuple[list[str], dict[str, str]]] = {}
    for path in dict.fromkeys(files):
        key = path
        words = {"stem": Path(path).stem, "name": Path(path).name, "parent": Path(path).absolute().parent.name}
        if group:
            if not (match := group.search(Path(path).name) or group.search(path)):
                raise UsageError(f"--group {group.pattern} finds nothing in {path}")
            key = words["stem"] = words["group"] = match[min(1, group.groups)] or match[0]
        found.setdefault(key, ([], words))[0].append(path)
    return list(found.values())


def _filled(text: str, words: dict[str, str]) -> str:
    return re.sub(r"\{(\w+)\}", lambda match: words.get(match[1], match[0]), text)


def command(
    chain: Annotated[str, Option("CHAIN", "Commands joined by |, in quotes.", positional=True)],
    files: Annotated[Sequence[str], Option("FILE", "The inputs.", positional=True, repeat=True)],
    output: Annotated[
        str,
        Option(
            "PATTERN",
            "Each output's name, with the input's {stem}, {name} or {parent} folder.",
            short="-o",
            group="Output",
        ),
    ],
    group: Annotated[
        re.Pattern[str] | None,
        Option(
            "REGEX",
            "Join as runs the files in whose names, or else paths, this finds the same text, which becomes {stem}.",
            _pattern,
        ),
    ] = None,
    jobs: Annotated[int, Option("N", "Workers on this machine.", values.whole(1, 1024), short="-j")] = 1,
    scheduler: Annotated[str | None, Option("ADDRESS", "Use this Dask scheduler's workers instead.")] = None,
    force: Annotated[bool, Option("", "Redo outputs that are up to date.", group="Output")] = False,
) -> Task:
    """In: files. Out: a file for each, the same as the shell's pipe gives but with start-up paid once.

    An output is redone when its inputs or the chain have changed. A bad file does not stop the others.

    Example:
      bci batch 'filter --band 8 32 | epoch --events T1,T2 | features csp | classify' S0*.edf \\
        --group 'S\\d+' -j 2 -o 'out/{stem}.npz'
    """
    stages = stages_of(chain)
    subjects = _subjects(files, group)
    if unknown := set(re.findall(r"\{(\w+)\}", output)) - subjects[0][1].keys():
        raise UsageError(f"-o has {{{unknown.pop()}}}; choose from {{stem}}, {{name}} and {{parent}}")
    share = 1 if scheduler else max(1, threads() // min(jobs, len(subjects)))
    every = [
        Job(
            [[_filled(word, words) for word in stage] for stage in stages],
            inputs,
            _filled(output, words),
            os.getcwd(),
            share,
        )
        for inputs, words in subjects
    ]
    taken = {os.path.realpath(path): "is an input" for path in files}
    for job in every:
        if clash := taken.get(os.path.realpath(job.output)):
            raise UsageError(
                f"{job.output} {clash}; tell the outputs apart with {{stem}}, {{parent}} or another folder"
            )
        taken[os.path.realpath(job.output)] = "would be written twice"
    return Task(lambda _: _run(every, jobs, scheduler, force))


def _run(every: Sequence[Job], workers: int, scheduler: str | None, force: bool) -> None:
    todo = [job for job in every if force or not job.is_current()]
    outcomes = on_cluster(todo, scheduler) if scheduler else locally(todo, min(workers, len(todo)))
    failures = []
    with working("jobs", len(todo)) as work:
        for job, notices, failure in outcomes if todo else ():
            for text in notices:
                notify(f"{job.output}: {text}")
            if failure:
                stale = f" ({job.output} is from an earlier run)" if os.path.exists(job.output) else ""
                failures.append(f"failed: {', '.join(job.inputs)}: {failure}{stale}")
            work.done += 1
    for failure in sorted(failures):
        notify(failure)
    tally = f"{len(todo) - len(failures)} made, {len(every) - len(todo)} up to date"
    if failures:
        raise DataError(f"{tally}, {len(failures)} failed")
    notify(tally)
