import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator

from qiskit_dpss import (
    CoherentQPE,
    QubitizedWalk,
    SemiClassicalQPE,
    UnaryQPE,
    cost_report,
    estimate_energy,
    to_clifford_t,
)
from qiskit_dpss.qubitization.walk import WalkPowers
from tests.qubitization.walk_oracles import coefficients, molecule, random_sum

SMALL = SparsePauliOp(["I", "X", "Y", "Z"], [2, 0.55, -0.15, 0.3])


def toffoli_walk(hamiltonian, max_error):
    return QubitizedWalk.from_hamiltonian(hamiltonian, optimize="toffolis", max_error=max_error)


def step_costs(walk):
    return cost_report(WalkPowers(walk).steps.times(1).definition)


@pytest.mark.parametrize(
    ("hamiltonian", "max_error"),
    [
        (SparsePauliOp("XY", -2), 1e-3),
        *((random_sum(3, count), 1e-5) for count in (2, 3, 4, 5, 7, 16, 17, 63)),
        (random_sum(3, 33, magnitudes=1), 1e-3),
        (random_sum(3, 20), 10),
        (random_sum(2, 9), 1e-11),
        (SparsePauliOp(["X", "Y", "Z"], [1, 1e-9, -1e-4]), None),
        (random_sum(5, 257), 1),
        pytest.param(molecule("lih_12"), 1.6e-4, marks=pytest.mark.slow),
    ],
)
def test_basis_states_give_the_coefficients_within_the_error(hamiltonian, max_error):
    walk = toffoli_walk(hamiltonian, max_error)
    wanted = {label: c.real for label, c in hamiltonian.to_list() if set(label) != {"I"}}
    found = coefficients(walk, len(wanted))
    assert set(found) <= set(wanted)
    distance = sum(abs(walk.normalization * found[label] - c) for label, c in wanted.items())
    assert distance == pytest.approx(walk.error, abs=1e-15 * walk.normalization)
    assert walk.error <= (max_error or 1e-6 * walk.normalization)
    assert dict(WalkPowers(walk).encoded.to_list()) == {label: found[label] for label in wanted}


def test_law_is_that_of_the_rounded_hamiltonian():
    walk = toffoli_walk(SMALL, 0.11)
    values, vectors = np.linalg.eigh(WalkPowers(walk).encoded.to_matrix())
    exact = np.linalg.eigvalsh(SMALL.to_matrix())
    assert 0 < np.abs(walk.constant + walk.normalization * values - exact).max() <= walk.error
    qpe = CoherentQPE(walk, 2, state_preparation=vectors[:, 0], extra_bits=0)
    theta = np.arccos(values[0])
    expected = (qpe.outcome_distribution(theta) + qpe.outcome_distribution(-theta)) / 2
    np.testing.assert_allclose(Statevector(qpe).probabilities([0, 1]), expected, atol=1e-9)


def test_the_energy_interval_includes_the_rounding():
    walk, ground = toffoli_walk(SMALL, 0.11), np.linalg.eigvalsh(SMALL.to_matrix())[0]
    result = estimate_energy(walk, None, precision=1.05 * walk.error, overlap=0.2, seed=1)
    assert result.interval[0] < ground < result.interval[1]
    assert abs(result.energy - ground) > 0.1 * walk.error


def test_measured_ands_keep_the_walk_coherent():
    block = toffoli_walk(SMALL, 0.11).block_encoding
    start = QuantumCircuit(block.num_qubits)
    start.h(0)
    start.t(0)
    built = to_clifford_t(start.compose(block), epsilon=0.1)
    assert built.count_ops()["measure"] == cost_report(block).toffolis
    built.save_statevector(pershot=True)
    states = AerSimulator(seed_simulator=1).run(built, shots=4).result().data()["statevector"]
    for state in states:
        assert abs(state.inner(Statevector(start.compose(block)))) == pytest.approx(1, abs=1e-12)


def test_a_step_for_lih_is_cheap():
    costs = step_costs(toffoli_walk(molecule("lih_12"), 1.6e-4))
    assert costs.toffolis <= 1300
    assert (costs.exact_t_gates, costs.rotations) == (4 * costs.toffolis, 0)


@pytest.mark.parametrize("count", [1, 2, 3, 33, 256, 513, 1023])
@pytest.mark.parametrize("share", [0.1, 1.1e-12])
def test_a_step_takes_at_most_three_toffolis_a_term_and_250(count, share):
    terms = random_sum(5, count)
    walk = toffoli_walk(terms, share * np.abs(terms.coeffs).sum())
    assert step_costs(walk).toffolis <= 3 * count + 250


@pytest.mark.parametrize("circuit", [SemiClassicalQPE, UnaryQPE])
def test_counts_are_those_of_the_written_circuit(circuit):
    qpe = circuit(toffoli_walk(SMALL, 0.01), dimension=6, window="uniform", offset=0.0)
    costs, built = cost_report(qpe), to_clifford_t(qpe, epsilon=1e-3)
    assert costs.conditionals == built.count_ops()["if_else"]
    assert costs.exact_t_gates < cost_report(built).exact_t_gates
    assert cost_report(qpe, epsilon=1e-3).expected_t_count == cost_report(built).exact_t_gates
