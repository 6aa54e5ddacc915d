"""The tests that pooling puts to the samples around one peak.

A shot is as likely to fall on one side of its eigenphase as at the same distance on the other. So
give each a score that is odd in its distance from a candidate phase. At the eigenphase the signs
of the scores are fair coins, and a total far from zero rejects the candidate.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtr, ndtri

from qiskit_dpss.results.statistics.distribution import signed
from qiskit_dpss.results.statistics.peaks import MOST_NEIGHBOURS, SIGNIFICANCE
from qiskit_dpss.results.statistics.run import Run

#: A sum of fair signs with weights of norm 1 has a tail at most this many times the normal one:
#: Bentkus and Dzindzalieta, arXiv:1307.3451.
_TAIL_FACTOR = 3.18
#: How far a score reaches, in cores. Further is more efficient, and lets in more noise.
_REACH = 2.6
#: The margin on a mean score that is computed from the noiseless distribution.
_MARGIN = 1.5
#: A peak's shoulders, in cores. Faults in the first three rounds land there, and 1% of the rest.
SHOULDER = 2, 8
#: Noise reaches the shoulders past this many cores, which a merged eigenphase does not. It adds to
#: the peak's variance at most this multiple of the excess there, when it strikes the first round.
_OUTER, _NOISY_VARIANCE = 3, 6
#: How far the samples are followed, in cores: past any eigenphase too near to be a peak itself.
_EXTENT = 10
#: A grid with this many outcomes to a step of the window counts as continuous.
_POINTS_PER_STEP = 128


class Surroundings:
    """The samples around one peak, and where they would be without noise.

    Every phase here is measured from :attr:`centre`, at which the scores sum to zero. Random
    offsets are averaged over, unless ``given_offsets`` asks for the grids that this run had.
    """

    def __init__(self, run: Run, peak: float, *, given_offsets: bool = False) -> None:
        self.run, distribution = run, run.distribution
        self.core, self.shots, groups = distribution.core, len(run.samples), run.sampling.groups
        fixed, spacing = run.sampling.spread == "grid", math.tau / distribution.grid
        others = np.reshape([other for other in run.peaks if other.value != peak], (-1, 2))
        # A score that spans more outcomes depends less on where they are. It stops halfway to the
        # next peak, or to this one's own image a turn away.
        self.reach = min(
            _REACH * self.core + (fixed or groups is not None) * spacing / 2,
            np.abs(signed(others[:, 0] - peak)).min(initial=math.tau) / 2,
        )
        self.extent = min(_EXTENT * self.core, math.pi)
        self.centre = self._settle(peak)
        distances = signed(run.samples - self.centre)
        spacing = max(spacing * (fixed or given_offsets), distribution.step / _POINTS_PER_STEP)
        self._places, self._widths = self._outcomes(distances, spacing)
        near = np.abs(distances) <= self.extent
        self.distances, self._groups = distances[near], None if groups is None else groups[near]
        apart = signed(others[:, 0] - self.centre)
        self._others = np.zeros(len(self._places))
        for index in np.argsort(np.abs(apart))[:MOST_NEIGHBOURS]:
            self._others += others[index, 1] * self._chances(apart[index])
        #: The share of all samples that this peak's eigenphase gives.
        inside = np.abs(self._places) <= self.reach
        held = np.sum(np.abs(self.distances) <= self.reach) / self.shots
        self.weight = min(held / max(self._chances(0)[inside].sum(), 0.5), 1)

    def _settle(self, phase: float) -> float:
        distances, move = signed(self.run.samples - phase), 0.0
        distances = distances[np.abs(distances) <= 2 * self.reach]
        for _ in range(60):
            weights = self._kernel(distances - move) ** 2
            move += (last := weights @ (distances - move) / (weights.sum() or 1))
            if abs(last) < 1e-5 * self.reach:
                break
        return phase + move

    def _outcomes(self, distances: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Return where a shot can land, on grids of this spacing, and the width of each place."""
        folded = self.run.sampling.folded
        shifts, shares = np.array([0.5]), np.ones(1)
        if (bins := round(_POINTS_PER_STEP * spacing / self.run.distribution.step)) > 1:
            # A sample shows the grid that it came from. Folding may have mirrored that.
            grids = np.append(distances, (-distances - 2 * self.centre)[: folded * self.shots])
            grids = grids / spacing % 1
            counts = np.bincount(index := (grids * bins).astype(int))
            shares = counts[counts > 0] / len(grids)
            shifts = np.bincount(index, grids)[counts > 0] / counts[counts > 0]
        count = math.ceil(self.extent / spacing) + 1
        places = spacing * np.add.outer(shifts, np.arange(-count, count))
        widths = spacing * shares[:, None] * (np.abs(places) <= self.extent)
        if folded:  # an outcome at an end of the range is its own mirror image
            ends = np.array([self.centre + places, math.pi - self.centre - places])
            widths *= np.sign(np.round(ends / spacing, 6)).sum(axis=0) / 2
        return places[widths > 0], widths[widths > 0]

    def _chances(self, level: float) -> np.ndarray:
        """Return the probability of each place, for a sample of this eigenphase."""
        return self._widths * self.run.distribution.near(self.centre, self._places, level)

    def _kernel(self, distances: np.ndarray) -> np.ndarray:
        return np.maximum(1 - (signed(distances) / self.reach) ** 2, 0)

    def _surplus(self, scores: np.ndarray, chance: float) -> float:
        """Return how far the total is above all that fair signs give, but for this chance."""
        if self._groups is not None:  # shots that share an offset count as one
            scores = np.bincount(self._groups, scores)
        return float(scores.sum() + ndtri(chance / _TAIL_FACTOR) * math.sqrt(scores @ scores))

    def room(self, side: int) -> float:
        """Return the distance to the end of the range on this side."""
        if not self.run.sampling.folded:
            return math.inf
        return self.centre if side < 0 else math.pi - self.centre

    def end(self, side: int, chance: float) -> float | None:
        """Return the distance to the first candidate that the sign test rejects, if it has one."""

        @functools.cache
        def surplus(distance: float) -> float:
            # Tukey's biweight: the distance at first, and back to zero at the reach.
            seen, possible = (
                signed(distance - side * at) * self._kernel(distance - side * at) ** 2
                for at in (self.distances, self._places)
            )
            # The outcome grid, a walk's mirror peak and the tails of others are not symmetric.
            own = self.weight * self._chances(side * distance)
            bias = _MARGIN * (abs(own @ possible) + abs(self._others @ possible))
            return self._surplus(seen, chance) - self.shots * bias

        passed = 0.0
        for share in (0.02, 0.06, 0.15, 0.3, 0.45, 0.6, 0.8):
            distance = min(share * self.reach, self.room(side))
            if surplus(distance) > 0 > surplus(passed):
                return brentq(surplus, passed, distance, xtol=1e-5 * self.reach)
            if surplus(distance) > 0 or distance == self.room(side):
                return distance
            passed = distance
        return None

    def counts(self, side: int, near: float, far: float) -> tuple[int, float]:
        """Return the samples from ``near`` to ``far`` on one side, and how many the peaks give."""
        seen, possible = (
            (near < side * at) & (side * at <= far) for at in (self.distances, self._places)
        )
        expected = (self.weight * self._chances(0) + self._others) @ possible
        return int(seen.sum()), self.shots * float(expected)

    def excess(self, side: int, near: float = SHOULDER[0]) -> float:
        """Return the samples on one shoulder beyond chance, as a share of those in the peak."""
        seen, expected = self.counts(side, near * self.core, SHOULDER[1] * self.core)
        return max(seen - expected - 2 * math.sqrt(expected), 0) / (self.weight * self.shots)

    def is_wide(self, levels: list[float]) -> bool:
        """Say whether the peak has more variance than noise and any of these levels give it."""
        weights = [
            (self.weight * self._chances(level) + self._others) * self._kernel(self._places)
            for level in levels
        ]
        noise = _NOISY_VARIANCE * (self.excess(-1, _OUTER) + self.excess(1, _OUTER))
        most = (1 + noise) * max(each @ self._places**2 / each.sum() for each in weights)
        scores = self._kernel(self.distances) * (self.distances**2 - most)
        return self._surplus(scores, SIGNIFICANCE) > 0

    def furthest_level(self, side: int, weight: float, chance: float) -> float:
        """Return how far to one side an eigenphase of at least this weight can be.

        Whatever the others are, such a one puts a binomial number of samples beyond itself. Two
        ranges are counted: the nearer is the sharper if it has most of the weight.
        """
        seen, places = np.sort(side * self.distances), side * self._places
        start = min(self.extent - 2 * self.core, self.room(side))
        candidates = np.arange(start, 0, -self.core / 64)
        for passed, level in zip(np.append(start, candidates), candidates, strict=False):
            chances, top = weight * self._chances(side * level), level + 2 * self.core
            if all(
                bdtr(
                    int(np.ptp(np.searchsorted(seen, [low - 1e-6 * self.core, top], "right"))),
                    self.shots,
                    min(chances @ ((low < places) & (places < top)), 1),
                )
                > chance / 2
                for low in (level, level + self.core)
            ):
                return float(passed)
        return 0.0
