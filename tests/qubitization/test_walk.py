import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RYGate, XGate, ZGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_statevector

from qiskit_dpss import QubitizedWalk, SemiClassicalQPE, UnaryQPE, cost_report
from qiskit_dpss.gates.networks import circuit_of, multi_controlled_x
from qiskit_dpss.qubitization.walk import WalkPowers
from tests.oracles import count_named, exact_law
from tests.qubitization.walk_oracles import molecule, random_sum

HAMILTONIAN = SparsePauliOp(["II", "XY", "ZI", "YY", "IX"], [3, 0.5, -0.3, -0.2, 0.1])


@pytest.mark.parametrize(
    "hamiltonian",
    [
        HAMILTONIAN,
        SparsePauliOp("YZX", -2),
        SparsePauliOp("I", 4),
        SparsePauliOp(["ZI", "IZ"], [1, 1 + 3e-8]),
        HAMILTONIAN + SparsePauliOp("ZZ"),
    ],
)
def test_block_encodes_the_hamiltonian(hamiltonian):
    walk, size = QubitizedWalk.from_hamiltonian(hamiltonian), 2**hamiltonian.num_qubits
    block = Operator(walk.block_encoding).data[:size, :size]
    encoded = walk.constant * np.eye(size) + walk.normalization * block
    np.testing.assert_allclose(encoded, hamiltonian.to_matrix(), atol=1e-12, rtol=0)


@pytest.mark.parametrize(
    ("circuit", "dimension"),
    [*((SemiClassicalQPE, d) for d in (2, 7, 16, 20)), *((UnaryQPE, d) for d in (2, 3, 8, 11))],
)
@pytest.mark.parametrize("level", [0, 3], ids=["negative energy", "positive energy"])
def test_law_is_that_of_both_eigenphases_with_no_ambiguity(circuit, dimension, level):
    walk = QubitizedWalk.from_hamiltonian(HAMILTONIAN)
    energies, vectors = np.linalg.eigh(HAMILTONIAN.to_matrix())
    theta = np.arccos((energies[level] - 3) / 1.1)
    qpe = circuit(walk, dimension=dimension, state_preparation=vectors[:, level], offset=0.0)
    expected = (qpe.outcome_distribution(theta) + qpe.outcome_distribution(-theta)) / 2
    np.testing.assert_allclose(exact_law(qpe)[: len(expected)], expected, atol=1e-9)


@pytest.mark.parametrize("circuit", [SemiClassicalQPE, UnaryQPE])
@pytest.mark.parametrize("dimension", [2, 16, 56, 256])
def test_queries_are_halved(circuit, dimension):
    block = QuantumCircuit(2)  # Its one R_y marks each use, controlled or not.
    block.z(1)
    block.ry(0.8, 1)
    qpe = circuit(QubitizedWalk(block, ZGate()), dimension=dimension)
    marks = count_named(qpe, {"ry", "cry"}) - qpe.count_ops().get("ry", 0)
    assert marks == qpe.num_queries <= dimension // 2 + 1
    assert count_named(qpe, {"cry"}) <= 3


@pytest.mark.parametrize(
    "terms",
    [
        random_sum(1, 3),
        *(random_sum(2, count) for count in (4, 5, 9, 15)),
        *(random_sum(3, count, magnitudes) for count, magnitudes in ((8, 1), (21, 3), (40, 5))),
        random_sum(4, 70),
    ],
    ids=lambda terms: f"{len(terms)} terms",
)
def test_the_narrow_walk_and_its_controlled_form_are_exact(terms):
    walk = QubitizedWalk.from_hamiltonian(terms)
    block, powers, size = walk.block_encoding, WalkPowers(walk), 2**terms.num_qubits
    assert block.num_qubits == terms.num_qubits + (len(terms) - 1).bit_length()
    assert (walk.normalization, walk.error) == (np.abs(terms.coeffs).sum(), 0)
    state = random_statevector(size, seed=1).data
    image = Statevector(np.pad(state, (0, 2**block.num_qubits - size))).evolve(block).data[:size]
    np.testing.assert_allclose(walk.normalization * image, terms.to_matrix() @ state, atol=1e-12)
    np.testing.assert_allclose(image, powers.encoded.to_matrix() @ state, atol=1e-13)
    both = random_statevector(2 ** (block.num_qubits + 1), seed=2)
    off, on = both.data.reshape(-1, 2).T.copy()
    once = Statevector(on).evolve(block)
    np.testing.assert_allclose(once.evolve(block).data, on, atol=1e-13)
    stepped = np.where(np.arange(len(on)) < size, 1, -1) * once.data
    expected = np.column_stack([off, stepped]).ravel()
    np.testing.assert_allclose(both.evolve(powers.controlled(1)).data, expected, atol=1e-13)


@pytest.mark.parametrize(("controls", "spare"), [(3, 1), (4, 1), (5, 1), (5, 3), (6, 2), (7, 1)])
def test_an_x_with_many_controls_returns_what_it_borrows(controls, spare):
    width = controls + 1 + spare
    gates = multi_controlled_x(range(controls), controls, range(controls + 1, width))
    expected, state = QuantumCircuit(width), random_statevector(2**width, seed=3)
    expected.mcx(list(range(controls)), controls)
    assert state.evolve(circuit_of(width, gates)) == state.evolve(expected)


def test_the_narrow_walk_of_lih_has_few_rotations_and_reports_its_toffolis():
    walk = QubitizedWalk.from_hamiltonian(molecule("lih_12"))
    costs = cost_report(WalkPowers(walk).steps.times(1).definition)
    assert (costs.num_qubits, costs.conditionals) == (22, 0)
    assert costs.rotations <= 260
    assert 4 * costs.toffolis <= costs.exact_t_gates <= min(7 * costs.toffolis, 16_000)


@pytest.mark.parametrize("optimize", ["qubits", "toffolis"])
def test_a_pickle_keeps_the_costs_and_an_edit_to_a_copy_does_nothing(optimize):
    walk = QubitizedWalk.from_hamiltonian(HAMILTONIAN, optimize=optimize)
    costs = cost_report(SemiClassicalQPE(walk, 3))
    walk.block_encoding.data[0].operation.definition.clear()
    again = pickle.loads(pickle.dumps(walk))
    assert (cost_report(SemiClassicalQPE(again, 3)), again.error) == (costs, walk.error)


def test_bad_walks():
    block, negated = QuantumCircuit(2), QuantumCircuit(1, global_phase=np.pi)
    block.h(1)
    negated.z(0)
    with pytest.raises(ValueError, match="reflection is not"):
        QubitizedWalk(block, negated)
    with pytest.raises(ValueError, match="reflection is not"):
        QubitizedWalk(block, XGate())
    with pytest.raises(ValueError, match="ancillas alone"):
        QubitizedWalk(XGate(), ZGate())
    block.append(RYGate(0.3), [0])
    with pytest.raises(ValueError, match="block_encoding is not its own inverse"):
        QubitizedWalk(block, ZGate())
