"""Moved."""

from qiskit_dpss.inputs.state_forms import preparation  # noqa: F401
