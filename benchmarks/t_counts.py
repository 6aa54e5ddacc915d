"""Print the tables of docs/costs.md. The mixed-fallback rows need Qualtran and a few minutes."""

import importlib.util
import itertools
import math
import time

import numpy as np

from qiskit_dpss import DPSSMPSPrep, MPSPrep, cost_report, estimated_t_count, to_clifford_t

METHODS = ["gridsynth"] + ["mixed_fallback"] * bool(importlib.util.find_spec("qualtran"))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def site_counts():
    header("n", "infidelity", "paper", "`csd`", "its CX", "`symmetric`", "its CX")
    for infidelity in (1e-10, 1e-5):
        for n in (10, 16, 20, 60):
            cells = []
            for synthesis in ("csd", "symmetric"):
                costs = cost_report(DPSSMPSPrep(n, max_infidelity=infidelity, synthesis=synthesis))
                cells += [costs.rotations, costs.two_qubit_gates]
            row(n, f"{infidelity:g}", 24 + 17 * (n - 4), *cells)


def synthesised(circuit, **options):
    """The rotations, expected T count, infidelity and seconds of one synthesis."""
    start = time.perf_counter()
    figures = to_clifford_t(circuit, **options).metadata["clifford_t"]
    seconds = time.perf_counter() - start
    count, infidelity = figures["expected_t_count"], figures["infidelity"]
    return figures["rotations"], f"{count:.0f}", f"{infidelity:.1e}", f"{seconds:.1f}"


def generic_state(num_qubits):
    """A real state of bond dimension 4 with no structure to exploit."""
    rng = np.random.default_rng(1)
    state = rng.normal(size=(1, 4))
    for _ in range(num_qubits):
        state = (state @ rng.normal(size=(4, 8))).reshape(-1, 4)
    return state[:, 0] / np.linalg.norm(state[:, 0])


def per_rotation():
    header("state", "ε", "formula", "method", "rotations", "T", "infidelity", "seconds")
    circuits = {
        "generic": MPSPrep(generic_state(10), synthesis="csd"),
        "DPSS": DPSSMPSPrep(10, synthesis="csd"),
    }
    for (name, circuit), bits, method in itertools.product(circuits.items(), (10, 15), METHODS):
        formula = math.ceil(estimated_t_count(10, 2.0**-bits))
        cells = synthesised(circuit, epsilon=2.0**-bits, method=method)
        row(name, f"2^-{bits}", formula, f"`{method}`", *cells)


def whole_state():
    header("synthesis", "accuracy", "method", "rotations", "T", "infidelity", "seconds")
    for synthesis in ("csd", "symmetric"):
        circuit = DPSSMPSPrep(20, max_infidelity=3e-6, synthesis=synthesis)
        cells = synthesised(circuit, epsilon=1e-3)
        row(f"`{synthesis}`", "`epsilon=1e-3`", "`gridsynth`", *cells)
        for method in METHODS:
            cells = synthesised(circuit, max_infidelity=7e-6, method=method)
            row(f"`{synthesis}`", "`max_infidelity=7e-6`", f"`{method}`", *cells)


if __name__ == "__main__":
    site_counts()
    per_rotation()
    whole_state()
