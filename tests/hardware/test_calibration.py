"""Idle time, the choice of qubits, and what the calibration warns of."""

import warnings
from unittest import mock

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ClassicalRegister, Delay, IfElseOp, Measure, Parameter
from qiskit.circuit.library import CZGate, PhaseGate, RZGate, SXGate, XGate
from qiskit.providers import QubitProperties
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeManilaV2

from qiskit_dpss import (
    EnergyExperiment,
    SemiClassicalQPE,
    estimate_phase,
    sampler_pub,
    submit,
    to_clifford_t,
)
from qiskit_dpss.hardware.calibration import with_idle_time
from tests.hardware.common import misses, phase_qpe
from tests.oracles import plausible


@pytest.fixture(scope="module")
def kingston():
    return FakeKingston()


def line(t2=(), readout=(), gate=()):
    """Seven good qubits in a row, but for those named. A step of time is 1 ns."""
    qubits = [QubitProperties(t1=1e-3, t2=1e-5 if q in t2 else 1e-3) for q in range(7)]
    target = Target(num_qubits=7, dt=1e-9, qubit_properties=qubits)
    each = [(q,) for q in range(7)]
    for operation in (XGate(), SXGate()):
        target.add_instruction(operation, {q: InstructionProperties(30e-9, 0) for q in each})
    for operation in (RZGate(Parameter("a")), Delay(Parameter("t"))):
        target.add_instruction(operation, dict.fromkeys(each))
    errors = {q: InstructionProperties(2e-6, 0.2 if q[0] in readout else 1e-3) for q in each}
    target.add_instruction(Measure(), errors)
    pairs = {(q, q + 1): InstructionProperties(70e-9, 0.1 if q in gate else 1e-3) for q in range(6)}
    target.add_instruction(CZGate(), pairs)
    target.add_instruction(IfElseOp, name="if_else")
    return target


def used(circuit):
    return {circuit.find_bit(qubit).index for item in circuit.data for qubit in item.qubits}


def test_idle_time_against_a_timetable():
    circuit = QuantumCircuit(7, 1)
    circuit.x(0)
    circuit.cz(0, 1)  # ends at 100 ns
    circuit.measure(0, 0)  # ends at 2100 ns, and is known at 2700 ns
    with circuit.if_test((0, 1)):
        circuit.x(0)  # ends at 2730 ns
    circuit.cz(0, 1)  # ends at 2800 ns
    circuit.cz(1, 2)  # qubit 2 was untouched
    padded = with_idle_time(circuit, line())
    delays = [(padded.find_bit(i.qubits[0]).index, *i.params) for i in padded if i.name == "delay"]
    assert delays == [(0, 630), (1, 2630)]


@pytest.mark.parametrize("fault", ["t2", "readout", "gate"])
@pytest.mark.parametrize("good", [{0, 1, 2}, {4, 5, 6}])
def test_bad_qubits_are_avoided(fault, good):
    bad = set(range(7)) - good | ({max(good)} if fault == "gate" else set())
    backend = AerSimulator(target=line(**{fault: bad}))
    qpe = phase_qpe(4, max_control_qubits=2)
    circuit, _, _ = sampler_pub(qpe, backend=backend, seed=1)
    measured = {circuit.find_bit(i.qubits[0]).index for i in circuit if i.name == "measure"}
    assert (measured if fault == "readout" else used(circuit)) <= good


@pytest.mark.parametrize("name", ["sx", "cz", "measure"])
@pytest.mark.parametrize("good", [{0, 1, 2}, {4, 5, 6}])
def test_a_gate_with_no_known_error_is_avoided(name, good):
    target = line()
    for qubits, known in list(target[name].items()):
        if not good.issuperset(qubits):
            target.update_instruction_properties(
                name, qubits, InstructionProperties(known.duration)
            )
    circuit, _, _ = sampler_pub(
        phase_qpe(4, max_control_qubits=2), backend=AerSimulator(target=target), seed=1
    )
    assert {circuit.find_bit(q).index for i in circuit if i.name == name for q in i.qubits} <= good


def test_a_qubit_that_meets_no_other_is_placed_too():
    unitary = QuantumCircuit(2)
    unitary.p(2.0, 0)
    qpe = SemiClassicalQPE(unitary, 4, state_preparation="11", max_control_qubits=2)
    qpe.add_register(extra := ClassicalRegister(1, "spectator"))
    qpe.measure(qpe.qubits[-1], extra)
    circuit, _, _ = sampler_pub(qpe, backend=AerSimulator(target=line(readout={0, 1, 3, 4, 6})))
    assert {circuit.find_bit(i.qubits[0]).index for i in circuit if i.name == "measure"} == {2, 5}


@pytest.mark.filterwarnings("ignore:By the calibration")
@pytest.mark.slow
def test_waiting_qubits_decay_on_kingston(kingston):
    # The chip has a qubit with no T1, which switches off all decay in its own simulator.
    qpe = SemiClassicalQPE(PhaseGate(2.0), 3, offset=0.0)
    front = QuantumCircuit(qpe.num_qubits)
    front.x(front.qubits[-1])
    front.delay(5, front.qubits[-1], "ms")
    estimate = estimate_phase(qpe.compose(front, front=True), shots=100, backend=kingston, seed=1)
    assert misses(estimate, phase=0.0) < 50  # the system has fallen to |0⟩


@pytest.mark.slow
def test_eight_bits_on_kingston(kingston):
    qpe, shots = phase_qpe(8, max_control_qubits=2), 2000
    circuit, _, _ = sampler_pub(qpe, shots=shots, backend=kingston, seed=1)
    system = max(used(circuit), key=lambda q: waited(circuit, q))
    assert waited(circuit, system) * kingston.dt > 7 * (2280e-9 + 600e-9)
    hits = shots - misses(estimate_phase(qpe, shots=shots, backend=kingston, seed=1))
    assert hits > 0.8 * shots + 3 * np.sqrt(0.16 * shots)


def waited(circuit, qubit):
    delays = (item for item in circuit.data if item.name == "delay")
    return sum(item.params[0] for item in delays if item.qubits[0] == circuit.qubits[qubit])


@pytest.mark.slow
def test_the_noise_of_the_used_qubits_is_that_of_the_whole_chip(kingston):
    qpe, shots = phase_qpe(8, max_control_qubits=2), 2048
    whole = AerSampler.from_backend(kingston, seed=1)
    first, second = (
        misses(estimate_phase(qpe, shots=shots, backend=kingston, sampler=sampler, seed=1)) / shots
        for sampler in (None, whole)
    )
    assert abs(first - second) < 4.5 * np.sqrt(2 * first * (1 - first) / shots)


def test_a_lopsided_readout_does_not_move_the_peak():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[1, 0], [0.15, 0.85]]))
    qpe = phase_qpe(3, phase=(phase := 2 * np.pi * 7 / 8), max_control_qubits=2)
    runs = [
        estimate_phase(qpe, shots=250, backend=AerSimulator(noise_model=model), seed=seed)
        for seed in range(4)
    ]
    errors = np.sin(np.concatenate([run.samples for run in runs]) - phase)
    assert plausible(np.sum(errors < 0), 1000, 0.5)


@pytest.mark.slow
def test_the_warning_comes_before_submitting_and_only_when_the_peak_is_lost():
    unitary = QuantumCircuit(1)
    unitary.h(0)
    unitary.t(0)
    backend, deep = FakeManilaV2(), SemiClassicalQPE(unitary, 8, max_control_qubits=2)
    sampler = mock.Mock(spec=["run"])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises(UserWarning, match="peak may not stand out"):
            submit(deep, shots=100, backend=backend, sampler=sampler)
        sampler.run.assert_not_called()
        estimate = estimate_phase(phase_qpe(5), shots=300, backend=backend, seed=1)
    assert abs(estimate.phase - 2.0) < estimate.half_width / 2
    with pytest.warns(UserWarning, match="fake_manila") as caught:
        sampler_pub(deep, shots=100, backend=backend)
    assert caught.pop(UserWarning).filename == __file__


@pytest.mark.slow
@pytest.mark.parametrize(
    ("through_sampler", "options"),
    [(False, {"confidence": 0.9}), (True, {"confidence": 0.9}), (True, {"epsilon": 1e-2})],
)
def test_a_clifford_t_circuit_runs_on_a_large_chip(kingston, through_sampler, options):
    qpe = to_clifford_t(phase_qpe(5, confidence=0.95), **options)
    sampler = SamplerV2(kingston, options={"simulator": {"seed_simulator": 1}})
    where = {"sampler": sampler} if through_sampler else {"backend": kingston}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        estimate = estimate_phase(qpe, shots=200, seed=1, **where)
    assert abs(estimate.phase - 2.0) < estimate.half_width / 2


@pytest.mark.slow
def test_pooled_intervals_hold_hydrogen_on_kingston(kingston):
    weights = [-1.052373, 0.397937, -0.397937, -0.011280, 0.180931]
    hydrogen = SparsePauliOp(["II", "IZ", "ZI", "ZZ", "XX"], weights)
    exact = np.linalg.eigvalsh(hydrogen.to_matrix())[0]
    experiment = EnergyExperiment(hydrogen, "01", precision=0.02, overlap=0.9, max_control_qubits=2)
    for seed in (2, 3):
        pooled = submit(experiment, shots=1024, backend=kingston, seed=seed).result().pooled(0.9999)
        assert abs(pooled.value - exact) <= pooled.half_width <= 0.0016
