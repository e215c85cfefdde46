from typing import Annotated

from bcitools.commands.plumbing.options import Events, Every, Files, KeepBad, Option, Output, Text, To
from bcitools.commands.plumbing.outputs import InTurn, Product, as_json
from bcitools.commands.plumbing.runner import Inputs, Task
from bcitools.core.streams import Stream
from bcitools.errors import UsageError
from bcitools.paradigms.decoder import decoder_of
from bcitools.paradigms.predict import predict, predict_live
from bcitools.paradigms.replay import Request


def command(
    model: Annotated[str, Option("MODEL", "The output of bci classify, spell or detect.", positional=True)],
    files: Files = (),
    events: Events = None,
    every: Every = None,
    text: Text = None,
    then: Annotated[str | None, Option("MODEL", "After a detector: a classifier that names each detection.")] = None,
    live: Annotated[bool, Option("", "Print a JSON line for each trial, character or detection as it comes.")] = False,
    keep_bad: KeepBad = False,
    output: Output = None,
    to: To = None,
) -> Task:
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

    def work(inputs: Inputs) -> Stream | Product:
        saved = inputs.named(model).read()
        request = Request(events or {}, every, inputs.named(then).read() if then else None, keep_bad)
        if live:
            return InTurn(as_json(line, None) for line in predict_live(saved, inputs.read(), request))
        result = predict(saved, inputs.read(), request)
        return decoder_of(result).restated(result, text) if text else result

    return Task(work, files, output, to)
