import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.circuit.library import PhaseGate, XGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_dpss import (
    CoherentQPE,
    EnergyEstimate,
    EnergyExperiment,
    PhaseEstimate,
    decode,
    estimate_phase,
    submit,
)
from qiskit_dpss.hardware import job as job_module
from tests.hardware.common import misses, phase_qpe
from tests.oracles import plausible

HAMILTONIAN = SparsePauliOp(["I", "X", "Z"], [3, 0.6, 0.8])  # its ground-state energy is 2


def energy_experiment(**options):
    return EnergyExperiment(HAMILTONIAN, [0, 1], precision=0.2, **options)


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
    assert (job.done(), job.cancel(), job.provider_job.done()) == (True, False, True)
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


@pytest.mark.parametrize("offset", [0.0, Parameter("offset")])
def test_a_coherent_circuit_needs_no_dynamic_circuits(offset):
    qpe = CoherentQPE(PhaseGate(2.0), 3, confidence=0.7, state_preparation=XGate(), offset=offset)
    estimate = estimate_phase(qpe, shots=120, sampler=StatevectorSampler(seed=1), seed=1)
    # With one random number for every binding, nearly all shots would hit, or nearly all miss.
    assert plausible(misses(estimate), 120, 0.3 if offset != 0 else 0, 0.3)
    assert not qpe.num_clbits


def test_a_time_out_works_where_the_providers_job_takes_none():
    gate = threading.Event()

    class Slow(AerSampler):
        def _run(self, pubs):
            gate.wait(60)
            return super()._run(pubs)

    job = submit(phase_qpe(3), shots=20, sampler=Slow(seed=1), seed=1)
    try:
        with pytest.raises(TimeoutError, match="still RUNNING"):
            job.result(timeout=0.05)
        assert (job.done(), job.cancel()) == (False, False)
    finally:
        gate.set()
    assert len(job.result(timeout=60).samples) == 20
    with pytest.raises(ValueError, match="timeout=-1"):
        job.result(timeout=-1)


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
from tests.hardware.common import misses, phase_qpe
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
