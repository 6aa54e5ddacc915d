"""The spectrum of a state under each kind of unitary, by whichever way is quicker."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qiskit_dpss import limits
from qiskit_dpss.feedback import warn
from qiskit_dpss.gates.action import Block, SparseState, blocks_of, evolve
from qiskit_dpss.inputs.intake import FlatCircuit, take_in
from qiskit_dpss.inputs.paulis import all_commute
from qiskit_dpss.inputs.powers import Powers
from qiskit_dpss.inputs.unitaries import (
    FunctionPowers,
    GatePowers,
    MatrixPowers,
    OpaqueEvolution,
    TrotterPowers,
)
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.qubitization.walk import WalkPowers
from qiskit_dpss.simulation import krylov, timing
from qiskit_dpss.simulation.sector import TrotterStep, pauli_sector, restricted
from qiskit_dpss.simulation.spectrum import (
    Filtering,
    Levels,
    Moments,
    Spectrum,
    Task,
    hermitian_eigensystem,
    unitary_eigensystem,
)

# So many Lanczos steps find the range of a spectrum to well within this margin.
_RANGE_STEPS, _MARGIN = 150, 1.01
_MAX_SINE_ANGLE = 1.0  # up to here, the sine of a Trotter step's phase tells that phase well
_QUICK_SECONDS = 1  # to diagonalise, which is then preferred since it is exact for every level
_RESOLVED_ANGLE = 0.01  # by which a low level's residual may turn the state over the fine stage
_MAX_LOW_LEVELS = 8  # that are resolved. With more than one, the gap is false anyway

_SPARSE_SHARE = 16  # a state is quicker held sparse if at most one amplitude in so many occurs
_ROUNDING = 1e-10  # an amplitude that a million gates can leave where there should be none
# A function's values count as powers up to the first error, and get a warning from the second.
_UNSEEN_DRIFT, _NOTABLE_DRIFT = 1e-6, 0.01


@dataclass(frozen=True)
class _Generator:
    """A Hermitian X, for which U = exp(i·phase(X)), and a state."""

    product: krylov.Product
    #: The time of one product.
    seconds: float
    vector: np.ndarray
    phase: Callable[[np.ndarray], np.ndarray]

    def outline(self) -> Levels:
        return krylov.outline(self.product, self.vector).mapped(self.phase)

    def slope(self, centre: float, radius: float) -> float:
        """Return the Chebyshev degree that each moment takes, on a range of X."""
        angles, spacing = np.linspace(0, math.pi, 1024, retstep=True)
        phases = self.phase(centre + radius * np.cos(angles))
        return 1.001 * float(np.abs(np.diff(phases)).max() / spacing)

    def moment_seconds(self, centre: float, radius: float, task: Task) -> float:
        slope = self.slope(centre, radius)
        return slope / 2 * self.seconds + timing.resumming(slope, task.dimension) + 1e-9

    def moments(self, doubled: krylov.Product, centre: float, radius: float, task: Task) -> Moments:
        """Return the moments, given products with 2(X − centre)/radius."""
        slope = self.slope(centre, radius)
        values = krylov.phase_moments(
            doubled, self.vector, lambda x: self.phase(centre + radius * x), slope, task
        )
        return Moments(values, self.outline())


def spectrum_of(powers: Powers, state: SparseState, task: Task) -> Spectrum | None:
    """Return a state's spectrum under U, or ``None`` if the gates are not powers of one U."""
    match powers:
        case GatePowers():
            return circuit_spectrum(powers.flat, state, task)
        case MatrixPowers():
            return Levels.of(powers.phases, powers.eigenvectors, state.dense(powers.num_qubits))
        case FunctionPowers():
            return _function_spectrum(powers, state, task)
        case OpaqueEvolution():
            return evolution_spectrum(powers.hamiltonian, powers.time, state, task)
        case TrotterPowers():
            return _trotter_spectrum(powers.terms, powers.time, powers.steps, state, task)
        case WalkPowers() if powers.cosine is not None:
            return Levels(_arccos(np.array([powers.cosine()])), np.ones(1)).mirrored()
        case WalkPowers() if powers.encoded is not None:
            return walk_spectrum(powers.encoded, state, task)
        case WalkPowers():
            return _own_walk_spectrum(powers, state, task)
    return None


def evolution_spectrum(
    hamiltonian: SparsePauliOp | sparse.csr_array, time: float, state: SparseState, task: Task
) -> Spectrum:
    """Return the spectrum under exp(iHt)."""
    return _matrix_spectrum(hamiltonian, state, task.negligible / time, lambda x: x * time, task)


def evolution_outline(terms: SparsePauliOp, time: float, state: SparseState, task: Task) -> Levels:
    """Return levels under exp(iHt) that are accurate at least at the low end of the spectrum."""
    if task.filtering and isinstance(found := evolution_spectrum(terms, time, state, task), Levels):
        return found
    matrix, vector = restricted(terms, state, task.negligible / time)
    return energy_outline(matrix, vector).mapped(lambda x: x * time)


def energy_outline(matrix: sparse.csr_array, vector: np.ndarray) -> Levels:
    """Return every eigenvalue of a small sector, rising, or an outline of those of a large one."""
    if len(vector) > limits.MAX_SMALL_SECTOR:
        return krylov.outline(matrix.dot, vector)
    return Levels.of(*hermitian_eigensystem(matrix.toarray()), vector)


def walk_spectrum(encoded: SparsePauliOp, state: SparseState, task: Task) -> Spectrum:
    """Return the spectrum under a walk whose block is ``encoded``: both signs of its arccosine."""
    half = _matrix_spectrum(encoded, state, task.negligible, _arccos, task)
    if isinstance(half, Levels):
        return half.mirrored()
    return Moments(half.values.real, half.outline and half.outline.mirrored())


def _own_walk_spectrum(powers: WalkPowers, state: SparseState, task: Task) -> Spectrum:
    """Return the spectrum under a walk of which only the gates are known."""
    step = take_in("walk", powers.steps.times(1))
    if task.filtering is None:
        return circuit_spectrum(step, state, task)
    blocks, whole = blocks_of(step.gates, step.global_phase), _dense_state(state, step.num_qubits)
    size = 2**powers.num_system_qubits
    generator = _Generator(
        lambda vector: evolve(blocks, np.pad(vector, (0, len(whole) - size)))[:size],
        timing.evolving(blocks, len(whole)),
        whole[:size],
        _arccos,
    )
    return _filtered_levels(generator, task, task.filtering, math.inf, None).mirrored()


def _trotter_spectrum(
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
    whole = timing.trotter_step(step.sizes, size)
    whole += 2 * timing.diagonalising(size, step.is_symmetric)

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
        return _moments_of_unitary(functools.partial(step, times=steps), vector, task)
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
    if task.prefers_levels(whole, sine.moment_seconds(0, radius, task)):
        return levels()
    return sine.moments(lambda v: sine.product(v) * (2 / radius), 0, radius, task)


def _matrix_spectrum(
    operator: SparsePauliOp | sparse.csr_array,
    state: SparseState,
    negligible: float,
    phase: Callable[[np.ndarray], np.ndarray],
    task: Task,
) -> Spectrum:
    """Return the spectrum under exp(i·phase(operator))."""
    matrix, vector = restricted(operator, state, negligible)
    generator = _Generator(matrix.dot, timing.product(matrix, vector), vector, phase)
    whole = timing.diagonalising(len(vector), np.isrealobj(matrix.data))

    def levels() -> Levels:
        task.report(f"diagonalising {len(vector)} states")
        return Levels.of(*hermitian_eigensystem(matrix.toarray()), vector).mapped(phase)

    if task.filtering:
        return _filtered_levels(generator, task, task.filtering, whole, levels)
    if whole < _QUICK_SECONDS:
        return levels()
    low, high = krylov.extremes(matrix.dot, len(vector), _RANGE_STEPS)
    centre = (low + high) / 2
    radius = _MARGIN * (high - low) / 2 + 1e-9 * abs(centre) or 1.0
    seconds = generator.moment_seconds(centre, radius, task)
    # A walk's moments are Chebyshev's own, but a narrow spectrum takes fewer products than those.
    direct = phase is _arccos and (generator.seconds / 2 <= seconds or abs(centre) + radius >= 1)
    if task.prefers_levels(whole, generator.seconds / 2 if direct else seconds):
        return levels()
    if not direct:
        doubled = krylov.scaled_product(operator, matrix, 2 / radius, centre)
        return generator.moments(doubled, centre, radius, task)
    doubled = krylov.scaled_product(operator, matrix, 2)
    values = krylov.chebyshev_moments(doubled, vector, task.dimension, task)
    return Moments(values, generator.outline())


def _moments_of_unitary(apply: krylov.Product, state: np.ndarray, task: Task) -> Moments:
    """Return the moments of any unitary, by applying it again and again."""
    values, evolved = np.ones(task.dimension, complex), state
    for power in task.steps(task.dimension - 1):
        evolved = apply(evolved)
        values[power + 1] = np.vdot(state, evolved)
    return Moments(values)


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


def circuit_spectrum(
    circuit: FlatCircuit, state: SparseState, task: Task, basis: np.ndarray | None = None
) -> Spectrum:
    """Return the spectrum under a circuit. ``basis`` is where it takes the state, if known."""
    blocks, width = blocks_of(circuit.gates, circuit.global_phase), circuit.num_qubits
    most = limits.MAX_SMALL_SECTOR
    if width <= limits.MAX_VECTOR_QUBITS:
        most = min(most, task.dimension, 2**width // _SPARSE_SHARE)
    if basis is None:
        basis = _reached([blocks], width, state, most, task)
    if len(basis) <= most:  # as for arithmetic
        units = (SparseState(basis[None, [k]], np.ones(1)) for k in task.steps(len(basis)))
        matrix = np.column_stack([_image(blocks, width, unit).on(basis) for unit in units])
        return Levels.of(*unitary_eigensystem(matrix), state.on(basis))
    vector = _dense_state(state, width)
    size = len(vector)
    whole = timing.evolving(blocks, size**2) + timing.diagonalising(size, real=False)
    if not task.prefers_levels(whole, timing.evolving(blocks, size)):
        return _moments_of_unitary(functools.partial(evolve, blocks), vector, task)
    task.report(f"diagonalising {size} states")
    return Levels.of(*unitary_eigensystem(evolve(blocks, np.eye(size))), vector)


def _function_spectrum(function: FunctionPowers, state: SparseState, task: Task) -> Spectrum | None:
    """Return the spectrum, or ``None`` if the values are not powers where the state goes.

    Each is compared with a product of smaller ones on a generic vector there. They may differ
    elsewhere, as arithmetic does on ancillas that are not clean.
    """
    width = function.num_qubits
    blocks = {
        power: [Block(tuple(range(width)), item.matrix(1))]
        if isinstance(item, MatrixPowers)
        else blocks_of(item.flat.gates, item.flat.global_phase)
        for power, item in sorted(function.known.items())
    }
    basis = _reached(list(blocks.values()), width, state, 2**limits.MAX_VECTOR_QUBITS, task)
    probe, drift = _generic(basis), {1: 0.0}  # how far each value is from a power of the first
    for power in list(blocks)[1:]:
        factors, left = [], power
        while left:
            factors.append(max(known for known in drift if known <= left))
            left -= factors[-1]
        product = _image([block for factor in factors for block in blocks[factor]], width, probe)
        error = product.distance(_image(blocks[power], width, probe)) / len(basis) ** 0.5
        drift[power] = error + sum(drift[factor] for factor in factors)
    if (total := sum(drift.values())) > _NOTABLE_DRIFT:
        warn(
            f"unitary(k) differs from the k-th power of unitary(1) by {min(total, 2):.2g} on the "
            "basis states that it reaches, and the confidence holds only for true powers; pass "
            "unitary(1) itself."
        )
    if total > _UNSEEN_DRIFT:
        return None
    if isinstance(first := function.known[1], MatrixPowers):
        return Levels.of(first.phases, first.eigenvectors, state.dense(width))
    return circuit_spectrum(first.flat, state, task, basis)


def _dense_state(state: SparseState, width: int) -> np.ndarray:
    """Return every amplitude of a state, or refuse too many."""
    if width > limits.MAX_VECTOR_QUBITS:
        raise TooLargeError(
            f"its unitary spreads a state over more than {limits.MAX_VECTOR_QUBITS} qubits"
        )
    return state.dense(width)


def _reached(
    circuits: Sequence[list[Block]], width: int, state: SparseState, most: int, task: Task
) -> np.ndarray:
    """Return the basis states that the circuits take a state to, or over ``most`` of them."""
    basis = fresh = state.indices
    while len(fresh) and len(basis) <= most and len(basis) < 2**width:
        before = basis
        for blocks in circuits:
            image = _image(blocks, width, _generic(fresh))
            found = image.indices[np.abs(image.amplitudes) > min(_ROUNDING, task.negligible)]
            basis = np.union1d(basis, found)
            fresh = fresh if blocks is circuits[-1] else np.union1d(fresh, found)
        fresh = np.setdiff1d(basis, before, assume_unique=True)
    return basis


def _generic(basis: np.ndarray) -> SparseState:
    """Return basis states with fixed random phases, so that their images do not cancel."""
    phases = np.random.default_rng(0).random(len(basis))
    return SparseState(basis[None], np.exp(2j * np.pi * phases))


def _image(blocks: list[Block], width: int, state: SparseState) -> SparseState:
    """Apply blocks to a state, which is held sparse for as long as that is quicker."""
    try:
        return state.through(blocks, min(2**width // _SPARSE_SHARE, limits.MAX_STATE_AMPLITUDES))
    except TooLargeError:
        return SparseState.of_vector(evolve(blocks, _dense_state(state, width)))
