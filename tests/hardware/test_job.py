import json
import pickle
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.circuit.library import PhaseGate, XGate
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_dpss import (
    CoherentQPE,
    EnergyEstimate,
    EnergyExperiment,
    PhaseEstimate,
    decode,
    estimate_energy,
    estimate_phase,
    sampler_pub,
    submit,
)
from qiskit_dpss.hardware import job as job_module
from tests.hardware.stand_ins import CountsBackend, Service, misses, phase_qpe
from tests.oracles import plausible

HAMILTONIAN = SparsePauliOp(["I", "X", "Z"], [3, 0.6, 0.8])  # its ground-state energy is 2

ELSEWHERE = """
import json, sys
from pathlib import Path
from unittest import mock
from qiskit_dpss import decode
from tests.hardware.stand_ins import Service
estimates = [decode(Service(Path(sys.argv[1])).job(name).result()) for name in sys.argv[2:]]
rows = [[type(e).__name__, e.interval, e.confidence, list(e.samples)] for e in estimates]
print(json.dumps(rows))
"""


def energy_experiment(**options):
    return EnergyExperiment(HAMILTONIAN, [0, 1], precision=0.2, **options)


@pytest.mark.filterwarnings("ignore:By the calibration")  # the stand-in has no noise
def test_jobs_are_decoded_in_another_process_from_their_results_alone(tmp_path):
    experiments = [
        phase_qpe(4),
        phase_qpe(4, offset=0.3),
        phase_qpe(4, offset=Parameter("offset")),
        phase_qpe(4, offset=Parameter("offset")).assign_parameters([0.3]),
        CoherentQPE(PhaseGate(2.0), 3, state_preparation=XGate(), offset=Parameter("offset")),
        energy_experiment(),
        energy_experiment(overlap=0.8),
        energy_experiment(overlap=0.8, method="qubitization"),
    ]
    service = Service(tmp_path, FakeManilaV2())
    shots = [301] * 6 + [None] * 2
    jobs = [
        submit(item, shots=count, sampler=service, seed=1)
        for item, count in zip(experiments, shots, strict=True)
    ]
    assert [path.suffix for path in tmp_path.iterdir()] == [".pubs"] * len(jobs)
    command = [sys.executable, "-c", ELSEWHERE, tmp_path, *(job.job_id() for job in jobs)]
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    for number, (kind, (low, high), confidence, samples) in enumerate(json.loads(printed)):
        here = jobs[number].result()
        assert kind == ("PhaseEstimate" if number < 5 else "EnergyEstimate")
        assert low < 2 < high
        assert len(samples) == (shots[number] or experiments[number].shots)
        assert ((low, high), confidence) == (here.interval, here.confidence)
        assert samples == here.samples.tolist()
        assert confidence >= 0.99


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ConnectionError])
@pytest.mark.parametrize("energy", [False, True])
def test_a_broken_wait_names_the_job_and_a_way_on_that_works(tmp_path, failure, energy):
    service = Service(tmp_path, failures=[failure()])
    function = estimate_energy if energy else estimate_phase
    arguments = (HAMILTONIAN, [0, 1]) if energy else (phase_qpe(4),)
    options = {"precision": 0.2} if energy else {}
    advice = r"Job job0 .* qiskit_dpss.decode\(service.job\('job0'\).result\(\)\)"
    with pytest.raises(failure, match=advice):
        function(*arguments, shots=50, sampler=service, seed=1, **options)
    low, high = decode(service.job("job0").result()).interval
    assert low < 2 < high
    assert len(service.pubs) == 1


def test_result_can_be_asked_for_again(tmp_path):
    job = submit(phase_qpe(4), shots=50, sampler=Service(tmp_path, failures=[TimeoutError()]))
    with pytest.raises(TimeoutError, match=r"call result\(\) again"):
        job.result()
    assert len(job.result().samples) == 50
    assert "job0" in repr(job)


def test_a_connection_that_drops_while_submitting(tmp_path):
    class Dropping(Service):
        def run(self, pubs):
            super().run(pubs)
            raise ConnectionError

    with pytest.raises(ConnectionError, match="look among its latest jobs"):
        submit(phase_qpe(4), shots=50, sampler=Dropping(tmp_path))
    assert len(decode(Service(tmp_path).job("job0").result()).samples) == 50


def test_the_default_simulator_runs_in_the_calling_thread(monkeypatch):
    threads, simulate = [], job_module.simulate

    def watched(*arguments):
        threads.append(threading.current_thread())
        return simulate(*arguments)

    monkeypatch.setattr(job_module, "simulate", watched)
    experiment = energy_experiment(overlap=0.8)
    assert isinstance(estimate_phase(experiment.circuit, shots=10), PhaseEstimate)
    job = submit(experiment, seed=1)
    assert threads == [threading.current_thread()] * 2
    assert job.provider_job.done()
    assert isinstance(job.result(), EnergyEstimate)
    assert len(job.result().samples) == experiment.shots
    assert decode(job.provider_job.result()).interval == job.result().interval


@pytest.mark.parametrize("offset", [0.1, "random"])
def test_a_simulation_of_every_gate_is_split_into_short_jobs(offset, monkeypatch):
    monkeypatch.setattr(job_module, "simulate", lambda *_: None)
    monkeypatch.setattr(job_module, "_BATCH_EFFORT", 1)
    with mock.patch.object(job_module, "start", wraps=job_module.start) as start:
        estimate = estimate_phase(phase_qpe(4, offset=offset), shots=301, seed=1)
    assert (start.call_count, len(estimate.samples)) == (3, 301)
    assert estimate.samples[:128].tolist() != estimate.samples[128:256].tolist()
    assert plausible(misses(estimate), 301, 0, 0.01)


def test_a_pub_by_hand_is_what_submit_sends(tmp_path):
    qpe, service = phase_qpe(4), Service(tmp_path, FakeManilaV2())
    before = pickle.dumps(qpe.metadata), qpe.copy()
    sent = submit(qpe, shots=300, sampler=service, seed=3).result()
    pub = circuit, values, shots = sampler_pub(qpe, shots=300, backend=FakeManilaV2(), seed=3)
    ((other, other_values, other_shots),) = service.pubs
    assert circuit.assign_parameters(values[0]) == other.assign_parameters(values[0])
    assert (values.tolist(), shots) == (other_values.tolist(), other_shots)
    result = service.run([pub]).result()
    assert decode(result).samples.tolist() == qpe.decode(result).samples.tolist()
    assert decode(result).samples.tolist() == sent.samples.tolist()
    assert (pickle.dumps(qpe.metadata), qpe) == before


@pytest.mark.parametrize("offset", ["random", 0.1, Parameter("offset")])
def test_a_backend_with_no_memory(offset):
    backend, qpe = CountsBackend(), phase_qpe(3, offset=offset)
    job = submit(qpe, shots=60, backend=backend, seed=1)
    through = estimate_phase(qpe, shots=60, sampler=BackendSamplerV2(backend=backend), seed=1)
    assert len(backend.jobs) == 2
    for estimate in (job.result(), decode(job.provider_job.result()), through):
        assert len(estimate.samples) == 60
        assert misses(estimate) < 8


@pytest.mark.parametrize(("offset", "circuits"), [("random", 1), (Parameter("offset"), 20)])
def test_a_backend_that_takes_few_circuits_still_gets_one_job(offset, circuits):
    backend = CountsBackend(max_circuits=20)
    estimate = estimate_phase(phase_qpe(4, offset=offset), shots=399, backend=backend, seed=1)
    assert [len(job) for job in backend.jobs] == [circuits]
    assert len(estimate.samples) == 399
    assert misses(estimate) < 20


@pytest.mark.parametrize("offset", [0.0, Parameter("offset")])
def test_a_coherent_circuit_needs_no_dynamic_circuits(offset):
    qpe = CoherentQPE(PhaseGate(2.0), 3, confidence=0.7, state_preparation=XGate(), offset=offset)
    estimate = estimate_phase(qpe, shots=120, sampler=StatevectorSampler(seed=1), seed=1)
    # With one random number for every binding, nearly all shots would hit, or nearly all miss.
    assert plausible(misses(estimate), 120, 0.3 if offset != 0 else 0, 0.3)
    assert not qpe.num_clbits


def test_shots_on_aer_are_independent_across_bindings():
    estimate = estimate_phase(
        phase_qpe(3, confidence=0.5), shots=2048, backend=AerSimulator(), seed=1
    )
    below = (np.sin(estimate.samples - 2.0) < 0).reshape(128, 16).astype(float)
    below -= below.mean(axis=1, keepdims=True)
    for shift in range(-2, 3):
        neighbours = np.roll(below, (1, shift), (0, 1))
        assert abs(np.corrcoef(below.ravel(), neighbours.ravel())[0, 1]) < 4.5 / np.sqrt(2048)


MEMORY = """
from qiskit.circuit import Parameter
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_dpss import estimate_phase
from tests.hardware.stand_ins import misses, phase_qpe
for where in {"backend": AerSimulator()}, {"sampler": SamplerV2(seed=1)}:
    qpe = phase_qpe(6, offset=Parameter("offset"))
    estimate = estimate_phase(qpe, shots=40_000, seed=1, progress=False, **where)
    print(len(estimate.samples), misses(estimate))
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_many_shots_of_a_parameter_offset_take_little_memory():
    command = [sys.executable, "-c", MEMORY]
    *runs, peak = subprocess.check_output(command, cwd=Path(__file__).parents[2]).splitlines()
    for run in runs:
        shots, missed = map(int, run.split())
        assert shots == 40_000
        assert plausible(missed, shots, 0.009, 0.011)  # shots that share an offset scatter more
    assert int(peak) < 500_000  # in kB; one binding for each shot takes 3.1 GB
