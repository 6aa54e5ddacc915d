"""Exact rewrites of a dynamic circuit into what devices run best.

Aer runs neither IBM's faster mid-circuit measurement nor the decoupling of the qubits that are idle
during it, so only circuits for a real device get those two.
"""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Iterable

from qiskit.circuit import (
    CASE_DEFAULT,
    CircuitInstruction,
    ClassicalRegister,
    Clbit,
    QuantumCircuit,
    Qubit,
)
from qiskit.circuit.classical import expr
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import ResetAfterMeasureSimplification

from qiskit_dpss.circuits.record import changed_wires
from qiskit_dpss.hardware.calibration import clbits_of

FAST_MEASURE = "measure_2"


def reset_by_conditional_x(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each reset of a qubit that was just measured by an X under the measured bit.

    A device resets by measuring again, and every other qubit waits for it.
    """
    dag = circuit_to_dag(circuit, copy_operations=False)  # a copy would unroll shared gates
    return dag_to_circuit(ResetAfterMeasureSimplification().run(dag), copy_operations=False)


def switch_by_conditionals(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each ``switch`` whose cases change no bit by one conditional for each case.

    A conditional that does nothing is dropped: Aer would take it to act on the whole chip.
    """
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "if_else" and not any(block.data for block in item.operation.blocks):
            continue
        if item.name != "switch_case" or any(isinstance(w, Clbit) for w in changed_wires(item)):
            result.append(item, copy=False)
            continue
        cases = item.operation.cases()
        for value, body in cases.items():
            if body.data:
                condition = _selecting(item.operation.target, value, cases)
                result.if_test(condition, body, item.qubits, item.clbits)
    return result


def _selecting(
    target: Clbit | ClassicalRegister | expr.Expr, value: object, values: Iterable[object]
) -> expr.Expr | tuple[Clbit | ClassicalRegister, object]:
    """Return the condition under which a switch on ``target`` takes the case ``value``."""
    if value is not CASE_DEFAULT and not isinstance(target, expr.Expr):
        return target, value  # under noise, Aer fails on an expression of bits never measured
    subject = expr.lift(target)
    if value is not CASE_DEFAULT:
        return expr.equal(subject, expr.Value(value, subject.type))
    others = [expr.Value(other, subject.type) for other in values if other is not CASE_DEFAULT]
    tests = [expr.not_equal(subject, other) for other in others]
    return functools.reduce(expr.logic_and, tests or [expr.lift(True)])


def with_fast_measurements(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Give a transpiled circuit the faster measurement in mid-circuit."""
    from qiskit_ibm_runtime.transpiler.passes import ConvertToMidCircuitMeasure

    return PassManager([ConvertToMidCircuitMeasure(target)]).run(circuit)


def decoupled(circuit: QuantumCircuit) -> QuantumCircuit:
    """Echo the idle qubits through each measurement and the conditional that follows it.

    The device's compiler stretches the delays to fill the time between two barriers. IBM allows one
    stretch on a qubit there, and no stretch in two such places.
    """
    items, result = list(circuit.data), circuit.copy_empty_like()
    ahead: dict[Qubit, deque[int]] = {qubit: deque() for qubit in circuit.qubits}
    for place, item in enumerate(items):
        for qubit in item.qubits:
            ahead[qubit].append(place)
    live: dict[Qubit, None] = {}  # the qubits that hold a state, in a fixed order
    played: set[int] = set()

    def play(place: int) -> None:
        item = items[place]
        result.append(item, copy=False)
        played.add(place)
        for qubit in item.qubits:
            ahead[qubit].popleft()
            if item.name != "barrier":
                live[qubit] = None

    for place, item in enumerate(items):
        if place in played:
            continue
        if item.name != FAST_MEASURE:
            play(place)
            continue
        (measured,) = item.qubits
        idle = [
            qubit
            for qubit in live
            if ahead[qubit] and not items[ahead[qubit][0]].name.startswith("measure")
        ]
        if idle:
            result.barrier(measured, *idle)
        play(place)
        if ahead[measured] and _answers(items[place : ahead[measured][0] + 1]):
            play(ahead[measured][0])
        del live[measured]
        for qubit in idle:
            stretch = result.add_stretch(f"echo_{result.num_stretches}")
            result.delay(stretch, qubit)
            result.x(qubit)
            result.delay(expr.mul(stretch, 2), qubit)
            result.x(qubit)
            result.delay(stretch, qubit)
        if idle:
            result.barrier(measured, *idle)
    return result


def _answers(span: list[CircuitInstruction]) -> bool:
    """Say whether the last instruction is a conditional that may move up to the first."""
    measure, *between, last = span
    same_wires = (last.qubits, clbits_of(last)) == (measure.qubits, clbits_of(measure))
    overwritten = any(measure.clbits[0] in changed_wires(item) for item in between)
    return last.name == "if_else" and same_wires and not overwritten
