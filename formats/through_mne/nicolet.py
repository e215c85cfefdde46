"""Nicolet's export of a .head and a .data."""

import mne

from bcitools.core.streams import Recording
from bcitools.formats.edf_file import decode
from bcitools.formats.plumbing.companions import find_beside
from bcitools.formats.plumbing.options import Options
from bcitools.formats.plumbing.source import Source, check_shape
from bcitools.formats.through_mne.handover import check_size, checked_recording, link, note_companions
from bcitools.formats.through_mne.ini import sections_of

KEYS = ("start_ts", "num_samples", "sample_freq", "conversion_factor", "elec_names")


def read(source: Source, options: Options) -> Recording:
    """Read a Nicolet export. Its header gives no channel types, so they are guessed from the names."""
    assert source.path is not None
    header = sections_of("[head]\n" + decode(source.at(0, source.size)).lstrip("\ufeff"), ["head"])["head"]
    for key in KEYS:
        if not header.get(key):
            raise source.error(f"its header is cut off or damaged: it has no {key}")
    if not header["elec_names"].endswith("]"):
        raise source.error("its header is cut off within its electrodes' names")
    n_channels = header["elec_names"].count(",") + 1
    check_shape(source.name, n_channels, float(header["sample_freq"]))
    samples = find_beside(source.path, ".data")
    if samples is None:
        raise source.error("its samples are missing: there is no .data file beside it")
    check_size(source, samples.stat().st_size, 2 * n_channels * int(header["num_samples"]), samples.name)
    note_companions(source, samples)
    folder = source.folder_of_its_own()
    (folder / "copy.head").write_text("".join(f"{key}={header[key]}\n" for key in KEYS), errors="replace")
    return checked_recording(mne.io.read_raw_nicolet(link(samples, folder / "copy.data"), "eeg"), source)
