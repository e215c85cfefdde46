"""Parsing of command lines, help pages and shell completion, built on typer.

typer has no type for a repeated pair (`--band 8 12 --band 18 25`) or for a number-or-word (`--folds loo`). So typer
only collects strings, and each option's own `parse` function turns them into values.
"""

import functools
import inspect
import os
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import typer
from typer.core import TyperCommand, TyperGroup

from bcitools.commands.plumbing import help_pages, quantities
from bcitools.commands.plumbing.catalogue import COMMANDS, PURPOSES, load, purpose_of, suggestion
from bcitools.core import installed
from bcitools.errors import UsageError, listing

if TYPE_CHECKING:
    from bcitools.commands.plumbing.options import Option
    from bcitools.commands.plumbing.runner import Task

COMPLETE = "_BCI_COMPLETE"  # set by the shell's completion script
# The order of the groups in a help page. Topical groups come at 0, in the order of their first options.
GROUP_ORDER = {"Arguments": -2, "Options": -1, "Output": 1, "Advanced": 2}
SETTINGS = {"help_option_names": ["-h", "--help"]}


@dataclass(frozen=True)
class Parameter:
    """A parameter of a command's function, annotated as `Annotated[type, Option(...)]`."""

    name: str
    option: "Option"
    default: object

    @property
    def flag(self) -> str:
        """The long flag, such as `--keep-bad`."""
        return self.option.flag or "--" + self.name.strip("_").replace("_", "-")

    @property
    def count(self) -> int:
        """The number of values that follow the flag, which is 0 for a switch."""
        return len(self.option.values.split())

    @property
    def unit(self) -> str:
        """The unit of the option's numbers, or "" if they have none."""
        return quantities.unit_of(self.option.values) if self.option.unit is None else self.option.unit

    @property
    def required(self) -> bool:
        """Whether the parameter has no default, and so must be given."""
        return self.default is inspect.Parameter.empty

    @property
    def group(self) -> str:
        """The title of the part of the help page that lists it."""
        return "Arguments" if self.option.positional else self.option.group

    @property
    def heading(self) -> str:
        """The flags and placeholders as the help shows them, such as `-o, --output FILE`."""
        option = self.option
        if option.positional:
            return f"{option.values}..." if option.repeat else option.values
        return f"{listing(filter(None, [option.short, self.flag]))} {option.values}".strip()

    @property
    def explanation(self) -> str:
        """The help text, followed by the choices and the default."""
        words = [self.option.help]
        if self.option.choices:
            choices = [choice if choice[0].isalnum() else f'"{choice}"' for choice in self.option.choices]
            words.append(f"One of: {listing(choices)}.")
        if type(self.default) in (int, float):
            words.append(f"Default: {self.default:g}.")
        elif isinstance(self.default, str):
            words.append(f"Default: {self.default}.")
        if self.option.repeat and not self.option.positional:
            words.append("May be repeated.")
        return " ".join(words)

    def for_typer(self) -> inspect.Parameter:
        """Return the declaration of this parameter for typer.

        Every option with values is declared as repeatable. Otherwise typer would silently keep only the last use.
        """
        option = self.option
        offered = [*option.choices, *option.suggestions]
        completion = (lambda: offered) if offered else None
        kind: object
        if option.positional:
            kind = list[str] if option.repeat else str
            declared = typer.Argument(None, metavar=option.values, help=option.help, autocompletion=completion)
        elif option.values:
            kind = list[str]
            flags = filter(None, [self.flag, option.short])
            declared = typer.Option(None, *flags, help=option.help, parser=_as_given, autocompletion=completion)
        else:
            kind = bool
            declared = typer.Option(False, self.flag, help=option.help)
        return inspect.Parameter(self.name, inspect.Parameter.KEYWORD_ONLY, default=declared, annotation=kind)

    def spelled(self, use: str | Sequence[str]) -> list[str]:
        """Return one use of the option in its standard spelling, with its flag."""
        words = self.standard(use)
        if self.option.word and set(words) == {self.option.word}:
            words = words[:1]
        return words if self.option.positional else [self.flag, *words]

    def standard(self, use: str | Sequence[str]) -> list[str]:
        """Normalise the values of one use: the case of keywords, and the spelling and unit of numbers."""
        option = self.option
        words = [use] if isinstance(use, str) else list(use)
        own = {word.casefold(): word for word in [*option.choices, *option.suggestions, *option.keywords, option.word]}
        is_file = option.positional and not option.choices and os.path.isfile(words[0])
        if not is_file:
            is_list = bool(option.suggestions or option.keywords)
            items = [word.split(",") if is_list else [word] for word in words]
            words = [",".join(own.get(item.casefold(), item) for item in each) for each in items]
        try:
            return quantities.in_own_unit(words, self.unit) if self.unit else words
        except ValueError as error:
            raise UsageError(f"{self.flag} {' '.join(words)}: {error}") from None

    def value(self, words: Sequence[str]) -> object:
        """Parse the words of one use of the option into its value."""
        option = self.option
        words = self.standard(words)
        title = option.values if option.positional else self.flag
        if option.choices and words[0] not in option.choices and not (option.also and option.also(words[0])):
            hint = suggestion(words[0], option.choices)
            more = ", or one that --help describes" if option.also else ""
            raise UsageError(f'{title} cannot be "{words[0]}"; {hint}choose from {listing(option.choices)}{more}')
        if option.word and set(words) == {option.word}:
            return option.word
        try:
            return option.parse(*words)
        except ValueError as error:
            raise UsageError(f"{title} {' '.join(words)}: {error}") from None


def _as_given(words: object) -> object:
    return words


def parameters(name: str) -> list[Parameter]:
    """Return the parameters of a command, in the order of their declaration."""
    declared = inspect.signature(load(name)).parameters.values()
    return [Parameter(each.name, each.annotation.__metadata__[0], each.default) for each in declared]


def help_page(name: str) -> help_pages.HelpPage:
    """Build a command's help page from its docstring and its options."""
    every = parameters(name)
    needed = [p.heading if p.required else f"[{p.heading}]" for p in every if p.option.positional or p.required]
    groups: dict[str, list[tuple[str, str]]] = {}
    for parameter in sorted(every, key=lambda p: GROUP_ORDER.get(p.group, 0)):
        groups.setdefault(parameter.group, []).append((parameter.heading, parameter.explanation))
    plugged = [name for p in every if p.option.plugins for name in installed.names(p.option.plugins)]
    if plugged:
        groups["Installed plug-ins"] = [(each, "Give its parameters with --set.") for each in plugged]
    about, _, examples = (inspect.getdoc(load(name)) or "").partition("\n\nExample")
    return help_pages.HelpPage(
        purpose=f"{purpose_of(name)}.",
        usage=" ".join(["bci", name, *needed, "[OPTIONS]"]),
        about=[" ".join(paragraph.split()) for paragraph in about.split("\n\n")],
        groups=groups,
        examples=examples.splitlines()[1:],
    )


class _Command(TyperCommand):
    """A typer command with bci's own help page."""

    def format_help(self, ctx: object, formatter: Any) -> None:
        """Write bci's own help page instead of typer's."""
        formatter.write(help_pages.format_help_page(help_page(self.name or "")))


def _register(app: typer.Typer, name: str, every: Sequence[Parameter]) -> None:
    def words(**_: object) -> None:
        """Never called: the runner calls the command itself, with values in place of words."""

    words.__signature__ = inspect.Signature([p.for_typer() for p in every])  # type: ignore[attr-defined]
    words.__annotations__ = {}
    settings = SETTINGS | {"allow_extra_args": True}
    app.command(name, cls=_Command, help=purpose_of(name), context_settings=settings)(words)


def _with_pairs(command: TyperCommand, every: Sequence[Parameter]) -> TyperCommand:
    counts = {p.name: p.count for p in every if p.count > 1}
    for each in command.params:
        each.nargs = counts.get(each.name or "", each.nargs)
    return command


@functools.cache
def _built(name: str) -> TyperCommand:
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    every = parameters(name)
    _register(app, name, every)
    return _with_pairs(cast(TyperCommand, typer.main.get_command(app)), every)


def _one_word_per_value(words: Sequence[str], flags: Mapping[str, Parameter]) -> list[str]:
    """Rewrite a command line so that each value of an option is one word, as typer requires."""
    waiting = deque(words)
    result: list[str] = []
    while waiting and waiting[0] != "--":
        word = waiting.popleft()
        flag, equals, attached = word.partition("=")
        parameter = flags.get(flag)
        if parameter is None or not parameter.count:
            result.append(word)
            continue
        if equals:
            waiting.appendleft(attached)
        result += [flag, *_values_taken(parameter, waiting)]
    return [*result, *waiting]


def _values_taken(parameter: Parameter, waiting: deque[str]) -> list[str]:
    """Take one option's values from the front of `waiting`.

    This joins `400 uV`, splits `8-30`, and doubles a word that stands for a pair, as in `--spectral auto`.
    """
    taken: list[str] = []
    while waiting and len(taken) < parameter.count:
        word = waiting.popleft()
        if waiting and quantities.factor_of(waiting[0], parameter.unit) and not os.path.exists(waiting[0]):
            word += waiting.popleft()
        is_first_of_pair = parameter.count == 2 and not taken
        if is_first_of_pair and parameter.option.word and word.casefold() == parameter.option.word:
            return [word, word]
        # In `0,5 30` the comma is a decimal one, which must be refused and not taken for a range.
        has_partner = bool(waiting) and quantities.is_quantity(waiting[0]) and not os.path.exists(waiting[0])
        taken += quantities.split_range(word) if is_first_of_pair and not has_partner else [word]
    return taken


def _usage_error(error: typer.TyperException, flags: Mapping[str, Parameter]) -> UsageError:
    flag = getattr(error, "option_name", None)
    if flag is None:
        return UsageError(str(error))
    if flag in flags:
        return UsageError(
            f"{flag} needs {flags[flag].option.values}" if flags[flag].count else f"{flag} takes no value"
        )
    hint = "cut with bci epoch --events first. " if flag == "--events" else suggestion(flag, flags)
    return UsageError(f"no option {flag}; {hint}--help lists them")


def expand_wildcards(word: str) -> list[str]:
    """Expand `*` and `?` in a path, which Windows shells leave to the program. Brackets are ordinary characters."""
    import glob

    if "*" not in word and "?" not in word:
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]


class ParsedOptions(dict[str, object]):
    """The value of each parameter that was given. `words` holds the standard spelling of each."""

    def __init__(self) -> None:
        self.words: dict[str, list[str]] = {}


def task_of(name: str, given: ParsedOptions, **more: object) -> "Task":
    """Return a command's task, including the words that would repeat the command on other inputs."""
    task = load(name)(**given | more)
    words = {key: own for key, own in given.words.items() if key not in ("files", "output", "to")}
    if words.get("kinds") == list(task.files[:1]):  # bci features takes a file in the place of its kinds
        del words["kinds"]
    return replace(task, words=[name, *(word for own in words.values() for word in own)])


def parse(name: str, words: Sequence[str]) -> ParsedOptions | None:
    """Parse a command's arguments. If they ask for help, print it and return None."""
    every = parameters(name)
    flags = {flag: p for p in every if not p.option.positional for flag in (p.flag, p.option.short) if flag}
    try:
        context = _built(name).make_context(name, _one_word_per_value(words, flags))
    except typer.Exit:
        return None
    except typer.TyperException as error:
        raise _usage_error(error, flags) from None
    given = ParsedOptions()
    for parameter in every:
        found = context.params[parameter.name]
        if os.name == "nt" and parameter.option.positional and parameter.option.repeat and found:
            found = [path for word in found for path in expand_wildcards(word)]
        if found is True:
            given[parameter.name] = True
            given.words[parameter.name] = [parameter.flag]
        elif isinstance(found, str) or found:
            uses = [found] if isinstance(found, str) else found
            given[parameter.name] = _value(parameter, uses, flags)
            given.words[parameter.name] = [word for use in uses for word in parameter.spelled(use)]
        elif parameter.required:
            raise UsageError(f"{parameter.heading} is needed; --help shows an example")
    if context.args:
        raise UsageError(f'unexpected "{context.args[0]}"; --help shows how this command is used')
    return given


def _value(parameter: Parameter, uses: Sequence[str | Sequence[str]], flags: Collection[str]) -> object:
    values = []
    for use in uses:
        words = [use] if isinstance(use, str) else use
        if not parameter.option.positional and any(word.startswith("--") or word in flags for word in words):
            raise UsageError(f"{parameter.flag} needs {parameter.option.values}")
        values.append(parameter.value(words))
    if parameter.option.repeat:
        return values
    if len(values) > 1:
        raise UsageError(f"{parameter.flag} is given twice; give it once, and separate the items of a list with commas")
    return values[0]


def from_settings(name: str, words: Mapping[str, str], given: Mapping[str, object], origin: str) -> dict[str, object]:
    """Parse the settings from the file `origin`, for those parameters that are still at their defaults."""
    found: dict[str, object] = {}
    for parameter in parameters(name):
        if parameter.name in words and given[parameter.name] == parameter.default:
            word = words[parameter.name]
            try:
                found[parameter.name] = parameter.value([word]) if parameter.count else word == "True"
            except UsageError as error:
                raise UsageError(f"{origin}: {error}") from None
    return found


def show_overview() -> None:
    """Print the list of commands and installed plug-ins."""
    example = "bci simulate | bci filter | bci laplacian | bci features | bci search | bci classify | bci report"
    page = help_pages.HelpPage(
        purpose="Small Unix commands for EEG brain-computer interfaces.",
        usage="bci COMMAND [FILE...] [OPTIONS]",
        about=[
            "Commands are joined by pipes: each one reads what the one before it wrote. bci COMMAND --help explains a "
            "command, and bci --version prints the version."
        ],
        groups={title: list(group.items()) for title, group in COMMANDS.items()},
        examples=[f"  {example}"],
    )
    plugged = [(name, kind) for kind in installed.KINDS for name in installed.names(kind)]
    if plugged:
        page.groups["Installed plug-ins"] = plugged
    print(help_pages.format_help_page(page))


def complete() -> None:
    """Answer the shell's completion script. Only the command being typed is imported."""
    typed = (os.environ.get("_TYPER_COMPLETE_ARGS") or os.environ.get("COMP_WORDS", "")).split()[1:2]
    app = typer.Typer(rich_markup_mode=None)
    for name in PURPOSES:
        _register(app, name, parameters(name) if name in typed else [])
    group = cast(TyperGroup, typer.main.get_command(app))
    group.params = []  # typer's --install-completion and --show-completion, which bci does not have
    for name in PURPOSES.keys() & typed:
        _with_pairs(cast(TyperCommand, group.commands[name]), parameters(name))
    group.main([], "bci", COMPLETE)
