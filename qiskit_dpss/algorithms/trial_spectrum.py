"""What a trial state's energies say of the circuit to build: its range, and its Trotter steps."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse
from scipy.sparse.linalg import eigsh

from qiskit_dpss import limits
from qiskit_dpss.gates.action import SparseState
from qiskit_dpss.inputs.paulis import commuting_groups, trotter_commutators
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.results.energy_map import EnergyMap
from qiskit_dpss.simulation import krylov
from qiskit_dpss.simulation.sector import Sector, TrotterStep, pauli_sector, restricted
from qiskit_dpss.simulation.spectra import energy_outline
from qiskit_dpss.simulation.spectrum import Levels, pure_state

#: Couplings that are left out of a sector move no energy by more than this share of the precision.
_NEGLIGIBLE_SHARE = 1e-5

#: A state does not touch energies on which it has less than this weight in all.
_UNTOUCHED_WEIGHT = 1e-10

# The most amplitudes that are updated to multiply one step out, for each count that is tried.
# Past it the steps come from the bound, so a change here changes circuits.
_MAX_STEP_UPDATES = 5 * 10**9
_MAX_TRIES = 12  # each try aims at the count that the last predicts, so two or three are usual
_SLOW_STATES = 1024  # past this, a try takes seconds
_LEAST_STRAYS = 1e-14  # rounding error in a confidence
_ROUNDING = 1e-14  # in a step's computed eigenphase


@dataclass(frozen=True)
class TrialSpectrum:
    """A Hamiltonian and a trial state. Nothing is computed until it is asked for.

    Anything may raise ``TooLargeError``.
    """

    #: The Hamiltonian without ``constant``.
    operator: SparsePauliOp | sparse.csr_array
    constant: float
    preparation: QuantumCircuit
    precision: float

    @functools.cached_property
    def state(self) -> SparseState:
        """The trial state."""
        if (state := pure_state(self.preparation)) is None:
            raise TooLargeError("a reset leaves its trial state mixed")
        return state

    @functools.cached_property
    def _sector(self) -> tuple[sparse.csr_array, np.ndarray]:
        return restricted(self.operator, self.state, _NEGLIGIBLE_SHARE * self.precision)

    @property
    def is_small(self) -> bool:
        """Whether the sector is diagonalised, so that :attr:`levels` is exact."""
        return len(self._sector[1]) <= limits.MAX_SMALL_SECTOR

    @functools.cached_property
    def levels(self) -> Levels:
        """The sector's energies, less the constant, or an outline that lies within them."""
        return energy_outline(*self._sector)

    def _ends(self) -> np.ndarray:
        """Return the sector's lowest and highest energy, less the constant, touched or not."""
        matrix, vector = self._sector
        if self.is_small:
            return self.levels.values[[0, -1]]
        return np.array(krylov.extremes(matrix.dot, len(vector)))

    def sector_range(self) -> tuple[float, float]:
        """Return bounds on the sector's energies, rounded outwards so that all machines agree."""
        try:
            low, high = self._ends()
        except TooLargeError as error:
            raise ValueError(
                f"spectrum='sector' is out of reach, since {error}; pass (lowest, highest), or "
                "leave spectrum out."
            ) from None
        if not self.is_small:  # iteration finds the ends from within
            low, high = low - (high - low) / 200, high + (high - low) / 200
        step = 2.0 ** math.floor(math.log2(max(self.precision, (high - low) / 256)))
        # The ends are often round numbers, so the edges of the rounding are kept off those.
        ends = math.floor(low / step - 0.37), math.ceil(high / step + 0.37)
        return self.constant + step * ends[0], self.constant + step * ends[1]

    def holds_sector(self, spectrum: tuple[float, float]) -> bool:
        """Say whether a range is seen to hold the whole sector, touched or not."""
        try:
            return self._holds(spectrum, self._ends()).all()
        except TooLargeError:
            return False

    def suits_any_state(self, spectrum: tuple[float, float], *, unchecked: bool) -> bool:
        """Say whether a range holds every eigenvalue, or ``unchecked`` if there are too many."""
        operator, paulis = self.operator, isinstance(self.operator, SparsePauliOp)
        if self.preparation.num_qubits > limits.MAX_MATRIX_QUBITS:
            return unchecked
        matrix = operator.to_matrix() if paulis else operator.toarray()
        return self._holds(spectrum, np.linalg.eigvalsh(matrix)).all()

    def _holds(self, spectrum: tuple[float, float], values: np.ndarray) -> Any:
        energies, slack = self.constant + values, self.precision / 2
        return (spectrum[0] - slack <= energies) & (energies <= spectrum[1] + slack)

    def check_range(self, spectrum: tuple[float, float]) -> None:
        """Refuse a range that leaves out energies which the trial state is seen to touch."""
        try:
            energies, weights = self.constant + self.levels.values, self.levels.weights
        except TooLargeError:
            return
        if weights[~self._holds(spectrum, self.levels.values)].sum() > _UNTOUCHED_WEIGHT:
            touched = energies[weights > _UNTOUCHED_WEIGHT / len(weights)]
            raise ValueError(
                f"spectrum={spectrum!r} does not hold every eigenvalue that the trial state "
                f"touches, since they cover [{touched.min():.6g}, {touched.max():.6g}]; widen it, "
                "or pass spectrum='sector'."
            )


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
    ordered = terms[np.concatenate(commuting_groups(terms))]  # as in a step's first half
    error = share * 2 * math.sin(allowance.error * time / 2)
    return max(math.ceil(math.sqrt(trotter_commutators(ordered) * time**3 / error)), 1)


def computed_steps(trial: TrialSpectrum, energies: EnergyMap, allowance: Allowance) -> int | None:
    """Return steps that are seen to be enough for this trial state, if its sector is small."""
    time, negligible = 1 / energies.scale, _NEGLIGIBLE_SHARE * trial.precision
    try:
        sector = pauli_sector(trial.operator, trial.state, negligible, limits.MAX_SMALL_SECTOR)
    except TooLargeError:
        return None
    if sum(TrotterStep(sector, time).sizes) * len(sector.state) > _MAX_STEP_UPDATES:
        return None

    exact, weights = trial.constant + trial.levels.values, trial.levels.weights
    ground = exact[np.argmax(np.cumsum(weights) > _UNTOUCHED_WEIGHT)]
    top = exact[::-1][np.argmax(np.cumsum(weights[::-1]) > _UNTOUCHED_WEIGHT)]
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
        true = Levels(exact - ground, weights)
        keeps = _keeps_ground_state(true, Levels(found - ground, built.weights), allowance, allowed)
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
