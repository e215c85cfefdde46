"""Persyst's .lay and .dat. MNE is given a copy of the layout without the patient's details, on which it often fails."""

import contextlib
import itertools
import re
from datetime import UTC, datetime

import mne

from bcitools.core.channels import unique_names
from bcitools.core.streams import Recording
from bcitools.formats.edf import BOUNDARY
from bcitools.formats.edf_file import decode
from bcitools.formats.plumbing.companions import find_beside
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source, check_shape
from bcitools.formats.through_mne.handover import check_whole_samples, checked_recording, link, note_companions
from bcitools.formats.through_mne.ini import Sections, lines_by_section, sections_of, text_of

WIDTHS = {"0": 2, "7": 4}  # bytes of a sample, by the layout's DataType
DATE_FORMATS = ("%m/%d/%Y", "%d-%m-%Y", "%Y.%m.%d", "%m/%d/%y")
# MNE needs each of these keys.
PLACEHOLDER = {"sex": "", "hand": "", "birthdate": "01/01/00", "testdate": "01/01/2000", "testtime": "00:00:00"}
SHORTEST_BREAK = 1.0  # seconds; the clock in [SampleTimes] drifts from the samples by less


def read(source: Source, options: Options) -> Recording:
    """Read a Persyst recording. A break in the layout's sample times starts a new run."""
    assert source.path is not None
    text = decode(source.at(0, source.size))
    layout = sections_of(text, ["FileInfo", "Patient", "SampleTimes"])
    about = layout["FileInfo"]
    for key in ("SamplingRate", "Calibration", "WaveformCount", "DataType"):
        if not about.get(key.lower()):
            raise source.error(f"its layout is cut off or damaged: it has no {key}")
    is_plain = about.get("filetype", "Interleaved").lower() == "interleaved" and not int(about.get("headerlength", 0))
    if not is_plain or about["datatype"] not in WIDTHS:
        raise source.error("it describes another program's file, or compressed samples; export it as Persyst layout")
    lines = lines_by_section(text)
    names = _names(lines.get("channelmap", []))
    if len(names) != int(about["waveformcount"]):
        raise source.error(f"its layout names {len(names)} channels, but says that there are {about['waveformcount']}")
    sfreq = float(about["samplingrate"])
    check_shape(source.name, len(names), sfreq)
    stated = source.path.parent / re.split(r"[/\\]", about.get("file", ""))[-1]
    samples = stated if stated.is_file() else find_beside(source.path, ".dat")
    if samples is None:
        raise source.error(f"its samples are missing: there is no {stated.name} beside it")
    check_whole_samples(source, samples.stat().st_size, WIDTHS[about["datatype"]] * len(names))
    note_companions(source, samples)
    folder = source.folder_of_its_own()
    copy: Sections = {
        "FileInfo": about | {"file": link(samples, folder / "copy.dat").name},
        "ChannelMap": {str(number): str(number) for number in range(1, len(names) + 1)},
        "Patient": PLACEHOLDER,
    }
    (folder / "copy.lay").write_text(text_of(copy), errors="replace")
    raw = mne.io.read_raw_persyst(folder / "copy.lay")
    raw.rename_channels(dict(zip(raw.ch_names, unique_names(names), strict=True)))
    raw.set_meas_date(_date(layout["Patient"]))
    raw.set_annotations(_annotations(lines.get("comments", []), layout["SampleTimes"], sfreq))
    return checked_recording(raw, source)


def _names(channel_map: list[str]) -> list[str]:
    """Return the channel names in the order of the samples, from lines of `name=number`."""
    pairs = [line.rpartition("=")[::2] for line in channel_map]
    return [re.sub("(?i)-ref$", "", name.strip()) for name, _ in sorted(pairs, key=lambda pair: int(pair[1]))]


def _date(patient: dict[str, str]) -> datetime | None:
    for date_format in DATE_FORMATS:
        with contextlib.suppress(KeyError, ValueError):
            stated = f"{patient['testdate']} {patient['testtime'][:8]}"
            return datetime.strptime(stated, f"{date_format} %H:%M:%S").replace(tzinfo=UTC)
    return None


def _annotations(comments: list[str], sample_times: dict[str, str], sfreq: float) -> mne.Annotations:
    """Return annotations for the comments (onset, duration, two flags, text) and for breaks in the sample times."""
    rows = [line.split(",", 4) for line in comments]
    events = [(float(onset), float(duration), label) for onset, duration, _, _, label in rows]
    clock = sorted((int(sample), float(seconds)) for sample, seconds in sample_times.items())
    for (earlier, then), (sample, now) in itertools.pairwise(clock):
        lost = (now - then - (sample - earlier) / sfreq) % 86_400  # it is the time of day
        if SHORTEST_BREAK < lost < 86_400 - SHORTEST_BREAK:
            events.append((sample / sfreq, 0.0, BOUNDARY))
    return mne.Annotations(*([event[field] for event in events] for field in range(3)))
