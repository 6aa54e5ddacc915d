"""Checks of a user's walk, since a wrong sign or a dirty work qubit silently moves its energies."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import HGate

from qiskit_dpss.feedback import warn
from qiskit_dpss.gates.action import Block, SparseState, block_of, blocks_of, evolve, flips
from qiskit_dpss.gates.networks import Placed
from qiskit_dpss.inputs.intake import FlatCircuit
from qiskit_dpss.limits import TooLargeError

# A circuit is tried on a whole state vector up to this many amplitude updates.
_DENSE_EFFORT = 2**27

# Past that it is tried on a few basis states, and on many if it can be followed that far.
_NUM_STATES = (4, 128, 4096)

# The most amplitudes that are then held at once, and written in all: a few seconds' work.
_MAX_BRANCHES, _MAX_EFFORT = 2**17, 2**22

# The largest run between two Hadamard gates that is multiplied out: a Toffoli in T gates.
_MAX_RUN_GATES, _MAX_RUN_WIRES = 16, 3

_TOLERANCE = 1e-8  # far above the rounding error of any circuit that can be tried


def check_walk(block: FlatCircuit, reflection: FlatCircuit, num_work_qubits: int) -> None:
    """Refuse circuits that are not a B and an R, and warn of one that cannot be tried."""
    unchecked = {"block_encoding", "reflection"}
    for state, image in _trials(reflection, reflection.num_qubits, twice=False):
        unchecked.discard("reflection")
        signs = np.where(state.words.any(axis=0), -1, 1)
        if image.distance(replace(state, amplitudes=signs * state.amplitudes)) > _TOLERANCE:
            raise ValueError(
                "reflection is not 2|0⟩⟨0| − 1; pass one that is, global phase included."
            )
    work = range(block.num_qubits - num_work_qubits, block.num_qubits)
    for state, once, twice in _trials(block, work.start, twice=True):
        unchecked.discard("block_encoding")
        if np.linalg.norm(once.amplitudes[once.ones(work) > 0]) > _TOLERANCE:
            raise ValueError(
                f"block_encoding does not return its last num_work_qubits={num_work_qubits} qubits "
                "to |0⟩; uncompute them, or count them as ancillas and reflect about them too."
            )
        if twice.distance(state) > _TOLERANCE:
            raise ValueError(
                "block_encoding is not its own inverse; pass one that is, global phase included. "
                "If that holds only while its last qubits are |0⟩, pass their number as "
                "num_work_qubits."
            )
    for name in sorted(unchecked):
        warn(
            f"{name} is too large to check, so it is taken on trust. Intervals hold only if it "
            "is as QubitizedWalk describes; try a smaller instance to have that checked."
        )


def _trials(flat: FlatCircuit, num_inputs: int, *, twice: bool) -> Iterator[list[SparseState]]:
    """Yield fixed generic states of the first qubits, each with its image after each pass."""
    width, rng = flat.num_qubits, np.random.default_rng(0)
    if (len(flat.gates) + 1) * (2**width + 2**12) <= _DENSE_EFFORT:
        vectors, blocks = [np.zeros(2**width, complex)], blocks_of(flat.gates, flat.global_phase)
        vectors[0][: 2**num_inputs] = np.exp(2j * np.pi * rng.random(2**num_inputs))
        vectors[0] /= 2 ** (num_inputs / 2)
        for _ in range(1 + twice):
            vectors.append(evolve(blocks, vectors[-1]))
        yield [SparseState.of_vector(vector) for vector in vectors]
        return
    placed = _core(flat.gates, width, num_inputs) if twice else flat.gates
    blocks = [*blocks_of([], flat.global_phase), *_sparse_blocks(placed)]
    with contextlib.suppress(TooLargeError):
        for count in _NUM_STATES:
            bits = rng.random((num_inputs, count)) < 0.5
            if not twice:  # a control that R lacks shows only on a state with a single 1
                bits = np.hstack([bits, np.eye(num_inputs, num_inputs + 1, dtype=bool)])
            phases = np.exp(2j * np.pi * rng.random(bits.shape[1]))
            states = [SparseState.of_bits(np.pad(bits, ((0, width - num_inputs), (0, 0))), phases)]
            for _ in range(1 + twice):
                states.append(states[-1].through(blocks, _MAX_BRANCHES, _MAX_EFFORT))
            yield states


def _sparse_blocks(placed: Sequence[Placed]) -> Iterator[Block]:
    """Yield a block for each gate, but one for a short run whose branches meet, as in H·CX·H."""
    known: dict[Hashable, Block] = {}
    start = 0
    while start < len(placed):
        gate, ahead = placed[start][0], placed[start : start + _MAX_RUN_GATES]
        block, length = block_of(ahead[:1]), 1
        if isinstance(gate, HGate):
            run = next((ahead[: k + 1] for k in range(1, len(ahead)) if ahead[k][0] is gate), [])
            if 0 < len({wire for _, wires in run for wire in wires}) <= _MAX_RUN_WIRES:
                key = tuple((id(item), wires) for item, wires in run)
                if not (whole := known.setdefault(key, known.get(key) or block_of(run))).branches:
                    block, length = whole, len(run)
        yield block
        start += length


def _core(placed: Sequence[Placed], width: int, num_inputs: int) -> list[Placed]:
    """Return M, where the gates are V†·M·V and V leaves the work qubits alone.

    M passes the checks exactly if the whole does, and V holds most gates that make branches.
    """
    queues: list[deque[int]] = [deque() for _ in range(width)]
    for position, (_, wires) in enumerate(placed):
        for wire in wires:
            queues[wire].append(position)
    peeled, pending = set[int](), list(range(num_inputs))
    while pending:
        if len(queue := queues[pending.pop()]) < 2:
            continue
        first, last = queue[0], queue[-1]
        gate, wires = placed[first]
        outermost = all((queues[wire][0], queues[wire][-1]) == (first, last) for wire in wires)
        alike = outermost and max(wires) < num_inputs and placed[last][1] == wires
        if alike and _cancel(gate, placed[last][0]):
            peeled |= {first, last}
            pending += wires
            for wire in wires:
                queues[wire].popleft()
                queues[wire].pop()
    return [step for position, step in enumerate(placed) if position not in peeled]


def _cancel(first: Gate, second: Gate) -> bool:
    if flips(first) or flips(second):
        return flips(first) and flips(second)
    product = first.to_matrix() @ second.to_matrix()
    return bool(np.abs(product - np.eye(len(product))).max() < 1e-13)
