"""The gate counts of a circuit's sections, and their T counts at a given error."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias, TypeGuard

from qiskit.circuit import CircuitInstruction, QuantumCircuit

from qiskit_dpss.circuits.estimator import Part, PhaseEstimator, Purpose
from qiskit_dpss.circuits.record import is_intact, record_of
from qiskit_dpss.clifford_t import assembly, counting, rewriting
from qiskit_dpss.clifford_t.counting import Tally

#: The instructions of a circuit, in order, each after what it is for.
Labelled: TypeAlias = list[tuple[Part, CircuitInstruction]]

Section = Literal["window", "readout", "state", "query", "synthesised", "added"]

_SECTIONS: dict[Purpose, Section] = {
    "window": "window",
    "state": "state",
    "query": "query",
    "synthesised": "synthesised",
    "added": "added",
}


def is_built_estimator(circuit: QuantumCircuit) -> TypeGuard[PhaseEstimator]:
    """Say whether a circuit is an estimator that was not edited. Any other counts as plain."""
    return isinstance(circuit, PhaseEstimator) and is_intact(circuit)


def check_has_gates(circuit: QuantumCircuit) -> None:
    """Refuse an estimator whose unitary can be simulated but was never broken into gates."""
    if is_built_estimator(circuit) and (powers := record_of(circuit).powers) is not None:
        powers.check_has_gates()


def section_of(part: Part) -> Section:
    """Return the section of an instruction. The coins and the offset belong to the readout."""
    return _SECTIONS.get(part.purpose, "readout")


def joined(wires: QuantumCircuit, items: Iterable[CircuitInstruction]) -> QuantumCircuit:
    """Return a plain circuit of these instructions, on the wires of another."""
    circuit = assembly.blank(wires)
    for item in items:
        circuit.append(item, copy=False)
    return circuit


def split(wires: QuantumCircuit, items: Labelled) -> dict[Section, QuantumCircuit]:
    """Return the instructions of each section that has any, as a circuit for counting."""
    groups: dict[Section, list[CircuitInstruction]] = {}
    for part, item in items:
        groups.setdefault(section_of(part), []).append(item)
    return {section: joined(wires, group) for section, group in groups.items()}


@dataclass(frozen=True)
class Ledger:
    """Each section's instructions with their counts. Nothing in it is unrolled."""

    entries: dict[Section, tuple[QuantumCircuit, Tally]]
    #: What stands in for each rotation, once the ledger is priced.
    table: rewriting.Table = field(default_factory=dict)
    #: How far the readout's mean T count is known to be below its costliest path.
    spared: float = 0.0

    @classmethod
    def of(cls, wires: QuantumCircuit, items: Labelled) -> Ledger:
        """Count each section of an estimator."""
        found = split(wires, items).items()
        return cls({name: (part, counting.tally(part, errors=True)) for name, part in found})

    @classmethod
    def whole(cls, circuit: QuantumCircuit) -> Ledger:
        """Count any circuit, as one section."""
        return cls({"synthesised": (circuit, counting.tally(circuit, errors=True))})

    @functools.cached_property
    def total(self) -> Tally:
        """The counts of all sections together."""
        tallies = [counts for _, counts in self.entries.values()]
        names = [item.name for item in dataclasses.fields(Tally) if item.name != "turns"]
        turns = sum((Counter(counts.turns) for counts in tallies), Counter())
        return Tally(turns, **{name: sum(getattr(t, name) for t in tallies) for name in names})

    def only(self, *names: Section) -> Ledger:
        """Return the ledger of some sections."""
        return replace(self, entries={k: v for k, v in self.entries.items() if k in names})

    def without(self, *names: Section) -> Ledger:
        """Return the ledger of the other sections."""
        return self.only(*(name for name in self.entries if name not in names))

    def replaced(self, wires: QuantumCircuit, items: Labelled, *names: Section) -> Ledger:
        """Count some sections anew, from ``items``."""
        wanted = [(part, item) for part, item in items if section_of(part) in names]
        return replace(self, entries=self.without(*names).entries | self.of(wires, wanted).entries)

    def priced(self, request: rewriting.Request) -> Ledger:
        """Synthesise each distinct rotation, at the request's ``epsilon``."""
        return replace(self, table=rewriting.mixtures(self.total, request))

    @property
    def angle(self) -> float:
        """The sum of the angles by which the gates can turn a state, with one pass of a loop."""
        return self.total.error + math.fsum(
            count * max(branch.turning for branch in self.table[turn].branches)
            for turn, count in self.total.turns.items()
        )

    @functools.cached_property
    def t_counts(self) -> dict[Section, tuple[float, int | None]]:
        """The mean and the most T gates of each section."""
        found = {}
        for name, (circuit, counts) in self.entries.items():
            path = rewriting.costliest_path(circuit, counts, self.table)
            parts = ((self.table[turn], count) for turn, count in path.turns.items())
            mean, most = rewriting.t_counts(path, parts)
            found[name] = mean - self.spared * (name == "readout"), most
        return found

    def figures(self) -> dict[str, float | None]:
        """Return the T counts of all sections together, under their public names."""
        maxima = [most for _, most in self.t_counts.values() if most is not None]
        return {
            "expected_t_count": math.fsum(mean for mean, _ in self.t_counts.values()),
            "max_t_count": sum(maxima) if len(maxima) == len(self.entries) else None,
        }
