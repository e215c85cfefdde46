from typing import Annotated

from bcitools.commands.plumbing import values
from bcitools.commands.plumbing.common import Json, Output, Page, Text, as_json, page_format, result_in, show, show_rows
from bcitools.commands.plumbing.parser import Option
from bcitools.errors import UsageError
from bcitools.results import cohort, summary, text, verdict


def command(
    files: Annotated[tuple[str, ...], Option("FILE", "Results; none is stdin.", positional=True, repeat=True)] = (),
    text_: Text = None,
    stop: Annotated[
        float | None, Option("P", "A speller: try dynamic stopping at this probability.", values.within(0.01, 1))
    ] = None,
    json: Json = False,
    output: Output = None,
    to: Page = None,
) -> None:
    """In: results of classify, predict, spell or detect. Out: text, JSON, CSV or one self-contained HTML page.

    Several results get a row each, with their mean and spread.

    Examples:
      bci report model.npz -o model.html
      bci report out/*.npz -o cohort.csv
    """
    kind, reports = page_format(output, to, json), {}
    for path in files or ["-"]:
        result = result_in(path)
        if (text_ or stop) and "evidence" not in result.arrays:
            raise UsageError("--text and --stop are for a speller, made by bci spell")
        if text_:
            from bcitools.paradigms.speller.spelling import with_text

            result = with_text(result, text_)
        reports[path] = report = summary.of_result(result, stop)
    many = cohort.overview(reports) if len(files) > 1 or kind == "csv" else None
    if kind == "html":
        from bcitools.figures import page

        show(page.of_overview(many) if many else page.of_result(result, report), output)
    elif kind == "json":
        show(as_json(many or report), output)
    elif not many:
        show(verdict.as_text(report), output)
    elif kind == "csv":
        show_rows(cohort.overview_rows(many, raw=True), output)
    else:
        show("\n".join([cohort.overview_sentence(many), "", *text.table(cohort.overview_rows(many))]), output)
