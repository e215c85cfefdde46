from typing import Annotated

from bcitools.commands.common import Files, Output, To, read, write
from bcitools.commands.parser import Option
from bcitools.formats.files import Options


def command(
    files: Files = (),
    salvage: Annotated[bool, Option("", "Recover what there is of an NPZ recording that was cut off.")] = False,
    output: Output = None,
    to: To = None,
) -> None:
    """In: anything that bci reads. Out: the same, in another format.

    Example:
      bci convert S001R04.edf S001R08.edf -o both.npz
    """
    write(read(files, Options(salvage=salvage)), output, to, whole=True)
