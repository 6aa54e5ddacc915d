"""Moved."""

from qiskit_dpss.results.statistics.run import Peak  # noqa: F401
