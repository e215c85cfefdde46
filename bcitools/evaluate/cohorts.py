"""Telling the trials' subjects and sessions from the names of their files."""

import re

import numpy as np

from bcitools.core.trials import Trials
from bcitools.errors import DataError
from bcitools.maths import Array

BIDS = {"subjects": ["sub"], "sessions": ["sub", "ses"]}
USUAL_SUBJECT = re.compile(r"(?i)(?<![a-z0-9])(sub-[a-z0-9]+|(?:subj(?:ect)?|sub|s)_?\d+)")


def _paths(trials: Trials) -> tuple[list[tuple[str, str]], Array]:
    """Each distinct pair of an input and a source, and which is each trial's."""
    pairs = list(zip(trials.input.tolist(), trials.source.tolist(), strict=True))
    numbers = {pair: number for number, pair in enumerate(dict.fromkeys(pairs))}
    return list(numbers), np.array([numbers[pair] for pair in pairs], int)


def _first_match(pattern: re.Pattern[str], paths: tuple[str, str]) -> str:
    """In the input's name, then in its path, then in the source's name."""
    for text in (re.split(r"[/\\]", paths[0])[-1], *paths):
        if found := pattern.search(text):
            return " ".join(filter(None, found.groups())) or found[0]
    return ""


def likely_subjects(trials: Trials) -> Array:
    """Empty where the names do not look like a subject's. Good enough for a warning."""
    pairs, which = _paths(trials)
    return np.array([_first_match(USUAL_SUBJECT, pair) for pair in pairs], str)[which]


def owners(trials: Trials, scheme: str, group: str | None) -> Array:
    """Each trial's file, subject or session."""
    if scheme == "files":
        names = np.where(trials.input == "", trials.source, trials.input)
        if not all(names):
            raise DataError("some trials do not know their file; give the files themselves at the start of the pipe")
        return names
    pairs, which = _paths(trials)
    patterns = [group] if group else [rf"(?<![A-Za-z0-9]){key}-[A-Za-z0-9]+" for key in BIDS[scheme]]
    found = [[_first_match(re.compile(pattern), pair) for pattern in patterns] for pair in pairs]
    for pair, parts in zip(pairs, found, strict=True):
        if not parts[-1]:
            lacks = f"--group {group} finds nothing in" if group else f"there is no {BIDS[scheme][-1]}-NAME in"
            raise DataError(
                f"{lacks} {pair[0] or pair[1] or 'the input'}; tell the {scheme} with --group REGEX, as in 'S\\d+'"
            )
    return np.array(["_".join(filter(None, parts)) for parts in found], str)[which]
