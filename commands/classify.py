from typing import Annotated

from bcitools.classifiers import CLASSIFIERS
from bcitools.commands import values
from bcitools.commands.common import Files, Output, Seed, To, progress, read, write
from bcitools.commands.parser import Option
from bcitools.data import Epochs, Features
from bcitools.decode.classify import Classify
from bcitools.decode.validate import Validation, cross_validate
from bcitools.errors import notify
from bcitools.features.extract import Extract
from bcitools.prepare.epoch import as_epochs
from bcitools.steps import configure, require, run


def command(
    files: Files = (),
    method: Annotated[
        str | None, Option("NAME", "By default the search's, otherwise lda.", choices=list(CLASSIFIERS))
    ] = None,
    folds: Annotated[int, Option("N", "Shuffled stratified folds.", values.whole(2))] = 5,
    seed: Seed = 0,
    output: Output = None,
    to: To = None,
) -> None:
    """In: features; given epochs or a cued recording it uses ar. Out: a result, which is also a decoder.

    Every step of the pipe that saw labels is refitted in each fold. The decoder is fitted on all the trials.

    Example:
      bci features csp trials.npz | bci classify --folds 10 > model.npz
    """
    data = as_epochs(read(files))
    if isinstance(data, Epochs):
        notify("no features were computed, so using ar")
        data = run(Extract(), data)
    require(data, Features)
    assert isinstance(data, Features)
    searched = [fitted.params["classifier"]["name"] for fitted in data.history if fitted.name == "search"]
    (classifier,) = configure(CLASSIFIERS, "method", [method or (searched or ["lda"])[-1]], {})
    with progress("fold") as update:
        result = cross_validate(Classify(classifier.spec()), data, Validation(folds, seed), update)
    write(result, output, to)
