from fractions import Fraction

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Gate, InverseModifier, Parameter, library
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp, random_clifford, random_unitary
from qiskit.synthesis import LieTrotter
from scipy.linalg import expm

from qiskit_dpss import EnergyExperiment, SemiClassicalQPE, to_clifford_t
from qiskit_dpss.inputs.unitaries import as_powers
from tests.oracles import circle_distance, count_named


def controlled(matrix):
    return np.kron(np.eye(len(matrix)), np.diag([1, 0])) + np.kron(matrix, np.diag([0, 1]))


def check_powers(unitary, matrix, powers=(1, 2, 5)):
    for power in powers:
        actual = Operator(as_powers(unitary).controlled(power)).data
        expected = controlled(np.linalg.matrix_power(matrix, power))
        np.testing.assert_allclose(actual, expected, atol=1e-10)


@pytest.mark.parametrize(
    "name",
    [
        n
        for n, g in library.get_standard_gate_name_mapping().items()
        if isinstance(g, Gate) and g.num_qubits
    ],
)
def test_every_standard_gate(name):
    gate = library.get_standard_gate_name_mapping()[name]
    if gate.params:
        gate = gate.base_class(*[2.9, 0.4, -1.1, 0.7][: len(gate.params)])
    check_powers(gate, Operator(gate).data)


@pytest.mark.parametrize("seed", range(10))
def test_random_circuits_keep_their_global_phase(seed):
    circuit = random_circuit(3, 5, seed=seed)
    circuit.global_phase = seed
    circuit.barrier()
    check_powers(circuit, Operator(circuit).data, (1, 3))


@pytest.mark.parametrize("seed", range(10))
def test_basis_changes_are_left_uncontrolled_only_when_they_cancel(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(2)
    for name in rng.choice(["h", "x", "s", "sdg", "cx", "t"], 40):
        getattr(circuit, name)(*rng.permutation(2)[: 1 + (name == "cx")].tolist())
    check_powers(circuit, Operator(circuit).data, (1,))


@pytest.mark.parametrize(
    "operation",
    [
        library.CRZGate(0.3, ctrl_state=0),
        library.MCXGate(3, ctrl_state=5),
        library.MCPhaseGate(0.3, 2),
        library.QFTGate(3),
        library.PermutationGate([1, 2, 0]),
        library.DiagonalGate([1j, 1, -1, 1j]),
        library.UnitaryGate(random_unitary(4, seed=1)),
        AnnotatedOperation(library.SXGate(), InverseModifier()),
        random_unitary(2, seed=2),
        random_unitary(8, seed=3).data,
        SparsePauliOp("XY", 1j),
        [[0, 1], [1, 0]],
    ],
    ids=lambda operation: type(operation).__name__,
)
def test_other_operations(operation):
    check_powers(operation, Operator(operation).data, (1, 3))


def test_annotations_do_not_approximate_a_matrix():
    terms = SparsePauliOp(["XY", "ZI", "IZ", "YY", "ZZ"], [0.5, 0.3, -0.2, 0.1, 0.7])
    gate = library.UnitaryGate(expm(1e-5j * terms.to_matrix()))
    circuit = QuantumCircuit(2, global_phase=0.3)
    circuit.append(gate, [1, 0])
    circuit.ry(0.4, 0)
    for base in (gate, circuit.to_gate()):
        squared = base.power(2, annotated=True)
        both = squared.inverse(annotated=True).control(2, ctrl_state=1, annotated=True)
        for operation in (squared, both, base.power(0.5, annotated=True)):
            check_powers(operation, Operator(operation).data, (1,))
    host = QuantumCircuit(2)
    host.append(gate.power(2, annotated=True), [0, 1])
    built = to_clifford_t(host, epsilon=1e-10)
    distance = np.ptp(np.angle(np.linalg.eigvals(Operator(built).dot(Operator(host).adjoint()))))
    assert distance <= built.metadata["clifford_t"]["diamond_error"]


def test_a_large_angle_keeps_its_digits():
    gate = as_powers(library.PhaseGate(1000.1)).controlled(7 * 2**44)
    exact = Fraction(1000.1) * 7 * 2**44 % (2 * Fraction("3.14159265358979323846264338327950288"))
    assert circle_distance(gate.params[0], float(exact)) < 7 * 2**44 * 1e-15


def test_clifford():
    clifford = random_clifford(2, seed=1)
    check_powers(clifford, Operator(clifford.to_circuit()).data, (1,))


def test_a_custom_gate_is_not_taken_for_its_namesake():
    circuit = QuantumCircuit(1, name="t")
    circuit.h(0)
    check_powers(circuit.to_gate(), Operator(circuit).data)


def test_function_is_asked_for_each_power():
    matrix = random_unitary(4, seed=4).data
    check_powers(lambda power: np.linalg.matrix_power(matrix, power), matrix)
    check_powers(lambda power: library.RXGate(0.3 * power), Operator(library.RXGate(0.3)).data)


def test_trotter_steps_are_repeated_and_only_rotations_are_controlled():
    terms = SparsePauliOp(["XY", "ZI", "II", "YZ"], [0.5, 0.3, 0.7, 0.2])
    gate = library.PauliEvolutionGate(terms, 1.0, synthesis=LieTrotter(reps=2))
    step = np.eye(4)
    for pauli, weight in zip(terms.paulis, terms.coeffs, strict=True):
        step = (np.cos(weight / 2) * np.eye(4) - 1j * np.sin(weight / 2) * pauli.to_matrix()) @ step
    check_powers(gate, step @ step, (1, 8))
    names = set(as_powers(gate).controlled(1).definition.count_ops())
    assert not names & {"ccx", "ch", "cs", "csdg"}


def test_matrices_stay_unitary_at_high_powers():
    matrix = Operator(as_powers(random_unitary(4, seed=5)).controlled(2**45)).data
    np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(8), atol=1e-13)


def test_repeats_do_not_grow_with_the_dimension():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("t"), 0)
    qpe = SemiClassicalQPE(circuit, 36).assign_parameters([0.1]).copy()
    assert count_named(qpe, {"crx"}) == qpe.num_queries == 2**36 - 1


def test_later_changes_to_the_input_do_not_reach_the_circuit():
    theta, circuit = Parameter("theta"), QuantumCircuit(1)
    circuit.ry(theta, 0)
    before = circuit.copy()
    qpe = SemiClassicalQPE(circuit, 3, state_preparation=circuit)
    qpe.copy().assign_parameters([1.0], inplace=True)
    assert circuit == before
    circuit.assign_parameters([2.0], inplace=True)
    assert qpe == SemiClassicalQPE(before, 3, state_preparation=before)


def holding(name):
    circuit = QuantumCircuit(1, 1)
    {"initialize": lambda: circuit.initialize([0, 1]), "measure": lambda: circuit.measure(0, 0)}[
        name
    ]()
    return circuit


@pytest.mark.parametrize(
    ("unitary", "bits", "message"),
    [
        (holding("initialize"), 3, "unitary holds 'initialize'"),
        (holding("measure"), 3, "unitary holds 'measure'"),
        (Gate("mystery", 1, []), 3, "unitary holds 'mystery'"),
        ([[1, 1], [0, 1]], 3, "unitary is not unitary"),
        (np.eye(3), 3, r"shape \(3, 3\)"),
        ([[np.nan, 0], [0, 1]], 3, "NaN"),
        ("t", 3, "unitary is a str"),
        (library.TGate, 3, "is a class"),
        (SparsePauliOp("X" * 20), 3, "past the limit of 10"),
        (lambda power: np.eye(2 if power == 1 else 4), 3, "same width for every power"),
        (library.HGate(), 45, r"past the limit of 1e\+12"),
    ],
)
def test_bad_input(unitary, bits, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SemiClassicalQPE(unitary, bits)


@pytest.mark.parametrize("form", [lambda terms: terms, lambda terms: terms.to_matrix(sparse=True)])
def test_evolutions_with_no_gates_are_told_apart(form):
    def circuit(weights):
        terms = SparsePauliOp(["X" * 11, "Z" + "I" * 10], weights)
        return EnergyExperiment(form(terms), 0, precision=0.1).circuit

    edited = circuit([0.6, 0.8])
    assert edited == circuit([0.6, 0.8])
    edited.data = list(circuit([0.8, 0.6]).data)
    with pytest.raises(ValueError, match="was edited"):
        _ = edited.confidence
