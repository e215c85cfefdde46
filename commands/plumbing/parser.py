"""Options and help, from a command's signature and docstring.

A parameter is `name: Annotated[type, Option(...)]`. Parsing is done here because the usual libraries either take
longer to import than most stages take to run, or read `--dipole -30,0,50` as two flags.
"""

import inspect
import types
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bcitools.errors import UsageError, listing


@dataclass(frozen=True)
class Option:
    """`values` names what follows the flag, one word each; `parse` gets as many strings. No `values`: a switch."""

    values: str
    help: str
    parse: Callable[..., Any] = str
    flag: str = ""
    short: str = ""
    repeat: bool = False
    positional: bool = False
    choices: Sequence[str] = ()
    word: str = ""  # may stand in place of all the values


@dataclass(frozen=True)
class Parameter:
    name: str
    option: Option
    default: Any

    @property
    def flag(self) -> str:
        return self.option.flag or "--" + self.name.strip("_").replace("_", "-")

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def heading(self) -> str:
        if self.option.positional:
            return self.option.values + "..." * self.option.repeat
        return f"{self.option.short + ', ' if self.option.short else ''}{self.flag} {self.option.values}".strip()

    @property
    def explanation(self) -> str:
        text = self.option.help + (f" One of: {listing(self.option.choices)}." if self.option.choices else "")
        if isinstance(self.default, int | float | str) and not isinstance(self.default, bool) and self.default != "":
            text += f" Default: {self.default:g}." if isinstance(self.default, float) else f" Default: {self.default}."
        return text + (" May be repeated." if self.option.repeat and not self.option.positional else "")


def parameters(command: types.FunctionType) -> list[Parameter]:
    return [
        Parameter(name, typing.get_args(parameter.annotation)[1], parameter.default)
        for name, parameter in inspect.signature(command).parameters.items()
    ]


def suggestion(word: str, known: Sequence[str]) -> str:
    import difflib

    close = difflib.get_close_matches(word, known, 1, 0.6)
    return f"did you mean {close[0]}? " if close else ""


def parse(command: types.FunctionType, arguments: Sequence[str]) -> dict[str, Any]:
    every = parameters(command)
    flags = {flag: p for p in every if not p.option.positional for flag in (p.flag, p.option.short) if flag}
    given: dict[str, Any] = {}
    words, loose = list(arguments), list[str]()
    while words:
        word = words.pop(0)
        if word == "--":
            loose, words = loose + words, []
        elif word == "-" or not word.startswith("-"):
            loose.append(word)
        else:
            flag, equals, attached = word.partition("=")
            if flag not in flags:
                hint = "cut with bci epoch --events first. " if flag == "--events" else suggestion(flag, list(flags))
                raise UsageError(f"no option {flag}; {hint}--help lists them")
            parameter = flags[flag]
            count = len(parameter.option.values.split())
            if equals and not count:
                raise UsageError(f"{flag} takes no value")
            words[:0] = [attached] * bool(equals)
            count = 1 if parameter.option.word and words[:1] == [parameter.option.word] else count
            values, words = words[:count], words[count:]
            if len(values) < count or any(value.startswith("--") or value in flags for value in values):
                raise UsageError(f"{flag} needs {parameter.option.values}")
            _store(given, parameter, values)
    for parameter in (p for p in every if p.option.positional):
        while loose and (parameter.option.repeat or parameter.name not in given):
            _store(given, parameter, [loose.pop(0)])
    if loose:
        raise UsageError(f'unexpected "{loose[0]}"; --help shows how this command is used')
    for parameter in every:
        if parameter.required and parameter.name not in given:
            raise UsageError(f"{parameter.heading} is needed; --help shows an example")
    return given


def from_words(command: Any, words: dict[str, str], given: dict[str, Any], origin: str) -> dict[str, Any]:
    """Settings from a file, for the parameters that were left at their defaults."""
    found: dict[str, Any] = {}
    for parameter in parameters(command):
        if parameter.name in words and given[parameter.name] == parameter.default:
            if not parameter.option.values:
                found[parameter.name] = words[parameter.name] == "True"
                continue
            try:
                _store(found, parameter, [words[parameter.name]])
            except UsageError as error:
                raise UsageError(f"{origin}: {error}") from None
    return found


def _store(given: dict[str, Any], parameter: Parameter, words: Sequence[str]) -> None:
    option = parameter.option
    title = option.values if option.positional else parameter.flag
    if option.choices and words[0] not in option.choices:
        raise UsageError(f'{title} cannot be "{words[0]}"; choose from {listing(option.choices)}')
    try:
        value = True if not words else option.word if option.word and words == [option.word] else option.parse(*words)
    except ValueError as error:
        raise UsageError(f"{title} {' '.join(words)}: {error}") from None
    if option.repeat:
        given.setdefault(parameter.name, []).append(value)
    elif parameter.name in given and words:
        raise UsageError(f"{title} is given twice; a list takes commas")
    else:
        given[parameter.name] = value


def usage(name: str, command: types.FunctionType) -> str:
    needed = [
        p.heading if p.required else f"[{p.heading}]" for p in parameters(command) if p.option.positional or p.required
    ]
    return " ".join(["bci", name, *needed, "[OPTIONS]"])


def help_text(name: str, purpose: str, command: types.FunctionType) -> str:
    import textwrap

    lines = [f"{purpose}.", "", f"Usage: {usage(name, command)}", "", inspect.getdoc(command) or "", ""]
    for parameter in parameters(command):
        wrapped = textwrap.wrap(parameter.explanation, 72)
        if len(parameter.heading) > 24:
            wrapped.insert(0, "")
        lines += [f"  {'' if i else parameter.heading:26}{line}".rstrip() for i, line in enumerate(wrapped)]
    return "\n".join(lines)
