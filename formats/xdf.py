"""Reading XDF, which LabRecorder writes, through pyxdf."""

import logging
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcitools.core import events
from bcitools.core.channels import Channel, unique_names
from bcitools.core.events import Event
from bcitools.core.limits import check_memory
from bcitools.core.streams import Recording, Run
from bcitools.core.units import POWERS
from bcitools.electrodes.channel_types import from_header
from bcitools.electrodes.placing import with_plausible_positions
from bcitools.errors import import_extra, listing, notify, plural, quiet
from bcitools.formats.plumbing.interleaved import recording_with_gaps
from bcitools.formats.plumbing.options import Options, without_triggers
from bcitools.formats.plumbing.source import Source, check_shape
from bcitools.formats.plumbing.timing import Timing, TimingEvidence, infer_timing
from bcitools.maths import Array
from bcitools.prepare import triggers
from bcitools.progress import working


def recognises(source: Source, head: bytes) -> bool:
    """Return whether the file starts with XDF's magic bytes."""
    return head.startswith(b"XDF:")


def _field(node: Any, *path: str) -> Any:
    """Return the first element down a path of pyxdf's nested lists, or an empty string."""
    for name in path:
        node = (node.get(name) or [""])[0] if isinstance(node, dict) else ""
    return node or ""


@dataclass(frozen=True)
class XdfStream:
    """One Lab Streaming Layer (LSL) stream of the file: its header, its timestamps in seconds, and its values."""

    info: Any
    timestamps: Array
    values: Any

    @property
    def name(self) -> str:
        """The name that the sender gave the stream."""
        return str(_field(self.info, "name"))

    @property
    def type(self) -> str:
        """The stream's content type in lower case, such as "eeg" or "markers"."""
        return str(_field(self.info, "type")).casefold()

    @property
    def stated_rate(self) -> float:
        """The nominal sampling rate in Hz, which is 0 for an irregular stream."""
        return float(_field(self.info, "nominal_srate") or 0)

    @property
    def is_sampled(self) -> bool:
        """Whether the stream is a regularly sampled signal, as opposed to a list of markers.

        This is judged from the content, as senders state any rate for markers, and sometimes none for EEG.
        """
        if _field(self.info, "channel_format") == "string":
            return False
        rate = len(self.timestamps) / max(float(np.ptp(self.timestamps)), 1e-9)
        if not self.stated_rate:
            return self.type == "eeg" and rate > 16 and len(self.timestamps) > 100
        if self.type == "eeg":
            return True
        whole = not (np.nan_to_num(self.values) % 1).any()
        if not whole and not self.marks:
            return True
        return rate > max(0.2 * self.stated_rate, 16 if self.marks else 0)

    @property
    def marks(self) -> bool:
        """Whether the stream's type says that it holds markers or triggers."""
        return bool(re.search("marker|trig|stim|event", self.type))


def read(source: Source, options: Options) -> Recording:
    """Read one sampled stream, by default the EEG, as a recording. The marker streams become its events."""
    tracks = _load_streams(source)
    sampled = [track for track in tracks if len(track.timestamps) and track.is_sampled]
    chosen = _chosen([track for track in sampled if not track.marks] or sampled, options.stream, source)
    samples = np.asarray(chosen.values)
    check_shape(source.name, samples.shape[1], chosen.stated_rate or 1)
    described, scales = _channels(chosen, samples.shape[1], source.name)
    counter = next(
        (samples[:, i].astype(float) for i, channel in enumerate(described) if "counter" in channel.name.casefold()),
        None,
    )
    times = infer_timing(
        source, TimingEvidence(len(samples), chosen.timestamps, 1, counter, chosen.stated_rate, options.sfreq)
    )
    found: list[Event] = []
    unread = []
    for track in tracks:
        if track is chosen:
            continue
        if not len(track.timestamps):
            notify(f'{source.name}: the stream "{track.name}" is empty')
        elif track.marks or not track.is_sampled:
            found += _events(track, times, float(chosen.timestamps[0]), source.name)
        else:
            unread.append(track.name)
    if unread and not options.stream:
        notify(
            f"{source.name}: read {chosen.name}, and not {listing(unread, 6)}; "
            "bci convert --stream chooses another stream"
        )
    gains = np.array(scales)
    runs = [Run(start / times.sfreq) for start in [0, *times.restarts]]
    return without_triggers(
        recording_with_gaps(
            lambda rows: samples[rows] * gains, times.places, times.sfreq, described, events=sorted(found), runs=runs
        )
    )


def _load_streams(source: Source) -> list[XdfStream]:
    pyxdf = import_extra("pyxdf", "xdf")
    check_memory(2 * source.size, f"reading {source.name}", "pyxdf reads a file whole")
    problems: list[logging.LogRecord] = []
    logging.getLogger("pyxdf.pyxdf").filters[:] = [problems.append]  # type: ignore[list-item]
    try:
        with open(source.file.fileno(), "rb", closefd=False) as file, working("reading"):
            file.seek(0)
            # pyxdf's own dejittering would spread a short loss over the whole file.
            streams = pyxdf.load_xdf(file, dejitter_timestamps=False)[0]
    except Exception as error:  # pyxdf raises many kinds
        raise source.error(f"pyxdf cannot read it: {error}") from None
    if any(record.levelno >= logging.ERROR for record in problems):
        if source.piped:
            raise source.error("it is cut off or damaged")
        notify(f"{source.name}: part of it is damaged; reading the rest")
    tracks = [XdfStream(stream["info"], stream["time_stamps"], stream["time_series"]) for stream in streams]
    if not all((np.abs(track.timestamps) < 1e15).all() for track in tracks):
        raise source.error("its timestamps are damaged")
    return tracks


def _chosen(tracks: list[XdfStream], wanted: str | None, source: Source) -> XdfStream:
    """Return the wanted stream, or else the only EEG stream. Repeated names are told apart as NAME#2 and so on."""
    with quiet():
        names = unique_names([track.name for track in tracks])
    eeg = [track for track in tracks if track.type == "eeg"]
    hits = [track for track, name in zip(tracks, names, strict=True) if name == wanted] if wanted else eeg or tracks
    if len(hits) != 1:
        raise source.error(f"its sampled streams are {listing(names)}; choose one with bci convert --stream NAME")
    return hits[0]


def _channels(track: XdfStream, count: int, origin: str) -> tuple[list[Channel], list[float]]:
    listed = _field(track.info, "desc", "channels")
    nodes = ((listed.get("channel", []) if listed else []) + [{}] * count)[:count]
    units = [_field(node, "unit") for node in nodes]
    described, scales = from_header(
        [_field(node, "label") or _field(node, "name") for node in nodes],
        [POWERS.get(unit, unit) for unit in units],
        [_field(node, "type") for node in nodes],
    )
    points = {}
    for channel, node in zip(described, nodes, strict=True):
        cells = [str(_field(node, "location", axis)).strip() for axis in "XYZ"]
        if all(re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", cell) for cell in cells):
            points[channel.name] = [float(cell) for cell in cells]
    return with_plausible_positions(described, points, origin), scales


def _one_hot_labels(track: XdfStream) -> list[str]:
    """Return the labels of a marker stream that has one channel for each label, or else an empty list."""
    listed = _field(track.info, "desc", "channels")
    if not (listed and events.has_a_channel_for_each_label(track.type, isinstance(track.values, list))):
        return []
    labels = [str(_field(node, "label")) for node in listed.get("channel", [])]
    return labels if all(labels) and len(labels) == track.values.shape[1] else []


def _events(track: XdfStream, times: Timing, start: float, origin: str) -> list[Event]:
    """Return a marker stream's events, timed by the samples, as the amplifier's clock drifts from the computer's."""
    is_sampled = track.is_sampled
    labels = [] if is_sampled else _one_hot_labels(track)
    if is_sampled:
        rate = track.stated_rate
        pulses = [event for line in track.values.T for event in triggers.events_from_line([line], rate, track.name)]
        timestamps = track.timestamps[[round(event.onset * rate) for event in pulses]]
    elif labels:
        rows = zip(track.timestamps.tolist(), track.values, strict=True)
        pulses = [event for timestamp, row in rows for event in events.events_from_one_hot(timestamp, row, labels)]
        timestamps = np.array([event.onset for event in pulses])
    else:
        pulses = [Event(0.0, 0.0, events.marker_label(row)) for row in track.values]
        timestamps = track.timestamps
    places = times.place_of(timestamps) if times.pieces else (timestamps - start) * times.sfreq
    outside = np.count_nonzero((places < -0.5) | (places > times.places[-1] + 0.5))
    if outside:
        cause = "; that stream may use a different clock" if outside == len(places) else ""
        notify(f'{origin}: {outside} of the {plural(len(places), "marker")} of "{track.name}" miss the samples{cause}')
    blank = sum(not event.label.strip() for event in pulses)
    if blank:
        notify(f'{origin}: left out {plural(blank, "empty marker")} of "{track.name}"')
    return [
        event.changed(onset=round(place / times.sfreq, 7))
        for event, place in zip(pulses, places.tolist(), strict=True)
        if event.label.strip()
    ]
