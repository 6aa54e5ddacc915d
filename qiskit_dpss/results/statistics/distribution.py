"""How the samples of a run were drawn, and the distribution that one follows without noise."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qiskit_dpss.mps.state import MPS, transform
from qiskit_dpss.windows.confidence import ErrorDistribution

#: Where the offsets came from: values that count as fixed, which leave the samples on the outcome
#: grid; or values that are uniform over one step of that grid, or over the whole circle.
SPREADS = ("grid", "step", "circle")

_POINTS_PER_STEP = 32
_TABULATED_STEPS = (
    256  # past these, even the uniform window has under 0.1% of its distribution left
)


def wrap_phase(angles: ArrayLike) -> np.ndarray:
    """Reduce angles to [0, 2π). A tiny negative angle would round to 2π itself."""
    wrapped = np.mod(angles, math.tau)
    return np.where(wrapped < math.tau, wrapped, 0.0)


def signed(angles: np.ndarray) -> np.ndarray:
    """Reduce angles to [−π, π]."""
    return angles - math.tau * np.round(angles / math.tau)


@dataclass(frozen=True, eq=False)
class Sampling:
    """The outcome grid and the offsets behind a set of samples."""

    #: The number of outcomes, or 0 for an estimate that release 0.1.0 pickled.
    num_outcomes: int = 0
    spread: str = "grid"
    #: Which offset each sample had, if samples share random offsets and so are not independent.
    groups: np.ndarray | None = None
    #: Whether θ and −θ stand for one value, so that each sample was folded into [0, π].
    folded: bool = False
    #: Whether all bits were read at the end, so that a lost 1 always lowers the outcome.
    coherent: bool = False

    @property
    def length(self) -> float:
        """The length of the range that the samples are in."""
        return math.pi if self.folded else math.tau

    def share(self, width: float) -> float:
        """Return the most of a flat background that a range of phase can hold."""
        if self.num_outcomes and (self.spread == "grid" or self.groups is not None):
            spacing = math.tau / self.num_outcomes
            width = (width // spacing + 1) * spacing
        return min(width / self.length, 1.0)


@dataclass(frozen=True, eq=False)
class SampleDistribution:
    """The noiseless distribution of a sample, for a window that is known."""

    state: MPS
    sampling: Sampling

    @functools.cached_property
    def steps(self) -> int:
        """The number of outcomes that the window alone gives, without coins or extra bits."""
        return math.prod(self.state.radices)

    @property
    def step(self) -> float:
        """The distance between those outcomes."""
        return math.tau / self.steps

    @property
    def grid(self) -> int:
        """The number of outcomes. If it is not known, the fewest stand in, as the worst case."""
        return self.sampling.num_outcomes or self.steps

    @functools.cached_property
    def core(self) -> float:
        """The half-width that holds 80% of the samples, whatever confidence is reported."""
        errors, masses = _table(self.state)
        return float(np.interp(0.4, masses, errors))

    @property
    def is_centred(self) -> bool:
        """Whether the density peaks at the eigenphase, as it does for any window of one sign."""
        masses = np.diff(_table(self.state)[1])
        return bool(masses[0] > 0.99 * masses.max() and masses[0] * len(masses) > 0.25)

    def miss(self, half_width: float) -> float:
        """Return the most probability of a larger error, given all that the samples share."""
        fresh = self.sampling.spread != "grid" and self.sampling.groups is None
        return _miss(self.state, half_width, None if fresh else self.grid)

    def density(self, places: ArrayLike, phases: ArrayLike) -> np.ndarray:
        """Return the density at ``places`` of a sample of the eigenphase ``phases``."""
        return sum(
            np.abs(transform(self.state, np.subtract(places, image))) ** 2 / math.tau
            for image in self._images(phases)
        ) + np.zeros(())

    def mass(self, low: ArrayLike, high: ArrayLike, phases: ArrayLike) -> np.ndarray:
        """Return, to about 1e-4, the probability of a sample from ``low`` to ``high``."""
        if self.sampling.folded:
            low, high = np.clip(low, 0, math.pi), np.clip(high, 0, math.pi)
        return sum(
            self._below(np.subtract(high, image)) - self._below(np.subtract(low, image))
            for image in self._images(phases)
        ) + np.zeros(())

    def _images(self, phases: ArrayLike) -> list[np.ndarray]:
        return [np.asarray(phases), np.negative(phases)][: 1 + self.sampling.folded]

    def _below(self, errors: np.ndarray) -> np.ndarray:
        near = signed(errors)
        turns = np.round((errors - near) / math.tau)
        return turns + np.sign(near) * np.interp(np.abs(near), *_table(self.state))


@functools.lru_cache(maxsize=16)
def _table(state: MPS) -> tuple[np.ndarray, np.ndarray]:
    """Return errors from 0 up, and the probability of an error between 0 and each."""
    steps = math.prod(state.radices)
    spacing = math.tau / steps / _POINTS_PER_STEP
    errors = spacing * np.arange(min(steps, 2 * _TABULATED_STEPS) * _POINTS_PER_STEP // 2 + 1)
    masses = np.abs(transform(state, errors[1:] - spacing / 2)) ** 2 * (spacing / math.tau)
    return errors, np.concatenate([[0], np.cumsum(masses)])


@functools.lru_cache(maxsize=64)
def _miss(state: MPS, half_width: float, grid: int | None) -> float:
    try:
        return 1 - ErrorDistribution(state).confidence(half_width, grid)
    except ValueError:  # too many outcomes to sum over
        return 1.0
