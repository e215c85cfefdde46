"""The `epoch` step: cutting trials, baseline correction and artifact rejection."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from bcitools.core import events, groups
from bcitools.core.command_words import flags, in_seconds, in_words
from bcitools.core.serial import Spec, jsonable
from bcitools.core.step import Cutting, require, run
from bcitools.core.streams import SEVERAL_FITS, Epochs, Learned, Recording, Stream
from bcitools.core.trials import Trials
from bcitools.errors import DataError, UsageError, listing, notify, plural
from bcitools.layout.report import counts_text
from bcitools.maths import Span
from bcitools.prepare import labels as labelling
from bcitools.prepare.cut_trials import MARKED_BAD, Cut, Cutter
from bcitools.prepare.flashes import MARKS, RESPONSE, Flashes
from bcitools.prepare.rejection import Limits, over_peak_to_peak_limit, over_saved_limit, without_gaps

MIN_TRIAL_DURATION = 0.25  # seconds; a shorter event is a marker, and says nothing of its trial's length
DEFAULT_TRIAL_LENGTH = 4.5  # seconds after the cue that the tripolar study analyses


@dataclass(frozen=True)
class Epoch(Cutting):
    """Cuts a recording into trials, or crops trials, then subtracts a baseline and rejects trials over the limits."""

    name = "epoch"
    takes = (Recording, Epochs)
    baseline: Span | None = None
    reject: float | None = None
    reject_factor: float | None = None
    every: float | None = None
    flashes: Spec | None = None  # the fields of `Flashes`, for a speller; each trial is labelled target or nontarget
    keep_bad: bool = False
    reject_eog: float | None = None
    reject_emg: float | None = None
    labels: str | None = None  # the column that gives the classes, in place of the events' labels

    def method_text(self, learned: Learned) -> str:
        """Describe the cutting, the baseline and the rejection for a paper's Methods section."""
        names = [f'"{old}"' if old == new else f'"{old}" ({new})' for old, new in self.events.items()]
        text = f"Epochs of {in_seconds(self.window)} were cut" if self.window else "Epochs were cut"
        if self.flashes:
            text += " around each flash"
        elif self.every:
            text += f" every {self.every:g} s"
        elif names:
            text += f" around the events {in_words(names)}"
        text += f", and the mean of {in_seconds(self.baseline)} was subtracted." if self.baseline else "."
        if self.labels:
            text += f" The classes were the values of {self.labels.rpartition(':')[2]}."
        limits = []
        if self.reject:
            limits.append(f"an EEG channel exceeded ±{self.reject:g} µV")
        if self.reject_factor:
            limits.append(f"a sample exceeded {self.reject_factor:g} times its channel's mean absolute amplitude")
        for kind, limit in {"EOG": self.reject_eog, "EMG": self.reject_emg}.items():
            if limit:
                limits.append(f"the {kind} swung by more than {limit:g} µV")
        if limits:
            text += f" Epochs were rejected if {' or '.join(limits)}."
        return text

    @property
    def idle(self) -> set[str]:
        """`flashes` is left out of descriptions, as it has no flag."""
        return {"flashes"}

    @property
    def limits(self) -> Limits:
        """The rejection limits that the options set."""
        return Limits(self.reject, self.reject_factor, self.reject_eog, self.reject_emg, self.keep_bad)

    def commands(self, learned: Learned) -> list[list[str]]:
        """Return the command that would repeat the step."""
        # A speller's flashes are found when no events are named.
        return [[self.name, *flags(self, ["flashes", "events"] if self.flashes else [])]]

    def __post_init__(self) -> None:
        if self.every and self.events:
            raise UsageError("give --events or --every, not both")

    def matches(self, learned: Learned, other: Self, their_learned: Learned) -> bool:
        """Compare only the window and the baseline, because new data has its own cues and rejections."""
        return bool(jsonable([self.window, self.baseline]) == jsonable([other.window, other.baseline]))

    def fit_apply(self, data: Recording | Epochs) -> tuple[Learned, Epochs]:
        """Cut the trials and drop the bad ones, with a notice of how many and why. The limits are what is learned."""
        data = self._choosable(data)
        dropped = Counter[str]()
        if isinstance(data, Recording):
            assert self.window is not None  # `cut_epochs` settles it
            cutter = Cutter(data, self.window, self.events, self.every, not self.keep_bad)
            if data.n_samples is not None:
                self.check_labels(data)
            epochs = self._cut_all(cutter)
            dropped = cutter.dropped
        else:
            epochs = self._recut(data)
            if not self.keep_bad and epochs.trials.rejected.any():
                dropped["marked for rejection"] = int(epochs.trials.rejected.sum())
                epochs = epochs.subset(~epochs.trials.rejected)
        self.check_labels(data)
        self._mention_near_misses(data)
        total = len(epochs.trials) + dropped.total()
        if self.labels:
            epochs = self._labelled_by_column(epochs)
            dropped[f"with no value of {self.labels}"] = int((epochs.labels == "").sum())
            epochs = epochs.subset(epochs.labels != "")
        whole = without_gaps(epochs)
        dropped["across a gap"] = int((~whole).sum())
        epochs = self._baseline_corrected(epochs if whole.all() else epochs.subset(whole))
        epochs = groups.with_guess_announced(epochs) if self.reject_factor else epochs
        learned = {**self.limits.fit(epochs), "heeds_marks": np.array(True)}
        if isinstance(data, Recording):
            learned["continuous"] = np.array(True)
        rejected = self.limits.too_large(epochs)
        over_eog_emg = over_peak_to_peak_limit(epochs, learned) & ~rejected
        dropped["over the amplitude limit"] = int(rejected.sum())
        dropped["over the eye or muscle limit"] = int(over_eog_emg.sum())
        rejected |= over_eog_emg
        by_class = {label: int(rejected[epochs.labels == label].sum()) for label in sorted(set(epochs.labels.tolist()))}
        dropped = +dropped  # without the reasons whose count is 0
        if dropped:
            text = f"dropped {dropped.total()} of {plural(total, 'trial')}: {_reasons(dropped)}"
            if dropped.total() == total:
                usual = "check --window, which is in seconds"
                if rejected.any():
                    usual = "raise the limit, or drop a bad channel with bci select"
                elif dropped["across a gap"]:
                    usual = "change --window, or drop the channel that has gaps with bci select"
                raise DataError(f"{text}; {'--keep-bad keeps those marked' if dropped[MARKED_BAD] else usual}")
            if rejected.any() and any(by_class):
                text += f"; over a limit, by class: {counts_text(by_class)}"
            notify(text)
        elif not total:
            raise DataError(f"the recording is shorter than one epoch of {epochs.tmax - epochs.tmin:g} s")
        kept = epochs.subset(~rejected) if rejected.any() else epochs
        if rejected.any() and any(by_class):
            kept = kept.noting(rejected_by_class=by_class)
        return learned, kept.noting(dropped=dict(Counter(data.meta.dropped) + dropped))

    def apply(self, data: Recording | Epochs, learned: Learned) -> Epochs:
        """Cut new data with the saved limits. Trials over a limit are flagged as rejected, but kept."""
        data = self._choosable(data)
        if isinstance(data, Epochs):
            data = replace(data, trials=data.trials.relabelled(events.class_names(self.events, data.labels.tolist())))
            return self.flagged(self._baseline_corrected(self._cropped(self._labelled_by_column(data))), learned)
        cutter = self._cutter(data, learned)
        epochs = self._cut_all(cutter)
        whole = without_gaps(epochs)
        dropped = cutter.dropped + Counter({"across a gap": int((~whole).sum())})
        if dropped:
            notify(f"left out {plural(dropped.total(), 'trial')}: {_reasons(dropped)}")
        if not whole.any():
            raise self._nothing_to_cut(data)
        return self.flagged(self._baseline_corrected(self._labelled_by_column(epochs.subset(whole))), learned)

    def one_by_one(self, data: Recording, learned: Learned, may_be_none: bool = False) -> Iterator[Epochs]:
        """Cut a live recording as `apply` does, and yield each trial as soon as it is complete."""
        cutter = self._cutter(require(self._choosable(data), Recording), learned)
        count = 0
        for cut in cutter:
            epochs = self._gathered(cutter, [cut])
            if without_gaps(epochs).all():
                count += 1
                yield self.flagged(self._baseline_corrected(self._labelled_by_column(epochs)), learned)
        if not (count or may_be_none):
            raise self._nothing_to_cut(data)

    def replay(self, data: Recording | Epochs, learned: Learned) -> Epochs:
        """Cut new data as `apply` does. The step is never fitted anew, even in a model of several people."""
        return self.apply(data, learned)

    def running(self, learned: Learned) -> Callable[[Epochs], Epochs]:
        """Return a function that crops, corrects and flags live trials as `apply` does."""
        return lambda data: self.apply(data, learned)

    def flagged(self, epochs: Epochs, learned: Learned) -> Epochs:
        """Return the epochs with the trials over a limit flagged as rejected.

        A model of several people takes its amplitude limits from the new trials, unless they come one by one.
        """
        is_refitted = SEVERAL_FITS in learned and len(epochs.data) > 1
        too_large = self.limits.too_large(epochs) if is_refitted else over_saved_limit(epochs, learned)
        rejected = epochs.trials.rejected | too_large | over_peak_to_peak_limit(epochs, learned)
        return replace(epochs, trials=replace(epochs.trials, rejected=rejected))

    def _choosable(self, data: Recording | Epochs) -> Recording | Epochs:
        """Relabel the data by the `--labels` column if `--events` names that column's values and no event's label."""
        if not self.labels or not self.events or events.class_names(self.events, _labels(data)):
            return data
        by_value = labelling.relabelled(data, self.labels)
        return by_value if events.class_names(self.events, _labels(by_value)) else data

    def _labelled_by_column(self, epochs: Epochs) -> Epochs:
        if not self.labels:
            return epochs
        values = labelling.values(epochs.trials, self.labels)
        names = events.class_names(self.events, filter(None, values.tolist()))
        return epochs.with_trials(replace(epochs.trials, labels=values).relabelled(names))

    def _cut_all(self, cutter: Cutter) -> Epochs:
        cutter.check_size()
        epochs = self._gathered(cutter, cutter)
        return cutter.without_late_marks(epochs) if cutter.recording.n_samples is None else epochs

    def _gathered(self, cutter: Cutter, cuts: Iterable[Cut]) -> Epochs:
        epochs = cutter.epochs(cuts)
        return replace(epochs, trials=Flashes(**self.flashes).annotated(epochs.trials)) if self.flashes else epochs

    def _cutter(self, data: Recording, learned: Learned) -> Cutter:
        if self.window is None:
            raise DataError("the model was made from trials that came ready cut; cut these with bci epoch first")
        heed = "heeds_marks" in learned and not self.keep_bad
        if not heed and not self.keep_bad:
            spans = events.bad_spans(data.events)
            if spans:
                notify(
                    "this model is from an earlier version of bci, and does not leave out the "
                    f"{plural(len(spans), 'span')} marked bad; train it anew"
                )
        return Cutter(data, self.window, self.events, self.every, heed)

    def _nothing_to_cut(self, data: Recording) -> DataError:
        found = events.inventory(event.label for event in data.events)
        return DataError(
            f"no whole trial at {listing(self.events) if self.events else 'any time'}; the events are {found}. "
            "Choose with --events, or cut --every SECONDS"
        )

    def check_labels(self, data: Recording | Epochs) -> None:
        """Raise a `DataError` if a pattern of `--events` matches no label in the data."""
        labels = _labels(data)
        for pattern in self.events:
            if not events.matching(pattern, labels):
                raise DataError(f'no event "{pattern}" in {_inventory(data)}')

    def _mention_near_misses(self, data: Recording | Epochs) -> None:
        labels = _labels(data)
        chosen = events.class_names(self.events, labels)
        keys = {"".join(label.split()).casefold() for label in chosen}
        near = [label for label in labels if label not in chosen and "".join(label.split()).casefold() in keys]
        if near:
            notify(
                f"left out {events.inventory(near)}, which differs from a chosen label only in case or spaces; "
                "--events can name each spelling"
            )

    def _recut(self, data: Epochs) -> Epochs:
        if self.every or data.refit_from is not None:
            raise DataError("these trials cannot be cut again; move bci epoch earlier in the pipe")
        if self.events:
            names = events.class_names(self.events, data.labels.tolist())
            data = data.subset(np.isin(data.labels, list(names)))
            data.trials = data.trials.relabelled(names)
        return self._cropped(data)

    def _cropped(self, data: Epochs) -> Epochs:
        """Crop the trials, and give them the signatures that they would have if cut so from the recording."""
        data = data.cropped(data.samples(self.window))
        fingerprint = np.column_stack(
            [data.trials.fingerprint[:, 0], Trials.of(data.data, data.labels).fingerprint[:, 1]]
        )
        return replace(data, trials=replace(data.trials, fingerprint=fingerprint))

    def _baseline_corrected(self, epochs: Epochs) -> Epochs:
        if self.baseline is None:
            return epochs
        level = epochs.data[:, :, epochs.samples(self.baseline, "--baseline")].mean(axis=2, keepdims=True)
        return replace(epochs, data=epochs.data - level)


def _reasons(dropped: Mapping[str, int]) -> str:
    return listing(f"{count} {why}" for why, count in dropped.items())


def _labels(data: Recording | Epochs) -> list[str]:
    return [event.label for event in data.events] if isinstance(data, Recording) else list(data.labels.tolist())


def _inventory(data: Recording | Epochs) -> str:
    source = listing((each.name for each in data.meta.sources), 3) if data.meta.sources else "the input"
    labels = _labels(data)
    if not labels:
        return f"{source}; it has no events. Add them with bci convert --events-file, or cut --every SECONDS"
    return f"{source}; it has {events.inventory(labels)}. Choose with bci epoch --events, as A,B or A=left,B=right"


def cut_epochs(step: Epoch, data: Stream, before: float = 0.0, until: float | None = None) -> Epochs:
    """Run the step, choosing the events and the window from the recording where they are not given.

    A window that is chosen here starts `before` seconds before the event, and ends at `until` if that is given.
    """
    if isinstance(data, Recording | Epochs):
        step = _with_column(replace(step, events=events.resolved_selection(step.events, _labels(data))), data)
        data = step._choosable(data)
    if isinstance(data, Recording):
        if not (step.window and (step.events or step.every)):
            data = data.measured()
        if not step.events and not step.every:
            step = _at_usual_events(step, data)
            if step.flashes:
                until = until or RESPONSE[1]
        if step.window is None:
            step.check_labels(data)
            window = (0.0 - before, until or step.every or _trial_length(step, data))
            step = replace(step, window=window)
            where = f" at {listing(step.events)}" if step.events else ""
            notify(f"cutting epochs from {window[0]:g} to {window[1]:g} s{where}")
    return require(run(step, data), Epochs)


def _with_column(step: Epoch, data: Recording | Epochs) -> Epoch:
    """Return the step with the full name of its `--labels` column. The default is the files' `{label}`, if any."""
    if step.labels is None:
        is_labelled = isinstance(data, Recording) and any(origin.label for origin in data.origins)
        if is_labelled and len(set(step.events.values())) > 1:
            notify("the classes are the files' {label}; --labels event keeps the events' own")
        return replace(step, labels=labelling.FILE_LABEL) if is_labelled and not step.flashes else step
    column = labelling.full_name(step.labels, data)
    if column == labelling.OWN_LABEL:
        if isinstance(data, Epochs) and any(origin.label for origin in data.origins):
            raise DataError("{label} has replaced these trials' own labels; read the files without it")
        return replace(step, labels=None)
    if isinstance(data, Recording) and not (step.events or step.every):
        step = replace(step, events={label: label for label in labelling.labels_of_rows(data, column)})
    if any(old != new and events.matching(old, _labels(data)) for old, new in step.events.items()):
        notify(f"the classes are the values of {column}, so --events only says where to cut")
    return replace(step, labels=column)


def _at_usual_events(step: Epoch, data: Recording) -> Epoch:
    """Return the step set to cut at the protocol's cues, at cues such as left or right, or at flashes."""
    labels = _labels(data)
    plainly_named = sorted({label for label in labels if label.casefold() in events.PLAIN_CUES})
    expected = data.meta.protocol.classes if data.meta.protocol else plainly_named
    cues = [label for label in expected if label in labels]
    flashes = Flashes(**step.flashes or {})
    from_speller = data.meta.speller is not None or (not cues and f"{MARKS}:1" in labels)
    if flashes.among(labels) and (step.flashes or from_speller):
        cues = [f"{flashes.codes}:*"]
        step = replace(step, flashes=asdict(flashes))
    elif step.flashes:
        found = events.inventory(labels)
        raise DataError(f"no flash {flashes.codes}:1 among {found}; see --codes and bci convert --events-from")
    if not cues:
        raise DataError(f"no plain cue such as left or right in {_inventory(data)}")
    return replace(step, events={label: label for label in cues})


def _trial_length(step: Epoch, data: Recording) -> float:
    if data.meta.protocol and data.meta.protocol.imagery:
        return data.meta.protocol.imagery
    names = events.class_names(step.events, _labels(data))
    durations = [
        event.duration for event in data.events if event.label in names and event.duration >= MIN_TRIAL_DURATION
    ]
    return min([DEFAULT_TRIAL_LENGTH, *durations])


def as_epochs(data: Stream, keep_bad: bool = False) -> Stream:
    """Cut a recording into epochs with the default settings. Any other stream is returned unchanged."""
    return cut_epochs(Epoch(keep_bad=keep_bad), data) if isinstance(data, Recording) else data
