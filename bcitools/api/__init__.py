"""The Python interface, reached as `bcitools.read` and so on. See docs/python.md."""

import os
from collections.abc import Mapping
from typing import Any

from bcitools.core.serial import Spec
from bcitools.core.streams import Epochs, Recording, Result, Stream
from bcitools.formats import mne_objects
from bcitools.formats.plumbing import files
from bcitools.formats.plumbing.options import Options
from bcitools.paradigms import predict as replaying
from bcitools.paradigms.replay import Request
from bcitools.results.report import Report

Name = str | os.PathLike[str]


def read(*paths: Name, **options: Any) -> Stream:
    """Read any file that `bci` reads, joining several as runs. The options are those of `bci convert`."""
    data = files.read([os.fspath(path) for path in paths], Options(**options))
    return data.loaded() if isinstance(data, Recording) else data


def write(data: Stream, path: Name, to: str | None = None) -> None:
    """Write NPZ, EDF, BDF or CSV, by the extension unless `to` names one."""
    files.write(data, os.fspath(path), to)


def from_mne(theirs: object) -> Recording | Epochs:
    """From an `mne.io.Raw` or `mne.Epochs`. Volts become µV."""
    return mne_objects.from_mne(theirs)


def to_mne(data: Stream) -> Any:
    """To an `mne.io.Raw` or `mne.Epochs`. µV become volts."""
    return mne_objects.to_mne(data)


def predict(
    model: Stream | Name,
    data: object,
    events: Mapping[str, str] | None = None,
    every: float | None = None,
    then: Stream | Name | None = None,
    keep_bad: bool = False,
    adapt: bool = False,
) -> Result:
    """Replay a saved decoder on a file, on what `read` gave, or on an MNE object."""
    request = Request(events or {}, every, _stream(then) if then else None, keep_bad, adapt)
    return replaying.predict(_stream(model), _stream(data), request)


def report(result: Result) -> Spec:
    """What `bci report --json` prints."""
    return Report(result).as_json()


def _stream(data: object) -> Stream:
    if isinstance(data, Stream):
        return data
    return read(data) if isinstance(data, str | os.PathLike) else from_mne(data)
