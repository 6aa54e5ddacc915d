"""The inverse Fourier transform: semiclassical with its offset, or as a unitary."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit, Qubit
from qiskit.circuit.library import UnitaryGate
from scipy.linalg import dft, null_space

from qiskit_dpss.circuits.estimator import Draft
from qiskit_dpss.gates.conversions import matrix_gate, scale_angle, wrap
from qiskit_dpss.mps.state import MPS, qubits_for
from qiskit_dpss.mps.truncate import Source, lossless


@dataclass
class Readout:
    """Measures the control qubits of a circuit into an outcome, least significant bit first.

    A transform longer than the window starts with qubits in |0⟩, whose bits are fair coins. They
    feed forward like any other bit, and so give every shot its own offset.
    """

    draft: Draft
    grid: int
    shift: float | ParameterExpression
    known: int = 0

    def toss(self, coins: int, qubits: Sequence[Qubit]) -> None:
        """Measure the coins, side by side on ``qubits``, which are left in |0⟩."""
        for start in range(0, coins, len(qubits)):
            batch = list(qubits[: coins - start])
            self.draft.circuit.h(batch)
            self._measure(batch)
            self.draft.circuit.reset(batch)
        self.draft.mark("coins")

    def read_bit(self, qubit: Qubit, power: int) -> None:
        """Measure the qubit that controlled U^power."""
        self._feed_forward(qubit, power)
        self.draft.circuit.h(qubit)
        self._measure([qubit])
        self.draft.mark("readout", power)

    def read_digit(self, qubits: Sequence[Qubit], radix: int) -> None:
        """Measure a last digit that :func:`encode_digit` laid on ``qubits``, low weight first."""
        for qubit, weight in zip(qubits, digit_weights(radix), strict=True):
            self._feed_forward(qubit, weight)
        codes = _codes(radix)
        matrix = np.vstack([dft(radix, "sqrtn") @ codes, null_space(codes).T])
        gate = matrix_gate(f"iqft_{radix}", matrix)
        if len(qubits) == 3 and not isinstance(gate, UnitaryGate):
            gate = wrap(gate.name, _through_first_qubit(gate.definition))
        self.draft.circuit.append(gate, qubits, copy=False)
        self._measure(qubits)
        self.draft.mark("readout")

    def _feed_forward(self, qubit: Qubit, power: int) -> None:
        if self.shift != 0:
            self.draft.circuit.p(scale_angle(self.shift, power), qubit)
            self.draft.mark("offset", power)
        for bit in range(self.known):
            with self.draft.circuit.if_test((self.draft.outcome[bit], 1)):
                self.draft.circuit.p(-math.tau * ((power << bit) / self.grid), qubit)
        self.draft.mark("feed_forward", power)

    def _measure(self, qubits: Sequence[Qubit]) -> None:
        self.draft.circuit.measure(
            qubits, self.draft.outcome[self.known : self.known + len(qubits)]
        )
        self.known += len(qubits)


def inverse_fourier(num_qubits: int, zeros: int = 0) -> QuantumCircuit:
    """Return the inverse Fourier transform with no swaps.

    Qubit 0 is the input's most significant bit, and the output's least significant. The first
    ``zeros`` qubits must be in |0⟩, and need no phases.
    """
    circuit = QuantumCircuit(num_qubits)
    for qubit in range(num_qubits):
        for earlier in range(qubit if qubit >= zeros else 0):
            circuit.cp(-math.pi / 2 ** (qubit - earlier), earlier, qubit)
        circuit.h(qubit)
    return circuit


def _through_first_qubit(circuit: QuantumCircuit) -> QuantumCircuit:
    """Relay through the first qubit every CX that does not touch it."""
    relayed, centre = circuit.copy_empty_like(), circuit.qubits[0]
    for item in circuit.data:
        if item.name == "cx" and centre not in item.qubits:
            for _ in range(2):
                relayed.cx(item.qubits[0], centre)
                relayed.cx(centre, item.qubits[1])
        else:
            relayed.append(item)
    return relayed


def digit_weights(radix: int) -> list[int]:
    """Return powers of U, one for each qubit, that sum to m − 1 and reach every value below m."""
    top = qubits_for(radix) - 1
    return [*(1 << bit for bit in range(top)), radix - (1 << top)]


def _codes(radix: int) -> np.ndarray:
    """Return, as row c, the equal superposition of the bit patterns whose weights sum to c."""
    weights = digit_weights(radix)
    bits = np.arange(2 ** len(weights))[:, None] >> np.arange(len(weights)) & 1
    members = np.equal.outer(np.arange(radix), bits @ weights)
    return members / np.sqrt(members.sum(axis=1, keepdims=True))


def encode_digit(mps: MPS) -> MPS:
    """Spread an odd last digit over qubits.

    Flipping them all takes c to m − 1 − c, so a symmetric window stays symmetric.
    """
    *tensors, last = mps.tensors
    if last.shape[1] == 2:
        return mps
    tensors.append((last[:, :, 0] @ _codes(last.shape[1])).reshape(len(last), 2, -1))
    while (size := tensors[-1].shape[2]) > 1:
        tensors.append(np.eye(size).reshape(size, 2, -1))
    return lossless(Source.from_mps(MPS(tuple(tensors)), symmetric=mps.parities is not None))
