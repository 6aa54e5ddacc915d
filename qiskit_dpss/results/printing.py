"""Moved."""

from qiskit_dpss.results.statistics.pooling import decimals, headline  # noqa: F401
