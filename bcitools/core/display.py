"""Streams at Python's prompt, in a notebook, and as a table."""

import html
from collections.abc import Sequence

import numpy as np

from bcitools.core import events
from bcitools.core.channels import unique
from bcitools.core.recipe import as_pipe, stages
from bcitools.core.report import counted
from bcitools.core.streams import Average, Epochs, Features, Recording, Result, Signals, Stream
from bcitools.errors import listing, plural, printable
from bcitools.maths import Array


def _facts(data: Stream) -> dict[str, str]:
    facts = {}
    if isinstance(data, Epochs | Features | Result):
        facts["trials"] = plural(len(data.trials), "trial")
    if isinstance(data, Signals):
        facts["channels"] = f"{plural(len(data.channels), 'channel')} at {data.sfreq:g} Hz"
    if isinstance(data, Recording):
        facts["time"] = "live" if data.n_samples is None else f"{data.n_samples / (data.sfreq or 1):g} s"
        facts["events"] = plural(len(data.events), "event")
    elif isinstance(data, Epochs):
        facts["time"] = f"{data.tmin:g} to {data.tmax:g} s"
    elif isinstance(data, Features):
        facts["features"] = plural(len(data.feature_names), "feature")
    elif isinstance(data, Result | Average):
        facts["classes"] = listing(data.classes, 4)
    return facts


def as_line(data: Stream) -> str:
    return printable(f"<{type(data).__name__}: {', '.join(_facts(data).values())}>")


def as_html(data: Stream) -> str:
    facts = _facts(data)
    if isinstance(data, Signals):
        facts["names"] = listing(data.names, 12)
    if isinstance(data, Recording):
        facts["events"] = counted(events.counts(event.label for event in data.events))
    if isinstance(data, Epochs | Features | Result):
        facts["labels"] = counted(events.counts(filter(None, data.labels.tolist())))
    if data.history:
        facts["recipe"] = as_pipe(stages(data))
    rows = "".join(f"<tr><th>{name}</th><td>{html.escape(printable(text))}</td></tr>" for name, text in facts.items())
    return f"<table><caption>{type(data).__name__}</caption>{rows}</table>"


def columns(data: Stream) -> dict[str, Array]:
    if isinstance(data, Recording):
        samples = data.data
        return _joined({"time": np.arange(samples.shape[1]) / data.sfreq}, data.names, samples)
    if isinstance(data, Epochs):
        count, _, length = data.data.shape
        own = {
            "trial": np.arange(count).repeat(length),
            "label": data.labels.repeat(length),
            "time": np.tile(data.times, count),
        }
        return _joined(own, data.names, np.hstack(list(data.data)))
    if isinstance(data, Average):
        axes = {"class": data.classes, "frequency": data.frequencies, "time": data.times}
        axes = {name: values for name, values in axes.items() if len(values)}
        own = {name: grid.ravel() for name, grid in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)}
        return _joined(own, data.names, data.data.swapaxes(0, 1).reshape(len(data.names), -1))
    assert isinstance(data, Features | Result)
    own = {"label": data.labels, "onset": data.trials.onset, **data.trials.whereabouts()}
    if isinstance(data, Features):
        return _joined(own, data.feature_names, data.features.T)
    own |= {"predicted": data.predicted, "fold": data.fold}
    return _joined(own, [f"score {name}" for name in data.classes], data.scores.T)


def _joined(own: dict[str, Array], names: Sequence[str], values: Array) -> dict[str, Array]:
    """A channel that is itself called time or label keeps a column."""
    return dict(zip(unique([*own, *names]), [*own.values(), *values], strict=True))
