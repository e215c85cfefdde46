"""The Python interface, reached as `bcitools.read` and so on. See docs/python.md."""

import os
from collections.abc import Mapping
from typing import Any

from bcitools.core.streams import Epochs, Recording, Result, Stream
from bcitools.formats import through_mne
from bcitools.formats.plumbing import files
from bcitools.formats.plumbing.options import Options
from bcitools.paradigms import predict as replaying
from bcitools.results import summary

Name = str | os.PathLike[str]


def read(*paths: Name, **options: Any) -> Stream:
    """Read any file that `bci` reads, joining several as runs. The options are those of `bci convert`."""
    data = files.read([os.fspath(path) for path in paths], Options(**options))
    return data.loaded() if isinstance(data, Recording) else data


def write(data: Stream, path: Name, to: str | None = None) -> None:
    """Write NPZ, EDF, BDF or CSV, by the extension unless `to` names one."""
    files.write(data, os.fspath(path), to)


def from_mne(theirs: Any) -> Recording | Epochs:
    """From an `mne.io.Raw` or `mne.Epochs`. Volts become µV."""
    return through_mne.from_mne(theirs)


def to_mne(data: Stream) -> Any:
    """To an `mne.io.Raw` or `mne.Epochs`. µV become volts."""
    return through_mne.to_mne(data)


def predict(
    model: Stream | Name,
    data: Any,
    events: Mapping[str, str] | None = None,
    every: float | None = None,
    then: Stream | Name | None = None,
) -> Result:
    """Replay a saved decoder on a file, on what `read` gave, or on an MNE object."""
    return replaying.predict(_stream(model), _stream(data), events, every, _stream(then) if then else None)


def report(result: Result) -> dict[str, Any]:
    """What `bci report --json` prints."""
    return summary.of_result(result)


def _stream(data: Any) -> Stream:
    return data if isinstance(data, Stream) else read(data) if isinstance(data, str | os.PathLike) else from_mne(data)
