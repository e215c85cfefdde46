"""Files built byte by byte from the formats' descriptions, with none of the project's writers."""

import struct

import numpy as np


def edf(signals, records=2, claimed=None, duration="1", stamps=None, notes=b"", encoding="latin-1"):
    """Each signal: label, unit, physical minimum and maximum, and its digital values (of ±1000 at full scale)."""
    rows = [
        [label, "", unit, low, high, -1000, 1000, "", len(x) // records, ""] for label, unit, low, high, x in signals
    ]
    rows.append(["EDF Annotations", "", "", -1, 1, -32768, 32767, "", 40, ""])
    head = [("0", 8), ("X", 80), ("X", 80), ("01.02.03", 8), ("04.05.06", 8), (256 * len(rows) + 256, 8)]
    head += [("EDF+D" if stamps else "EDF+C", 44), (claimed or records, 8), (duration, 8), (len(rows), 4)]
    head += [(row[i], size) for i, size in enumerate([16, 80, 8, 8, 8, 8, 8, 80, 8, 32]) for row in rows]
    content = b"".join(str(value).encode(encoding).ljust(size) for value, size in head)
    for record, stamp in enumerate(stamps or range(records)):
        content += b"".join(np.array_split(np.asarray(x, "<i2"), records)[record].tobytes() for *_, x in signals)
        content += (b"+%g\x14\x14\0" % stamp + notes * (record == 0)).ljust(80, b"\0")
    return content


def windaq(counts, precise=False, interrupted=False):
    """Two channels at 125 Hz in mV, with slope 0.5 and intercept 1; a comment at scan 10; a restart at scan 30."""
    words, per_scan = (np.asarray(counts).T * 4).astype("<i2").tobytes(), 2 if precise else 1
    names = b"C3\0C4\0"
    table = struct.pack("<6i", 0, 0, -10 * per_scan, len(names) - 2**31, 30 * per_scan, 99)
    head = bytearray(1156)
    struct.pack_into(
        "<H2xBBhIIH", head, 0, 0x22, 110, 36, 1156, 0 if interrupted else len(words), len(table), len(names)
    )
    struct.pack_into("<d", head, 28, 1 / 125)
    struct.pack_into("<H", head, 100, 2 * precise)
    struct.pack_into("<H", head, 1154, 0x8001)
    for channel in range(2):
        struct.pack_into("<dd6s", head, 118 + 36 * channel, 0.5, 1, b"mV  ")
    return bytes(head) + words + (b"" if interrupted else table + names + b"left\0")


def bci2000(counts, codes):
    """Two channels at 125 Hz with gain 0.5 and offset 2, and a state that straddles two bytes."""
    body = (
        "\r\n[ State Vector Definition ] \r\nRunning 1 0 0 0\r\nStimulusCode 8 0 0 5\r\n[ Parameter Definition ] \r\n"
        "Source int SamplingRate= 125Hz 1 % // rate\r\nSource list ChannelNames= 2 C3 C4 // names\r\n"
        "Source floatlist SourceChGain= 2 0.5muV 0.0005mV\r\nSource floatlist SourceChOffset= { a b } 2 2\r\n"
        "App matrix TargetDefinitions= 4 { Display Enter } A A B B C C _ %20\r\n"
        "App intlist NumMatrixColumns= 1 2\r\nApp intlist NumMatrixRows= 1 2\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= %6d SourceCh= 2 StatevectorLen= 2 DataFormat= int16"
    scans = np.vstack([counts, np.asarray(codes) << 5 | 1]).T.astype("<i2")
    return (first % len(first % 0 + body) + body).encode() + scans.tobytes()


def xdf(data, sfreq, markers):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, kind, count, rate, form, description, samples):
        header = (
            f"<info><name>{kind}</name><type>{kind}</type><channel_count>{count}</channel_count><nominal_srate>{rate}"
            f"</nominal_srate><channel_format>{form}</channel_format><desc>{description}</desc></info>"
        )
        body = b"".join(struct.pack("<Bd", 8, 500 + time) + content for time, content in samples)
        return chunk(2, struct.pack("<I", number) + header.encode()) + chunk(
            3, struct.pack("<IBI", number, 4, len(samples)) + body
        )

    names = "".join(f"<channel><label>{name}</label><unit>microvolts</unit></channel>" for name in ("C3", "C4"))
    rows = [(i / sfreq, row.astype("<f8").tobytes()) for i, row in enumerate(data.T)]
    texts = [(time, bytes([1, len(label)]) + label.encode()) for time, label in markers]
    return (
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + stream(1, "EEG", 2, sfreq, "double64", f"<channels>{names}</channels>", rows)
        + stream(2, "Markers", 1, 0, "string", "", texts)
    )


def brainvision(folder, counts):
    (folder / "a.eeg").write_bytes(np.asarray(counts).T.astype("<i2").tobytes())
    (folder / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nDataFile=a.eeg\n[Marker Infos]\n"
        "Mk1=Stimulus,left,11,1,0\n"
    )
    return (
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg\n"
        "MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=8000\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=C3,,0.5,µV\nCh2=C4,,500,nV\n"
    ).encode()
