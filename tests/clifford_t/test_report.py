"""The cost report."""

import dataclasses
import math

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_dpss import AmplitudeExperiment, SemiClassicalQPE, to_clifford_t
from qiskit_dpss.clifford_t.report import CostReport, cost_report
from tests.clifford_t import clifford_t_oracles as oracles
from tests.clifford_t import cost_oracles


def core():
    circuit = QuantumCircuit(3)
    circuit.ry(0.3, 0)
    circuit.rz(math.pi / 4, 0)
    circuit.crz(0.7, 0, 1)
    circuit.cz(1, 2)
    circuit.ccx(0, 1, 2)
    return circuit


def written_t_gates(circuit):
    return sum(item.name in ("t", "tdg") for item in circuit.data)


def test_gates_are_counted_inside_conditionals_and_with_parameters_unbound():
    circuit = QuantumCircuit(3, 1).compose(core())
    with circuit.if_test((0, 1)):
        circuit.p(Parameter("a"), 0)
        circuit.cx(0, 1)
    expected = CostReport(
        num_qubits=3, rotations=4, two_qubit_gates=4, toffolis=1, exact_t_gates=8, conditionals=1
    )
    assert cost_report(circuit) == expected
    with pytest.raises(ValueError, match="assign_parameters"):
        cost_report(circuit, epsilon=1e-3)


def test_a_circuit_too_long_to_write_is_still_costed():
    found = cost_report(oracles.doubled(core(), 40), epsilon=1e-4)
    once = written_t_gates(to_clifford_t(core(), epsilon=1e-4))
    assert (found.rotations, found.toffolis) == (3 * 2**40, 2**40)
    assert found.expected_t_count == once * 2**40
    assert found.diamond_error is None


@pytest.mark.parametrize("options", [{"epsilon": 2**-10}, {"max_infidelity": 1e-2}])
def test_the_t_count_is_that_of_the_synthesised_circuit(options):
    circuit = oracles.staircase(4, seed=1)
    found, built = cost_report(circuit, **options), to_clifford_t(circuit, **options)
    assert found.expected_t_count == written_t_gates(built)
    assert found.infidelity == pytest.approx(oracles.infidelity(built, circuit))
    epsilon = options.get("epsilon", 2e-2 / 24)
    assert found.estimated_t_count == pytest.approx(24 * (4.86 - 0.53 * math.log2(epsilon)))


def test_the_formula_is_for_the_window_and_is_labelled_so():
    circuit = core()
    assert cost_report(circuit, epsilon=2**-10).estimated_t_count is None
    circuit.dimension, circuit.num_queries = 1000, 999
    found = cost_report(circuit, epsilon=2**-10)
    assert (found.num_queries, math.ceil(found.estimated_t_count)) == (999, 1281)
    lines = str(found).splitlines()
    assert len({len(line) for line in lines}) == 1
    assert any("preparation only" in line and line.endswith("1,280") for line in lines)


def test_the_report_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        cost_report(core()).rotations = 0


def test_bad_input_is_refused():
    with pytest.raises(TypeError, match="pass a QuantumCircuit"):
        cost_report("circuit")
    with pytest.raises(ValueError, match="method='best' is not known"):
        cost_report(core(), method="best")


def test_the_costliest_path_takes_one_body_of_each_conditional():
    circuit = QuantumCircuit(3, 1)
    with circuit.if_test((0, 1)) as otherwise:
        circuit.ccx(0, 1, 2)
    with otherwise:
        circuit.rz(0.3, 0)
    for epsilon, turn_is_dearer in ((0.3, False), (1e-4, True)):
        bodies = to_clifford_t(circuit, epsilon=epsilon).data[0].operation.blocks
        assert (written_t_gates(bodies[1]) > 7) == turn_is_dearer
        assert cost_report(circuit, epsilon=epsilon).max_t_count == max(
            map(written_t_gates, bodies)
        )


def test_a_long_estimator_is_split_without_writing_it_out():
    qpe = SemiClassicalQPE(core(), 24, offset=0.0)
    found = cost_report(qpe, epsilon=1e-12)
    once = cost_report(SemiClassicalQPE(core(), 1, offset=0.0), epsilon=1e-12)
    assert found.query_t_count == (2**24 - 1) * once.query_t_count > 0
    assert found.max_t_count == found.window_t_count + found.readout_t_count + found.query_t_count
    assert 0.989 < found.confidence == pytest.approx(0.99 - found.diamond_error / 2, abs=1e-12)
    assert found.confidence < 0.99 - 1e-6


def test_an_amplitude_experiment_is_counted_over_its_shots():
    state = QuantumCircuit(1)
    state.ry(0.7, 0)
    experiment = AmplitudeExperiment(state, [0], precision=0.45, confidence=0.8, shots=3)
    found = cost_report(experiment, confidence=0.7)
    built = to_clifford_t(experiment.circuit, confidence=found.shot_confidence)
    assert found.max_t_count == 3 * cost_oracles.t_gates(built)
    assert 0.7 <= found.confidence == built.confidence < 0.8
