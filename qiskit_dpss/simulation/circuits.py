"""The spectrum of a state under a circuit, or under a function that gives a circuit's powers."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from qiskit_dpss import limits
from qiskit_dpss.feedback import warn
from qiskit_dpss.gates.action import Block, SparseState, blocks_of, evolve
from qiskit_dpss.inputs.intake import FlatCircuit
from qiskit_dpss.inputs.unitaries import FunctionPowers, MatrixPowers
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.simulation import timing
from qiskit_dpss.simulation.dense import unitary_eigensystem
from qiskit_dpss.simulation.spectrum import Levels, Spectrum, Task, moments_of_unitary

_SPARSE_SHARE = 16  # a state is quicker held sparse if at most one amplitude in so many occurs
_ROUNDING = 1e-10  # an amplitude that a million gates can leave where there should be none
# A function's values count as powers up to the first error, and get a warning from the second.
_UNSEEN_DRIFT, _NOTABLE_DRIFT = 1e-6, 0.01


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
    vector = dense_state(state, width)
    size = len(vector)
    whole = timing.evolving(blocks, size**2) + timing.diagonalising(size, real=False)
    if not task.prefers_levels(whole, timing.evolving(blocks, size)):
        return moments_of_unitary(functools.partial(evolve, blocks), vector, task)
    task.report(f"diagonalising {size} states")
    return Levels.of(*unitary_eigensystem(evolve(blocks, np.eye(size))), vector)


def function_spectrum(function: FunctionPowers, state: SparseState, task: Task) -> Spectrum | None:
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


def dense_state(state: SparseState, width: int) -> np.ndarray:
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
        return SparseState.of_vector(evolve(blocks, dense_state(state, width)))
