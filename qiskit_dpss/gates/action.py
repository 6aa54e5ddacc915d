"""A circuit applied to dense vectors, or to a sparse state."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import CXGate, HGate, XGate
from qiskit.quantum_info import Operator

from qiskit_dpss import limits
from qiskit_dpss.gates.elementary import is_mcx
from qiskit_dpss.gates.logical_and import PromisedToffoli
from qiskit_dpss.gates.networks import Placed, circuit_of
from qiskit_dpss.limits import TooLargeError

_BLOCK_QUBITS = 5
_DUST = 1e-12  # the weight that a state may lose, so that rounding error opens no other sector

# Most branches at once, and in all: a few seconds. A gate that branches counts as some more.
_MAX_BRANCHES, _MAX_EFFORT, _GATE_EFFORT = 2**17, 2**22, 2**6

# The largest run between two Hadamard gates that is multiplied out: a Toffoli in T gates.
_MAX_RUN_GATES, _MAX_RUN_WIRES = 16, 3

_NEGLIGIBLE = 1e-14


def act(matrix: np.ndarray, tensor: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Multiply ``tensor`` by ``matrix`` along ``axes``, the first being least significant."""
    order = [*reversed(axes), *(axis for axis in range(tensor.ndim) if axis not in axes)]
    moved = tensor.transpose(order)
    product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return product.transpose(sorted(range(tensor.ndim), key=order.__getitem__))


class Block(NamedTuple):
    """A matrix on some qubits, lowest first. With no matrix, the others control X on the last."""

    qubits: tuple[int, ...]
    matrix: np.ndarray | None


@dataclass(frozen=True)
class SparseState:
    """The basis states that have an amplitude, as rising integers, and those amplitudes."""

    indices: np.ndarray
    amplitudes: np.ndarray

    def on(self, basis: np.ndarray) -> np.ndarray:
        """Return the amplitudes on a rising list of basis states that holds this one's."""
        vector = np.zeros(len(basis), complex)
        vector[np.searchsorted(basis, self.indices)] = self.amplitudes
        return vector

    def dense(self, num_qubits: int) -> np.ndarray:
        """Return every amplitude."""
        return self.on(np.arange(2**num_qubits, dtype=np.uint64))


def blocks_of(circuit: QuantumCircuit) -> list[Block]:
    """Multiply runs of gates on a few qubits together. The circuit has been through the intake."""
    blocks: list[Block] = []
    live: list[int] = [0]
    product = np.eye(2) * np.exp(1j * float(circuit.global_phase))
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    for item in circuit.data:
        qubits = [index[qubit] for qubit in item.qubits]
        fresh = [qubit for qubit in qubits if qubit not in live]
        if len(live) + len(fresh) > _BLOCK_QUBITS:
            blocks.append(Block(tuple(live), product))
            live, fresh, product = [], qubits, np.ones((1, 1))
        if item.is_standard_gate():
            matrix = item.matrix
        elif is_mcx(item.operation) and len(qubits) > _BLOCK_QUBITS:
            blocks.append(Block(tuple(qubits), None))
            continue
        else:
            gate = item.operation
            matrix = _x_matrix(len(qubits)) if item.name != "unitary" else gate.to_matrix()
        if len(qubits) > _BLOCK_QUBITS:
            blocks.append(Block(tuple(qubits), matrix))
            continue
        if fresh:
            live, product = live + fresh, np.kron(np.eye(2 ** len(fresh)), product)
        product = _apply(Block(tuple(map(live.index, qubits)), matrix), product)
    return [block for block in (*blocks, Block(tuple(live), product)) if block.qubits]


def _x_matrix(num_qubits: int) -> np.ndarray:
    return _apply(Block(tuple(range(num_qubits)), None), np.eye(2**num_qubits))


def _apply(block: Block, vectors: np.ndarray) -> np.ndarray:
    width = len(vectors).bit_length() - 1
    tensor = vectors.reshape(*[2] * width, -1)
    axes = [width - 1 - qubit for qubit in block.qubits]
    if block.matrix is not None:
        return act(block.matrix, tensor, axes).reshape(vectors.shape)
    active = tuple(slice(1, 2) if axis in axes[:-1] else slice(None) for axis in range(width))
    result = tensor.copy()
    result[active] = np.flip(tensor[active], axes[-1])
    return result.reshape(vectors.shape)


def evolve(blocks: list[Block], vectors: np.ndarray) -> np.ndarray:
    """Apply the blocks to a vector, or to each column of a matrix."""
    for block in blocks:
        vectors = _apply(block, vectors)
    return vectors


def evolving_seconds(blocks: list[Block], entries: int) -> float:
    """Estimate the time that :func:`evolve` takes on so many numbers."""
    rows = (0 if block.matrix is None else len(block.matrix) for block in blocks)
    return sum(3e-5 + entries * (1e-8 + 2e-10 * count) for count in rows)


def prepared_state(circuit: QuantumCircuit) -> SparseState:
    """Return the state that a unitary circuit makes of |0…0⟩, holding only what is not zero."""
    if circuit.num_qubits > limits.MAX_SECTOR_QUBITS:
        raise TooLargeError(f"it has more than {limits.MAX_SECTOR_QUBITS} system qubits")
    indices: np.ndarray = np.zeros(1, np.uint64)
    amplitudes = np.ones(1, complex)
    for qubits, matrix in blocks_of(circuit):
        bits = np.uint64(1) << np.array(qubits, np.uint64)
        if matrix is None:
            controls = bits[:-1].sum()
            indices = np.where(indices & controls == controls, indices ^ bits[-1], indices)
            continue
        places = np.arange(len(qubits))
        patterns = (np.arange(len(matrix))[:, None] >> places & 1).astype(np.uint64) @ bits
        others, rows = np.unique(indices & ~bits.sum(), return_inverse=True)
        if len(others) * len(matrix) > 8 * limits.MAX_SECTOR_STATES:
            raise TooLargeError(f"its trial state has over {limits.MAX_SECTOR_STATES} amplitudes")
        table = np.zeros((len(others), len(matrix)), complex)
        table[rows, sum((indices & bit != 0) << place for place, bit in enumerate(bits))] = (
            amplitudes
        )
        table = table @ matrix.T
        rows, columns = np.nonzero(np.abs(table) > 1e-14)
        indices, amplitudes = others[rows] | patterns[columns], table[rows, columns]
    lightest = np.argsort(np.abs(amplitudes))
    kept = lightest[np.cumsum(np.abs(amplitudes[lightest]) ** 2) > _DUST]
    kept = kept[np.argsort(indices[kept])]
    amplitudes = amplitudes[kept] * np.exp(-1j * np.angle(amplitudes[lightest[-1]]))
    return SparseState(indices[kept], amplitudes / np.linalg.norm(amplitudes))


class Move(NamedTuple):
    """A matrix on some wires, or with no matrix a flip of the last if the others are 1."""

    wires: list[int]
    matrix: np.ndarray | None
    #: Whether it takes a basis state to several.
    branches: bool


class TooManyBranches(Exception):
    """The state has spread over too many basis states to follow."""


def flips(gate: Gate) -> bool:
    """Say whether a gate flips its last qubit if all the others are 1."""
    if isinstance(gate, CXGate) or is_mcx(gate):
        return gate.ctrl_state == 2**gate.num_ctrl_qubits - 1
    return isinstance(gate, XGate | PromisedToffoli)


@dataclass(frozen=True)
class Superposition:
    """A state with a column of ``bits``, and an amplitude in ``values``, for each basis state."""

    bits: np.ndarray
    values: np.ndarray

    @classmethod
    def generic(
        cls, width: int, num_inputs: int, count: int, near_zero: bool = False
    ) -> Superposition:
        """Return a fixed mix of ``count`` basis states with no 1 past the first ``num_inputs``.

        ``near_zero`` adds the states that have at most one 1.
        """
        rng = np.random.default_rng(0)
        bits = rng.random((num_inputs, count)) < 0.5
        if near_zero:
            bits = np.hstack([bits, np.eye(num_inputs, num_inputs + 1, dtype=bool)])
        values = np.exp(2j * np.pi * rng.random(bits.shape[1]))
        return _merged(np.pad(bits, ((0, width - num_inputs), (0, 0))), values)

    def distance(self, other: Superposition) -> float:
        """Return the norm of the difference."""
        bits, values = np.hstack([self.bits, other.bits]), np.hstack([self.values, -other.values])
        return float(np.linalg.norm(_merged(bits, values).values))

    def through(self, moves: Sequence[Move], global_phase: float) -> Superposition:
        """Return the state after the moves, or raise :class:`TooManyBranches`."""
        state = Superposition(self.bits.copy(), self.values * np.exp(1j * global_phase))
        effort = (_GATE_EFFORT + len(state.values)) * sum(move.branches for move in moves)
        for wires, matrix, branches in moves:
            if effort > _MAX_EFFORT:
                raise TooManyBranches
            if matrix is None:
                state.bits[wires[-1]] ^= state.bits[wires[:-1]].all(axis=0)
                continue
            small = np.min_scalar_type(len(matrix))
            places = np.arange(len(wires), dtype=small)[:, None]
            columns = (state.bits[wires] << places).sum(axis=0, dtype=small)
            if not branches:
                rows = np.abs(matrix).argmax(axis=0).astype(small)
                state.bits[wires] = rows.take(columns) >> places & 1
                state.values[:] *= matrix.sum(axis=0).take(columns)
                continue
            if len(matrix) * len(columns) > _MAX_BRANCHES:
                raise TooManyBranches
            effort += len(matrix) * len(columns)
            bits = np.tile(state.bits, len(matrix))
            bits[wires] = np.arange(len(matrix)).repeat(len(columns)) >> places & 1
            state = _merged(bits, (matrix[:, columns] * state.values).ravel())
        return state


def moves_of(placed: Sequence[Placed]) -> list[Move]:
    """Return the gates as moves. A short run whose branches meet again, as in H·CX·H, is one."""
    products: dict[Hashable, tuple[np.ndarray, bool]] = {}

    def joined(run: Sequence[Placed]) -> Move:
        wires = list(dict.fromkeys(wire for _, touched in run for wire in touched))
        local = [(gate, tuple(map(wires.index, touched))) for gate, touched in run]
        if (key := tuple((id(gate), touched) for gate, touched in local)) not in products:
            matrix = Operator(circuit_of(len(wires), local)).data
            products[key] = matrix, int((np.abs(matrix) > _NEGLIGIBLE).sum()) > len(matrix)
        return Move(wires, *products[key])

    moves, start = [], 0
    while start < len(placed):
        gate, wires = placed[start]
        move, length = Move(list(wires), None, False) if flips(gate) else joined([(gate, wires)]), 1
        if move.branches and isinstance(gate, HGate):
            ahead = placed[start : start + _MAX_RUN_GATES]
            run = next((ahead[: k + 1] for k in range(1, len(ahead)) if ahead[k][0] is gate), [])
            width = len({wire for _, touched in run for wire in touched})
            if 0 < width <= _MAX_RUN_WIRES and not (whole := joined(run)).branches:
                move, length = whole, len(run)
        moves.append(move)
        start += length
    return moves


def _merged(bits: np.ndarray, values: np.ndarray) -> Superposition:
    """Add up the amplitudes of equal basis states, and drop those that cancel."""
    packed = np.ascontiguousarray(np.packbits(bits, axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    sums = np.bincount(group, values.real) + 1j * np.bincount(group, values.imag)
    kept = np.abs(sums) > _NEGLIGIBLE
    return Superposition(np.ascontiguousarray(bits[:, first[kept]]), sums[kept])
