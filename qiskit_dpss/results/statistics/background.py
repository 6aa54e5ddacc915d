"""What noise leaves around the peaks: a flat floor, and echoes.

A fault in one round of the readout changes one bit of the outcome, and the later rounds follow it.
That moves a shot by a power of two grid steps, up or down. So a noisy peak has an echo at each of
those distances, where a real spectrum has eigenphases at few of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from qiskit_dpss.results.statistics.distribution import SampleDistribution, Sampling, signed

SIGNIFICANCE = 1e-3  # the chance that one eigenstate's misses are taken for something else

_LOUDEST_ECHO = 3  # as a multiple of the median echo, since rounds differ in their error rates
_CORE_SHARE = 0.8


@dataclass(frozen=True)
class Background:
    """The shares of all samples that belong to no peak. Both are 0 in a run that shows none."""

    #: The share that is spread over the whole range.
    floor: float = 0.0
    #: The most that one echo of the strongest peak may hold.
    echo: float = 0.0
    #: Whether there are weak peaks at most of the distances of an echo, which only noise gives.
    noisy: bool = False

    def explains(
        self,
        weight: float,
        shots: int,
        share: float,
        misses: float = 0.0,
        significance: float = SIGNIFICANCE,
    ) -> bool:
        """Say whether it could put ``weight`` into some range that is ``share`` of the whole."""
        expected = min(self.floor * share + self.echo + misses, 1)
        # The range was chosen for being full, out of about this many.
        ranges = 4 / share if self.floor else 1
        return bool(bdtrc(round(weight * shots) - 1, shots, expected) * ranges > significance)


def measure_background(
    samples: np.ndarray,
    strongest: float,
    weights: np.ndarray,
    half_width: float,
    delta: float,
    sampling: Sampling,
    distribution: SampleDistribution | None,
) -> Background:
    """Measure the background, given the weights of all clusters, the strongest one first."""
    shots, share = len(samples), sampling.share(2 * half_width)
    strays = round(shots * (1 - weights.sum()))  # noise always leaves some beside each peak
    if bdtrc(strays - 1, shots, delta) > SIGNIFICANCE:
        return Background()
    echoes = _Echoes(samples, strongest, distribution) if distribution else None
    noisy = bool(echoes and echoes.are_heard())
    listed = 1
    while True:  # each cluster that stands out lowers the floor for the next
        uncovered = max(1 - listed * 2 * half_width / sampling.length, share)
        floor = min(max(1 - float(weights[:listed].sum()) - delta, 0) / uncovered, 1)
        echo = _LOUDEST_ECHO * echoes.median(floor) if echoes and noisy else 0.0
        found = Background(floor, min(echo, weights[0] / 2), noisy)
        standing = 1 + sum(not found.explains(w, shots, share, delta) for w in weights[1:])
        if standing <= listed:
            return found
        listed = standing


class _Echoes:
    """The samples at each distance where a peak may have an echo."""

    def __init__(self, samples: np.ndarray, peak: float, distribution: SampleDistribution) -> None:
        core, sampling = distribution.core, distribution.sampling
        powers = [1 << bit for bit in range(distribution.steps.bit_length() - 1)]
        distances = [
            distribution.step * power for power in powers if distribution.steps % power == 0
        ]
        distances = [distance for distance in distances if distance > 3 * core]
        own = np.mean(np.abs(signed(samples - peak)) <= core) / _CORE_SHARE
        self._shots, rows = len(samples), []
        for distance in distances:
            places = peak + np.array([distance, -distance][: 1 + (distance < 3)])
            if sampling.folded:
                places = np.abs(signed(places))
            sides = [np.sum(np.abs(signed(samples - place)) <= core) for place in places]
            if min(sides) > _CORE_SHARE * own * len(samples) / 2:
                continue  # that is as loud as another eigenphase
            tails = own * distribution.mass(places - core, places + core, peak).sum()
            share = len(places) * 2 * core / sampling.length
            rows.append((sum(sides), tails, share))
        self._counts, self._tails, self._shares = np.reshape(rows, (-1, 3)).T
        if sampling.spread == "grid" and distribution.grid == distribution.steps:
            self._tails *= (
                3  # the worst phase's tails, where the distribution above is the average's
            )

    def are_heard(self) -> bool:
        """Say whether most of the distances hold more samples than the peak's own tails."""
        rounds = len(self._counts)
        if rounds < 2:
            return False
        chances = bdtrc(self._counts.astype(int) - 1, self._shots, np.minimum(self._tails, 1))
        return bool(bdtrc(rounds // 2, rounds, np.sort(chances)[rounds // 2]) < SIGNIFICANCE)

    def median(self, floor: float) -> float:
        """Return the share of samples that a typical echo has above the floor."""
        excess = np.sort(self._counts / self._shots - self._tails - floor * self._shares)
        return max(float(excess[(len(excess) - 1) // 2]), 0.0) / _CORE_SHARE
