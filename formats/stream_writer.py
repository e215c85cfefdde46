"""Writing the stream format: how each kind of data maps to the members of an NPZ. See docs/stream-format.md."""

import json
from collections.abc import Sequence
from typing import IO

import numpy as np

from bcitools import __version__
from bcitools.core.channels import Channel
from bcitools.core.events import Event
from bcitools.core.serial import Spec, jsonable
from bcitools.core.step import nest
from bcitools.core.streams import (
    SEVERAL_FITS,
    Average,
    Epochs,
    Features,
    Fitted,
    Learned,
    Recording,
    Result,
    Signals,
    Stream,
)
from bcitools.core.trials import EVENT_COLUMN, Trials
from bcitools.formats import stream_averages, stream_origins
from bcitools.formats.plumbing import zip_container
from bcitools.formats.stream import VERSION

_FLOAT = np.dtype("<f8")


def write(data: Stream, out: IO[bytes]) -> None:
    """Write any kind of stream as an NPZ. A live recording is written block by block, as it arrives."""
    writer = zip_container.Writer(out)
    header: Spec = {
        "format": "bci",
        "version": VERSION if any(SEVERAL_FITS in fitted.learned for fitted in data.history) else 1,
        "kind": data.kind,
        "written_by": {"bcitools": __version__, "numpy": np.__version__},
        "history": list(map(_entry, data.history)),
        "about": data.meta.as_json(),
    }
    members: Learned = {}
    for i, fitted in enumerate(data.history):
        members |= nest(f"step{i}", fitted.learned)
        for j, own in enumerate(fitted.each):
            members |= nest(f"step{i}_{j}", own.learned)
    if isinstance(data, Epochs | Features) and data.refit_from is not None:
        header["origin_steps"] = len(data.refit_from.history)
        members |= nest(
            "origin",
            {**_signal_members(data.refit_from), "tmin": np.array(data.refit_from.tmin), "data": data.refit_from.data},
        )
    if isinstance(data, Epochs | Features | Result):
        details = data.trials.details
        header["details"] = [name for name in details if not name.startswith(EVENT_COLUMN)]
        header["columns"] = [name for name in details if name.startswith(EVENT_COLUMN)]
        members |= {name: getattr(data.trials, name) for name in Trials.COLUMNS}
        members |= {f"detail{i}": details[name] for i, name in enumerate(header["details"] + header["columns"])}
    origin_keys, origin_members = stream_origins.to_members(data)
    header |= origin_keys
    members |= origin_members
    if isinstance(data, Signals):
        members |= _signal_members(data)
    if isinstance(data, Recording):
        header |= {"runs": [run[:3] for run in data.runs], "live": data.n_samples is None}
        if any(run.input for run in data.runs):
            header["run_inputs"] = [run.input for run in data.runs]
    elif isinstance(data, Epochs):
        members |= {"tmin": np.array(data.tmin), "data": data.data}
    elif isinstance(data, Features):
        members |= {"feature_names": np.array(data.feature_names, str), "features": data.features}
    elif isinstance(data, Result):
        members |= {name: getattr(data, name) for name in ("classes", "predicted", "scores", "fold")}
        members |= nest("extra", data.arrays) | (_event_members(data.events) if "trace" in data.arrays else {})
    elif isinstance(data, Average):
        members |= {"measure": np.array(data.measure), **{name: getattr(data, name) for name in Average.ARRAYS}}
        members |= stream_averages.average_members(data)
    writer.array("meta", json.dumps(jsonable(header)))
    for name in sorted(members, key=lambda name: name in ("origin.data", "data", "features")):
        writer.array(name, members[name])
    if isinstance(data, Recording) and data.n_samples is None:
        _write_live(data, writer, len(members["event_onset"]), len(data.runs))
    elif isinstance(data, Recording) and data.n_samples is not None:
        writer.member("data", _FLOAT, (len(data.channels), data.n_samples), True, data.blocks())
    writer.close()


def _entry(fitted: Fitted) -> Spec:
    entry = {"name": fitted.name, "params": fitted.params, "supervised": fitted.supervised}
    if fitted.each:
        entry["each"] = [{**_entry(own), "owner": own.owner} for own in fitted.each]
    return entry


def _signal_members(data: Signals) -> Learned:
    return {
        "sfreq": np.array(float(data.sfreq)),
        "channels": np.array(data.names, str),
        "units": np.array([channel.unit for channel in data.channels], str),
        "channel_types": np.array([channel.type for channel in data.channels], str),
        **_event_members(list(data.events)),
        **_marks_and_positions(data.channels),
    }


def _marks_and_positions(described: Sequence[Channel]) -> Learned:
    """Return the members for bad channels, numbered channels and positions, each only if there are any."""
    members = {}
    if any(channel.bad for channel in described):
        members["bad_channels"] = np.array([channel.name for channel in described if channel.bad], str)
    if any(channel.bad and channel.bad_in for channel in described):
        pairs = [[channel.name, key] for channel in described if channel.bad for key in sorted(channel.bad_in)]
        members["bad_in"] = np.array(pairs, str)
    if any(channel.numbered for channel in described):
        members["numbered_channels"] = np.array([channel.name for channel in described if channel.numbered], str)
    if any(channel.position for channel in described):
        unknown = (np.nan,) * 3
        members["positions"] = np.array([channel.position or unknown for channel in described])
        members["directions"] = np.array([channel.direction or unknown for channel in described])
    return members


def _event_members(events: list[Event]) -> Learned:
    columns = [dict(event.columns) for event in events]
    return {
        **({"event_columns": np.array(json.dumps(columns).encode())} if any(columns) else {}),
        "event_onset": np.array([event.onset for event in events], float),
        "event_duration": np.array([event.duration for event in events], float),
        "event_label": np.array([event.label for event in events], str),
    }


def _write_live(data: Recording, writer: zip_container.Writer, events: int, runs: int) -> None:
    def write_new_events(number: int) -> None:
        nonlocal events, runs
        fresh: dict[str, Sequence[object]] = {
            "events": data.events[events:],
            "runs": [run[:3] for run in data.runs[runs:]],
        }
        columns = [dict(event.columns) for event in data.events[events : events + len(fresh["events"])]]
        if any(columns):
            fresh["columns"] = columns
        if fresh["events"] or fresh["runs"]:
            writer.array(f"events_{number:06d}", json.dumps(jsonable(fresh)))
            events, runs = events + len(fresh["events"]), runs + len(fresh["runs"])

    writer.array("data_000000", np.empty((len(data.channels), 0)))  # lets the next stage start before any sample
    writer.out.flush()
    number = 0
    for number, block in enumerate(data.blocks(), 1):
        write_new_events(number)
        writer.member(f"data_{number:06d}", _FLOAT, block.shape[::-1], True, [block])
        writer.out.flush()
    write_new_events(number + 1)
