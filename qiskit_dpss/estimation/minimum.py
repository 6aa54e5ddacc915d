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

from qiskit_dpss import limits
from qiskit_dpss.windows.design import Design
from qiskit_dpss.windows.dimension import required_dimension


def fewest_shots(confidence: float, overlap: float) -> int:
    """Return the fewest samples that reach ``confidence`` if every one is accurate."""
    return 1 if overlap == 1 else math.floor(math.log1p(-confidence) / math.log1p(-overlap)) + 1


def shot_confidence(confidence: float, overlap: float, shots: int) -> float:
    """Return the confidence that each sample needs, for their minimum to have ``confidence``."""
    return min((confidence / (1 - (1 - overlap) ** shots)) ** (1 / shots) + 2e-16, 1.0)


def cheapest_shots(
    confidence: float,
    overlap: float,
    half_width: float,
    settle: Callable[[float], Design],
    round_up: Callable[[int], int],
) -> int:
    """Return the number of samples that takes the fewest queries in all.

    Args:
        confidence: The confidence of the minimum.
        overlap: The lower bound p.
        half_width: The half-width of each sample.
        settle: Gives the smallest design for a confidence of each sample.
        round_up: Gives the next dimension that the circuit can have.
    """
    least = fewest_shots(confidence, overlap)
    # From `least` on, the chance of never meeting the ground state falls so fast that the best count
    # is within a few times 1/p of it.
    steps = np.unique(np.round(np.linspace(0, 4 / overlap, 41)).astype(int))
    floors = []
    for shots in (least + steps).tolist():
        each = shot_confidence(confidence, overlap, shots)
        if each <= 1 - limits.MIN_DELTA:
            floors.append((shots * (round_up(required_dimension(half_width, each)) - 1), shots))
    best, refusal = (math.inf, 0), None
    for floor, shots in sorted(floors):
        if floor >= best[0]:
            break
        try:
            dimension = settle(
                shot_confidence(confidence, overlap, shots)
            ).prepared.window.dimension
            best = min(best, (shots * (dimension - 1), shots))
        except ValueError as error:
            refusal = refusal or error
    if not best[1]:
        raise refusal or ValueError(
            f"confidence={confidence} with this overlap needs each sample to miss less often than "
            f"the limit of {limits.MIN_DELTA:g}; lower the confidence, or raise the overlap."
        )
    return best[1]


def best_rank(each: float, overlap: float, shots: int, wanted: float) -> tuple[int, float]:
    """Return which of the sorted samples to report, from 0, and its confidence up to ``wanted``.

    That is the lowest, unless there are so many more samples than planned that it is likely to be
    a miss. A later one is right if fewer samples miss, and more hit the ground state, than its
    place in the order.
    """
    lowest = each**shots * (1 - (1 - overlap) ** shots)
    if lowest >= wanted * (1 - 4e-16 * shots):
        return 0, wanted
    ranks = np.arange(shots)
    bounds = 1 - bdtrc(ranks, shots, 1 - each) - bdtr(ranks, shots, overlap * each)
    bounds[0] = lowest
    rank = int(np.minimum(bounds, wanted).argmax())
    return rank, min(float(bounds[rank]), wanted)
