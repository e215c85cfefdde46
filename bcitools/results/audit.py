"""An audit's findings in words, with the way out of each."""

from bcitools.core.figure import Sheet
from bcitools.core.report import Document, Rows, Table, number
from bcitools.core.serial import Spec
from bcitools.core.streams import Recording, Result
from bcitools.errors import DataError
from bcitools.paradigms.audit.findings import Finding, findings
from bcitools.paradigms.audit.maps import information_sheets
from bcitools.paradigms.audit.raw_trials import raw_trials
from bcitools.paradigms.performance import scored
from bcitools.results.report import Report

NUISANCES = {
    "eyes": "the eyes",
    "muscle": "muscle",
    "before_cue": "what came before the cue",
    "order": "the trials' order",
}
WAYS_OUT = {
    "eyes": "Show the cue at the centre and have the subject fixate. For these data, filter from 8 Hz, keep channels "
    "far from the eyes, or remove eye components with bci ica.",
    "muscle": "Have the subject relax the jaw and neck. For these data, filter below 30 Hz and drop the rim.",
    "before_cue": "The class was foreseeable, or the last trial lingers. Randomise the cues and lengthen the pauses.",
    "order": "The classes follow from their order, so drift can pass for them. Randomise the cues.",
}


class Audit:
    def __init__(self, model: Result, recording: Recording) -> None:
        if not scored(model)[0].all() or len(set(model.labels.tolist())) < max(2, len(model.classes)):
            raise DataError(
                "an audit needs a result in which every trial has one of two or more classes, and each occurs"
            )
        self.model = model
        self.report = Report(model)
        self.raw = raw_trials(model, recording)
        self.controls = findings(model, self.raw)

    def _those(self, question: str) -> str:
        return " and ".join(NUISANCES[name] for name, found in self.controls.items() if getattr(found, question))

    def sentence(self) -> str:
        if driving := self._those("drives_decoder"):
            return f"The decoder listens to {driving}, so its score is no measure of the brain alone."
        if predicting := self._those("predicts_labels"):
            return f"The experiment is confounded by {predicting}, but there is no sign that this decoder uses that."
        untested = [NUISANCES[name] for name, found in self.controls.items() if found.reason]
        return "No control predicts the labels" + (
            f", but {' and '.join(untested)} could not be tested." if untested else "."
        )

    def table(self) -> Table:
        rows = [[name, number(found.auc), *_answers(found)] for name, found in self.controls.items()]
        return Table([["control", "AUC", "predicts the labels", "drives the decoder"], *rows])

    def rows(self) -> Rows:
        rows: Rows = [("decoder", f"AUC {number(self.report.measure('auc'))}. {self.report.sentence()}")]
        for name, found in self.controls.items():
            if found.reason:
                rows.append((name, f"The recording cannot tell: {found.reason}."))
            elif found.predicts_labels:
                rows.append((name, WAYS_OUT[name]))
        return rows

    def document(self) -> Document:
        return [self.sentence(), self.table(), self.rows()]

    def sheets(self) -> list[Sheet]:
        return information_sheets(self.model, self.raw)

    def as_json(self) -> Spec:
        return {
            "verdict": self.sentence(),
            "auc": self.report.measure("auc"),
            "n_trials": len(self.model.trials),
            "controls": self.controls,
        }


def _answers(found: Finding) -> list[str]:
    if found.reason:
        return ["n/a", "n/a"]
    return [
        "yes" if found.predicts_labels else "no",
        f"{'yes' if found.drives_decoder else 'no'} (r = {number(found.correlation)})",
    ]
