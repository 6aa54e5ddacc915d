"""How far δ can rise when the DPSS is prepared imperfectly."""

from __future__ import annotations

import math

from qiskit_dpss import checks


def confidence_bound(confidence: float, infidelity: float, *, tight: bool = True) -> float:
    """Return a confidence that holds for every state within ``infidelity`` of the DPSS.

    Args:
        confidence: The confidence 1 − δ of the DPSS, at the half-width that it is optimal for.
        infidelity: The infidelity 1 − F of the prepared state.
        tight: If true, use δ' <= δ + (1 − F)(1 − δ), which holds because the DPSS is an
            eigenvector of S(d). If false, use the looser bound of Kristjuhan and Berry,
            √δ' <= √(Fδ) + √((1 − F)(1 − δ)), which holds for any window.

    Raises:
        ValueError: If an argument is not a probability.

    Example:
        >>> from qiskit_dpss import confidence_bound
        >>> round(confidence_bound(0.99, 1e-4), 6)
        0.989901
        >>> round(confidence_bound(0.99, 1e-4, tight=False), 6)
        0.987912
    """
    confidence = checks.confidence(confidence)
    infidelity = checks.between("infidelity", infidelity, 0, 1)
    if tight:
        return confidence * (1 - infidelity)
    overlap = math.sqrt(confidence * (1 - infidelity)) - math.sqrt((1 - confidence) * infidelity)
    return max(overlap, 0) ** 2
