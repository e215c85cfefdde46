from typing import Annotated

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.options import Json, Option, Output, Page, Text
from bcitools.commands.plumbing.outputs import Printed, Product, Shown, Tabled, as_json, page_format
from bcitools.commands.plumbing.runner import Inputs, Task
from bcitools.paradigms.decoder import decoder_of
from bcitools.progress import tracked
from bcitools.results.cohort import Overview
from bcitools.results.report import Report


def command(
    files: Annotated[tuple[str, ...], Option("FILE", "Results; none is stdin.", positional=True, repeat=True)] = (),
    text_: Text = None,
    stop: Annotated[
        float | None, Option("P", "A speller: try dynamic stopping at this probability.", values.within(0.01, 1))
    ] = None,
    json: Json = False,
    output: Output = None,
    to: Page = None,
) -> Task:
    """In: results of classify, predict, spell or detect. Out: text, JSON, CSV or one self-contained HTML page.

    Several results get a row each, with their mean and spread.

    Examples:
      bci report model.npz -o model.html
      bci report out/*.npz -o cohort.csv
    """
    kind = page_format(output, to, json)

    def work(inputs: Inputs) -> Product:
        reports = {}
        for path, each in tracked(inputs.apart().items(), "results"):
            result = each.result()
            reports[path] = Report(decoder_of(result).restated(result, text_, stop) if text_ or stop else result)
        if kind == "csv":
            return Tabled(Overview(reports).table(raw=True))
        subject = Overview(reports) if len(files) > 1 else reports[path]
        if kind == "html":
            from bcitools.figures import page

            return Printed(page.of_overview(subject) if isinstance(subject, Overview) else page.of_report(subject))
        return as_json(subject.as_json()) if kind == "json" else Shown(subject.document())

    return Task(work, files, output)
