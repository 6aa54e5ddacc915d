"""A lower bound, over all phases, on the chance of a hit when the readout is slightly off.

docs/confidence.md has the proof. A *round* measures one digit of the outcome, and its *tilt* is the
largest angle between a state that it projects on and the one that it should. An *angle* stands for
the probability of a hit that is its squared cosine.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from qiskit_dpss.clifford_t.guarantees import angle_of
from qiskit_dpss.mps.state import MPS
from qiskit_dpss.windows.confidence import ROUNDING, GridMiss

#: The outcomes that are contracted at once, which bounds the memory.
_CHUNK = 2**9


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
        known: dict[bytes, np.ndarray] = {}

        def probability(errors: np.ndarray, side: int, weights: np.ndarray) -> np.ndarray:
            if (key := (side * errors).tobytes()) not in known:
                chunks = np.split(side * errors, range(_CHUNK, len(errors), _CHUNK))
                known[key] = np.concatenate([_agreeing(state, chunk) for chunk in chunks])
            return known[key] @ weights * math.prod(state.radices) / grid  # Coins agree by chance.

        def least(weights: np.ndarray) -> float:
            """A complex state's distribution is not even, so both sides of an outcome count."""
            sides = (functools.partial(probability, side=s, weights=weights) for s in (1, -1))
            return min(GridMiss(side, grid).least_mass(half_width) for side in sides)

        rounds = np.eye(len(state.tensors) + 1)
        parting = np.array([max(-least(change), 0) for change in np.diff(rounds, axis=0)])
        return cls(max(least(rounds[-1]) - ROUNDING, 0.0), np.sqrt(parting + ROUNDING))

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


def _agreeing(state: MPS, errors: np.ndarray) -> np.ndarray:
    """For an outcome at each error, the chance that the first 0, 1, 2, … rounds give its digits."""
    left, place = np.ones((*errors.shape, 1), complex), math.prod(state.radices)
    chances = [np.ones(errors.shape)]
    for tensor in state.tensors:
        radix = tensor.shape[1]
        place //= radix
        phases = np.exp(1j * np.multiply.outer(errors, place * np.arange(radix)))
        left = (phases[..., None] * np.tensordot(left, tensor, 1)).sum(axis=2) / math.sqrt(radix)
        chances.append((np.abs(left) ** 2).sum(axis=2))
    return np.stack(chances, axis=-1)
