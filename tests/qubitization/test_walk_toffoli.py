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
from tests.qubitization.walk_oracles import coefficients, conserving_sum, molecule, random_sum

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
    ],
)
def test_basis_states_give_the_coefficients_within_the_error(hamiltonian, max_error):
    walk = toffoli_walk(hamiltonian, max_error)
    wanted = {label: c.real for label, c in hamiltonian.to_list() if set(label) != {"I"}}
    found = coefficients(walk)
    assert set(found) <= set(wanted)
    distance = sum(abs(walk.normalization * found[label] - c) for label, c in wanted.items())
    assert distance == pytest.approx(walk.error, abs=1e-15 * walk.normalization)
    assert walk.error <= (max_error or 1e-6 * walk.normalization)
    assert dict(WalkPowers(walk).encoded.to_list()) == {label: found[label] for label in wanted}


@pytest.mark.parametrize(
    ("hamiltonian", "max_error", "ones"),
    [
        (conserving_sum(3), 1e-2, [0b000111, 0b111000]),
        (conserving_sum(4, interleaved=True), 1e-3, [0x55, 0xAA]),
        (conserving_sum(2), 0.3, [0b0011, 0b1100]),
        (conserving_sum(3), 100, [0b000111, 0b111000]),
        (
            SparsePauliOp(["XXI", "YYI", "IXY", "IYX", "XZX", "YZY"], [1, 1, 0.7, -0.7, 0.4, 0.4]),
            0.2,
            [7],
        ),
    ],
)
def test_rounding_conserves_the_electrons(hamiltonian, max_error, ones):
    walk = toffoli_walk(hamiltonian, max_error)
    built = SparsePauliOp.from_list(coefficients(walk).items())
    np.testing.assert_array_equal(built.to_matrix(), WalkPowers(walk).encoded.to_matrix())
    change = walk.normalization * built - hamiltonian
    change += walk.constant * SparsePauliOp("I" * built.num_qubits)
    assert np.abs(change.simplify(atol=0, rtol=0).coeffs).sum() - 1e-13 <= walk.error <= max_error
    rows, columns = np.nonzero(built.to_matrix())
    for mask in ones:
        assert (np.bitwise_count(rows & mask) == np.bitwise_count(columns & mask)).all()


@pytest.mark.slow
def test_the_gates_for_lih_give_its_coefficients():
    walk, wanted = toffoli_walk(molecule("lih_12"), 1.6e-4), dict(molecule("lih_12").to_list()[1:])
    found = coefficients(walk)
    assert set(found) <= set(wanted)
    assert sum(abs(walk.normalization * found[key] - c) for key, c in wanted.items()) <= walk.error


def test_the_distribution_is_that_of_the_rounded_hamiltonian():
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
    assert costs.toffolis <= 1000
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
