"""From a promised gap to a filter for the ground state. The manual has the proof.

A pass accepts the ground state with probability at least a = 1 − δ_c, and any other level with at
most δ_c. With overlap p and K passes, the filter ends in the ground state with probability at least
pa/(pa + (1 − p)δ_c) · (1 − (1 − pa)^K).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from qiskit_dpss import checks
from qiskit_dpss.algorithms.energy_methods import Encoding, Problem
from qiskit_dpss.circuits.estimator import Filter
from qiskit_dpss.results.energy_map import EnergyMap
from qiskit_dpss.windows.registers import ControlRegister
from qiskit_dpss.windows.request import WindowRequest
from qiskit_dpss.windows.sizing import design

# Stored counts rely on these. Running out of passes gets a share of δ that costs 0.3% in queries.
_RUN_OUT_SHARE = 0.02
_MAX_RATIO = 500  # of the two shares; a smaller one for the filter would save nothing that shows
_MAX_COARSE_DELTA = 0.1  # past this, rejecting the ground state costs more than a short pass saves


@dataclass(frozen=True)
class Shares:
    """How δ is shared between the filter and the fine estimate."""

    #: The δ of one pass.
    coarse: float
    passes: int
    #: The least probability that one pass accepts the ground state.
    acceptance: float
    #: The confidence that the fine estimate needs.
    fine: float

    @classmethod
    def of(cls, problem: Problem, encoding: Encoding) -> Shares:
        """A stage costs log(1/δ) over its half-width, so its δ goes as its cost."""
        (low, high), overlap = problem.gap or (0, 0), encoding.overlap or 0
        delta = 1 - problem.confidence
        ratio = min((high - low) / 2 / problem.precision, encoding.reach / encoding.half_width)
        wrong = 0.9 * delta / min(1 + overlap * max(ratio, 1), _MAX_RATIO)
        coarse = min(wrong * overlap / (1 - overlap + wrong * overlap), _MAX_COARSE_DELTA)
        acceptance = overlap * (1 - coarse)
        passes = math.ceil(math.log(_RUN_OUT_SHARE * delta) / math.log1p(-acceptance))
        purity = acceptance / (acceptance + (1 - overlap) * coarse + encoding.strays)
        success = purity * (1 - (1 - acceptance) ** passes)
        return cls(coarse, passes, acceptance, problem.confidence / success + 4e-16)


def check_gap(gap: object, overlap: float | None) -> tuple[float, float] | None:
    """Check a ``gap`` argument."""
    if gap is None:
        return None
    ends = checks.real_array("gap", gap)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(
            f"gap={gap!r} is not a range; pass (low, high), with the ground-state energy at or "
            "below low, and every other level that the trial state touches at or above high."
        )
    if overlap is None:
        raise ValueError(f"gap={gap!r} needs a bound on the overlap; pass overlap too.")
    return float(ends[0]), float(ends[1])


def plan_filter(
    problem: Problem, shares: Shares, energies: EnergyMap, room: float, register: ControlRegister
) -> Filter:
    """Size a pass, whose half-width may be at most ``room``, and find the outcomes to accept."""
    low, high = problem.gap or (0, 0)
    below, above = energies.phases([low + energies.bias, high - energies.bias]).tolist()
    middle = (below + above) / 2
    if energies.cosine:
        half_width, start, stop = below - middle, middle, math.tau - middle
    else:
        room -= max(energies.bias - problem.precision / 2, 0) / energies.scale
        start = energies.centre - math.pi
        half_width, stop = middle - below, middle
    if half_width <= 0 or stop <= start:
        raise ValueError(
            f"gap={problem.gap} lies outside the spectrum, or is narrower than twice the unitary's "
            f"error of {energies.bias:.2g}; pass a true gap and a finer precision, or no gap."
        )
    request = WindowRequest(
        "dpss", None, checks.confidence(1 - shares.coarse), min(half_width, room)
    )
    coarse = design(request, register, "coins")
    steps = coarse.grid / math.tau
    accepted = range(math.ceil(start * steps), math.floor(stop * steps) + 1)
    if not energies.cosine and stop > start + math.tau - room:
        accepted = range(coarse.grid)  # no level can be above the gap
    return Filter(coarse, accepted, shares.passes, shares.acceptance, problem.preparation)
