"""The sites of an MPS as gates, by one of two syntheses.

The paper's takes any MPS. From the last site to the first, a cosine-sine decomposition splits each
isometry, and its right factor is merged into the site before. A site whose bond shrinks is merged
whole. The other is cheaper, for a state that is even under k → D − 1 − k: X on every qubit.

Real factors have closed forms. Complex ones go through the quantum Shannon decomposition, exact in
their global phase. Wires are listed most significant first.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit, Qubit
from qiskit.synthesis import TwoQubitWeylDecomposition
from scipy.linalg import block_diag, cossin, schur

from qiskit_dpss.mps.state import MPS, qubits_for
from qiskit_dpss.synthesis.staircase import (
    Op,
    Staircase,
    append_staircase,
    global_phase,
    multiplexed_rotation,
    multiplexed_state,
    rotation,
    rz,
)

SYNTHESES = ("auto", "csd", "symmetric")

_HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)

# Conjugation by the magic basis takes SO(4) to SU(2) ⊗ SU(2). It is S ⊗ S, then H and CX from the
# less significant wire.
_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / math.sqrt(2)


def synthesize(mps: MPS, synthesis: str = "auto", *, recycled: bool = False) -> Staircase:
    """Turn a right-canonical qubit MPS into Clifford gates and rotations, exactly.

    For a ``recycled`` circuit, at most 1 + ⌈log2 χ⌉ wires are in use at once.
    """
    if mps.parities is None and synthesis == "symmetric":
        raise ValueError(
            "synthesis='symmetric' needs 2^n real amplitudes that read the same backwards, and "
            "these do not; pass synthesis='auto'."
        )
    if mps.parities is None or synthesis == "csd":
        return _csd_staircase(mps)
    symmetric = _symmetric_staircase(mps, mps.parities, star=recycled)
    # The parity needs a wire of its own, which is an extra one if a bond is mostly even or odd.
    needed = 1 + qubits_for(max(mps.bond_dimensions, default=1))
    if synthesis == "symmetric" or symmetric.width <= needed:
        return symmetric
    general = _csd_staircase(mps)
    return general if recycled or general.cost < symmetric.cost else symmetric


def append_preparation(
    circuit: QuantumCircuit, mps: MPS, qubits: Sequence[Qubit], synthesis: str = "auto"
) -> None:
    """Lay the sites of ``mps`` along ``qubits``, of which the first is least significant."""
    append_staircase(circuit, synthesize(mps, synthesis), qubits)


def _csd_staircase(mps: MPS) -> Staircase:
    """Synthesise a right-canonical qubit MPS, each site on its own wire and those after it."""
    stages, merged = [], np.ones((1, 1))
    for site, tensor in reversed(list(enumerate(mps.tensors))):
        inputs, outputs = qubits_for(len(tensor)), qubits_for(len(merged))
        matrix = np.zeros((2, 2**outputs, len(tensor)), np.result_type(merged, tensor))
        matrix[:, : len(merged)] = merged @ tensor.transpose(1, 2, 0)
        # The bond arrives on the first wires, but the isometry wants the fresh wires' bits first.
        matrix = matrix.reshape(2**inputs, -1, len(tensor)).swapaxes(0, 1).reshape(-1, len(tensor))
        wires = range(site, site + outputs + 1)
        (merged,), ops = _multiplexed_isometry([matrix], [], wires[inputs:], wires[:inputs])
        stages.append(ops)
    if angle := cmath.phase(merged.item()):
        stages[-1].append(global_phase(angle))
    return Staircase(tuple(map(tuple, reversed(stages))))


@dataclass(frozen=True)
class _Bond:
    """Where a site must leave its right bond, and the factors merged in from the next site."""

    parity_wire: int | None  # None if the bond has no odd state
    wires: list[int]
    factors: list[np.ndarray]  # for even and for odd states


def _symmetric_staircase(mps: MPS, parities: Sequence[np.ndarray], *, star: bool) -> Staircase:
    """Synthesise a right-canonical qubit MPS whose bond states have these parities.

    By default the parity moves on to the next wire at each site, which suits a register. With
    ``star`` the bond stays where it is and talks only to the site's own wire. That costs two more
    CX at a site of bond dimension 3 or 4, and on recycled qubits it needs no swap.
    """
    stages, bond = [], _Bond(None, [], [np.ones((1, 1)), np.ones((0, 0))])
    labels = [np.zeros(1, int), *parities]
    for site, tensor in reversed(list(enumerate(mps.tensors))):
        pieces = _pieces(tensor, labels[site], labels[site + 1], bond)
        bond, ops = _site(site, pieces, bond, star)
        stages.append([*ops, Op("h", (site,))])
    if bond.factors[0].item() < 0:
        stages[-1].append(global_phase(math.pi))
    return Staircase(tuple(map(tuple, reversed(stages))), star)


def _pieces(
    tensor: np.ndarray, left: np.ndarray, right: np.ndarray, bond: _Bond
) -> list[np.ndarray]:
    """For each p_in that occurs, return the site with axes (p_out, g_out, g_in)."""
    rotated, pieces = _HADAMARD @ tensor, []
    for p_in in range(1 + int(left.any())):
        rows = rotated[left == p_in]
        piece = np.zeros((2, 2 ** len(bond.wires), len(rows)))
        for p_out, factor in enumerate(bond.factors):
            piece[p_out, : len(factor)] = factor @ rows[:, p_in ^ p_out, right == p_out].T
        pieces.append(piece)
    return pieces


def _site(site: int, pieces: list[np.ndarray], bond: _Bond, star: bool) -> tuple[_Bond, list[Op]]:
    """Return the gates of one site before its H, and what they need of the left bond."""
    if bond.parity_wire is None:
        # With p_out = 0, the parity wire already holds s.
        parity, wires, closing = site, bond.wires, []
        blocks = [piece[0] for piece in pieces]
    else:
        # One wire is set to s or to p_out, and a CX from it turns p_in into the other.
        parity, chosen = (bond.parity_wire, site) if star else (site, bond.parity_wire)
        wires, closing = [chosen, *bond.wires], [Op("cx", (chosen, parity))]
        ordered = [piece[::-1] if star and p_in else piece for p_in, piece in enumerate(pieces)]
        blocks = [np.concatenate(piece) for piece in ordered]
    controls = [parity] if len(pieces) == 2 else []
    count = len(wires) - qubits_for(max(block.shape[1] for block in blocks))
    factors, ops = _multiplexed_isometry(blocks, controls, wires[:count], wires[count:])
    left = _Bond(parity if controls else None, wires[count:], [*factors, np.ones((0, 0))][:2])
    if star and closing and len(bond.wires) == 1:
        return left, _through_centre(ops, closing[0], bond.wires[0])
    return left, ops + closing


def _through_centre(ops: list[Op], closing: Op, target: int) -> list[Op]:
    """Close the site before its gates on g, and relay p_in = s ⊕ p_out to them through s."""
    centre, parity = closing.wires
    first = next((i for i, op in enumerate(ops) if op.wires[-1:] == (target,)), len(ops))
    borrow = Op("cx", (parity, centre))
    relayed = [*ops[:first], closing]
    for op in ops[first:]:
        is_direct = op.wires == (parity, target)
        relayed += [borrow, Op("cx", (centre, target)), borrow] if is_direct else [op]
    return relayed


def _multiplexed_isometry(
    blocks: Sequence[np.ndarray],
    controls: Sequence[int],
    fresh: Sequence[int],
    targets: Sequence[int],
) -> tuple[list[np.ndarray], list[Op]]:
    """Apply ``blocks[c]`` when the controls spell c, up to a factor that the caller applies first.

    A block has orthonormal columns. Its rows run over the ``fresh`` wires, which start in |0⟩, and
    then the targets. Its columns run over the first states of the targets; the rest never occur.

    Returns each block's factor, which is free once merged into the previous site, and the gates.
    """
    if not fresh:
        return list(blocks), []
    size, last = 2 ** len(targets), len(fresh) == 1
    real = all(np.isrealobj(block) for block in blocks)
    multiplexed = multiplexed_orthogonal if real else _multiplexed_unitary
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
                change = sign * _determinant_sign(half)
                half[:, 0] *= change
                length[:1] *= change
        angles[index, : block.shape[1]] = 2 * np.arctan2(lengths[1], lengths[0])
        factors.append(factor)
        halves += pair
    ops = multiplexed_state(angles.ravel(), [*controls, *targets], fresh[0])
    controls = [*controls, fresh[0]]
    if last:
        return factors, ops + multiplexed(halves, controls, targets)
    inner, rest = _multiplexed_isometry(halves, controls, fresh[1:], targets)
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
    sign = _determinant_sign(factor) if np.isrealobj(block) else 1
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


def _multiplexed_unitary(
    blocks: Sequence[np.ndarray], controls: Sequence[int], targets: Sequence[int]
) -> list[Op]:
    """Apply ``blocks[c]`` to the targets when the controls spell c."""
    if controls:
        return _demultiplexed(blocks, controls, targets)
    (block,) = blocks
    if not targets:
        return [global_phase(cmath.phase(block.item()))]
    if len(targets) == 1:
        root = cmath.sqrt(np.linalg.det(block))
        return [global_phase(cmath.phase(root)), *_special_unitary(block / root, targets[0])]
    if len(targets) == 2:
        return _two_qubit(block, *targets)
    half, (first, *rest) = len(block) // 2, targets
    lefts, thetas, rights = cossin(block, p=half, q=half, separate=True)
    return [
        *_multiplexed_unitary(rights, [first], rest),
        *multiplexed_rotation("ry", 2 * thetas, rest, first),
        *_multiplexed_unitary(lefts, [first], rest),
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
        *_multiplexed_unitary(before, rest, targets),
        *multiplexed_rotation("rz", np.concatenate(angles), [*rest, *targets], first),
        *(_multiplexed_unitary(after, rest, targets) if targets else []),
    ]


def _two_qubit(block: np.ndarray, high: int, low: int) -> list[Op]:
    """One-qubit gates around exp(i(a XX + b YY + c ZZ)), which takes three CX gates."""
    weyl, quarter = TwoQubitWeylDecomposition(block, fidelity=None), math.pi / 2
    return [
        global_phase(weyl.global_phase + quarter / 2),
        *_multiplexed_unitary([weyl.K2l], [], [high]),
        *_multiplexed_unitary([rz(-quarter) @ weyl.K2r], [], [low]),
        Op("cx", (low, high)),
        *rotation("rz", quarter - 2 * weyl.c, high),
        *rotation("ry", 2 * weyl.a - quarter, low),
        Op("cx", (high, low)),
        *rotation("ry", quarter - 2 * weyl.b, low),
        Op("cx", (low, high)),
        *_multiplexed_unitary([weyl.K1l @ rz(quarter)], [], [high]),
        *_multiplexed_unitary([weyl.K1r], [], [low]),
    ]


def multiplexed_orthogonal(
    blocks: Sequence[np.ndarray], controls: Sequence[int], targets: Sequence[int]
) -> list[Op]:
    """Apply ``blocks[c]`` to the targets when the controls spell c.

    Every determinant is 1, except that on a single target it may be −1 for all the blocks whose
    first control is 1.
    """
    if not targets:
        return []
    if len(targets) == 1:
        return _one_target(np.array(blocks), controls, targets[0])
    if len(targets) == 2 and len(controls) <= 1:
        return _in_magic_basis(blocks, controls, targets)
    if len(controls) == 1:
        return _type_d(blocks, controls[0], targets)
    return _cosine_sine(blocks, controls, targets)


def _determinant_sign(matrix: np.ndarray) -> float:
    """Return the determinant of an orthogonal matrix, as exactly 1 or −1."""
    return math.copysign(1, np.linalg.det(matrix))


def _one_target(blocks: np.ndarray, controls: Sequence[int], target: int) -> list[Op]:
    flipped = _determinant_sign(blocks[-1]) < 0
    if flipped:
        blocks[len(blocks) // 2 :] = blocks[len(blocks) // 2 :, ::-1]
    angles = 2 * np.arctan2(blocks[:, 1, 0], blocks[:, 0, 0])
    return multiplexed_rotation("ry", angles, controls, target, flipped=flipped)


def _cosine_sine(
    blocks: Sequence[np.ndarray], controls: Sequence[int], targets: Sequence[int]
) -> list[Op]:
    """Split off the first target: multiplexed blocks, an R_y on it, and multiplexed blocks."""
    half = len(blocks[0]) // 2
    before, angles, after = [], [], []
    for block in blocks:
        lefts, thetas, rights = cossin(block, p=half, q=half, separate=True)
        # Make all four factors special. Their signs multiply to 1, so the angle can absorb them.
        signs = [_determinant_sign(factor) for factor in (*lefts, *rights)]
        for factor, sign in zip((*lefts, rights[0].T, rights[1].T), signs, strict=True):
            factor[:, 0] *= sign
        sine, cosine = math.sin(thetas[0]) * signs[1], math.cos(thetas[0]) * signs[0]
        thetas[0] = math.atan2(sine * signs[2], cosine * signs[2])
        before += rights
        angles.append(2 * thetas)
        after += lefts
    first, *rest = targets
    return [
        *multiplexed_orthogonal(before, [*controls, first], rest),
        *multiplexed_rotation("ry", np.concatenate(angles), [*controls, *rest], first),
        *multiplexed_orthogonal(after, [*controls, first], rest),
    ]


def _type_d(blocks: Sequence[np.ndarray], control: int, targets: Sequence[int]) -> list[Op]:
    """The type D Cartan decomposition: blocks D R C and D Rᵀ C, where R holds plane rotations."""
    ratio, (*rest, last) = blocks[0] @ blocks[1].T, targets
    form, basis = schur(ratio, output="real")
    planes = [index + step for index in np.flatnonzero(np.diag(form, -1)) for step in (0, 1)]
    # The eigenvalues 1 and −1 each occur an even number of times, and pair up into planes.
    lines = sorted(set(range(len(form))) - set(planes), key=lambda index: form[index, index])
    basis = basis[:, planes + lines]
    basis[:, 0] *= _determinant_sign(basis)
    form = basis.T @ ratio @ basis
    angles = np.arctan2(np.diag(form, -1)[::2], np.diag(form)[::2])
    halves = zip(np.cos(angles / 2), np.sin(angles / 2), strict=True)
    root = block_diag(*([[cosine, -sine], [sine, cosine]] for cosine, sine in halves))
    return [
        *multiplexed_orthogonal([root.T @ basis.T @ blocks[0]], [], targets),
        *multiplexed_rotation("ry", np.append(angles, -angles), [control, *rest], last),
        *multiplexed_orthogonal([basis], [], targets),
    ]


def _in_magic_basis(
    blocks: Sequence[np.ndarray], controls: Sequence[int], targets: Sequence[int]
) -> list[Op]:
    """One or two blocks of SO(4), as a one-qubit gate or a pair of them on each target.

    For two blocks this is the type D step of the paper's optimised site. There the step has 13
    rotations; one of them commutes through the controlled rotation and merges, which leaves 12.
    """
    high, low = targets
    ops = [Op("s", (high,)), Op("s", (low,)), Op("h", (low,)), Op("cx", (low, high))]
    factors = [_tensor_factors(_MAGIC @ block @ _MAGIC.conj().T) for block in blocks]
    for target, gates in zip(targets, zip(*factors, strict=True), strict=True):
        if controls:
            ops += _controlled_pair(gates[0], gates[1], controls[0], target)
        else:
            ops += _special_unitary(gates[0], target)
    return [*ops, Op("cx", (low, high)), Op("h", (low,)), Op("sdg", (high,)), Op("sdg", (low,))]


def _tensor_factors(product: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return A and B in SU(2) from A ⊗ B."""
    quarters = product.reshape(2, 2, 2, 2).swapaxes(1, 2)
    largest = max(quarters[0], key=lambda quarter: float(np.linalg.norm(quarter)))
    second = largest / np.sqrt(np.linalg.det(largest))
    return np.tensordot(quarters, second.conj(), 2) / 2, second


def _controlled_pair(first: np.ndarray, second: np.ndarray, control: int, target: int) -> list[Op]:
    """Choose between two SU(2) gates by writing them as D R_z(±φ) C."""
    form, basis = schur(first @ second.conj().T, output="complex")
    basis = basis / np.sqrt(np.linalg.det(basis))
    angle = cmath.phase(form[1, 1])
    *early, late = _euler_angles(rz(-angle) @ basis.conj().T @ first)
    middle = rotation("rz", angle, target)
    flip = [Op("cx", (control, target))] if middle else []
    return [
        *_euler_gates(early, target),
        *flip,
        *middle,
        *flip,
        *_special_unitary(basis @ rz(late), target),
    ]


def _special_unitary(gate: np.ndarray, wire: int) -> list[Op]:
    """Apply an SU(2) gate, sign included."""
    return _euler_gates(_euler_angles(gate), wire)


def _euler_angles(gate: np.ndarray) -> list[float]:
    """Return the angles of R_z, R_y and R_z, in the order applied, that make an SU(2) gate."""
    top, bottom = cmath.phase(gate[0, 0]), cmath.phase(gate[1, 0])
    return [-top - bottom, 2 * math.atan2(abs(gate[1, 0]), abs(gate[0, 0])), bottom - top]


def _euler_gates(angles: Sequence[float], wire: int) -> list[Op]:
    steps = zip(("rz", "ry", "rz"), angles, strict=False)
    return [op for name, angle in steps for op in rotation(name, angle, wire)]
