"""Clifford+T versions of circuits, which keep a phase-estimation circuit's promise true."""

from __future__ import annotations

from qiskit import QuantumCircuit

from qiskit_dpss.circuits.estimator import PhaseEstimator
from qiskit_dpss.synthesis import clifford_t


def to_clifford_t(
    circuit: QuantumCircuit,
    *,
    epsilon: float | None = None,
    max_infidelity: float | None = None,
    method: str = "gridsynth",
    seed: int | None = None,
) -> QuantumCircuit:
    """Rewrite a circuit in Clifford gates, T and T†, and lower its confidence to match."""
    built = clifford_t.to_clifford_t(
        circuit, epsilon=epsilon, max_infidelity=max_infidelity, method=method, seed=seed
    )
    if not isinstance(circuit, PhaseEstimator):
        return built
    error = built.metadata["clifford_t"]["diamond_error"] / 2
    return circuit._approximated(built, error)  # noqa: SLF001
