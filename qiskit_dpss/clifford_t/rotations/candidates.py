"""Many approximations of each rotation, from coarse to fine, for a search to choose among."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_dpss.clifford_t.rotations import gate_sequences, gridsynth, mixed_fallback
from qiskit_dpss.clifford_t.rotations.approximation import Approximation
from qiskit_dpss.clifford_t.rotations.gate_sequences import Word
from qiskit_dpss.gates import elementary

#: Calls to gridsynth for one circuit, unless that leaves too few for each rotation.
_GRIDSYNTH_CALLS = 2000

#: Most candidates kept for one rotation.
_MAX_CANDIDATES = 2400


@dataclass(frozen=True)
class Candidates:
    """Approximations of one rotation, as arrays with a row for each.

    Attributes:
        costs: The expected T counts, or a little more.
        errors: The mean error vectors, as in :class:`~.approximation.Outcome`.
        scatter: The mean squared distance of the error from that mean, over a fallback's outcomes.
        build: Gives the gates of a row.
    """

    costs: np.ndarray
    errors: np.ndarray
    scatter: np.ndarray
    build: Callable[[int], Approximation]

    def extended(self, extra: Sequence[Approximation]) -> Candidates:
        """These candidates and some more."""
        count = len(self.costs)
        means = [sum(o.probability * o.error for o in item.outcomes) for item in extra]
        squares = [sum(o.probability * o.size**2 for o in item.outcomes) for item in extra]
        errors = np.array(means).reshape(-1, 3)
        return Candidates(
            np.append(self.costs, [item.expected_t_count for item in extra]),
            np.concatenate([self.errors, errors]),
            np.append(self.scatter, squares - (errors**2).sum(axis=1)),
            lambda row: self.build(row) if row < count else extra[row - count],
        )


def gridsynth_candidates(angles: Sequence[float], error: float) -> list[Candidates]:
    """Ancilla-free candidates for rotations that can each afford an error of about ``error``.

    Every word is offered to every rotation. Two rotations whose angles nearly cancel can then
    take a coarse word and its inverse, whose errors cancel too.
    """
    folded = sorted({abs(elementary.nearest_eighth(angle)[1]) for angle in angles})
    requests = _requests(error, max(3, _GRIDSYNTH_CALLS // len(folded)))
    found = [
        gridsynth.raw_word(angle + shift, epsilon)
        for angle in folded
        for shift, epsilon in requests
    ]
    pool = _Pool.of(list(dict.fromkeys([(), *found])))
    offers = {angle: pool.offer(angle, _max_error(error)) for angle in set(angles)}
    return [offers[angle] for angle in angles]


def with_fallbacks(candidates: Candidates, angle: float, error: float) -> Candidates:
    """Add fallback circuits from Qualtran, each with corrections from coarse to fine."""
    # Qualtran spends most of its time on each new epsilon, so all rotations share a few.
    middle = round(math.log2(2 * error))
    extra = []
    for epsilon in (2.0**k for k in range(middle, middle + 3)):
        extra += mixed_fallback.unmixed(angle, epsilon, [error * 2**k for k in range(5)])
    return candidates.extended(extra)


def _max_error(error: float) -> float:
    """Coarse errors cancel only to first order, so their squares must stay near ``error``."""
    return max(4 * error, 1.3 * math.sqrt(error))


def _requests(error: float, count: int) -> list[tuple[float, float]]:
    """Up to ``count`` pairs of a shift of the angle and an epsilon, the most useful first."""
    levels = [level for level in range(-1, 8) if error * 2**level <= _max_error(error)]
    shifts = [0, *(sign * k for k in range(1, 8) for sign in (1, -1))]
    pairs = [(shift, level) for shift in shifts for level in levels]
    pairs.sort(key=lambda pair: abs(pair[0]) + abs(pair[1]))
    scales = [(shift, min(0.5, 2 * error * 2**level)) for shift, level in pairs[:count]]
    return [(0.7 * shift * epsilon, epsilon) for shift, epsilon in scales]


def _core(word: Word) -> Word:
    """The word less a T at either end where it has one, so that further T gates never cancel."""
    options = (word, ("t", *word), (*word, "t"), ("t", *word, "t"))
    return min(map(gate_sequences.simplified, options), key=gate_sequences.t_gates)


def _mirrored(word: Word, mirror: int) -> Word:
    """The word, transposed if bit 0 of ``mirror`` is set and conjugated by X if bit 1 is."""
    word = word[::-1] if mirror & 1 else word  # Every letter is ± its own transpose.
    return ("x", *word, "x") if mirror & 2 else word


@dataclass(frozen=True)
class _Pool:
    """Nearly diagonal words. Row 4i + m is word i under mirror m, by its first column (u, w)."""

    cores: list[Word]
    costs: np.ndarray
    u: np.ndarray
    w: np.ndarray

    @classmethod
    def of(cls, found: list[Word]) -> _Pool:
        cores = list(dict.fromkeys(map(_core, found)))
        matrices = np.array([gate_sequences.matrix(core) for core in cores])
        u, w = matrices[:, :, 0].T / np.sqrt(np.linalg.det(matrices))
        return cls(
            cores,
            np.repeat([gate_sequences.t_gates(core) for core in cores], 4),
            np.column_stack([u, u, u.conj(), u.conj()]).ravel(),
            np.column_stack([w, -w.conj(), -w.conj(), w]).ravel(),
        )

    def offer(self, angle: float, max_error: float) -> Candidates:
        """Each row between two powers of T, which fit it to ``angle`` and turn its error."""
        excess = -2 * np.angle(self.u) - angle
        eighths = np.rint(-excess / (math.pi / 4)).astype(int)
        excess += eighths * (math.pi / 4)
        axial = np.abs(self.u) * np.sin(excess / 2)
        size = np.hypot(axial, np.abs(self.w))
        near = self._best_rows(size, max_error)
        rows, after = np.repeat(near, 8), np.tile(np.arange(8), len(near))
        before = eighths[rows] - after
        across = self.w[rows] * np.exp(1j * ((after - before) * math.pi / 8 + angle / 2))
        errors = np.column_stack([-across.imag, across.real, axial[rows]])

        def build(i: int) -> Approximation:
            middle = _mirrored(self.cores[rows[i] // 4], rows[i] % 4)
            word = (
                gate_sequences.T_POWERS[before[i] % 8] + middle + gate_sequences.T_POWERS[after[i]]
            )
            return Approximation(angle, gate_sequences.simplified(word))

        costs = self.costs[rows] + before % 2 + after % 2
        return Candidates(costs.astype(float), errors, np.zeros(len(rows)), build)

    def _best_rows(self, size: np.ndarray, max_error: float) -> np.ndarray:
        """The rows that are cheapest for their accuracy, at three T gates a halving."""
        near = np.flatnonzero(size <= max(max_error, size.min()))
        merit = self.costs[near] + 3 * np.log2(size[near] + 1e-300)
        return near[np.argsort(merit, kind="stable")[: _MAX_CANDIDATES // 8]]
