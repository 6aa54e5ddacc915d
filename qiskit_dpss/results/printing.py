"""The lines of a printed estimate."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import bdtrc

from qiskit_dpss.results.statistics.background import SIGNIFICANCE
from qiskit_dpss.results.statistics.distribution import signed
from qiskit_dpss.results.statistics.peaks import Peak
from qiskit_dpss.results.statistics.run import Run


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


def shots_line(kept: int, discarded: int, num_queries: int | None = None) -> str:
    """Say how many shots an estimate rests on, and what each cost."""
    line = f"from {kept} shot{'s' * (kept != 1)}"
    if num_queries is not None:
        line += f" of {num_queries} queries" + " each" * (kept != 1)
    return f"{line}, with {discarded} discarded" if discarded else line


def spread_lines(run: Run, *, superposition: bool = True) -> list[str]:
    """Say so, if shots miss the interval at over three times the rate of a noiseless eigenstate."""
    misses = int(np.sum(np.abs(signed(run.samples - run.peaks[0].value)) > run.half_width))
    if bdtrc(misses - 1, len(run.samples), min(3 * (1 - run.confidence), 1)) > SIGNIFICANCE:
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
