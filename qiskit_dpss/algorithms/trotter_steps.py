"""How many Trotter steps a query needs: from their computed error if possible, else by a bound."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.linalg import eigsh

from qiskit_dpss import limits
from qiskit_dpss.algorithms.trial_spectrum import NEGLIGIBLE_SHARE, UNTOUCHED_WEIGHT, TrialSpectrum
from qiskit_dpss.inputs.evolution import in_step_order
from qiskit_dpss.inputs.paulis import trotter_commutators
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.results.energy_map import EnergyMap
from qiskit_dpss.simulation.sector import Sector, TrotterStep, pauli_sector
from qiskit_dpss.simulation.spectrum import Levels

# The most amplitudes that are updated to multiply one step out, for each count that is tried.
# Past it the steps come from the bound, so a change here changes circuits.
_MAX_STEP_UPDATES = 5 * 10**9
_MAX_TRIES = 12  # each try aims at the count that the last predicts, so two or three are usual
_SLOW_STATES = 1024  # past this, a try takes seconds
_LEAST_STRAYS = 1e-14  # rounding error in a confidence
_ROUNDING = 1e-14  # in a step's computed eigenphase


@dataclass(frozen=True)
class Allowance:
    """What the steps may cost."""

    #: The most by which an energy may move.
    error: float
    #: The user's bound on the ground state's weight, and what must be left of it.
    overlap: float | None
    usable_overlap: float | None
    shots: int
    #: The weight that may move further than that, if the range leaves out part of the sector.
    strays: float | None = None
    #: The top of a promised gap. All but the strays must then be at the ground level or above it.
    high: float | None = None


def leak_amplitude(overlap: float) -> float:
    """Return the amplitude that the ground state may lose to other eigenphases of the steps."""
    return math.sqrt(overlap) / 5


def bounded_steps(terms: SparsePauliOp, time: float, allowance: Allowance) -> int:
    """Return steps that are enough for any state, by the commutator bound."""
    if len(terms) > limits.MAX_BOUNDED_TERMS:
        raise ValueError(
            f"hamiltonian has {len(terms)} Pauli terms, past the limit of "
            f"{limits.MAX_BOUNDED_TERMS} for bounding the error of Trotter steps; pass "
            "method='qubitization'."
        )
    # An error e in the unitary leaves at most (e/c)² of the ground state on eigenphases more than
    # a chord c away. So e is held to a share of c.
    share = 1.0 if allowance.overlap is None else leak_amplitude(allowance.overlap)
    if allowance.strays is not None:
        # For a state on several eigenphases, Davis and Kahan's constant is below 3. With a gap,
        # the ground level then loses at most two thirds of that amplitude.
        share = min(share, math.sqrt(max(allowance.strays, _LEAST_STRAYS)) / 3)
    error = share * 2 * math.sin(allowance.error * time / 2)
    return max(math.ceil(math.sqrt(trotter_commutators(in_step_order(terms)) * time**3 / error)), 1)


def computed_steps(trial: TrialSpectrum, energies: EnergyMap, allowance: Allowance) -> int | None:
    """Return steps that are seen to be enough for this trial state, if its sector is small."""
    time, negligible = 1 / energies.scale, NEGLIGIBLE_SHARE * trial.precision
    try:
        sector = pauli_sector(trial.operator, trial.state, negligible, limits.MAX_SMALL_SECTOR)
    except TooLargeError:
        return None
    if sum(TrotterStep(sector, time).sizes) * len(sector.state) > _MAX_STEP_UPDATES:
        return None

    exact, weights = trial.constant + trial.levels.values, trial.levels.weights
    ground = exact[np.argmax(np.cumsum(weights) > UNTOUCHED_WEIGHT)]
    top = exact[::-1][np.argmax(np.cumsum(weights[::-1]) > UNTOUCHED_WEIGHT)]
    if allowance.high is not None and ground < allowance.high:
        ground = exact[np.argmax(weights * (exact < allowance.high))]

    def excess(steps: int) -> float:
        """Return the error over what is allowed. It falls as the square of the steps."""
        allowed = allowance.error - 2 * negligible - _ROUNDING * steps / time
        if allowed <= 0:
            return math.inf
        built = TrotterStep(sector, time / steps).levels(steps)
        found = energies.energies(built.values)
        if allowance.strays is None:
            error = max(_distances(found, exact).max(), _distances(exact, found).max())
        else:
            errors, strays = _distances(found, exact), max(allowance.strays, _LEAST_STRAYS)
            if allowance.high is not None:
                # A false gap is reported when the circuit is run. More steps would not mend it.
                errors, own = (_outside(e, ground, allowance.high, top) for e in (found, exact))
                strays += weights[own > allowed / 100].sum()
            order = np.argsort(-errors)
            error = errors[order][np.argmax(np.cumsum(built.weights[order]) > strays)]
        ratio = float(error / allowed)
        keeps = _keeps_ground_state(
            Levels(exact - ground, weights),
            Levels(found - ground, built.weights),
            allowance,
            allowed,
        )
        return ratio if keeps else max(ratio, 1.5)

    # A step that turns the sector by more than a circle is no use, however narrow the range.
    steps = max(math.floor(time * np.ptp(trial.levels.values) / math.tau), 1)
    if allowance.strays is None and len(sector.state) > _SLOW_STATES:
        steps = _fewest_for_ends(sector, time, steps, allowance.error)
    for _ in range(_MAX_TRIES):
        if (ratio := excess(steps)) <= 1:
            return steps
        if math.isinf(ratio):
            break
        steps = math.ceil(steps * math.sqrt(ratio))
    return None


def _fewest_for_ends(sector: Sector, time: float, steps: int, error: float) -> int:
    """Skip the counts that plainly move the lowest or highest level too far, which is quick."""
    matrix, start = sector.matrix(), np.random.default_rng(0).normal(size=len(sector.state))
    found = [eigsh(matrix, 1, which=end, v0=start) for end in ("SA", "LA")]
    energies, vectors = map(np.hstack, zip(*found, strict=True))
    for _ in range(_MAX_TRIES):
        if _ROUNDING * steps / time > error / 10:  # the phases would show only rounding error
            break
        turned = np.sum(vectors.conj() * TrotterStep(sector, time / steps)(vectors), axis=0)
        phases = np.angle(turned * np.exp(-1j * energies * time / steps))
        if (ratio := np.abs(phases).max() * steps / time / error) < 1.05:
            break
        steps = math.ceil(steps * ratio ** (1 / 3))  # short of the count that it predicts
    return steps


def _distances(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the distance from each value to the nearest of the others."""
    line = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
    above = np.searchsorted(line, values)
    return np.minimum(line[above] - values, values - line[above - 1])


def _outside(energies: np.ndarray, ground: float, high: float, top: float) -> np.ndarray:
    """Return each energy's distance from the ground level or the range from ``high`` to ``top``."""
    above = np.maximum(high - energies, energies - top).clip(0)
    return np.minimum(np.abs(energies - ground), above)


def _keeps_ground_state(exact: Levels, built: Levels, allowance: Allowance, error: float) -> bool:
    """Say whether the lowest shot is from the ground state, at energy 0, as often as is assumed."""
    if allowance.overlap is None or allowance.usable_overlap is None:
        return True
    true = exact.weights[np.abs(exact.values) <= error / 100].sum()
    # A false bound is reported when the circuit is run. More steps would not mend it.
    needed, shots = allowance.usable_overlap * min(true / allowance.overlap, 1), allowance.shots
    below = built.weights[built.values < -error].sum()
    at = built.weights[np.abs(built.values) <= error].sum()
    return (1 - below) ** shots - max(1 - below - at, 0) ** shots >= 1 - (1 - needed) ** shots
