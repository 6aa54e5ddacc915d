"""Checks of a user's walk, since a wrong sign or a dirty work qubit silently moves its energies."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.quantum_info import Operator, Statevector, random_statevector

from qiskit_dpss.feedback import warn
from qiskit_dpss.gates.action import Superposition, TooManyBranches, flips, moves_of
from qiskit_dpss.gates.nesting import unrolled_size
from qiskit_dpss.gates.networks import Placed

# A circuit is tried on a whole state vector up to this many amplitude updates.
_DENSE_EFFORT = 2**27

# Past that it is tried on a few basis states, and on many if it can be followed that far.
_NUM_STATES = (4, 128, 4096)

_TOLERANCE = 1e-8


def check_walk(block: QuantumCircuit, reflection: QuantumCircuit, num_work_qubits: int) -> None:
    """Refuse flat circuits that are not a B and an R, and warn of one that cannot be tried."""
    for name, circuit in (("block_encoding", block), ("reflection", reflection)):
        if circuit.parameters:
            names = [parameter.name for parameter in circuit.parameters]
            raise ValueError(f"{name} has unbound parameters {names}; assign them first.")
    wrong_sign = _reflection_defect(reflection)
    if wrong_sign is not None and wrong_sign > _TOLERANCE:
        raise ValueError("reflection is not 2|0⟩⟨0| − 1; pass one that is, global phase included.")
    defects = _block_defects(block, block.num_qubits - num_work_qubits)
    leak, change = defects or (0.0, 0.0)
    if leak > _TOLERANCE:
        raise ValueError(
            f"block_encoding does not return its last num_work_qubits={num_work_qubits} qubits to "
            "|0⟩; uncompute them, or count them as ancillas and reflect about them too."
        )
    if change > _TOLERANCE:
        raise ValueError(
            "block_encoding is not its own inverse; pass one that is, global phase included. If "
            "that holds only while its last qubits are |0⟩, pass their number as num_work_qubits."
        )
    for name, found in (("block_encoding", defects), ("reflection", wrong_sign)):
        if found is None:
            warn(
                f"{name} is too large to check, so it is taken on trust. Intervals hold only if it "
                "is as QubitizedWalk describes; try a smaller instance to have that checked."
            )


def _is_small(circuit: QuantumCircuit) -> bool:
    return (unrolled_size(circuit) + 1) * (2**circuit.num_qubits + 2**12) <= _DENSE_EFFORT


def _reflection_defect(circuit: QuantumCircuit) -> float | None:
    """How far R is from 2|0⟩⟨0| − 1 on a fixed generic state, or ``None`` if out of reach."""
    width = circuit.num_qubits
    if _is_small(circuit):
        vector = random_statevector(2**width, seed=0)
        error = (vector.evolve(circuit) + vector).data
        error[0] -= 2 * vector.data[0]
        return float(np.linalg.norm(error))
    moves, defect = moves_of(_placed(circuit)), None
    for count in _NUM_STATES:
        # A control that is missing shows only on a state with a single 1.
        state = Superposition.generic(width, width, count, near_zero=True)
        try:
            image = state.through(moves, float(circuit.global_phase))
        except TooManyBranches:
            break
        signs = np.where(state.bits.any(axis=0), -1, 1)
        defect = max(defect or 0.0, image.distance(Superposition(state.bits, signs * state.values)))
    return defect


def _block_defects(circuit: QuantumCircuit, num_inputs: int) -> tuple[float, float] | None:
    """The norm that B leaves on the work qubits, and how far B² moves a fixed generic state."""
    width = circuit.num_qubits
    if _is_small(circuit):
        inputs = random_statevector(2**num_inputs, seed=0).data
        vector = Statevector(np.pad(inputs, (0, 2**width - len(inputs))))
        image = vector.evolve(circuit)
        leak, change = image.data[len(inputs) :], (image.evolve(circuit) - vector).data
        return float(np.linalg.norm(leak)), float(np.linalg.norm(change))
    core = moves_of(_core(_placed(circuit), width, num_inputs))
    phase, found = float(circuit.global_phase), []
    for count in _NUM_STATES:
        state = Superposition.generic(width, num_inputs, count)
        try:
            once = state.through(core, phase)
            twice = once.through(core, phase)
        except TooManyBranches:
            break
        dirty = once.values[once.bits[num_inputs:].any(axis=0)]
        found.append((float(np.linalg.norm(dirty)), twice.distance(state)))
    return tuple(np.max(found, axis=0)) if found else None


def _placed(circuit: QuantumCircuit) -> list[Placed]:
    wires = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
    return [(item.operation, tuple(wires[q] for q in item.qubits)) for item in circuit.data]


def _core(placed: Sequence[Placed], width: int, num_inputs: int) -> list[Placed]:
    """Return M, where the gates are V†·M·V and V leaves the work qubits alone.

    M passes the checks exactly if the whole does, and V holds most gates that make branches.
    """
    queues: list[deque[int]] = [deque() for _ in range(width)]
    for position, (_, wires) in enumerate(placed):
        for wire in wires:
            queues[wire].append(position)
    peeled, pending = set[int](), list(range(num_inputs))
    while pending:
        if len(queue := queues[pending.pop()]) < 2:
            continue
        first, last = queue[0], queue[-1]
        gate, wires = placed[first]
        outermost = all((queues[wire][0], queues[wire][-1]) == (first, last) for wire in wires)
        alike = outermost and max(wires) < num_inputs and placed[last][1] == wires
        if alike and _cancel(gate, placed[last][0]):
            peeled |= {first, last}
            pending += wires
            for wire in wires:
                queues[wire].popleft()
                queues[wire].pop()
    return [step for position, step in enumerate(placed) if position not in peeled]


def _cancel(first: Gate, second: Gate) -> bool:
    if flips(first) or flips(second):
        return flips(first) and flips(second)
    product = Operator(first).data @ Operator(second).data
    return bool(np.abs(product - np.eye(len(product))).max() < 1e-13)
