from typing import Annotated

from bcitools.commands.common import Events, Every, Files, Output, To, as_json, read, write
from bcitools.commands.parser import Option
from bcitools.decode.predict import predict
from bcitools.errors import UsageError


def command(
    model: Annotated[str, Option("MODEL", "The output of bci classify.", positional=True)],
    files: Files = (),
    events: Events = None,
    every: Every = None,
    live: Annotated[bool, Option("", "Print a JSON line for each trial as soon as its samples have come.")] = False,
    output: Output = None,
    to: To = None,
) -> None:
    """In: a raw recording, or one that has been through the model's first steps. Out: a result.

    It cuts at the model's own events unless told otherwise, and finds channels by name.

    Examples:
      bci predict model.npz tomorrow.edf | bci report
      bci acquire --device sim --realtime | bci predict model.npz --live --every 0.1
    """
    if not live:
        return write(predict(read([model]), read(files), events, every), output, to)
    if output or to:
        raise UsageError("--live prints JSON lines on stdout; leave out -o and --to")
    from bcitools.decode.live import lines

    for line in lines(read([model]), read(files), events or {}, every):
        print(as_json(line, None), flush=True)
