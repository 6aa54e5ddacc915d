"""The peaks that samples of a phase form, and the one whose interval is reported.

``docs/results.md`` gives the argument that this interval holds an eigenphase.
"""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from qiskit_dpss.results.statistics.background import SIGNIFICANCE, Background, measure_background
from qiskit_dpss.results.statistics.distribution import (
    SampleDistribution,
    Sampling,
    signed,
    wrap_phase,
)
from qiskit_dpss.results.statistics.mixture import MixtureFit

_RADII = (1 / 8, 1 / 4, 1 / 2)  # in half-widths, of the ranges that can vouch for a centre
_MOST_FITS = 8

#: The gain in log-likelihood that shows a second eigenphase. One alone gives it about once in 1000.
SEVERAL = 9.0

# The mean of a few samples can fall between two eigenphases, near neither. Their median cannot.
_ENOUGH_TO_AVERAGE = 32


class Peak(NamedTuple):
    """An eigenphase or energy that the samples resolve.

    Example:
        >>> from qiskit.circuit.library import TGate
        >>> from qiskit_dpss import SemiClassicalQPE, estimate_phase
        >>> qpe = SemiClassicalQPE(TGate(), 6, state_preparation=[1, 2])
        >>> value, weight = estimate_phase(qpe, seed=1).peaks()[0]
        >>> round(value, 1), round(weight, 1)
        (0.8, 0.8)
    """

    value: float
    """The centre of the peak."""

    weight: float
    """The share of samples within the half-width of the centre."""


def find_peaks(
    samples: np.ndarray,
    half_width: float,
    delta: float,
    sampling: Sampling,
    distribution: SampleDistribution | None = None,
) -> tuple[list[Peak], Background]:
    """Return the peaks that stand out, strongest first, and the background that they stand on."""
    first, *rest = clusters = _clusters(samples, half_width, delta)
    weights, share = np.array([weight for _, weight in clusters]), sampling.share(2 * half_width)
    background = measure_background(
        samples, first.value, weights, half_width, delta, sampling, distribution
    )
    rest = [
        peak for peak in rest if not background.explains(peak.weight, len(samples), share, delta)
    ]
    if distribution is None or len(samples) == 1:
        return [first, *rest], background
    return _Resolver(samples, half_width, delta, distribution, background).run(
        [first, *rest]
    ), background


def is_vouched_for(
    centre: float,
    samples: np.ndarray,
    half_width: float,
    delta: float,
    distribution: SampleDistribution,
) -> bool:
    """Say whether the samples prove, but for a chance of δ/10, an eigenphase near ``centre``.

    With none within d of it, each sample within r of it would have erred by more than d − r.
    The number of such errors in a whole run is binomial, whatever the eigenphases are.
    """
    distances = np.abs(signed(samples - centre))
    unmodelled = max(
        delta - distribution.miss(half_width), 0
    )  # what synthesis took off the confidence
    for radius in half_width * np.array(_RADII[::-1]):
        chance = min(distribution.miss(half_width - radius) + unmodelled, 1)
        if bdtrc(np.sum(distances <= radius) - 1, len(samples), chance) <= delta / 10 / len(_RADII):
            return True
    return False


@dataclass(frozen=True)
class _Resolver:
    """Moves centres that may lie between eigenphases onto them."""

    samples: np.ndarray
    half_width: float
    delta: float
    distribution: SampleDistribution
    background: Background

    def run(self, clusters: list[Peak]) -> list[Peak]:
        found: list[Peak] = []
        doubtful: list[Peak] = []
        for number, cluster in enumerate(clusters):
            parts = self._parts(cluster) if number < _MOST_FITS else [cluster]
            found += parts
            doubtful += [cluster] * (not parts)
        peaks: list[Peak] = []
        for peak in sorted(found + doubtful, key=lambda peak: -peak.weight):
            if _is_apart(peak.value, peaks, self.half_width):
                peaks.append(peak)
        if peaks[0] in doubtful:
            first = Peak(self._any_sample_near(peaks[0].value), peaks[0].weight)
            return [first, *(p for p in peaks[1:] if _is_apart(p.value, [first], self.half_width))]
        return peaks

    def _parts(self, cluster: Peak) -> list[Peak]:
        """Return the peaks that a cluster stands for, or none if it has several and hides where."""
        samples, width = self.samples, self.half_width
        if is_vouched_for(cluster.value, samples, width, self.delta, self.distribution):
            return [cluster]
        fit = MixtureFit(samples, cluster.value, width, self.distribution)
        if not fit.has_several(SEVERAL):
            return [cluster]
        decisive, parts = 3 - math.log(self.delta), list[Peak]()
        for place, count in fit.lumps(width)[:3]:
            if not parts:
                needed = fit.need_for(place - width, place + width) > decisive
            else:  # only the first is reported as the interval, so the others may be less sure
                loud = count > max(self.background.echo, 0.05) * len(samples)
                needed = loud and fit.need_for(place - 1.5 * width, place + 1.5 * width) > SEVERAL
            value = float(wrap_phase(cluster.value + place))
            if needed and _is_apart(value, parts, width):
                parts.append(Peak(value, float(np.mean(np.abs(signed(samples - value)) <= width))))
        if len(parts) < 2 and fit.need_for(-width, width) > decisive:
            return [cluster]
        return parts

    def _any_sample_near(self, centre: float) -> float:
        """Return a sample at random, which keeps its own promise. The samples seed the choice."""
        reach = self.half_width + 2 * self.distribution.core
        near = np.sort(self.samples[np.abs(signed(self.samples - centre)) <= reach])
        return float(np.random.default_rng(zlib.crc32(near.tobytes())).choice(near))


def _is_apart(centre: float, peaks: list[Peak], half_width: float) -> bool:
    """Anything nearer to a peak than this is its shoulder, or an eigenphase merged with it."""
    return bool(
        np.all(np.abs(signed(np.array([at for at, _ in peaks]) - centre)) >= 2 * half_width)
    )


def _clusters(samples: np.ndarray, half_width: float, delta: float) -> list[Peak]:
    """Keep taking out the fullest interval on the circle, until misses can explain it."""
    peaks: list[Peak] = []
    remaining = np.sort(samples)
    while len(remaining):
        # Starting after the widest gap breaks ties alike for every phase.
        gaps = np.diff(remaining, prepend=remaining[-1] - math.tau)
        first = int(gaps.argmax())
        twice = np.concatenate([remaining, remaining + math.tau])
        counts = np.searchsorted(twice, remaining + 2 * half_width, "right") - np.arange(len(gaps))
        start = (first + int(np.roll(counts, -first).argmax())) % len(gaps)
        centre = remaining[start] + half_width
        members = (start + np.arange(min(counts[start], len(gaps)))) % len(gaps)
        for _ in range(4):
            centre += signed(remaining[members] - centre).mean()
            near = np.flatnonzero(np.abs(signed(remaining - centre)) <= half_width)
            members = near if len(near) else members
        if peaks and bdtrc(len(members) - 1, len(samples), delta) > SIGNIFICANCE:
            break
        if len(members) < _ENOUGH_TO_AVERAGE:
            order = np.argsort(signed(remaining[members] - centre))
            centre = remaining[members[order[(len(members) - 1) // 2]]]
        if _is_apart(centre, peaks, half_width):
            peaks.append(Peak(float(wrap_phase(centre)), len(members) / len(samples)))
        remaining = np.delete(remaining, members)
    return sorted(peaks, key=lambda peak: -peak.weight)
