"""A circuit flattened into exact Clifford+T operations and the rotations left to approximate."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import (
    Barrier,
    BoxOp,
    CircuitInstruction,
    ControlFlowOp,
    Delay,
    ForLoopOp,
    Gate,
    QuantumCircuit,
    WhileLoopOp,
)

from qiskit_dpss.clifford_t import counting
from qiskit_dpss.clifford_t.counting import Turn
from qiskit_dpss.clifford_t.rotations import gate_sequences
from qiskit_dpss.gates import elementary, logical_and
from qiskit_dpss.gates.nesting import loop_passes
from qiskit_dpss.synthesis.staircase import rz

Wires = tuple[int, ...]


@dataclass(frozen=True)
class Exact:
    """An operation that is written out as it is, or the uncomputation of an AND."""

    operation: Any
    qubits: Wires
    clbits: Wires = ()

    @property
    def is_gate(self) -> bool:
        """Whether it has a matrix."""
        return isinstance(self.operation, Gate) and not self.uncomputes

    @property
    def uncomputes(self) -> bool:
        """Whether it undoes an AND, which takes a measurement."""
        return isinstance(self.operation, logical_and.UncomputeAnd)

    @property
    def is_idle(self) -> bool:
        """Whether it leaves the state alone."""
        return isinstance(self.operation, Barrier | Delay)


@dataclass(frozen=True)
class Rotation:
    """A rotation of one qubit about the x, y or z axis, by no multiple of π/4."""

    axis: str
    angle: float
    qubits: Wires


@dataclass(frozen=True)
class Branching:
    """An ``if``, ``switch`` or ``while``. Each body numbers the wires of its own block."""

    operation: ControlFlowOp
    qubits: Wires
    clbits: Wires
    bodies: tuple[Program, ...]


Step = Exact | Rotation | Branching


@dataclass(frozen=True)
class Program:
    """Steps in order, with their global phase and their diamond distance from the source."""

    steps: tuple[Step, ...]
    phase: float = 0.0
    error: float = 0.0

    @property
    def is_unitary(self) -> bool:
        """Whether it holds no measurement, reset or control flow."""
        return all(
            isinstance(step, Rotation)
            or (isinstance(step, Exact) and (step.is_gate or step.is_idle))
            for step in self.steps
        )

    @property
    def has_loop(self) -> bool:
        """Whether it holds a ``while`` loop at any depth."""
        return any(
            isinstance(step.operation, WhileLoopOp) or any(body.has_loop for body in step.bodies)
            for step in self.steps
            if isinstance(step, Branching)
        )

    def rotations(self, conditional: bool = False) -> Iterator[Turn]:
        """Every rotation, bodies included, in the order in which approximations are listed."""
        for step in self.steps:
            if isinstance(step, Rotation):
                yield Turn(step.angle, conditional)
            elif isinstance(step, Branching):
                for body in step.bodies:
                    yield from body.rotations(conditional=True)


def lower(circuit: QuantumCircuit) -> Program:
    """Flatten a circuit whose parameters are bound and whose size has been checked."""
    return _Lowering().block(circuit)


class _Lowering:
    """Remembers the steps of each custom gate on each set of wires, so that repeats share them."""

    def __init__(self) -> None:
        self._seen: dict[tuple[int, Wires, Wires], tuple[Any, Program]] = {}

    def block(self, circuit: QuantumCircuit) -> Program:
        return self._circuit(
            circuit, tuple(range(circuit.num_qubits)), tuple(range(circuit.num_clbits))
        )

    def _circuit(self, circuit: QuantumCircuit, qubits: Wires, clbits: Wires) -> Program:
        wire = dict(zip([*circuit.qubits, *circuit.clbits], qubits + clbits, strict=True))
        parts = [
            self._instruction(
                item, tuple(wire[bit] for bit in item.qubits), tuple(wire[b] for b in item.clbits)
            )
            for item in counting.instructions(circuit)
        ]
        return _joined([Program((), float(circuit.global_phase)), *parts])

    def _instruction(self, item: CircuitInstruction, qubits: Wires, clbits: Wires) -> Program:
        if elementary.is_kept(item):
            return Program((Exact(item.operation, qubits, clbits),))
        if axis := elementary.rotation_axis(item):
            return _rotation(item.name, axis, elementary.principal(item.params[0]), qubits)
        operation = item.operation
        key = id(operation), qubits, clbits
        if key not in self._seen:
            self._seen[key] = operation, self._composite(operation, qubits, clbits)
        return self._seen[key][1]

    def _composite(self, operation: Any, qubits: Wires, clbits: Wires) -> Program:
        if isinstance(operation, logical_and.ComputeAnd):
            return self._circuit(logical_and.four_t_and(), qubits, clbits)
        if isinstance(operation, logical_and.UncomputeAnd):
            return Program((Exact(operation, qubits),))
        if isinstance(operation, ForLoopOp):
            passes = loop_passes(operation)
            return _joined(
                [part for body, n in passes for part in [self._circuit(body, qubits, clbits)] * n]
            )
        if isinstance(operation, BoxOp):
            return self._circuit(operation.blocks[0], qubits, clbits)
        if isinstance(operation, ControlFlowOp):
            if not isinstance(operation, WhileLoopOp) and all(
                elementary.is_kept(item) for block in operation.blocks for item in block.data
            ):
                return Program((Exact(operation, qubits, clbits),))
            bodies = tuple(self.block(block) for block in operation.blocks)
            return Program((Branching(operation, qubits, clbits, bodies),))
        definition = elementary.definition_of(operation)
        defect = Program((), error=counting.definition_error(operation, definition))
        return _joined([self._circuit(definition, qubits, clbits), defect])


def _joined(parts: list[Program]) -> Program:
    return Program(
        tuple(step for part in parts for step in part.steps),
        math.remainder(math.fsum(part.phase for part in parts), math.tau),
        math.fsum(part.error for part in parts),
    )


def _rotation(name: str, axis: str, angle: float, qubits: Wires) -> Program:
    phase = 0.0 if name.startswith("r") else angle / 2  # P(θ) = e^(iθ/2) R_z(θ)
    if elementary.exact_eighths(angle) is None:
        return Program((Rotation(axis, angle, qubits),), phase)
    eighths, remainder = elementary.nearest_eighth(angle)
    before, after = gate_sequences.FRAMES[axis]
    word = before + gate_sequences.T_POWERS[eighths % 8] + after if eighths % 8 else ()
    steps = tuple(Exact(gate_sequences.GATES[letter], qubits) for letter in word)
    return Program(steps, phase - eighths * math.pi / 8, abs(remainder))


@functools.cache
def _frame(axis: str) -> np.ndarray:
    return gate_sequences.matrix(gate_sequences.FRAMES[axis][1])


def turned(matrix: np.ndarray, axis: str) -> np.ndarray:
    """An operator written for a z rotation, in the frame of a rotation about ``axis``."""
    return _frame(axis) @ matrix @ _frame(axis).conj().T


def step_matrix(step: Exact | Rotation) -> np.ndarray:
    """The exact unitary of a gate."""
    if isinstance(step, Rotation):
        return turned(rz(step.angle), step.axis)
    return gate_sequences.gate_matrix(step.operation.name)
