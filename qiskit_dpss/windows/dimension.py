"""The dimension that an ideal window needs, and the dimensions that can be recycled."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

from qiskit_dpss import checks, limits
from qiskit_dpss.windows import families
from qiskit_dpss.windows.window import named_window


def required_dimension(half_width: float, confidence: float, window: str = "dpss") -> int:
    """Return the smallest dimension D, from 2 up, at which an ideal window meets a target.

    Phase estimation makes D − 1 queries. A circuit may need a slightly larger D than the ideal
    window does; :func:`plan` gives the circuits' own guarantees.

    Args:
        half_width: The half-width of the interval, in radians.
        confidence: The probability that one shot lands inside it.
        window: ``"dpss"``, ``"kaiser"``, ``"sine"`` or ``"uniform"``.

    Returns:
        The dimension.

    Raises:
        ValueError: If an argument is out of range, or D would be past the limit.

    Example:
        >>> from qiskit_dpss import required_dimension
        >>> required_dimension(0.01, 0.99), required_dimension(0.01, 0.99, "uniform")
        (702, 6463)
    """
    half_width, confidence = checks.half_width(half_width), checks.confidence(confidence)
    window = checks.choice("window", window, families.NAMES)

    @functools.cache
    def enough(dimension: int) -> bool:
        if dimension > 2**limits.MAX_WINDOW_QUBITS:
            raise ValueError(
                f"half_width={half_width:g} needs more than the limit of "
                f"{limits.MAX_WINDOW_QUBITS} qubits; pass a larger half_width."
            )
        candidate = named_window(window, dimension, half_width=half_width)
        return candidate.confidence(half_width) >= confidence

    # No window has confidence above dD/π, the trace of S(d).
    start = max(2, math.floor(min(math.pi * confidence / half_width, 1e300)))
    dimension = smallest(enough, start, step=start)
    # Where a sidelobe's null meets the interval's edge, δ can rise for a step as D grows.
    return next(d for d in range(max(dimension - 3, 2), dimension + 1) if enough(d))


def smallest(enough: Callable[[int], bool], start: int, step: int = 1) -> int:
    """Return where ``enough`` turns true, from ``start`` on, to one part in 10^14."""
    low, high = start - 1, start
    while not enough(high):
        low, high, step = high, high + step, 2 * step
    while high - low > max(1, high // 10**14):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def recycled_radices(dimension: int) -> tuple[int, ...]:
    """Split D = m·2^j, with m odd, into j bits and then one digit of radix m."""
    bits = (dimension & -dimension).bit_length() - 1
    return (2,) * bits + ((dimension >> bits,) if dimension >> bits > 1 else ())


def nearest_recyclable(dimension: int, control_qubits: int) -> tuple[int, int]:
    """Return the closest D = m·2^j with m <= 2^control_qubits, from below and from above."""
    step = 1 << max(dimension.bit_length() - control_qubits, 0)
    return dimension // step * step, -(-dimension // step) * step
