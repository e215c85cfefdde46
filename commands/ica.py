"""`bci ica`: independent component analysis."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.options import Channels, Files, KeepBad, Option, Output, Seed, To
from bcitools.commands.plumbing.runner import Inputs, Task
from bcitools.core.step import require, run
from bcitools.core.streams import Epochs, Recording, Stream
from bcitools.errors import UsageError, listing
from bcitools.formats import marks_table, per_channel
from bcitools.head.names import name_key
from bcitools.ica.reuse import reapplied, with_borrowed_trials
from bcitools.ica.solvers import METHODS
from bcitools.ica.step import RULES, Ica
from bcitools.maths import Span

_choice = values.each(values.word_or(RULES, lambda text: values.whole(1)(text.upper().removeprefix("IC"))))


def _count_or_share(text: str) -> float:
    value = values.positive(text)
    return value if value < 1 else values.whole(1)(text)


def _marked_components(path: str, saved: Stream) -> list[int | str]:
    names = [mark.name for mark in marks_table.marks_for(path, saved, path) if mark.kind == "component"]
    return _choice(",".join(dict.fromkeys(names))) if names else ["none"]


def command(
    files: Files = (),
    method: Annotated[str, Option("NAME", "The ICA algorithm.", choices=METHODS)] = "fastica",
    components: Annotated[
        float | None,
        Option(
            "N|SHARE",
            "The number of components. A value below 1 is the share of the variance to keep. The default is the "
            "rank of the data.",
            _count_or_share,
        ),
    ] = None,
    channels: Channels = (),
    lags: Annotated[
        int,
        Option(
            "N",
            "For sobi, lsdiag and --spectral, the longest time lag, in samples.",
            values.whole(1, 1000),
            group="Advanced",
        ),
    ] = 5,
    remove: Annotated[
        Sequence[int | str],
        Option(
            "A,B",
            f"Remove these components from the channels. Give numbers, counted from 1, or any of {listing(RULES)}.",
            _choice,
            keywords=list(RULES),
            group="Choosing components",
        ),
    ] = (),
    keep: Annotated[
        Sequence[int | str],
        Option(
            "A,B",
            "Rebuild the channels from only these components, which are given as for --remove.",
            _choice,
            keywords=list(RULES),
            group="Choosing components",
        ),
    ] = (),
    marks: Annotated[
        str | None,
        Option(
            "FILE",
            "With --from, remove the components that you marked in bci browse and saved in this file.",
            group="Choosing components",
        ),
    ] = None,
    top: Annotated[
        int,
        Option(
            "N", "The number of components that template and auto choose.", values.whole(1), group="Choosing components"
        ),
    ] = 3,
    band: Annotated[
        Span | None,
        Option(
            "LOW HIGH",
            "The frequency band for --keep band or --remove band, in Hz.",
            values.band,
            group="Choosing components",
        ),
    ] = None,
    template: Annotated[
        str | None,
        Option(
            "FILE",
            "A scalp map to match: a table of channels and values, or SAVED.npz:N for component N of a saved ICA. "
            "By default it is learned from the labels.",
            group="Choosing components",
        ),
    ] = None,
    window: Annotated[
        Span | None,
        Option(
            "FROM TO",
            "Use the labels and events only in this time window, in seconds from the event.",
            values.span,
            group="Choosing components",
        ),
    ] = None,
    from_: Annotated[
        str | None,
        Option(
            "FILE",
            "Use the decomposition in this saved output of bci ica, instead of fitting a new one.",
            group="Choosing components",
        ),
    ] = None,
    spatial: Annotated[
        str | None,
        Option(
            "KIND",
            "Constrain the first component's scalp map: it equals the template (hard), stays within --angle of it "
            "(soft), or only starts from it (weak).",
            choices=["hard", "soft", "weak"],
            group="Constrained ICA",
        ),
    ] = None,
    angle: Annotated[
        float,
        Option(
            "DEGREES",
            "With --spatial soft, the largest angle between the map and the template.",
            values.positive,
            group="Constrained ICA",
        ),
    ] = 10.0,
    temporal: Annotated[
        str | None,
        Option(
            "CHANNEL|EVENT",
            "Make the first component correlate with this channel, or with the times of this event.",
            group="Constrained ICA",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        Option(
            "R",
            "With --temporal, the lowest correlation that is allowed. The default is 0.7 of the highest possible.",
            values.positive,
            group="Constrained ICA",
        ),
    ] = None,
    spectral: Annotated[
        Span | str | None,
        Option(
            "LOW HIGH",
            "Make the first component lie in this frequency band, in Hz. Write auto to choose the band by r².",
            values.band,
            word="auto",
            group="Constrained ICA",
        ),
    ] = None,
    delays: Annotated[
        int,
        Option(
            "N",
            "Run single-channel or space-time ICA, on this many delayed copies of each channel.",
            values.whole(1, 2000),
            group="Advanced",
        ),
    ] = 1,
    seed: Seed = 0,
    keep_bad: KeepBad = False,
    output: Output = None,
    to: To = None,
) -> Task:
    """Look at the components with bci view or bci browse, or let a rule such as blink choose them.

    In: a recording or epochs. Out: the components. With --remove or --keep, the output is the cleaned channels.

    blink chooses eye blinks, template the components whose scalp maps best match --template, auto those whose class
    means differ most, and band those with most of their power in --band. A choice that uses the labels is made again in
    each fold of bci classify.

    Examples:
      bci filter S001R04.edf --band 1 40 | bci ica --components 30 --remove blink -o clean.edf
      bci ica filtered.npz -o ica.npz; bci view ica.npz; bci ica filtered.npz --from ica.npz --remove 1,4 -o clean.npz
    """
    if template and not spatial and "template" not in (*keep, *remove):
        raise UsageError("--template goes with --spatial, --keep template or --remove template")
    if from_ and (components or channels or spatial or temporal or spectral or delays > 1 or method != "fastica"):
        raise UsageError(
            "--from reuses a saved ICA and fits nothing, so it takes only --keep, --remove and their options"
        )
    if marks:
        if not from_:
            raise UsageError("--marks needs --from, the saved ICA whose components were marked")
        if keep:
            raise UsageError("--marks removes components; leave out --keep")
    pattern, template_history = per_channel.scalp_map(template) if template else (None, [])
    step = Ica(
        method=method,
        components=components,
        channels=channels,
        lags=lags,
        delays=delays,
        spatial=spatial,
        angle=min(angle, 90),
        threshold=threshold,
        spectral=spectral,
        template=pattern,
        window=window,
        seed=seed,
        keep=keep,
        remove=remove,
        top=top,
        band=band,
        keep_bad=keep_bad,
    )

    def work(inputs: Inputs) -> Stream:
        data = require(inputs.read(), Recording, Epochs)
        if from_:
            saved = inputs.named(from_).read()
            chosen = replace(step, remove=[*remove, *_marked_components(marks, saved)]) if marks else step
            return with_borrowed_trials(reapplied(saved, chosen, data), template_history + saved.history)
        return with_borrowed_trials(run(_completed(step, data, temporal), data), template_history)

    return Task(work, files, output, to)


def _completed(step: Ica, data: Recording | Epochs, temporal: str | None) -> Ica:
    """Complete the step from the data: whether it has classes, and whether --temporal is a channel or an event."""
    if step.spectral and isinstance(data, Epochs):
        step = replace(step, by_class=len(set(data.labels.tolist()) - {""}) > 1)
    if not temporal:
        return step
    if name_key(temporal) in map(name_key, data.names):
        return replace(step, temporal_channel=temporal)
    return replace(step, temporal_event=temporal)
