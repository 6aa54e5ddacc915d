"""The figures that every circuit built around a window reports."""

from __future__ import annotations

from qiskit_dpss.windows.design import Design


class WindowFigures:
    """Read-only figures of a circuit as it was built. Gates added later are not accounted for."""

    _design: Design

    @property
    def dimension(self) -> int:
        """The number of amplitudes in the window, D."""
        return self._design.prepared.window.dimension

    @property
    def confidence(self) -> float:
        """The least probability that one noiseless shot lands within :attr:`half_width`."""
        return self._design.confidence

    @property
    def half_width(self) -> float:
        """The half-width of the interval, in radians."""
        return self._design.half_width

    @property
    def infidelity(self) -> float:
        """The infidelity of the prepared window from the exact one."""
        return self._design.prepared.state.infidelity
