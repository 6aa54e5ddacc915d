"""The gate counts of a circuit's sections, and their T counts at a given error."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from qiskit.circuit import CircuitInstruction, QuantumCircuit

from qiskit_dpss.circuits.estimator import Blueprint, Part, PhaseEstimator, labelled
from qiskit_dpss.circuits.record import record_of
from qiskit_dpss.clifford_t import lowering
from qiskit_dpss.clifford_t.counting import Rotation, Tally, ends_early, tally
from qiskit_dpss.clifford_t.rotations import gridsynth, mixed_fallback
from qiskit_dpss.clifford_t.rotations.approximation import Approximation, Mixture
from qiskit_dpss.gates.elementary import is_unbound
from qiskit_dpss.qubitization.walk import WalkPowers

#: The instructions of a circuit, in order, each after what it is for.
Labelled: TypeAlias = list[tuple[Part, CircuitInstruction]]

#: Each of these purposes has a section. All others belong to that of the readout.
_SECTIONS = ("window", "state", "query", "filter", "synthesised", "added")


@dataclass(frozen=True)
class Original:
    """A circuit to convert or to count, with its record, which is slow to read."""

    circuit: QuantumCircuit
    #: ``None`` unless it is an estimator that was not edited.
    blueprint: Blueprint | None = None
    items: Labelled = field(default_factory=list)

    @classmethod
    def of(cls, circuit: QuantumCircuit, *, to_write: bool = False) -> Original:
        """Read a circuit. Refuse one whose unitary was never broken into gates."""
        found = cls(circuit)
        if isinstance(circuit, PhaseEstimator):
            with contextlib.suppress(ValueError):
                found = cls(circuit, record_of(circuit), labelled(circuit))
        if found.blueprint and found.blueprint.filter:  # Conversion forgets which loop it is.
            pairs = enumerate(found.items)
            place = next(
                i
                for i, (part, item) in pairs
                if ends_early(item.operation) and part.purpose != "state"
            )
            found.items[place] = Part("filter"), found.items[place][1]
        powers = found.blueprint and found.blueprint.powers
        # A walk that has only its costs can still be counted.
        if powers and (to_write or not isinstance(powers, WalkPowers)):
            powers.check_has_gates()
        return found

    @property
    def summary(self) -> dict[str, Any]:
        """``metadata["clifford_t"]``, if the record shows that it describes these very gates."""
        found = self.circuit.metadata.get("clifford_t", {})
        converted = {part.purpose for part, _ in self.items} - {"filter"} == {"synthesised"}
        return found if converted and "max_t_count" in found else {}

    @property
    def skipped(self) -> float:
        """The share of a filter's passes that is expected not to run, at the least."""
        plan = self.blueprint and self.blueprint.filter
        return 1 - plan.mean_passes / plan.passes if plan else 0.0


@dataclass(frozen=True)
class Ledger:
    """Each section's instructions with their counts. Nothing in it is unrolled."""

    sections: dict[str, tuple[QuantumCircuit, Tally]]
    #: What stands in for each rotation, once the ledger is priced.
    table: dict[Rotation, Mixture] = field(default_factory=dict)
    #: From then on, the counts of each section that has forks, with only their costliest bodies.
    paths: dict[str, Tally] = field(default_factory=dict)

    @classmethod
    def of(cls, circuit: QuantumCircuit, items: Labelled | None = None) -> Ledger:
        """Count some instructions of an estimator by section, or else a whole circuit as one."""
        groups: dict[str, list[CircuitInstruction]] = {}
        for part, item in items or ():
            groups.setdefault(section_of(part), []).append(item)
        parts = {name: lowering.blank(circuit, group) for name, group in groups.items()}
        parts = {"synthesised": circuit} if items is None else parts
        return cls({name: (part, tally(part, errors=True)) for name, part in parts.items()})

    @functools.cached_property
    def total(self) -> Tally:
        """The counts of all sections together."""
        return Tally.total((counts, 1) for _, counts in self.sections.values())

    def only(self, *names: str) -> Ledger:
        """Return the ledger of some sections."""
        return replace(self, sections={k: v for k, v in self.sections.items() if k in names})

    def without(self, *names: str) -> Ledger:
        """Return the ledger of the other sections."""
        return self.only(*(name for name in self.sections if name not in names))

    def recounted(self, wires: QuantumCircuit, items: Labelled, *names: str) -> Ledger:
        """Count some sections anew, from ``items``."""
        anew = self.of(wires, [pair for pair in items if section_of(pair[0]) in names])
        return replace(self, sections=self.without(*names).sections | anew.sections)

    def priced(self, epsilon: float, fallbacks: bool = False) -> Ledger:
        """Synthesise each distinct rotation."""

        def mixture(kind: Rotation) -> Mixture:
            if is_unbound(kind.angle):
                raise ValueError(
                    "circuit has an unbound parameter inside a gate's definition; bind it first."
                )
            if fallbacks and not kind.conditional:  # A body may hold no measurement.
                return mixed_fallback.mixture(kind.angle, epsilon)
            return Mixture.of([(1.0, gridsynth.approximate(kind.angle, epsilon))])

        table = {kind: mixture(kind) for kind in self.total.rotations}
        paths = {
            name: tally(circuit, price=lambda kind: table[kind].expected_t_count)
            for name, (circuit, counts) in self.sections.items()
            if counts.forks
        }
        return replace(self, table=table, paths=paths)

    @property
    def angle(self) -> float:
        """The sum of the angles by which the gates can turn a state, with one pass of a loop."""
        return self.total.error + math.fsum(
            count * max(branch.turning for branch in self.table[kind].branches)
            for kind, count in self.total.rotations.items()
        )

    @property
    def written_size(self) -> int:
        """About how many gates the synthesised circuit holds."""
        return self.total.operations + sum(
            count * max(branch.num_gates for branch in self.table[kind].branches)
            for kind, count in self.total.rotations.items()
        )

    def means(self, skipped: float) -> dict[str, float]:
        """Return each section's mean T count, if that share of a filter's passes is skipped."""
        return {name: self.only(name).t_counts(skipped)[0] for name in self.sections}

    def t_counts(
        self, skipped: float, drawn: Iterable[Approximation] | None = None
    ) -> tuple[float, int | None]:
        """Return the mean and the most T gates, if that share of a filter's passes is skipped.

        ``drawn`` stands in for the rotations outside conditionals. There is no most if a ``while``
        loop may hold a T gate.
        """
        path = Tally.total(
            (self.paths.get(n, counts), 1) for n, (_, counts) in self.sections.items()
        )
        parts: list[tuple[Mixture | Approximation, int]] = [(item, 1) for item in drawn or ()]
        kinds = path.rotations.items()
        parts += [(self.table[k], count) for k, count in kinds if drawn is None or k.conditional]
        mean = path.t_gates + math.fsum(count * part.expected_t_count for part, count in parts)
        most = path.t_gates + sum(count * part.max_t_count for part, count in parts)
        if skipped and "filter" in self.sections:
            mean -= skipped * self.only("filter").t_counts(0)[0]
        return mean, None if path.looped_t_gates or path.looped_rotations else most


def section_of(part: Part) -> str:
    """Return the section of an instruction."""
    return part.purpose if part.purpose in _SECTIONS else "readout"
