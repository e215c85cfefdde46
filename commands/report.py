"""`bci report`: report a decoder's scores, or summarise other data."""

from collections.abc import Sequence
from typing import Annotated

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.options import Json, Option, Output, Page, Text
from bcitools.commands.plumbing.outputs import CsvOutput, DocumentOutput, Product, TextOutput, as_json, page_format
from bcitools.commands.plumbing.runner import Inputs, Task
from bcitools.core.streams import Average, Epochs, Recording, Result, Stream
from bcitools.errors import UsageError, printable
from bcitools.formats.plumbing.random_access import spooled
from bcitools.paradigms.decoder import decoder_of
from bcitools.prepare.marks import has_components
from bcitools.prepare.signal_quality import quality_of
from bcitools.progress import tracked
from bcitools.results.cohort import Overview
from bcitools.results.description import description_of
from bcitools.results.report import Report


def _of_stream(data: Stream, kind: str) -> Product:
    if isinstance(data, Recording) and (data.n_samples is None or not data.rereadable):
        data = spooled(data)
    info = description_of(data)
    if isinstance(data, Recording | Epochs):
        info.quality = None if has_components(data) else quality_of(data)
    if kind != "html":
        return as_json(info) if kind == "json" else DocumentOutput(info.document())
    from bcitools.figures import averages, overview, page, streams

    if isinstance(data, Average):
        return TextOutput(page.of_average(data, averages.default_cluster_test(data)), "html")
    if isinstance(data, Recording | Epochs):
        sheets = overview.survey(data, info.quality or [])
    else:
        sheets = streams.of_stream(data)
    return TextOutput(page.of_stream(data, info, sheets), "html")


def _methods(streams: Sequence[Stream], kind: str) -> Product:
    from bcitools.figures.averages import default_cluster_test
    from bcitools.results import cluster_report
    from bcitools.results.methods import methods_of, methods_of_cohort

    if kind not in ("text", "json"):
        raise UsageError("--methods gives text or JSON; an HTML page has the Methods anyway")
    if len(streams) > 1:
        reports = {str(i): Report(data) for i, data in enumerate(streams) if isinstance(data, Result)}
        paragraph, references = methods_of_cohort(streams, Overview(reports) if reports else None)
    else:
        test = default_cluster_test(streams[0]) if isinstance(streams[0], Average) else None
        more = [cluster_report.method(test, len(streams[0].subjects))] if test else []
        paragraph, references = methods_of(streams[0], more)
    if kind == "json":
        return as_json({"methods": paragraph, "references": references})
    parts = [printable(paragraph)]
    if references:
        parts += ["References", "\n".join(references)]
    return TextOutput("\n\n".join(parts))


def command(
    files: Annotated[
        tuple[str, ...],
        Option(
            "FILE",
            "One or more results, or one file of any other kind. With no file, the input is read from a pipe.",
            positional=True,
            repeat=True,
        ),
    ] = (),
    text_: Text = None,
    stop: Annotated[
        float | None,
        Option(
            "P",
            "For a speller, evaluate dynamic stopping, which ends a character when it reaches this probability.",
            values.within(0.01, 1),
            group="Advanced",
        ),
    ] = None,
    methods: Annotated[
        bool, Option("", "Write a Methods paragraph with references, from the processing history of the input.")
    ] = False,
    json: Json = False,
    output: Output = None,
    to: Page = None,
) -> Task:
    """For a decoder, the report gives its scores and says whether they are better than chance.

    In: results, or any other output of bci. Out: text, JSON, CSV, or one self-contained HTML page.

    Several results get one row each, and a test of the whole group. For a recording, epochs or an ICA, the page shows
    the channel quality, spectra, events and the response of each class.

    Examples:
      bci report model.npz -o model.html
      bci report S001R04.edf -o recording.html
      bci report erp.npz --methods
      bci report out/*.npz -o cohort.csv
    """
    kind = page_format(output, to, json)

    def work(inputs: Inputs) -> Product:
        if methods:
            return _methods([each.read() for each in inputs.apart().values()], kind)
        reports = {}
        for path, each in tracked(inputs.apart().items(), "results"):
            result = each.result() if len(files) > 1 or text_ or stop or kind == "csv" else each.read()
            if not isinstance(result, Result):
                return _of_stream(result, kind)
            reports[path] = Report(decoder_of(result).restated(result, text_, stop) if text_ or stop else result)
        if kind == "csv":
            return CsvOutput(Overview(reports).table(raw=True))
        subject = Overview(reports) if len(files) > 1 else reports[path]
        if kind == "html":
            from bcitools.figures import page

            return TextOutput(
                page.of_overview(subject) if isinstance(subject, Overview) else page.of_report(subject), "html"
            )
        return as_json(subject.as_json()) if kind == "json" else DocumentOutput(subject.document())

    return Task(work, files, output)
