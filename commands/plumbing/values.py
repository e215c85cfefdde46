"""Parsers for the values of options. Each raises a ValueError that says what it expected."""

import json
import math
import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from bcitools.core.events import EventSelection
from bcitools.formats.plumbing.file_names import NamePattern

T = TypeVar("T")


def number(text: str) -> float:
    """Parse a finite number whose magnitude is below 1e12."""
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e12:
        advice = "; write decimals with a point" if re.fullmatch(r"[-−]?\d+,\d+", text) else ""
        raise ValueError(f'"{text}" is not a usable number{advice}')
    return value


def positive(text: str) -> float:
    """Parse a number above 0."""
    value = number(text)
    if value <= 0:
        raise ValueError("it must be above 0")
    return value


def not_negative(text: str) -> float:
    """Parse a number that is 0 or more."""
    value = number(text)
    if value < 0:
        raise ValueError("it must be 0 or more")
    return value


def within(least: float, most: float) -> Callable[[str], float]:
    """Return a parser for a number from `least` to `most`, inclusive."""

    def parse(text: str) -> float:
        value = number(text)
        if not least <= value <= most:
            raise ValueError(f"it must be from {least:g} to {most:g}")
        return value

    return parse


def whole(least: int, most: int = 10**6) -> Callable[[str], int]:
    """Return a parser for an integer from `least` to `most`, inclusive."""

    def parse(text: str) -> int:
        value = number(text)
        if not value.is_integer() or not least <= value <= most:
            raise ValueError(f"it must be a whole number from {least} to {most:,}")
        return int(value)

    return parse


def word_or(words: Sequence[str], other: Callable[[str], T]) -> Callable[[str], T | str]:
    """Return a parser that accepts one of `words`, in upper or lower case, and passes anything else to `other`."""

    def parse(text: str) -> T | str:
        try:
            return text.lower() if text.lower() in words else other(text)
        except ValueError as error:
            raise ValueError(f"{error}, and not one of {', '.join(words)}") from None

    return parse


def span(first: str, second: str) -> tuple[float, float]:
    """Parse two numbers, of which the first must be the lower."""
    if number(first) >= number(second):
        raise ValueError("give the lower end first")
    return number(first), number(second)


def pair(first: str, second: str) -> tuple[float, float]:
    """Parse two numbers above 0, in either order."""
    return positive(first), positive(second)


def band(first: str, second: str) -> tuple[float, float]:
    """Parse the lower and upper edges of a frequency band."""
    not_negative(first)
    return span(first, second)


def names(text: str) -> list[str]:
    """Split a comma-separated list, in which no item may be empty."""
    items = [item.strip() for item in text.split(",")]
    if not all(items):
        raise ValueError("an item of the list is empty")
    return items


def each(parse: Callable[[str], T]) -> Callable[[str], list[T]]:
    """Return a parser that applies `parse` to each item of a comma-separated list."""
    return lambda text: [parse(item) for item in names(text)]


numbers = each(number)


def point(text: str) -> list[float]:
    """Parse the three coordinates X,Y,Z."""
    values = numbers(text)
    if len(values) != 3:
        raise ValueError("give three numbers, X,Y,Z")
    return values


def renames(text: str) -> dict[str, str]:
    """Parse a list such as `a=b,c`, which maps a to b and c to itself.

    A backslash makes the comma, equals sign, space or backslash after it part of a name.
    """
    result = EventSelection()
    result.text = text
    for item in _split(text, ","):
        *parts, last = _split(item, "=")
        new = _unescaped(last)
        old = _unescaped("=".join(parts)) if parts else new
        if not old or not new or result.setdefault(old, new) != new:
            raise ValueError(f'"{item}" must be NAME or OLD=NEW, with each OLD given once; \\, is a comma in a name')
    return result


def _split(text: str, divider: str) -> list[str]:
    parts = [""]
    for piece in re.findall(r"(?s)\\[,= \\]|.", text):
        if piece == divider:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _unescaped(text: str) -> str:
    pieces = re.findall(r"(?s)\\[,= \\]|.", text.lstrip())
    while pieces and pieces[-1].isspace():
        pieces.pop()
    return "".join(piece[-1] for piece in pieces)


def grid(step: float) -> Callable[[str], tuple[float, float, float]]:
    """Return a parser for FROM:TO:STEP. It also accepts FROM:TO, with `step` as the step, or a single value."""

    def parse(text: str) -> tuple[float, float, float]:
        parts = [number(part) for part in text.split(":")]
        first = parts[0]
        last = parts[1] if len(parts) > 1 else first
        size = parts[2] if len(parts) > 2 else step
        if len(parts) > 3 or last < first or size <= 0:
            raise ValueError("give FROM:TO:STEP, with TO at least FROM and STEP above 0")
        return first, last, size

    return parse


def pattern(text: str) -> str:
    """Check that the text is a regular expression, and return it."""
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"it is not a valid regular expression: {error}") from None
    return text


def name_pattern(text: str) -> str:
    """Check that the text is a file name pattern for --names, and return it."""
    NamePattern(text)
    return text


def bids_label(text: str) -> str:
    """Parse a BIDS label, and remove a prefix such as `sub-`."""
    match = re.fullmatch(r"(?:(?:sub|ses|task|acq)-)?([A-Za-z0-9]+)", text)
    if not match:
        raise ValueError("a BIDS label has only letters and digits")
    return match[1]


skew = word_or(["even"], number)


def setting(text: str) -> tuple[str, object]:
    """Parse NAME=VALUE. The value is read as a Python literal if possible, and otherwise as text."""
    import ast

    name, equals, value = text.partition("=")
    if not (name.isidentifier() and equals):
        raise ValueError("give NAME=VALUE, as in max_depth=3")
    try:
        return name, json.loads(json.dumps(ast.literal_eval(value)))
    except (ValueError, SyntaxError, TypeError):
        return name, {"true": True, "false": False}.get(value, value)
