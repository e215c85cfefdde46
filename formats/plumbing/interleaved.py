"""Files whose samples follow a header, one scan of all channels after another."""

from collections.abc import Iterator, Sequence

import numpy as np

from bcitools.core.streams import BLOCK_VALUES
from bcitools.formats.plumbing.source import Source
from bcitools.maths import Array
from bcitools.progress import tracked


def scans(source: Source, start: int, count: int, size: int) -> Iterator[Array]:
    """Blocks of scans × bytes."""
    step = max(1, 2 * BLOCK_VALUES // size)
    for first in tracked(range(0, count, step), "reading"):
        wanted = min(step, count - first) * size
        content = source.at(start + first * size, wanted)
        if len(content) < wanted:
            raise source.error("it became shorter while being read")
        yield np.frombuffer(content, np.uint8).reshape(-1, size)


def spread(samples: Array, places: Array | Sequence[int]) -> Array:
    """Samples × channels moved to their rising places, with NaN between."""
    if places[-1] + 1 == len(samples):
        return samples
    result = np.full((places[-1] + 1, samples.shape[1]), np.nan)
    result[places] = samples
    return result
