from typing import Annotated

from bcitools.commands.plumbing.common import Events, Every, Files, Output, Text, To, as_json, read, show, write
from bcitools.commands.plumbing.parser import Option
from bcitools.errors import UsageError
from bcitools.paradigms.predict import is_detector, predict


def command(
    model: Annotated[str, Option("MODEL", "The output of bci classify, spell or detect.", positional=True)],
    files: Files = (),
    events: Events = None,
    every: Every = None,
    text: Text = None,
    then: Annotated[str | None, Option("MODEL", "After a detector: a classifier that names each detection.")] = None,
    live: Annotated[bool, Option("", "Print a JSON line for each trial, character or detection as it comes.")] = False,
    output: Output = None,
    to: To = None,
) -> None:
    """In: a raw recording, or one that has been through the model's first steps. Out: a result.

    It cuts at the model's own events unless told otherwise, and finds channels by name. A detector runs over the whole
    recording, and uses the events only to score itself.

    Examples:
      bci predict model.npz tomorrow.edf | bci report
      bci acquire --device sim --realtime | bci predict model.npz --live --every 0.1
      bci predict detector.npz tomorrow.edf --then hands.npz -o detections.csv
    """
    if live and (output or to or text):
        raise UsageError("--live prints JSON lines on stdout; leave out -o, --to and --text")
    decoder, follower = read([model]), read([then]) if then else None
    if (then and not is_detector(decoder)) or (every and is_detector(decoder)):
        raise UsageError("--then is for a detector, made by bci detect, and --every for other decoders")
    if live:
        from bcitools.paradigms.live import lines

        for line in lines(decoder, read(files), events or {}, every, follower):
            show(as_json(line, None))
        return
    result = predict(decoder, read(files), events, every, follower)
    if text:
        from bcitools.paradigms.speller.spelling import with_text

        result = with_text(result, text)
    write(result, output, to)
