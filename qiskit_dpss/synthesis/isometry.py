"""Multiplexed isometries, by one 2-by-1 cosine-sine decomposition for each fresh wire.

Complex factors go through the quantum Shannon decomposition, exact in their global phase.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np
from qiskit.synthesis import TwoQubitWeylDecomposition
from scipy.linalg import cossin, schur

from qiskit_dpss.synthesis.multiplexor import multiplexed_rotation, multiplexed_state
from qiskit_dpss.synthesis.orthogonal import (
    determinant_sign,
    multiplexed_orthogonal,
    special_unitary,
)
from qiskit_dpss.synthesis.staircase import Op, global_phase, rotation, rz


def multiplexed_isometry(
    blocks: Sequence[np.ndarray],
    controls: Sequence[int],
    fresh: Sequence[int],
    targets: Sequence[int],
) -> tuple[list[np.ndarray], list[Op]]:
    """Apply ``blocks[c]`` when the controls spell c, up to a factor that the caller applies first.

    Args:
        blocks: Matrices with orthonormal columns. Rows run over the fresh wires and then the
            targets. Columns run over the first states of the targets; the rest never occur.
        controls: The control wires, most significant first.
        fresh: Wires that start in |0⟩.
        targets: Wires that hold the input.

    Returns:
        For each block, the factor to apply to the targets beforehand, which costs nothing once it
        is merged into the previous site; and the gates that follow it.
    """
    if not fresh:
        return list(blocks), []
    size, last = 2 ** len(targets), len(fresh) == 1
    real = all(np.isrealobj(block) for block in blocks)
    multiplexed = multiplexed_orthogonal if real else multiplexed_unitary
    # A determinant of −1 under the first control stands in for the closing CX of a multiplexor.
    signs = np.ones((len(blocks), 2))
    if len(targets) == 1:
        signs.reshape(2, -1)[1] = -1
    factors, halves = [], []
    angles = np.full((len(blocks), size), np.nan)
    for index, block in enumerate(blocks):
        factor, pair, lengths = _split(block)
        if last:
            pair = [_complete(half) for half in pair]
        if last and real:
            for half, length, sign in zip(pair, lengths, signs[index], strict=True):
                change = sign * determinant_sign(half)
                half[:, 0] *= change
                length[:1] *= change
        angles[index, : block.shape[1]] = 2 * np.arctan2(lengths[1], lengths[0])
        factors.append(factor)
        halves += pair
    ops = multiplexed_state(angles.ravel(), [*controls, *targets], fresh[0])
    controls = [*controls, fresh[0]]
    if last:
        return factors, ops + multiplexed(halves, controls, targets)
    inner, rest = multiplexed_isometry(halves, controls, fresh[1:], targets)
    squares = [np.eye(size, dtype=halves[0].dtype) for _ in inner]
    for square, factor in zip(squares, inner, strict=True):
        square[: len(factor), : len(factor)] = factor
    return factors, ops + multiplexed(squares, controls, targets) + rest


def _split(block: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """Write the halves of an isometry as U_0 C V and U_1 S V, with det V = 1 if it is real.

    Returns V, the two U, and the diagonals of C and S.
    """
    half, columns = len(block) // 2, block.shape[1]
    if columns <= 1:
        parts = block.reshape(2, half, columns)
        lengths = np.linalg.norm(parts, axis=1)
        units = [
            part / length if length.any() else np.eye(half, columns, dtype=block.dtype)
            for part, length in zip(parts, lengths, strict=True)
        ]
        return np.eye(columns, dtype=block.dtype), units, lengths
    (top, bottom), thetas, (factor, _) = cossin(_complete(block), p=half, q=columns, separate=True)
    units = [top[:, :columns], bottom[:, -columns:]]
    sign = determinant_sign(factor) if np.isrealobj(block) else 1
    for matrix in (*units, factor.T):
        matrix[:, 0] *= sign
    return factor, units, np.array([np.cos(thetas), np.sin(thetas)])


def _complete(columns: np.ndarray) -> np.ndarray:
    """Return a new unitary matrix that starts with these orthonormal columns."""
    if columns.shape[0] == columns.shape[1]:
        return columns.copy()
    square = np.linalg.qr(columns, mode="complete").Q
    square[:, : columns.shape[1]] = columns
    return square


def multiplexed_unitary(
    blocks: Sequence[np.ndarray], controls: Sequence[int], targets: Sequence[int]
) -> list[Op]:
    """Apply ``blocks[c]`` to the targets when the controls spell c, most significant wire first."""
    if controls:
        return _demultiplexed(blocks, controls, targets)
    (block,) = blocks
    if not targets:
        return [global_phase(cmath.phase(block.item()))]
    if len(targets) == 1:
        root = cmath.sqrt(np.linalg.det(block))
        return [global_phase(cmath.phase(root)), *special_unitary(block / root, targets[0])]
    if len(targets) == 2:
        return _two_qubit(block, *targets)
    half, (first, *rest) = len(block) // 2, targets
    lefts, thetas, rights = cossin(block, p=half, q=half, separate=True)
    return [
        *multiplexed_unitary(rights, [first], rest),
        *multiplexed_rotation("ry", 2 * thetas, rest, first),
        *multiplexed_unitary(lefts, [first], rest),
    ]


def _demultiplexed(
    blocks: Sequence[np.ndarray], controls: Sequence[int], targets: Sequence[int]
) -> list[Op]:
    """Write each pair that the first control picks from as V D W and V D† W, with D diagonal."""
    half, (first, *rest) = len(blocks) // 2, controls
    before, angles, after = [], [], []
    for off, on in zip(blocks[:half], blocks[half:], strict=True):
        form, basis = schur(on @ off.conj().T, output="complex")
        phases = np.angle(np.diag(form))
        before.append(np.exp(0.5j * phases)[:, None] * (basis.conj().T @ off))
        angles.append(phases)
        after.append(basis)
    return [
        *multiplexed_unitary(before, rest, targets),
        *multiplexed_rotation("rz", np.concatenate(angles), [*rest, *targets], first),
        *(multiplexed_unitary(after, rest, targets) if targets else []),
    ]


def _two_qubit(block: np.ndarray, high: int, low: int) -> list[Op]:
    """One-qubit gates around exp(i(a XX + b YY + c ZZ)), which takes three CX gates."""
    weyl, quarter = TwoQubitWeylDecomposition(block, fidelity=None), math.pi / 2
    return [
        global_phase(weyl.global_phase + quarter / 2),
        *multiplexed_unitary([weyl.K2l], [], [high]),
        *multiplexed_unitary([rz(-quarter) @ weyl.K2r], [], [low]),
        Op("cx", (low, high)),
        *rotation("rz", quarter - 2 * weyl.c, high),
        *rotation("ry", 2 * weyl.a - quarter, low),
        Op("cx", (high, low)),
        *rotation("ry", quarter - 2 * weyl.b, low),
        Op("cx", (low, high)),
        *multiplexed_unitary([weyl.K1l @ rz(quarter)], [], [high]),
        *multiplexed_unitary([weyl.K1r], [], [low]),
    ]
