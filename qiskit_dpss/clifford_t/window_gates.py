"""The state that an estimator's window gates prepare once their rotations are approximated."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit, Qubit

from qiskit_dpss.circuits.fourier import digit_weights
from qiskit_dpss.clifford_t import lowering
from qiskit_dpss.clifford_t.guarantees import loosened
from qiskit_dpss.clifford_t.ledger import Original
from qiskit_dpss.clifford_t.lowering import Program
from qiskit_dpss.clifford_t.rotations.approximation import Approximation
from qiskit_dpss.clifford_t.state_error import finishing_order
from qiskit_dpss.gates.action import act
from qiskit_dpss.mps.state import MPS, qubits_for
from qiskit_dpss.mps.truncate import lossless
from qiskit_dpss.windows.registers import Prepared
from qiskit_dpss.windows.window import window_source

#: Most wires that are held between one site and the next. A site has 4 to this power entries.
_MAX_LIVE = 9

#: An infidelity below this is lost in the rounding of an overlap.
_RESOLUTION = 1e-11


@dataclass(frozen=True)
class WindowGates:
    """The window's gates as a unitary program, with a new wire for a qubit after each reset."""

    program: Program
    #: The wires that hold the window, in the order in which they are read. Others end in |0⟩.
    wires: tuple[int, ...]
    prepared: Prepared

    @classmethod
    def of(cls, original: Original, prepared: Prepared) -> WindowGates | None:
        """Return ``None`` unless the gates are unitary, and are seen to prepare the window."""
        lent: dict[Qubit, Qubit] = {}
        circuit, read = QuantumCircuit(), []
        for part, item in original.items:
            if part.purpose == "window":
                if not item.is_standard_gate():
                    return None
                fresh = {qubit: Qubit() for qubit in item.qubits if qubit not in lent}
                circuit.add_bits(list(fresh.values()))
                lent |= fresh
                circuit.append(item.operation, [lent[qubit] for qubit in item.qubits], copy=False)
            elif part.purpose == "readout" and item.name == "measure" and item.qubits[0] in lent:
                read.append(lent.pop(item.qubits[0]))
        # A coherent circuit reads nothing, and has its most significant qubit first.
        read = read or [lent[qubit] for qubit in original.circuit.qubits if qubit in lent]
        if len(read) != sum(map(qubits_for, prepared.mps.radices)):
            return None
        gates = cls(lowering.lower(circuit), tuple(map(circuit.qubits.index, read)), prepared)
        try:
            faithful = _fidelity(prepared.distribution.state, gates.state(None)) > 1 - _RESOLUTION
        except OverflowError:
            return None
        return gates if faithful else None

    @functools.cached_property
    def angles(self) -> list[float]:
        """The angles of the rotations to approximate, in order."""
        return [rotation.angle for rotation in self.program.rotations()]

    def state(self, chosen: Sequence[Approximation] | None) -> MPS:
        """Return the state, with complex tensors that are isometries from left to right.

        An odd digit keeps only the part that lies in its code, so the norm may be below 1.
        """
        sites, tensors = iter(self._sites(chosen)), []
        for radix in self.prepared.mps.radices:
            tensor, (lowest, *weights) = next(sites), digit_weights(radix)
            values = np.array([0, lowest])
            for weight in weights:
                tensor = np.tensordot(tensor, next(sites), 1).reshape(
                    len(tensor), 2 * len(values), -1
                )
                values = np.add.outer(values, [0, weight]).ravel()
            members = np.equal.outer(np.arange(radix), values)
            tensors.append(members / np.sqrt(members.sum(axis=1, keepdims=True)) @ tensor)
        return MPS((*tensors[:-1], tensors[-1][:, :, :1]))

    def infidelity(self, chosen: Sequence[Approximation]) -> float:
        """Return the state's infidelity from the exact window.

        It is a bound if it is tiny, or if there are several odd digits.
        """
        moved = self.program.error / 2 + sum(item.diamond_error for item in chosen) / 2
        intended, built = self.prepared.distribution.state, self.state(chosen)
        if set(intended.radices[:-1]) - {2}:
            moved = min(moved, math.sqrt(1 + _RESOLUTION - _fidelity(intended, built)))
            return loosened(intended.infidelity, moved)
        bound = loosened(intended.infidelity, moved)
        exact = lossless(window_source(self.prepared.window, self.prepared.mps.radices))
        found = 1 - _fidelity(exact, built)
        return found if found > _RESOLUTION else min(bound, _RESOLUTION)

    def _sites(self, chosen: Sequence[Approximation] | None) -> list[np.ndarray]:
        """Apply the gates that each wire waits for, to every basis state of the wires in use."""
        steps = list(self.program.steps)
        matrices = [step.matrix for step in steps]
        rotations = [i for i, step in enumerate(steps) if step.is_rotation]
        for i, item in zip(rotations, chosen or (), strict=chosen is not None):
            matrices[i] = matrices[i] + steps[i].turned(item.outcomes[0].change) @ matrices[i]
        last = {wire: i for i, step in enumerate(steps) for wire in step.qubits}
        sites: list[np.ndarray] = []
        live: list[int] = []
        tensor, done = np.ones(1, complex), set()
        for i in finishing_order(steps, [last[wire] for wire in self.wires]):
            for wire in steps[i].qubits:
                if wire not in live:
                    live.append(wire)
                    tensor = np.multiply.outer(tensor, [1, 0])
            if len(live) > _MAX_LIVE:
                raise OverflowError("The window's gates are no staircase.")
            tensor = act(matrices[i], tensor, [1 + live.index(w) for w in steps[i].qubits])
            done.add(i)
            while len(sites) < len(self.wires) and last[wire := self.wires[len(sites)]] in done:
                sites.append(
                    np.moveaxis(tensor, 1 + live.index(wire), 1).reshape(len(tensor), 2, -1)
                )
                live.remove(wire)
                tensor = np.eye(2 ** len(live)).reshape(-1, *[2] * len(live))
        return sites


def _fidelity(real: MPS, other: MPS) -> float:
    overlap = np.ones((1, 1))
    for first, second in zip(real.tensors, other.tensors, strict=True):
        overlap = np.tensordot(first, np.tensordot(overlap, second, 1), ([0, 1], [0, 1]))
    return float(abs(overlap.item()) ** 2)
