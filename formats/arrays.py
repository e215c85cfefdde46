"""MATLAB files and other people's .npz and .npy, which say little about what they hold."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bcitools.core import channels, events
from bcitools.core.events import Event
from bcitools.core.streams import Epochs, Recording, Stream
from bcitools.core.trials import Trials
from bcitools.errors import DataError, UsageError, listing, notify
from bcitools.formats import stream
from bcitools.formats.plumbing.container import Member
from bcitools.formats.plumbing.options import Options, without_triggers
from bcitools.formats.plumbing.source import Source, check_shape
from bcitools.head.names import name_key
from bcitools.maths import Array

Variables = dict[str, Array]
AXES = {"trials": ("trials", "epochs"), "channels": ("channels", "electrodes"), "samples": ("samples", "times")}
RATES = ("sfreq", "fs", "srate", "fsample", "samplerate", "sample_rate", "samplingrate", "sampling_rate")
NAMES = ("channels", "ch_names", "channel_names", "clab")


def recognises(source: Source, head: bytes) -> bool:
    return head.startswith((b"MATLAB ", b"\x93NUMPY")) or (head.startswith(b"PK\3\4") and b".npy" in head)


def mat_names(source: Source) -> set[str]:
    from scipy.io import whosmat

    source.file.seek(0)
    try:
        return {name for name, _, _ in whosmat(source.file)}
    except Exception:  # `variables` says what is wrong
        return set()


def variables(source: Source) -> Variables:
    """Every array by name. A struct's fields are `name.field`, and a cell's entries `name.1`."""
    head = source.at(0, 128)
    source.file.seek(0)
    if head.startswith(b"MATLAB 7.3"):
        raise source.error("MATLAB's -v7.3 files are HDF5, which bci does not read; save it with -v7")
    if head.startswith(b"\x93NUMPY"):
        return {"data": Member("data", source.file, source.name).array()}
    try:
        if head.startswith(b"PK"):
            with stream.open_zip(source) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                return {name[:-4]: Member(name, archive.open(name), source.name).array() for name in names}
        from scipy.io import loadmat

        with warnings.catch_warnings(action="ignore"):
            return dict(_flattened("", loadmat(source.file, simplify_cells=True)))
    except DataError:
        raise
    except Exception as error:  # SciPy and zipfile raise many kinds
        raise source.error(f"it is cut off or damaged ({error})") from None


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
    if cell and all(isinstance(item, str) for item in value):
        yield name, np.array(list(value), str)
    elif cell or isinstance(value, dict):
        for part, item in enumerate(value, 1) if cell else value.items():
            if not str(part).startswith("__"):
                yield from _flattened(f"{name}.{part}".lstrip("."), item)
    elif (array := np.asarray(value)).dtype.kind in "biufU":
        yield name, array


def _inventory(found: Variables) -> str:
    return listing((f"{name} ({'×'.join(map(str, value.shape)) or 1})" for name, value in found.items()), 30)


def _named(found: Variables, names: Sequence[str]) -> list[str]:
    return [name for name in found if name.rpartition(".")[2].casefold() in names]


def read(source: Source, options: Options) -> Stream:
    found = variables(source)

    def problem(text: str) -> DataError:
        return source.error(f"{text}; it holds {_inventory(found)}")

    numeric = {name: value.squeeze() for name, value in found.items() if value.dtype.kind in "biuf" and value.size > 1}
    candidates = [name for name, value in numeric.items() if value.ndim in (2, 3)] or list(numeric)
    rates = {
        float(found[n].item()) for n in _named(found, RATES) if found[n].size == 1 and found[n].dtype.kind in "iuf"
    }
    needs = []
    if not options.variable and len(candidates) != 1:
        needs.append("--variable NAME")
    if not options.sfreq and len(rates) != 1:
        needs.append("--sfreq HZ")
    if needs:
        raise problem(f"it needs bci convert {' '.join(needs)}")
    name = options.variable or candidates[0]
    sfreq = options.sfreq or rates.pop()
    if name not in numeric:
        raise problem(f'it has no array of samples "{name}"')
    labels = _labels(found, options.labels or next(iter(_named(found, ["labels"])), None), source)
    listed = [found[n].ravel() for n in _named(found, NAMES) if found[n].dtype.kind == "U"]
    names = list(options.channel_names) or [text.strip() for text in (listed[0].tolist() if listed else [])]
    known = {"trials": 0 if labels is None else len(labels), "channels": len(names)}
    data = _arranged(found[name], options.axes, known, problem).astype(float)
    check_shape(source.name, data.shape[-2], sfreq)
    names = names if len(names) == data.shape[-2] else [""] * data.shape[-2]
    described, _ = channels.from_header(names, [""] * len(names))
    if not options.unit and not options.glance:
        notify(f"{source.name} states no unit, so its numbers are kept as they are; bci convert --unit gives one")
    if data.ndim == 3:
        if labels is not None and len(labels) != len(data):
            raise problem(f"there are {len(labels)} labels for {len(data)} trials; check --labels and --axes")
        tmin = options.tmin if options.tmin is not None else float(np.ravel(found.get("tmin", 0))[0])
        trials = Trials.of(data, [""] * len(data) if labels is None else labels)
        return Epochs(data=np.ascontiguousarray(data), sfreq=sfreq, channels=described, tmin=tmin, trials=trials)
    if options.labels or options.tmin is not None:
        raise UsageError(f"{name} is continuous, so --labels and --tmin do not apply; give --events-from or --axes")
    marks = _events(found, options.events_from, sfreq, data.shape[1], names, problem)
    recording = Recording.of(data, sfreq, described, events=marks)
    return recording if options.channel_names else without_triggers(recording)


def _events(
    found: Variables, states: Sequence[str], sfreq: float, n: int, names: list[str], problem: Callable[[str], DataError]
) -> list[Event]:
    marks: list[Event] = []
    if {"event_onset", "event_label"} <= found.keys():
        onsets = found["event_onset"].ravel().astype(float)
        durations = np.ravel(found.get("event_duration", 0 * onsets)).astype(float)
        if not len(onsets) == len(durations) == found["event_label"].size or not np.isfinite(onsets + durations).all():
            raise problem("its event_onset, event_duration and event_label do not match")
        marks += map(Event, onsets.tolist(), durations.tolist(), _texts(found["event_label"]))
    for state in states:
        if state in found and found[state].size == n and found[state].dtype.kind != "U":
            marks += events.from_code_blocks([found[state]], sfreq, state.rpartition(".")[2])
        elif state in found or not (state.isdigit() or name_key(state) in map(name_key, names)):
            raise problem(f'--events-from "{state}" is neither a channel nor a variable of {n} values')
    return sorted(marks, key=lambda event: event.onset)


def _texts(values: Array) -> list[str]:
    if values.dtype.kind in "US":
        return [text.strip() for text in values.astype(str).ravel().tolist()]
    return ["" if np.isnan(value) else events.number_label(value) for value in values.astype(float).ravel()]


def _labels(found: Variables, wanted: str | None, source: Source) -> list[str] | None:
    """From a variable, or from another file that holds one array or one label a line."""
    if wanted is None:
        return None
    if wanted in found:
        return _texts(found[wanted])
    path, _, name = (wanted, "", "") if os.path.isfile(wanted) else wanted.rpartition(":")
    if not os.path.isfile(path):
        raise source.error(f'--labels "{wanted}" is neither a file nor a variable; it holds {_inventory(found)}')
    other = Source.of(Path(path))
    if not recognises(other, other.at(0, 4096)):
        from bcitools.formats.plumbing.text import lines_of

        return [line.strip() for line in lines_of(other) if line.strip()]
    held = variables(other)
    if name not in held and (name or len(held) != 1):
        raise other.error(f"choose with --labels FILE:VARIABLE; it holds {_inventory(held)}")
    return _texts(held[name or next(iter(held))])


def _arranged(data: Array, given: Sequence[str], known: dict[str, int], problem: Callable[[str], DataError]) -> Array:
    """As channels × samples, or trials × channels × samples."""
    if given:
        axes = [[axis for axis, words in AXES.items() if any(w.startswith(g.lower()) for w in words)] for g in given]
        order = [hits[0] for hits in axes if len(hits) == 1]
        if len(set(order)) != len(given) or "samples" not in order:
            raise UsageError("--axes names each axis in order, as in samples,channels,trials")
        data = data if data.ndim == len(order) else data.squeeze()
        if data.ndim != len(order):
            raise problem(f"--axes names {len(order)} axes but the array has {data.ndim}")
    elif (data := data.squeeze()).ndim > 3:
        raise problem("its array has more than three axes")
    else:
        order = ["samples"] * data.ndim
        if data.ndim == 3:
            if data.shape.count(known["trials"]) != 1:
                raise problem("it needs bci convert --axes, as in --axes samples,channels,trials")
            order[data.shape.index(known["trials"])] = "trials"
        if len(rest := [i for i, axis in enumerate(order) if axis == "samples"]) == 2:
            if data.shape[rest[0]] == data.shape[rest[1]]:
                raise problem("two axes are equally long, so it needs bci convert --axes")
            order[min(rest, key=lambda i: (data.shape[i] != known["channels"], data.shape[i]))] = "channels"
        if data.ndim == 3:
            notify(f"taking the axes as {','.join(order)}")
    if "channels" not in order:
        data = data[..., None]
        order = [*order, "channels"]
    return data.transpose([order.index(axis) for axis in AXES if axis in order])
