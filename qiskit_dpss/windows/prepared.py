"""The truncated state that stands for a window in a circuit, and the choice of its bonds."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from qiskit_dpss import checks, limits
from qiskit_dpss.mps.polynomial import from_polynomial
from qiskit_dpss.mps.state import MPS, infidelity_between, norm, qubits_for, restrict
from qiskit_dpss.mps.truncate import ROUNDING_INFIDELITY, Source, lossless, truncate
from qiskit_dpss.windows import families
from qiskit_dpss.windows.dimension import nearest_recyclable, recycled_radices
from qiskit_dpss.windows.miss import continuous_miss
from qiskit_dpss.windows.window import Window, binary_radices, check_infidelity, window_source

_BONDS = (4, 8, 16, 32, limits.MAX_BOND_DIMENSION)
DELTA_SHARE = 1e-3  # the share of δ that truncation may add
_MAX_BUDGET = 1e-5  # the most that is spent unasked, so that a low confidence keeps its window
_FAITHFUL = 1e-10  # the infidelity up to which a state counts as the one asked for
_MAX_WIDENING = 1.05  # how far too few control qubits may widen the interval before we refuse


@dataclass(frozen=True)
class Layout:
    """How a circuit holds its window, and what it may spend on truncation."""

    kind: Literal["register", "heralded", "recycled"] = "register"
    bond_dimension: int | None = None
    max_infidelity: float | None = None
    #: Whether the circuit goes on to decode a phase.
    decoded: bool = False
    #: If set, the dimension is m·2^j with m on this many qubits. One qubit means a power of two.
    digit_qubits: int | None = None
    #: The most qubits that a recycled site may act on.
    site_qubits: int = limits.MAX_CONTROL_QUBITS
    max_dimension: int = 2**limits.MAX_WINDOW_QUBITS

    @classmethod
    def recycled(cls, max_control_qubits: int, max_infidelity: float | None = None) -> Layout:
        """Return the layout of phase estimation on recycled control qubits."""
        qubits = checks.integer(
            "max_control_qubits", max_control_qubits, 1, limits.MAX_CONTROL_QUBITS
        )
        return cls("recycled", None, max_infidelity, True, qubits, qubits, 2**limits.MAX_PHASE_BITS)

    @classmethod
    def unary(cls, *, heralded: bool = False) -> Layout:
        """Return the layout of phase estimation by unary iteration."""
        kind: Literal["register", "heralded"] = "heralded" if heralded else "register"
        return cls(kind, decoded=True, max_dimension=limits.MAX_UNARY_DIMENSION)

    def round_up(self, dimension: int) -> int:
        """Return the first dimension, from this one on, that has the right form."""
        if self.digit_qubits is None:
            return dimension
        return nearest_recyclable(dimension, self.digit_qubits)[1]

    def check_dimension(self, label: str, dimension: int) -> None:
        """Refuse a dimension that the circuit cannot have. ``label`` says where it came from."""
        if dimension > self.max_dimension:
            way_out = "a smaller size or a larger half_width"
            if self.decoded and self.kind != "recycled":
                way_out += ", or use SemiClassicalQPE"
            raise ValueError(
                f"{label} is past this circuit's limit of {qubits_for(self.max_dimension)} bits; "
                f"pass {way_out}."
            )
        if self.digit_qubits is None:
            return
        below, above = nearest_recyclable(dimension, self.digit_qubits)
        if below != dimension:
            raise ValueError(
                f"{label} cannot be recycled with max_control_qubits={self.digit_qubits}, which "
                f"takes m·2^j for m up to {2**self.digit_qubits}. The nearest dimensions are "
                f"{below} and {above}; UnaryQPE takes any."
            )


@dataclass(frozen=True)
class Prepared:
    """What a circuit makes of a window."""

    window: Window
    layout: Layout
    #: The half-width that the exact window would give.
    ideal_half_width: float
    #: The state that is turned into gates.
    mps: MPS
    #: The state that phase estimation sees, up to a shift of k. It differs if heralded.
    state: MPS
    success_probability: float = 1.0
    #: The weight at k >= D, where unary iteration does not apply U^k.
    leak: float = 0.0

    @property
    def recycled_qubits(self) -> int:
        """The number of control qubits that play this state when they are recycled."""
        bond = max(self.mps.bond_dimensions, default=1)
        return max(1 + qubits_for(bond), qubits_for(self.mps.radices[-1]))


def prepare_amplitudes(window: Window, layout: Layout) -> MPS:
    """Truncate a state that has no confidence attached, faithfully unless told otherwise."""
    source = window_source(window, binary_radices(window.dimension))
    return _grow(lambda bond: truncate(source, bond, layout.max_infidelity or 0), layout, _FAITHFUL)


def prepare(
    window: Window,
    confidence: float,
    layout: Layout,
    averaged: bool,
    half_width: float | None = None,
) -> Prepared:
    """Truncate a window that is meant to give ``confidence``.

    Args:
        window: The target.
        confidence: The confidence of the exact window.
        layout: How the circuit holds it.
        averaged: Whether a random offset averages the miss over the outcome grid.
        half_width: The half-width, if that is what the user fixed. The confidence is then free to
            fall, so too few control qubits are no error.
    """
    dimension, tolerance = window.dimension, DELTA_SHARE * (1 - confidence)
    ideal = window.half_width(confidence) if half_width is None else half_width
    if layout.kind == "heralded":
        return _heralded(window, layout, ideal, tolerance)
    radices = (recycled_radices if layout.kind == "recycled" else binary_radices)(dimension)
    source = window_source(window, radices)
    cut_off = math.prod(radices) != dimension
    budget = layout.max_infidelity
    if budget is None and layout.decoded and not cut_off:
        # δ is stationary at the DPSS, but first order in the amplitude error elsewhere.
        stationary = window.name == "dpss" and averaged
        budget = min(tolerance, _MAX_BUDGET) if stationary else tolerance * DELTA_SHARE / 4

    def at_bond(bond: int) -> MPS:
        return truncate(source, bond, budget or 0)

    def delivers(mps: MPS) -> bool:
        widened = min(_MAX_WIDENING * ideal, math.pi)
        return half_width is not None or continuous_miss(mps, widened) <= 1 - confidence

    if layout.kind == "recycled":
        mps = _recycled(at_bond, layout, tolerance, delivers, confidence)
    else:
        mps = _grow(at_bond, layout, min(tolerance, _FAITHFUL) if cut_off else tolerance)
    prepared = Prepared(window, layout, ideal, mps, mps)
    if cut_off and layout.decoded:
        return replace(prepared, leak=norm(restrict(mps, dimension, math.prod(radices))) ** 2)
    return prepared


def _grow(at_bond: Callable[[int], MPS], layout: Layout, tolerance: float) -> MPS:
    """Use the user's bond dimension, or else the first from 4 up that is accurate enough."""
    if layout.bond_dimension is not None:
        mps = at_bond(layout.bond_dimension)
        check_infidelity(mps, layout.bond_dimension, layout.max_infidelity)
        return mps
    for bond in _BONDS:
        mps = at_bond(bond)
        if _accurate(mps, layout, tolerance):
            return mps
    raise ValueError(
        f"The state needs a bond dimension past the limit of {limits.MAX_BOND_DIMENSION}, which "
        f"leaves infidelity {mps.infidelity:.3g}; pass a max_infidelity above that."
    )


def _accurate(mps: MPS, layout: Layout, tolerance: float) -> bool:
    allowed = tolerance if layout.max_infidelity is None else layout.max_infidelity
    return mps.infidelity <= max(allowed, ROUNDING_INFIDELITY)


def _recycled(
    at_bond: Callable[[int], MPS],
    layout: Layout,
    tolerance: float,
    delivers: Callable[[MPS], bool],
    confidence: float,
) -> MPS:
    """Choose the bond dimension on a limited number of control qubits."""
    allowed = layout.site_qubits
    for qubits in range(min(allowed, 3), limits.MAX_CONTROL_QUBITS + 1):
        mps = at_bond(2 ** (qubits - 1))
        if _accurate(mps, layout, tolerance) or (
            qubits >= allowed and layout.max_infidelity is None and delivers(mps)
        ):
            if qubits <= allowed:
                return mps
            way_out = f"{qubits} can, so pass max_control_qubits={qubits}"
            break
    else:
        way_out = "no allowed number can, so use UnaryQPE or a smoother window"
    wanted = f"confidence={confidence:.15g}"
    if layout.max_infidelity is not None:
        wanted = f"max_infidelity={layout.max_infidelity:g}"
    raise ValueError(
        f"max_control_qubits={allowed} cannot deliver {wanted} with this window; {way_out}."
    )


def _heralded(window: Window, layout: Layout, half_width: float, tolerance: float) -> Prepared:
    """Truncate the padded DPSS, and work out what is left of it after the inequality test."""
    dimension, radices = window.dimension, binary_radices(window.dimension)
    length = math.prod(radices)
    exact = from_polynomial(families.padded_dpss(dimension, half_width, length), length, radices)
    source = Source.from_mps(exact, symmetric=dimension % 2 == 0)
    kept = (length - dimension) // 2, (length + dimension) // 2
    target = restrict(lossless(source), *kept)
    for bond in _BONDS:
        mps = truncate(source, bond)
        survivor = restrict(mps, *kept)
        infidelity = infidelity_between(target, survivor)
        if infidelity <= max(tolerance, ROUNDING_INFIDELITY):
            break
    state = replace(lossless(Source.from_mps(survivor, symmetric=False)), infidelity=infidelity)
    return Prepared(window, layout, half_width, mps, state, min(norm(survivor) ** 2, 1.0))
