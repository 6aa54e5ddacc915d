"""The plan of a Clifford+T circuit: ``cost_report`` counts it, and ``to_clifford_t`` writes it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_dpss import checks, limits
from qiskit_dpss.circuits.estimator import Blueprint, PhaseEstimator
from qiskit_dpss.clifford_t import budget, diamond, guarantees, lowering
from qiskit_dpss.clifford_t.ledger import Ledger, Original
from qiskit_dpss.clifford_t.lowering import Program
from qiskit_dpss.clifford_t.rotations import gridsynth, mixed_fallback
from qiskit_dpss.clifford_t.rotations.approximation import Approximation
from qiskit_dpss.clifford_t.window_gates import WindowGates
from qiskit_dpss.gates.nesting import check_written_size, unrolled_size
from qiskit_dpss.results.decoder import Decoder

#: A report follows up to this many gates one by one, in seconds, for a tighter diamond error.
_MAX_QUICK_GATES = 2 * 10**5


@dataclass(frozen=True)
class Accuracy:
    """The checked options of a synthesis. At most one of the first three is set."""

    confidence: float | None
    epsilon: float | None
    max_infidelity: float | None
    method: str
    seed: int

    @classmethod
    def of(
        cls, confidence: Any, epsilon: Any, max_infidelity: Any, method: Any, seed: Any
    ) -> Accuracy:
        """Check the options as a user gave them."""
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
        method = checks.choice("method", method, ("gridsynth", "mixed_fallback"))
        if isinstance(seed := checks.seed(seed), np.random.Generator):
            seed = int(seed.integers(2**62))
        return cls(confidence, epsilon, max_infidelity, method, seed or 0)

    @property
    def is_set(self) -> bool:
        """Whether any accuracy was given."""
        return (self.confidence, self.epsilon, self.max_infidelity) != (None, None, None)

    @property
    def fallbacks(self) -> bool:
        """Whether rotations may use an ancilla and a measurement."""
        return self.method == "mixed_fallback"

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
    #: The mean T count of each section, where that is known.
    means: dict[str, float] = field(default_factory=dict)
    #: The steps and their approximations. Without them, the ledger's table has one for each angle.
    steps: tuple[Program, list[Approximation]] | None = None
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


def for_epsilon(
    original: Original, epsilon: float, accuracy: Accuracy, to_write: bool
) -> SynthesisPlan:
    """Give every rotation the same error. A long circuit that is only counted is not flattened."""
    circuit, ledger = original.circuit, Ledger.of(original.circuit, original.items or None)
    if to_write:
        check_written_size(ledger.total.operations + ledger.total.num_rotations)
    ledger = ledger.priced(epsilon, accuracy.fallbacks)
    means = {} if accuracy.fallbacks else ledger.means(original.skipped)
    # Which branches a seed draws is known only by drawing them all.
    most = limits.MAX_WRITTEN_GATES if accuracy.fallbacks else _MAX_QUICK_GATES
    if not to_write and (ledger.written_size > most or ledger.total.stated_toffolis):
        error = diamond.MAX_DISTANCE if ledger.total.looped_rotations else 2 * ledger.angle
        t_counts = ledger.t_counts(original.skipped)
        summary = summarised(accuracy.method, ledger.total.num_rotations, t_counts, error)
        return _with_guarantees(SynthesisPlan(circuit, ledger, summary), original, accuracy, means)
    check_written_size(ledger.written_size)
    program, rng = lowering.lower(circuit), np.random.default_rng(accuracy.seed)
    mixtures = [ledger.table[kind] for kind in program.rotations()]
    plan = _followed(original, ledger, program, [item.draw(rng) for item in mixtures], accuracy)
    if accuracy.fallbacks:
        errors = [item.diamond_error for item in mixtures]
        plan.summary["mixture_diamond_error"] = diamond.summed_error(program, errors)
    return _with_guarantees(plan, original, accuracy, means)


def for_infidelity(original: Original, limit: float, accuracy: Accuracy) -> SynthesisPlan:
    """Choose the rotations' gates together, for the state that the circuit prepares."""
    circuit = original.circuit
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
    program = replace(program, phase=program.phase - budget.stray_phase(program, chosen))
    plan = _followed(original, ledger, program, chosen, accuracy)
    return _with_guarantees(plan, original, accuracy, {})


def summarised(
    method: str, rotations: int, t_counts: tuple[float, int | None], diamond_error: float
) -> dict[str, Any]:
    """Return the entries that every ``metadata["clifford_t"]`` has."""
    return {
        "method": method,
        "rotations": rotations,
        "expected_t_count": t_counts[0],
        "max_t_count": t_counts[1],
        "diamond_error": min(float(diamond_error), diamond.MAX_DISTANCE),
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
    error = diamond.diamond_error(program, chosen)
    summary = summarised(accuracy.method, len(chosen), t_counts, error)
    summary["infidelity"] = budget.infidelity(program, chosen)
    if program.has_loop:
        once = diamond.diamond_error(program, chosen, single_pass=True)
        summary["single_pass_diamond_error"] = once
    return SynthesisPlan(original.circuit, ledger, summary, steps=(program, chosen))


def _with_guarantees(
    plan: SynthesisPlan, original: Original, accuracy: Accuracy, means: dict[str, float]
) -> SynthesisPlan:
    """Add what the plan's diamond error leaves of an estimator's guarantees."""
    if (blueprint := original.blueprint) is None:
        return plan
    error, success = plan.summary["diamond_error"], blueprint.prepared.success_probability
    if (epsilon := accuracy.epsilon) is None:
        infidelity = guarantees.loosened(blueprint.infidelity, error / 2)
    else:
        gates = None if accuracy.fallbacks else WindowGates.of(original, blueprint.prepared)
        infidelity = window_infidelity(blueprint, gates, plan.ledger, epsilon)
    decoder = guarantees.after_error(blueprint.decoder, error, success)
    return replace(plan, means=means, decoder=decoder, infidelity=infidelity)


def window_infidelity(
    blueprint: Blueprint, gates: WindowGates | None, ledger: Ledger, epsilon: float
) -> float:
    """The window's infidelity at an error for each rotation, or a bound if it is not followed."""
    if gates is not None:
        return gates.infidelity([gridsynth.approximate(angle, epsilon) for angle in gates.angles])
    angle, success = (
        ledger.only("window", "synthesised").angle,
        blueprint.prepared.success_probability,
    )
    return guarantees.loosened(blueprint.infidelity, guarantees.amplified(angle, success))
