from bcitools.commands.common import Files, Json, Output, as_json, read, show
from bcitools.data import Result
from bcitools.results import summary, text
from bcitools.steps import require


def command(files: Files = (), json: Json = False, output: Output = None) -> None:
    """In: a result of bci classify or bci predict. Out: text or JSON.

    Example:
      bci report model.npz --json
    """
    result = read(files)
    require(result, Result)
    assert isinstance(result, Result)
    report = summary.of_result(result)
    show(as_json(report) if json else text.of_result(report), output)
