"""How well words of Clifford+T gates stand in for a z rotation."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qiskit_dpss.clifford_t.rotations import ring
from qiskit_dpss.clifford_t.rotations.gate_sequences import (
    PAULIS,
    Word,
    first_column,
    matrix,
    t_gates,
)
from qiskit_dpss.synthesis.staircase import rz

#: Allowance in diamond distance for the rounding of one product of 2×2 matrices.
ROUNDING = 4e-16


@dataclass(frozen=True)
class Outcome:
    """One way in which an approximation can act: the exact rotation, and then a small error.

    The error is the unitary e^(i·phase) (sqrt(1 − v·v) − i v·σ), where v is ``error``. Its
    diamond distance from the identity is 2|v|.
    """

    probability: float
    error: np.ndarray
    phase: float

    @classmethod
    def of(cls, operator: np.ndarray, angle: float) -> Outcome:
        """Compare a multiple of a unitary with R_z(angle)."""
        error = operator @ rz(-angle)
        scale = np.sqrt(error[0, 0] * error[1, 1] - error[0, 1] * error[1, 0])
        if (np.trace(error) / scale).real < 0:
            scale = -scale
        vector = -np.einsum("aij,ji->a", PAULIS, error / scale).imag / 2
        return cls(float(abs(scale)) ** 2, vector, float(np.angle(scale)))

    @classmethod
    def of_word(cls, word: Word, angle: float) -> Outcome:
        """Compare a word with R_z(angle), in exact arithmetic up to the last rounding."""
        *column, exponent, determinant = first_column(word)
        undo = ring.half_phase(angle, determinant)
        norm = (ring.ROOT_TWO if exponent % 2 else ring.ONE) << exponent // 2
        (w, z), (y, x) = (ring.fixed_product(ring.value(entry), undo) for entry in column)
        norm, phase = (-norm, determinant - 8) if w < 0 else (norm, determinant)
        return cls(1.0, np.array([-x / norm, y / norm, -z / norm]), phase * math.pi / 8)

    @functools.cached_property
    def size(self) -> float:
        """|v|, which is half of the diamond distance."""
        return min(1.0, float(np.linalg.norm(self.error)))

    @functools.cached_property
    def change(self) -> np.ndarray:
        """The error's unitary less the identity, without its phase and with no cancellation."""
        shrink = self.size**2 / (1 + math.sqrt(1 - self.size**2))
        return -shrink * np.eye(2) - 1j * np.tensordot(self.error, PAULIS, 1)


@dataclass(frozen=True)
class Approximation:
    """Clifford+T gates that stand in for R_z(angle). Every figure is computed from the gates.

    With no ``correction``, ``word`` simply acts on the qubit. With one, this is a fallback
    circuit: ``word`` acts between two CX gates from the qubit to a fresh ancilla, the ancilla is
    measured, and ``correction`` acts on the qubit if it reads 1.
    """

    angle: float
    word: Word
    correction: Word | None = None

    @functools.cached_property
    def outcomes(self) -> tuple[Outcome, ...]:
        """What happens on success and, for a fallback circuit, on failure."""
        if self.correction is None:
            return (Outcome.of_word(self.word, self.angle),)
        unitary = matrix(self.word)
        kept = np.diag(np.diag(unitary))
        repaired = matrix(self.correction) @ (unitary - kept)
        return Outcome.of(kept, self.angle), Outcome.of(repaired, self.angle)

    @functools.cached_property
    def expected_t_count(self) -> float:
        """The mean number of T gates that run."""
        if self.correction is None:
            return float(t_gates(self.word))
        return t_gates(self.word) + self.outcomes[1].probability * t_gates(self.correction)

    @functools.cached_property
    def max_t_count(self) -> int:
        """The number of T gates that run if a fallback fails."""
        return t_gates(self.word + (self.correction or ()))

    @property
    def num_gates(self) -> int:
        """The number of gates written, near enough for a size limit."""
        return len(self.word) + len(self.correction or ()) + 4

    @property
    def rounding(self) -> float:
        """An allowance in diamond distance for multiplying the gates out in floats."""
        return ROUNDING * self.num_gates

    @functools.cached_property
    def diamond_error(self) -> float:
        """An upper bound on the diamond distance from the exact rotation."""
        error = sum(2 * o.probability * o.size for o in self.outcomes)
        if self.correction is not None:
            return error + self.rounding
        # A lone word's error is exact. The margin lets floats confirm it, as far down as they can.
        return error + min(self.rounding, error / 20)

    @property
    def turning(self) -> float:
        """A bound on the angle between any state after these gates and after the rotation."""
        spread = math.sqrt(sum(o.probability * o.size**2 for o in self.outcomes))
        return math.asin(min(max(spread, self.diamond_error / 2), 1.0))


@dataclass(frozen=True)
class Mixture:
    """A random choice among approximations of one rotation."""

    probabilities: tuple[float, ...]
    branches: tuple[Approximation, ...]

    @classmethod
    def of(cls, weighted: Iterable[tuple[float, Approximation]]) -> Mixture:
        """Collect pairs of a probability and a branch."""
        probabilities, branches = zip(*weighted, strict=True)
        return cls(probabilities, branches)

    def draw(self, rng: np.random.Generator) -> Approximation:
        """Pick one branch."""
        if len(self.branches) == 1:
            return self.branches[0]
        return self.branches[rng.choice(len(self.branches), p=self.probabilities)]

    @functools.cached_property
    def expected_t_count(self) -> float:
        """The mean number of T gates that run, over the branches as well."""
        return float(np.dot(self.probabilities, [b.expected_t_count for b in self.branches]))

    @property
    def max_t_count(self) -> int:
        """The most T gates that any branch can run."""
        return max(branch.max_t_count for branch in self.branches)

    @functools.cached_property
    def diamond_error(self) -> float:
        """An upper bound on the diamond distance of the averaged channel from the rotation.

        In the basis 1, −iX, −iY, −iZ the process matrix of the error is real, and each real unit
        vector is a unitary. So the channel less the identity is a combination of unitary
        channels, whose coefficients are the eigenvalues found here.
        """
        process = np.zeros((4, 4))
        for weight, branch in zip(self.probabilities, self.branches, strict=True):
            for outcome in branch.outcomes:
                vector = np.array([math.sqrt(1 - outcome.size**2), *outcome.error])
                term = np.outer(vector, vector)
                term[0, 0] = -(outcome.size**2)
                process += weight * outcome.probability * term
        rounding = max(branch.rounding for branch in self.branches)
        return float(np.abs(np.linalg.eigvalsh(process)).sum()) + rounding
