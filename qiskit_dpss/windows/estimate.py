"""Samples of a phase, and the peaks that they form."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from qiskit_dpss import checks
from qiskit_dpss.mps.state import MPS, transform

_SIGNIFICANCE = 1e-3  # the chance that one eigenstate's misses are taken for something else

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


@dataclass(frozen=True, eq=False, repr=False)
class PhaseEstimate:
    """The decoded shots of a phase-estimation circuit.

    On an eigenstate and without noise, each sample is within :attr:`half_width` of the eigenphase
    with probability at least :attr:`confidence`. On a superposition, each sample is such an
    estimate of one of the eigenphases.

    Example:
        >>> from qiskit.circuit.library import PhaseGate
        >>> from qiskit_dpss import SemiClassicalQPE, estimate_phase
        >>> qpe = SemiClassicalQPE(PhaseGate(2.0), 8, state_preparation=[0, 1])
        >>> low, high = estimate_phase(qpe, shots=100, seed=1).interval
        >>> low < 2.0 < high
        True
    """

    samples: np.ndarray
    """One estimate for each shot that was kept, in radians in [0, 2π). It is read-only."""

    half_width: float
    """The half-width of the interval, in radians."""

    confidence: float
    """The least probability that one sample is within the half-width."""

    num_discarded: int
    """Shots left out, for a failed heralded preparation or an outcome that only noise gives."""

    _state: MPS = field(repr=False)

    @property
    def phase(self) -> float:
        """The centre of the strongest peak, in [0, 2π)."""
        return self._peaks[0].value

    @property
    def interval(self) -> tuple[float, float]:
        """:attr:`phase` ∓ :attr:`half_width`. It is not wrapped, so it may reach past 0 or 2π."""
        return self.phase - self.half_width, self.phase + self.half_width

    def peaks(self) -> list[Peak]:
        """List the resolved eigenphases, strongest first.

        Eigenphases closer than twice the half-width merge into one peak. A weaker peak is listed
        only if it holds more samples than the misses of the others can explain.
        """
        return list(self._peaks)

    def density(self, phases: ArrayLike, eigenphase: float) -> np.ndarray:
        """Return the noiseless probability density, per radian, of a sample of ``eigenphase``.

        On an outcome grid, an outcome's probability is this density times the grid's step.
        """
        errors = checks.real("eigenphase", eigenphase) - checks.real_array("phases", phases)
        return np.abs(transform(self._state, errors)) ** 2 / math.tau

    @functools.cached_property
    def _peaks(self) -> list[Peak]:
        return find_peaks(self.samples, self.half_width, 1 - self.confidence)

    def __repr__(self) -> str:
        return (
            f"PhaseEstimate(phase={self.phase!r}, half_width={self.half_width:.4g}, "
            f"confidence={self.confidence:.12g}, shots={len(self.samples)})"
        )

    def __str__(self) -> str:
        lines = [headline("phase", self.phase, self.half_width, self.confidence)]
        lines.append(shots_line(len(self.samples), self.num_discarded))
        return "\n".join([*lines, *peak_lines(self._peaks, self.half_width), *spread_lines(self)])


def wrap_phase(angles: ArrayLike) -> np.ndarray:
    """Reduce angles to [0, 2π). A tiny negative angle would round to 2π itself."""
    wrapped = np.mod(angles, math.tau)
    return np.where(wrapped < math.tau, wrapped, 0.0)


def find_peaks(samples: np.ndarray, half_width: float, delta: float) -> list[Peak]:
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
            centre += _signed(remaining[members] - centre).mean()
            near = np.flatnonzero(np.abs(_signed(remaining - centre)) <= half_width)
            members = near if len(near) else members
        if peaks and bdtrc(len(members) - 1, len(samples), delta) > _SIGNIFICANCE:
            break
        if len(members) < _ENOUGH_TO_AVERAGE:
            order = np.argsort(_signed(remaining[members] - centre))
            centre = remaining[members[order[(len(members) - 1) // 2]]]
        # Anything nearer to a peak than this is its shoulder, or an eigenphase merged with it.
        if all(abs(_signed(centre - peak.value)) >= 2 * half_width for peak in peaks):
            peaks.append(Peak(float(wrap_phase(centre)), len(members) / len(samples)))
        remaining = np.delete(remaining, members)
    return sorted(peaks, key=lambda peak: -peak.weight)


def _signed(angles: np.ndarray) -> np.ndarray:
    return angles - math.tau * np.round(angles / math.tau)


def decimals(half_width: float) -> int:
    """Return the decimal places that show three digits of a half-width."""
    return max(2 - math.floor(math.log10(half_width)), 0)


def headline(name: str, value: float, half_width: float, confidence: float) -> str:
    """Print an estimate, with its half-width rounded up and its confidence down."""
    places = decimals(half_width)
    shown = math.ceil(half_width * 10**places - 1e-6) / 10**places
    digits = decimals(1 - confidence)
    percent = math.floor(confidence * 10**digits + 1e-4) / 10 ** (digits - 2)
    return f"{name} = {value:.{places}f} ± {shown:.{places}f} at {percent:.14g}% confidence"


def shots_line(kept: int, discarded: int) -> str:
    """Say how many shots an estimate rests on."""
    line = f"from {kept} shot{'s' * (kept != 1)}"
    return f"{line}, with {discarded} discarded" if discarded else line


def spread_lines(estimate: PhaseEstimate) -> list[str]:
    """Say so, if shots miss the interval at over three times the rate of a noiseless eigenstate."""
    shots = len(estimate.samples)
    misses = int(np.sum(np.abs(_signed(estimate.samples - estimate.phase)) > estimate.half_width))
    if bdtrc(misses - 1, shots, min(3 * (1 - estimate.confidence), 1)) > _SIGNIFICANCE:
        return []
    return [
        f"{misses} of the shots are outside the interval. The state is a superposition, or the run "
        "is noisy; the confidence does not cover noise."
    ]


def peak_lines(peaks: list[Peak], half_width: float) -> list[str]:
    """List the peaks, if there are several."""
    if len(peaks) == 1:
        return []
    places = decimals(half_width)
    return ["peaks:", *(f"  {value: .{places}f}  weight {weight:.3f}" for value, weight in peaks)]
