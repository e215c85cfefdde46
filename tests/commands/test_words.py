"""From the words of a command line to values."""

import pytest

from bcitools.commands.plumbing import application
from bcitools.commands.plumbing.catalogue import PURPOSES
from bcitools.errors import UsageError


@pytest.mark.parametrize(
    "line, expected",
    [
        ("epoch --window -2 4 a.edf -", {"window": (-2, 4), "files": ["a.edf", "-"]}),
        ("epoch --window=-2 -1 -o=x.npz", {"window": (-2, -1), "output": "x.npz"}),
        (
            "forward --dipole -30,0,50 --moment 0,0,-1 --at -1,0,0",
            {"dipole": [-30, 0, 50], "moment": [0, 0, -1], "at": [("-1,0,0", [-1, 0, 0])]},
        ),
        (
            "features csp --band 8 12 a.npz --band 18 25",
            {"kinds": "csp", "bands": [(8, 12), (18, 25)], "files": ["a.npz"]},
        ),
        ("ica --spectral auto a.npz", {"spectral": "auto", "files": ["a.npz"]}),
        ("ica --spectral 8 15", {"spectral": (8, 15)}),
        ("filter --causal -- --odd.edf", {"causal": True, "files": ["--odd.edf"]}),
    ],
)
def test_words_become_values(line, expected):
    name, *words = line.split()
    assert application.parse(name, words) == expected


@pytest.mark.parametrize(
    "line, message",
    [
        ("filter --band 8", "--band needs LOW HIGH"),
        ("filter --band 8 --causal", "--band needs LOW HIGH"),
        ("filter --causal=yes", "--causal takes no value"),
        ("filter --notch 50 --notch 100", "given twice"),
        ("filter -x", "no option -x"),
        ("features --events a", "cut with bci epoch"),
        ("classify --method logstic", "did you mean logistic"),
        ("predict", "MODEL is needed"),
        ("simulate p300 more", 'unexpected "more"'),
    ],
)
def test_misuse_is_named(line, message):
    name, *words = line.split()
    with pytest.raises(UsageError, match=message):
        application.parse(name, words)


def test_only_the_chosen_command_is_imported(sh, subject):
    script = (
        f"import sys; from bcitools.commands.plumbing.main import run; run(['info', '{subject}']); print(*sys.modules)"
    )
    loaded = sh(f'python -c "{script}"').split()
    assert {name for name in PURPOSES if f"bcitools.commands.{name}" in loaded} == {"info"}
