"""Channel names, types and units."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bcitools.errors import DataError, UsageError, listing, notify
from bcitools.head.names import name_key, split_ring

MICROVOLT = "µV"

_TO_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_UNSCALED = r"|a\.? ?u\.?|arb.*|ad[cu].*|counts?|bits?|lsb|raw|n/?a|none|unknown|norm.*|[-?1]|.?v(/.*)?"
_TYPES = {
    "trigger": r"^(status|trig(ger)?s?( ?\d+)?|sti(m|[ _]?\d+)|stim channel)$",
    "eog": r"eog",
    "ecg": r"e[ck]g",
    "emg": r"emg",
    "misc": r"^(acc(el\w*)?|gyro?\w*|resp\w*|temp(erature)?|s[ap]o2|ppg|pulse|pleth|gsr|eda|aux|misc|event)"
    r"(\b|[_\dxyz])",
}


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str = MICROVOLT
    type: str = "eeg"  # eeg, eog, ecg, emg, misc, or trigger until a reader has turned it into events


def voltage_scale(unit: str) -> float | None:
    """The factor from `unit` to µV, or None if it is no voltage."""
    text = re.sub(r"(volts?)$", "v", unit.strip().casefold())
    # The third spelling is µ in UTF-8 read as Latin-1; the fourth is Shift JIS.
    text = re.sub("^(micro ?|[µμ]|âμ|\x83ê|î¼)", "u", text)
    text = re.sub("^nano ?", "n", re.sub("^milli ?", "m", text))
    return _TO_MICROVOLTS.get(text)


def parse_unit(text: str) -> tuple[float, str]:
    """A user's unit, which may start with a factor, as in 0.1uV for a converter's counts."""
    factor, unit = re.findall(r"(?s)^(\d*\.?\d+(?:e[-+]?\d\d?)?|) *(.*)", text.strip())[0]
    if not unit or (factor and not float(factor)):
        raise UsageError(f'--unit "{text}" is no unit; give one such as uV, mV or 0.1uV')
    return float(factor or 1), unit


def guess_type(name: str, unit: str = MICROVOLT) -> str:
    for kind, pattern in _TYPES.items():
        if re.search(pattern, name.strip().casefold()):
            return kind
    return "eeg" if voltage_scale(unit) or re.fullmatch(_UNSCALED, unit.strip().casefold()) else "misc"


def from_header(names: Sequence[str], units: Sequence[str]) -> tuple[list[Channel], list[float]]:
    """Channels as a file describes them, and each one's factor to µV (1 where the unit is kept)."""
    channels, scales = [], []
    for name, unit in zip(unique(names), units, strict=True):
        scale = voltage_scale(unit)
        channels.append(Channel(name, unit if scale is None else MICROVOLT, guess_type(name, unit)))
        scales.append(scale or 1.0)
    return channels, scales


def unique(names: Sequence[str]) -> list[str]:
    """Number the blank names, and tell repeated ones apart."""
    names = [name or str(number) for number, name in enumerate(names, 1)]
    taken = set(names)
    seen = Counter[str]()
    result = []
    for name in names:
        seen[name] += 1
        new = name
        if seen[name] > 1:
            while (new := f"{name}#{seen[name]}") in taken:
                seen[name] += 1
            taken.add(new)
        result.append(new)
    if renamed := [new for old, new in zip(names, result, strict=True) if old != new]:
        notify(f"repeated channel names were numbered: {listing(renamed, 8)}")
    return result


def names_of(channels: Iterable[Channel]) -> list[str]:
    return [channel.name for channel in channels]


def find(channels: Sequence[Channel], wanted: Iterable[str], electrodes: bool = False) -> list[int]:
    """Positions of the wanted channels. With `electrodes`, `C3` also stands for all of C3's rings."""
    names = names_of(channels)
    exact = {name: i for i, name in enumerate(names)}
    found = []
    for name in wanted:
        hits = (
            [exact[name]]
            if name in exact
            else [i for i, other in enumerate(names) if name_key(other) == name_key(name)]
        )
        if len(hits) > 1:
            raise DataError(f'"{name}" could be {listing(names[i] for i in hits)}; give the full name')
        if not hits and electrodes:
            hits = [i for i, other in enumerate(names) if name_key(split_ring(other)[0]) == name_key(name)]
        if not hits:
            raise DataError(f'no channel "{name}"; there are {listing(names)}')
        found += hits
    return found


def eeg(channels: Sequence[Channel], wanted: Sequence[str] | None = None) -> list[int]:
    """The channels to analyse: those asked for, otherwise the EEG."""
    if wanted:
        return find(channels, wanted, electrodes=True)
    if picks := [i for i, channel in enumerate(channels) if channel.type == "eeg"]:
        return picks
    raise DataError(f"no EEG channel among {listing(names_of(channels))}; choose with --channels")
