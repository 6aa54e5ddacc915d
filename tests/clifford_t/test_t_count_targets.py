"""The T counts of the library's own circuits, each with its accuracy simulated on Aer."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from scipy import optimize, stats
from scipy.signal import windows

from qiskit_dpss import DPSSMPSPrep, MPSPrep, SemiClassicalQPE, to_clifford_t
from qiskit_dpss.clifford_t.counting import estimated_t_count, t_count
from tests.clifford_t import clifford_t_oracles as oracles
from tests.clifford_t.clifford_t_oracles import report

SIMULATOR = AerSimulator(method="statevector", max_parallel_threads=1)


def scipy_dpss(num_qubits):
    """The 99% window. Its bandwidth has converged to 1e-7 by a length of 2^12."""
    bandwidth = optimize.brentq(
        lambda value: windows.dpss(2**12, value, 1, return_ratios=True)[1][0] - 0.99, 0.5, 2
    )
    return windows.dpss(2**num_qubits, bandwidth, 1, norm=2)[0]


def shot_infidelities(built, source, shots):
    """The infidelity of each shot's state from the source's, found by undoing the source."""
    circuit = built.compose(source.inverse(), range(source.num_qubits))
    circuit.save_amplitudes_squared([0], label="kept", pershot=True)
    result = SIMULATOR.run(circuit, shots=shots, seed_simulator=11).result()
    return 1 - np.ravel(result.data()["kept"])


def generic_state(num_qubits):
    """A real state whose every bond, up to dimension 4, carries weight."""
    rng = np.random.default_rng(1)
    state = rng.normal(size=(1, 4))
    for _ in range(num_qubits):
        state = (state @ rng.normal(size=(4, 8))).reshape(-1, 4)
    return state[:, 0] / np.linalg.norm(state[:, 0])


@pytest.mark.slow
def test_twenty_qubits_take_at_most_450_t_gates_with_no_ancilla():
    source = DPSSMPSPrep(20, max_infidelity=3e-6)
    built = to_clifford_t(source, max_infidelity=7e-6)
    assert (built.num_qubits, built.num_clbits) == (20, 0)
    assert oracles.is_flat_clifford_t(built)
    assert t_count(built) <= 450
    built.save_statevector()
    state = SIMULATOR.run(built).result().get_statevector().data
    assert 1 - abs(np.vdot(scipy_dpss(20), state)) ** 2 <= 1e-5


@pytest.mark.slow
def test_twenty_qubits_take_at_most_300_t_gates_with_fallbacks():
    pytest.importorskip("qualtran")
    source = DPSSMPSPrep(20, max_infidelity=3e-6)
    built = to_clifford_t(source, max_infidelity=7e-6, method="mixed_fallback")
    assert report(built)["expected_t_count"] <= 300
    assert report(built)["infidelity"] <= 7e-6
    target, losses = scipy_dpss(20), []
    built.save_statevector(pershot=True)
    for seed in range(0, 24, 4):
        states = SIMULATOR.run(built, shots=4, seed_simulator=seed).result().data()["statevector"]
        losses += [1 - abs(np.vdot(target, state.data[: 2**20])) ** 2 for state in states]
    assert np.mean(losses) <= 1e-5 + 3 * stats.sem(losses) <= 1.5e-5


@pytest.mark.slow
@pytest.mark.parametrize(("state", "epsilon"), [("generic", 2**-10), ("dpss", 2**-15)])
def test_the_papers_circuit_meets_the_papers_formula(state, epsilon):
    pytest.importorskip("qualtran")
    if state == "dpss":
        source = DPSSMPSPrep(10, synthesis="csd")
    else:
        source = MPSPrep(generic_state(10), synthesis="csd")
    built = to_clifford_t(source, epsilon=epsilon, method="mixed_fallback", seed=1)
    figures = report(built)
    assert oracles.is_flat_clifford_t(built)
    assert figures["expected_t_count"] <= 1.15 * estimated_t_count(10, epsilon)
    losses = shot_infidelities(built, source, shots=400)
    assert len(np.unique(losses.round(12))) > 10  # Many different fallbacks failed.
    assert abs(losses.mean() - figures["infidelity"]) <= 4 * stats.sem(losses)
    assert losses.mean() <= figures["rotations"] * epsilon / 2


@pytest.mark.slow
@pytest.mark.parametrize(("method", "epsilon"), [("gridsynth", 3e-5), ("mixed_fallback", 1e-8)])
def test_phase_estimation_keeps_its_confidence(method, epsilon):
    if method == "mixed_fallback":
        pytest.importorskip("qualtran")
    phase, shots = 2.345, 1500
    unitary, eigenstate = QuantumCircuit(1), QuantumCircuit(1)
    unitary.p(phase, 0)
    eigenstate.x(0)
    source = SemiClassicalQPE(unitary, 4, state_preparation=eigenstate)
    built = to_clifford_t(source, epsilon=epsilon, method=method)
    assert oracles.is_flat_clifford_t(built)
    assert report(built)["diamond_error"] / 2 < 0.005
    counts = SIMULATOR.run(built, shots=shots, seed_simulator=5).result().get_counts()
    errors = (source.decode(counts).samples - phase + math.pi) % math.tau - math.pi
    misses = np.count_nonzero(np.abs(errors) > source.half_width)
    assert misses <= stats.binom.ppf(0.9999, shots, 1 - source.confidence)
