"""The samples of a run, with all that their statistics, printing and plots need to know."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qiskit_dpss.mps.state import MPS
from qiskit_dpss.results.energy_map import EnergyMap
from qiskit_dpss.results.statistics.distribution import SampleDistribution, Sampling, signed
from qiskit_dpss.results.statistics.peaks import Peak, find_peaks

#: The half-width that holds 99% of the DPSS, in cores, rounded down.
_PEAK_RADIUS = 1.85


@dataclass(frozen=True, eq=False)
class Run:
    """What stands behind an estimate of any kind. All angles here are phases."""

    samples: np.ndarray
    #: The guarantees of one sample.
    half_width: float
    confidence: float
    #: The window. It has no tensors if a result of release 0.1.0 does not show it.
    state: MPS
    sampling: Sampling
    #: What was estimated, as it is printed.
    name: str = "phase"
    #: The value that each phase stands for, or ``None`` if it stands for itself.
    energies: EnergyMap | None = None
    #: The least weight of the ground state, if that is what was asked for.
    overlap: float | None = None
    #: Whether all samples are known to estimate one phase, as those of an amplitude do.
    one_level: bool = False
    #: What the user promised of the spectrum, as it is printed.
    premise: str = ""
    #: Whether a peak is as wide as the window makes it, and not as wide as the interval.
    sharp: bool = False

    @functools.cached_property
    def distribution(self) -> SampleDistribution:
        """The distribution of a sample without noise."""
        if not self.state.tensors:
            raise ValueError(
                "This result is from release 0.1.0, which did not store its window; build the "
                "circuit again from the same arguments, and pass the result to its decode."
            )
        return SampleDistribution(self.state, self.sampling)

    @property
    def peaks(self) -> list[Peak]:
        """The peaks that stand out, strongest first."""
        return self._found[0]

    @property
    def echo(self) -> float | None:
        """The share of samples in the loudest echo, or ``None`` if there are no signs of noise."""
        return self._found[1]

    @functools.cached_property
    def _found(self) -> tuple[list[Peak], float | None]:
        return find_peaks(self)

    @functools.cached_property
    def radius(self) -> float:
        """The half-width of a peak. At a low confidence, it is more than that of the interval."""
        core = self.distribution.core if self.state.tensors or self.sharp else 0
        return min(max(0 if self.sharp else self.half_width, _PEAK_RADIUS * core), math.pi)

    def miss(self, error: float) -> float:
        """Bound the chance of a larger error, given the offsets that samples share."""
        delta = 1 - self.confidence
        if not self.state.tensors:
            return delta
        # Synthesis, or a window that leaks, takes more off the confidence than the state shows.
        unseen = max(delta - self.distribution.miss(self.half_width), 0)
        return min(self.distribution.miss(error) + unseen, 1)

    def share_near(self, phase: float, distance: float) -> float:
        """Return the share of samples within some distance of a phase."""
        return float(np.mean(np.abs(signed(self.samples - phase)) <= distance))

    def values(self, phases: ArrayLike) -> np.ndarray:
        """Return the value that each phase stands for."""
        return np.asarray(phases) if self.energies is None else self.energies.energies(phases)

    def phases(self, values: ArrayLike) -> np.ndarray:
        """Return the phase of each value."""
        return np.asarray(values) if self.energies is None else self.energies.phases(values)

    def density(self, values: np.ndarray, eigenvalue: float) -> np.ndarray:
        """Return the density of a sample without noise, per unit of the value."""
        phases, energies = self.phases(values), self.energies
        density = self.distribution.density(phases, self.phases(eigenvalue))
        if energies is None:
            return density
        if not energies.cosine:
            return (np.abs(phases - energies.centre) <= math.pi) * density / energies.scale
        inside = np.abs(values - energies.constant) < energies.scale
        slope = energies.scale * np.sin(phases)
        return np.divide(density, slope, out=np.zeros_like(density), where=inside)
