from typing import Annotated

from bcitools.commands.plumbing.options import Files, Json, Option, Output, Page
from bcitools.commands.plumbing.outputs import Printed, Product, Shown, Tabled, as_json, page_format
from bcitools.commands.plumbing.runner import Inputs, Task
from bcitools.core.step import require
from bcitools.core.streams import Recording
from bcitools.paradigms.decoder import as_model
from bcitools.results.audit import Audit


def command(
    model: Annotated[str, Option("MODEL", "The output of bci classify, spell or predict.", positional=True)],
    files: Files = (),
    json: Json = False,
    output: Output = None,
    to: Page = None,
) -> Task:
    """In: a model, and the raw recordings that it was made from. Out: text, JSON, CSV or an HTML page with maps.

    Four controls see only the eyes, muscle, the time before the cue, and the trials' order. Each is scored on the
    model's own trials and folds, and compared with the decoder within each class.

    Example:
      bci audit model.npz S001R04.edf S001R08.edf S001R12.edf -o audit.html
    """
    kind = page_format(output, to, json)

    def work(inputs: Inputs) -> Product:
        audit = Audit(as_model(inputs.named(model).read()), require(inputs.read(), Recording))
        if kind == "html":
            from bcitools.figures import page

            return Printed(page.of_audit(audit))
        if kind == "csv":
            return Tabled(audit.table())
        return as_json(audit.as_json()) if kind == "json" else Shown(audit.document())

    return Task(work, files, output)
