"""The lines of a printed estimate."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from qiskit_dpss.results.statistics.peaks import Peak, is_excess
from qiskit_dpss.results.statistics.run import Run

if TYPE_CHECKING:
    from qiskit_dpss.results.phase_estimate import BaseEstimate


def decimals(half_width: float) -> int:
    """Return the decimal places that show three digits of a half-width."""
    return max(2 - math.floor(math.log10(half_width)), 0)


def headline(name: str, value: float, half_width: float, confidence: float) -> str:
    """Print an estimate, with its half-width rounded up and its confidence down."""
    places = decimals(half_width)
    shown = math.ceil(half_width * 10**places - 1e-6) / 10**places
    digits = decimals(1 - confidence)
    percent = math.floor(confidence * 10**digits + 1e-4) / 10 ** (digits - 2)
    return f"{name} = {value:.{places}f} ± {shown:.{places}f} at {percent:.14g}% confidence"


def heading(estimate: BaseEstimate, run: Run, queries: int | str | None = None) -> list[str]:
    """Print an estimate, how many shots it rests on, and what each cost."""
    kept, discarded = len(run.samples), estimate.num_discarded
    line = f"from {kept} shot{'s' * (kept != 1)}"
    if queries is not None:
        line += f" of {queries} queries" + " each" * (kept != 1)
    return [
        headline(run.name, estimate.value, estimate.half_width, estimate.confidence),
        f"{line}, with {discarded} discarded" if discarded else line,
    ]


def spread_lines(run: Run, *, superposition: bool = True) -> list[str]:
    """Say so, if shots miss the interval at over three times the rate of a noiseless eigenstate."""
    shots = len(run.samples)
    misses = round(shots * (1 - run.share_near(run.peaks[0].value, run.half_width)))
    if not is_excess(misses, shots, 3 * (1 - run.confidence)):
        return []
    cause = "The state is a superposition, or the run" if superposition else "The run"
    return [
        f"{misses} of the shots are outside the interval. {cause} is noisy; the confidence does "
        "not cover noise."
    ]


def peak_lines(peaks: list[Peak], half_width: float) -> list[str]:
    """List the peaks, if there are several."""
    if len(peaks) == 1:
        return []
    places = decimals(half_width)
    return ["peaks:", *(f"  {value: .{places}f}  weight {weight:.3f}" for value, weight in peaks)]
