"""How well sets of eigenphases explain the samples around one place.

The samples follow a mixture of the known distribution over the eigenphases. Fitting the
weights of that mixture tells eigenphases apart even where their samples make a single hump.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.optimize import lsq_linear, nnls

from qiskit_dpss.results.statistics.distribution import SampleDistribution, signed

_CELLS = 48  # on each side of the centre, for the samples and for the eigenphases alike
_TOLERANCE = 0.02  # the gain in log-likelihood at which a fit stops


class MixtureFit:
    """The samples near ``centre``. Every phase here is measured from that centre."""

    def __init__(
        self,
        samples: np.ndarray,
        centre: float,
        half_width: float,
        distribution: SampleDistribution,
    ) -> None:
        self._centre, self._distribution = centre, distribution
        reach = min(2 * half_width + 3 * distribution.core, math.pi)
        self._cell = reach / (_CELLS + 0.5)
        near = signed(samples - centre)
        near = near[np.abs(near) < reach]
        cells = np.round(near / self._cell).astype(int) + _CELLS + 1
        counts = np.bincount(cells)
        self._counts = counts[counts > 0]
        self._places = np.bincount(cells, near)[counts > 0] / self._counts
        # The ranges in reach where a sample can be: all of it, or the outcomes of a coarse grid.
        self._possible = np.array([[-reach, reach]])
        spacing, sides = math.tau / distribution.grid, self._cell * np.array([-0.5, 0.5])
        turns = signed((self._places - self._places[0]) * distribution.grid)
        if (
            distribution.sampling.spread == "grid"
            and spacing > self._cell
            and np.abs(turns).max() < 0.1
        ):
            outcomes = self._places[0] + spacing * np.arange(-2 * _CELLS - 1, 2 * _CELLS + 2)
            self._possible = outcomes[np.abs(outcomes) < reach, None] + sides
        self._ranges = centre + np.vstack([self._places[:, None] + sides, self._possible])
        phases = self._cell * np.arange(-_CELLS, _CELLS + 1)
        if distribution.sampling.folded:
            phases = np.unique(np.clip(phases, -centre, math.pi - centre))
        #: The eigenphases that a fit can choose from.
        self.phases = phases

    @functools.cached_property
    def best(self) -> tuple[float, np.ndarray]:
        """The greatest log-likelihood, and the samples that it gives to each of :attr:`phases`."""
        return self._fit(self.phases)

    def need_for(self, low: float, high: float) -> float:
        """Return the log-likelihood that is lost without eigenphases from ``low`` to ``high``."""
        ends = [end for end in (low, high) if self.phases[0] <= end <= self.phases[-1]]
        others = self.phases[(self.phases < low) | (self.phases > high)]
        return self.best[0] - self._fit(np.append(others, ends))[0]

    def has_several(self, margin: float, within: float = math.inf) -> bool:
        """Say whether one eigenphase ``within`` this distance loses ``margin`` to the best fit."""
        inner = np.abs(self.phases) <= within
        logs = np.log(self._columns(self.phases))
        # No mixture does better than giving each cell the eigenphase that suits it best.
        if self._counts @ logs.max(axis=1) - (self._counts @ logs[:, inner]).max() < margin:
            return False
        held = self._counts * (np.abs(self._places) <= within / 2)
        phase = self.phases[inner][(held @ logs[:, inner]).argmax()]
        if not inner.all():  # two neighbouring phases stand for one between them
            near = phase + self._cell * np.array([-1, 0, 1])
            return self.best[0] - self._fit(np.append(self.phases[~inner], near))[0] >= margin
        near = phase + self._cell * np.linspace(-1, 1, 65)
        return bool(self.best[0] - (self._counts @ np.log(self._columns(near))).max() >= margin)

    def lumps(self, half_width: float) -> list[tuple[float, float]]:
        """Return the place and samples of each lump of the best fit, heaviest first."""
        weights, found = self.best[1].copy(), []
        together = np.abs(np.subtract.outer(self.phases, self.phases)) <= half_width
        while weights.any():
            members = together[((weights > 0) * (together @ weights)).argmax()]
            held = weights * members
            found.append((float(held @ self.phases / held.sum()), float(held.sum())))
            weights[members] = 0
        return found

    def _columns(self, phases: np.ndarray) -> np.ndarray:
        """Return each cell's probability for each eigenphase, given that a sample is in reach."""
        masses = self._distribution.mass(
            self._ranges[:, :1], self._ranges[:, 1:], self._centre + phases
        )
        seen, possible = np.split(masses, [len(self._places)])
        return np.maximum(seen / np.maximum(possible.sum(axis=0), 1e-9), 1e-9)

    def _fit(self, phases: np.ndarray) -> tuple[float, np.ndarray]:
        """Maximise the likelihood over the weights of these phases and of a flat background.

        Each Newton step is a least-squares problem with non-negative weights.
        """
        counts, total = self._counts, self._counts.sum()
        flat = np.full(len(counts), self._cell / np.diff(self._possible).sum())
        columns = np.column_stack([self._columns(phases), flat])
        weights = np.full(columns.shape[1], 1 / columns.shape[1])
        score = counts @ np.log(columns @ weights)
        for _ in range(40):
            scaled = np.sqrt(counts / total)[:, None] * (columns / (columns @ weights)[:, None] - 2)
            aim = _least_mixture(scaled)
            tries = weights + np.outer([1, 0.9, 0.5, 0.1, 0], aim - weights)
            scores = np.log(np.maximum(tries @ columns.T, 1e-300)) @ counts
            gain, score, weights = scores.max() - score, scores.max(), tries[scores.argmax()]
            if gain < _TOLERANCE:
                break
        samples = total * weights[:-1]
        return float(score), np.where(samples > 1e-3 * total, samples, 0.0)


def _least_mixture(columns: np.ndarray) -> np.ndarray:
    """Return the weights, not negative and of sum one, that give the shortest sum of columns."""
    # With a row of ones to match, the least-squares solution is those weights times a number.
    system = np.vstack([columns, np.ones(columns.shape[1])])
    target = np.eye(len(system))[-1]
    try:
        weights = nnls(system, target)[0]
    except RuntimeError:  # SciPy 1.14 can cycle among columns that are nearly alike
        weights = lsq_linear(system, target, (0, np.inf), method="bvls").x.clip(0)
    return weights / weights.sum()
