"""Moved."""

from qiskit_dpss.inputs.unitaries import OpaqueEvolution, TrotterPowers  # noqa: F401
