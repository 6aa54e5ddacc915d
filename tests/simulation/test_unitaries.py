"""Every way to a spectrum gives the moments of the dense unitary."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_unitary
from scipy import sparse
from scipy.linalg import expm

from qiskit_dpss import estimate_amplitude, limits
from qiskit_dpss.inputs.intake import take_in
from qiskit_dpss.inputs.trial_state import initial_state
from qiskit_dpss.inputs.unitaries import TrotterPowers
from qiskit_dpss.simulation.sector import pauli_sector
from qiskit_dpss.simulation.spectra import (
    circuit_spectrum,
    evolution_spectrum,
    spectrum_of,
    walk_spectrum,
)
from qiskit_dpss.simulation.spectrum import Levels, Task, pure_state, unitary_eigensystem
from tests.hamiltonians import hubbard, molecule

TASK = Task(300, lambda _: None)
HOPPING = SparsePauliOp(["IIXY", "IIYX", "XYII", "YXII"], [0.3, -0.3, 0.1, -0.1])
TERMS = (hubbard(2) + HOPPING).simplify()[1:]
VECTOR = Statevector.from_label("01r1").data
STATE = pure_state(initial_state(VECTOR, 4))


@pytest.fixture(params=["levels", "moments"])
def assert_moments(request, monkeypatch):
    by_levels = request.param == "levels"
    monkeypatch.setattr(Task, "prefers_levels", lambda *_: by_levels)
    monkeypatch.setattr(limits, "MAX_DIAGONALISED_STATES", 100 * by_levels)

    def check(spectrum, unitary, real=False):
        assert isinstance(spectrum, Levels) == by_levels
        powers = np.arange(TASK.dimension)
        moments = spectrum.values
        if by_levels:
            moments = np.exp(1j * np.outer(powers, spectrum.values)) @ spectrum.weights
        expected = np.array(
            [VECTOR.conj() @ np.linalg.matrix_power(unitary, k) @ VECTOR for k in powers]
        )
        np.testing.assert_allclose(moments, expected.real if real else expected, atol=1e-9)

    return check


def test_a_circuit(assert_moments):
    circuit = random_circuit(4, 5, seed=1)
    spectrum = circuit_spectrum(take_in("u", circuit), STATE, TASK)
    assert_moments(spectrum, Operator(circuit).data)


def test_terms_that_reach_the_whole_space(assert_moments):
    terms = TERMS + SparsePauliOp(["IIIX", "IIYI", "IXII", "XIII"], 0.2)
    spectrum = evolution_spectrum(terms, 0.3, STATE, TASK)
    assert_moments(spectrum, expm(0.3j * terms.to_matrix()))


@pytest.mark.parametrize("form", [TERMS, sparse.csr_array(TERMS.to_matrix())])
def test_exact_evolution(assert_moments, form):
    spectrum = evolution_spectrum(form, 0.3, STATE, TASK)
    assert_moments(spectrum, expm(0.3j * TERMS.to_matrix()))


@pytest.mark.parametrize("norm", [4.01, 9, 100], ids=["full", "half", "narrow"])
def test_a_walk(assert_moments, norm):
    scaled = TERMS / np.linalg.norm(TERMS.to_matrix(), 2) * (4 / norm)
    values, vectors = np.linalg.eigh(scaled.to_matrix())
    unitary = vectors * np.exp(1j * np.arccos(values)) @ vectors.conj().T
    assert_moments(walk_spectrum(scaled, STATE, TASK), unitary, real=True)


@pytest.mark.parametrize("steps", [1, 2, 7])
def test_trotter_steps_are_those_of_the_gates(assert_moments, steps):
    powers = TrotterPowers(TERMS, 0.4, steps)
    matrix = Operator(powers.controlled(1)).data
    unitary = matrix[::2, ::2].conj().T @ matrix[1::2, 1::2]
    assert np.linalg.norm(unitary - expm(0.4j * TERMS.to_matrix()), 2) < 0.6 / steps**2
    assert_moments(spectrum_of(powers, STATE, TASK), unitary)


@pytest.mark.parametrize(
    "phases", [[0.3, np.pi - 0.3, 0.3, 2], [0, np.pi, 0, np.pi], [1e-9, 2e-9, -1e-9, 0], [1.57] * 4]
)
def test_eigenphases_with_equal_sines_are_told_apart(phases):
    basis = random_unitary(4, seed=1).data
    matrix = basis * np.exp(1j * np.array(phases)) @ basis.conj().T
    found, vectors = unitary_eigensystem(matrix)
    np.testing.assert_allclose(vectors * np.exp(1j * found) @ vectors.conj().T, matrix, atol=1e-13)


@pytest.mark.parametrize(("name", "size"), [("lih_12", 69), ("n2_20", 1824)])
def test_a_molecules_sector_has_its_symmetries(name, size):
    data = molecule(name)
    terms, bits = SparsePauliOp.from_list(data["terms"].items()), data["hartree_fock_state"]
    state = pure_state(initial_state(bits, len(bits)))
    assert len(pauli_sector(terms, state, 1e-8).state) == size


@pytest.mark.parametrize(("noisy", "size"), [(1, 2), (3, 2), (4, 32)])
def test_weak_couplings_extend_the_sector_once_their_sum_matters(noisy, size):
    terms = [("X", [0], 1), *(("X", [qubit], 3e-9) for qubit in range(1, 1 + noisy))]
    state = pure_state(initial_state(0, 5))
    assert len(pauli_sector(SparsePauliOp.from_sparse_list(terms, 5), state, 1e-8).state) == size


def test_one_noisy_term_does_not_break_a_molecules_symmetry():
    data = molecule("lih_12")
    terms = SparsePauliOp.from_list([*data["terms"].items(), ("I" * 11 + "X", 1e-9)])
    state = pure_state(initial_state(data["hartree_fock_state"], 12))
    assert len(pauli_sector(terms, state, 1e-8).state) == 69


@pytest.mark.parametrize("width", [64, 65, 200])
def test_a_sparse_state_of_any_width_is_simulated(width):
    circuit = QuantumCircuit(width)
    circuit.ry(1.0, 0)
    circuit.cx(0, range(1, width - 1))
    circuit.mcx(list(range(9)), width - 1)
    circuit.cry(0.8, width - 1, 62)
    low, high = estimate_amplitude(circuit, [62, width - 1], precision=1e-3, seed=1).interval
    assert low < (np.sin(0.5) * np.cos(0.4)) ** 2 < high
