"""Options as people type them."""

import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcitools.commands.plumbing import application, catalogue
from bcitools.errors import UsageError


def parsed(line):
    name, *words = shlex.split(line)
    given = application.parse(name, words)
    return given, given.words


@pytest.mark.parametrize(
    "plain, typed",
    [
        ("filter --band 8 30", ["8-30", "8,30", "8–30", "8Hz 30Hz", "8-30Hz", "'8 - 30 hz'", "8 Hz 30 Hz", "8..30"]),
        ("epoch --window -0.2 0.8", ["-200ms 800ms", "−0.2 0.8", "-0.2-0.8", "-200-800ms", "-0.2,0.8", "-0.2s 800ms"]),
        ("epoch --baseline -0.2 0", ["-200ms 0", "–200ms–0"]),
        ("epoch --baseline -0.2 -0.1", ["-200--100ms"]),
        ("epoch --reject 400", ["400uV", "400µV", "400μV", "0.4mV", "400 uV"]),
        ("filter --notch 50,100", ["50Hz,100Hz"]),
        ("classify --over-time 0:1:0.05", ["0:1s:50ms"]),
        ("classify --method lda", ["LDA"]),
        ("classify --folds loo", ["loo"]),
        ("average erp", ["ERP"]),
        ("features csp,bandpower", ["CSP,BandPower"]),
        ("select --bad auto,Cz", ["AUTO,Cz"]),
        ("ica --spectral auto", ["Auto"]),
    ],
)
def test_each_means_the_plain_spelling_and_is_saved_so(plain, typed):
    start = plain.split()[: 2 if " --" in plain else 1]
    for words in typed:
        assert parsed(" ".join([*start, words, "a.edf"])) == parsed(f"{plain} a.edf")


@pytest.mark.parametrize(
    "line, words",
    [
        ("filter --band 8ms 30ms", 'cannot be "ms"; use Hz'),
        ("epoch --reject 400Hz", 'cannot be "Hz"'),
        ("epoch --reject 4MV/m", "not a usable number"),
        ("epoch --window 0.2 800ms", "each number its unit"),
        ("filter --band 0,5 30", '"0,5" is not a usable number; write decimals with a point'),
        ("filter --order 4Hz", "not a usable number"),
        ("filter --band 8", "needs LOW HIGH"),
    ],
)
def test_what_is_of_the_wrong_kind_or_unclear_is_refused(line, words):
    with pytest.raises(UsageError, match=words):
        parsed(line)


def test_every_choice_ignores_case():
    for name in catalogue.PURPOSES:
        for parameter in application.parameters(name):
            assert all(parameter.standard(word.upper()) == [word] for word in parameter.option.choices)


@given(st.integers(-9999, 9999), st.integers(1, 9999), st.sampled_from(["-", ",", "–", " "]))
def test_any_window_in_milliseconds(start, length, between):
    given, _ = parsed(f"epoch --window {start}ms{between}{start + length}ms")
    assert given["window"] == pytest.approx((start / 1000, (start + length) / 1000))
