"""The result of estimating a phase."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_dpss import checks
from qiskit_dpss.mps.state import MPS, transform
from qiskit_dpss.results.printing import headline, peak_lines, shots_line, spread_lines
from qiskit_dpss.results.statistics.background import Background
from qiskit_dpss.results.statistics.distribution import SampleDistribution, Sampling
from qiskit_dpss.results.statistics.peaks import Peak, find_peaks
from qiskit_dpss.results.statistics.pooling import Pool, PooledEstimate, announced, own_or
from qiskit_dpss.results.storage.json_values import PathLike, save_values

_NOT_RECORDED = Sampling()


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
    _sampling: Sampling = field(default=_NOT_RECORDED, repr=False)

    @property
    def phase(self) -> float:
        """The centre of the strongest peak, in [0, 2π)."""
        return self.peaks()[0].value

    @property
    def interval(self) -> tuple[float, float]:
        """:attr:`phase` ∓ :attr:`half_width`. It is not wrapped, so it may reach past 0 or 2π."""
        return self.phase - self.half_width, self.phase + self.half_width

    def peaks(self) -> list[Peak]:
        """List the resolved eigenphases, strongest first.

        Eigenphases closer than twice the half-width merge into one peak. A weaker peak is listed
        only if it holds more samples than the misses of the others, and any noise, can explain.
        """
        return list(self._found[0])

    def density(self, phases: ArrayLike, eigenphase: float) -> np.ndarray:
        """Return the noiseless probability density, per radian, of a sample of ``eigenphase``.

        On an outcome grid, an outcome's probability is this density times the grid's step.
        """
        state = self._known_distribution().state
        errors = checks.real("eigenphase", eigenphase) - checks.real_array("phases", phases)
        return np.abs(transform(state, errors)) ** 2 / math.tau

    def pooled(self, confidence: float | None = None) -> PooledEstimate:
        """Return an interval for the strongest peak, from all the shots.

        It narrows as 1/√shots, and holds under noise that leaves the peak standing. It assumes that
        one eigenphase makes the peak. If no peak stands out, it warns and gives the whole circle.

        Args:
            confidence: The probability that it holds. The default is :attr:`confidence`.
        """
        return announced(pool_of(self).estimate(own_or(confidence, self.confidence)))

    def save(self, path: PathLike) -> None:
        """Write the estimate as JSON, for :func:`load_estimate`. A failure keeps any old file."""
        save_values(path, {"quantity": "phase", "phases": as_values(self)})

    def _known_distribution(self) -> SampleDistribution:
        if self._distribution is None:
            raise ValueError(
                "This result is from release 0.1.0, which did not stamp its window; build the "
                "circuit again from the same arguments, and pass the result to its decode."
            )
        return self._distribution

    @functools.cached_property
    def _found(self) -> tuple[list[Peak], Background]:
        delta = 1 - self.confidence
        return find_peaks(self.samples, self.half_width, delta, self._sampling, self._distribution)

    @functools.cached_property
    def _distribution(self) -> SampleDistribution | None:
        return SampleDistribution(self._state, self._sampling) if self._state.tensors else None

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}  # and no caches

    def __repr__(self) -> str:
        return (
            f"PhaseEstimate(phase={self.phase!r}, half_width={self.half_width:.4g}, "
            f"confidence={self.confidence:.12g}, shots={len(self.samples)})"
        )

    def __str__(self) -> str:
        lines = [headline("phase", self.phase, self.half_width, self.confidence)]
        lines.append(shots_line(len(self.samples), self.num_discarded))
        lines += peak_lines(self.peaks(), self.half_width)
        lines += spread_lines(self.samples - self.phase, self.half_width, self.confidence)
        return "\n".join(lines)


def window_state(estimate: PhaseEstimate) -> MPS:
    """Return the state of the window that the samples came from."""
    return estimate._state  # noqa: SLF001


def sampling_of(estimate: PhaseEstimate) -> Sampling:
    """Return how the samples were drawn."""
    return estimate._sampling  # noqa: SLF001


def background_of(estimate: PhaseEstimate) -> Background:
    """Return the noise that the samples show."""
    return estimate._found[1]  # noqa: SLF001


def pool_of(estimate: PhaseEstimate) -> Pool:
    """Return the samples with all that pooling needs to know about them."""
    distribution, peaks = estimate._known_distribution(), estimate.peaks()  # noqa: SLF001
    return Pool(estimate.samples, estimate.half_width, distribution, peaks, background_of(estimate))


def as_values(estimate: PhaseEstimate) -> dict[str, Any]:
    """Return an estimate as plain JSON values."""
    sampling = sampling_of(estimate)
    groups = sampling.groups
    return {
        "half_width": estimate.half_width,
        "confidence": estimate.confidence,
        "num_discarded": estimate.num_discarded,
        "num_outcomes": sampling.num_outcomes,
        "offsets": sampling.spread,
        "shots_of_each_offset": None if groups is None else np.bincount(groups).tolist(),
        "folded": sampling.folded,
        **({"coherent": True} if sampling.coherent else {}),
        "window": [tensor.tolist() for tensor in window_state(estimate).tensors],
        "samples": estimate.samples.tolist(),
    }


def folded(estimate: PhaseEstimate) -> PhaseEstimate:
    """Return the estimate with θ and −θ taken as one, in [0, π]."""
    sampling = sampling_of(estimate)
    if sampling.folded:
        return estimate
    samples = np.minimum(estimate.samples, math.tau - estimate.samples)
    return replace(estimate, samples=samples, _sampling=replace(sampling, folded=True))
