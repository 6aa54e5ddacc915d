"""Print the tables of docs/costs.md. The mixed-fallback rows need Qualtran and a few minutes."""

import importlib.util
import math
import time

from qiskit_dpss import DPSSMPSPrep
from qiskit_dpss.circuits.costs import cost_report
from qiskit_dpss.synthesis.clifford_t import to_clifford_t
from qiskit_dpss.synthesis.counting import estimated_t_count, paper_rotations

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
            row(n, f"{infidelity:g}", paper_rotations(n), *cells)


def synthesised(circuit, **options):
    """The rotations, expected T count, infidelity and seconds of one synthesis."""
    start = time.perf_counter()
    figures = to_clifford_t(circuit, **options).metadata["clifford_t"]
    seconds = time.perf_counter() - start
    count, infidelity = figures["expected_t_count"], figures["infidelity"]
    return figures["rotations"], f"{count:.0f}", f"{infidelity:.1e}", f"{seconds:.1f}"


def per_rotation():
    header("ε", "formula", "method", "rotations", "T", "infidelity", "seconds")
    circuit = DPSSMPSPrep(10, synthesis="csd")
    for bits in (10, 15):
        formula = math.ceil(estimated_t_count(10, 2.0**-bits))
        for method in METHODS:
            cells = synthesised(circuit, epsilon=2.0**-bits, method=method)
            row(f"2^-{bits}", formula, f"`{method}`", *cells)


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
