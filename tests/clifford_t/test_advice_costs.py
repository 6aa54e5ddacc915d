"""Each refusal of the Clifford+T functions names a way out, and that way works."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Clbit, ControlModifier, Gate, Parameter
from qiskit.circuit.library import RZGate, UnitaryGate, XGate, ZGate
from qiskit.quantum_info import Pauli

from qiskit_dpss import (
    DPSSMPSPrep,
    EnergyExperiment,
    SemiClassicalQPE,
    cost_report,
    t_count,
    to_clifford_t,
)
from tests.clifford_t.clifford_t_oracles import doubled


def holding(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


def qpe(confidence=0.9, unitary=None, offset=0.0):
    return SemiClassicalQPE(unitary or ZGate(), 1, confidence=confidence, offset=offset)


def energy(confidence=0.9, method="trotter"):
    options = {"precision": 30, "overlap": 0.9, "confidence": confidence, "method": method}
    return EnergyExperiment(Pauli("Z"), "1", **options)


def retried(loop):
    """An estimator after gates that turn the system until it reads 1."""
    circuit, flag = qpe(), Clbit()
    circuit.add_bits([flag])
    front = circuit.copy_empty_like()
    with (front.while_loop if loop else front.if_test)((flag, 0)):
        front.ry(0.3, -1)
        front.measure(-1, flag)
    return circuit.compose(front, front=True)


def hiding(angle):
    gate = Gate("hiding", 1, [])
    gate.definition = holding(RZGate(angle))
    return holding(gate)


ROTATION, FREE, FINE = holding(RZGate(0.3)), Parameter("a"), {"epsilon": 0.1}
WIDE = AnnotatedOperation(UnitaryGate(np.eye(2)), ControlModifier(11))

ADVICE = {
    "pass a lower one, or build the circuit with a higher one": (
        lambda: to_clifford_t(qpe(), confidence=0.9),
        lambda: to_clifford_t(qpe(), confidence=0.89),
        lambda: to_clifford_t(qpe(0.91), confidence=0.9),
    ),
    "or build the experiment with a higher one": (
        lambda: cost_report(energy(), confidence=0.9),
        lambda: cost_report(energy(), confidence=0.8),
        lambda: cost_report(energy(0.95), confidence=0.9),
    ),
    "confidence=0.8 and epsilon=0.1 both set the accuracy": (
        lambda: to_clifford_t(qpe(), confidence=0.8, **FINE),
        lambda: to_clifford_t(qpe(), **FINE),
    ),
    "epsilon=0.1 and max_infidelity=0.1 both set the accuracy": (
        lambda: to_clifford_t(ROTATION, max_infidelity=0.1, **FINE),
        lambda: to_clifford_t(ROTATION, max_infidelity=0.1),
    ),
    "leave the accuracy open": (
        lambda: to_clifford_t(qpe()),
        lambda: to_clifford_t(qpe(), confidence=0.8),
    ),
    "leave method out, or give the accuracy as epsilon": (
        lambda: cost_report(energy(), method="mixed_fallback"),
        lambda: cost_report(energy()),
    ),
    "pass epsilon, or max_infidelity if it prepares a state": (
        lambda: to_clifford_t(DPSSMPSPrep(2), confidence=0.9),
        lambda: to_clifford_t(DPSSMPSPrep(2), **FINE),
        lambda: to_clifford_t(DPSSMPSPrep(2), max_infidelity=0.1),
    ),
    "pass epsilon instead": (
        lambda: to_clifford_t(qpe(), max_infidelity=0.1),
        lambda: to_clifford_t(qpe(), **FINE),
    ),
    "replace the loop with a fixed number of conditionals": (
        lambda: to_clifford_t(retried(loop=True), confidence=0.8),
        lambda: to_clifford_t(retried(loop=False), confidence=0.8),
    ),
    "bind them with assign_parameters first": (
        lambda: to_clifford_t(qpe(offset=FREE), confidence=0.8),
        lambda: to_clifford_t(qpe(offset=FREE).assign_parameters([0.1]), confidence=0.8),
    ),
    "inside a gate's definition; bind it first": (
        lambda: to_clifford_t(hiding(FREE), **FINE),
        lambda: to_clifford_t(hiding(0.3), **FINE),
    ),
    "appending a lone gate to one first": (
        lambda: to_clifford_t(XGate(), **FINE),
        lambda: to_clifford_t(holding(XGate()), **FINE),
    ),
    "pass its circuit": (
        lambda: to_clifford_t(energy(), confidence=0.8),
        lambda: to_clifford_t(energy().circuit, confidence=0.8),
    ),
    "or an experiment": (
        lambda: cost_report(XGate()),
        lambda: cost_report(SimpleNamespace(circuit=qpe(), shots=2)),
    ),
    "count its gates with cost_report": (
        lambda: to_clifford_t(doubled(ROTATION, 30), **FINE),
        lambda: cost_report(doubled(ROTATION, 30), **FINE),
    ),
    "pass it through to_clifford_t first": (
        lambda: t_count(ROTATION),
        lambda: t_count(to_clifford_t(ROTATION, **FINE)),
    ),
    "give every gate a finite angle": (
        lambda: cost_report(holding(RZGate(math.inf))),
        lambda: cost_report(ROTATION),
    ),
    "replace it with standard gates": (
        lambda: cost_report(holding(Gate("opaque", 1, []))),
        lambda: cost_report(holding(XGate())),
    ),
    "give the unitary as a circuit, or use method='trotter' or 'qubitization'": (
        lambda: cost_report(holding(UnitaryGate(np.eye(2**8)))),
        lambda: cost_report(energy(method="qubitization"), **FINE),
    ),
    "method='trotter' or 'qubitization'": (
        lambda: cost_report(EnergyExperiment(Pauli("Z" * 11), "1" * 11, precision=30)),
        lambda: cost_report(
            EnergyExperiment(Pauli("Z" * 11), "1" * 11, precision=30, method="trotter")
        ),
    ),
    "build it from standard gates": (
        lambda: cost_report(holding(WIDE)),
        lambda: cost_report(holding(AnnotatedOperation(XGate(), ControlModifier(11)))),
    ),
}


@pytest.mark.parametrize("advice", ADVICE)
def test_the_advice_works(advice):
    refused, *ways_out = ADVICE[advice]
    with pytest.raises((ValueError, TypeError), match=re.escape(advice)):
        refused()
    for way_out in ways_out:
        assert way_out() is not None


def test_the_least_infidelity_that_is_named_can_be_met():
    circuit = holding(UnitaryGate(np.diag(np.exp([0, 0, 0, 1e-6j]))))
    with pytest.raises(ValueError, match="pass at least") as refusal:
        to_clifford_t(circuit, max_infidelity=1e-15)
    least = float(str(refusal.value).split()[-1].rstrip("."))
    assert (
        to_clifford_t(circuit, max_infidelity=least).metadata["clifford_t"]["infidelity"] <= least
    )


@pytest.mark.parametrize(
    ("angle", "doublings", "reason"),
    [
        (math.pi / 2 + 9e-14, 36, "breaking the circuit into rotations"),
        (0.3, 74, "below the limit"),
    ],
)
def test_a_lower_confidence_makes_room_for_very_many_gates(angle, doublings, reason):
    circuit = qpe()
    circuit.compose(doubled(holding(RZGate(angle)), doublings), [-1], inplace=True, copy=False)
    with pytest.raises(ValueError, match=f"{reason}.*pass a lower one"):
        cost_report(circuit, confidence=0.899)
    assert cost_report(circuit, confidence=0.8).confidence >= 0.8
