"""References for Clifford+T estimators, which read nothing but a circuit's instructions."""

import functools

import numpy as np
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator

from qiskit_dpss.circuits.record import record_of
from tests.oracles import circle_distance

CLIFFORD_T = {
    *("x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "t", "tdg", "cx", "cy", "cz", "swap"),
    *("measure", "reset", "store", "barrier", "if_else", "switch_case", "while_loop"),
    *("for_loop", "break_loop"),
}


def names(circuit):
    """The name of every instruction, at any depth."""
    blocks = [b for item in circuit.data if item.is_control_flow() for b in item.operation.blocks]
    return set(circuit.count_ops()).union(*map(names, blocks))


def t_gates(circuit, combine=max):
    """The T gates, with the alternatives of each conditional combined into one number."""
    total = 0
    for item in circuit.data:
        if item.name == "switch_case":
            total += combine([t_gates(body) for body in item.operation.cases().values()])
        elif item.name == "if_else":
            total += combine([*(t_gates(body) for body in item.operation.blocks), 0][:2])
        elif item.name == "for_loop":
            total += len(item.operation.params[0]) * t_gates(item.operation.blocks[0], combine)
        total += item.name in ("t", "tdg")
    return total


def outcome_distribution(circuit, phases=None, wanted=None):
    """Return the value of the register "outcome" on every branch, and the branch's probability.

    With ``phases``, each CZ stands for a phase gate on its first qubit, by the next of them. With
    ``wanted``, only the branches towards those outcomes are followed.
    """
    width, phases = circuit.num_qubits, iter(phases or ())
    outcome = next(register for register in circuit.cregs if register.name == "outcome")
    states, bits = np.eye(1, 2**width, dtype=complex), np.zeros((1, circuit.num_clbits), bool)

    def index(bit):
        return circuit.find_bit(bit).index

    def value(register):
        return bits[:, [index(bit) for bit in register]] @ (1 << np.arange(len(register)))

    def apply(rows, matrix, qubits):
        axes, front = [width - index(q) for q in reversed(qubits)], range(1, 1 + len(qubits))
        moved = np.moveaxis(states[rows].reshape(-1, *[2] * width), axes, front)
        result = matrix @ moved.reshape(len(moved), 2 ** len(qubits), 2 ** (width - len(qubits)))
        states[rows] = np.moveaxis(result.reshape(moved.shape), front, axes).reshape(-1, 2**width)

    for item in circuit.data:
        operation = item.operation
        if item.name == "store":
            source = operation.rvalue
            copied = bits[:, index(source.var)] if isinstance(source, expr.Var) else source.value
            bits[:, index(operation.lvalue.var)] = copied
        elif item.name == "if_else":
            rows = bits[:, index(operation.condition[0])] == operation.condition[1]
            apply(rows, _matrix(operation.blocks[0]), item.qubits)
        elif item.name == "switch_case":
            cases, values = operation.cases(), value(operation.target)
            matrices = {key: _matrix(cases[key]) for key in set(values.tolist())}
            apply(slice(None), np.array([matrices[key] for key in values]), item.qubits)
        elif item.name in ("measure", "reset"):
            mask = 1 << index(item.qubits[0])
            is_one = np.arange(2**width) & mask != 0
            one = (states * is_one)[:, np.arange(2**width) ^ mask * (item.name == "reset")]
            states, bits = np.vstack([states * ~is_one, one]), np.vstack([bits, bits])
            alive = np.linalg.norm(states, axis=1) > 1e-13
            if item.name == "measure":
                bits[:, index(item.clbits[0])] = np.arange(len(bits)) >= len(one)
                if wanted is not None:
                    alive &= np.isin(value(outcome), wanted % (2 << outcome.index(item.clbits[0])))
            states, bits = states[alive], bits[alive]
        elif item.name == "cz" and (phase := next(phases, None)) is not None:
            apply(slice(None), np.diag([1, np.exp(1j * phase)]), item.qubits[:1])
        else:
            apply(slice(None), item.matrix, item.qubits)
    assert next(phases, None) is None
    return value(outcome), np.linalg.norm(states, axis=1) ** 2


def _matrix(body):
    if body.num_qubits > 1:
        return Operator(body).data
    return functools.reduce(lambda done, item: item.matrix @ done, body.data, np.eye(2))


def hit_probability(built, eigenphases, offset=0.0):
    """The chance that a kept shot lands within the half-width of one of these phases."""
    outcomes, weights = outcome_distribution(built)
    kept = outcomes < built.num_outcomes
    found = 2 * np.pi * outcomes[:, None] / built.num_outcomes - offset
    hits = (circle_distance(found, eigenphases) <= built.half_width).any(axis=1)
    return weights[hits & kept].sum() / weights[kept].sum()


def hit_probability_at(built, powers, phase, offset=0.0):
    """The same for a circuit whose every power is a CZ, as if that were the phase's power."""
    step = 2 * np.pi / built.num_outcomes
    low, high = (phase + offset + np.array([-1, 1]) * built.half_width) / step
    hits = np.arange(int(np.ceil(low)), int(np.floor(high)) + 1) % built.num_outcomes
    # The register holds the coins and then each digit, least significant first, in whole bits.
    rest, hits, shift = hits, 0 * hits, 0
    for radix in [built.num_outcomes // built.dimension, *record_of(built).prepared.mps.radices]:
        rest, digit = np.divmod(rest, radix)
        hits, shift = hits + (digit << shift), shift + (radix - 1).bit_length()
    outcomes, weights = outcome_distribution(built, [phase * power for power in powers], hits)
    return weights[np.isin(outcomes, hits)].sum()
