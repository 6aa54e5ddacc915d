"""The plan of a Clifford+T circuit: ``cost_report`` counts it, and ``to_clifford_t`` writes it."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit

from qiskit_dpss import checks, limits
from qiskit_dpss.circuits.estimator import Blueprint, Part, PhaseEstimator, labelled
from qiskit_dpss.circuits.record import record_of
from qiskit_dpss.clifford_t import budget, guarantees, lowering
from qiskit_dpss.clifford_t.counting import Rotation, Tally, ends_early, tally
from qiskit_dpss.clifford_t.errors import MAX_DISTANCE, StateErrors, diamond_error
from qiskit_dpss.clifford_t.lowering import Labelled, Program
from qiskit_dpss.clifford_t.rotations import gridsynth, mixed_fallback
from qiskit_dpss.clifford_t.rotations.words import Approximation, Mixture
from qiskit_dpss.clifford_t.window_gates import WindowGates
from qiskit_dpss.gates.elementary import is_unbound
from qiskit_dpss.gates.nesting import check_written_size, unrolled_size
from qiskit_dpss.qubitization.walk import WalkPowers
from qiskit_dpss.results.decoder import Decoder

#: Each of these purposes has a section. All others belong to that of the readout.
_SECTIONS = ("window", "state", "query", "filter", "synthesised", "added")

#: A report follows up to this many gates one by one, in seconds, for a tighter diamond error.
_MAX_QUICK_GATES = 2 * 10**5


class Original:
    """A circuit to convert or to count, with its record, which is slow to read."""

    def __init__(self, circuit: QuantumCircuit, *, to_write: bool = False) -> None:
        self.circuit = circuit
        #: Both stay empty unless it is an estimator that was not edited.
        self.blueprint: Blueprint | None = None
        self.items: Labelled = []
        if isinstance(circuit, PhaseEstimator):
            with contextlib.suppress(ValueError):
                self.blueprint, self.items = record_of(circuit), labelled(circuit)
        powers = self.blueprint and self.blueprint.powers
        # A walk that has only its costs can still be counted.
        if powers and (to_write or not isinstance(powers, WalkPowers)):
            powers.check_has_gates()
        summary = circuit.metadata.get("clifford_t", {})
        converted = {part.purpose for part, _ in self.items} == {"synthesised"}
        #: The metadata of an earlier conversion, if it describes these very gates.
        self.summary = summary if converted and "max_t_count" in summary else {}
        #: The share of a filter's passes that is expected not to run, at the least.
        self.skipped = 0.0
        if self.blueprint and (plan := self.blueprint.filter):
            self.skipped = 1 - plan.mean_passes / plan.passes
            for place, (part, item) in enumerate(self.items):  # Conversion forgets the loop.
                if ends_early(item.operation) and part.purpose != "state":
                    self.items[place] = Part("filter"), item
                    break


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
        return Tally.total((counts, 1) for _, counts in self.sections.values())

    def only(self, *names: str) -> Ledger:
        return replace(self, sections={k: v for k, v in self.sections.items() if k in names})

    def without(self, *names: str) -> Ledger:
        return self.only(*(name for name in self.sections if name not in names))

    def priced(self, epsilon: float, fallbacks: bool = False) -> Ledger:
        """Synthesise each distinct rotation."""

        def mixture(kind: Rotation) -> Mixture:
            if is_unbound(kind.angle):
                raise ValueError(
                    "circuit has an unbound parameter inside a gate's definition; bind it first."
                )
            if fallbacks and not kind.conditional:  # A body may hold no measurement.
                return mixed_fallback.mixture(kind.angle, epsilon)
            return Mixture((gridsynth.approximate(kind.angle, epsilon),))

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
        sections = (self.paths.get(name, counts) for name, (_, counts) in self.sections.items())
        path = Tally.total((counts, 1) for counts in sections)
        parts: list[tuple[Mixture | Approximation, int]] = [(item, 1) for item in drawn or ()]
        kinds = path.rotations.items()
        parts += [(self.table[k], count) for k, count in kinds if drawn is None or k.conditional]
        mean = path.t_gates + math.fsum(count * part.expected_t_count for part, count in parts)
        most = path.t_gates + sum(count * part.max_t_count for part, count in parts)
        if skipped and "filter" in self.sections:
            mean -= skipped * self.only("filter").t_counts(0)[0]
        return mean, None if path.looped_t_gates or path.looped_rotations else most


def section_of(part: Part) -> str:
    return part.purpose if part.purpose in _SECTIONS else "readout"


class Accuracy:
    """The checked options of a synthesis. At most one of the first three is set."""

    def __init__(
        self, confidence: Any, epsilon: Any, max_infidelity: Any, method: Any, seed: Any
    ) -> None:
        named = {"confidence": confidence, "epsilon": epsilon, "max_infidelity": max_infidelity}
        given = [f"{name}={value}" for name, value in named.items() if value is not None]
        if len(given) > 1:
            raise ValueError(f"{given[0]} and {given[1]} both set the accuracy; pass only one.")
        if confidence is not None:
            confidence = checks.confidence(confidence)
        if epsilon is not None:
            epsilon = checks.between("epsilon", epsilon, gridsynth.MIN_EPSILON, 1)
        if max_infidelity is not None:
            least = budget.MIN_INFIDELITY
            max_infidelity = checks.between("max_infidelity", max_infidelity, least, 1)
        self.confidence, self.epsilon, self.max_infidelity = confidence, epsilon, max_infidelity
        self.is_set = bool(given)
        self.method = checks.choice("method", method, ("gridsynth", "mixed_fallback"))
        self.fallbacks = self.method == "mixed_fallback"
        if isinstance(seed := checks.seed(seed), np.random.Generator):
            seed = int(seed.integers(2**62))
        self.seed = seed or 0

    def check(self, circuit: QuantumCircuit) -> None:
        """Refuse a circuit that cannot be held to this accuracy, and a missing package."""
        if self.confidence is not None and self.fallbacks:
            raise ValueError(
                f"method={self.method!r} cannot be held to a confidence, since its error bound is "
                "for a mixture of circuits; leave method out, or give the accuracy as epsilon."
            )
        if self.confidence is not None and not isinstance(circuit, PhaseEstimator):
            raise ValueError(
                f"confidence={self.confidence} needs a phase-estimation circuit, and this is a "
                f"{type(circuit).__name__}; pass epsilon, or max_infidelity if it prepares a state."
            )
        if circuit.parameters:
            names = ", ".join(parameter.name for parameter in circuit.parameters[:4])
            raise ValueError(
                f"circuit has {circuit.num_parameters} unbound parameter(s) ({names}); "
                "bind them with assign_parameters first."
            )
        if self.fallbacks:
            mixed_fallback.qualtran()


@dataclass(frozen=True)
class SynthesisPlan:
    """All that decides a Clifford+T circuit, short of writing it out."""

    #: The circuit whose rotations are to be replaced, and its counts.
    circuit: QuantumCircuit
    ledger: Ledger
    #: What goes into ``metadata["clifford_t"]``.
    summary: dict[str, Any]
    #: The steps and their approximations. Without them, the ledger's table has one for each angle.
    steps: tuple[Program, list[Approximation]] | None
    #: The mean T count of each section, where that is known.
    means: dict[str, float] = field(default_factory=dict)
    #: An estimator's decoder, and the infidelity of its window, after synthesis.
    decoder: Decoder | None = None
    infidelity: float = 0.0

    def write(self) -> QuantumCircuit:
        """Return the gates, as a plain circuit."""
        if self.steps is not None:
            return lowering.write(self.circuit, *self.steps)
        check_written_size(self.ledger.written_size)
        program, table = lowering.lower(self.circuit), self.ledger.table
        chosen = [table[kind].branches[0] for kind in program.rotations()]
        return lowering.write(self.circuit, program, chosen)


def for_epsilon(original: Original, accuracy: Accuracy, to_write: bool) -> SynthesisPlan:
    """Give every rotation the same error. A long circuit that is only counted is not flattened."""
    circuit, ledger = original.circuit, Ledger.of(original.circuit, original.items or None)
    if to_write:
        check_written_size(ledger.total.operations + ledger.total.num_rotations)
    ledger = ledger.priced(accuracy.epsilon, accuracy.fallbacks)
    # Which branches a seed draws is known only by drawing them all.
    most = limits.MAX_WRITTEN_GATES if accuracy.fallbacks else _MAX_QUICK_GATES
    if not to_write and (ledger.written_size > most or ledger.total.stated_toffolis):
        error = MAX_DISTANCE if ledger.total.looped_rotations else 2 * ledger.angle
        t_counts = ledger.t_counts(original.skipped)
        summary = summarised(accuracy.method, ledger.total.num_rotations, t_counts, error)
        return _with_guarantees(SynthesisPlan(circuit, ledger, summary, None), original, accuracy)
    check_written_size(ledger.written_size)
    program, rng = lowering.lower(circuit), np.random.default_rng(accuracy.seed)
    mixtures = [ledger.table[kind] for kind in program.rotations()]
    plan = _followed(original, ledger, program, [item.draw(rng) for item in mixtures], accuracy)
    if accuracy.fallbacks:
        plan.summary["mixture_diamond_error"] = diamond_error(program, mixtures)
    return plan


def for_infidelity(original: Original, accuracy: Accuracy) -> SynthesisPlan:
    """Choose the rotations' gates together, for the state that the circuit prepares."""
    circuit, limit = original.circuit, accuracy.max_infidelity
    check_written_size(unrolled_size(circuit))
    ledger = Ledger.of(circuit)
    # A rotation takes over three gates for each halving of its share of the infidelity.
    exact, count = ledger.total.operations, ledger.total.num_rotations
    check_written_size(exact + max(round(-3 * math.log2(limit / max(1, count))), 1) * count)
    program = lowering.lower(circuit)
    if not program.is_unitary:
        raise ValueError(
            f"max_infidelity={limit} needs a circuit that prepares one state, but this one holds "
            "measurements, resets or conditionals, or an AND that a measurement undoes; pass "
            "epsilon instead."
        )
    chosen = budget.choose(program, limit, accuracy.fallbacks)
    check_written_size(exact + sum(item.num_gates for item in chosen))
    program = replace(program, phase=program.phase - StateErrors(program).phase(chosen))
    return _followed(original, ledger, program, chosen, accuracy)


def summarised(
    method: str, rotations: int, t_counts: tuple[float, int | None], error: float
) -> dict[str, Any]:
    """Return the entries that every ``metadata["clifford_t"]`` has."""
    return {
        "method": method,
        "rotations": rotations,
        "expected_t_count": t_counts[0],
        "max_t_count": t_counts[1],
        "diamond_error": min(float(error), MAX_DISTANCE),
        "infidelity": None,
    }


def _followed(
    original: Original,
    ledger: Ledger,
    program: Program,
    chosen: list[Approximation],
    accuracy: Accuracy,
) -> SynthesisPlan:
    """The plan with these approximations, whose errors are followed gate by gate."""
    kinds = zip(program.rotations(), chosen, strict=True)
    drawn = [item for kind, item in kinds if not kind.conditional]
    t_counts = ledger.t_counts(original.skipped, drawn)
    error = diamond_error(program, chosen)
    summary = summarised(accuracy.method, len(chosen), t_counts, error)
    summary["infidelity"] = budget.infidelity(program, chosen)
    if program.has_loop:
        summary["single_pass_diamond_error"] = diamond_error(program, chosen, single_pass=True)
    plan = SynthesisPlan(original.circuit, ledger, summary, (program, chosen))
    return _with_guarantees(plan, original, accuracy)


def _with_guarantees(plan: SynthesisPlan, original: Original, accuracy: Accuracy) -> SynthesisPlan:
    """Add what the plan's diamond error leaves of an estimator's guarantees."""
    if (blueprint := original.blueprint) is None:
        return plan
    error, success = plan.summary["diamond_error"], blueprint.prepared.success_probability
    gates, means = None, {}
    if accuracy.epsilon and not accuracy.fallbacks:
        gates = WindowGates.of(original.circuit, original.items, blueprint.prepared)
        means = plan.ledger.means(original.skipped)
    if accuracy.epsilon:
        infidelity = window_infidelity(blueprint, gates, plan.ledger, accuracy.epsilon)
    else:
        infidelity = guarantees.loosened(blueprint.infidelity, error / 2)
    decoder = guarantees.after_error(blueprint.decoder, error, success)
    return replace(plan, means=means, decoder=decoder, infidelity=infidelity)


def window_infidelity(
    blueprint: Blueprint, gates: WindowGates | None, ledger: Ledger, epsilon: float
) -> float:
    """The window's infidelity at an error for each rotation, or a bound if it is not followed."""
    if gates is not None:
        return gates.infidelity([gridsynth.approximate(angle, epsilon) for angle in gates.angles])
    angle = ledger.only("window", "synthesised").angle
    success = blueprint.prepared.success_probability
    return guarantees.loosened(blueprint.infidelity, guarantees.amplified(angle, success))
