"""Powers of the time evolution exp(iHt): exact, or in Trotter steps."""

from __future__ import annotations

import functools

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter
from scipy import sparse

from qiskit_dpss import limits
from qiskit_dpss.gates.conversions import in_series, wrap
from qiskit_dpss.inputs.paulis import commuting_groups
from qiskit_dpss.inputs.powers import Powers, Repeats


class OpaqueEvolution(Powers):
    """Exact evolution that is too wide for a matrix. Only the default simulator can run it."""

    def __init__(self, hamiltonian: SparsePauliOp | sparse.csr_array, time: float) -> None:
        self.hamiltonian, self.time = hamiltonian, time
        paulis = isinstance(hamiltonian, SparsePauliOp)
        self.num_qubits = (
            hamiltonian.num_qubits if paulis else hamiltonian.shape[0].bit_length() - 1
        )

    def controlled(self, power: int) -> Gate:
        return Gate(f"c_exact_evolution_x{power}", 1 + self.num_qubits, [])

    def check_has_gates(self) -> None:
        raise ValueError(
            f"method='exact' has no gates on {self.num_qubits} qubits, past the limit of "
            f"{limits.MAX_MATRIX_QUBITS} for a matrix, so only the default simulator runs it; pass "
            "method='trotter' or 'qubitization'."
        )


def in_step_order(terms: SparsePauliOp) -> SparsePauliOp:
    """Return the terms in the order of a Trotter step's first half."""
    return terms[np.concatenate(commuting_groups(terms))]


class TrotterPowers(Powers):
    """Second-order steps, of which one query takes ``steps``.

    A step S is symmetric, so reversing the sign of every rotation gives S†. The control does that.
    Choosing between S^h and S^−h gives the phase of S^2h, from h steps of one rotation a term.
    """

    def __init__(self, terms: SparsePauliOp, time: float, steps: int) -> None:
        self.num_qubits = terms.num_qubits
        self.terms, self.time, self.steps = terms, time, steps
        *outer, middle = commuting_groups(terms)
        half = [index for group in outer for index in group]
        shares = [0.5] * len(half) + [1.0] * len(middle) + [0.5] * len(half)
        ordered = terms[[*half, *middle, *half[::-1]]]
        self._angles = SparsePauliOp(ordered.paulis, ordered.coeffs * shares * (time / steps))
        self._directed = Repeats("trotter_step", _rotations(self._angles ^ SparsePauliOp("Z")))

    def check_size(self, dimension: int) -> None:
        size = self.steps * (dimension - 1)
        if size > limits.MAX_TROTTER_STEPS:
            raise ValueError(
                f"The gates of one shot make {size:.3g} Trotter steps, past the limit of "
                f"{limits.MAX_TROTTER_STEPS:.3g}; pass a larger precision, or another method."
            )

    @functools.cached_property
    def _switched(self) -> Gate:
        """One step that the control switches on, which an odd number of steps ends with."""
        return wrap(
            "c_trotter_step", _rotations(self._angles ^ SparsePauliOp(["Z", "I"], [0.5, -0.5]))
        )

    def controlled(self, power: int) -> Gate:
        pairs, odd = divmod(power * self.steps, 2)
        gates = ([self._directed.times(pairs)] if pairs else []) + ([self._switched] if odd else [])
        return wrap(f"c_evolution_x{power}", in_series(*gates))


def _rotations(angles: SparsePauliOp) -> QuantumCircuit:
    """Return exp(−i·c·P) for each term in turn."""
    return LieTrotter().synthesize(PauliEvolutionGate(angles, 1.0))
