"""Applying a decomposition or a template from a saved file, as `bci ica --from` and `--template` do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcitools.core import chain
from bcitools.core.serial import jsonable
from bcitools.core.step import require, steps_of, with_step_recorded
from bcitools.core.streams import SEVERAL_FITS, Epochs, Fitted, Recording, Stream
from bcitools.errors import DataError
from bcitools.ica.step import Ica, in_memory

DECOMPOSITION_ARRAYS = (
    "unmixing",
    "patterns",
    "channels",
    "sfreq",
    "converged",
    "template",
    "band",
    "trained_on",
    "borrowed",
    "directions",
)


def with_borrowed_trials(data: Stream, saved_steps: Sequence[Fitted]) -> Stream:
    """Record in the last step which trials' labels shaped what it took from saved files, such as a template.

    `saved_steps` are the steps in those files' histories. Cross-validation can then refuse to score those trials.
    """
    seen = chain.labels_seen(saved_steps)
    if not seen:
        return data
    last = data.history[-1]
    last = replace(last, learned={**last.learned, "borrowed": np.vstack(seen)}, supervised=True)
    return replace(data, history=[*data.history[:-1], last])


def reapplied(saved: Stream, step: Ica, data: Stream) -> Stream:
    """Apply the last decomposition in the history of `saved` to `data`, with the choice of components in `step`."""
    data = require(data, Recording, Epochs)
    earlier = steps_of(saved.history, Ica)
    if not earlier:
        raise DataError("the --from file holds no ICA; save one with bci ica -o FILE")
    if SEVERAL_FITS in earlier[-1].learned:
        raise DataError("the --from file holds an ICA for each of several recordings; give one person's own")
    choice = {name: getattr(step, name) for name in ("keep", "remove", "top", "band", "template", "window", "keep_bad")}
    step = replace(earlier[-1].step, **choice, saved=True)
    samples = None
    if {"blink", "band"} & {*step.keep, *step.remove}:
        data = in_memory(data)
        samples = data.data
    decomposition = {name: value for name, value in earlier[-1].learned.items() if name in DECOMPOSITION_ARRAYS}
    learned = step.projection(data, samples, decomposition)
    if step.chooses_by_labels and isinstance(data, Epochs):
        learned["trained_on"] = np.vstack(
            [learned.get("trained_on", data.trials.fingerprint[:0]), data.trials.fingerprint]
        )
    fitted = Fitted(step.name, jsonable(step), learned, "trained_on" in learned)
    return with_step_recorded(fitted, step, data, step.apply(data, learned))
