"""The axes and the styles that all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


INTERVAL_STYLE: dict[str, Any] = {"color": "C2", "alpha": 0.15, "linewidth": 0}

_LABELS = {"dpss": "DPSS", "kaiser": "Kaiser"}

POINTS_PER_LOBE = 32  # a lobe of the error density is 2π/D wide


def get_axes(ax: Any) -> Axes:
    """Check the user's axes, or make new ones."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            'Plots need Matplotlib; run pip install ".[plot]" from a checkout, or '
            "pip install matplotlib."
        ) from error
    if ax is None:
        figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
        if "inline" in plt.get_backend():
            plt.close(figure)  # a notebook shows the returned figure, and would show this one too
    elif not isinstance(ax, plt.Axes):
        raise TypeError(f"ax is a {type(ax).__name__}; pass one Matplotlib Axes, or leave it out.")
    return ax


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure, also for axes in a subfigure."""
    return cast("Figure", ax.figure.figure)


def window_label(name: str) -> str:
    """Return a window's name as a legend shows it."""
    return _LABELS.get(name, name)


def size_label(dimension: int) -> str:
    """Return a dimension as a title shows it."""
    if dimension < 10**6:
        return str(dimension)
    return (
        f"$2^{{{dimension.bit_length() - 1}}}$"
        if dimension.bit_count() == 1
        else f"{dimension:.3g}"
    )
