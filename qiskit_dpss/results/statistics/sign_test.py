"""The phases about which the samples of a peak are balanced.

With symmetric errors, each sample is as likely to fall on one side of the eigenphase as at
the same distance on the other. So give each a score that is odd in its distance from a candidate
phase. At the eigenphase, the signs of the scores are fair coins, whatever the noise, and a total
far from zero rejects the candidate. The interval is the range of candidates that are not rejected.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from qiskit_dpss.results.statistics.distribution import SampleDistribution, signed
from qiskit_dpss.results.statistics.peaks import Peak

# A sum of fair signs with weights of norm 1 has a tail at most this many times the normal one:
# Bentkus and Dzindzalieta, arXiv:1307.3451.
_TAIL_FACTOR = 3.18

_REACH = 2.6  # of the score, as a multiple of the distribution's core
_MARGIN = 1.5  # on a bias that is computed from the noiseless distribution
_POINTS = 33  # that integrate the score against the distribution, on each side


class SignTest:
    """The test of one peak, with an allowance for all that is not symmetric about it.

    Args:
        samples: All samples of the run.
        centre: Roughly where the peak is.
        distribution: The noiseless distribution, which sets the score's reach and the allowance.
        others: The other peaks, each with the share of all samples that its eigenphase gives.
        lopsided: The share of all samples that noise may have put on one side of the peak.
    """

    def __init__(
        self,
        samples: np.ndarray,
        centre: float,
        distribution: SampleDistribution,
        others: Sequence[Peak],
        lopsided: float,
    ) -> None:
        self._distribution, self._others, self._lopsided = distribution, others, lopsided
        spacing = math.tau / distribution.grid
        coarse = distribution.sampling.spread == "grid" and spacing > distribution.step / 16
        self._spacing = spacing if coarse else 0.0
        # A score that spans more outcomes depends less on where they are.
        shared = spacing if coarse or distribution.sampling.groups is not None else 0.0
        self.reach = min(_REACH * distribution.core + shared / 2, math.pi)
        near = np.abs(signed(samples - centre)) <= 2 * self.reach
        groups = distribution.sampling.groups
        self._samples, self._groups = samples[near], None if groups is None else groups[near]
        self._shots = len(samples)
        self._own = min(np.mean(np.abs(signed(samples - centre)) <= self.reach), 1.0)
        self.centre = self._settle(centre)

    def interval(self, confidence: float) -> tuple[float, float] | None:
        """Return the candidates that pass, or ``None`` if nothing within reach is rejected."""
        threshold = -ndtri((1 - confidence) / 2 / _TAIL_FACTOR)
        low, high = (self._end(side, threshold) for side in (-1, 1))
        return None if low is None or high is None else (low, high)

    def _end(self, side: int, threshold: float) -> float | None:
        def excess(distance: float) -> float:
            phase = self.centre + side * distance
            scores = self._scores(self._samples, phase)
            if self._groups is not None:  # shots that share an offset count as one
                scores = np.bincount(self._groups, scores)
            chance = threshold * math.sqrt(scores @ scores)
            return -side * scores.sum() - chance - self._shots * self._bias(phase)

        room = math.inf
        if self._distribution.sampling.folded:
            room = self.centre if side < 0 else math.pi - self.centre
        passed = 0.0
        for share in (0.02, 0.06, 0.15, 0.3, 0.45, 0.6, 0.8):
            distance = min(share * self.reach, room)
            if excess(distance) > 0:
                if excess(passed) < 0:
                    distance = brentq(excess, passed, distance, xtol=1e-5 * self.reach)
                return self.centre + side * distance
            if distance == room:
                return self.centre + side * room
            passed = distance
        return None

    def _scores(self, places: np.ndarray, phase: float | np.ndarray) -> np.ndarray:
        """Tukey's biweight: the distance at first, and back to zero at the reach."""
        distances = signed(places - phase) / self.reach
        return distances * np.maximum(1 - distances**2, 0) ** 2

    def _settle(self, phase: float) -> float:
        """Move to where the scores sum to zero."""
        for _ in range(60):
            distances = signed(self._samples - phase)
            weights = np.maximum(1 - (distances / self.reach) ** 2, 0) ** 2
            move = weights @ distances / (weights.sum() or 1)
            phase += move
            if abs(move) < 1e-5 * self.reach:
                break
        return phase

    def _bias(self, phase: float) -> float:
        """Bound the mean score of a shot, if ``phase`` is the eigenphase.

        It comes from the outcome grid, a walk's mirror peak, the tails of other peaks, and noise.
        """
        spacing = self._spacing or self.reach / _POINTS
        count = min(math.ceil(self.reach / spacing), math.floor(math.pi / spacing + 1e-9))
        # The rows are the ways in which the grid can lie about the phase.
        shifts = np.arange(8) / 8 - 0.5 if self._spacing else np.zeros(1)
        places = phase + spacing * np.add.outer(shifts, np.arange(-count, count + 1))
        scores = self._scores(places, phase) * (np.abs(places - phase) < math.pi) * spacing
        if self._distribution.sampling.folded:
            scores *= (places >= 0) & (places <= math.pi)
        sources = np.array([(phase, self._own), *self._others])
        means = (self._distribution.density(places, sources[:, :1, None]) * scores).sum(axis=2)
        tails = float(sources[:, 1] @ np.abs(means).max(axis=1))
        # An echo is as wide as the peak, so its mean score is at most half the largest score.
        return _MARGIN * tails + self._lopsided * 0.15
