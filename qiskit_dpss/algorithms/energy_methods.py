"""Three ways to turn a Hamiltonian into a unitary whose phases give its energies."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias, cast

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qiskit_dpss import checks, limits
from qiskit_dpss.algorithms.trial_spectrum import (
    Allowance,
    TrialSpectrum,
    bounded_steps,
    computed_steps,
    leak_amplitude,
)
from qiskit_dpss.gates.conversions import check_bound
from qiskit_dpss.inputs.hamiltonian import HamiltonianLike, check_hamiltonian, pauli_sum
from qiskit_dpss.inputs.paulis import all_commute
from qiskit_dpss.inputs.powers import Powers
from qiskit_dpss.inputs.trial_state import StateLike, state_for_observable, stated_width, with_state
from qiskit_dpss.inputs.unitaries import MatrixPowers, OpaqueEvolution, TrotterPowers
from qiskit_dpss.qubitization.walk import QubitizedWalk, check_has_constant
from qiskit_dpss.results.energy_map import EnergyMap
from qiskit_dpss.simulation.spectrum import hermitian_eigensystem
from qiskit_dpss.windows.sizing import Design, one_sided_miss, true_confidence

#: Bounds (lowest, highest) on the energies that the trial state touches, or ``"sector"``.
SpectrumLike: TypeAlias = tuple[float, float] | Literal["sector"]

METHODS = ("exact", "trotter", "qubitization")

_ROUNDING = 1e-14  # relative error of an energy that is computed in double precision
_FINEST = 1e-12  # the smallest precision, relative to the largest energy

# The steps go as the Trotter error to the power −1/2 and the queries as the rest to the power −1,
# so their product is least when a third of the precision goes to the Trotter error.
_TROTTER_SHARE = 1 / 3
_LEAK_SHARE = 1 / 4  # of that third, where the range leaves out part of the sector
_STRAY_SHARE = 0.05  # of δ, for what Trotter steps leak into a gap
# The one-sided rule looks this many half-widths into the far tail, where 2% of that tail is left.
_MAX_REACH = 32
# With a margin of M precisions, what wraps round costs 0.07/M in queries, and the margin itself
# 2M·precision/range. Their sum is least at M² = 0.035·range/precision.
_WRAP_PRICE = 0.035


@dataclass(frozen=True)
class Problem:
    """The checked arguments that every method takes."""

    hamiltonian: SparsePauliOp | np.ndarray | sparse.csr_array | QubitizedWalk
    preparation: QuantumCircuit
    #: Whether the user gave a trial state. If not, one may still be composed in front.
    has_state: bool
    precision: float
    spectrum: SpectrumLike | None
    confidence: float = 0.99
    overlap: float | None = None
    gap: tuple[float, float] | None = None
    #: Whether the lowest of several shots is charged for one tail of each.
    one_sided: bool = False

    @classmethod
    def of(
        cls,
        hamiltonian: HamiltonianLike | QubitizedWalk,
        state: StateLike | None,
        precision: float,
        spectrum: SpectrumLike | None,
    ) -> Problem:
        """Check the Hamiltonian, the trial state and the spectrum."""
        if isinstance(spectrum, str):
            checks.choice("spectrum", spectrum, ["sector"])
        elif spectrum is not None:
            given = checks.real_array("spectrum", spectrum)
            if given.shape != (2,) or given[0] > given[1]:
                raise ValueError(f"spectrum={spectrum!r} is not a range; pass (lowest, highest).")
            spectrum = float(given[0]), float(given[1])
        checked: Any = hamiltonian
        if isinstance(hamiltonian, QubitizedWalk):
            preparation = state_for_observable(state, hamiltonian.num_system_qubits)
        else:
            checked = check_hamiltonian(hamiltonian, precision, lambda: stated_width(state))
            if sparse.issparse(hamiltonian):
                state = _padded(
                    state, cast("sparse.sparray", hamiltonian).shape[0], checked.shape[0]
                )
            checked, preparation = with_state(checked, state)
        check_bound("state_preparation", preparation)
        has_state = len(preparation) > 0 or not isinstance(state, QuantumCircuit | None)
        return cls(checked, preparation, has_state, precision, spectrum)


def _padded(state: Any, size: int, length: int) -> StateLike | None:
    """Lengthen a vector as its matrix was lengthened."""
    if isinstance(state, np.ndarray | list | tuple) and len(state) == size < length:
        return np.pad(np.ravel(state), (0, length - size))
    return state


class Unitary(NamedTuple):
    """The unitary that is built, and the energies that its phases stand for."""

    powers: Powers | QubitizedWalk
    energies: EnergyMap
    #: Whether that holds for this trial state only.
    pinned: bool = False
    trotter_steps: int | None = None
    trotter_error: Literal["computed", "bound"] | None = None


@dataclass(frozen=True)
class Encoding:
    """What phase estimation must deliver for a Hamiltonian, and how to finish once it is sized."""

    #: The widest phase interval that keeps to the precision.
    half_width: float
    #: A lower bound on the overlap with the unitary's states near the ground energy, if known.
    overlap: float | None
    #: Builds the unitary, given the design that is really built and the shots.
    finish: Callable[[Design, int], Unitary]
    #: The largest error in phase that cannot carry a sample round from one end of the range.
    reach: float
    #: With a gap, the weight that the unitary may have on levels that the gap rules out.
    strays: float = 0.0


def encode(problem: Problem, method: str) -> Encoding:
    """Plan the unitary."""
    if isinstance(problem.hamiltonian, QubitizedWalk) and method == "trotter":
        raise ValueError("method='trotter' cannot use a QubitizedWalk; pass method='qubitization'.")
    if isinstance(problem.hamiltonian, QubitizedWalk) or method == "qubitization":
        return _qubitization(problem)
    return _trotter(problem) if method == "trotter" else _exact(problem)


def _exact(problem: Problem) -> Encoding:
    """The exponential itself: a matrix on few qubits, and an opaque gate on more."""
    given: Any = problem.hamiltonian
    if isinstance(given, SparsePauliOp):
        split = pauli_sum(given)
        constant, operator, bounds = split.constant, split.terms, (-split.one_norm, split.one_norm)
    else:
        size = given.shape[0]
        constant = float(given.diagonal().sum().real / size)
        operator = sparse.csr_array(sparse.csr_array(given) - constant * sparse.eye_array(size))
        diagonal = operator.diagonal().real
        radii = abs(operator).sum(axis=1) - np.abs(diagonal)
        bounds = float((diagonal - radii).min()), float((diagonal + radii).max())
    trial = TrialSpectrum(operator, constant, problem.preparation, problem.precision)
    energies, usable, reach = _linear_map(trial, bounds, problem)

    def finish(settled: Design, shots: int) -> Unitary:
        powers: Powers = OpaqueEvolution(operator, 1 / energies.scale)
        if powers.num_qubits <= limits.MAX_MATRIX_QUBITS:
            paulis = isinstance(operator, SparsePauliOp)
            values, vectors = hermitian_eigensystem(
                operator.to_matrix() if paulis else operator.toarray()
            )
            powers = MatrixPowers(values / energies.scale, vectors)
        return Unitary(powers, energies, _is_tied_to_state(trial, problem))

    return Encoding(usable / energies.scale, problem.overlap, finish, reach)


def _trotter(problem: Problem) -> Encoding:
    """Second-order Trotter steps of exp(iHt), enough to keep its eigenphases near the true ones."""
    split, overlap = pauli_sum(problem.hamiltonian), problem.overlap
    trial = TrialSpectrum(split.terms, split.constant, problem.preparation, problem.precision)
    energies, usable, reach = _linear_map(trial, (-split.one_norm, split.one_norm), problem)
    time, commuting = 1 / energies.scale, all_commute(split.terms)
    strays = 0.0
    if overlap is not None and not commuting and problem.gap:
        strays = _STRAY_SHARE * (1 - problem.confidence) * overlap
        overlap = (math.sqrt(overlap) - math.sqrt(strays)) ** 2
    elif overlap is not None and not commuting:
        overlap = math.cos(math.acos(math.sqrt(overlap)) + math.asin(leak_amplitude(overlap))) ** 2

    def finish(settled: Design, shots: int) -> Unitary:
        spare = 0.0 if commuting else usable - settled.half_width * energies.scale
        allowance = Allowance(spare, problem.overlap, overlap, shots)
        given = problem.spectrum
        if strays and problem.gap:
            allowance = replace(allowance, strays=strays, high=problem.gap[1])
        elif spare and isinstance(given, tuple) and not trial.holds_sector(given):
            # The steps leak to levels outside the range, whose phases wrap round. Part of the
            # spare precision widens each shot's interval, and that pays for those shots.
            wider = min(settled.half_width + _LEAK_SHARE * spare * time, math.pi)
            gained = true_confidence(settled, wider) - settled.confidence
            if settled.tail is not None:
                gained = min(gained, settled.tail - one_sided_miss(settled, wider, reach))
            allowance = replace(allowance, error=(1 - _LEAK_SHARE) * spare, strays=max(gained, 0))
        computed = None
        if problem.has_state and not commuting:
            computed = computed_steps(trial, energies, allowance)
        steps = computed or (1 if commuting else bounded_steps(split.terms, time, allowance))
        return Unitary(
            TrotterPowers(split.terms, time, steps),
            replace(energies, bias=energies.bias + spare),
            _is_tied_to_state(trial, problem) or computed is not None,
            steps,
            "bound" if computed is None else "computed",
        )

    half_width = usable * time * (1 - _TROTTER_SHARE * (not commuting))
    return Encoding(half_width, overlap, finish, reach, strays)


def _is_tied_to_state(trial: TrialSpectrum, problem: Problem) -> bool:
    """Say whether the range of energies may hold for this trial state only."""
    if not isinstance(problem.spectrum, tuple):
        return problem.spectrum is not None
    # With no state of its own, a wide circuit is for whichever one the user has in mind.
    return not trial.suits_any_state(problem.spectrum, unchecked=not problem.has_state)


def _qubitization(problem: Problem) -> Encoding:
    """The cosine's slope is at most the normalization, and less if a gap bounds the energy."""
    walk, precision = problem.hamiltonian, problem.precision
    if not isinstance(walk, QubitizedWalk):
        split = pauli_sum(walk)
        walk = QubitizedWalk.from_hamiltonian(walk)
        if not split.one_norm and precision < _FINEST * (abs(walk.constant) + 100):
            # A constant's walk encodes zero, so any normalization is true of it.
            block, reflection = walk.block_encoding, walk.reflection
            walk = QubitizedWalk(block, reflection, normalization=precision, constant=walk.constant)
    if problem.gap:
        check_has_constant(walk)
    if walk.error >= precision:
        raise ValueError(
            f"precision={precision:g} is not above the walk's error of {walk.error:.3g}; pass a "
            "larger precision, or build the walk with a smaller max_error."
        )
    scale = walk.normalization
    # The gates of the block encoding carry a hundred times the rounding error of a sum.
    largest = abs(walk.constant) + 100 * scale
    energies = EnergyMap(walk.constant, scale, cosine=True, bias=_ROUNDING * largest + walk.error)
    usable = _usable(precision - walk.error, largest)
    half_width = energies.half_width_for(usable, problem.gap and problem.gap[0])
    # Within this angle of an end of the range, the cosine changes by less than the precision.
    flat = 2 * math.asin(math.sqrt(min(usable / scale, 1) / 2))
    reach = math.pi / 2 if problem.gap else min(flat, _MAX_REACH * half_width)
    overlap = problem.overlap
    if problem.gap and overlap and walk.error:
        # If the gap holds for every level that rounding can reach, it turns the ground state by at
        # most this angle, by Davis and Kahan's theorem.
        apart = max(problem.gap[1] - problem.gap[0] - walk.error, walk.error)
        angle = math.acos(math.sqrt(overlap)) + math.asin(walk.error / apart)
        if (overlap := max(math.cos(angle), 0) ** 2) < limits.MIN_OVERLAP:
            raise ValueError(
                f"gap={problem.gap} is too narrow for the walk's error of {walk.error:.3g}; build "
                "the walk with a smaller max_error, or leave gap out."
            )
    return Encoding(half_width, overlap, lambda *_: Unitary(walk, energies), reach)


def _usable(precision: float, largest: float) -> float:
    """Return the precision that is left after rounding error in energies up to ``largest``."""
    if precision < _FINEST * largest:
        raise ValueError(
            f"precision={precision:g} is past the limit that rounding in these energies sets; "
            f"pass at least {1.01 * _FINEST * largest:.3g}."
        )
    return precision * (1 - _ROUNDING) - 2 * _ROUNDING * largest


def _linear_map(
    trial: TrialSpectrum, bounds: tuple[float, float], problem: Problem
) -> tuple[EnergyMap, float, float]:
    """Fit the spectrum into one turn, with a margin at either end.

    ``bounds`` leaves the constant out. Also returns the usable precision, and the reach.
    """
    constant, precision, spectrum = trial.constant, trial.precision, problem.spectrum
    largest = abs(constant) + max(map(abs, bounds))
    usable, (low, high) = _usable(precision, largest), bounds
    if spectrum is not None:
        if isinstance(spectrum, str):
            spectrum = trial.sector_range()
        else:
            trial.check_range(spectrum)
        low, high = max(low, spectrum[0] - constant), min(high, spectrum[1] - constant)
        if low > high + precision / 2:
            raise ValueError(
                f"spectrum={spectrum!r} holds no eigenvalue, since all are within "
                f"[{constant + bounds[0]:.6g}, {constant + bounds[1]:.6g}]; leave it out."
            )
    wanted, width = 0.0, max(high - low, 0)
    if problem.gap and problem.overlap:
        # A wider margin allows shorter passes, up to this point, and lengthens the fine estimate.
        best = math.sqrt(width * precision / 2 / problem.overlap)
        wanted = min((problem.gap[1] - problem.gap[0]) / 2, best)
    elif problem.one_sided:
        wanted = min(math.sqrt(_WRAP_PRICE * width * precision), _MAX_REACH * precision)
    # A level may be half the precision outside the range, and Trotter steps move it by less again.
    margin = max(wanted + precision, 2 * precision)
    scale = ((high - low) / 2 + margin) / math.pi
    energies = EnergyMap(constant, scale, (low + high) / 2 / scale, bias=_ROUNDING * largest)
    return energies, usable, (margin - precision) / scale
