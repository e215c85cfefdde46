"""The public Python functions, which are used as `bcitools.read` and so on. See docs/python.md."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bcitools.core.events import Event
from bcitools.core.serial import Spec
from bcitools.core.step import require
from bcitools.core.streams import Epochs, Recording, Result, Stream
from bcitools.core.trials import Trials
from bcitools.electrodes.channel_types import from_header
from bcitools.errors import DataError, UsageError, import_extra, plural
from bcitools.formats import mne_export, mne_objects
from bcitools.formats.columns import columns
from bcitools.formats.plumbing import files
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.origins import with_origins
from bcitools.paradigms import predict as replaying
from bcitools.paradigms.replay import ReplayRequest
from bcitools.prepare.join import join
from bcitools.prepare.overlap import with_overlap_chains
from bcitools.results.report import Report

if TYPE_CHECKING:
    import mne
    import pandas

Name = str | os.PathLike[str]


def read(*paths: Name, **options: Any) -> Stream:
    """Read any file that `bci` reads, and return it as a stream in memory.

    - `paths`: one or more files. Several are joined as the runs of one stream.

    The keyword `options` are those of `bci convert`. Most files need none of them.

    - `names`: a pattern that reads the subject, session, task, run or class from the file names, such as
      `"{subject}_{label}_run{run}.edf"`.
    - `variable`: the name of the array of samples in a MAT or NPZ file.
    - `labels`: where the trials' labels are: a variable, `"FILE"` or `"FILE:VARIABLE"`.
    - `sfreq`: the sampling rate in Hz, if the file does not state it.
    - `unit`: the unit, if the file does not state it: `"uV"`, `"mV"`, `"V"`, or the size of one count, as in
      `"0.1uV"`.
    - `axes`: the axes of the array, such as `["samples", "channels", "trials"]`.
    - `tmin`: the time of each trial's first sample, in seconds from its event.
    - `channel_names`: a list of names for all the channels, or for all the EEG channels, in order.
    - `events_from`: a list of the state vectors or trigger channels to turn into events.
    - `stream`: the name of the stream to read from an XDF file.
    - `encoding`: the encoding of a text file or of an EDF's labels, if it is not Unicode.
    - `separator`: the character between the columns of a text file.
    - `decimal`: the decimal mark of a text file, `"."` or `","`.
    - `scale`: a factor by which to multiply the signals, if the file states the wrong unit.
    - `skew`: the seconds between one channel's conversion and the next, or `"even"`, to correct for them.
    - `sample_bits`: 16 or 32, for a Neuroscan file that does not say which.
    - `apply_projectors`: if true, apply a FIF recording's projectors that have not been applied yet.
    - `salvage`: if true, recover what there is of an NPZ recording that was cut off.

    Returns a recording, epochs, features, a result or an average, whichever the file holds. Its `kind` says which.
    Voltages are in µV.
    """
    return _loaded(files.read([os.fspath(path) for path in paths], Options(**options)))


def from_array(
    data: ArrayLike,
    sfreq: float,
    channels: Sequence[str] | None = None,
    *,
    unit: str = "uV",
    events: Iterable[tuple[float, float, str]] = (),
    labels: Sequence[object] | None = None,
    tmin: float = 0.0,
    subject: str = "",
    session: str = "",
) -> Recording | Epochs:
    """Make a recording or epochs from an array. The array is copied.

    - `data`: channels × samples for a recording, or trials × channels × samples for epochs.
    - `sfreq`: the sampling rate, in Hz.
    - `channels`: the names of the channels. By default they are numbered from 1. A channel's type, such as EEG or
      EOG, is guessed from its name.
    - `unit`: the unit of the array, such as `"uV"`, `"mV"` or `"V"`. Voltages are converted to µV.
    - `events`: for a recording, its events. Each is `(onset, duration, label)`, with the times in seconds.
    - `labels`: for epochs, the class of each trial. The labels are converted to strings.
    - `tmin`: for epochs, the time of each trial's first sample, in seconds from its event.
    - `subject`: the name of the subject. Steps and folds that treat people separately use it.
    - `session`: the name of the session.

    Returns a recording for an array with two axes, and epochs for one with three.
    """
    samples = np.array(data, float)
    if samples.ndim not in (2, 3) or not samples.size or not sfreq > 0:
        raise DataError(
            "needs channels × samples or trials × channels × samples and a rate above 0, "
            f"but got {samples.shape} at {sfreq} Hz"
        )
    width = samples.shape[-2]
    names = [str(number + 1) for number in range(width)] if channels is None else list(map(str, channels))
    if len(names) != width:
        raise DataError(f"the array has {plural(width, 'channel')} but {len(names)} are named; time is its last axis")
    described, scales = from_header(names, [unit] * width)
    samples *= np.array(scales)[:, None]
    marks = sorted(Event(float(onset), float(duration), str(label)) for onset, duration, label in events)
    has_wrong_labels = labels is not None and (samples.ndim == 2 or len(labels) != len(samples))
    if has_wrong_labels or (marks and samples.ndim == 3):
        raise DataError("give events with a recording, and one label for each trial with epochs")
    if samples.ndim == 2:
        return _with_subject(Recording.of(samples, float(sfreq), described, events=marks), subject, session)
    trials = Trials.of(samples, [""] * len(samples) if labels is None else list(map(str, labels)))
    epochs = Epochs(data=samples, sfreq=float(sfreq), channels=described, tmin=float(tmin), trials=trials)
    return _with_subject(epochs, subject, session)


def _with_subject(data: Recording | Epochs, subject: str, session: str) -> Recording | Epochs:
    data = with_overlap_chains(data) if isinstance(data, Epochs) else data
    return data.with_origins(lambda origin: replace(origin, subject=str(subject), session=str(session)))


def run(chain: str, *inputs: object) -> Any:
    """Run a chain of commands in this process, and return its output.

    - `chain`: commands separated by `|`, as `bci batch` takes them. For example,
      `"filter --band 8 30 | epoch --window 0.5 4 | features csp | classify"`. It cannot include `view`.
    - `inputs`: one or more paths, streams, `mne.io.Raw` or `mne.Epochs` objects. Several are joined as the runs of
      one stream.

    Returns the stream that the last command makes. If the chain ends with `info`, `report` or `audit`, it returns
    the dictionary that the command prints with `--json`.
    """
    from bcitools.commands.plumbing import jobs, outputs, runner

    if not inputs:
        raise UsageError("give the chain one or more inputs")
    stages = jobs.stages_of(chain)
    paths = [os.fspath(each) for each in inputs if isinstance(each, str | os.PathLike)]
    data = None
    if len(paths) < len(inputs):
        names = [
            os.fspath(each) if isinstance(each, str | os.PathLike) else f"input {i}" for i, each in enumerate(inputs, 1)
        ]
        data = join([_with_copied_runs(_as_stream(each)) for each in inputs], names)
        paths = []
    for stage in stages:
        if stage[0] == "view":
            raise UsageError("view draws for a terminal or a file; run it from a shell")
        prints = {"json": True} if stage[0] in jobs.LAST_ONLY else {}
        made = runner.run_task(jobs.task_of(stage, files=paths, **prints), data, saved=False)
        if isinstance(made, outputs.TextOutput) and stage is stages[-1]:
            return json.loads(made.text)
        if not isinstance(made, Stream):
            raise UsageError(f"{stage[0]} gives no stream here; leave out its options for output")
        data, paths = made, []
    assert data is not None
    return _loaded(data)


def write(data: Stream, path: Name, to: str | None = None) -> None:
    """Write a stream to a file.

    - `data`: a recording, epochs, features, a result or an average.
    - `path`: the file to write. Its extension chooses the format.
    - `to`: the format, if the extension does not name it: `"npz"`, `"edf"`, `"bdf"`, `"csv"`, `"fif"`, `"vhdr"` or
      `"set"`.

    Returns nothing. Only NPZ holds every kind of stream with its history, so save models as NPZ.
    """
    files.write(data, os.fspath(path), to)


def from_mne(theirs: object, subject: str = "", session: str = "") -> Recording | Epochs:
    """Convert an MNE-Python object to a stream. Volts are converted to µV.

    - `theirs`: an `mne.io.Raw` or an `mne.Epochs`.
    - `subject`: the name of the subject. Steps and folds that treat people separately use it.
    - `session`: the name of the session.

    Returns a recording for an `mne.io.Raw`, and epochs for an `mne.Epochs`.
    """
    data = _loaded(with_origins(mne_objects.from_mne(theirs), None))
    return _with_subject(require(data, Recording, Epochs), subject, session)


def to_mne(data: Stream) -> "mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked]":
    """Convert a stream to an MNE-Python object. µV are converted to volts.

    - `data`: a recording, epochs, or an average that is an ERP.

    Returns an `mne.io.Raw` for a recording, an `mne.Epochs` for epochs, or a list with an `mne.Evoked` for each
    class of an ERP. The object carries the bad channels, the montage and the filters' cut-off frequencies.
    """
    return mne_export.to_mne(data)


def to_dataframe(data: Stream) -> "pandas.DataFrame":
    """Return a stream as a `pandas.DataFrame`. This implements `Stream.to_dataframe`."""
    return import_extra("pandas", "pandas").DataFrame(columns(data))


def predict(
    model: Stream | Name,
    data: object,
    events: Mapping[str, str] | None = None,
    every: float | None = None,
    then: Stream | Name | None = None,
    keep_bad: bool = False,
    adapt: bool = False,
) -> Result:
    """Apply a trained decoder to new data, as `bci predict` does.

    - `model`: the output of `classify`, `spell` or `detect`, as a path or a result.
    - `data`: a path, a stream, an `mne.io.Raw` or an `mne.Epochs`. It may be a raw recording, or may have been
      through the model's first steps. Channels are found by name.
    - `events`: the events to cut trials at, as a mapping from label to class, such as
      `{"T1": "left", "T2": "right"}`. By default the model's own events are used.
    - `every`: cut an unlabelled trial every so many seconds, instead of at events.
    - `then`: if the model is a detector, a classifier that names each detection, as a path or a result.
    - `keep_bad`: if true, use the channels and spans that are marked bad as if they were good.
    - `adapt`: if true, keep learning from the cued trials. Each trial is scored before it is learned from.

    Returns a result, with the predictions in `predicted` and `scores`. `bcitools.report` gives its accuracy.
    """
    request = ReplayRequest(events or {}, every, _as_stream(then) if then else None, keep_bad, adapt)
    return replaying.predict(_as_stream(model), _as_stream(data), request)


def report(result: Result) -> Spec:
    """Return the scores and statistics of a result, as `bci report --json` prints them.

    - `result`: what `bcitools.predict` returns, or the output of `classify`, `spell` or `detect`.

    Returns a dictionary. For a classifier, its keys include `accuracy`, `chance`, `p_value`, `beats_chance` and
    `confusion`.
    """
    return Report(result).as_json()


def _loaded(data: Stream) -> Stream:
    return data.loaded() if isinstance(data, Recording) else data


def _with_copied_runs(data: Stream) -> Stream:
    """Copy a recording's list of runs, because joining changes that list in place."""
    return replace(data, runs=list(data.runs)) if isinstance(data, Recording) else data


def _as_stream(data: object) -> Stream:
    if isinstance(data, Stream):
        return data
    if isinstance(data, str | os.PathLike):
        return read(data)
    if not hasattr(data, "info"):
        raise UsageError(
            f"needs a path, a stream or an MNE object but got a {type(data).__name__}; give several inputs one by one, "
            "and an array through bcitools.from_array"
        )
    return from_mne(data)
