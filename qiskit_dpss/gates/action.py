"""Gates applied to dense vectors, or to a sparse state of any width."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import CXGate, XGate

from qiskit_dpss import limits
from qiskit_dpss.gates.elementary import is_mcx
from qiskit_dpss.gates.logical_and import PromisedToffoli
from qiskit_dpss.gates.networks import Placed
from qiskit_dpss.limits import TooLargeError

_BLOCK_QUBITS = 5  # a product with so small a matrix takes little longer than reading the state
_WORD = 64  # the qubits that one machine word of a basis state holds
_ROUNDING = 1e-14  # what is left of an amplitude that cancels
_DUST = 1e-12  # the weight that a state may lose, so that rounding error opens no other sector
_STEP_EFFORT = 2**6  # NumPy's overhead on a block that branches, in amplitudes


class Block(NamedTuple):
    """A matrix on some qubits, lowest first. With no matrix, the others control X on the last."""

    qubits: tuple[int, ...]
    matrix: np.ndarray | None

    @property
    def branches(self) -> bool:
        """Whether it takes some basis state to several."""
        matrix = self.matrix
        return matrix is not None and int((np.abs(matrix) > _ROUNDING).sum()) > len(matrix)


def flips(gate: Gate) -> bool:
    """Say whether a gate flips its last qubit if all the others are 1."""
    if isinstance(gate, CXGate) or is_mcx(gate):
        return gate.ctrl_state == 2**gate.num_ctrl_qubits - 1
    return isinstance(gate, XGate | PromisedToffoli)


def block_of(run: Sequence[Placed]) -> Block:
    """Return the product of some gates that have been through the intake."""
    qubits = list(dict.fromkeys(wire for _, wires in run for wire in wires))
    blocks = [
        Block(tuple(map(qubits.index, wires)), None if flips(gate) else gate.to_matrix())
        for gate, wires in run
    ]
    whole = blocks[0].matrix if len(run) == 1 else evolve(blocks, np.eye(2 ** len(qubits)))
    return Block(tuple(qubits), whole)


def blocks_of(placed: Iterable[Placed], global_phase: float = 0.0) -> list[Block]:
    """Multiply each run of gates on a few qubits together."""
    runs: list[list[Placed]] = []
    live = set[int]()
    for gate, wires in placed:
        live.update(wires)
        if not runs or len(live) > _BLOCK_QUBITS:
            runs.append([])
            live = set(wires)
        runs[-1].append((gate, wires))
    phase = [Block((0,), np.eye(2) * np.exp(1j * float(global_phase)))] if global_phase else []
    return phase + [block_of(run) for run in runs]


def act(matrix: np.ndarray, tensor: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Multiply ``tensor`` by ``matrix`` along ``axes``, the first being least significant."""
    order = [*reversed(axes), *(axis for axis in range(tensor.ndim) if axis not in axes)]
    moved = tensor.transpose(order)
    product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return product.transpose(sorted(range(tensor.ndim), key=order.__getitem__))


def evolve(blocks: Iterable[Block], vectors: np.ndarray) -> np.ndarray:
    """Apply the blocks to a vector, or to each column of a matrix."""
    width = len(vectors).bit_length() - 1
    tensor = vectors.reshape(*[2] * width, -1)
    for qubits, matrix in blocks:
        axes = [width - 1 - qubit for qubit in qubits]
        if matrix is None:
            on = tuple(slice(1, 2) if axis in axes[:-1] else slice(None) for axis in range(width))
            tensor, before = tensor.copy(), tensor
            tensor[on] = np.flip(before[on], axes[-1])
        else:
            tensor = act(matrix, tensor, axes)
    return tensor.reshape(vectors.shape)


@dataclass(frozen=True)
class SparseState:
    """The basis states that occur, each a column of machine words, and their amplitudes."""

    words: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def of_bits(cls, bits: np.ndarray, amplitudes: np.ndarray) -> SparseState:
        """Return the sum of basis states that are columns of bits, with a row for each qubit."""
        words = np.zeros((-(-len(bits) // _WORD), len(amplitudes)), np.uint64)
        for qubit, row in enumerate(bits):
            words[qubit // _WORD] |= row.astype(np.uint64) << qubit % _WORD
        return _summed(words, amplitudes)

    @classmethod
    def of_vector(cls, vector: np.ndarray) -> SparseState:
        """Return a state, given every amplitude."""
        indices = np.flatnonzero(vector)
        return cls(indices.astype(np.uint64)[None], vector[indices])

    @property
    def indices(self) -> np.ndarray:
        """The basis states as integers, which takes one word to hold them."""
        if len(self.words) > 1:
            raise TooLargeError(f"it has more than {_WORD} system qubits")
        return self.words[0]

    def on(self, basis: np.ndarray) -> np.ndarray:
        """Return the amplitudes on a rising list of basis states."""
        vector, places = np.zeros(len(basis), complex), np.searchsorted(basis, self.indices)
        inside = basis[places % len(basis)] == self.indices
        vector[places[inside]] = self.amplitudes[inside]
        return vector

    def dense(self, num_qubits: int) -> np.ndarray:
        """Return every amplitude."""
        vector = np.zeros(2**num_qubits, complex)
        vector[self.indices] = self.amplitudes
        return vector

    def ones(self, qubits: Iterable[int]) -> np.ndarray:
        """Return how many of some qubits are 1, in each basis state."""
        return sum((_bit(self.words, q) for q in qubits), np.zeros(len(self.amplitudes), np.uint64))

    def distance(self, other: SparseState) -> float:
        """Return the norm of the difference."""
        words = np.hstack([self.words, other.words])
        difference = _summed(words, np.hstack([self.amplitudes, -other.amplitudes]))
        return float(np.linalg.norm(difference.amplitudes))

    def through(self, blocks: Iterable[Block], most: int, effort: float = math.inf) -> SparseState:
        """Return the state after some blocks.

        Raises:
            TooLargeError: If it spreads over ``most`` basis states, or if the blocks that branch
                write more than ``effort`` amplitudes in all.
        """
        words, amplitudes = self.words.copy(), self.amplitudes.astype(complex)
        for block in blocks:
            qubits, matrix = block
            if matrix is None:
                flip = np.uint64(1)
                for control in qubits[:-1]:
                    flip = flip & words[control // _WORD] >> control % _WORD
                words[qubits[-1] // _WORD] ^= flip << qubits[-1] % _WORD
                continue
            columns = np.zeros(len(amplitudes), np.int64)
            patterns = np.zeros((len(words), len(matrix)), np.uint64)
            for place, qubit in enumerate(qubits):
                word, bit = divmod(qubit, _WORD)
                columns |= _bit(words, qubit).view(np.int64) << place
                patterns[word].reshape(-1, 2, 1 << place)[:, 1] |= 1 << bit
            if not block.branches:
                changes = patterns ^ patterns[:, np.abs(matrix).argmax(axis=0)]
                for changed in np.flatnonzero(changes.any(axis=1)):
                    words[changed] ^= changes[changed].take(columns)
                amplitudes *= matrix.sum(axis=0).take(columns)
                continue
            others, rows = _distinct(words ^ patterns.take(columns, 1))
            size = others.shape[1] * len(matrix)
            if size > most or (effort := effort - size - _STEP_EFFORT) < 0:
                raise TooLargeError("its trial state has too many amplitudes")
            table = np.zeros((others.shape[1], len(matrix)), complex)
            table[rows, columns] = amplitudes
            table = table @ matrix.T
            rows, columns = np.nonzero(np.abs(table) > _ROUNDING)
            words = others.take(rows, 1) | patterns.take(columns, 1)
            amplitudes = table[rows, columns]
        return SparseState(words, amplitudes)


def prepared_state(num_qubits: int, placed: Iterable[Placed]) -> SparseState:
    """Return the state that gates make of |0…0⟩, up to a phase, with its basis states rising."""
    state = SparseState.of_bits(np.zeros((num_qubits, 1), bool), np.ones(1))
    state = state.through(blocks_of(placed), limits.MAX_STATE_AMPLITUDES)
    lightest = np.argsort(np.abs(state.amplitudes))
    kept = lightest[np.cumsum(np.abs(state.amplitudes[lightest]) ** 2) > _DUST]
    amplitudes = state.amplitudes[kept] / state.amplitudes[kept[-1]]
    return _summed(state.words[:, kept], amplitudes / np.linalg.norm(amplitudes))


def _bit(words: np.ndarray, qubit: int) -> np.ndarray:
    return words[qubit // _WORD] >> qubit % _WORD & 1


def _distinct(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct basis states, rising, and the place of each given one among them."""
    order = np.argsort(words[0]) if len(words) == 1 else np.lexsort(words)
    rising, places = words.take(order, 1), np.empty_like(order)
    new = np.append(True, (rising[:, 1:] != rising[:, :-1]).any(axis=0))
    places[order] = np.cumsum(new) - 1
    return rising[:, new], places


def _summed(words: np.ndarray, amplitudes: np.ndarray) -> SparseState:
    """Add up the amplitudes of equal basis states."""
    words, places = _distinct(words)
    real, imaginary = (np.bincount(places, part) for part in (amplitudes.real, amplitudes.imag))
    return SparseState(words, real + 1j * imaginary)
