"""Parameters as the words of a command line."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any

from bcitools.core.events import escaped
from bcitools.core.serial import plain

PAIRS = {"window", "baseline", "band", "time", "trials", "active", "control", "peak", "spectral"}
GRIDS = {"start", "length", "order", "over_time"}
SINGULAR = {"bands": "band"}


def word(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def flag(name: str, value: Any) -> list[str]:
    """None, false and empty values have no flag."""
    if value is None or value is False or value in ([], (), {}):
        return []
    name = SINGULAR.get(name, name)
    start = "--" + name.replace("_", "-")
    if value is True:
        return [start]
    if isinstance(value, Mapping):
        return [
            start,
            ",".join(escaped(old) + ("" if old == new else f"={escaped(new)}") for old, new in value.items()),
        ]
    if isinstance(value, str) or not isinstance(value, Sequence):
        return [start, word(value)]
    if isinstance(value[0], list | tuple):  # a flag that is repeated
        return [each for item in value for each in flag(name, item)]
    words = list(map(word, value))
    return [start, *words] if name in PAIRS else [start, (":" if name in GRIDS else ",").join(words)]


def changed(method: Any) -> dict[str, Any]:
    """A dataclass's parameters that are not at their defaults."""
    given = plain(method)
    return {
        each.name: given[each.name]
        for each in fields(method)
        if each.default is MISSING or plain(each.default) != given[each.name]
    }


def flags(method: Any, without: Collection[str] = ()) -> list[str]:
    return [each for name, value in changed(method).items() if name not in without for each in flag(name, value)]


def settings(values: Mapping[str, object]) -> list[str]:
    return [each for name, value in values.items() for each in ("--set", f"{name}={value!r}")]


def method_flags(method: Any) -> list[str]:
    return settings(changed(method)) if hasattr(method, "plugs_in_as") else flags(method)
