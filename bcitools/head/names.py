"""Electrodes' names as labs write them."""

import re

RING_PARTS = ("O", "M", "D", "O-D", "M-D", "tEEG", "eEEG")


def bare(name: str) -> str:
    """`EEG C3-Ref` and `C3..` are both C3."""
    name = re.sub(r"(?i)^eeg[ _]+", "", name.strip()).rstrip(". ")
    return re.sub(r"(?i)-(ref|le|ar|avg?|car|a1|a2|m1|m2|a1a2)$", "", name)


def name_key(name: str) -> str:
    return bare(name).casefold()


def split_ring(name: str) -> tuple[str, str | None]:
    """`C3:O-D` is electrode C3, part O-D. A plain channel has no part."""
    electrode, _, part = name.rpartition(":")
    for known in RING_PARTS:
        if electrode and part.casefold() == known.casefold():
            return electrode, known
    return name, None
