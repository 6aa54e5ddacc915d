"""What a user asks of a window, checked once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from numpy.typing import ArrayLike

from qiskit_dpss import checks, limits
from qiskit_dpss.windows import families
from qiskit_dpss.windows.window import DEFAULT_CONFIDENCE, Window, custom_window, named_window

#: The name of a built-in window, a window, or its amplitudes.
WindowLike: TypeAlias = str | Window | ArrayLike


@dataclass(frozen=True)
class Size:
    """A dimension, with the words that name it in an error message."""

    label: str
    dimension: int


@dataclass(frozen=True)
class GivenTarget:
    """A request for the smallest dimension that meets both figures."""

    window_name: str
    confidence: float
    half_width: float


@dataclass(frozen=True)
class GivenConfidence:
    """A request for the half-width that a size gives."""

    window: str | Window
    size: Size
    confidence: float

    def exact_window(self) -> Window:
        """Return the window before truncation."""
        if isinstance(self.window, Window):
            return self.window
        return named_window(self.window, self.size.dimension, confidence=self.confidence)


@dataclass(frozen=True)
class GivenHalfWidth:
    """A request for the confidence that a size gives."""

    window: str | Window
    size: Size
    half_width: float

    def exact_window(self) -> Window:
        """Return the window before truncation."""
        if isinstance(self.window, Window):
            return self.window
        return named_window(self.window, self.size.dimension, half_width=self.half_width)


Request = GivenTarget | GivenConfidence | GivenHalfWidth


def check_request(
    window: WindowLike, size: Size | None, confidence: float | None, half_width: float | None
) -> Request:
    """Check that two of size, confidence and half-width are given, or a size alone."""
    confidence = None if confidence is None else checks.confidence(confidence)
    half_width = None if half_width is None else checks.half_width(half_width)
    chosen: str | Window
    if isinstance(window, str):
        chosen = checks.choice("window", window, families.NAMES)
    else:
        chosen = window if isinstance(window, Window) else custom_window("window", window)
        if size is not None and size.dimension != chosen.dimension:
            raise ValueError(
                f"{size.label} does not match the window's dimension, {chosen.dimension}; "
                "leave it out."
            )
        size = Size(f"A window of dimension {chosen.dimension}", chosen.dimension)
    if size is None:
        if confidence is None or half_width is None:
            raise ValueError(
                f"Too few figures: no size, confidence={confidence} and half_width={half_width}. "
                "Pass a size, or both confidence and half_width."
            )
        return GivenTarget(str(chosen), confidence, half_width)
    if half_width is None:
        return GivenConfidence(chosen, size, confidence or DEFAULT_CONFIDENCE)
    if confidence is not None:
        raise ValueError(
            f"Too many figures. {size.label}, confidence={confidence} and half_width={half_width} "
            "were all given, but any two fix the third; leave one out."
        )
    return GivenHalfWidth(chosen, size, half_width)


def check_size(name: str, bits: int | None, dimension: int | None) -> Size | None:
    """Return the size that was given as a number of bits called ``name``, or as a dimension."""
    if bits is not None and dimension is not None:
        raise ValueError(f"{name}={bits} and dimension={dimension} were both given; pass one.")
    if bits is not None:
        # Each layout refuses what is past its own limit, so a huge power need not be worked out.
        capped = min(checks.integer(name, bits, 1), limits.MAX_WINDOW_QUBITS + 1)
        return Size(f"{name}={bits}", 2**capped)
    if dimension is not None:
        return Size(f"dimension={dimension}", checks.integer("dimension", dimension, 2))
    return None
