"""One interval from all the shots of a run. ``docs/results.md`` gives the argument."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import bdtr

from qiskit_dpss.results.energy_map import EnergyMap
from qiskit_dpss.results.printing import headline
from qiskit_dpss.results.statistics.distribution import signed, wrap_phase
from qiskit_dpss.results.statistics.peaks import SIGNIFICANCE, Peak, is_excess
from qiskit_dpss.results.statistics.run import Run
from qiskit_dpss.results.statistics.sign_test import SHOULDER, Surroundings
from qiskit_dpss.windows.confidence import PHASE_ROUNDING

#: Noise is allowed to move a peak by one core times the excess on its shoulders; a walk that is
#: switched between ±θ comes nearest to that. Without drawn offsets, a readout that favours 0 does
#: not even out, and is allowed this many times more.
_UNEVEN_SHIFT = 3
#: What a readout that loses a tenth of its 1s can move a peak by and leave no trace, in cores.
_UNSEEN_SHIFT = 0.2


@dataclass(frozen=True, repr=False)
class PooledEstimate:
    """The centre of one peak, with an interval from all of its shots. ``print`` lists its terms.

    Example:
        >>> from qiskit.circuit.library import PhaseGate
        >>> from qiskit_dpss import SemiClassicalQPE, estimate_phase
        >>> qpe = SemiClassicalQPE(PhaseGate(2.0), 6, state_preparation=[0, 1])
        >>> pooled = estimate_phase(qpe, shots=1024, seed=1).pooled()
        >>> abs(pooled.value - 2.0) < pooled.half_width < qpe.half_width / 15
        True
    """

    value: float
    """The phase, energy or expectation value. A phase is in [0, 2π)."""

    interval: tuple[float, float]
    """The interval. If the shots give none, it is the whole range that the value can take."""

    confidence: float
    """The least probability that the interval holds, under the assumptions that it prints."""

    _name: str = field(repr=False)
    _notes: tuple[str, ...] = field(repr=False)
    #: Why the interval is the whole range, if it is.
    _problem: str | None = field(default=None, repr=False)

    @property
    def half_width(self) -> float:
        """The distance from :attr:`value` to the further end of :attr:`interval`."""
        return max(self.value - self.interval[0], self.interval[1] - self.value)

    def __repr__(self) -> str:
        return (
            f"PooledEstimate(value={self.value!r}, half_width={self.half_width:.4g}, "
            f"confidence={self.confidence:.12g})"
        )

    def __str__(self) -> str:
        first = self._problem or headline(self._name, self.value, self.half_width, self.confidence)
        return "\n".join([first, *self._notes])


class _NoIntervalError(Exception):
    """The shots give no interval, for the reason in the message."""


def pool(run: Run, confidence: float) -> tuple[PooledEstimate, str | None]:
    """Return the interval from all the shots, and why it is the whole range, if it is."""
    try:
        low, high, notes = _interval(replace(run, sharp=True), 1 - confidence)
        phase = float(wrap_phase((low + high) / 2))
        half_width, problem = float(high - low) / 2 + PHASE_ROUNDING, None
    except _NoIntervalError as error:
        phase, half_width, problem, notes = run.peaks[0].value, math.pi, str(error), []
    value, interval = float(run.values(phase)), (phase - half_width, phase + half_width)
    if energies := run.energies:
        middle = float(run.values(energies.centre)) if problem else value
        interval = energies.interval(middle, half_width)
        interval = energies.clipped(interval) if run.one_level else interval
    return PooledEstimate(value, interval, confidence, run.name, tuple(notes), problem), problem


def _interval(run: Run, delta: float) -> tuple[float, float, list[str]]:
    """Return the ends of the interval, as phases, and the lines that say what it rests on."""
    _check_stands_out(run)
    peak = run.peaks[0] if run.overlap is None else _lowest_peak(run, run.overlap, delta)
    around, down = Surroundings(run, peak.value), 1 if run.sampling.folded else -1
    widening, notes = _allowance(around, peak, down)
    if run.overlap is None:
        which, premise = "strongest", "that one eigenvalue makes this peak"
        ends = _ends_of_one_level(around, delta)
    else:
        which, premise = "lowest", run.premise
        # Levels above only raise the scores, and at worst hide how near the peak's own level is.
        above = around.end(-down, delta / 2)
        depth = _depth_of_ground(run, peak, down, run.overlap, delta / 2)
        ends = {
            -down: run.radius if above is None else above,
            down: max(depth, around.end(down, delta / 2) or 0),
        }
    low, high = (
        around.centre + side * min(ends[side] + widening, around.room(side)) for side in (-1, 1)
    )
    terms = [
        f"pooled from {around.shots} shots, of which {peak.weight:.0%} are in the {which} peak "
        "that stands out",
        f"assuming {premise}; a coherent error in the unitary moves the peak itself",
    ]
    return low, high, terms + notes


def _ends_of_one_level(around: Surroundings, delta: float) -> dict[int, float]:
    """Return how far to each side of a peak's centre its eigenphase can be, if it has only one."""
    below, above = (around.end(side, delta / 2) for side in (-1, 1))
    if below is None or above is None:
        raise _NoIntervalError(
            "No peak stands out enough to pool; run more shots, with a random offset. If other "
            "eigenvalues crowd it, use more bits."
        )
    if not around.run.one_level and around.is_wide([-below, 0, above]):
        raise _NoIntervalError(
            "No peak stands out alone: this one is wider than one eigenphase makes it. Use more "
            "bits or a finer precision, to split it."
        )
    return {-1: below, 1: above}


def _check_stands_out(run: Run) -> None:
    """Refuse a run whose strongest peak an even spread of samples could have made."""
    if not run.distribution.is_centred:
        raise _NoIntervalError(
            "No peak stands out at the eigenphase with this window; use amplitudes of one sign."
        )
    shots, reach = len(run.samples), min(1.5 * run.distribution.core, run.sampling.length / 8)
    share = run.sampling.share(2 * reach)
    if not is_excess(run.share_near(run.peaks[0].value, reach) * shots, shots, share, 4 / share):
        raise _NoIntervalError(
            f"No peak stands out from the background in {shots} shot(s); run more shots, or fewer "
            "bits if the run is noisy."
        )


def _allowance(around: Surroundings, peak: Peak, down: int) -> tuple[float, list[str]]:
    """Return how far noise may have moved a peak, and the lines that say so. It is not proved."""
    run, notes = around.run, []
    faulty = around.excess(-1) + around.excess(1)
    if run.overlap is not None and around.room(down) > SHOULDER[1] * around.core:
        faulty = 2 * around.excess(down)  # only noise lands under the ground state
    if peak != run.peaks[0]:  # an echo of the strongest can land wholly inside
        faulty += (run.echo or 0) / around.weight
    if faulty > 1:
        raise _NoIntervalError(
            "No peak stands out from its shoulders, which noise or other eigenvalues fill. Use "
            "fewer bits if the run is noisy, and more if it is not."
        )
    drawn = run.sampling.spread == "circle"
    cores = faulty * (1 if drawn else _UNEVEN_SHIFT)
    if faulty >= 0.01:
        notes.append(
            f"Shots beside the peak, {faulty:.0%} as many as in it, show noise or other "
            "eigenvalues. The interval is widened by an allowance for them, which is not proved."
        )
    if run.sampling.coherent and not drawn:
        cores += _UNSEEN_SHIFT
        notes.append(
            "With a fixed offset and no feed-forward, misread bits can go unseen; the interval "
            "allows for up to 10% of them."
        )
    return cores * around.core, notes


def _heights(run: Run, phases: np.ndarray) -> np.ndarray:
    """Return phases on an axis along which the energy rises."""
    energies = run.energies or EnergyMap(0, 1)
    return -phases if energies.cosine else signed(phases - energies.centre)


def _lowest_peak(run: Run, overlap: float, delta: float) -> Peak:
    """Return the lowest peak that can hold the ground state."""
    shots = len(run.samples)
    # Noise leaves at least the strongest peak's share of the shots, or half of that if uneven.
    least = overlap * run.peaks[0].weight / 2
    for peak in sorted(run.peaks, key=lambda peak: float(run.values(peak.value))):
        if bdtr(round(peak.weight * shots), shots, least) > delta / 10:
            return peak
        if run.echo is None:  # so it is no work of noise
            break
    raise _NoIntervalError(
        f"No peak stands out as the ground state's: the lowest holds {peak.weight:.2g} of the "
        "shots. Unless noise made it, that refutes the overlap; pass a lower overlap."
    )


def _depth_of_ground(run: Run, peak: Peak, down: int, overlap: float, chance: float) -> float:
    """Return how far below the centre of the lowest peak the ground state can be."""
    around = Surroundings(run, peak.value, given_offsets=True)
    shots, radius = around.shots, run.radius
    depths = _heights(run, np.array(around.centre)) - _heights(run, run.samples)
    seen, expected = around.counts(down, SHOULDER[0] * around.core, around.extent)
    strays = seen + np.sum(depths > around.extent)
    noisy = is_excess(strays, shots, expected / shots + min(1 - run.confidence, SIGNIFICANCE))
    if noisy or (run.echo is not None and around.room(down) < around.extent):
        overlap *= run.peaks[0].weight  # the least share that noise has left in place
    if around.room(down) > around.extent - 2 * around.core:
        below = np.sort(depths[depths > around.extent - 2 * around.core - radius])
        fullest = np.searchsorted(below, below + 2 * radius, "right") - np.arange(len(below))
        hits = overlap * (1 - run.miss(radius)) / (1 + noisy)
        if bdtr(int(fullest.max(initial=0)), shots, hits) > chance / 3:
            raise _NoIntervalError(
                f"No peak stands out as the ground state's in {shots} shot(s): one with that "
                "overlap could be hidden in the background. Run more shots, or use a better trial "
                "state."
            )
    return around.furthest_level(down, overlap, 2 * chance / 3)
