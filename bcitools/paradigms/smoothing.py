"""Smoothing a live decoder's predictions, and withholding those that are uncertain."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from bcitools.core.serial import Spec
from bcitools.maths import Array
from bcitools.maths.metrics import softmax


def smooth_predictions(lines: Iterable[Spec], smooth: float | None, threshold: float | None) -> Iterator[Spec]:
    """Add class probabilities to each live prediction, averaged over the last `smooth` seconds.

    Rejected trials are left out of the average. If the highest probability is below `threshold`, the prediction
    becomes None. Lines without scores pass unchanged.
    """
    recent: deque[tuple[float, Array]] = deque()
    for line in lines:
        if "scores" not in line:
            yield line
            continue
        classes = list(line["scores"])
        current = softmax(np.array(list(line["scores"].values())))
        while recent and recent[0][0] <= line["onset"] - (smooth or 0) + 1e-9:
            recent.popleft()
        if not line["rejected"]:
            recent.append((line["onset"], current))
        mean = np.mean([each for _, each in recent], axis=0) if recent else current
        line = line | {"probabilities": dict(zip(classes, mean.tolist(), strict=True))}
        if smooth or threshold:
            sure = recent and mean.max() >= (threshold or 0)
            line["predicted"] = classes[mean.argmax()] if sure else None
        yield line
