"""A Fourier readout with one rotation for each bit, which a ``switch`` picks from a table.

A round turns its qubit by a phase for each earlier bit, each about half of the one before. The
nearest two are an S and a T. The next few select one word of Clifford+T gates for their sum, and
the rest are replaced by the middle of their range.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from qiskit.circuit import (
    CircuitInstruction,
    ClassicalRegister,
    Clbit,
    QuantumCircuit,
    Qubit,
    Store,
    SwitchCaseOp,
)
from qiskit.circuit.classical import expr

from qiskit_dpss.clifford_t import lowering
from qiskit_dpss.clifford_t.ledger import Labelled
from qiskit_dpss.clifford_t.rotations import before_measurement, gate_sequences, gridsynth
from qiskit_dpss.clifford_t.rotations.gate_sequences import Word
from qiskit_dpss.gates import elementary

#: Beside this many other rotations the readout hardly counts, and small tables save time.
_MANY_ROTATIONS = 10**5


@dataclass
class Phases:
    """The phase gates that come before one control qubit is read."""

    qubit: Qubit
    #: The round that reads it. All qubits of an odd digit share one.
    round: int
    #: Whether the qubit is measured in the X basis straight afterwards.
    measured: bool
    #: Where the gates to replace are in the circuit.
    places: list[int] = field(default_factory=list)
    offset: float = 0.0
    #: The phase that each earlier bit adds, largest first, unless it is a power of T.
    terms: list[tuple[Clbit, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Table:
    """A word for each value of some bits, of which the first is least significant."""

    bits: tuple[Clbit, ...]
    words: tuple[Word, ...]


def find_phases(items: Labelled) -> list[Phases]:
    """Collect the offset and feed-forward gates that have no exact form, qubit by qubit."""
    binary = {part.power for part, _ in items if part.purpose == "readout"} - {0}
    if not binary and all(part.purpose != "feed_forward" for part, _ in items):
        return []
    found: dict[tuple[Qubit, int], Phases] = {}
    number = 0
    for place, ((purpose, power), item) in enumerate(items):
        if purpose == "readout" and item.name != "measure":  # a digit's Fourier transform
            number += 1
        if purpose not in ("offset", "feed_forward"):
            continue
        gate = item if purpose == "offset" else item.operation.blocks[0].data[0]
        angle, qubit = float(gate.params[0]), item.qubits[0]
        if elementary.exact_eighths(angle):
            continue
        phases = found.setdefault((qubit, number), Phases(qubit, number, power in binary))
        phases.places.append(place)
        if purpose == "offset":
            phases.offset = elementary.principal(angle)
        else:
            phases.terms.insert(0, (item.clbits[0], angle))
    return list(found.values())


def switch_width(other_rotations: int) -> int:
    """Return the most bits for one switch. A round that needs more takes a further rotation."""
    return 8 if other_rotations < _MANY_ROTATIONS else 5


def tabulate(phases: Phases, max_tilt: float, width: int) -> tuple[list[Table], float]:
    """Return tables to play in order, and the tilt that they leave, which is at most this."""
    kept = min(range(len(phases.terms) + 1), key=lambda kept: _cost(phases, kept, max_tilt, width))
    centre, total = _dropped(phases, kept)
    starts = range(0, max(kept, 1), width)
    share, tables = (max_tilt - total) / len(starts), []
    for start in reversed(starts):
        terms = phases.terms[start : min(start + width, kept)]
        angles = [0.0 if start else phases.offset + centre]
        for _, step in terms:
            angles += [angle + step for angle in angles]
        angles = [elementary.principal(angle) for angle in angles]
        if phases.measured and not start:
            found = [before_measurement.cheapest(angle, share) for angle in angles]
            total += max(map(before_measurement.tilt, found))
        else:
            found = [gridsynth.approximate(angle, 2 * math.sin(share)) for angle in angles]
            total += max(math.asin(item.outcomes[0].size) for item in found)
        tables.append(Table(tuple(bit for bit, _ in terms), tuple(item.word for item in found)))
    return tables, total


def _dropped(phases: Phases, kept: int) -> tuple[float, float]:
    """The phase that stands in for all terms past ``kept``, and the largest tilt that it leaves.

    The terms halve, so the first of them is about their middle, and the same in every round.
    """
    angles = np.array([angle for _, angle in phases.terms[kept:]] or [0.0])
    ends = np.array([angles[angles < 0].sum(), angles[angles > 0].sum()])
    return float(angles[0]), float(np.abs(ends - angles[0]).max() / 2)


def _cost(phases: Phases, kept: int, max_tilt: float, width: int) -> float:
    """About the T gates that keeping so many terms takes, and one more for each full table."""
    spare, count = max_tilt - _dropped(phases, kept)[1], max(math.ceil(kept / width), 1)
    if spare <= 0:
        return math.inf
    tables = count + 2.0 ** (kept - count * width)
    return (3 * count - phases.measured) * math.log2(count / spare) + tables


class Switches:
    """Writes tables as instructions.

    Aer can switch only on a whole register, so each table's bits are first copied to ``register``.
    """

    def __init__(self, register: ClassicalRegister) -> None:
        self._register = register
        self._known: dict[tuple[Word, ...], SwitchCaseOp] = {}

    def instructions(self, table: Table, qubit: Qubit) -> Iterator[CircuitInstruction]:
        """Yield what plays the table's word on ``qubit``."""
        if not table.bits:
            yield from (
                CircuitInstruction(gate_sequences.GATES[n], [qubit]) for n in table.words[0]
            )
            return
        for number, copy in enumerate(self._register):
            source = table.bits[number] if number < len(table.bits) else False
            yield CircuitInstruction(Store(expr.lift(copy), expr.lift(source)))
        if table.words not in self._known:
            self._known[table.words] = self._switch(table.words)
        yield CircuitInstruction(self._known[table.words], [qubit], list(self._register))

    def _switch(self, words: tuple[Word, ...]) -> SwitchCaseOp:
        values: dict[Word, list[int]] = {}
        for value, word in enumerate(words):
            values.setdefault(word, []).append(value)
        blank = QuantumCircuit([Qubit()], self._register)
        cases = [(some, blank.compose(lowering.word_circuit(w), [0])) for w, some in values.items()]
        return SwitchCaseOp(self._register, cases)
