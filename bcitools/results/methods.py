"""The Methods section of a paper, written from a stream's history. Each step supplies its own sentences."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from bcitools import __version__
from bcitools.averages import grand_average
from bcitools.core import chain, events
from bcitools.core.command_words import in_words
from bcitools.core.scope import Scope
from bcitools.core.step import Cutting, step_of
from bcitools.core.streams import Average, Epochs, Features, Fitted, Result, Stream
from bcitools.errors import DataError, plural
from bcitools.evaluate.validate import SCHEMES
from bcitools.paradigms.performance import significance_test_of
from bcitools.results.bibliography import cited_in
from bcitools.results.cohort import Overview
from bcitools.results.report import Report

AUDIT = (
    "To check for confounds, control classifiers were trained on the same trials with only eye movements, muscle "
    "activity, the EEG before the cue or the order of the trials, wherever the recording allowed it."
)


def methods_of(data: Stream, more: Sequence[str] = ()) -> tuple[str, list[str]]:
    """Return the Methods paragraph and its references. The sentences in `more` are added at the end."""
    reports = [Report(data)] if isinstance(data, Result) else []
    return _paragraph([data], reports, more)


def methods_of_cohort(streams: Sequence[Stream], overview: Overview | None) -> tuple[str, list[str]]:
    """Return one Methods paragraph, and its references, for streams made by the same commands.

    If they are results, `overview` holds their reports and the test of their scores against chance.
    """
    if len({tuple(fitted.name for fitted in data.history) for data in streams}) > 1:
        raise DataError("these files were made by different commands; give one at a time")
    first = streams[0].history
    for data in streams[1:]:
        if not all(chain.same_commands(ours, theirs) for ours, theirs in zip(first, data.history, strict=True)):
            raise DataError("these files were made with different options; give one at a time")
    more = [f"This was done for each of {len(streams)} data sets separately."]
    group = overview.group if overview else None
    if group:
        more.append(
            f"The {group.measure.replace('_', ' ').replace('auc', 'AUC')} of {group.n} participants was then compared "
            "with each one's chance level by a one-sided, one-sample t test, after averaging each one's results."
        )
    reports = list(overview.reports.values()) if overview else []
    return _paragraph(streams, reports, more)


def _paragraph(streams: Sequence[Stream], reports: Sequence[Report], more: Sequence[str]) -> tuple[str, list[str]]:
    data = streams[0]
    sentences = [_opening(streams)]
    history = chain.effective_history(data.history)
    cuts = [i for i, fitted in enumerate(history) if isinstance(step_of(fitted), Cutting)]
    for place, fitted in enumerate(history):
        sentences.append(_step_sentences(fitted, [chain.effective_history(each.history)[place] for each in streams]))
        if cuts and place == cuts[-1]:
            sentences.append(_trial_counts(streams))
    if not cuts:
        sentences.insert(1, _trial_counts(streams))
    if isinstance(data, Average) and data.meta.baseline:
        sentences.append("The change was taken from the baseline of {:g} to {:g} s.".format(*data.meta.baseline))
    if isinstance(data, Average) and len(data.subjects) > 1:
        by_person = (
            "Each participant was averaged first, and the grand average is the mean of those averages, "
            "with the standard error over participants."
        )
        sentences.append(by_person if data.meta.over_people else "All participants' trials were pooled.")
        lacking = len(grand_average.incomplete(data))
        if lacking:
            sentences.append(
                f"{plural(lacking, 'participant')} lacked a class or a good channel, and did not enter its mean."
            )
    if reports:
        sentences += [_bad_channels([report.result for report in reports]), _validation(reports)]
    if all(each.meta.audit for each in streams):
        sentences.append(AUDIT)
    paragraph = " ".join(filter(None, [*sentences, *more]))
    return paragraph, cited_in(paragraph)


def _opening(streams: Sequence[Stream]) -> str:
    data = streams[0]
    people = len({subject for each in streams for subject in each.subjects})
    whose = f" of {plural(people, 'participant')}" if people else ""
    versions = data.meta.written_by or {"bcitools": __version__, "numpy": np.__version__}
    tools = f"bcitools {versions.get('bcitools', __version__)} (NumPy {versions.get('numpy', np.__version__)})"
    return f"{'Simulated ' if data.meta.simulated else ''}EEG data{whose} were analysed with {tools}."


def _step_sentences(fitted: Fitted, in_each: Sequence[Fitted]) -> str:
    """Describe one step. `in_each` is that step as it was fitted in each stream."""
    step = step_of(fitted)
    fits = [own for each in in_each for own in each.each or [each]]
    owners: dict[str, list[str]] = {}  # by the sentences that describe their settings
    for own in fits:
        owners.setdefault(step_of(own).method_text(fitted.learned), []).append(own.owner or "one data set")
    text, *others = sorted(owners, key=lambda words: -len(owners[words]))
    text += "".join(f" For {in_words(owners[words])} instead: {words[:1].lower()}{words[1:]}" for words in others)
    if text and fitted.each and step.scope is Scope.OWN_SIGNAL:
        text += " This was fitted to each participant and session separately."
    counts = [len(own.learned["chosen"]) for own in fits if "chosen" in own.learned]
    if counts and min(counts) == max(counts):
        in_each_fit = " each" if len(counts) > 1 else ""
        text += f" That was {plural(counts[0], 'component')}{in_each_fit}."
    elif counts:
        text += f" Those were {min(counts)} to {max(counts)} components (mean {np.mean(counts):.1f})."
    return text


def _trial_counts(streams: Sequence[Stream]) -> str:
    """Say how many trials were rejected, and how many of each class remained."""
    dropped = sum((Counter(data.meta.dropped) for data in streams), Counter[str]())
    kept = Counter[str]()
    by_person = Counter[str]()
    for data in streams:
        if isinstance(data, Epochs | Features | Result):
            kept.update(events.counts(label or "unlabelled" for label in data.labels.tolist()))
            by_person.update(data.trials.each("person").tolist())
        for own in data.own if isinstance(data, Average) else ():
            kept[own.label] += own.count
            by_person[grand_average.person_of(own.origin)] += own.count
    if not kept:
        return ""
    reasons = in_words([f"{count:,} {reason}" for reason, count in dropped.items()])
    text = (
        f"This analysis rejected {plural(dropped.total(), 'trial')} ({reasons})."
        if dropped
        else "This analysis rejected no trial."
    )
    if isinstance(streams[0], Average) and streams[0].measure == "r2":
        return f"{text} There remained {plural(kept.total(), 'trial')}."
    lead = "The half that was tested had" if streams[0].meta.validation == SCHEMES["halves"] else "There remained"
    classes = in_words([f'{count:,} "{label}"' for label, count in kept.items()])
    each = f" ({_range_text(by_person.values())} in all for each participant)" if len(by_person) > 1 else ""
    return f"{text} {lead} {classes} trials{each}."


def _bad_channels(results: Sequence[Result]) -> str:
    """Name the channels that were marked bad, or return an empty string if there were none."""
    names = list(dict.fromkeys(str(name) for result in results for name in result.arrays.get("signal.bad", ())))
    if not names:
        return ""
    where = " in at least one data set" if len(results) > 1 else ""
    return f"{in_words(names)} {'were' if len(names) > 1 else 'was'} marked bad{where}."


def _validation(reports: Sequence[Report]) -> str:
    """Say how the performance was estimated and how it was tested against chance, for results made in one way."""
    result = reports[0].result
    if result.fold.max(initial=-1) < 0:
        return f"The decoder was applied unchanged ({result.meta.validation})."
    scheme = result.meta.validation
    if scheme and scheme.startswith("leave"):
        scheme += " cross-validation"
    text = f"Performance was estimated by {scheme}, with every step that uses labels refitted within each fold."
    performances = [report.assessment.performance for report in reports]
    performance = performances[0]
    if performance is None:
        return text
    n_permutations = len(result.arrays.get("permuted_accuracy", ()))
    test = (
        f"by rerunning the whole analysis on {n_permutations:,} permutations of the labels"
        if n_permutations >= 19
        else "against its distribution under permutation of the labels, in closed form and corrected for the folds' "
        "overlapping training sets"
    )
    measures = {each.measure for each in performances if each}
    measure = performance.measure.replace("_", " ")
    if len(measures) > 1:
        measure = "accuracy, or the balanced accuracy where the classes differed in size,"
    units = _range_text([each.n_independent for each in performances if each])
    text += f" The {measure} was tested one-sidedly {test}, counting {units} independent units."
    if significance_test_of(result).people is not None:
        text += (
            " It was also tested by a one-sided t test over the participants' scores, with its variance corrected for "
            "the overlapping training sets, and the larger of the two p-values is reported."
        )
    return text


def _range_text(counts: Collection[int]) -> str:
    low, high = min(counts), max(counts)
    return f"{low:,} to {high:,}" if high > low else f"{low:,}"
