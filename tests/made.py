"""Small data with a known truth."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from bcitools.core.channels import Channel
from bcitools.core.streams import Epochs, Recording
from bcitools.core.trials import Trials
from bcitools.errors import notices_to
from bcitools.formats.plumbing import files
from bcitools.formats.plumbing.options import Options


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def recording(data, sfreq=100.0, names=None, **fields):
    return Recording.of(np.asarray(data, float), sfreq, names or [f"ch{i}" for i in range(len(data))], **fields)


def in_blocks_of(size, whole, live=False):
    samples = whole.data.T
    return whole.with_blocks(
        lambda: (samples[i : i + size].copy() for i in range(0, len(samples), size)),
        n_samples=None if live else len(samples),
    )


def epochs(data, labels, sfreq=100.0, names=None, tmin=0.0):
    channels = [Channel(name) for name in names or [f"ch{i}" for i in range(data.shape[1])]]
    return Epochs(data=data, sfreq=sfreq, channels=channels, tmin=tmin, trials=Trials.of(data, labels))


def rhythms(n=60, classes=2, strength=1.5, seed=0, names=("C3", "C4", "Cz", "Pz"), tmin=0.0):
    """Each class has a 10 Hz rhythm, and a slow wave locked to the event, on a channel of its own."""
    random, y, times = np.random.default_rng(seed), np.arange(n) % classes, tmin + np.arange(200) / 100
    data = random.standard_normal((n, len(names), len(times)))
    wave = np.sin(2 * np.pi * 10 * times + random.uniform(0, 7, (n, 1))) + np.exp(-(((times - 0.8) / 0.2) ** 2))
    data[np.arange(n), y] += strength * wave * (times >= 0)
    return epochs(data, np.array(["a", "b", "c"])[y], names=names, tmin=tmin)


def shuffled(data, seed=0):
    return replace(data, trials=replace(data.trials, labels=np.random.default_rng(seed).permutation(data.labels)))


def accuracy(result):
    return (result.predicted == result.labels).mean()


@contextlib.contextmanager
def notices():
    heard = []
    with notices_to(heard.append):
        yield heard


def opened(path, content=None, **options):
    """What bci reads in a file, which is first written if there is content; and the notices, as one text."""
    if content is not None:
        Path(path).write_bytes(content.encode() if isinstance(content, str) else content)
    with notices() as heard:
        data = files.read([str(path)], Options(**options))
        data = data.loaded() if isinstance(data, Recording) else data
    return data, "\n".join(heard)


def marks(data):
    """Each event's sample and label."""
    return [(round(event.onset * data.sfreq), event.label) for event in data.events]


def eeg_names(data):
    return [channel.name for channel in data.channels if channel.type == "eeg"]


def run_starts(data):
    return [round(run.start * data.sfreq) for run in data.runs]


def missing(data, channel=0):
    return np.flatnonzero(np.isnan(data.data[channel])).tolist()


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows] if header else rows) + "\n"
