"""The spectrum of a state under each kind of unitary, by whichever way is quicker."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qiskit_dpss import limits
from qiskit_dpss.gates.action import SparseState, blocks_of, evolve
from qiskit_dpss.inputs.evolution import OpaqueEvolution, TrotterPowers
from qiskit_dpss.inputs.intake import take_in
from qiskit_dpss.inputs.paulis import all_commute
from qiskit_dpss.inputs.powers import Powers
from qiskit_dpss.inputs.unitaries import FunctionPowers, GatePowers, MatrixPowers
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.qubitization.walk import WalkPowers
from qiskit_dpss.simulation import krylov, timing
from qiskit_dpss.simulation.circuits import circuit_spectrum, dense_state, function_spectrum
from qiskit_dpss.simulation.dense import hermitian_eigensystem
from qiskit_dpss.simulation.krylov import Product, scaled_product
from qiskit_dpss.simulation.sector import TrotterStep, pauli_sector, restricted
from qiskit_dpss.simulation.spectrum import (
    Filtering,
    Levels,
    Moments,
    Spectrum,
    Task,
    moments_of_unitary,
)

# So many Lanczos steps find the range of a spectrum to well within this margin.
_RANGE_STEPS, _MARGIN = 150, 1.01
_MAX_SINE_ANGLE = 1.0  # up to here, the sine of a Trotter step's phase tells that phase well
_QUICK_SECONDS = 1  # to diagonalise, which is then preferred since it is exact for every level
_RESOLVED_ANGLE = 0.01  # by which a low level's residual may turn the state over the fine stage
_MAX_LOW_LEVELS = 8  # that are resolved. With more than one, the gap is false anyway


@dataclass(frozen=True)
class _Generator:
    """A Hermitian X, for which U = exp(i·phase(X)), and a state."""

    product: Product
    #: The time of one product.
    seconds: float
    vector: np.ndarray
    phase: Callable[[np.ndarray], np.ndarray]


def spectrum_of(powers: Powers, state: SparseState, task: Task) -> Spectrum | None:
    """Return a state's spectrum under U, or ``None`` if the gates are not powers of one U."""
    match powers:
        case GatePowers():
            return circuit_spectrum(powers.flat, state, task)
        case MatrixPowers():
            return Levels.of(powers.phases, powers.eigenvectors, state.dense(powers.num_qubits))
        case FunctionPowers():
            return function_spectrum(powers, state, task)
        case OpaqueEvolution():
            return evolution_spectrum(powers.hamiltonian, powers.time, state, task)
        case TrotterPowers():
            return trotter_spectrum(powers.terms, powers.time, powers.steps, state, task)
        case WalkPowers() if powers.cosine is not None:
            return _both_signs(Levels(_arccos(np.array([powers.cosine()])), np.ones(1)))
        case WalkPowers() if powers.encoded is not None:
            return walk_spectrum(powers.encoded, state, task)
        case WalkPowers():
            return _own_walk_spectrum(powers, state, task)
    return None


def evolution_spectrum(
    hamiltonian: SparsePauliOp | sparse.csr_array, time: float, state: SparseState, task: Task
) -> Spectrum:
    """Return the spectrum under exp(iHt)."""
    matrix, vector = restricted(hamiltonian, state, task.negligible / time)
    generator = _Generator(matrix.dot, timing.product(matrix, vector), vector, lambda x: x * time)
    return _matrix_spectrum(hamiltonian, matrix, generator, task, walk=False)


def evolution_outline(terms: SparsePauliOp, time: float, state: SparseState, task: Task) -> Levels:
    """Return levels under exp(iHt) that are accurate at least at the low end of the spectrum."""
    if task.filtering and isinstance(found := evolution_spectrum(terms, time, state, task), Levels):
        return found
    matrix, vector = restricted(terms, state, task.negligible / time)
    small = len(vector) <= limits.MAX_SMALL_SECTOR
    levels = energy_levels(matrix, vector) if small else krylov.outline(matrix.dot, vector)
    return Levels(levels.values * time, levels.weights)


def walk_spectrum(encoded: SparsePauliOp, state: SparseState, task: Task) -> Spectrum:
    """Return the spectrum under a walk whose block is ``encoded``: both signs of its arccosine."""
    matrix, vector = restricted(encoded, state, task.negligible)
    generator = _Generator(matrix.dot, timing.product(matrix, vector), vector, _arccos)
    return _both_signs(_matrix_spectrum(encoded, matrix, generator, task, walk=True))


def _own_walk_spectrum(powers: WalkPowers, state: SparseState, task: Task) -> Spectrum:
    """Return the spectrum under a walk of which only the gates are known."""
    step = take_in("walk", powers.steps.times(1))
    if task.filtering is None:
        return circuit_spectrum(step, state, task)
    blocks, whole = blocks_of(step.gates, step.global_phase), dense_state(state, step.num_qubits)
    size = 2**powers.num_system_qubits
    generator = _Generator(
        lambda vector: evolve(blocks, np.pad(vector, (0, len(whole) - size)))[:size],
        timing.evolving(blocks, len(whole)),
        whole[:size],
        _arccos,
    )
    return _both_signs(_filtered_levels(generator, task, task.filtering, math.inf, None))


def trotter_spectrum(
    terms: SparsePauliOp, time: float, steps: int, state: SparseState, task: Task
) -> Spectrum:
    """Return the spectrum under ``steps`` second-order steps of exp(iHt)."""
    if all_commute(terms):
        return evolution_spectrum(terms, time, state, task)
    sector = pauli_sector(terms, state, task.negligible / time)
    step, vector = TrotterStep(sector, time / steps), sector.state
    # No step turns a state by more than the sum of its factors' angles.
    reach = sum(np.abs(c.values).max(initial=0) for c in sector.couplings) * time / steps
    each, size = timing.trotter_step(step.sizes, 1), len(vector)
    whole = timing.trotter_step(step.sizes, size) + 2 * timing.diagonalising(
        size, step.is_symmetric
    )

    def levels() -> Levels:
        task.report(f"diagonalising {size} states")
        return step.levels(steps)

    if not 0 < reach <= _MAX_SINE_ANGLE:
        if task.filtering and math.isinf(whole):
            raise TooLargeError(
                "its Trotter steps are too long to find a ground state by iteration"
            )
        if task.filtering or task.prefers_levels(whole, steps * each):
            return levels()
        return moments_of_unitary(functools.partial(step, times=steps), vector, task)
    real = step.is_symmetric and np.isrealobj(vector)
    back = step if real else TrotterStep(sector, -time / steps)
    sine = _Generator(
        lambda v: step(v).imag.copy() if real else (step(v) - back(v)) / 2j,
        each if real else 2 * each,
        vector if real else vector.astype(complex),
        lambda x: steps * np.arcsin(np.clip(x, -1, 1)),
    )
    if task.filtering:
        return _filtered_levels(sine, task, task.filtering, whole, levels)
    radius = math.sin(reach)
    slope, seconds = _effort(sine, 0, radius, task)
    if task.prefers_levels(whole, seconds):
        return levels()
    return _moments(sine, lambda v: sine.product(v) * (2 / radius), 0, radius, slope, task)


def energy_levels(matrix: sparse.csr_array, vector: np.ndarray) -> Levels:
    """Return every eigenvalue of a Hamiltonian on a sector, rising, weighed by a state."""
    return Levels.of(*hermitian_eigensystem(matrix.toarray()), vector)


def _matrix_spectrum(
    operator: SparsePauliOp | sparse.csr_array,
    matrix: sparse.csr_array,
    generator: _Generator,
    task: Task,
    *,
    walk: bool,
) -> Spectrum:
    """Return the spectrum for a generator that is ``operator``, with ``matrix`` on its sector."""
    vector = generator.vector
    whole = timing.diagonalising(len(vector), np.isrealobj(matrix.data))

    def levels() -> Levels:
        task.report(f"diagonalising {len(vector)} states")
        found = energy_levels(matrix, vector)
        return Levels(generator.phase(found.values), found.weights)

    if task.filtering:
        return _filtered_levels(generator, task, task.filtering, whole, levels)
    if whole < _QUICK_SECONDS:
        return levels()
    low, high = krylov.extremes(matrix.dot, len(vector), _RANGE_STEPS)
    centre = (low + high) / 2
    radius = _MARGIN * (high - low) / 2 + 1e-9 * abs(centre) or 1.0
    slope, seconds = _effort(generator, centre, radius, task)
    # A walk's moments are Chebyshev's own, but a narrow spectrum takes fewer products than those.
    direct = walk and (generator.seconds / 2 <= seconds or abs(centre) + radius >= 1)
    if task.prefers_levels(whole, generator.seconds / 2 if direct else seconds):
        return levels()
    if not direct:
        doubled = scaled_product(operator, matrix, 2 / radius, centre)
        return _moments(generator, doubled, centre, radius, slope, task)
    doubled = scaled_product(operator, matrix, 2)
    values = krylov.chebyshev_moments(doubled, vector, task.dimension, task)
    return Moments(values, _outline(generator))


def _effort(generator: _Generator, centre: float, radius: float, task: Task) -> tuple[float, float]:
    """Return the Chebyshev degree and the seconds that each moment takes, on a range of X."""
    angles, spacing = np.linspace(0, math.pi, 1024, retstep=True)
    phases = generator.phase(centre + radius * np.cos(angles))
    slope = 1.001 * float(np.abs(np.diff(phases)).max() / spacing)
    return slope, slope / 2 * generator.seconds + timing.resumming(slope, task.dimension) + 1e-9


def _moments(
    generator: _Generator, doubled: Product, centre: float, radius: float, slope: float, task: Task
) -> Moments:
    """Return the moments, given products with 2(X − centre)/radius."""
    values = krylov.phase_moments(
        doubled, generator.vector, lambda x: generator.phase(centre + radius * x), slope, task
    )
    return Moments(values, _outline(generator))


def _outline(generator: _Generator) -> Levels:
    found = krylov.outline(generator.product, generator.vector)
    return Levels(generator.phase(found.values), found.weights)


def _filtered_levels(
    generator: _Generator,
    task: Task,
    filtering: Filtering,
    diagonalising: float,
    levels: Callable[[], Levels] | None,
) -> Levels:
    """Return levels that a coarse pass cannot tell from the true ones, with the low ones true.

    They are a Gauss rule, unless the true ``levels`` take fewer seconds of ``diagonalising``.
    """
    lanczos, steps = krylov.Lanczos(generator.product, generator.vector), _RANGE_STEPS // 3
    while True:
        seconds = steps * generator.seconds + timing.diagonalising(steps, real=True)
        if levels and diagonalising < min(seconds + _QUICK_SECONDS, limits.MAX_SIMULATION_SECONDS):
            return levels()
        if seconds > limits.MAX_SIMULATION_SECONDS:
            raise TooLargeError(f"its gap takes {steps} Lanczos steps, and a wider one takes fewer")
        task.report(f"finding the ground state in {steps} steps")
        found, residuals = lanczos.rule(steps)
        phases = generator.phase(found.values)
        heavy = np.flatnonzero(found.weights > filtering.light)
        low = np.append(heavy[0], heavy[filtering.is_low(phases[heavy])][:_MAX_LOW_LEVELS])
        # The nodes near a walk's ends are resolved only as far as rounding allows.
        doubt = np.where(residuals > 1e-13 * np.abs(found.values).max(), residuals, 0)[low]
        turn = np.abs(generator.phase(found.values[low] + doubt) - phases[low]).max()
        needed = krylov.degree(np.ptp(phases) / 2 * filtering.dimension) // 2
        if lanczos.finished or (steps >= needed and turn * task.dimension <= _RESOLVED_ANGLE):
            return Levels(phases, found.weights / found.weights.sum())
        steps = max(math.ceil(1.3 * steps), math.ceil(1.05 * needed))


def _arccos(cosines: np.ndarray) -> np.ndarray:
    return np.arccos(np.clip(cosines, -1, 1))


def _both_signs(spectrum: Spectrum) -> Spectrum:
    """Return a walk's spectrum, given its half with positive phases."""
    if isinstance(spectrum, Moments):
        outline = spectrum.outline and _mirrored(spectrum.outline)
        return Moments(spectrum.values.real, outline)
    return _mirrored(spectrum)


def _mirrored(levels: Levels) -> Levels:
    return Levels(np.append(levels.values, -levels.values), np.tile(levels.weights / 2, 2))
