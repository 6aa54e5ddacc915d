"""What the built-in walks are made of: block encodings, Pauli gates and reflections."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_dpss.gates.conversions import as_circuit, wrap
from qiskit_dpss.gates.networks import (
    AND,
    CX,
    CY,
    CZ,
    H,
    Placed,
    X,
    Z,
    circuit_of,
    each,
    multi_controlled_x,
    set_bits,
    undone,
)

#: The controlled form of each letter of :func:`letters` but the identity, 0.
CONTROLLED_LETTERS = {1: CX, 2: CZ, 3: CY}


@dataclass(frozen=True)
class Switchable:
    """A circuit, and the same under the control of a new qubit 0."""

    plain: QuantumCircuit
    controlled: QuantumCircuit

    @classmethod
    def of(cls, width: int, plain: Iterable[Placed], controlled: Iterable[Placed]) -> Switchable:
        """Write both out. In ``controlled``, the control is wire −1."""
        return cls(circuit_of(width, plain), circuit_of(width + 1, controlled, first=1))

    def between(self, before: Gate, after: Gate) -> Switchable:
        """Put a gate in front and its inverse behind, with no control. All start at wire 0."""
        both, width = [], max(self.plain.num_qubits, before.num_qubits)
        for first, middle in enumerate((self.plain, self.controlled)):
            circuit, outer = QuantumCircuit(first + width), range(first, first + before.num_qubits)
            circuit.append(before, outer, copy=False)
            circuit.append(
                wrap("c_" * first + "walk_select", middle), range(middle.num_qubits), copy=False
            )
            circuit.append(after, outer, copy=False)
            both.append(circuit)
        return Switchable(*both)


@dataclass(frozen=True)
class BlockEncoding:
    """A B that the library built, on the system, then the ancillas, then the work qubits."""

    block: Switchable
    num_ancillas: int
    num_work_qubits: int = 0
    #: ⟨0|B|0⟩, where it is known.
    encoded: SparsePauliOp | None = None
    #: A bound on the norm of its difference from what was asked for, in the Hamiltonian's units.
    error: float = 0.0
    #: With no system qubits ⟨0|B|0⟩ is a number. This computes it, for simulation alone.
    cosine: Callable[[], float] | None = None
    #: The Toffolis of a whole step, if the user's figure stands in for its gates.
    toffolis: int | None = None


class StatedGate(Gate):
    """Gates that are known only by the user's count of their Toffolis, its one parameter."""

    def __init__(self, num_qubits: int, toffolis: int) -> None:
        super().__init__("stated_toffolis", num_qubits, [toffolis])


def stated(width: int, plain: int, controlled: int) -> Switchable:
    """Return an operation of so many Toffolis, without a control and with one."""
    circuits = (
        as_circuit("gate", StatedGate(width, plain)),
        as_circuit("gate", StatedGate(width + 1, controlled)),
    )
    return Switchable(*circuits)


def letters(terms: SparsePauliOp) -> np.ndarray:
    """Return a row for each term, with 0, 1, 2 or 3 for I, X, Z or Y on each qubit."""
    return terms.paulis.x + np.uint8(2) * terms.paulis.z


def signed_pauli(row: np.ndarray, negative: bool, flag: int) -> list[Placed]:
    """Apply a row of :func:`letters`, with its sign, if ``flag`` is 1."""
    pauli = [(CONTROLLED_LETTERS[k], (flag, q)) for q, k in enumerate(row.tolist()) if k]
    return pauli + each(Z, [flag] if negative else [])


def reflection_about(
    value: int, wires: Sequence[int], width: int, work: Sequence[int] = ()
) -> Switchable:
    """Return 2|value⟩⟨value| − 1 on ``wires``, among ``width`` wires of which ``work`` hold |0⟩."""
    flips = each(X, set_bits(~value, wires))
    spare = [wire for wire in range(width) if wire not in wires]
    result = Switchable.of(
        width,
        [*flips, *_negate_ones(wires, spare, work), *flips],
        [(Z, (-1,)), *flips, *_negate_ones([-1, *wires], spare, work), *flips],
    )
    result.plain.global_phase = math.pi
    return result


def _negate_ones(wires: Sequence[int], spare: Sequence[int], work: Sequence[int]) -> list[Placed]:
    """Negate the state in which every wire is 1."""
    *controls, last = wires
    if not controls:
        return [(Z, (last,))]
    if len(work) < len(controls) - 1:
        return [(H, (last,)), *multi_controlled_x(controls, last, spare), (H, (last,))]
    held = [controls[0], *work[: len(controls) - 1]]
    ands = [(AND, (held[k - 1], controls[k], held[k])) for k in range(1, len(controls))]
    return [*ands, (CZ, (held[-1], last)), *undone(ands)]
