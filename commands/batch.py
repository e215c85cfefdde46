import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.catalogue import PURPOSES
from bcitools.commands.plumbing.jobs import Job, checked, locally, on_cluster, stages_of
from bcitools.commands.plumbing.options import Option
from bcitools.commands.plumbing.runner import Task
from bcitools.core import recipe
from bcitools.errors import DataError, UsageError, listing, notify
from bcitools.formats.bids import tree
from bcitools.formats.plumbing import files as formats
from bcitools.formats.plumbing.options import Options
from bcitools.kernels.loader import threads
from bcitools.progress import working


def _subjects(
    files: Sequence[str], group: str | None, by_bids: bool, pattern: str
) -> list[tuple[list[str], dict[str, str]]]:
    """Each job's files, and the words that stand for them."""
    found: dict[str, tuple[list[str], dict[str, str]]] = {}
    names = {path: tree.entities(Path(path)) for path in files}
    apart = [key for name, key in tree.ENTITIES.items() if key == "sub" or f"{{{name}}}" in pattern]
    if "task" not in apart and len({own.get("task") for own in names.values()}) > 1:
        apart.append("task")  # the same label often means another thing in another task
    for path, own in names.items():
        key = path
        words = {"stem": Path(path).stem, "name": Path(path).name, "parent": Path(path).absolute().parent.name}
        if "sub" in own:
            words |= {name: own.get(entity, "none") for name, entity in tree.ENTITIES.items()}
        if group:
            if not (match := re.search(group, Path(path).name) or re.search(group, path)):
                raise UsageError(f"--group {group} finds nothing in {path}")
            key = words["stem"] = words["group"] = match[min(1, match.re.groups)] or match[0]
        elif "sub" in own and by_bids:
            key = words["stem"] = "_".join(f"{entity}-{own[entity]}" for entity in apart if entity in own)
        found.setdefault(key, ([], words))[0].append(path)
    if by_bids and any(len({names[path].get("ses") for path in paths}) > 1 for paths, _ in found.values()):
        notify("joining each subject's sessions; {session} in -o would keep them apart")
    return list(found.values())


def _without_marks(stage: list[str]) -> list[str]:
    at = stage.index("--marks") if "--marks" in stage else len(stage)
    if stage[0] == "ica" and at < len(stage):
        raise UsageError("the model removes components that were marked in one recording; give a chain in its place")
    return stage[:at] + stage[at + 2 :]


def _stages(chain: str) -> tuple[list[list[str]], bool]:
    """And whether they are a saved model's, in which braces are only text."""
    if chain in PURPOSES or not os.path.isfile(chain):
        return stages_of(chain), False
    if not (saved := recipe.stages(formats.read([chain], Options(glance=True)))):
        raise UsageError(
            f"{chain} has been through no command; give a chain or a saved model first, and then the files"
        )
    if any("--marks" in stage for stage in saved):
        notify("leaving out --marks, which belong to the recording that they were made on")
        saved = [_without_marks(stage) for stage in saved]
    notify(f"retraining {recipe.as_pipe(saved)}")
    return checked(saved), True


def _filled(text: str, words: dict[str, str]) -> str:
    return re.sub(r"\{(\w+)\}", lambda match: words.get(match[1], match[0]), text)


Labels = Annotated[Sequence[str], Option("A,B", "Take only these.", values.names, group="BIDS")]


def command(
    chain: Annotated[
        str,
        Option(
            "CHAIN", "Commands joined by |, in quotes; or a saved model, whose recipe is retrained.", positional=True
        ),
    ],
    files: Annotated[Sequence[str], Option("FILE", "The inputs, or a BIDS folder.", positional=True, repeat=True)],
    output: Annotated[
        str,
        Option(
            "PATTERN",
            "Each output's name, with the input's {stem}, {name}, {parent}, {subject}, {session} or {task}.",
            short="-o",
            group="Output",
        ),
    ],
    group: Annotated[
        str | None,
        Option(
            "REGEX",
            "Join as runs the files in whose names, or else paths, this finds the same text, which becomes {stem}.",
            values.pattern,
        ),
    ] = None,
    subject: Labels = (),
    session: Labels = (),
    task: Labels = (),
    jobs: Annotated[int, Option("N", "Workers on this machine.", values.whole(1, 1024), short="-j")] = 1,
    scheduler: Annotated[str | None, Option("ADDRESS", "Use this Dask scheduler's workers instead.")] = None,
    force: Annotated[bool, Option("", "Redo outputs that are up to date.", group="Output")] = False,
) -> Task:
    """In: files. Out: a file for each, the same as the shell's pipe gives but with start-up paid once.

    Of a BIDS folder it joins each subject's runs. An output is redone when its inputs or the chain have changed.
    A bad file does not stop the others.

    Examples:
      bci batch model.npz study --task imagery -o 'out/{subject}-{session}.npz'
      bci batch 'filter --band 8 32 | epoch --events T1,T2 | features csp | classify' S0*.edf \\
        --group 'S\\d+' -j 2 -o 'out/{stem}.npz'
    """
    stages, is_saved = _stages(chain)
    by_bids = any(map(os.path.isdir, files)) or "{subject}" in output
    files = [str(path) for each in files for path in (tree.recordings(each) if os.path.isdir(each) else [each])]
    if subject or session or task:
        files = list(
            map(str, tree.chosen(list(map(Path, files)), {"subject": subject, "session": session, "task": task}))
        )
    subjects = _subjects(files, group, by_bids, output)
    for _, words in subjects:
        if unknown := set(re.findall(r"\{(\w+)\}", output)) - words.keys():
            raise UsageError(f"-o has {{{unknown.pop()}}}; choose from {listing(f'{{{word}}}' for word in words)}")
    share = 1 if scheduler else max(1, threads() // min(jobs, len(subjects)))
    every = [
        Job(
            stages if is_saved else [[_filled(word, words) for word in stage] for stage in stages],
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
