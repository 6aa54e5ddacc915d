"""Pictures of windows and estimates. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from qiskit_dpss import checks, limits
from qiskit_dpss.estimation.encoding import EnergyMap
from qiskit_dpss.estimation.energy_estimate import EnergyEstimate
from qiskit_dpss.windows import families
from qiskit_dpss.windows.estimate import PhaseEstimate, decimals, headline
from qiskit_dpss.windows.window import DEFAULT_CONFIDENCE, Window, named_window

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Span = tuple[float, float]

_LABELS = {"dpss": "DPSS", "kaiser": "Kaiser"}
_LINE_STYLES = ("-", "--", "-.", ":")
_INTERVAL_STYLE: dict[str, Any] = {"color": "C2", "alpha": 0.15, "linewidth": 0}

_POINTS_PER_LOBE = 32  # a lobe of the error density is 2π/D wide
_MAX_LOBES = 2**11  # the most that are drawn on either side of a peak
_MAX_AMPLITUDES = 1024
_MAX_BINS = 400
_MAX_SPANS = 4  # pieces of a broken axis
_MIN_HISTOGRAM_SHOTS = 30


def plot_window(
    window: Window, *, half_width: float | None = None, ax: Axes | None = None
) -> Figure:
    """Draw the density of one shot's error, with the window's amplitudes as an inset.

    A window of more than 1024 amplitudes is sampled at that many, so any dimension can be drawn.

    Args:
        window: The window.
        half_width: The half-width of the interval to shade, in radians. The default holds 99%.
        ax: The Matplotlib axes to draw on. The default is a new figure.

    Returns:
        The figure that holds the axes.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If ``half_width`` is out of range, or spans too many lobes to draw.
        ImportError: If Matplotlib is not installed.

    Example:
        >>> from qiskit_dpss import Window, plot_window
        >>> figure = plot_window(Window.dpss(256))
        >>> figure.axes[0].get_title()
        'DPSS window, D = 256'
    """
    if not isinstance(window, Window):
        raise TypeError(
            f"window is a {type(window).__name__}; pass a Window, such as Window.dpss(256) or "
            "Window.from_amplitudes(amplitudes)."
        )
    if half_width is None:
        half_width = window.half_width(DEFAULT_CONFIDENCE)
    half_width = checks.half_width(half_width)
    errors = _error_grid(window.dimension, half_width)
    density = window.error_density(errors)
    delta = max(1 - window.confidence(half_width), limits.MIN_DELTA)

    ax = _axes(ax)
    ax.plot(errors, density, label="error density")
    shown = f"δ = {delta:.2g}" if delta > limits.MIN_DELTA else f"δ ≤ {delta:g}"
    ax.axvspan(-half_width, half_width, label=f"±{half_width:.3g} rad, {shown}", **_INTERVAL_STYLE)
    # The floor lies under the sidelobes, and the top leaves room for the legend and the inset.
    floor = max(np.quantile(density, 0.2) / 30, density.max() * 1e-18)
    top = density.max() * (density.max() / floor) ** 0.3
    ax.set(yscale="log", xlim=(errors[0], errors[-1]), ylim=(floor, top))
    ax.set(xlabel="error (rad)", ylabel="probability density (1/rad)")
    ax.set_title(f"{_label(window.name)} window, D = {_size(window.dimension)}")
    ax.legend(loc="upper left", fontsize="small")
    _draw_amplitudes(ax.inset_axes((0.72, 0.72, 0.24, 0.21)), window)
    return _figure(ax)


def plot_estimate(estimate: PhaseEstimate | EnergyEstimate, *, ax: Axes | None = None) -> Figure:
    """Draw the samples of an estimate, with its interval and the law that they should follow.

    The law is the noiseless density of a sample, mixed over ``estimate.peaks()`` in proportion to
    their weights. Every bin holds the same number of the circuit's outcomes. Fewer than 30 samples
    are drawn as ticks instead.

    The axis is broken between distant peaks, and shows the four strongest groups of them. A peak
    that straddles 0 or 2π is drawn in one piece. The legend counts the samples out of view.

    Args:
        estimate: The result of :func:`estimate_phase`, :func:`estimate_energy` or a ``decode``.
        ax: The Matplotlib axes to draw on. The default is a new figure.

    Returns:
        The figure that holds the axes.

    Raises:
        TypeError: If an argument has the wrong type.
        ImportError: If Matplotlib is not installed.

    Example:
        >>> from qiskit.circuit.library import TGate
        >>> from qiskit_dpss import SemiClassicalQPE, estimate_phase, plot_estimate
        >>> qpe = SemiClassicalQPE(TGate(), 6, state_preparation=[0, 1])
        >>> figure = plot_estimate(estimate_phase(qpe, shots=200, seed=1))
        >>> figure.axes[0].get_xlabel()
        'phase (rad)'
    """
    view = _View.of(estimate)
    ax = _axes(ax)
    spans = view.spans()
    highest = max(_draw_samples(ax, view, spans), _draw_law(ax, view, spans))
    ax.axvspan(*estimate.interval, label="interval", zorder=0, **_INTERVAL_STYLE)
    _lay_out(ax, view, spans)
    _scale_heights(ax, view, spans, highest)
    ax.set(xlabel=view.name + " (rad)" * (view.energies is None), ylabel="probability density")
    ax.set_title(headline(view.name, view.value, estimate.half_width, estimate.confidence))
    ax.legend(loc="upper center", ncols=3, fontsize="small", columnspacing=1, handlelength=1.5)
    return _figure(ax)


def plot_half_widths(
    dimension: int,
    *,
    windows: Iterable[str | Window] = ("dpss", "kaiser", "sine", "uniform"),
    deltas: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the half-width against δ = 1 − confidence, for windows of one dimension.

    Args:
        dimension: The dimension D, which costs D − 1 queries whatever the window.
        windows: Names or :class:`Window` objects. ``"dpss"`` and ``"kaiser"`` are tuned anew for
            each δ, and an object stays as it is.
        deltas: The values of δ. The default runs from 0.1 to 1e-6.
        ax: The Matplotlib axes to draw on. The default is a new figure.

    Returns:
        The figure that holds the axes.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If a name is not known, a window has another dimension, or a δ is out of range.
        ImportError: If Matplotlib is not installed.

    Example:
        >>> from qiskit_dpss import plot_half_widths
        >>> figure = plot_half_widths(256, windows=["dpss", "uniform"], deltas=[1e-2, 1e-3])
        >>> [line.get_ydata().round(3).tolist() for line in figure.axes[0].lines]
        [[0.027, 0.037], [0.251, 1.784]]
    """
    dimension = checks.integer("dimension", dimension, 2, 2**limits.MAX_WINDOW_QUBITS)
    chosen, values = _check_windows(windows, dimension), _check_deltas(deltas)
    ax = _axes(ax)
    marker = "o" if len(values) < 10 else None
    for window, label, style in zip(chosen, _labels(chosen), itertools.cycle(_LINE_STYLES)):
        widths = np.array([_half_width(window, dimension, 1 - delta) for delta in values])
        ax.plot(values, widths, linestyle=style, marker=marker, label=label)
    ax.set(xscale="log", yscale="log", title=f"D = {_size(dimension)}")
    ax.set(xlabel="miss probability δ", ylabel="half-width (rad)")
    ax.xaxis.set_inverted(True)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return _figure(ax)


def _axes(ax: Any) -> Axes:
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


def _figure(ax: Axes) -> Figure:
    """Return the whole figure, also for axes in a subfigure."""
    return cast("Figure", ax.figure.figure)


def _label(name: str) -> str:
    return _LABELS.get(name, name)


def _size(dimension: int) -> str:
    if dimension < 10**6:
        return str(dimension)
    return (
        f"$2^{{{dimension.bit_length() - 1}}}$"
        if dimension.bit_count() == 1
        else f"{dimension:.3g}"
    )


def _error_grid(dimension: int, half_width: float) -> np.ndarray:
    """Return errors that cover the interval and some sidelobes, and resolve every lobe."""
    lobe = math.tau / dimension
    if half_width > _MAX_LOBES * lobe:
        raise ValueError(
            f"half_width={half_width:g} spans more than {_MAX_LOBES} lobes at dimension "
            f"{dimension}, which is too many to draw; pass at most {0.99 * _MAX_LOBES * lobe:.3g}."
        )
    reach = min(half_width + max(half_width, 4 * lobe), math.pi)
    return np.linspace(-reach, reach, 2 * max(math.ceil(_POINTS_PER_LOBE * reach / lobe), 500) + 1)


def _draw_amplitudes(ax: Axes, window: Window) -> None:
    last, count = window.dimension - 1, min(window.dimension, _MAX_AMPLITUDES)
    indices = [last * i // (count - 1) for i in range(count)]
    values = _amplitudes_at(window, indices)
    ax.plot(np.array(indices, float), values, color="C1", marker="." if count <= 32 else None)
    ax.set_xticks([0, float(last)], ["0", "D − 1"])
    ax.set_yticks([0])
    ax.set_ylim(1.15 * min(values.min(), 0), 1.15 * max(values.max(), 0))
    ax.set_title("amplitudes", fontsize="small", pad=2)
    ax.tick_params(labelsize="x-small")


def _amplitudes_at(window: Window, indices: list[int]) -> np.ndarray:
    """Return some amplitudes, each as a product of the matrices that its bits select."""
    if window.name == "custom":
        return window.amplitudes()[indices]
    columns = np.ones((len(indices), 1))
    for place, tensor in enumerate(reversed(window.mps().tensors)):
        bits = [index >> place & 1 for index in indices]
        columns = np.einsum("aib,ib->ia", tensor[:, bits], columns)
    return columns[:, 0]


@dataclass(frozen=True)
class _View:
    """An estimate, seen in the phases where its outcomes are evenly spaced."""

    estimate: PhaseEstimate | EnergyEstimate
    phases: PhaseEstimate
    #: The energy of each phase, or ``None`` if the phases themselves are drawn.
    energies: EnergyMap | None
    name: str
    value: float

    @classmethod
    def of(cls, estimate: Any) -> _View:
        if isinstance(estimate, PhaseEstimate):
            return cls(estimate, estimate, None, "phase", estimate.phase)
        if isinstance(estimate, EnergyEstimate):
            return cls(estimate, estimate._phases, estimate._map, "energy", estimate.energy)  # noqa: SLF001
        raise TypeError(
            f"estimate is a {type(estimate).__name__}; pass the PhaseEstimate or EnergyEstimate "
            "that estimate_phase, estimate_energy or decode returns."
        )

    @property
    def lobe(self) -> float:
        """The step of the outcome grid without a random offset, and about one lobe of the law."""
        return math.tau / math.prod(self.phases._state.radices)  # noqa: SLF001

    @property
    def bounds(self) -> _Span:
        """The phases that stand for a value."""
        if self.energies is None:
            return -math.inf, math.inf
        centre = self.energies.centre
        return (0, math.pi) if self.energies.cosine else (centre - math.pi, centre + math.pi)

    def to_values(self, phases: ArrayLike) -> np.ndarray:
        clipped = np.clip(phases, *self.bounds)
        if self.energies is None:
            return clipped
        turned = np.cos(clipped) if self.energies.cosine else clipped
        return self.energies.constant + self.energies.scale * turned

    def to_phases(self, values: ArrayLike) -> np.ndarray:
        return np.asarray(values) if self.energies is None else self.energies.phases(values)

    def centres(self) -> list[float]:
        """Return the phases of the reported value and then of the peaks, strongest first."""
        return self.to_phases([self.value, *(at for at, _ in self.estimate.peaks())]).tolist()

    def spans(self) -> list[_Span]:
        """Return the ranges of phase to show, in order. Together they cover at most one turn."""
        first, *others = self.centres()
        interval = np.abs(self.to_phases(self.estimate.interval) - first).max()
        reach = max(2.5 * self.phases.half_width, 1.25 * float(interval))
        spans = [(first - reach, first + reach)]
        for centre in others:
            turns = (0, -math.tau, math.tau) if self.energies is None else (0,)
            tries = [_merged([*spans, (centre + t - reach, centre + t + reach)]) for t in turns]
            if len(fewest := min(tries, key=len)) <= _MAX_SPANS:
                spans = fewest
        if self.energies is None and spans[-1][1] - spans[0][0] >= math.tau:
            low, high = self.estimate.interval
            return [(0, math.tau) if low >= 0 and high <= math.tau else _turn_around(first)]
        return [(max(low, self.bounds[0]), min(high, self.bounds[1])) for low, high in spans]

    def samples_in(self, low: float, high: float) -> np.ndarray:
        """Return the samples in a range of phase, each moved there by whole turns."""
        moved = self.phases.samples - math.tau * np.floor((self.phases.samples - low) / math.tau)
        return moved[moved <= high]


def _turn_around(phase: float) -> _Span:
    return phase - math.pi, phase + math.pi


def _merged(spans: list[_Span]) -> list[_Span]:
    """Join the spans that overlap, or that are closer together than the shortest is long."""
    shortest = min(high - low for low, high in spans)
    joined: list[_Span] = []
    for low, high in sorted(spans):
        if joined and low - joined[-1][1] < shortest:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return joined


def _grid_step(view: _View) -> float:
    """Return the step of the coarsest outcome grid that holds every sample.

    Each coin of a random offset halves the step. Past ten, the grid is as good as continuous.
    """
    gaps, step = np.diff(np.unique(view.phases.samples)), view.lobe
    for _ in range(10):
        if np.all(np.abs(gaps - step * np.round(gaps / step)) < 1e-6 * step + 4e-15):
            break
        step /= 2
    return step


def _bin_edges(view: _View, span: _Span, step: float) -> np.ndarray:
    """Return edges that lie halfway between outcomes, a whole number of outcomes apart."""
    low, high = span
    wanted = max(1.8 * view.lobe / len(view.phases.samples) ** (1 / 3), (high - low) / _MAX_BINS)
    width = step * max(round(wanted / step), 1)
    origin = view.phases.samples[0] + step / 2
    start = origin + step * math.floor((low - origin) / step)
    count = min(math.ceil((high - start) / width), math.ceil(math.tau / width) + 1)
    edges = np.clip(start + width * np.arange(count + 1), *view.bounds)
    return np.unique(edges)


def _draw_samples(ax: Axes, view: _View, spans: list[_Span]) -> float:
    """Draw a histogram, or ticks for a few shots, and return the tallest bar's height."""
    shots, inside = len(view.phases.samples), [view.samples_in(*span) for span in spans]
    hidden = shots - sum(map(len, inside))
    label = f"{shots} shot{'s' * (shots > 1)}" + f", {hidden} out of view" * (hidden > 0)
    if shots < _MIN_HISTOGRAM_SHOTS:
        values = view.to_values(np.concatenate(inside))
        ax.vlines(values, 0, 0.12, transform=ax.get_xaxis_transform(), color="C0", label=label)
        return 0.0
    tallest, step = 0.0, _grid_step(view)
    for span in spans:
        edges = _bin_edges(view, span, step)
        # A view of the whole circle shows the outcomes at its seam on both sides.
        turns = view.samples_in(edges[0], math.inf)[:, None] + [0, math.tau]
        counts = np.histogram(turns if view.energies is None else turns[:, 0], edges)[0]
        values = view.to_values(edges)
        widths = np.abs(np.diff(values))
        heights = np.divide(counts / shots, widths, out=np.zeros(len(widths)), where=widths > 0)
        ax.stairs(heights, values, fill=True, color="C0", alpha=0.6, label=label)
        tallest, label = max(tallest, heights.max()), "_nolegend_"
    return tallest


def _draw_law(ax: Axes, view: _View, spans: list[_Span]) -> float:
    """Draw the density of a sample, mixed over the peaks, and return its highest value."""
    peaks, highest, label = view.estimate.peaks(), 0.0, "noiseless law"
    total = sum(weight for _, weight in peaks)
    for span in spans:
        values = view.to_values(_law_grid(view, *span))
        law = sum(view.estimate.density(values, at) * (weight / total) for at, weight in peaks)
        ax.plot(values, law, color="C3", linewidth=1.3, label=label)
        highest, label = max(highest, float(np.max(law))), "_nolegend_"
    return highest


def _law_grid(view: _View, low: float, high: float) -> np.ndarray:
    """Return phases inside a span. Where its lobes are too many, the peaks are still resolved."""
    lobes = (high - low) / view.lobe
    count = max(math.ceil(_POINTS_PER_LOBE * min(lobes, 256)), 400)
    grid = np.linspace(low, high, count + 1)
    if lobes > 256:
        near = view.lobe * np.linspace(-4, 4, 8 * _POINTS_PER_LOBE + 1)
        grid = np.union1d(grid, np.add.outer(view.centres(), near))
    return grid[(grid > low) & (grid < high)]


def _lay_out(ax: Axes, view: _View, spans: list[_Span]) -> None:
    """Show the spans side by side, on an axis that keeps the true values as its coordinates."""
    ends = np.sort(view.to_values(np.ravel(spans)))
    if len(spans) > 1:
        # Each span keeps its width in phase, and each gap shrinks to a thin band.
        widths = np.abs(np.diff(view.to_phases(ends)))
        widths[1::2] = 0.04 * widths[::2].sum()
        places = np.concatenate([[0], np.cumsum(widths)]) / widths.sum()
        ax.set_xscale("function", functions=(_polyline(ends, places), _polyline(places, ends)))
        for gap in ends[1:-1].reshape(-1, 2):
            ax.axvspan(
                *gap, facecolor="white", edgecolor="0.6", hatch="//", linewidth=0, zorder=2.4
            )
        _mark_peaks(ax, view, ends, places)
    else:
        ax.locator_params(axis="x", nbins=6)
    ax.set_xlim(ends[0], ends[-1])


def _polyline(inputs: np.ndarray, outputs: np.ndarray) -> Any:
    """Return the function through these points, continued straight past the ends."""
    slope = (outputs[-1] - outputs[0]) / (inputs[-1] - inputs[0])

    def function(x: np.ndarray) -> np.ndarray:
        return np.interp(x, inputs, outputs) + slope * (x - np.clip(x, inputs[0], inputs[-1]))

    return function


def _mark_peaks(ax: Axes, view: _View, ends: np.ndarray, places: np.ndarray) -> None:
    """Put a labelled tick at each peak in view, unless it would crowd a stronger one's."""
    values = np.array([*(at for at, _ in view.estimate.peaks()), view.value])
    if view.energies is None:
        values = np.add.outer(values, [0, -math.tau, math.tau]).ravel()
    values = values[np.searchsorted(ends, values) % 2 == 1]
    ticks: dict[float, float] = {}
    for value, place in zip(values, np.interp(values, ends, places), strict=True):
        if all(abs(place - other) > 0.12 for other in ticks.values()):
            ticks[value] = place
    digits = max(decimals(view.estimate.half_width) - 1, 0)
    ax.set_xticks(list(ticks), [f"{tick:.{digits}f}".replace("-", "−") for tick in ticks])


def _scale_heights(ax: Axes, view: _View, spans: list[_Span], highest: float) -> None:
    """Leave room for the legend. A walk's density diverges at the ends of the spectrum."""
    walk = view.energies is not None and view.energies.cosine
    if walk and (spans[0][0] <= 0 or spans[-1][1] >= math.pi):
        typical = 1 / sum(np.ptp(view.to_values(span)) for span in spans)
        ax.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(typical)))
        highest *= 10
    ax.set_ylim(0, 1.3 * highest)


def _check_windows(windows: Any, dimension: int) -> list[str | Window]:
    several = isinstance(windows, Iterable) and not isinstance(windows, str)
    chosen = list(windows) if several else [windows]
    if not chosen:
        raise ValueError(f"windows={windows!r} is empty; pass at least one name or Window.")
    for index, window in enumerate(chosen):
        if not isinstance(window, Window):
            checks.choice(f"windows[{index}]", window, families.NAMES)
        elif window.dimension != dimension:
            raise ValueError(
                f"windows[{index}] has dimension {window.dimension}; pass a window with "
                f"dimension={dimension}."
            )
    return chosen


def _check_deltas(deltas: Any) -> np.ndarray:
    if deltas is None:
        return np.logspace(-1, -6, 26)
    values = checks.real_array("deltas", deltas)
    if values.ndim != 1 or not len(values):
        raise ValueError(f"deltas has shape {values.shape}; pass a list of at least one number.")
    for index, value in enumerate(values):
        checks.between(f"deltas[{index}]", value, limits.MIN_DELTA, 1)
    return np.sort(values)[::-1]


def _labels(windows: list[str | Window]) -> list[str]:
    """Name each window, and number those that would share a name."""
    names = [
        _label(each.name) + ", fixed" * (each.name in families.TUNABLE)
        if isinstance(each, Window)
        else _label(each)
        for each in windows
    ]
    return [
        f"{name} {names[: index + 1].count(name)}" if names.count(name) > 1 else name
        for index, name in enumerate(names)
    ]


def _half_width(window: str | Window, dimension: int, confidence: float) -> float:
    if isinstance(window, str):
        window = named_window(window, dimension, confidence)
    return window.half_width(confidence)
