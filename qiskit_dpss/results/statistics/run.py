"""The samples of a run, with all that their statistics, printing and plots need to know."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qiskit_dpss.mps.state import MPS
from qiskit_dpss.results.energy_map import EnergyMap
from qiskit_dpss.results.statistics.background import Background
from qiskit_dpss.results.statistics.distribution import SampleDistribution, Sampling
from qiskit_dpss.results.statistics.peaks import Peak, find_peaks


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

    @functools.cached_property
    def distribution(self) -> SampleDistribution:
        """The distribution of a sample without noise."""
        if not self.state.tensors:
            raise ValueError(
                "This result is from release 0.1.0, which did not stamp its window; build the "
                "circuit again from the same arguments, and pass the result to its decode."
            )
        return SampleDistribution(self.state, self.sampling)

    @property
    def peaks(self) -> list[Peak]:
        """The peaks that stand out, strongest first."""
        return self._found[0]

    @property
    def background(self) -> Background:
        """The noise that the samples show."""
        return self._found[1]

    @functools.cached_property
    def _found(self) -> tuple[list[Peak], Background]:
        known = self.distribution if self.state.tensors else None
        return find_peaks(self.samples, self.half_width, 1 - self.confidence, self.sampling, known)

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
