"""Pooling with noise on every gate. ``-m slow -s`` prints the table of the manual."""

import functools
import warnings

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_dpss import AmplitudeExperiment, EnergyExperiment, submit

pytestmark = pytest.mark.slow


@functools.cache
def backend(name):
    if name != "Aer":
        return getattr(pytest.importorskip("qiskit_ibm_runtime.fake_provider"), name)()
    noise = NoiseModel(basis_gates=["cx", "rz", "sx", "x"])
    noise.add_all_qubit_quantum_error(depolarizing_error(5e-4, 1), ["rz", "sx", "x"])
    noise.add_all_qubit_quantum_error(depolarizing_error(5e-3, 2), ["cx"])
    return AerSimulator(noise_model=noise)


def amplitude(probability):
    state = np.sqrt([1 - probability, probability])
    return AmplitudeExperiment(state, 0, precision=0.2), probability


def energy(**options):
    return EnergyExperiment({"X": 0.3, "Z": 0.8}, "1", **options), -np.hypot(0.3, 0.8)


CASES = {
    "probability 0.02": lambda: amplitude(0.02),
    "probability 0.3": lambda: amplitude(0.3),
    "exact": lambda: energy(precision=0.2, overlap=0.9),
    "Trotter": lambda: energy(precision=0.3, method="trotter"),
    "qubitization": lambda: energy(precision=0.4, method="qubitization"),
}


def pooled_run(case, name, seed=1):
    """Say whether the pooled interval holds, and how many times narrower it is, if there is one."""
    experiment, true = CASES[case]()
    with warnings.catch_warnings(action="ignore"):
        estimate = submit(experiment, shots=2000, backend=backend(name), seed=seed).result()
    with warnings.catch_warnings(record=True, action="always") as refused:
        pooled = estimate.pooled(0.99)
    narrower = None if refused else np.ptp(estimate.interval) / np.ptp(pooled.interval)
    return pooled.interval[0] <= true <= pooled.interval[1], narrower


@pytest.mark.parametrize("name", ["Aer", "FakeManilaV2", "FakeKingston"])
def test_it_holds_or_gives_no_interval(name):
    held, narrower = zip(*(pooled_run(case, name) for case in CASES), strict=True)
    print(f"| {name} |", " | ".join(f"{each:.1f}" if each else "none" for each in narrower), "|")
    assert all(held)
    assert narrower.count(None) <= 1


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_small_probability_is_held_beside_its_mirror_peak(seed):
    held, narrower = pooled_run("probability 0.02", "FakeManilaV2", seed)
    assert held
    assert narrower > 2
