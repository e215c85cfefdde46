"""Curry 7 (.dat with .dap and .rs3), and Curry 8 and 9 (.cdt with .cdt.dpa or .cdt.dpo)."""

import contextlib
import logging
import re
from collections.abc import Iterator
from dataclasses import replace

import mne

from bcitools.core.streams import Stream
from bcitools.formats.edf_file import decode
from bcitools.formats.mne_objects import Corrections, epochs_of
from bcitools.formats.plumbing.companions import find_beside
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source, check_shape
from bcitools.formats.through_mne.handover import check_size, checked_recording, note_companions

CORRECTIONS = Corrections(axes="LPS")  # Curry's x is to the left, and its y to the back


def read(source: Source, options: Options) -> Stream:
    """Read a Curry file as a recording, or as epochs if it holds several trials."""
    assert source.path is not None
    header = source.path
    if header.suffix.lower() not in (".dap", ".dpa", ".dpo"):
        raise source.error("it is one of a Curry recording's files; give the .cdt or the .dat")
    samples = find_beside(header, ".dat") if header.suffix.lower() == ".dap" else header.with_suffix("")
    if samples is None or not samples.is_file():
        raise source.error("its samples are missing: there is no .cdt or .dat file beside it")
    # Versions spell the keys as NumSamples or as NUM_SAMPLES. The first of each is the whole file's.
    pairs = re.findall(r"(?m)^\s*(\w+)[ \t]*=[ \t]*(\S+)", decode(source.at(0, source.size)).replace("\r", "\n"))
    settings = {key.replace("_", "").lower(): value for key, value in reversed(pairs)}
    for key in ("NumSamples", "NumChannels", "NumTrials", "SampleFreqHz"):
        if key.lower() not in settings:
            raise source.error(f"its header is cut off or damaged: it has no {key}")
    n_channels = int(settings["numchannels"])
    check_shape(source.name, n_channels, float(settings["samplefreqhz"]) or 1.0)
    if settings.get("datasamporder") == "CHAN" or settings.get("databyteorder", "INTEL") not in ("INTEL", "ASCII"):
        raise source.error("its samples are in an order that MNE would misread; save it from Curry as raw float")
    n_values = n_channels * int(settings["numsamples"]) * int(settings["numtrials"])
    least_bytes = 2 if "ASCII" in (settings.get("dataformat"), settings.get("databyteorder")) else 4
    check_size(source, samples.stat().st_size, least_bytes * n_values, samples.name)
    note_companions(source, samples)
    with _without_log():
        inst = mne.io.read_raw_curry(samples)
    if isinstance(inst, mne.io.BaseRaw):
        return checked_recording(inst, source, CORRECTIONS)
    return replace(epochs_of(inst, source, CORRECTIONS), tmin=float(settings.get("triggeroffsetusec", 0)) / 1e6)


@contextlib.contextmanager
def _without_log() -> Iterator[None]:
    """Stop curryreader from making Python's root logger print, which it does unless that has a handler."""
    handler = logging.NullHandler()
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
