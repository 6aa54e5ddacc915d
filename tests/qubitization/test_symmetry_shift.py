import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_dpss import QubitizedWalk, estimate_energy, symmetry_shift
from qiskit_dpss.qubitization.walk import WalkPowers
from tests.hamiltonians import hubbard, ising, molecule
from tests.qubitization.walk_oracles import conserving_sum


def one_norm(operator):
    return sum(abs(c) for label, c in operator.to_list() if set(label) != {"I"})


def columns(operator, masks, like):
    """The operator's action on the basis states that have the same counts as ``like``."""
    states = np.arange(2**operator.num_qubits)
    same = [np.bitwise_count(states & mask) == (like & mask).bit_count() for mask in masks]
    return operator.to_matrix()[:, np.all(same, axis=0)]


def moved_between(first, second):
    circuit = QuantumCircuit(6)
    circuit.x([0, 3])
    circuit.append(XXPlusYYGate(1.0), [first, second])
    return circuit


RING = SparsePauliOp(["IXY", "IYX", "XXI", "YYI", "ZXY", "ZYX", "ZZI"], [3, -3, 2, 2, -1, 1, 1])


@pytest.mark.parametrize(
    ("hamiltonian", "state", "masks", "like"),
    [
        (conserving_sum(3), "001011", [0o07, 0o70], 0b001011),
        (conserving_sum(3, interleaved=True), "000111", [0x15, 0x2A], 0b000111),
        (conserving_sum(3), moved_between(0, 1), [0o07, 0o70], 0b001001),
        (conserving_sum(3), moved_between(0, 4), [0o77], 0b001001),
        (hubbard(3), 0b001011, [0o07, 0o70], 0b001011),
        (RING, "001", [7], 1),
    ],
    ids=["blocks", "interleaved", "superposition", "total only", "hubbard", "complex"],
)
def test_the_action_at_the_states_counts_is_kept(hamiltonian, state, masks, like):
    before = hamiltonian.copy()
    shifted = symmetry_shift(hamiltonian, state)
    np.testing.assert_allclose(*(columns(h, masks, like) for h in (shifted, before)), atol=1e-11)
    assert one_norm(shifted) < 0.9 * one_norm(hamiltonian)
    assert hamiltonian == before


@pytest.mark.parametrize(("name", "most"), [("lih_12", 6.28), ("beh2_14", 12.02), ("n2_20", 59.2)])
def test_a_molecules_one_norm_about_halves_whatever_the_order_of_its_terms(name, most):
    data = molecule(name)
    terms = list(data["terms"].items())
    first, second = (symmetry_shift(t, data["hartree_fock_state"]) for t in (terms, terms[::-1]))
    assert one_norm(first) <= most
    assert first.equiv(second)


def test_a_hamiltonian_wider_than_a_machine_word_is_shifted():
    chain = hubbard(33)
    assert one_norm(symmetry_shift(chain, "0" * 17 + "1" * 32 + "0" * 17)) < 0.7 * one_norm(chain)


@pytest.mark.slow
def test_coarse_rounding_never_reaches_the_lower_levels_of_other_counts():
    """Rounding each coefficient on its own would send a dozen of these shots there."""
    shifted = symmetry_shift(conserving_sum(3, seed=13), "000001")
    matrix, inside = shifted.to_matrix(), [1, 2, 4]
    values, vectors = np.linalg.eigh(matrix[np.ix_(inside, inside)])
    assert np.linalg.eigvalsh(matrix)[0] < values[0] - 0.5
    state = np.eye(64)[:, inside] @ vectors[:, 0]
    walk = QubitizedWalk.from_hamiltonian(shifted, optimize="toffolis", max_error=0.3)
    options = {"precision": 0.35, "confidence": 1 - 1e-8, "shots": 400_000, "seed": 1}
    assert (
        estimate_energy(walk, state, max_control_qubits=4, **options).samples.min()
        > values[0] - 0.35
    )


TURNED = QuantumCircuit(4)
TURNED.rz(Parameter("a"), 0)


@pytest.mark.parametrize(
    ("hamiltonian", "state", "message"),
    [
        (ising(4), "0011", "does not conserve"),
        (hubbard(2) + SparsePauliOp("IIXX", 1e-4), "0101", "does not conserve"),
        (hubbard(2), np.eye(16)[5] * (1 - 1e-8) ** 0.5 + np.eye(16)[7] * 1e-4, "no definite"),
        (hubbard(2), None, "pass the trial state"),
        (hubbard(2), QuantumCircuit(3), "same width"),
        (hubbard(2), TURNED, "unbound"),
    ],
)
def test_indefinite_counts_and_bad_input_are_refused(hamiltonian, state, message):
    with pytest.raises((TypeError, ValueError), match=message):
        symmetry_shift(hamiltonian, state)


def test_coefficients_rounded_to_eight_decimals_still_give_a_conserving_walk():
    terms = {label: round(c.real, 8) for label, c in conserving_sum(4).to_list()}
    walk = QubitizedWalk.from_hamiltonian(symmetry_shift(terms, "00110011"), optimize="toffolis")
    rows, columns = np.nonzero(WalkPowers(walk).encoded.to_matrix())
    for mask in (0x0F, 0xF0):
        assert (np.bitwise_count(rows & mask) == np.bitwise_count(columns & mask)).all()
