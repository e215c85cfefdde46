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


def bci2000(counts, codes, running=1):
    """Two channels at 125 Hz with gain 0.5 and offset 2, and a state that straddles two bytes."""
    body = (
        "\r\n[ State Vector Definition ] \r\nRunning 1 0 0 0\r\nStimulusCode 8 0 0 5\r\n[ Parameter Definition ] \r\n"
        "Source int SamplingRate= 125Hz 1 % // rate\r\nSource list ChannelNames= 2 C3 C4 // names\r\n"
        "Source floatlist SourceChGain= 2 0.5muV 0.0005mV\r\nSource floatlist SourceChOffset= { a b } 2 2\r\n"
        "App matrix TargetDefinitions= 4 { Display Enter } A A B B C C _ %20\r\n"
        "App intlist NumMatrixColumns= 1 2\r\nApp intlist NumMatrixRows= 1 2\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= %6d SourceCh= 2 StatevectorLen= 2 DataFormat= int16"
    scans = np.vstack([counts, np.asarray(codes) << 5 | running]).T.astype("<i2")
    return (first % len(first % 0 + body) + body).encode() + scans.tobytes()


def _chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf_of(*streams):
    """Each stream: its type, stated rate, stamps, samples (numbers or labels), and the XML of each channel."""
    content = b"XDF:" + _chunk(1, b"<info><version>1.0</version></info>")
    for number, (kind, rate, stamps, samples, channels) in enumerate(streams, 1):
        words = len(samples) and isinstance(samples[0], str)
        rows = [bytes([1, len(x)]) + x.encode() if words else np.asarray(x, "<f8").tobytes() for x in samples]
        described = "".join(f"<channel>{channel}</channel>" for channel in channels)
        header = (
            f"<info><name>{kind}</name><type>{kind}</type><channel_count>{len(channels) or 1}</channel_count>"
            f"<nominal_srate>{rate}</nominal_srate><channel_format>{'string' if words else 'double64'}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        body = b"".join(struct.pack("<Bd", 8, 500 + time) + row for time, row in zip(stamps, rows, strict=True))
        content += _chunk(2, struct.pack("<I", number) + header.encode())
        content += _chunk(3, struct.pack("<IBI", number, 4, len(rows)) + body)
    return content


def labelled(*names, unit="microvolts"):
    return [f"<label>{name}</label><unit>{unit}</unit>" for name in names]


def xdf(data, sfreq, markers):
    times, labels = zip(*markers, strict=True)
    eeg = ("EEG", sfreq, np.arange(data.shape[1]) / sfreq, data.T, labelled("C3", "C4"))
    return xdf_of(eeg, ("Markers", 0, times, labels, []))


def bdf(status, sfreq=512):
    """A flat C3 and BioSemi's Status, in one record."""
    rows = [[name, "", "uV", -8388608, 8388607, -8388608, 8388607, "", len(status), ""] for name in ("C3", "Status")]
    head = [("", 160), ("01.02.0304.05.06", 16), (768, 8), ("24BIT", 44), (1, 8), (len(status) // sfreq, 8), (2, 4)]
    head += [(row[i], size) for i, size in enumerate([16, 80, 8, 8, 8, 8, 8, 80, 8, 32]) for row in rows]
    words = np.concatenate([0 * status, status]).astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3]
    return b"\xffBIOSEMI" + b"".join(str(value).encode().ljust(size) for value, size in head) + words.tobytes()


def eeglab(data, events, sfreq=100.0, xmin=0.0, names=("C3", "C4"), **more):
    """The fields of a .set, for channels × samples (× trials). Each event is a label and a latency from 1."""
    trials = data.shape[2] if data.ndim == 3 else 1
    length = data.shape[1]
    table = [(label, float(at), float((at - 1) // length + 1)) for label, at in events]
    fields = {
        "data": data.astype("f4"),
        "nbchan": float(len(data)),
        "pnts": float(length),
        "trials": float(trials),
        "srate": sfreq,
        "xmin": xmin,
        "xmax": xmin + (length - 1) / sfreq,
        "chanlocs": np.array([(name,) for name in names], [("labels", object)]),
        "event": np.array(table, [("type", object), ("latency", object), ("epoch", object)]),
    }
    if trials > 1:
        own = [np.array([row[0] for row in table if row[2] == i + 1], object) for i in range(trials)]
        fields["epoch"] = np.array([(labels,) for labels in own], [("eventtype", object)])
    return fields | more


def mat73(path, variables):
    """MATLAB's HDF5, of doubles, text, structs (dicts) and arrays of structs."""
    import h5py

    def put(group, name, value):
        if isinstance(value, np.ndarray) and value.dtype.names:
            node = group.create_group(name)
            for key in value.dtype.names:
                refs = [put(pool, str(len(pool)), item).ref for item in value[key]]
                node.create_dataset(key, data=np.array(refs)[:, None], dtype=h5py.ref_dtype)
            kind = "struct"
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
            node.attrs["MATLAB_int_decode"] = 2
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T.astype(float)), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        pool = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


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
