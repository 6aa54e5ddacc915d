"""Ancilla-free approximation of a z rotation by Qiskit's Ross-Selinger synthesis."""

from __future__ import annotations

import functools

from qiskit.synthesis import gridsynth_rz

from qiskit_dpss.synthesis import elementary, words
from qiskit_dpss.synthesis.words import Approximation, Word

#: Smallest error of one rotation that double precision can check.
MIN_EPSILON = 1e-12

# Qiskit can overshoot the error that it is asked for, so a miss is asked for again more strictly.
_TIGHTENINGS = (1.0, 0.95, 0.8, 0.5, 0.25)


def rounded(angle: float) -> Approximation:
    """The nearest power of T."""
    eighths, _ = elementary.nearest_eighth(angle)
    return Approximation(angle, words.T_POWERS[eighths % 8])


def raw_word(angle: float, epsilon: float) -> Word:
    """Qiskit's gates for R_z(angle), unchecked.

    Its global phase is left behind, since that can be off by far more than ``epsilon``.
    """
    return tuple(item.name for item in gridsynth_rz(angle, epsilon).data)


@functools.lru_cache(maxsize=4096)
def approximate(angle: float, epsilon: float) -> Approximation:
    """Gates within diamond distance ``epsilon`` of R_z(angle), checked against its matrix."""
    if (nearest := rounded(angle)).diamond_error <= epsilon:
        return nearest
    for factor in _TIGHTENINGS:
        found = Approximation(angle, words.simplified(raw_word(angle, factor * epsilon)))
        if found.diamond_error <= epsilon:
            return found
    raise ValueError(
        f"epsilon={epsilon} was not reached for a rotation by {angle}; pass a larger epsilon."
    )
