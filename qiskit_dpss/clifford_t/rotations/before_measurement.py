"""Words for a z rotation that is followed at once by a measurement in the X basis.

Such a word need only carry one axis of the Bloch sphere to the x axis, and may turn about it
freely. That takes 2 log2(1/ε) T gates, where a whole rotation takes 3 log2(1/ε). Every Clifford+T
unitary is a string of eighth turns about the x, y and z axes, and then a Clifford. The shortest
string is found by meeting in the middle.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from qiskit_dpss.clifford_t.rotations import gate_sequences, gridsynth
from qiskit_dpss.clifford_t.rotations.approximation import Approximation
from qiskit_dpss.clifford_t.rotations.gate_sequences import Word

#: The most turns that are tabulated backwards from the end, and that are tried from the start.
_MAX_TABULATED, _MAX_TRIED = 16, 8

#: Strings of that length rarely come closer than this.
_MIN_TILT = 1e-4

_TURNS = Rotation.from_rotvec(np.eye(3) * math.pi / 4).as_matrix()
_TURN_WORDS = [
    (*before, "t", *after) for _, (before, after) in sorted(gate_sequences.FRAMES.items())
]

#: The Cliffords that carry +x, +y, +z, −x, −y and −z to +x.
_ENDINGS: tuple[Word, ...] = ((), ("sdg",), ("h",), ("z",), ("s",), ("x", "h"))


def tilt(approximation: Approximation) -> float:
    """The angle between the states that are measured after the word and after its rotation."""
    _, y, z = approximation.outcomes[0].error
    return math.asin(min(math.hypot(y, z), 1.0))


@functools.lru_cache(maxsize=2**13)
def cheapest(angle: float, max_tilt: float) -> Approximation:
    """Gates with few T that stand in for R_z(angle), with a :func:`tilt` of at most this."""
    start = _Strings.at(np.array([[math.cos(angle), -math.sin(angle), 0]]))
    for length in range(_MAX_TABULATED + _MAX_TRIED + 1 if max_tilt >= _MIN_TILT else 0):
        if length > _MAX_TABULATED:
            start = start.extended(_TURNS)
        ends = _ends(min(length, _MAX_TABULATED))
        # Angles on the Bloch sphere are twice those between states.
        gaps, rows = ends.tree.query(start.points, distance_upper_bound=2 * math.sin(max_tilt))
        if math.isfinite(gaps[best := gaps.argmin()]):
            (first, _), (last, axis) = start.traced(best), ends.traced(rows[best])
            letters = [name for turn in first + last[::-1] for name in _TURN_WORDS[turn]]
            found = Approximation(angle, gate_sequences.simplified((*letters, *_ENDINGS[axis])))
            if tilt(found) <= max_tilt:
                return found
    return gridsynth.approximate(angle, 2 * math.sin(max_tilt))


@dataclass(frozen=True)
class _Strings:
    """Where the strings of one length carry some points. No turn follows one about its own axis."""

    points: np.ndarray
    #: The axis of each string's last turn, and the row of the rest of it among the ``shorter``.
    axes: np.ndarray
    parents: np.ndarray
    shorter: _Strings | None = None

    @classmethod
    def at(cls, points: np.ndarray, axes: np.ndarray | None = None) -> _Strings:
        return cls(points, np.full(len(points), -1) if axes is None else axes, np.empty(0, int))

    @functools.cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False)

    def extended(self, turns: np.ndarray) -> _Strings:
        rows = [np.flatnonzero(self.axes != axis) for axis in range(3)]
        points = [self.points[some] @ turn.T for some, turn in zip(rows, turns, strict=True)]
        axes = np.repeat(np.arange(3, dtype=np.int8), [len(some) for some in rows])
        return _Strings(np.concatenate(points), axes, np.concatenate(rows), self)

    def traced(self, row: int) -> tuple[list[int], int]:
        """The axes of a string's turns, and the row of the point that it started from."""
        if self.shorter is None:
            return [], row
        axes, origin = self.shorter.traced(self.parents[row])
        return [*axes, self.axes[row]], origin


@functools.cache
def _ends(length: int) -> _Strings:
    """The points that ``length`` turns carry to one of the six half axes."""
    if length:
        return _ends(length - 1).extended(_TURNS.transpose(0, 2, 1))
    return _Strings.at(np.vstack([np.eye(3), -np.eye(3)]), np.arange(6) % 3)
