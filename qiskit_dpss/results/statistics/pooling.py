"""One interval from all the shots of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import bdtr

from qiskit_dpss.results.energy_map import EnergyMap
from qiskit_dpss.results.printing import headline
from qiskit_dpss.results.statistics.background import Background
from qiskit_dpss.results.statistics.distribution import SampleDistribution, signed, wrap_phase
from qiskit_dpss.results.statistics.mixture import MixtureFit
from qiskit_dpss.results.statistics.peaks import SEVERAL, Peak
from qiskit_dpss.results.statistics.run import Run
from qiskit_dpss.results.statistics.sign_test import SignTest
from qiskit_dpss.windows.confidence import PHASE_ROUNDING

_UNSEEN_SHARE = 0.2  # what a readout that loses a tenth of its 1s can move within the peak
_MOST_NEIGHBOURS = 16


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
    """The interval. If no peak stands out, it is the whole range that the value can take."""

    confidence: float
    """The least probability that the interval holds."""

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


class _NoPeakError(Exception):
    """The shots hold no peak that can be pooled."""


@dataclass(frozen=True)
class Pool:
    """The samples of a run, with their peaks."""

    samples: np.ndarray
    half_width: float
    distribution: SampleDistribution
    peaks: list[Peak]
    background: Background

    def estimate(
        self,
        confidence: float,
        name: str = "phase",
        values: EnergyMap | None = None,
        overlap: float | None = None,
    ) -> tuple[PooledEstimate, str | None]:
        """Pool the strongest peak, or with an ``overlap`` the one that has the lowest value."""
        peak, problem = self.peaks[0], None
        try:
            self._check_stands_out(peak, confidence)
            if values is not None and overlap is not None:
                peak = self._lowest(values, overlap, confidence)
            low, high = self._interval(peak, confidence)
            phase, half_width = (
                float(wrap_phase((low + high) / 2)),
                float(high - low) / 2 + PHASE_ROUNDING,
            )
        except _NoPeakError as error:
            phase, half_width, problem = peak.value, math.pi, str(error)
        notes = () if problem else self._notes(peak, overlap is not None)
        if values is None:
            interval = phase - half_width, phase + half_width
            return PooledEstimate(phase, interval, confidence, name, notes, problem), problem
        value = float(values.energies(phase))
        middle = float(values.energies(values.centre)) if problem else value
        interval = values.interval(middle, half_width)
        interval = interval if name.endswith("energy") else values.clipped(interval)
        return PooledEstimate(value, interval, confidence, name, notes, problem), problem

    @property
    def _is_evened_out(self) -> bool:
        """Whether noise moves a shot up as often as down, which takes offsets and feed-forward."""
        return (
            self.distribution.sampling.spread == "circle"
            and not self.distribution.sampling.coherent
        )

    @property
    def _unseen(self) -> float:
        """An allowance for lost 1s that leave no trace, as when the outcome's high bits are 0."""
        sampling = self.distribution.sampling
        return _UNSEEN_SHARE * (sampling.coherent and sampling.spread != "circle")

    @property
    def _unexplained(self) -> float:
        """The share of shots outside the strong peaks, if there are signs of noise.

        Noise that is not evened out can favour one side. Faults in the first rounds
        of the readout stay inside the peak, so those of all later rounds stand in for them.
        """
        if self._is_evened_out or self.background == Background():
            return 0.0
        strong = sum(weight for _, weight in self.peaks if weight > self.peaks[0].weight / 4)
        return max(1 - strong - self.distribution.miss(self.half_width), 0)

    def _check_stands_out(self, peak: Peak, confidence: float) -> None:
        """Refuse a peak that samples spread evenly over the range could have made."""
        if not self.distribution.is_centred:
            raise _NoPeakError(
                "No peak stands out at the eigenphase with this window; use amplitudes of one sign."
            )
        reach = min(1.5 * self.distribution.core, self.distribution.sampling.length / 8)
        weight = float(np.mean(np.abs(signed(self.samples - peak.value)) <= reach))
        flat, share = Background(floor=1.0), self.distribution.sampling.share(2 * reach)
        if flat.explains(weight, len(self.samples), share, significance=(1 - confidence) / 10):
            raise _NoPeakError(
                f"No peak stands out from the background in {len(self.samples)} shot(s); run more "
                "shots, or fewer bits if the run is noisy."
            )

    def _lowest(self, values: EnergyMap, overlap: float, confidence: float) -> Peak:
        """Return the lowest peak, unless the ground state's could be hidden below it."""
        shots = len(self.samples)
        # Noise takes about the same share from every peak, and the listed ones have what is left.
        least = 0.8 * overlap * sum(weight for _, weight in self.peaks)

        def enough(weight: float) -> bool:
            return bool(bdtr(round(weight * shots), shots, least) > (1 - confidence) / 10)

        clean = self.background == Background()
        peaks = [peak for peak in self.peaks if clean or enough(peak.weight)]
        if peaks:
            lowest = min(peaks, key=lambda peak: values.energies(peak.value))
            places = np.sort(values.phases(values.energies(self.samples)))
            edge = values.phases(values.energies(lowest.value))
            downhill = places - edge if values.cosine else edge - places
            below = np.sort(downhill[downhill > 2 * self.half_width])
            ends = np.searchsorted(below, below + 2 * self.half_width, "right")
            if not enough(np.max(ends - np.arange(len(below)), initial=0) / shots):
                return lowest
        raise _NoPeakError(
            f"No peak stands out as the ground state's in {shots} shot(s): one with that overlap "
            "could be hidden in the background. Run more shots, or use a better trial state."
        )

    def _interval(self, peak: Peak, confidence: float) -> tuple[float, float]:
        others = [other for other in self.peaks if other != peak]
        others.sort(key=lambda other: abs(signed(np.array(other.value - peak.value))))
        inside = 1 - self.distribution.miss(self.half_width)
        sources = [Peak(at, min(weight / inside, 1)) for at, weight in others[:_MOST_NEIGHBOURS]]
        # A peak's own echoes are symmetric about it. Those of another, or of its mirror, are not.
        lopsided = self.background.echo * bool(others or self.distribution.sampling.folded)
        lopsided += self._unexplained + self._unseen
        test = SignTest(self.samples, peak.value, self.distribution, sources, lopsided)
        found = test.interval(confidence)
        if found is None:
            raise _NoPeakError(
                "No peak stands out enough to pool; run more shots, with a random offset."
            )
        self._check_single(test.centre, others)
        return found

    def _check_single(self, centre: float, others: list[Peak]) -> None:
        """Refuse a peak that is plainly wider than one eigenphase and the noise can make it."""
        apart = [abs(float(signed(np.array(at - centre)))) for at, _ in others]
        within = min(
            4 * self.distribution.core, min(apart, default=math.inf) - self.distribution.core
        )
        fit = MixtureFit(self.samples, centre, self.distribution.core, self.distribution)
        inner = np.abs(fit.phases) <= within
        weights = fit.best[1] * inner
        # Noise widens a peak too, so more is allowed once any shots have strayed from it.
        share, blur = (0.05, 0.2) if self.background == Background() else (0.3, 0.5)
        close = np.abs(np.subtract.outer(fit.phases, fit.phases)) <= blur * self.distribution.core
        stray = weights.sum() - (close @ weights).max()
        allowed = share * weights.sum() + 2 * self.background.echo * len(self.samples)
        if stray > allowed and fit.has_several(2 * SEVERAL, within):
            raise _NoPeakError(
                "No peak stands out alone: this one is wider than one eigenphase makes it. Use "
                "more bits or a finer precision, to split it."
            )

    def _notes(self, peak: Peak, lowest: bool) -> tuple[str, ...]:
        which = "the lowest peak that stands out" if lowest else "the strongest peak"
        notes = [
            f"pooled from {len(self.samples)} shots, of which {peak.weight:.0%} are in {which}",
            "assuming that one eigenvalue makes this peak, and that noise moves a shot up as often "
            "as down; a coherent error in the unitary moves the peak itself",
        ]
        if self._unexplained:
            notes.append(
                "Some shots are in no strong peak, so the interval is widened in case noise treats "
                "0 and 1 differently."
            )
        if self._unseen:
            notes.append(
                "With a fixed offset and no feed-forward, misread bits can go unseen; the interval "
                "allows for up to 10% of them."
            )
        return tuple(notes)


def pool(run: Run, confidence: float) -> tuple[PooledEstimate, str | None]:
    """Return the interval from all the shots, and why it is the whole range, if it is."""
    shots = Pool(run.samples, run.half_width, run.distribution, run.peaks, run.background)
    return shots.estimate(confidence, run.name, run.energies, run.overlap)
