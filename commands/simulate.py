from collections.abc import Sequence
from typing import Annotated

from bcitools.commands import values
from bcitools.commands.common import Output, Seed, To, write
from bcitools.commands.parser import Option
from bcitools.head.positions import MONTAGE_19
from bcitools.simulate import imagery
from bcitools.simulate.scalp import MONTAGES, Scalp


def command(
    kind: Annotated[str, Option("KIND", "What to simulate.", positional=True, choices=["imagery"])] = "imagery",
    trials: Annotated[int, Option("N", "Trials, in runs of 120.", values.whole(2, 100_000))] = 240,
    effect: Annotated[
        float, Option("E", "The share of their amplitude that the rhythms lose; 0 for none.", values.number)
    ] = imagery.EFFECT,
    montage: Annotated[str, Option("NAME", "Ring or plain electrodes.", choices=MONTAGES)] = "tripolar",
    channels: Annotated[
        Sequence[str], Option("A,B", "Electrodes. Default: C3,C4 for rings, the 10-20 system for discs.", values.names)
    ] = (),
    sfreq: Annotated[int, Option("HZ", "Sampling rate.", values.whole(64, 5000))] = 125,
    seed: Seed = 0,
    output: Output = None,
    to: To = None,
) -> None:
    """In: nothing. Out: a recording of the tripolar study's protocol. bci info --json shows the planted window.

    Example:
      bci simulate --trials 120 --seed 3 -o subject3.edf
    """
    scalp = Scalp(montage, channels or (["C3", "C4"] if montage == "tripolar" else MONTAGE_19), float(sfreq))
    write(imagery.simulate(scalp, trials, effect, seed), output, to)
