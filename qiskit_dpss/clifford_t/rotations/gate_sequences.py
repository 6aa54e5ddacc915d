"""Words of one-qubit Clifford+T gates."""

from __future__ import annotations

import functools

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping

from qiskit_dpss.clifford_t.rotations import ring

#: Gate names in the order in which they act.
Word = tuple[str, ...]

#: Qiskit's standard gates by name.
GATES = get_standard_gate_name_mapping()

PAULIS = np.array([GATES[name].to_matrix() for name in "xyz"])

#: The gates before and after a z rotation that turn it to each axis.
FRAMES: dict[str, tuple[Word, Word]] = {
    "x": (("h",), ("h",)),
    "y": (("sdg", "h"), ("h", "s")),
    "z": ((), ()),
}

#: T^k for k from 0 to 7.
T_POWERS: tuple[Word, ...] = (
    (),
    ("t",),
    ("s",),
    ("s", "t"),
    ("z",),
    ("z", "t"),
    ("sdg",),
    ("tdg",),
)

_CLIFFORD_LETTERS = ("h", "s", "sdg", "x", "y", "z")
_EIGHTHS = {"t": 1, "s": 2, "z": 4, "sdg": -2, "tdg": -1}


@functools.cache
def gate_matrix(name: str) -> np.ndarray:
    """The matrix of a standard gate that has no parameter."""
    return GATES[name].to_matrix()


def matrix(word: Word) -> np.ndarray:
    """The unitary of a word."""
    product = np.eye(2, dtype=complex)
    for name in word:
        product = gate_matrix(name) @ product
    return product


def first_column(word: Word) -> tuple[ring.Element, ring.Element, int, int]:
    """Return u, t, k and d, for a first column (u, t)/√2^k and a determinant ω^d."""
    top, bottom, exponent, determinant = ring.real(1, 0), ring.real(0, 0), 0, 0
    for name in word:
        if name == "h":
            top, bottom = ring.add(top, bottom), ring.subtract(top, bottom)
            exponent += 1
        elif name == "x":
            top, bottom = bottom, top
        elif name == "y":
            top, bottom = ring.advanced(bottom, -2), ring.advanced(top, 2)
        else:
            bottom = ring.advanced(bottom, _EIGHTHS[name])
        determinant += _EIGHTHS.get(name, 4)
    return top, bottom, exponent, determinant % 8


def t_gates(word: Word) -> int:
    """The number of T and T† gates in a word."""
    return word.count("t") + word.count("tdg")


@functools.cache
def _clifford_group() -> tuple[list[Word], list[dict[str, int]]]:
    """A shortest word for each of the 24 Cliffords, and the Clifford that a further gate gives."""

    def action(word: Word) -> bytes:
        unitary = matrix(word)
        images = np.einsum("aij,bji->ab", PAULIS, unitary @ PAULIS @ unitary.conj().T)
        return np.rint(images.real).astype(int).tobytes()

    shortest: list[Word] = [()]
    index = {action(()): 0}
    products = []
    for word in shortest:  # The list grows as the search finds new elements.
        row = {}
        for name in _CLIFFORD_LETTERS:
            row[name] = index.setdefault(action((*word, name)), len(shortest))
            if row[name] == len(shortest):
                shortest.append((*word, name))
        products.append(row)
    return shortest, products


@functools.cache
def _fused(clifford: int) -> Word | None:
    """The Clifford word for T·C·T, if C keeps the z axis so that the two T gates fuse."""
    word = _clifford_group()[0][clifford]
    corner = abs(matrix(word)[0, 0])
    return (*word, "s") if corner > 0.9 else word if corner < 0.1 else None


def simplified(word: Word) -> Word:
    """The same unitary, up to a phase, with the fewest T gates."""
    shortest, products = _clifford_group()
    between = [0]  # The Cliffords before, between and after the T gates.
    for name in word:
        letters: Word = (name,)
        if name in ("t", "tdg"):
            letters = ("sdg",) if name == "tdg" else ()
            fused = _fused(between[-1]) if len(between) > 1 else None
            if fused is None:
                between.append(0)
            else:
                between.pop()
                letters = fused + letters
        for letter in letters:
            between[-1] = products[between[-1]][letter]
    return tuple(name for clifford in between for name in ("t", *shortest[clifford]))[1:]
