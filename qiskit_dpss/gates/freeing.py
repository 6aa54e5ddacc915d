"""Freeing circuits that nothing uses, so that the memory of a loop stays flat.

A ``QuantumCircuit`` holds a helper that refers back to it, so Python leaves it to the cycle
collector. That runs by the count of objects, whatever their size, and cannot see the gates inside a
circuit, so a run frees one level of nested definitions. An estimator has about twenty levels, and a
run takes as long as a small estimate.
"""

from __future__ import annotations

import gc
import sys
import weakref

from qiskit.circuit import QuantumCircuit

_GATE_BYTES = 400  # with its record
_MAX_BYTES = 2**27  # so much takes seconds to build, and a run of the collector a tenth of one
_MAX_RUNS = 4  # enough to reach a copied matrix; anything deeper goes on at the next turn

_built: weakref.WeakValueDictionary[int, QuantumCircuit] = weakref.WeakValueDictionary()
_built_bytes = 0


def note_built(circuit: QuantumCircuit) -> None:
    """Show a new circuit to :func:`free_unused`."""
    _built[id(circuit)] = circuit
    note_bytes(_GATE_BYTES * len(circuit))


def note_bytes(size: int) -> None:
    """Count what is built, and run the collector once that is much, for the copies Qiskit makes."""
    global _built_bytes
    _built_bytes += size
    if _built_bytes >= _MAX_BYTES and gc.isenabled():
        _built_bytes = 0
        for _ in range(_MAX_RUNS):
            free_unused()
            if not gc.collect():
                break


def free_unused() -> None:
    """Free the noted circuits that nothing uses, with their control-flow bodies."""
    freed = True
    while freed:
        freed = False
        pending: list[weakref.ref[QuantumCircuit]] = [*_built.valuerefs()]
        while pending:  # newest first, since those hold the older ones
            if (circuit := _if_unused(pending.pop())) is None:
                continue
            if circuit.has_control_flow_op():
                flow = (item.operation for item in circuit.data if item.is_control_flow())
                pending += [weakref.ref(body) for operation in flow for body in operation.blocks]
            vars(circuit).clear()  # as the collector would
            freed = True


def _if_unused(reference: weakref.ref[QuantumCircuit]) -> QuantumCircuit | None:
    """Return a circuit if only its helper refers to it, and only it to its helper.

    A shallow copy shares the helper. Other cycles, and a subclass that has a finalizer, are left to
    the collector.
    """
    circuit = reference()
    # Neither count is passed a bare variable, which Python 3.14 would leave out of it.
    if sys.getrefcount(reference()) != 3:  # the helper, the variable and the argument
        return None
    helpers = [v for v in vars(circuit).values() if id(circuit) in map(id, gc.get_referents(v))]
    if len(helpers) != 1 or sys.getrefcount(helpers[0]) != 3:  # the circuit, list and argument
        return None
    return None if hasattr(circuit, "__del__") else circuit
