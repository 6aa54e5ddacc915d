"""The lowest of several samples as a ground-state energy: how many, and how sure each must be.

Let each of N samples be within the precision of its own eigenvalue with probability c, and come
from the ground state with probability at least p. If all are within it and one is from the ground
state, so is the lowest. That happens with probability at least c^N (1 − (1 − p)^N).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import bdtr, bdtrc

from qiskit_dpss.windows.dimension import smallest


def fewest_shots(confidence: float, overlap: float) -> int:
    """Return the fewest samples that reach ``confidence`` if every one is accurate."""
    return 1 if overlap == 1 else math.floor(math.log1p(-confidence) / math.log1p(-overlap)) + 1


def shot_confidence(confidence: float, overlap: float, shots: int) -> float:
    """Return the confidence that each sample needs, for their minimum to have ``confidence``."""
    return min((confidence / (1 - (1 - overlap) ** shots)) ** (1 / shots) + 2e-16, 1.0)


def cheapest_shots(confidence: float, overlap: float, dimension: Callable[[float], int]) -> int:
    """Return the number of samples that takes the fewest queries in all, to within 0.1%.

    Args:
        confidence: The confidence of the minimum.
        overlap: The lower bound p.
        dimension: Gives the dimension that a confidence of each sample needs, or raises.
    """
    least = fewest_shots(confidence, overlap)
    # More samples first let each be less sure, then need each to be surer. Only the first part can
    # hold the optimum, and over it the dimension never grows.
    most = smallest(
        lambda shots: (
            shot_confidence(confidence, overlap, shots + 1)
            >= shot_confidence(confidence, overlap, shots)
        ),
        least + 1,
    )
    queries = {most: dimension(shot_confidence(confidence, overlap, most)) - 1.0}
    ranges = [(least, most)]
    while ranges:
        start, stop = ranges.pop()
        best = min(shots * each for shots, each in queries.items())
        if start == stop or start * queries[stop] >= 0.999 * best:
            continue
        middle = (start + stop) // 2
        try:
            queries[middle] = dimension(shot_confidence(confidence, overlap, middle)) - 1
        except ValueError:  # past a limit, and so is every smaller count
            queries[middle] = math.inf
        ranges += [(middle + 1, stop), (start, middle)]
    return min(queries, key=lambda shots: (shots * queries[shots], shots))


def best_rank(
    each: float, overlap: float, shots: int, wanted: float, worst: float | None = None
) -> tuple[int, float]:
    """Return which of the sorted samples to report, from 0, and its confidence up to ``wanted``.

    That is the lowest, unless there are so many more samples than planned that it is likely to be
    a miss. A later one is right if fewer samples miss, and more hit the ground state, than its
    place in the order.

    Samples that share offsets are independent only once the offsets are given, and each then has
    the confidence ``worst``. Whatever they share, all hit with probability 1 − N(1 − c) or more.
    """
    all_hit = each**shots if worst is None else max(1 - shots * (1 - each), worst**shots)
    lowest = all_hit * (1 - (1 - overlap) ** shots)
    if lowest >= wanted * (1 - 4e-16 * shots):
        return 0, wanted
    ranks, each = np.arange(shots), each if worst is None else worst
    bounds = 1 - bdtrc(ranks, shots, 1 - each) - bdtr(ranks, shots, overlap * each)
    bounds[0] = lowest
    rank = int(np.minimum(bounds, wanted).argmax())
    return rank, min(float(bounds[rank]), wanted)
