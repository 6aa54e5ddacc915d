"""Synthesis for a state that is even under k → D − 1 − k, which is X on every qubit.

Each bond state is even or odd, so a bond is a parity wire p and wires g that number the states of
that parity. In the X basis a site's qubit is s = p_in ⊕ p_out. The site is then one isometry for
each p_in, of half the size, followed by one CX and one H.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_dpss.mps.state import MPS, qubits_for
from qiskit_dpss.synthesis.isometry import multiplexed_isometry
from qiskit_dpss.synthesis.staircase import Op, Staircase, global_phase

_HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)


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
