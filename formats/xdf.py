"""Reading XDF, which LabRecorder writes, through pyxdf."""

import logging
from typing import Any

import numpy as np

from bcitools.core import channels, events
from bcitools.core.events import Event
from bcitools.core.streams import Recording
from bcitools.errors import import_extra, listing, notify
from bcitools.formats.plumbing.interleaved import spread
from bcitools.formats.plumbing.options import Options, without_triggers
from bcitools.formats.plumbing.source import Source, check_gaps, check_shape
from bcitools.progress import working


def recognises(source: Source, head: bytes) -> bool:
    return head.startswith(b"XDF:")


def _field(node: Any, *path: str) -> Any:
    """The first element down a path of pyxdf's nested lists, or an empty string."""
    for name in path:
        node = (node.get(name) or [""])[0] if isinstance(node, dict) else ""
    return node or ""


def read(source: Source, options: Options) -> Recording:
    pyxdf = import_extra("pyxdf", "xdf")
    problems: list[logging.LogRecord] = []
    logging.getLogger("pyxdf.pyxdf").filters[:] = [problems.append]  # type: ignore[list-item]
    try:
        with open(source.file.fileno(), "rb", closefd=False) as file, working("reading"):
            file.seek(0)
            streams = [stream for stream in pyxdf.load_xdf(file)[0] if len(stream["time_stamps"])]
    except Exception as error:  # pyxdf raises many kinds
        raise source.error(f"pyxdf cannot read it: {error}") from None
    if any(record.levelno >= logging.ERROR for record in problems):
        if source.piped:
            raise source.error("it is cut off or damaged")
        notify(f"{source.name}: part of it is damaged; reading the rest")
    marking = [
        _field(s["info"], "channel_format") == "string" or not float(_field(s["info"], "nominal_srate"))
        for s in streams
    ]
    chosen = _chosen([s for s, marks in zip(streams, marking, strict=True) if not marks], options.stream, source)
    info = chosen["info"]
    stamps = chosen["time_stamps"]
    samples = np.asarray(chosen["time_series"], float)
    sfreq = float(_field(info, "nominal_srate"))
    check_shape(source.name, samples.shape[1], sfreq)
    steps = np.diff(stamps) * sfreq
    places = np.concatenate([[0], np.cumsum(np.where(steps > 2.5, np.round(steps), 1))])
    check_gaps(source.name, places[-1] + 1 - len(places), len(places), sfreq)
    listed = _field(info, "desc", "channels")
    nodes = ((listed.get("channel", []) if listed else []) + [{}] * samples.shape[1])[: samples.shape[1]]
    described, scales = channels.from_header([_field(n, "label") for n in nodes], [_field(n, "unit") for n in nodes])
    # Markers are placed among the samples, as the amplifier's clock drifts against the computer's.
    reach = 1e6
    found = []
    knots = np.concatenate([[stamps[0] - reach], np.maximum.accumulate(stamps), [stamps.max() + reach]])
    times = np.concatenate([[-reach], places / sfreq, [places[-1] / sfreq + reach]])
    for stream in (s for s, marks in zip(streams, marking, strict=True) if marks):
        for onset, row in zip(np.interp(stream["time_stamps"], knots, times), stream["time_series"], strict=True):
            label = events.marker(row)
            if label:
                found.append(Event(round(float(onset), 7), 0.0, label))
    data = spread(samples * scales, places.astype(int)).T
    return without_triggers(Recording.of(data, sfreq, described, events=sorted(found)))


def _chosen(streams: list[Any], wanted: str | None, source: Source) -> Any:
    names = [_field(stream["info"], "name") for stream in streams]
    eeg = [stream for stream in streams if _field(stream["info"], "type").casefold() == "eeg"]
    hits = [s for s, name in zip(streams, names, strict=True) if name == wanted] if wanted else eeg or streams
    if len(hits) != 1:
        raise source.error(f"its sampled streams are {listing(names)}; choose one with bci convert --stream NAME")
    return hits[0]
