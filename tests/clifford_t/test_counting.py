"""Counts of gates, and the paper's T-cost formula."""

import math

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import TGate

from qiskit_dpss.clifford_t.counting import estimated_t_count, t_count
from qiskit_dpss.gates.nesting import unrolled_size
from tests.clifford_t.clifford_t_oracles import doubled

# The T rows of Table 2 in arXiv:2601.16474, for log2(1/ε) = 5, 10, ..., 30.
TABLE_2 = {
    10: [947, 1281, 1615, 1948, 2282, 2616],
    20: [2223, 3008, 3792, 4577, 5361, 6145],
    30: [3500, 4735, 5970, 7205, 8440, 9675],
}


@pytest.mark.parametrize("num_qubits", TABLE_2)
def test_formula_rounds_up_to_the_papers_table(num_qubits):
    found = [math.ceil(estimated_t_count(num_qubits, 2.0**-bits)) for bits in range(5, 31, 5)]
    assert found == TABLE_2[num_qubits]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((3, 0.1), ValueError, "num_qubits=3 is too small"),
        ((4.0, 0.1), TypeError, "num_qubits=4.0 is not an integer"),
        ((10, 0), ValueError, "epsilon=0 is out of range"),
        ((10, 20), ValueError, "epsilon=20.0 is out of range"),
    ],
)
def test_formula_refuses_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        estimated_t_count(*arguments)


def test_exact_gates_count_as_their_clifford_t_form():
    circuit = QuantumCircuit(3)
    circuit.tdg(0)
    circuit.ry(3 * math.pi / 4, 1)
    circuit.rz(math.pi / 2, 1)
    circuit.cp(math.pi / 2, 0, 1)
    circuit.ccx(0, 1, 2)
    assert t_count(circuit) == 1 + 1 + 0 + 3 + 7


def test_control_flow_bodies_count_once_and_for_loops_once_a_pass():
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 1)) as otherwise:
        circuit.t(0)
    with otherwise:
        circuit.tdg(0)
    with circuit.while_loop((0, 1)):
        circuit.t(0)
    with circuit.for_loop(range(100)):
        circuit.t(0)
    with circuit.for_loop(range(20)) as index:
        circuit.rz(index * math.pi / 4, 0)
    assert t_count(circuit) == 2 + 1 + 100 + 10
    assert unrolled_size(circuit) == 2 + 1 + 100 + 20


def test_nested_repeats_are_counted_without_unrolling():
    core = QuantumCircuit(2)
    core.t(0)
    core.cx(0, 1)
    core.tdg(1)
    circuit = doubled(core, 48)
    assert t_count(circuit) == 2 * 2**48
    assert unrolled_size(circuit) == 3 * 2**48


def test_an_annotated_power_is_sized_without_synthesis():
    circuit = QuantumCircuit(1)
    circuit.append(Gate.power(TGate(), 2**40, annotated=True), [0])
    assert unrolled_size(circuit) == 2**40


@pytest.mark.parametrize("angle", [0.3, 1e-9, math.pi / 4 + 1e-9, Parameter("a")])
def test_a_rotation_has_no_t_count_even_in_a_conditional(angle):
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 1)):
        circuit.p(angle, 0)
    with pytest.raises(ValueError, match=r"1 rotation.*to_clifford_t"):
        t_count(circuit)


def test_a_gate_is_not_trusted_for_its_name():
    circuit = QuantumCircuit(1)
    circuit.append(Gate("t", 1, []), [0])
    with pytest.raises(ValueError, match="'t', which has no definition"):
        t_count(circuit)


def test_only_circuits_are_counted():
    with pytest.raises(TypeError, match="pass a QuantumCircuit"):
        t_count(TGate())
