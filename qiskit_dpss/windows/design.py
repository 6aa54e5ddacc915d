"""From a request to the state that a circuit will prepare, with the figures that are true of it."""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from qiskit_dpss import checks, limits
from qiskit_dpss.mps.state import qubits_for
from qiskit_dpss.windows import families
from qiskit_dpss.windows.dimension import required_dimension, smallest
from qiskit_dpss.windows.miss import ROUNDING, GridMiss, continuous_miss, solve_half_width
from qiskit_dpss.windows.prepared import DELTA_SHARE, Layout, Prepared, prepare
from qiskit_dpss.windows.window import DEFAULT_CONFIDENCE, Window, custom_window, named_window

Offset = Literal["continuous", "coins", "fixed"]

_MAX_COINS = 12
_GRID_WIDENING = 0.01  # the most that half an outcome step may add to the half-width
_PHASE_ROUNDING = 4e-15  # rounding in a decoded phase, in radians


@dataclass(frozen=True)
class Design:
    """A prepared state, the coins that refine its outcome grid, and the promise that they keep."""

    prepared: Prepared
    coins: int
    confidence: float
    half_width: float

    @property
    def grid(self) -> int:
        """The number of outcomes."""
        return math.prod(self.prepared.mps.radices) << self.coins


def design(
    window: Any,
    size: tuple[str, int] | None,
    confidence: float | None,
    half_width: float | None,
    layout: Layout,
    offset: Offset = "continuous",
) -> Design:
    """Settle a request in which any two of size, confidence and half-width fix the third.

    Args:
        window: A built-in window's name, a :class:`Window`, or amplitudes.
        size: The dimension, after the words that name it in an error message.
        confidence: The confidence asked for, if any.
        half_width: The half-width asked for, if any.
        layout: How the circuit will hold the window.
        offset: How the circuit will shift the outcome grid.
    """
    confidence = None if confidence is None else checks.confidence(confidence)
    half_width = None if half_width is None else checks.half_width(half_width)
    if isinstance(window, str):
        checks.choice("window", window, families.NAMES)
    else:
        window = window if isinstance(window, Window) else custom_window("window", window)
        if size is not None and size[1] != window.dimension:
            raise ValueError(
                f"{size[0]} does not match the window's dimension, {window.dimension}; "
                "leave it out."
            )
        size = f"A window of dimension {window.dimension}", window.dimension
    if size is None:
        if confidence is None or half_width is None:
            raise ValueError(
                f"Too few figures: no size, confidence={confidence} and half_width={half_width}. "
                "Pass a size, or both confidence and half_width."
            )
        harmless = DELTA_SHARE * (1 - confidence)
        if (layout.max_infidelity or 0) > harmless:
            # Spending more would cost queries, so do that only if the bonds leave no choice.
            with contextlib.suppress(ValueError):
                careful = replace(layout, max_infidelity=harmless)
                return _smallest_design(window, confidence, half_width, careful, offset)
        return _smallest_design(window, confidence, half_width, layout, offset)
    if confidence is not None and half_width is not None:
        raise ValueError(
            f"Too many figures. {size[0]}, confidence={confidence} and half_width={half_width} "
            "were all given, but any two fix the third; leave one out."
        )
    layout.check_dimension(*size)
    if isinstance(window, str):
        window = named_window(window, size[1], confidence, half_width)
    if half_width is not None:
        return _at_half_width(window, half_width, layout, offset)
    confidence = confidence or DEFAULT_CONFIDENCE
    return at_confidence(prepare(window, confidence, layout, offset != "fixed"), confidence, offset)


def size_argument(name: str, bits: Any, dimension: Any) -> tuple[str, int] | None:
    """Return the size that was given as a number of bits called ``name``, or as a dimension."""
    if bits is not None and dimension is not None:
        raise ValueError(f"{name}={bits} and dimension={dimension} were both given; pass one.")
    if bits is not None:
        return f"{name}={bits}", 2 ** checks.integer(name, bits, 1, limits.MAX_WINDOW_QUBITS)
    if dimension is not None:
        return f"dimension={dimension}", checks.integer("dimension", dimension, 2)
    return None


def at_confidence(
    prepared: Prepared, confidence: float, offset: Offset, coins: int | None = None
) -> Design:
    """Find the half-width that a prepared state really gives."""
    # Amplitude beyond the window can add to the amplitude of a miss.
    delta = max(math.sqrt(1 - confidence - ROUNDING) - 2 * math.sqrt(prepared.leak), 0) ** 2
    if offset == "continuous":
        miss = functools.partial(continuous_miss, prepared.state)
        half_width = solve_half_width(miss, delta, prepared.ideal_half_width)
        return Design(prepared, 0, confidence, min(half_width + _allowance(prepared), math.pi))
    found = Design(prepared, coins or _default_coins(prepared, offset), confidence, math.pi)
    half_width = GridMiss(prepared.state, found.grid).half_width(delta)
    return replace(found, half_width=min(half_width + _allowance(prepared), math.pi))


def _at_half_width(window: Window, half_width: float, layout: Layout, offset: Offset) -> Design:
    """Find the confidence that a window really gives once it is prepared."""
    ideal = min(max(window.confidence(half_width), 1e-9), 1 - limits.MIN_DELTA)
    prepared = prepare(window, ideal, layout, offset != "fixed", half_width)
    found = Design(prepared, _default_coins(prepared, offset), 0.0, half_width)
    usable = max(half_width - _allowance(prepared), 0)
    if offset == "continuous":
        miss = continuous_miss(prepared.state, usable)
    else:
        miss = GridMiss(prepared.state, found.grid).miss(usable)
    delta = (math.sqrt(max(miss, 0)) + 2 * math.sqrt(prepared.leak)) ** 2 + ROUNDING
    return replace(found, confidence=min(max(1 - delta, 0.0), 1 - limits.MIN_DELTA))


def _allowance(prepared: Prepared) -> float:
    """Return the margin that keeps rounding from moving a decoded outcome out of the interval."""
    return _PHASE_ROUNDING if prepared.layout.decoded else 0.0


def _default_coins(prepared: Prepared, offset: Offset) -> int:
    """Return the fewest coins that make the outcome grid fine beside the interval."""
    if offset != "coins":
        return 0
    half_step = math.pi / math.prod(prepared.mps.radices)
    needed = qubits_for(math.ceil(half_step / (_GRID_WIDENING * prepared.ideal_half_width)))
    return min(max(needed, 1), _MAX_COINS)


def _smallest_design(
    name: str, confidence: float, half_width: float, layout: Layout, offset: Offset
) -> Design:
    """Return the design of least dimension that meets both figures."""

    @functools.cache
    def attempt(dimension: int) -> Design:
        layout.check_dimension(f"half_width={half_width:g}, at dimension {dimension},", dimension)
        if offset == "fixed":
            # The worst phase misses more often than the average, so aim above the confidence.
            window = named_window(name, dimension, half_width=half_width)
        else:
            window = named_window(name, dimension, confidence)
        found = at_confidence(
            prepare(window, confidence, layout, offset != "fixed"), confidence, offset
        )
        # Queries cost more than coins, so refine the grid before giving a dimension up.
        while found.half_width > half_width and 0 < found.coins < _MAX_COINS:
            if found.half_width - 2 * math.pi / found.grid > half_width:
                break
            found = at_confidence(found.prepared, confidence, offset, found.coins + 1)
        return found

    def enough(dimension: int) -> bool:
        return attempt(layout.round_up(dimension)).half_width <= half_width

    start = layout.round_up(required_dimension(half_width, confidence, name))
    return attempt(layout.round_up(smallest(enough, start)))
