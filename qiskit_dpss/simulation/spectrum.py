"""What an estimator sees of its system, and the ways of working that out.

An estimator touches its system only through controlled powers of U. So its outcomes depend only on
the trial state's eigenphases and their weights, or on the moments c_k = ⟨ψ|U^k|ψ⟩ for k < D.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_dpss import limits
from qiskit_dpss.gates.action import SparseState, prepared_state
from qiskit_dpss.inputs.intake import take_in
from qiskit_dpss.limits import TooLargeError

# Couplings that are left out of a sector turn the state by less than this over a whole shot.
_NEGLIGIBLE_ANGLE = 1e-4


@dataclass(frozen=True)
class Levels:
    """Eigenvalues or eigenphases, with the trial state's squared overlap on each."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, eigenvectors: np.ndarray, state: np.ndarray) -> Levels:
        """Weigh the columns of ``eigenvectors`` by a state."""
        weights = np.abs(state.conj() @ eigenvectors) ** 2
        return cls(values, weights / weights.sum())


@dataclass(frozen=True)
class Moments:
    """⟨ψ|U^k|ψ⟩ from k = 0 on."""

    values: np.ndarray
    #: A few eigenphases that stand for all, if known. They are accurate at the spectrum's ends.
    outline: Levels | None = None


Spectrum = Levels | Moments


@dataclass(frozen=True)
class Filtering:
    """What a filtered circuit sees: every level coarsely, and the low ones in full."""

    #: The dimension of a coarse pass, or 0 if it too seldom accepts a high level to matter.
    dimension: int
    #: Which of some eigenphases lie below the middle of the gap.
    is_low: Callable[[np.ndarray], np.ndarray]
    #: A level of no more than this weight does not matter.
    light: float


@dataclass(frozen=True)
class Task:
    """A spectrum is wanted for powers below ``dimension``. Long work tells ``report`` of itself."""

    dimension: int
    report: Callable[[str], None]
    #: With this, the spectrum comes as levels.
    filtering: Filtering | None = None

    @property
    def negligible(self) -> float:
        """How far one query may be from the one that was built."""
        return _NEGLIGIBLE_ANGLE / self.dimension

    def prefers_levels(self, diagonalising: float, each_moment: float) -> bool:
        """Choose between two estimates of seconds, or refuse if both are past the limit."""
        most = min(limits.MAX_SIMULATION_SECONDS / each_moment, limits.MAX_MOMENTS)
        moments = each_moment * self.dimension if self.dimension <= most else math.inf
        if min(diagonalising, moments) > limits.MAX_SIMULATION_SECONDS:
            minutes = limits.MAX_SIMULATION_SECONDS // 60
            reason = f"it would take over {minutes} minutes or {limits.MAX_MOMENTS} moments"
            raise TooLargeError(reason, int(most) if most >= 2 else None)
        return diagonalising <= moments

    def steps(self, count: int) -> Iterator[int]:
        """Count up to ``count``, reporting the share that is done."""
        for step in range(count):
            if not step % (count // 200 + 1):
                self.report(f"{step / count:.0%} of the spectrum done")
            yield step


def moments_of_unitary(
    apply: Callable[[np.ndarray], np.ndarray], state: np.ndarray, task: Task
) -> Moments:
    """Return the moments of any unitary, by applying it again and again."""
    values, evolved = np.ones(task.dimension, complex), state
    for power in task.steps(task.dimension - 1):
        evolved = apply(evolved)
        values[power + 1] = np.vdot(state, evolved)
    return Moments(values)


def pure_state(circuit: QuantumCircuit) -> SparseState | None:
    """Return the state that a circuit prepares, or ``None`` if a reset may leave it mixed."""
    flat = take_in("state_preparation", circuit, resets=True).without_resets()
    return None if flat is None else prepared_state(flat.num_qubits, flat.gates)
