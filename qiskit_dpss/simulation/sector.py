"""The sector of a trial state: the basis states that a Hamiltonian can take it to.

Terms that flip the same qubits take a basis state to one and the same other. Where their sum
vanishes, that state is not reached, so a search finds every symmetry that is diagonal in the basis.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qiskit_dpss import limits
from qiskit_dpss.checks import real_if_possible
from qiskit_dpss.gates.action import SparseState
from qiskit_dpss.inputs.paulis import commuting_groups
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.simulation.dense import unitary_eigensystem
from qiskit_dpss.simulation.spectrum import Levels

#: The qubits that some terms all flip, the qubits that give each its sign, and their weights.
_Group = tuple[np.uint64, np.ndarray, np.ndarray]

_COLUMNS_AT_ONCE = 32  # so that they stay in the cache


class Coupling(NamedTuple):
    """The entries of a Hermitian matrix that has at most one in each row."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Sector:
    """A Hamiltonian as a sum of couplings on a sector, and the trial state there."""

    couplings: list[Coupling]
    state: np.ndarray

    def matrix(self) -> sparse.csr_array:
        """Return the Hamiltonian."""
        rows, columns, values = map(np.concatenate, zip(*self.couplings, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self.state),) * 2)


def pauli_sector(
    terms: SparsePauliOp,
    state: SparseState,
    negligible: float,
    most: int = limits.MAX_SECTOR_STATES,
) -> Sector:
    """Search breadth first from a state, for up to ``most`` basis states.

    There is one coupling for each of :func:`commuting_groups`.
    Couplings so weak that their sum has a norm below ``negligible`` do not extend the sector.
    """
    places = np.uint64(1) << np.arange(terms.num_qubits, dtype=np.uint64)
    flips, signs = terms.paulis.x @ places, terms.paulis.z @ places
    weights = terms.coeffs * np.array([1, 1j, -1, -1j])[np.bitwise_count(flips & signs) % 4]
    groups = [
        (flips[g[0]], signs[g], real_if_possible(weights[g])) for g in commuting_groups(terms)
    ]
    most, basis = min(most, limits.MAX_SECTOR_WORK // len(terms)), state.indices
    # Rounding error that breaks a symmetry is mostly in a few groups, so first let any one take
    # the whole allowance. An equal share for each always keeps to it.
    for threshold in (negligible, negligible / len(groups)):
        basis = _closure(basis, groups, threshold, most)
        couplings, leaks = zip(*(_coupling(basis, group) for group in groups), strict=True)
        if sum(leaks) <= negligible:
            break
    return Sector(list(couplings), real_if_possible(state.on(basis), 1e-14))


def _closure(basis: np.ndarray, groups: list[_Group], threshold: float, most: int) -> np.ndarray:
    """Add every basis state that couplings above ``threshold`` lead to."""
    frontier = basis
    while len(frontier):
        reached = [basis]
        for flip, masks, values in groups:
            if sum(map(len, reached)) > 2 * most:
                reached = [_distinct(reached, most)]
            reached.append(frontier[np.abs(_entries(frontier, masks, values)) > threshold] ^ flip)
        grown = _distinct(reached, most)
        frontier, basis = np.delete(grown, np.searchsorted(grown, basis)), grown
    return basis


def _coupling(basis: np.ndarray, group: _Group) -> tuple[Coupling, float]:
    """Return a group's entries among some basis states, and the norm of those that lead out."""
    flip, masks, values = group
    entries, targets = _entries(basis, masks, values), basis ^ flip
    rows = np.searchsorted(basis, targets) % len(basis)
    inside = basis[rows] == targets
    columns = np.flatnonzero(inside & (entries != 0)).astype(np.int32)
    coupling = Coupling(rows[columns].astype(np.int32), columns, entries[columns])
    return coupling, float(np.abs(entries[~inside]).max(initial=0))


def _distinct(parts: list[np.ndarray], most: int) -> np.ndarray:
    """Merge basis states, and refuse too many. Sorting is far quicker here than ``np.unique``."""
    states = np.sort(np.concatenate(parts))
    states = states[np.append(True, states[1:] != states[:-1])]
    if len(states) > most:
        raise TooLargeError(f"its trial state reaches more than {most} basis states")
    return states


def _entries(states: np.ndarray, masks: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the amplitude with which a group takes each basis state to its partner."""
    total = np.zeros(len(states), values.dtype)
    for mask, value in zip(masks, values, strict=True):
        total += np.where(np.bitwise_count(states & mask) & 1, -value, value)
    return total


def restricted(
    hamiltonian: SparsePauliOp | sparse.csr_array, state: SparseState, negligible: float
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return a Pauli sum or a sparse matrix on the sector of a state, and the state there."""
    if isinstance(hamiltonian, SparsePauliOp):
        sector = pauli_sector(hamiltonian, state, negligible)
        return sector.matrix(), sector.state
    threshold = negligible / max(np.diff(hamiltonian.indptr).max(), 1)
    labels = connected_components(abs(hamiltonian) > threshold, directed=False)[1]
    basis = np.flatnonzero(np.isin(labels, labels[state.indices]))
    vector = real_if_possible(state.on(basis.astype(np.uint64)), 1e-14)
    return hamiltonian[basis][:, basis], vector


class TrotterStep:
    """One second-order step on a sector: each coupling for half the time, forwards and back."""

    def __init__(self, sector: Sector, time: float) -> None:
        self._state, factors = sector.state, []
        for index, (rows, columns, values) in enumerate(sector.couplings):
            angles = np.abs(values) * (time if index == len(sector.couplings) - 1 else time / 2)
            across = 1j * np.sin(angles) * values / np.abs(values)
            factors.append((rows, columns, np.cos(angles)[:, None] + 0j, across[:, None]))
        self._factors = [factor for factor in factors + factors[-2::-1] if len(factor[0])]
        self.is_symmetric = not any(np.iscomplexobj(c.values) for c in sector.couplings)

    def __call__(self, vectors: np.ndarray, times: int = 1) -> np.ndarray:
        """Apply the step to a vector, or to each column of a matrix."""
        result = vectors.astype(complex).reshape(len(vectors), -1)
        for rows, columns, along, across in self._factors * times:
            own, partners = result.take(rows, axis=0), result.take(columns, axis=0)
            own *= along
            partners *= across
            own += partners
            result[rows] = own
        return result.reshape(vectors.shape)

    def seconds(self, columns: int) -> float:
        """Estimate the time of a call on so many columns."""
        return 1e-5 + sum(1e-5 + len(f[0]) * (2e-8 + 5e-9 * columns) for f in self._factors)

    def levels(self, steps: int) -> Levels:
        """Return the eigenphases of ``steps`` steps, weighed by the sector's state."""
        matrix = np.eye(len(self._state), dtype=complex)
        for start in range(0, len(matrix), _COLUMNS_AT_ONCE):
            part = matrix[:, start : start + _COLUMNS_AT_ONCE]
            part[:] = self(part)
        phases, vectors = unitary_eigensystem(matrix)
        return Levels.of(phases * steps, vectors, self._state)
