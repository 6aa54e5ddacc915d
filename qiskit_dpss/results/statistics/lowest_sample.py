"""The lowest of several samples as a ground-state energy: how many, and how sure each must be.

Let each of N samples be within the precision of its own eigenvalue with probability c, and come
from the ground state with probability at least p. If all are within it and one is from the ground
state, so is the lowest. That happens with probability at least c^N (1 − (1 − p)^N).

The one-sided rule asks less. If a sample is too low with probability at most t, and so too high,
the lowest is right with probability at least (1 − t)^N − (1 − p(1 − t))^N.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtr, bdtrc

from qiskit_dpss.windows.dimension import smallest


def fewest_shots(confidence: float, overlap: float) -> int:
    """Return the fewest samples that reach ``confidence`` if every one is accurate."""
    return 1 if overlap == 1 else math.floor(math.log1p(-confidence) / math.log1p(-overlap)) + 1


def shot_confidence(confidence: float, overlap: float, shots: int) -> float:
    """Return the confidence that each sample needs, for their minimum to have ``confidence``."""
    return min((confidence / (1 - (1 - overlap) ** shots)) ** (1 / shots) + 2e-16, 1.0)


def one_sided_confidence(confidence: float, overlap: float, shots: int) -> float:
    """Return 1 − 2t, for the largest t at which the one-sided rule gives ``confidence``."""
    if _one_sided(0.0, overlap, shots) <= confidence:
        return 1.0
    tail = brentq(lambda t: _one_sided(t, overlap, shots) - confidence, 0, 0.5, xtol=1e-300)
    return 1 - 2 * tail * (1 - 1e-9) + 2e-16


def _one_sided(tail: float, overlap: float, shots: int) -> float:
    return math.exp(shots * math.log1p(-tail)) - (1 - overlap * (1 - tail)) ** shots


def cheapest_shots(
    each: Callable[[int], float], least: int, dimension: Callable[[float], int]
) -> int:
    """Return the number of samples that takes the fewest queries in all, to within 0.1%.

    Args:
        each: Gives the confidence that each of so many samples needs.
        least: The fewest samples that can do.
        dimension: Gives the dimension that a confidence of each sample needs, or raises.
    """
    # More samples first let each be less sure, then need each to be surer. Only the first part can
    # hold the optimum, and over it the dimension never grows.
    most = smallest(lambda shots: each(shots + 1) >= each(shots), least + 1)
    queries = {most: dimension(each(most)) - 1.0}
    ranges = [(least, most)]
    while ranges:
        start, stop = ranges.pop()
        best = min(shots * count for shots, count in queries.items())
        if start == stop or start * queries[stop] >= 0.999 * best:
            continue
        middle = (start + stop) // 2
        try:
            queries[middle] = dimension(each(middle)) - 1
        except ValueError:  # past a limit, and so is every smaller count
            queries[middle] = math.inf
        ranges += [(middle + 1, stop), (start, middle)]
    return min(queries, key=lambda shots: (shots * queries[shots], shots))


def best_rank(
    each: float,
    overlap: float,
    shots: int,
    wanted: float,
    worst: float | None = None,
    tail: float | None = None,
) -> tuple[int, float]:
    """Return which of the sorted samples to report, from 0, and its confidence up to ``wanted``.

    That is the lowest, unless there are so many more samples than planned that it is likely to be
    a miss. A later one is right if fewer samples miss, and more hit the ground state, than its
    place in the order.

    Samples that share offsets are independent only once the offsets are given, and each then has
    the confidence ``worst``. Whatever they share, all hit with probability 1 − N(1 − c) or more.
    ``tail`` is the t of the one-sided rule, if that is known.
    """
    all_hit = each**shots if worst is None else max(1 - shots * (1 - each), worst**shots)
    lowest = all_hit * (1 - (1 - overlap) ** shots)
    if tail is not None and worst is None:
        lowest, each = max(lowest, _one_sided(tail, overlap, shots)), 1 - tail
    elif tail is not None and worst is not None:
        lowest = max(lowest, 1 - shots * tail - (1 - overlap * worst) ** shots)
    if lowest >= wanted * (1 - 4e-16 * shots):
        return 0, wanted
    ranks, each = np.arange(shots), each if worst is None else worst
    bounds = 1 - bdtrc(ranks, shots, 1 - each) - bdtr(ranks, shots, overlap * each)
    bounds[0] = lowest
    rank = int(np.minimum(bounds, wanted).argmax())
    return rank, min(float(bounds[rank]), wanted)
