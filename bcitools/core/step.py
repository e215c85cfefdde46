"""Steps, the table that names them, and how one is run and recorded."""

import importlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from bcitools.core.streams import Epochs, Features, Fitted, Learned, Stream
from bcitools.errors import DataError, UsageError, check_choice

STEPS = {
    "select": "prepare.select:Select",
    "filter": "prepare.filter:Filter",
    "reference": "prepare.reference:Reference",
    "laplacian": "prepare.laplacian:Laplacian",
    "ica": "ica.step:Ica",
    "beamform": "beamform.step:Beamform",
    "epoch": "prepare.epoch:Epoch",
    "features": "features.extract:Extract",
    "search": "search.step:Search",
    "classify": "paradigms.cued.classify:Classify",
    "spell": "paradigms.speller.step:Spell",
    "detect": "paradigms.selfpaced.step:Detect",
    "average": "averages.step:Averaging",
    "over-time": "paradigms.cued.over_time:OverTime",
}

_ADVICE = {
    ("recording", "epochs"): "cut it with bci epoch",
    ("recording", "result"): "make one with bci classify or bci predict",
    ("epochs", "result"): "make one with bci classify or bci predict",
    ("features", "result"): "make one with bci classify or bci predict",
    ("epochs", "features"): "compute them with bci features",
}


@dataclass(frozen=True)
class Method:
    """Anything chosen by name from a table. Its fields are its parameters, and must survive JSON."""

    name: ClassVar[str]

    def spec(self) -> dict[str, Any]:
        return {"name": self.name, **plain(asdict(self))}


@dataclass(frozen=True)
class Step(Method):
    """Parameters, `fit` and `apply`. What is learned is passed around, so one step serves every fold."""

    takes: ClassVar[tuple[type[Stream], ...]]

    @property
    def supervised(self) -> bool:
        """Whether `fit` looks at labels."""
        return False

    @property
    def refitted(self) -> bool:
        """Whether cross-validation must fit it anew in each fold."""
        return self.supervised

    @property
    def replaces_features(self) -> bool:
        """Whether it works on the epochs behind the features step before it, in place of that step."""
        return False

    @property
    def idle(self) -> set[str]:
        """The parameters that have no effect, given the others."""
        return set()

    def fit(self, data: Any) -> Learned:
        return {}

    def apply(self, data: Any, learned: Learned) -> Stream:
        raise NotImplementedError

    def replay(self, data: Any, learned: Learned) -> Stream:
        """Apply to data that it was not fitted on."""
        return self.apply(data, learned)

    def fit_apply(self, data: Any) -> tuple[Learned, Stream]:
        """Overridden by steps that can read their input only once."""
        learned = self.fit(data)
        return learned, self.apply(data, learned)


def plain(value: Any) -> Any:
    """The value as JSON would give it back."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def look_up(table: Mapping[str, str], what: str, name: str) -> Any:
    """Import a table's entry, so that a process pays only for what it uses."""
    check_choice(what, name, table)
    module, attribute = table[name].split(":")
    return getattr(importlib.import_module(f"bcitools.{module}"), attribute)


def from_spec(table: Mapping[str, str], spec: Mapping[str, Any]) -> Any:
    params = dict(spec)
    name = params.pop("name")
    try:
        return look_up(table, "method", name)(**params)
    except (TypeError, UsageError) as error:
        raise DataError(f'cannot rebuild the saved "{name}" ({error}); a newer bci may have written it') from None


def configure(table: Mapping[str, str], what: str, names: list[str], options: Mapping[str, Any]) -> list[Any]:
    """Build the named methods, giving each the options that it has. An option that none has is an error."""
    given = {name: value for name, value in options.items() if value is not None}
    methods, used = [], set()
    for name in names:
        cls = look_up(table, what, name)
        own = {field.name: given[field.name] for field in fields(cls) if field.name in given}
        methods.append(cls(**own))
        used |= set(own)
    for option in given.keys() - used:
        flag = "--band, given more than once," if option == "bands" else f"--{option.replace('_', '-')}"
        raise UsageError(f"{flag} does not apply to {','.join(names)}")
    return methods


def step_of(fitted: Fitted) -> Step:
    step: Step = from_spec(STEPS, {"name": fitted.name, **fitted.params})
    return step


def nest(prefix: str, learned: Learned) -> Learned:
    return {f"{prefix}.{name}": value for name, value in learned.items()}


def unnest(prefix: str, learned: Learned) -> Learned:
    return {name[len(prefix) + 1 :]: value for name, value in learned.items() if name.startswith(prefix + ".")}


def require(data: Stream, *kinds: type[Stream]) -> None:
    if not isinstance(data, kinds):
        advice = _ADVICE.get((data.kind, kinds[0].kind), "move this command earlier in the pipe")
        raise DataError(f"needs {' or '.join(_a(kind.kind) for kind in kinds)} but got {_a(data.kind)}; {advice}")


def _a(kind: str) -> str:
    return kind if kind.endswith("s") else f"an {kind}" if kind[0] == "a" else f"a {kind}"


def run(step: Step, data: Stream) -> Any:
    """Fit a step, apply it, and add it to the history."""
    require(data, *step.takes)
    learned, output = step.fit_apply(data)
    if step.supervised and isinstance(data, Epochs | Features):
        learned = {**learned, "trained_on": data.trials.fingerprint}
    return recorded(Fitted(step.name, plain(asdict(step)), learned, step.supervised), step, data, output)


def recorded(fitted: Fitted, step: Step, data: Stream, output: Stream) -> Any:
    """Give `output` its history, and the epochs from which `classify` must refit."""
    output = replace(output, history=[*data.history, fitted])
    if isinstance(output, Epochs | Features) and output.origin is None:
        if isinstance(data, Epochs) and (step.refitted or isinstance(output, Features)):
            output.origin = data.origin or data
    return output
