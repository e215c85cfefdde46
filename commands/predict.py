from typing import Annotated

from bcitools.commands.common import Events, Every, Files, Output, To, read, write
from bcitools.commands.parser import Option
from bcitools.decode.predict import predict


def command(
    model: Annotated[str, Option("MODEL", "The output of bci classify.", positional=True)],
    files: Files = (),
    events: Events = None,
    every: Every = None,
    output: Output = None,
    to: To = None,
) -> None:
    """In: a raw recording, or one that has been through the model's first steps. Out: a result.

    It cuts at the model's own events unless told otherwise, and finds channels by name.

    Example:
      bci predict model.npz tomorrow.edf | bci report
    """
    write(predict(read([model]), read(files), events, every), output, to)
