"""Estimates whose phases stand for an energy, a probability or an expectation value."""

from __future__ import annotations

import functools
import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr

from qiskit_dpss import checks
from qiskit_dpss.feedback import warn
from qiskit_dpss.results.energy_map import EnergyMap, EnergyRule
from qiskit_dpss.results.phase_estimate import (
    PhaseEstimate,
    as_values,
    background_of,
    folded,
    pool_of,
)
from qiskit_dpss.results.printing import headline, peak_lines, queries_line, spread_lines
from qiskit_dpss.results.statistics import lowest_sample
from qiskit_dpss.results.statistics.peaks import Peak
from qiskit_dpss.results.statistics.pooling import PooledEstimate, announced
from qiskit_dpss.results.storage.json_values import PathLike, save_values

_REFUTED = 1e-6  # the chance of so few samples near the ground state, if the overlap is true


class MappedEstimate:
    """Sampled phases, seen through a map to energies or expectation values."""

    interval: tuple[float, float]
    confidence: float
    num_queries: int
    _phases: PhaseEstimate
    _map: EnergyMap

    @property
    def samples(self) -> np.ndarray:
        """One estimate for each shot that was kept."""
        return self._map.energies(self._phases.samples)

    @property
    def half_width(self) -> float:
        """The distance from the estimate to the further end of :attr:`interval`."""
        _, value = self._named_value()
        return max(value - self.interval[0], self.interval[1] - value)

    @property
    def num_discarded(self) -> int:
        """Shots left out because their outcome is one that only noise gives."""
        return self._phases.num_discarded

    def peaks(self) -> list[Peak]:
        """List the resolved values, strongest first. A weight estimates a squared overlap."""
        return [Peak(float(self._map.energies(at)), weight) for at, weight in self._seen.peaks()]

    def density(self, energies: ArrayLike, eigenvalue: float) -> np.ndarray:
        """Return the noiseless probability density of a sample of ``eigenvalue``."""
        values = checks.real_array("energies", energies)
        phases, scale = self._map.phases(values), self._map.scale
        true = float(self._map.phases(checks.real("eigenvalue", eigenvalue)))
        if not self._map.cosine:
            inside = np.abs(phases - self._map.centre) <= math.pi
            return inside * self._phases.density(phases, true) / scale
        both = self._phases.density(phases, true) + self._phases.density(phases, -true)
        inside = np.abs(values - self._map.constant) < scale
        return np.divide(both, scale * np.sin(phases), out=np.zeros_like(both), where=inside)

    def pooled(self, confidence: float | None = None) -> PooledEstimate:
        """Return an interval from all the shots, as :meth:`PhaseEstimate.pooled` does.

        It is for the strongest peak. For an energy with an overlap, it is for the lowest peak that
        stands out, so that no stray shot decides the ground state. Trotter error is included.

        Args:
            confidence: The probability that it holds. The default is that of this estimate.
        """
        return announced(self._pooled(confidence))

    def save(self, path: PathLike) -> None:
        """Write the estimate as JSON, for :func:`load_estimate`. A failure keeps any old file."""
        values = {
            "value": self._named_value()[1],
            "low": self.interval[0],
            "high": self.interval[1],
            "confidence": self.confidence,
            "num_queries": self.num_queries,
            "map": asdict(self._map),
            "phases": as_values(self._seen),
        }
        save_values(path, self._own_values() | values)

    @functools.cached_property
    def _seen(self) -> PhaseEstimate:
        """The phases, marked as folded even if release 0.1.0 pickled them."""
        return phases_for(self._phases, self._map)

    def _named_value(self) -> tuple[str, float]:
        raise NotImplementedError

    def _own_values(self) -> dict[str, Any]:
        raise NotImplementedError

    def _pooled(self, confidence: float | None) -> PooledEstimate:
        raise NotImplementedError


def phases_for(phases: PhaseEstimate, energies: EnergyMap) -> PhaseEstimate:
    """Return the phases as a map sees them. To a cosine, θ and −θ are one."""
    return folded(phases) if energies.cosine else phases


def phases_and_map(estimate: MappedEstimate) -> tuple[PhaseEstimate, EnergyMap]:
    """Return the phases behind an estimate, and the value that each stands for."""
    return estimate._seen, estimate._map  # noqa: SLF001


def quietly_pooled(estimate: MappedEstimate) -> PooledEstimate:
    """Return the pooled interval, with no warning if it is the whole range."""
    return estimate._pooled(None)  # noqa: SLF001


def named_value(estimate: MappedEstimate) -> tuple[str, float]:
    """Return what was estimated, such as ``"energy"``, and its estimate."""
    return estimate._named_value()  # noqa: SLF001


@dataclass(frozen=True, eq=False, repr=False)
class EnergyEstimate(MappedEstimate):
    """An energy with its interval, in the Hamiltonian's units.

    If :attr:`overlap` was given, the interval holds the ground-state energy with
    :attr:`confidence`. If not, it is that of the strongest peak, **which need not be the ground
    state**, and the confidence is each sample's: that it is this close to some eigenvalue.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_dpss import estimate_energy
        >>> result = estimate_energy(SparsePauliOp("Z"), [2, 1], precision=0.01, seed=1)
        >>> [(round(energy, 2), round(weight, 1)) for energy, weight in result.peaks()]
        [(1.0, 0.8), (-1.0, 0.2)]
    """

    energy: float
    """The lowest sample if the overlap was given, and otherwise the strongest peak."""

    interval: tuple[float, float]
    """The interval, Trotter error included. Neither end is further away than the precision."""

    confidence: float
    """With an overlap, the least probability that the interval holds; without, that of a sample."""

    num_queries: int
    """The applications of the unitary in one circuit."""

    overlap: float | None
    """The lower bound on the squared overlap with the ground state, if one was given."""

    _phases: PhaseEstimate = field(repr=False)
    _map: EnergyMap = field(repr=False)
    #: What is left of the overlap for the unitary that was built, if it is known.
    _usable_overlap: float | None = field(default=None, repr=False)

    def _named_value(self) -> tuple[str, float]:
        return "energy" if self.overlap is None else "ground-state energy", self.energy

    def _own_values(self) -> dict[str, Any]:
        return {
            "quantity": "energy",
            "overlap": self.overlap,
            "usable_overlap": self._usable_overlap,
        }

    def _pooled(self, confidence: float | None) -> PooledEstimate:
        if confidence is None:  # too few shots, or far too many, can leave the lowest with little
            confidence = self.confidence or self._phases.confidence
        name, overlap = self._named_value()[0], self._usable_overlap or self.overlap
        return pool_of(self._seen).estimate(confidence, name, self._map, overlap)

    def __repr__(self) -> str:
        return (
            f"EnergyEstimate(energy={self.energy!r}, half_width={self.half_width:.4g}, "
            f"confidence={self.confidence:.12g}, num_queries={self.num_queries})"
        )

    def __str__(self) -> str:
        lines = [
            headline(*self._named_value(), self.half_width, self.confidence),
            queries_line(len(self._phases.samples), self.num_discarded, self.num_queries),
        ]
        if self.overlap is not None:
            lines.append(f"given a squared overlap of at least {self.overlap:g}, and no noise")
            if background_of(self._seen).noisy:
                lines.append(
                    "Shots lie all over the range, from a broad spectrum or from noise. If this "
                    "run is noisy, the lowest shot may be a stray; see pooled()."
                )
        else:
            phases = self._seen
            lines += peak_lines(self.peaks(), self.half_width)
            lines += spread_lines(
                phases.samples - phases.phase, phases.half_width, phases.confidence
            )
            lines.append(
                "This is the strongest peak, which need not be the ground state; see overlap=."
            )
        return "\n".join(lines)


def energy_from(
    phases: PhaseEstimate, rule: EnergyRule, num_queries: int, worst: float | None = None
) -> EnergyEstimate:
    """Return the energy that the sampled phases give.

    If samples share their offsets, ``worst`` is the confidence of one at its worst offset.
    """
    phases = phases_for(phases, rule.map)
    if rule.usable_overlap is None:
        energy, confidence = float(rule.map.energies(phases.phase)), phases.confidence
    else:
        rank, confidence = lowest_sample.best_rank(
            phases.confidence, rule.usable_overlap, len(phases.samples), rule.confidence, worst
        )
        energy = float(np.sort(rule.map.energies(phases.samples))[rank])
    interval = rule.map.interval(energy, phases.half_width)
    estimate = EnergyEstimate(
        energy,
        interval,
        confidence,
        num_queries,
        rule.overlap,
        phases,
        rule.map,
        rule.usable_overlap,
    )
    if rule.usable_overlap is not None:
        each = phases.confidence if worst is None else worst
        _warn_if_refuted(estimate, phases, rule.map, rule.usable_overlap * each)
    return estimate


def _warn_if_refuted(
    estimate: EnergyEstimate, phases: PhaseEstimate, energies: EnergyMap, share: float
) -> None:
    """Warn if under ``share`` of the samples can be hits of an eigenvalue in the interval."""
    # Each end stands for an eigenvalue, whose hits lie within an interval of their own.
    low = energies.interval(estimate.interval[0], phases.half_width)[0]
    high = energies.interval(estimate.interval[1], phases.half_width)[1]
    samples = estimate.samples
    near = int(np.sum((samples >= low) & (samples <= high)))
    if bdtr(near, len(samples), share) < _REFUTED and not background_of(phases).noisy:
        warn(
            f"The samples refute overlap={estimate.overlap:g}: only {near} of {len(samples)} are "
            "near the lowest energy, so the interval may not hold the ground state. Check that the "
            "Hamiltonian and the trial state use one qubit order; in Qiskit's, qubit 0 is the last "
            "letter of a label, and in OpenFermion's matrices it is the first. If they do, lower "
            "overlap. If the run was noisy, use pooled()."
        )


@dataclass(frozen=True, eq=False, repr=False)
class ExpectationEstimate(MappedEstimate):
    """A probability or an expectation value, with an interval inside the range that it can take.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_dpss import estimate_amplitude
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0)
        >>> low, high = estimate_amplitude(circuit, [0], precision=0.01, seed=1).interval
        >>> low < 0.5 < high
        True
    """

    value: float
    """The estimate: the one sample, or the centre of the strongest peak among several."""

    interval: tuple[float, float]
    """The interval. Neither end is further away than the precision."""

    confidence: float
    """The least probability that the interval holds, without noise."""

    num_queries: int
    """The steps of the walk in one circuit. For an amplitude, they are Grover steps."""

    _quantity: str = field(repr=False)
    _phases: PhaseEstimate = field(repr=False)
    _map: EnergyMap = field(repr=False)

    def _named_value(self) -> tuple[str, float]:
        return {"amplitude": "probability"}.get(self._quantity, "expectation value"), self.value

    def _own_values(self) -> dict[str, Any]:
        return {"quantity": self._quantity}

    def _pooled(self, confidence: float | None) -> PooledEstimate:
        wanted = self.confidence if confidence is None else confidence
        pooled = pool_of(self._seen).estimate(wanted, self._named_value()[0], self._map)
        return replace(pooled, interval=self._map.clipped(pooled.interval))

    def __repr__(self) -> str:
        return (
            f"ExpectationEstimate(value={self.value!r}, half_width={self.half_width:.4g}, "
            f"confidence={self.confidence:.12g}, num_queries={self.num_queries})"
        )

    def __str__(self) -> str:
        phases = self._phases
        errors = phases.samples - phases.phase
        lines = [
            headline(*self._named_value(), self.half_width, self.confidence),
            queries_line(len(errors), self.num_discarded, self.num_queries),
            *spread_lines(errors, phases.half_width, phases.confidence, superposition=False),
        ]
        return "\n".join(lines)


def expectation_from(
    phases: PhaseEstimate, rule: EnergyRule, num_queries: int
) -> ExpectationEstimate:
    """Return the amplitude or expectation value that the sampled phases give."""
    phases = phases_for(phases, rule.map)
    value = float(rule.map.energies(phases.phase))
    interval = rule.map.clipped(rule.map.interval(value, phases.half_width))
    return ExpectationEstimate(
        value, interval, phases.confidence, num_queries, rule.quantity, phases, rule.map
    )


Estimate: TypeAlias = PhaseEstimate | EnergyEstimate | ExpectationEstimate
