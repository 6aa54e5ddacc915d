"""A lower bound, over all phases, on the chance of a hit when the readout is slightly off.

docs/confidence.md has the proof. A *round* measures one digit of the outcome, and its *tilt* is the
largest angle between a state that it projects on and the one that it should. An *angle* stands for
the probability of a hit that is its squared cosine.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from qiskit_dpss.clifford_t.guarantees import angle_of
from qiskit_dpss.mps.state import MPS
from qiskit_dpss.windows.confidence import ROUNDING

# Over one grid step no frequency turns by more than 2π, so this degree reaches rounding error.
_NODES = chebyshev.chebpts1(26)

_CHUNK = 2**9  # outcomes contracted at once


@dataclass(frozen=True)
class HitBound:
    """What a window gives with an exact readout, and how much each round's tilt can spoil."""

    #: The least probability of a hit.
    confidence: float
    #: For each round, the root of the largest probability that the outcome first parts from a hit
    #: there, summed over the hits.
    exposures: np.ndarray

    @classmethod
    def of(cls, state: MPS, grid: int, half_width: float) -> HitBound:
        """Compute both for a state whose tensors are isometries, and ``grid`` outcomes."""
        least, parting = 1.0, np.zeros(len(state.tensors))
        for start, stop, first, count in _stretches(half_width * grid / math.tau):
            places = start + (stop - start) * (1 + _NODES) / 2
            sums = np.zeros((len(_NODES), len(state.tensors) + 1))
            for skipped in range(0, count := min(count, grid), _CHUNK):
                outcomes = first + np.arange(skipped, min(skipped + _CHUNK, count))
                sums += _agreeing(state, np.subtract.outer(places, outcomes) * math.tau / grid)
            series = chebyshev.chebfit(_NODES, sums, len(_NODES) - 1)
            series *= math.prod(state.radices) / grid  # The coins agree by chance.
            least = min(least, _minimum(series[:, -1]))
            parting = np.maximum(parting, np.abs(np.diff(series)).sum(axis=0))
        return cls(max(least - ROUNDING, 0.0), np.sqrt(parting + ROUNDING))

    @classmethod
    def plain(cls, confidence: float, num_rounds: int) -> HitBound:
        """Return the bound that knows nothing of the window but its confidence."""
        return cls(confidence, np.full(num_rounds, math.inf))

    @property
    def late(self) -> np.ndarray:
        """For each round, whether its exposure charges less than adding its tilt to the angle."""
        return self.exposures < math.sqrt(1 - self.confidence)

    def angle(self, tilts: np.ndarray, ceiling: float) -> float:
        """Return the angle with these tilts. The late rounds leave at most ``ceiling``."""
        late = tilts[self.late]
        amplitude = math.sqrt(self.confidence) * np.prod(np.cos(late))
        amplitude -= self.exposures[self.late] @ np.sin(late)
        return angle_of(min(max(amplitude, 0) ** 2, ceiling)) + float(tilts[~self.late].sum())

    def shares(self, price: float) -> np.ndarray:
        """Return the tilts at which halving any one would gain the same amplitude, by ``price``.

        A rotation's T count goes as the logarithm of its tilt, so these are the cheapest.
        """
        slope = math.sqrt(1 - self.confidence)
        exposures = np.minimum(self.exposures, slope)
        curved = 2 * price / (exposures + np.sqrt(exposures**2 + 4 * price))
        return np.where(self.late, curved, price / slope)


def _stretches(reach: float) -> Iterator[tuple[float, float, int, int]]:
    """Cut one step of the grid where an outcome enters or leaves the interval of ± ``reach``.

    Yields the ends of each stretch of phases, its first hit and its number of hits, all in steps.
    """
    for start, stop in itertools.pairwise(sorted({0.0, reach % 1, -reach % 1, 1.0})):
        middle = (start + stop) / 2
        first = math.ceil(middle - reach)
        yield start, stop, first, math.floor(middle + reach) - first + 1


def _agreeing(state: MPS, errors: np.ndarray) -> np.ndarray:
    """For each row of outcomes, the summed chance that the first 0, 1, 2, … rounds give theirs."""
    left, place = np.ones((*errors.shape, 1), complex), math.prod(state.radices)
    sums = [np.full(len(errors), float(errors.shape[1]))]
    for tensor in state.tensors:
        radix = tensor.shape[1]
        place //= radix
        phases = np.exp(1j * np.multiply.outer(errors, place * np.arange(radix)))
        left = (phases[..., None] * np.tensordot(left, tensor, 1)).sum(axis=2) / math.sqrt(radix)
        sums.append((np.abs(left) ** 2).sum(axis=(1, 2)))
    return np.transpose(sums)


def _minimum(series: np.ndarray) -> float:
    """The least value of a Chebyshev series from −1 to 1."""
    turning = chebyshev.chebroots(chebyshev.chebtrim(chebyshev.chebder(series), 1e-15)).real
    return float(chebyshev.chebval(np.clip([-1, 1, *turning], -1, 1), series).min())
