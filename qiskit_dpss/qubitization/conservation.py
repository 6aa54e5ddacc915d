"""The electron counts that a Pauli sum conserves, and the coefficients that keep it so.

A count is the number of 1s on a set of qubits. Terms that flip the same qubits, and agree on all
others, form a *block*. The sum conserves the counts exactly when each block has no entry that
changes one, which is a few linear relations among the block's coefficients.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import linalg, sparse

#: A block is examined on every basis state of the qubits that it flips. This covers five electrons.
_MAX_FLIPS = 10

#: A basis vector of the lattice: its terms, its entries, its free term, and its entry there.
_Column = tuple[np.ndarray, np.ndarray, int, int]


class ConservedCounts:
    """Sets of qubits whose counts are conserved, and a lattice of coefficients that keep them."""

    def __init__(self, spins: np.ndarray, columns: list[_Column], num_terms: int) -> None:
        #: A row for each set, which is true on its qubits.
        self.sets = np.equal.outer(np.unique(spins), spins)
        terms, entries, free, steps = zip(*columns, strict=True) if columns else [()] * 4
        flat = [np.concatenate([np.empty(0, int), *parts]) for parts in (entries, terms)]
        starts = np.cumsum([0, *map(len, terms)])
        self._basis = sparse.csr_array((*flat, starts), (len(columns), num_terms)).T
        self._free, self._scales = np.array(free, int), 1 / np.array(steps)

    def nearest(self, coefficients: np.ndarray) -> np.ndarray:
        """Return whole off-diagonal coefficients near these that conserve the counts exactly."""
        return self._basis @ np.rint(self._scales * coefficients[self._free]).astype(np.int64)


def conserved_counts(terms: SparsePauliOp, tolerance: float) -> ConservedCounts | None:
    """Try each spin in blocks, each spin interleaved, and then all electrons together.

    The coefficients may miss the relations by ``tolerance`` in all.
    """
    x, z, weights = terms.paulis.x, terms.paulis.z, terms.coeffs.real
    blocks: dict[bytes, list[int]] = {}
    keys = np.packbits(np.hstack([x, z & ~x]), axis=1)
    for term in np.flatnonzero(x.any(axis=1)).tolist():
        blocks.setdefault(keys[term].tobytes(), []).append(term)
    qubits = np.arange(terms.num_qubits)
    by_spin = [] if len(qubits) % 2 else [qubits // (len(qubits) // 2), qubits % 2]
    for spins in (*by_spin, 0 * qubits):
        columns, defect = [], 0.0
        for block in map(np.array, blocks.values()):
            flips = np.flatnonzero(x[block[0]])
            letters = z[np.ix_(block, flips)].tobytes()
            basis, free, step = _block_lattice(letters, tuple(spins[flips].tolist()))
            defect += np.abs(weights[block] - basis @ weights[block[free]] / step).sum()
            if defect > tolerance:
                break
            columns += [(block, *pair, step) for pair in zip(basis.T, block[free], strict=True)]
        else:
            return ConservedCounts(spins, columns, len(terms))
    return None


@functools.lru_cache(maxsize=1024)
def _block_lattice(letters: bytes, spins: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, int]:
    """Return whole columns that span a block's conserving coefficients, and a free term for each.

    ``letters`` says where each term has a Y, among the flipped qubits of these ``spins``. At the
    free terms the columns are the identity times a step, which is returned too.
    """
    is_y = np.frombuffer(letters, bool).reshape(-1, len(spins)).astype(int)
    nothing = np.zeros((len(is_y), 0), int), np.empty(0, int), 1
    # Moving one electron takes two terms, and each further one doubles that.
    if len(spins) > _MAX_FLIPS or len(is_y) ** 2 < 2 ** len(spins):
        return nothing
    states = np.array(list(itertools.product((0, 1), repeat=len(spins))))
    changes = ((2 * states - 1) @ np.equal.outer(spins, [0, 1])).any(axis=1)
    entries = np.array([1, 1j, -1, -1j])[(is_y.sum(axis=1) + 2 * states[changes] @ is_y.T) % 4]
    null = linalg.null_space((entries.conj().T @ entries).real, rcond=1e-9)
    if not null.size:
        return nothing
    # Rounding the projector makes ties fall the same way on every machine.
    free = linalg.qr((null @ null.T).round(9), mode="r", pivoting=True)[1][: null.shape[1]]
    ratios = null @ np.linalg.inv(null[free])
    step = next(k for k in itertools.count(1) if np.allclose(k * ratios, np.rint(k * ratios)))
    return np.rint(step * ratios).astype(int), free, step
