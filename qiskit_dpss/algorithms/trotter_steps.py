"""Moved."""

from qiskit_dpss.algorithms.trial_spectrum import (  # noqa: F401
    Allowance,
    bounded_steps,
    computed_steps,
    leak_amplitude,
)
