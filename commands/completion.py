import shlex
from typing import Annotated

from bcitools.commands.plumbing import main, parser
from bcitools.commands.plumbing.common import show
from bcitools.commands.plumbing.parser import Option
from bcitools.features import FEATURES

BASH = """_bci() {{
    local word=${{COMP_WORDS[COMP_CWORD]}} before=${{COMP_WORDS[COMP_CWORD-1]}} words=
    case "${{COMP_WORDS[1]}} $COMP_CWORD $before $word" in
        *" 1 "*bci" "*) words="{commands}" ;;
{cases}
    esac
    COMPREPLY=($(compgen -W "$words" -- "$word"))
}}
complete -o default -F _bci bci"""


def _words(name: str) -> tuple[list[str], dict[str, list[str]]]:
    """A command's flags, and the choices that follow each flag or the command itself."""
    every = parser.parameters(main.load(name))
    choices = {name if p.option.positional else p.flag: list(p.option.choices) for p in every if p.option.choices}
    flags = [p.flag for p in every if not p.option.positional]
    return [*flags, "--help"], choices | ({name: list(FEATURES)} if name == "features" else {})


def command(
    shell: Annotated[str, Option("SHELL", "Your shell.", positional=True, choices=["bash", "zsh", "fish"])],
) -> None:
    """In: nothing. Out: a script that completes commands, options and their choices.

    Examples:
      bci completion bash >> ~/.bashrc
      bci completion fish > ~/.config/fish/completions/bci.fish
    """
    cases, fish = [], []
    for name, purpose in main.PURPOSES.items():
        flags, choices = _words(name)
        cases.append(f'        "{name} "*" $before -"*) words="{" ".join(flags)}" ;;')
        cases += [f'        "{name} "*" {key} "*) words="{" ".join(words)}" ;;' for key, words in choices.items()]
        fish.append(f"complete -c bci -f -n __fish_use_subcommand -a {name} -d {shlex.quote(purpose)}")
        for key in [*flags, *[name] * (name in choices)]:
            option = f" -l {key[2:]}{' -x' * (key in choices)}" * (key != name)
            words = f" -a '{' '.join(choices[key])}'" if key in choices else ""
            fish.append(f"complete -c bci -n '__fish_seen_subcommand_from {name}'{option}{words}")
    script = BASH.format(commands=" ".join(main.PURPOSES), cases="\n".join(cases))
    zsh = "autoload -U +X compinit bashcompinit; (( $+functions[compdef] )) || compinit; bashcompinit\n"
    show("\n".join(fish) if shell == "fish" else zsh * (shell == "zsh") + script)
