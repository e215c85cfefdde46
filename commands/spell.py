from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.common import Channels, Files, Folds, Output, Seed, Text, To, progress, read, write
from bcitools.commands.plumbing.parser import Option
from bcitools.core.step import plain, require, run
from bcitools.core.streams import Epochs, Features, Recording
from bcitools.errors import DataError, UsageError, notify
from bcitools.evaluate.validate import Validation, cross_validate
from bcitools.features.extract import Extract
from bcitools.maths import Span
from bcitools.paradigms.speller.layout import Layout
from bcitools.paradigms.speller.step import Spell, for_training
from bcitools.prepare.epoch import Epoch, cut_epochs
from bcitools.prepare.filter import Filter
from bcitools.prepare.flashes import CODES, MARKS, RESPONSE, Flashes, characters

METHODS = ("xdawn", "lda", "peak")
BAND, RATE, PEAK = (0.5, 12.0), 24.0, (0.3, 0.36)


def _matrix(text: str) -> list[list[str]]:
    rows = [list(row) for row in text.split("/")]
    if len(rows) < 2 or len({len(row) for row in rows}) > 1 or len(rows[0]) < 2:
        raise ValueError("give rows of one length, as in ABC/DEF")
    return rows


def _layout(own: dict[str, Any], matrix: Sequence[Sequence[str]] | None, rows: bool, columns: bool) -> Layout:
    if rows and columns:
        raise UsageError("give --rows-first or --columns-first, not both")
    needs = ["--matrix ABCDEF/GHIJKL/..."] * (not matrix) + ["--rows-first or --columns-first"] * (rows == columns)
    if needs and not own:
        raise DataError(f"the file does not describe its speller; give {', and '.join(needs)}")
    return Layout(matrix or own["matrix"], own["rows_first"] if rows == columns else rows)


def command(
    files: Files = (),
    matrix: Annotated[
        Sequence[Sequence[str]] | None, Option("ABC/DEF/...", "The rows, if the file does not have them.", _matrix)
    ] = None,
    rows_first: Annotated[bool, Option("", "The low flash codes are rows.")] = False,
    columns_first: Annotated[bool, Option("", "The low flash codes are columns.")] = False,
    text: Text = None,
    method: Annotated[
        str | None,
        Option("NAME", "LDA after xDAWN (the default) or on the waveform, or Wang's peak at Cz.", choices=METHODS),
    ] = None,
    window: Annotated[
        Span | None, Option("FROM TO", "Seconds after a flash. Default: 0 0.8; for peak, 0.3 0.36.", values.span)
    ] = None,
    channels: Channels = (),
    stop: Annotated[
        float, Option("P", "Dynamic stopping ends a character at this probability.", values.within(0.01, 1))
    ] = 0.95,
    codes: Annotated[str, Option("STATE", "Flashes are the events STATE:1, STATE:2 and so on.")] = CODES,
    marks: Annotated[str, Option("STATE", "The state that is on during a target flash.")] = MARKS,
    pause: Annotated[
        float | None, Option("SECONDS", "A longer gap ends a character. Default: 3 flashes.", values.positive)
    ] = None,
    folds: Folds = 5,
    seed: Seed = 0,
    output: Output = None,
    to: To = None,
) -> None:
    """In: a speller recording, its flashes from bci epoch, or their features. Out: a result, which is also a decoder.

    Except for peak, a recording that has met no filter is band-passed from 0.5 to 12 Hz. Folds hold out whole
    characters.

    Examples:
      bci spell train.dat > model.npz; bci predict model.npz test.dat | bci report
      bci filter train.dat | bci epoch | bci ica --spatial hard --keep 1 | bci spell --method peak | bci report
    """
    data, flashes = read(files), Flashes(codes, marks, pause)
    require(data, Recording, Epochs, Features)
    own = data.meta.get("speller", {})
    layout = _layout(own, matrix, rows_first, columns_first)
    if isinstance(data, Recording):
        if method != "peak" and not any(fitted.name == "filter" for fitted in data.history):
            notify("filtering from {:g} to {:g} Hz".format(*BAND))
            data = run(Filter(*BAND), data)
        data = cut_epochs(Epoch(window=window or RESPONSE, flashes=asdict(flashes)), data)
    elif pause:
        raise UsageError("the characters were split when the flashes were cut; give --pause the recording")
    assert isinstance(data, Epochs | Features)
    data, chosen = for_training(data, flashes, layout, text), plain(asdict(layout))
    if forced := bool(own) and own != chosen:
        notify("the options contradict the file's own matrix or order of codes; following the options")
    if isinstance(data, Epochs) and method == "peak":
        data = run(Extract([{"name": "waveform"}], window or PEAK, channels or ["Cz"]), data)
    elif isinstance(data, Epochs):
        data = run(
            Extract([{"name": "waveform" if method == "lda" else "xdawn", "resample": RATE}], window, channels), data
        )
    elif window or channels or method == "xdawn":
        raise UsageError("the features are computed already; leave out --window, --channels and --method xdawn")
    step = Spell(chosen, "peak" if method == "peak" else "lda", stop, asdict(flashes), forced)
    how = Validation(min(folds, len(characters(data.trials))) if isinstance(folds, int) else folds, seed)
    with progress("fold") as update:
        result = cross_validate(step, data, how, update)
    write(result, output, to)
