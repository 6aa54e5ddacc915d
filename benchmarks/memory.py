"""The peak memory of a loop over each estimating function, which should stay flat."""

import functools
import multiprocessing
from types import SimpleNamespace

from measure import peak_megabytes, print_table
from molecules import molecule
from qiskit import transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, random_statevector
from qiskit_aer import AerSimulator

from qiskit_dpss import (
    AmplitudeExperiment,
    DPSSAmplitudeEstimation,
    SemiClassicalQPE,
    estimate_amplitude,
    estimate_energy,
    estimate_expectation,
    estimate_phase,
)

COUNTS = (1, 10, 30, 50)
TERMS = [("Z", [q], -1) for q in range(10)] + [("XX", [q, q + 1], -1) for q in range(9)]
CHAIN = SparsePauliOp.from_sparse_list(TERMS, 10)
STATE = random_statevector(2**8, seed=1)
PROBLEM = SimpleNamespace(state_preparation=random_circuit(5, 8, seed=1), objective_qubits=[0])
OPTIONS = {"precision": 0.01, "progress": False}


@functools.cache
def coin():
    return AmplitudeExperiment([0.6, 0.8], 0, precision=0.01).circuit


def plain_aer():
    """The peer of the call on Aer: Qiskit alone, on a circuit that was built once."""
    backend = AerSimulator()
    backend.run(transpile(coin(), backend, optimization_level=0), shots=1).result()


CALLS = {
    "estimate_phase, 5-qubit circuit": lambda: estimate_phase(
        SemiClassicalQPE(random_circuit(5, 8, seed=1), 8)
    ),
    "estimate_energy, exact, 10-qubit chain": lambda: estimate_energy(CHAIN, 0, **OPTIONS),
    "estimate_energy, Trotter, LiH": lambda: estimate_energy(
        *molecule("lih_12")[:2], method="trotter", **OPTIONS
    ),
    "estimate_energy, walk, LiH": lambda: estimate_energy(
        *molecule("lih_12")[:2], method="qubitization", **OPTIONS
    ),
    "estimate_amplitude, 8 qubits": lambda: estimate_amplitude(STATE, 0, **OPTIONS),
    "DPSSAmplitudeEstimation, 5 qubits": lambda: DPSSAmplitudeEstimation(0.01, 0.05).estimate(
        PROBLEM
    ),
    "estimate_expectation, 10-qubit chain": lambda: estimate_expectation(CHAIN, 0, **OPTIONS),
    "estimate_amplitude, 1 qubit, on Aer": lambda: estimate_amplitude(
        [0.6, 0.8], 0, backend=AerSimulator(), **OPTIONS
    ),
    "the same circuit by transpile and Aer's run": plain_aer,
}


def peaks(name):
    before, found = peak_megabytes(), []
    for count in range(1, COUNTS[-1] + 1):
        CALLS[name]()
        if count in COUNTS:
            found.append(f"{peak_megabytes() - before:.0f} MB")
    return [name, *found]


def main():
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
        rows = pool.map(peaks, CALLS, 1)
    print_table("Memory added by a loop", ["call", *(f"after {n}" for n in COUNTS)], rows)


if __name__ == "__main__":
    main()
