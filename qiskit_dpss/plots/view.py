"""The ranges of phase in which an estimate is worth drawing, and an axis that shows them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_dpss.results.mapped_estimates import Estimate
from qiskit_dpss.results.printing import decimals
from qiskit_dpss.results.statistics.pooling import pool
from qiskit_dpss.results.statistics.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Span = tuple[float, float]

_MAX_SPANS = 4  # pieces of a broken axis


@dataclass(frozen=True)
class View:
    """An estimate, seen in the phases where its outcomes are evenly spaced."""

    estimate: Estimate
    run: Run

    @property
    def lobe(self) -> float:
        """The step of the outcome grid without a random offset, and about one lobe."""
        if self.run.state.tensors:
            return self.run.distribution.step
        step = math.tau / self.run.sampling.num_outcomes
        return step * 2 ** min(max(round(math.log2(self.run.half_width / step)), 0), 9)

    def pooled_interval(self) -> Span | None:
        """Return the interval from all the shots, if they give one, on the turn that is drawn."""
        if not self.run.state.tensors or not self.estimate.confidence:
            return None
        pooled, problem = pool(self.run, self.estimate.confidence)
        turns = 0 if self.run.energies else round((self.estimate.value - pooled.value) / math.tau)
        low, high = pooled.interval
        return None if problem else (low + turns * math.tau, high + turns * math.tau)

    @property
    def bounds(self) -> Span:
        """The phases that stand for a value."""
        if self.run.energies is None:
            return -math.inf, math.inf
        centre = self.run.energies.centre
        return (0, math.pi) if self.run.energies.cosine else (centre - math.pi, centre + math.pi)

    def to_values(self, phases: ArrayLike) -> np.ndarray:
        """Return the value of each phase, with no wrapping at the ends of the range."""
        clipped = np.clip(phases, *self.bounds)
        if self.run.energies is None:
            return clipped
        turned = np.cos(clipped) if self.run.energies.cosine else clipped
        return self.run.energies.constant + self.run.energies.scale * turned

    def centres(self) -> list[float]:
        """Return the phases of the reported value and then of the peaks, strongest first."""
        return self.run.phases(
            [self.estimate.value, *(at for at, _ in self.estimate.peaks())]
        ).tolist()

    def spans(self) -> list[Span]:
        """Return the ranges of phase to show, in order. Together they cover at most one turn."""
        first, *others = self.centres()
        interval = np.abs(self.run.phases(self.estimate.interval) - first).max()
        reach = max(2.5 * self.run.half_width, 1.25 * float(interval))
        spans = [(first - reach, first + reach)]
        for centre in others:
            turns = (0, -math.tau, math.tau) if self.run.energies is None else (0,)
            tries = [_merged([*spans, (centre + t - reach, centre + t + reach)]) for t in turns]
            if len(fewest := min(tries, key=len)) <= _MAX_SPANS:
                spans = fewest
        if self.run.energies is None and spans[-1][1] - spans[0][0] >= math.tau:
            low, high = self.estimate.interval
            return [
                (0, math.tau)
                if low >= 0 and high <= math.tau
                else (first - math.pi, first + math.pi)
            ]
        return [(max(low, self.bounds[0]), min(high, self.bounds[1])) for low, high in spans]

    def samples_in(self, low: float, high: float) -> np.ndarray:
        """Return the samples in a range of phase, each moved there by whole turns."""
        moved = self.run.samples - math.tau * np.floor((self.run.samples - low) / math.tau)
        return moved[moved <= high]


def _merged(spans: list[Span]) -> list[Span]:
    """Join the spans that overlap, or that are closer together than the shortest is long."""
    shortest = min(high - low for low, high in spans)
    joined: list[Span] = []
    for low, high in sorted(spans):
        if joined and low - joined[-1][1] < shortest:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return joined


def lay_out(ax: Axes, view: View, spans: list[Span]) -> None:
    """Show the spans side by side, on an axis that keeps the true values as its coordinates."""
    ends = np.sort(view.to_values(np.ravel(spans)))
    if len(spans) > 1:
        # Each span keeps its width in phase, and each gap shrinks to a thin band.
        widths = np.abs(np.diff(view.run.phases(ends)))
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


def _mark_peaks(ax: Axes, view: View, ends: np.ndarray, places: np.ndarray) -> None:
    """Put a labelled tick at each peak in view, unless it would crowd a stronger one's."""
    values = np.array([*(at for at, _ in view.estimate.peaks()), view.estimate.value])
    if view.run.energies is None:
        values = np.add.outer(values, [0, -math.tau, math.tau]).ravel()
    values = values[np.searchsorted(ends, values) % 2 == 1]
    ticks: dict[float, float] = {}
    for value, place in zip(values, np.interp(values, ends, places), strict=True):
        if all(abs(place - other) > 0.12 for other in ticks.values()):
            ticks[value] = place
    digits = max(decimals(view.estimate.half_width) - 1, 0)
    ax.set_xticks(list(ticks), [f"{tick:.{digits}f}".replace("-", "−") for tick in ticks])
