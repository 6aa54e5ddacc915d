"""The block encoding of a Pauli sum with few Toffolis and no rotations, on work qubits.

SELECT is unary iteration and PREPARE is alias sampling, as in Babbush et al., arXiv:1805.03662,
Sections III A and III D.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_dpss.gates import networks as gates
from qiskit_dpss.gates.networks import AND, CX, UNAND, Placed, X, iterate_evenly
from qiskit_dpss.mps.state import qubits_for
from qiskit_dpss.qubitization.encoding import BlockEncoding, Switchable, letters, signed_pauli

# A wider lookup is chosen only if each qubit that it adds saves this many Toffolis in a step.
_QUBIT_PRICE = 4

# Probabilities are first written as multiples of 2^−60, which loses nothing that a double holds.
_FINE_BITS = 60


@dataclass(frozen=True)
class _Wires:
    """The registers, in order. ``index`` and ``draw`` are the ancillas, and the rest is work."""

    system: range
    index: range
    draw: range
    alias: range
    keep: range
    swapped: range
    columns: range
    scratch: range


def toffoli_encoding(terms: SparsePauliOp, max_error: float) -> BlockEncoding:
    """Return PREPARE†·SELECT·PREPARE for terms with real coefficients, over their one-norm."""
    rows, weights = letters(terms), terms.coeffs.real
    index_bits = max(qubits_for(len(terms)), 1)
    shares, keep_bits = rounded(np.abs(weights), index_bits, max_error)
    columns = _num_columns(len(terms), index_bits + keep_bits)
    num_bins = max(len(terms) + -len(terms) % columns, 2)
    table = alias_table(shares, num_bins, index_bits, keep_bits)

    sizes = [terms.num_qubits, *2 * [index_bits, keep_bits], 1, columns if columns > 1 else 0]
    ends = itertools.accumulate([*sizes, max(keep_bits, index_bits + 1)], initial=0)
    wires = _Wires(*itertools.starmap(range, itertools.pairwise(ends)))
    width = wires.scratch.stop

    words = [
        alias | keep << index_bits for alias, keep in zip(table.alias, table.keep, strict=True)
    ]
    lookup = gates.gate_of("walk_lookup", width, _lookup(words, wires))  # its own inverse
    spread = gates.each(gates.H, [*wires.index, *wires.draw]) + _one_hot(wires.index, wires.columns)
    choose = _compare(wires) + list(_swap(wires))
    prepare = gates.gate_of("walk_prepare", width, [*spread, lookup, *choose])[0]
    undo = [*gates.undone(choose), lookup, *gates.undone(spread)]

    def apply(place: int, flag: int) -> list[Placed]:
        term = table.term[place]
        return signed_pauli(rows[term], weights[term] < 0, flag) if term < len(rows) else []

    active, *work = wires.scratch
    sweep = iterate_evenly(wires.index, num_bins, work, apply, active)
    select = gates.gate_of("walk_terms", width, sweep)
    on, controlled_on = (X, (active,)), (CX, (-1, active))
    core = Switchable.of(width, [on, select, on], [controlled_on, select, controlled_on])

    norm, built = np.abs(weights).sum(), np.sign(weights) * shares / shares.sum()
    return BlockEncoding(
        core.between(prepare, gates.gate_of("walk_unprepare", width, undo)[0]),
        num_ancillas=index_bits + keep_bits,
        num_work_qubits=width - wires.draw.stop,
        encoded=SparsePauliOp(terms.paulis, built),
        error=float(np.abs(built * norm - weights).sum()),
    )


def _num_columns(count: int, word_bits: int) -> int:
    """Return the number of columns in which a table is cheapest to load and to unload."""
    costs = {1: 2 * count}
    for columns in (1 << bits for bits in range(1, qubits_for(count))):
        costs[columns] = 2 * -(-count // columns) * (word_bits + 1) + (1 + _QUBIT_PRICE) * columns
    return min(costs, key=costs.__getitem__)


def _one_hot(index: Sequence[int], columns: Sequence[int]) -> list[Placed]:
    """Set the one wire of ``columns`` that the low bits of the index name."""
    placed = gates.each(X, columns[:1])
    for new in range(1, len(columns)):
        level = new.bit_length() - 1
        old = columns[new - (1 << level)]
        placed += [(AND, (old, index[level], columns[new])), (CX, (columns[new], old))]
    return placed


def _lookup(words: Sequence[int], wires: _Wires) -> Iterator[Placed]:
    """Add, modulo 2, the word that the index names to ``alias`` and ``keep``.

    Unary iteration finds the word's row. Exactly one column's wire is set, so each bit of the word
    is the parity of some of those wires, and takes one AND for the whole row.
    """
    targets, size = [*wires.alias, *wires.keep], max(len(wires.columns), 1)
    parity, product, *work = wires.scratch if wires.columns else [0, 0, *wires.scratch]

    def write(row: int, flag: int) -> Iterator[Placed]:
        if size == 1:
            yield from ((CX, (flag, target)) for target in gates.set_bits(words[row], targets))
            return
        held: set[int] = set()
        entries = list(zip(wires.columns, words[row * size : (row + 1) * size], strict=True))
        for bit, target in enumerate(targets):
            if wanted := {wire for wire, word in entries if word >> bit & 1}:
                yield from ((CX, (wire, parity)) for wire in sorted(held ^ wanted))
                yield from _toffoli(flag, parity, target, product)
                held = wanted
        yield from ((CX, (wire, parity)) for wire in sorted(held))

    return iterate_evenly(wires.index[qubits_for(size) :], len(words) // size, work, write)


def _compare(wires: _Wires) -> list[Placed]:
    """Flip ``swapped`` unless draw + keep carries out of its top bit."""
    draw, keep, carry = wires.draw, wires.keep, wires.scratch
    carries: list[Placed] = [(AND, (draw[0], keep[0], carry[0]))]
    for k in range(1, len(draw)):
        carries += [(CX, (carry[k - 1], draw[k])), (CX, (carry[k - 1], keep[k]))]
        carries += [(AND, (draw[k], keep[k], carry[k])), (CX, (carry[k - 1], carry[k]))]
    answer = [(CX, (carry[len(draw) - 1], *wires.swapped)), (X, (*wires.swapped,))]
    return carries + answer + gates.undone(carries)


def _swap(wires: _Wires) -> Iterator[Placed]:
    """Exchange the index and its alias if ``swapped`` is set."""
    for own, other in zip(wires.index, wires.alias, strict=True):
        yield CX, (other, own)
        yield from _toffoli(wires.swapped[0], own, other, wires.scratch[0])
        yield CX, (other, own)


def _toffoli(first: int, second: int, target: int, work: int) -> list[Placed]:
    """A Toffoli in four T gates."""
    return [(AND, (first, second, work)), (CX, (work, target)), (UNAND, (first, second, work))]


@dataclass(frozen=True)
class AliasTable:
    """How to draw a term from a uniform index and a uniform integer σ below 2^μ.

    The index picks a bin. The result is that bin's own term if σ + keep reaches 2^μ, and otherwise
    the own term of the bin ``alias``. Each field has one entry for each bin.
    """

    #: The bin's own term. One past the end of the distribution is padding, and is never drawn.
    term: list[int]
    keep: list[int]
    alias: list[int]


def rounded(magnitudes: np.ndarray, index_bits: int, max_error: float) -> tuple[np.ndarray, int]:
    """Return whole shares that sum to 2^(index_bits + μ − 1), and μ.

    μ is the least that moves the magnitudes by at most ``max_error`` in all.
    """
    norm = magnitudes.sum()
    fine = np.round(magnitudes / norm * 2**_FINE_BITS).astype(np.int64)
    fine[fine.argmax()] += 2**_FINE_BITS - fine.sum()
    for bits in itertools.count(index_bits):
        shares, rest = np.divmod(fine, 2 ** (_FINE_BITS - bits))
        shares[np.argsort(-rest, kind="stable")[: 2**bits - shares.sum()]] += 1
        if np.abs(shares / 2**bits * norm - magnitudes).sum() <= max_error:
            break
    return shares, bits - index_bits + 1


def alias_table(shares: np.ndarray, num_bins: int, index_bits: int, keep_bits: int) -> AliasTable:
    """Deal the shares of :func:`rounded` into bins, with at most two terms in each.

    An index of ``num_bins`` or more picks the bin that it names without its top bit. That makes
    some bins twice as large, and saves the rotations of a superposition over ``num_bins`` values.
    """
    half = 1 << index_bits - 1
    doubled = range(num_bins - half, half)
    pool = sorted(zip([*shares.tolist(), *[0] * (num_bins - len(shares))], itertools.count()))
    term, keep, other = [0] * num_bins, [0] * num_bins, [0] * num_bins
    # While large bins remain, the mean share is at least half of one, so two terms can fill it.
    for place in sorted(range(num_bins), key=lambda place: place not in doubled):
        capacity = 1 << keep_bits - (place not in doubled)
        enough = len(pool) == 1 or pool[0][0] + pool[-1][0] >= capacity
        own, term[place] = pool.pop(0 if enough else -2)
        other[place] = term[place]
        if own < capacity:
            keep[place] = (own << keep_bits) // capacity
            largest, other[place] = pool.pop()
            bisect.insort(pool, (largest + own - capacity, other[place]))
    return AliasTable(term, keep, np.argsort(term)[other].tolist())
