"""Drawing an estimator's outcomes from the spectrum of its trial state."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from qiskit_dpss.circuits.estimator import Filter
from qiskit_dpss.mps.state import MPS
from qiskit_dpss.simulation.spectrum import Levels, Moments, Spectrum

_NUMBERS_AT_ONCE = 2**20  # in a batch of shots, to bound its memory


def draw_outcomes(
    spectrum: Spectrum | None,
    window: MPS,
    grid: int,
    offsets: np.ndarray,
    rng: np.random.Generator,
    report: Callable[[str], None],
) -> np.ndarray:
    """Draw one outcome on a grid for each offset, which with no spectrum includes the phase.

    A grid that is finer than the window's has low bits that are fair coins, whatever the phase.
    They shift the phase, and the high bits then follow the window's own Fourier transform.
    """
    fine = grid // math.prod(window.radices)
    coins = rng.integers(fine, size=len(offsets))
    shifts = offsets - math.tau * coins / grid
    if isinstance(spectrum, Moments):
        return coins + fine * _from_moments(window, spectrum.values, shifts, rng, report)
    if spectrum is not None:
        shifts += rng.choice(spectrum.values, len(shifts), p=spectrum.weights)
    return coins + fine * _from_phases(window, shifts, rng, report)


def run_filter(
    levels: Levels, plan: Filter, shots: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenphase of each shot's last pass, and whether that pass was rejected."""
    phases, pending, done = np.empty(shots), np.arange(shots), 0
    window, grid = plan.design.prepared.mps, plan.design.grid
    while len(pending) and done < plan.passes:
        # Passes are independent, so several are drawn at once and those not needed are ignored.
        count = min(done + 1, plan.passes - done, _NUMBERS_AT_ONCE // len(pending) + 1)
        drawn = rng.choice(levels.values, (len(pending), count), p=levels.weights)
        outcomes = draw_outcomes(None, window, grid, drawn.ravel(), rng, lambda _: None)
        passed = ((outcomes - plan.accepted.start) % grid < len(plan.accepted)).reshape(drawn.shape)
        last = np.where(passed.any(axis=1), passed.argmax(axis=1), -1)
        phases[pending] = drawn[np.arange(len(pending)), last]
        pending, done = pending[last < 0], done + count
    return phases, np.isin(np.arange(shots), pending)


def _from_phases(
    window: MPS, phases: np.ndarray, rng: np.random.Generator, report: Callable[[str], None]
) -> np.ndarray:
    """Measure a right-canonical window site by site, as the circuit does, in O(n) for each shot."""
    length, outcomes = math.prod(window.radices), np.zeros(len(phases), np.int64)
    batch = _NUMBERS_AT_ONCE // max(tensor[0].size for tensor in window.tensors)
    for start in range(0, len(phases), batch):
        report(f"{start} of {len(phases)} shots done")
        own, known = phases[start : start + batch], outcomes[start : start + batch]
        bonds, place, shots = np.ones((len(own), 1), complex), 1, np.arange(len(own))
        for tensor in window.tensors:
            radix = tensor.shape[1]
            power = length // (place * radix)
            kick = np.exp(1j * power * own) * np.exp(-1j * math.tau * known / (place * radix))
            kicked = np.tensordot(bonds, tensor, 1) * (kick[:, None] ** np.arange(radix))[..., None]
            branches = fft.fft(kicked, axis=1)
            weights = np.linalg.norm(branches, axis=2) ** 2
            digits = _pick(weights, rng.random(len(own)))
            bonds = branches[shots, digits] / np.sqrt(weights[shots, digits])[:, None]
            known += place * digits
            place *= radix
    return outcomes


def _pick(weights: np.ndarray, draws: np.ndarray) -> np.ndarray:
    totals = np.cumsum(weights, axis=1)
    return (totals[:, :-1] <= draws[:, None] * totals[:, -1:]).sum(axis=1)


def _from_moments(
    window: MPS,
    moments: np.ndarray,
    shifts: np.ndarray,
    rng: np.random.Generator,
    report: Callable[[str], None],
) -> np.ndarray:
    """Sample the Fourier transform of the moments times the window's autocorrelation."""
    amplitudes = window.amplitudes()
    length, lags = len(amplitudes), np.arange(len(moments))
    series = moments * fft.irfft(np.abs(fft.rfft(amplitudes, 2 * length)) ** 2)[: len(moments)]
    series[0] /= 2
    outcomes, draws = np.empty(len(shifts), np.int64), rng.random(len(shifts))
    order = np.argsort(shifts, kind="stable")
    distinct, starts = np.unique(shifts[order], return_index=True)
    for shift, start, shots in zip(distinct, starts, np.split(order, starts[1:]), strict=True):
        report(f"{start} of {len(shifts)} shots done")
        distribution = fft.fft(series * np.exp(1j * shift * lags), length).real
        totals = np.cumsum(distribution.clip(0))
        outcomes[shots] = np.searchsorted(totals[:-1], draws[shots] * totals[-1], "right")
    return outcomes
