"""The spectrum of a state under each kind of unitary, by whichever way is quicker."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qiskit_dpss import limits
from qiskit_dpss.feedback import warn
from qiskit_dpss.gates.action import Block, SparseState, blocks_of, evolve
from qiskit_dpss.inputs.evolution import OpaqueEvolution, TrotterPowers
from qiskit_dpss.inputs.intake import FlatCircuit, take_in
from qiskit_dpss.inputs.powers import Powers
from qiskit_dpss.inputs.unitaries import FunctionPowers, GatePowers, MatrixPowers
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.qubitization.walk import WalkPowers
from qiskit_dpss.simulation import krylov, timing
from qiskit_dpss.simulation.dense import (
    hermitian_eigensystem,
    unitary_eigensystem,
)
from qiskit_dpss.simulation.krylov import scaled_product
from qiskit_dpss.simulation.sector import TrotterStep, pauli_sector, restricted
from qiskit_dpss.simulation.spectrum import Levels, Moments, Spectrum, Task, moments_of_unitary

# Couplings that are left out of a sector turn the state by less than this over a whole shot.
_NEGLIGIBLE_ANGLE = 1e-4
_MARGIN = 1.01  # on the range of a spectrum that was found by iteration
_MAX_SINE_ANGLE = 1.0  # up to here, the sine of a Trotter step's phase tells that phase well
_NOTABLE_DRIFT = 0.01  # a function whose values are further from true powers gets a warning


def spectrum_of(powers: Powers, state: SparseState, task: Task) -> Spectrum | None:
    """Return a state's spectrum under U, or ``None`` if the gates are not powers of one U."""
    match powers:
        case GatePowers():
            return circuit_spectrum(powers.flat, state, task)
        case MatrixPowers():
            return Levels.of(powers.phases, powers.eigenvectors, state.dense(powers.num_qubits))
        case FunctionPowers() if _are_powers(powers):
            return spectrum_of(powers.known[1], state, task)
        case OpaqueEvolution():
            return evolution_spectrum(powers.hamiltonian, powers.time, state, task)
        case TrotterPowers():
            return trotter_spectrum(powers.terms, powers.time, powers.steps, state, task)
        case WalkPowers() if powers.cosine is not None:
            return both_signs(Levels(np.array([powers.cosine()]), np.ones(1)))
        case WalkPowers() if powers.encoded is not None:
            return walk_spectrum(powers.encoded, state, task)
        case WalkPowers():
            return circuit_spectrum(take_in("walk", powers.steps.times(1)), state, task)
    return None


def _are_powers(function: FunctionPowers) -> bool:
    """Check on a generic vector that each of a function's values is the product of smaller ones."""
    if function.num_qubits > limits.MAX_VECTOR_QUBITS:
        return False
    probe = np.random.default_rng(0).normal(size=2**function.num_qubits)
    blocks = {
        power: [Block(tuple(range(item.num_qubits)), item.matrix(1))]
        if isinstance(item, MatrixPowers)
        else blocks_of(item.flat.gates, item.flat.global_phase)
        for power, item in sorted(function.known.items())
    }
    drift = {1: 0.0}  # how far each power is from that of the first
    for power in list(blocks)[1:]:
        factors, left = [], power
        while left:
            factors.append(max(known for known in drift if known <= left))
            left -= factors[-1]
        product = evolve([block for factor in factors for block in blocks[factor]], probe)
        error = np.linalg.norm(product - evolve(blocks[power], probe)) / np.linalg.norm(probe)
        drift[power] = float(error) + sum(drift[factor] for factor in factors)
    if (total := sum(drift.values())) > _NOTABLE_DRIFT:
        warn(
            f"unitary(k) differs from the k-th power of unitary(1) by {min(total, 2):.2g}, "
            "and the confidence holds only for true powers; pass unitary(1) itself."
        )
    return total < 1e-6


def circuit_spectrum(circuit: FlatCircuit, state: SparseState, task: Task) -> Spectrum:
    """Return the spectrum under a circuit."""
    if circuit.num_qubits > limits.MAX_VECTOR_QUBITS:
        raise TooLargeError(f"its unitary has more than {limits.MAX_VECTOR_QUBITS} qubits")
    blocks, vector = blocks_of(circuit.gates, circuit.global_phase), state.dense(circuit.num_qubits)
    size = len(vector)
    whole = timing.evolving(blocks, size**2) + timing.diagonalising(size, real=False)
    if not task.prefers_levels(whole, timing.evolving(blocks, size)):
        return moments_of_unitary(functools.partial(evolve, blocks), vector, task)
    task.report(f"diagonalising {size} states")
    return Levels.of(*unitary_eigensystem(evolve(blocks, np.eye(size))), vector)


def evolution_spectrum(
    hamiltonian: SparsePauliOp | sparse.csr_array, time: float, state: SparseState, task: Task
) -> Spectrum:
    """Return the spectrum under exp(iHt)."""
    matrix, vector = restricted(hamiltonian, state, _NEGLIGIBLE_ANGLE / (task.dimension * time))
    # The spectrum takes up to a turn, and two moments come from each product.
    if task.prefers_levels(
        timing.diagonalising(len(vector), np.isrealobj(matrix.data)),
        math.pi / 2 * timing.product(matrix, vector),
    ):
        levels = energy_levels(matrix, vector, task)
        return Levels(levels.values * time, levels.weights)
    low, high = krylov.extremes(matrix.dot, len(vector))
    centre, radius = (low + high) / 2, _MARGIN * (high - low) / 2 + 1e-6 / time
    doubled = scaled_product(hamiltonian, matrix, 2 / radius, centre)
    return _moments(doubled, vector, lambda x: (centre + radius * x) * time, radius * time, task)


def evolution_outline(terms: SparsePauliOp, time: float, state: SparseState, task: Task) -> Levels:
    """Return levels under exp(iHt) that are accurate at least at the ends of the spectrum."""
    matrix, vector = restricted(terms, state, _NEGLIGIBLE_ANGLE / (task.dimension * time))
    small = len(vector) <= limits.MAX_SMALL_SECTOR
    levels = energy_levels(matrix, vector, task) if small else krylov.outline(matrix.dot, vector)
    return Levels(levels.values * time, levels.weights)


def walk_spectrum(encoded: SparsePauliOp, state: SparseState, task: Task) -> Spectrum:
    """Return the spectrum under a walk whose block is ``encoded``: both signs of its arccosine."""
    matrix, vector = restricted(encoded, state, _NEGLIGIBLE_ANGLE / task.dimension)
    if task.prefers_levels(
        timing.diagonalising(len(vector), np.isrealobj(matrix.data)),
        timing.product(matrix, vector) / 2,
    ):
        return both_signs(energy_levels(matrix, vector, task))
    moments = krylov.chebyshev_moments(
        scaled_product(encoded, matrix, 2), vector, task.dimension, task
    )
    return Moments(moments, both_signs(krylov.outline(matrix.dot, vector)))


def trotter_spectrum(
    terms: SparsePauliOp, time: float, steps: int, state: SparseState, task: Task
) -> Spectrum:
    """Return the spectrum under ``steps`` second-order steps of exp(iHt)."""
    sector = pauli_sector(terms, state, _NEGLIGIBLE_ANGLE / (task.dimension * time))
    step, vector = TrotterStep(sector, time / steps), sector.state
    # No step turns a state by more than the sum of its factors' angles.
    reach = sum(np.abs(c.values).max(initial=0) for c in sector.couplings) * time / steps
    by_sine = 0 < reach <= _MAX_SINE_ANGLE
    applications = steps * reach if by_sine else steps
    whole = timing.trotter_step(step.sizes, len(vector)) + 2 * timing.diagonalising(
        len(vector), step.is_symmetric
    )
    if task.prefers_levels(whole, applications * timing.trotter_step(step.sizes, 1)):
        task.report(f"diagonalising {len(vector)} states")
        return step.levels(steps)
    if not by_sine:
        return moments_of_unitary(functools.partial(step, times=steps), vector, task)
    back, radius = TrotterStep(sector, -time / steps), math.sin(reach)
    return _moments(
        lambda v: (step(v) - back(v)) / (1j * radius),
        vector.astype(complex),
        lambda x: steps * np.arcsin(radius * x),
        steps * math.tan(reach),
        task,
    )


def energy_levels(matrix: sparse.csr_array, vector: np.ndarray, task: Task | None = None) -> Levels:
    """Return every eigenvalue of a Hamiltonian on a sector, rising, weighed by a state."""
    if task is not None:
        task.report(f"diagonalising {len(vector)} states")
    return Levels.of(*hermitian_eigensystem(matrix.toarray()), vector)


def _moments(
    doubled: krylov.Product,
    vector: np.ndarray,
    phase: Callable[[np.ndarray], np.ndarray],
    slope: float,
    task: Task,
) -> Moments:
    outline = krylov.outline(doubled, vector)
    phases = phase(np.clip(outline.values / 2, -1, 1))
    values = krylov.phase_moments(doubled, vector, phase, slope, task)
    return Moments(values, Levels(phases, outline.weights))


def both_signs(cosines: Levels) -> Levels:
    """Return a walk's eigenphases, from the eigenvalues of its block."""
    angles = np.arccos(np.clip(cosines.values, -1, 1))
    return Levels(np.concatenate([angles, -angles]), np.tile(cosines.weights / 2, 2))
