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
from qiskit_dpss.results.phase_estimate import BaseEstimate, PhaseEstimate, run_of
from qiskit_dpss.results.printing import headline, peak_lines, shots_line, spread_lines
from qiskit_dpss.results.statistics import lowest_sample
from qiskit_dpss.results.statistics.run import Run

_REFUTED = 1e-6  # the chance of so few samples near the ground state, if the overlap is true


class MappedEstimate(BaseEstimate):
    """Sampled phases, seen through a map to energies or expectation values."""

    value: float
    interval: tuple[float, float]
    num_queries: int
    _phases: PhaseEstimate
    _map: EnergyMap

    @property
    def samples(self) -> np.ndarray:
        """One estimate for each shot that was kept."""
        return self._map.energies(self._phases.samples)

    @property
    def half_width(self) -> float:
        """The distance from :attr:`value` to the further end of :attr:`interval`."""
        return max(self.value - self.interval[0], self.interval[1] - self.value)

    @property
    def num_discarded(self) -> int:  # type: ignore[override]
        """Shots left out because their outcome is one that only noise gives."""
        return self._phases.num_discarded

    def density(self, energies: ArrayLike, eigenvalue: float) -> np.ndarray:
        """Evaluate the probability density of a sample, without noise.

        Args:
            energies: Where to evaluate it, in the units of :attr:`value`.
            eigenvalue: The true value that the sample estimates.

        Returns:
            The density, which is 0 outside the range that a sample can take.

        Raises:
            ValueError: If an argument is not finite.
        """
        values = checks.real_array("energies", energies)
        return self._run.density(values, checks.real("eigenvalue", eigenvalue))

    def _saved(self) -> dict[str, Any]:
        return {
            "value": self.value,
            "low": self.interval[0],
            "high": self.interval[1],
            "confidence": self.confidence,
            "num_queries": self.num_queries,
            "map": asdict(self._map),
        }

    def _heading(self) -> list[str]:
        return [
            headline(self._run.name, self.value, self.half_width, self.confidence),
            shots_line(len(self._run.samples), self.num_discarded, self.num_queries),
        ]


def _mapped(phases: PhaseEstimate, energies: EnergyMap, **fields: Any) -> Run:
    """Return the run as a map sees it. To a cosine θ and −θ are one, so it is folded to [0, π]."""
    run = replace(run_of(phases), energies=energies, **fields)
    if not energies.cosine:
        return run
    samples = np.minimum(run.samples, math.tau - run.samples)
    return replace(run, samples=samples, sampling=replace(run.sampling, folded=True))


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

    @property
    def value(self) -> float:  # type: ignore[override]
        """The same as :attr:`energy`, under the name that every estimate has."""
        return self.energy

    @functools.cached_property
    def _run(self) -> Run:
        name = "energy" if self.overlap is None else "ground-state energy"
        return _mapped(
            self._phases, self._map, name=name, overlap=self._usable_overlap or self.overlap
        )

    def _saved(self) -> dict[str, Any]:
        overlaps = {"overlap": self.overlap, "usable_overlap": self._usable_overlap}
        return {"quantity": "energy"} | overlaps | super()._saved()

    def __repr__(self) -> str:
        return (
            f"EnergyEstimate(energy={self.energy!r}, half_width={self.half_width:.4g}, "
            f"confidence={self.confidence:.12g}, num_queries={self.num_queries})"
        )

    def __str__(self) -> str:
        lines = self._heading()
        if self.overlap is not None:
            lines.append(f"given a squared overlap of at least {self.overlap:g}, and no noise")
            if self._run.background.noisy:
                lines.append(
                    "Shots lie all over the range, from a broad spectrum or from noise. If this "
                    "run is noisy, the lowest shot may be a stray; see pooled()."
                )
        else:
            lines += peak_lines(self.peaks(), self.half_width) + spread_lines(self._run)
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
    run = _mapped(phases, rule.map)
    if rule.usable_overlap is None:
        energy, confidence = float(run.values(run.peaks[0].value)), phases.confidence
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
    if bdtr(near, len(samples), share) < _REFUTED and not run_of(estimate).background.noisy:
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

    @functools.cached_property
    def _run(self) -> Run:
        name = "probability" if self._quantity == "amplitude" else "expectation value"
        return _mapped(self._phases, self._map, name=name)

    def _saved(self) -> dict[str, Any]:
        return {"quantity": self._quantity} | super()._saved()

    def __repr__(self) -> str:
        return (
            f"ExpectationEstimate(value={self.value!r}, half_width={self.half_width:.4g}, "
            f"confidence={self.confidence:.12g}, num_queries={self.num_queries})"
        )

    def __str__(self) -> str:
        return "\n".join(self._heading() + spread_lines(self._run, superposition=False))


def expectation_from(
    phases: PhaseEstimate, rule: EnergyRule, num_queries: int
) -> ExpectationEstimate:
    """Return the amplitude or expectation value that the sampled phases give."""
    run = _mapped(phases, rule.map)
    value = float(run.values(run.peaks[0].value))
    interval = rule.map.clipped(rule.map.interval(value, phases.half_width))
    return ExpectationEstimate(
        value, interval, phases.confidence, num_queries, rule.quantity, phases, rule.map
    )


Estimate: TypeAlias = PhaseEstimate | EnergyEstimate | ExpectationEstimate
