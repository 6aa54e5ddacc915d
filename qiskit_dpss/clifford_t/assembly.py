"""Write a program out as a Qiskit circuit, with an approximation in place of each rotation."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit
from qiskit.circuit import Clbit, Qubit

from qiskit_dpss.clifford_t.lowering import Branching, Exact, Program, Rotation, lower
from qiskit_dpss.clifford_t.rotations import gate_sequences
from qiskit_dpss.clifford_t.rotations.approximation import Approximation
from qiskit_dpss.clifford_t.rotations.gate_sequences import Word
from qiskit_dpss.gates import logical_and


def write(
    source: QuantumCircuit, program: Program, chosen: Sequence[Approximation]
) -> QuantumCircuit:
    """A plain circuit on the wires of ``source``, a bit for ANDs, and last those for fallbacks."""
    circuit, scratch = blank(source), None
    if any(isinstance(step, Exact) and step.uncomputes for step in program.steps):
        circuit.add_register(ClassicalRegister(1, unused_name(source, "uncomputed")))
        scratch = circuit.clbits[-1]
    if any(approximation.correction is not None for approximation in chosen):
        circuit.add_register(AncillaRegister(1, unused_name(source, "fallback")))
        circuit.add_register(ClassicalRegister(1, unused_name(source, "fallback_failed")))
    _fill(circuit, program, iter(chosen), scratch)
    return circuit


def blank(source: QuantumCircuit) -> QuantumCircuit:
    """An empty, plain circuit with the wires and variables of ``source``."""
    circuit = QuantumCircuit(
        list(source.qubits),
        list(source.clbits),
        *source.qregs,
        *source.cregs,
        name=source.name,
        inputs=source.iter_input_vars(),
        captures=source.iter_captures(),
    )
    for variable in source.iter_declared_vars():
        circuit.add_uninitialized_var(variable)
    for stretch in source.iter_declared_stretches():
        circuit.add_stretch(stretch)
    return circuit


def unused_name(source: QuantumCircuit, name: str) -> str:
    """A name for a new register, as near to ``name`` as those of ``source`` allow."""
    taken = {item.name for item in (*source.qregs, *source.cregs, *source.iter_vars())}
    while name in taken:
        name += "_"
    return name


def _fill(
    circuit: QuantumCircuit,
    program: Program,
    chosen: Iterator[Approximation],
    scratch: Clbit | None = None,
) -> None:
    qubits, clbits = list(circuit.qubits), list(circuit.clbits)
    circuit.global_phase += program.phase
    for step in program.steps:
        if isinstance(step, Rotation):
            _rotate(circuit, qubits[step.qubits[0]], step.axis, next(chosen))
            continue
        if isinstance(step, Exact) and step.uncomputes:
            first, second, target = wires = [qubits[i] for i in step.qubits]
            if scratch is None:  # A body may hold no measurement.
                circuit.compose(_and_backwards(), wires, inplace=True)
            else:
                logical_and.measure_and(circuit, first, second, target, scratch)
            continue
        operation = step.operation
        if isinstance(step, Branching):
            blocks = [blank(block) for block in operation.blocks]
            for block, body in zip(blocks, step.bodies, strict=True):
                _fill(block, body, chosen)
            operation = operation.replace_blocks(blocks)
        circuit.append(
            operation,
            [qubits[i] for i in step.qubits],
            [clbits[i] for i in step.clbits],
            copy=False,
        )


def _rotate(circuit: QuantumCircuit, qubit: Qubit, axis: str, approximation: Approximation) -> None:
    def play(word: Word) -> None:
        circuit.compose(word_circuit(word), [qubit], inplace=True, copy=False)

    before, after = gate_sequences.FRAMES[axis]
    circuit.global_phase -= approximation.outcomes[0].phase
    if approximation.correction is None:
        play(before + approximation.word + after)
        return
    ancilla, failed = circuit.qubits[-1], circuit.clbits[-1]
    play(before)
    circuit.cx(qubit, ancilla)
    play(approximation.word)
    circuit.cx(qubit, ancilla)
    circuit.measure(ancilla, failed)
    circuit.reset(ancilla)
    with circuit.if_test((failed, 1)):
        play(approximation.correction)
    play(after)


@functools.cache
def _and_backwards() -> QuantumCircuit:
    gates = logical_and.four_t_and().inverse()
    return write(gates, lower(gates), [])


@functools.lru_cache(maxsize=1024)
def word_circuit(word: Word) -> QuantumCircuit:
    """A word as a circuit, which its users share and must not change."""
    circuit = QuantumCircuit(1)
    for name in word:
        getattr(circuit, name)(0)
    return circuit
