"""Moved."""

from qiskit_dpss.simulation.spectrum import hermitian_eigensystem  # noqa: F401
