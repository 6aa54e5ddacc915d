"""The algebra of a Pauli sum: which terms commute, and what they do to basis states."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_dpss.checks import real_if_possible

_ROWS_AT_ONCE = 512  # of a table with a row and a column for each term, to bound its memory


def _anticommutation(terms: SparsePauliOp) -> Iterator[tuple[int, np.ndarray]]:
    """Yield blocks of rows, each after its start, with a 1 where two terms anticommute."""
    x, z = terms.paulis.x.astype(np.float32), terms.paulis.z.astype(np.float32)
    left, right = np.hstack([x, z]), np.hstack([z, x]).T
    for start in range(0, len(x), _ROWS_AT_ONCE):
        yield start, (left[start : start + _ROWS_AT_ONCE] @ right).astype(np.int32) & 1


def all_commute(terms: SparsePauliOp) -> bool:
    """Say whether all terms commute, by trying each against 64 fixed random products of them.

    A term that fails to commute with another is missed with probability 2^−64.
    """
    x, z = terms.paulis.x.astype(np.float32), terms.paulis.z.astype(np.float32)
    chosen = np.random.default_rng(0).integers(2, size=(len(x), 64)).astype(np.float32)
    return not ((x @ (z.T @ chosen % 2) + z @ (x.T @ chosen % 2)) % 2).any()


def anticommuting_weight(terms: SparsePauliOp) -> float:
    """Return the sum of |c_i·c_j| over the pairs of terms that anticommute."""
    weights = np.abs(terms.coeffs)
    parts = (weights[at : at + len(rows)] @ rows @ weights for at, rows in _anticommutation(terms))
    return float(sum(parts)) / 2


def trotter_commutators(terms: SparsePauliOp) -> float:
    """Return C such that one second-order step of time t errs by at most C·t³ in norm.

    With B_i the sum of the terms after H_i, Childs, Su, Tran, Wiebe and Zhu (arXiv:1912.08854) give
    C = Σ_i ‖[B_i, [B_i, H_i]]‖/12 + ‖[H_i, [H_i, B_i]]‖/24. Each norm is bounded by summing over
    the Pauli products that do not vanish.
    """
    weights, total = np.abs(terms.coeffs), 0.0
    clash = np.empty((len(weights),) * 2, bool)
    for start, rows in _anticommutation(terms):
        clash[start : start + len(rows)] = rows
    unit = weights.max() or 1.0
    for start in range(0, len(weights), _ROWS_AT_ONCE):
        own, rest = weights[start : start + _ROWS_AT_ONCE], clash[start:, start:]
        later = np.triu(np.broadcast_to(weights[start:], (len(own), len(rest))), 1)
        inner = later * rest[: len(own)]
        # P_k anticommutes with P_i P_j when it does so with exactly one of the two.
        left = ((later - 2 * inner) / unit).astype(np.float32)
        blocks = np.array_split(rest, len(rest) // _ROWS_AT_ONCE + 1)  # it is symmetric
        signed = np.hstack([left @ block.astype(np.float32).T for block in blocks])
        rounding = len(rest) * 2.0**-23 * later.sum(axis=1)  # of that sum in single precision
        outer = (inner.sum(axis=1) + rounding)[:, None] + unit * signed
        total += own @ (inner * outer).sum(axis=1) / 3 + own**2 @ inner.sum(axis=1) / 6
    return float(total)


def commuting_groups(terms: SparsePauliOp) -> list[np.ndarray]:
    """Split terms by the qubits that they flip, and into real and imaginary ones, smallest first.

    The terms of a group commute, and the groups of a molecule each keep its particle number.
    """
    x, z = terms.paulis.x, terms.paulis.z
    keys = np.packbits(np.column_stack([x, (x & z).sum(axis=1) % 2 == 1]), axis=1)
    groups: dict[bytes, list[int]] = {}
    for index, key in enumerate(keys):
        groups.setdefault(key.tobytes(), []).append(index)
    return [np.array(group) for group in sorted(groups.values(), key=len)]


class Coupling(NamedTuple):
    """The entries of a Hermitian matrix that has at most one in each row."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class FlipGroup(NamedTuple):
    """Terms that flip the same qubits, and so take a basis state to one and the same other."""

    #: The mask of those qubits, and for each term the mask of the qubits that give it a sign.
    flip: np.uint64
    signs: np.ndarray
    weights: np.ndarray

    def entries(self, states: np.ndarray) -> np.ndarray:
        """Return the amplitude with which each basis state goes to its partner."""
        total = np.zeros(len(states), self.weights.dtype)
        for mask, weight in zip(self.signs, self.weights, strict=True):
            total += np.where(np.bitwise_count(states & mask) & 1, -weight, weight)
        return total

    def coupling(self, basis: np.ndarray) -> tuple[Coupling, float]:
        """Return the entries among rising basis states, and the norm of those that lead out."""
        entries = self.entries(basis)
        columns = np.flatnonzero(entries).astype(np.int32)
        entries, targets = entries[columns], basis[columns] ^ self.flip
        rows = np.searchsorted(basis, targets).astype(np.int32) % len(basis)
        inside = basis[rows] == targets
        coupling = Coupling(rows[inside], columns[inside], entries[inside])
        return coupling, float(np.abs(entries[~inside]).max(initial=0))


def flip_groups(terms: SparsePauliOp) -> list[FlipGroup]:
    """Return the :func:`commuting_groups` of terms on up to 64 qubits, as bit masks."""
    places = np.uint64(1) << np.arange(terms.num_qubits, dtype=np.uint64)
    flips, signs = terms.paulis.x @ places, terms.paulis.z @ places
    weights = terms.coeffs * np.array([1, 1j, -1, -1j])[np.bitwise_count(flips & signs) % 4]
    groups = commuting_groups(terms)
    return [FlipGroup(flips[g[0]], signs[g], real_if_possible(weights[g])) for g in groups]
