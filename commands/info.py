from typing import Annotated, Any

from bcitools.commands.plumbing.common import Json, Output, as_json, read, show
from bcitools.commands.plumbing.parser import Option
from bcitools.core.step import plain, require
from bcitools.core.streams import Epochs, Recording
from bcitools.errors import BciError, DataError, notify
from bcitools.formats.plumbing.options import Options
from bcitools.results import summary, text


def _described(path: str, checked: bool) -> dict[str, Any]:
    data = read([path], Options(glance=not checked))
    if not checked:
        return summary.of_stream(data)
    from bcitools.results.quality import assess

    require(data, Recording, Epochs)
    assert isinstance(data, Recording | Epochs)
    data = data.loaded() if isinstance(data, Recording) and data.n_samples is None else data
    blocks = data.blocks() if isinstance(data, Recording) else (trial.T for trial in data.data)
    return {**summary.of_stream(data), "quality": plain(assess(blocks, data.sfreq, data.channels))}


def _as_text(info: dict[str, Any]) -> str:
    parts = [text.printable(info["file"])] if "file" in info else []
    parts.append(text.of_stream(info))
    if "quality" in info:
        from bcitools.results.quality import as_lines

        faulty = [row["channel"] for row in info["quality"] if row["problems"]]
        parts += ["", *as_lines(info["quality"]), f"{len(faulty)} of {len(info['quality'])} channels have problems"]
    return "\n".join(parts)


def command(
    files: Annotated[
        tuple[str, ...], Option("FILE", "Each is described; none is stdin.", positional=True, repeat=True)
    ] = (),
    quality: Annotated[bool, Option("", "Add flat, clipped and noisy channels, and the share of mains.")] = False,
    json: Json = False,
    output: Output = None,
) -> None:
    """In: anything that bci reads. Out: its kind, length, rate, channels, events and history.

    For several files the JSON is a list, and a bad file does not hide the others.

    Example:
      bci info S001R04.edf --quality
    """
    if len(files) < 2:
        info = _described(files[0] if files else "-", quality)
        return show(as_json(info) if json else _as_text(info), output)
    found = []
    for path in files:
        try:
            found.append({"file": path, **_described(path, quality)})
        except BciError as error:
            notify(str(error))
    if len(found) == len(files) or not output:
        show(as_json(found) if json else "\n\n".join(map(_as_text, found)), output)
    if len(found) < len(files):
        raise DataError(f"{len(files) - len(found)} of {len(files)} files could not be read")
