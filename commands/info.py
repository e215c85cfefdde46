from bcitools.commands.common import Files, Json, as_json, read, show
from bcitools.formats.options import Options
from bcitools.results import summary, text


def command(files: Files = (), json: Json = False) -> None:
    """In: anything that bci reads. Out: its kind, length, rate, channels, events and history.

    Example:
      bci info S001R04.edf
    """
    info = summary.of_stream(read(files, Options(glance=True)))
    show(as_json(info) if json else text.of_stream(info))
