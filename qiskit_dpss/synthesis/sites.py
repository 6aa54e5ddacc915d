"""The sites of an MPS as gates, by one of two syntheses.

The paper's takes any MPS. From the last site to the first, a cosine-sine decomposition splits each
isometry, and its right factor is merged into the site before. A site whose bond shrinks is merged
whole. The other is cheaper, for a state that is even under k → D − 1 − k: X on every qubit.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit, Qubit

from qiskit_dpss.mps.state import MPS, qubits_for
from qiskit_dpss.synthesis.isometry import multiplexed_isometry
from qiskit_dpss.synthesis.staircase import Op, Staircase, append_staircase, global_phase

SYNTHESES = ("auto", "csd", "symmetric")

_HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)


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
        return csd_staircase(mps)
    symmetric = symmetric_staircase(mps, mps.parities, star=recycled)
    # The parity needs a wire of its own, which is an extra one if a bond is mostly even or odd.
    needed = 1 + qubits_for(max(mps.bond_dimensions, default=1))
    if synthesis == "symmetric" or symmetric.width <= needed:
        return symmetric
    general = csd_staircase(mps)
    return general if recycled or general.cost < symmetric.cost else symmetric


def append_preparation(
    circuit: QuantumCircuit, mps: MPS, qubits: Sequence[Qubit], synthesis: str = "auto"
) -> None:
    """Lay the sites of ``mps`` along ``qubits``, of which the first is least significant."""
    append_staircase(circuit, synthesize(mps, synthesis), qubits)


def csd_staircase(mps: MPS) -> Staircase:
    """Synthesise a right-canonical qubit MPS, each site on its own wire and those after it."""
    stages, merged = [], np.ones((1, 1))
    for site, tensor in reversed(list(enumerate(mps.tensors))):
        inputs, outputs = qubits_for(len(tensor)), qubits_for(len(merged))
        matrix = np.zeros((2, 2**outputs, len(tensor)), np.result_type(merged, tensor))
        matrix[:, : len(merged)] = merged @ tensor.transpose(1, 2, 0)
        # The bond arrives on the first wires, but the isometry wants the fresh wires' bits first.
        matrix = matrix.reshape(2**inputs, -1, len(tensor)).swapaxes(0, 1).reshape(-1, len(tensor))
        wires = range(site, site + outputs + 1)
        (merged,), ops = multiplexed_isometry([matrix], [], wires[inputs:], wires[:inputs])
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


def symmetric_staircase(mps: MPS, parities: Sequence[np.ndarray], *, star: bool) -> Staircase:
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
    factors, ops = multiplexed_isometry(blocks, controls, wires[:count], wires[count:])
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
