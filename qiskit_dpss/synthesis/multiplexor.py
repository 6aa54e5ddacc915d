"""Rotations whose angle depends on control wires, listed most significant first."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from scipy.linalg import hadamard

from qiskit_dpss.mps.state import qubits_for
from qiskit_dpss.synthesis.staircase import Op, cost, rotation


def multiplexed_rotation(
    axis: str, angles: np.ndarray, controls: Sequence[int], target: int, *, flipped: bool = False
) -> list[Op]:
    """Apply ``"ry"`` or ``"rz"`` by ``angles[c]`` to ``target`` when the controls spell c.

    It takes a rotation for each angle, so a c past the last of them must never occur. With
    ``flipped``, an X follows whenever the first control is 1, which saves the last CX.
    """
    coefficients = np.array(_walsh_coefficients(angles.tolist()))
    gray = (index ^ index >> 1 for index in range(2 ** qubits_for(len(angles))))
    masks = [mask for mask in gray if mask < len(angles)]
    return _walk(coefficients[masks], masks, controls, target, masks[-1] if flipped else 0, axis)


def _walsh_coefficients(values: list[float]) -> list[float]:
    """Return the c for which values[x] = Σ c[m]·(−1)^popcount(m & x), for any number of values."""
    if len(values) == 1:
        return values
    half = 1 << qubits_for(len(values)) - 1
    odd = _walsh_coefficients([(a - b) / 2 for a, b in zip(values, values[half:], strict=False)])
    even = zip_longest(_walsh_coefficients(values[:half]), odd, fillvalue=0.0)
    return [a - b for a, b in even] + odd


def multiplexed_state(angles: np.ndarray, controls: Sequence[int], target: int) -> list[Op]:
    """Take ``target`` from |0⟩ to R_y(angles[c])|0⟩. A NaN marks a c that never occurs.

    Each NaN saves a rotation. The closing CX gates can go too, because X R_y(θ)|0⟩ is
    R_y(π − θ)|0⟩.
    """
    known = ~np.isnan(angles)
    masks, solver = _walsh_basis(tuple(known))
    odd = np.bitwise_count(np.flatnonzero(known) & masks[-1]) % 2
    wanted = angles[known]
    return min(
        _walk(solver @ wanted, masks, controls, target, 0),
        _walk(solver @ np.where(odd, math.pi - wanted, wanted), masks, controls, target, masks[-1]),
        key=cost,
    )


@functools.lru_cache(maxsize=256)
def _walsh_basis(known: tuple[bool, ...]) -> tuple[tuple[int, ...], np.ndarray]:
    """Pick the first Walsh functions in Gray-code order that can fit the known entries.

    Returns their masks, and the matrix that takes the entries to their coefficients.
    """
    walsh = hadamard(len(known), dtype=float)[list(known)]
    masks, spanned = [], np.zeros((len(walsh), 0))
    for index in range(len(known)):
        mask = index ^ index >> 1
        new = walsh[:, mask] - spanned @ (spanned.T @ walsh[:, mask])
        if new @ new > 1e-6:
            masks.append(mask)
            spanned = np.column_stack([spanned, new / np.linalg.norm(new)])
    return tuple(masks), np.linalg.inv(walsh[:, masks])


def _walk(
    angles: np.ndarray,
    masks: Sequence[int],
    controls: Sequence[int],
    target: int,
    end: int,
    axis: str = "ry",
) -> list[Op]:
    """Rotate by each angle while the target is flipped by the parity of the controls in a mask."""
    ops: list[Op] = []
    flipped = 0

    def flip_to(mask: int) -> None:
        changed = (wire for bit, wire in enumerate(controls[::-1]) if (mask ^ flipped) >> bit & 1)
        ops.extend(Op("cx", (wire, target)) for wire in changed)

    for mask, angle in zip(masks, angles.tolist(), strict=True):
        gates = rotation(axis, angle, target)
        if any(gate.wires for gate in gates):
            flip_to(mask)
            flipped = mask
        ops += gates
    flip_to(end)
    return ops
