"""Turn a circuit into Clifford+T gates, and report the cost and error of what was built."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_dpss import checks
from qiskit_dpss.clifford_t import assembly, budget, counting, diamond, lowering
from qiskit_dpss.clifford_t.counting import Tally, Turn
from qiskit_dpss.clifford_t.lowering import Program
from qiskit_dpss.clifford_t.rotations import gridsynth, mixed_fallback
from qiskit_dpss.clifford_t.rotations.approximation import Approximation, Mixture
from qiskit_dpss.gates import elementary
from qiskit_dpss.gates.nesting import check_written_size, unrolled_size

METHODS = ("gridsynth", "mixed_fallback")

#: Smallest ``max_infidelity``. The overlap is computed to well below it.
MIN_INFIDELITY = 1e-15

#: What stands in for each kind of rotation.
Table: TypeAlias = dict[Turn, Mixture]


@dataclass(frozen=True)
class Request:
    """The checked options of a synthesis. At most one of the two errors is set."""

    epsilon: float | None
    max_infidelity: float | None
    method: str
    seed: int

    @classmethod
    def of(cls, epsilon: Any, max_infidelity: Any, method: Any, seed: Any) -> Request:
        """Check the options as a user gave them."""
        if epsilon is not None and max_infidelity is not None:
            raise ValueError(
                f"epsilon={epsilon} and max_infidelity={max_infidelity} both set the accuracy; "
                "pass only one."
            )
        if epsilon is not None:
            epsilon = checks.between("epsilon", epsilon, gridsynth.MIN_EPSILON, 1)
        if max_infidelity is not None:
            max_infidelity = checks.between("max_infidelity", max_infidelity, MIN_INFIDELITY, 1)
        method = checks.choice("method", method, METHODS)
        return cls(epsilon, max_infidelity, method, _whole_seed(checks.seed(seed)))

    @property
    def has_accuracy(self) -> bool:
        """Whether either error is set."""
        return self.epsilon is not None or self.max_infidelity is not None

    @property
    def fallbacks(self) -> bool:
        """Whether rotations may use an ancilla and a measurement."""
        return self.method == "mixed_fallback"


def rewrite(circuit: QuantumCircuit, request: Request) -> tuple[QuantumCircuit, dict[str, Any]]:
    """Return a plain Clifford+T circuit, and the figures for its ``metadata["clifford_t"]``."""
    if not request.has_accuracy:
        raise ValueError(
            "epsilon=None and max_infidelity=None leave the accuracy open; pass epsilon for each "
            "rotation, max_infidelity for the state that the circuit prepares, or confidence for "
            "a phase-estimation circuit."
        )
    check_synthesisable(elementary.check_circuit(circuit), request)
    check_written_size(unrolled_size(circuit))
    counts = counting.tally(circuit)
    check_written_size(counts.operations + counts.rotations)
    synthesise = _within_infidelity if request.epsilon is None else _within_epsilon
    return synthesise(circuit, counts, request)


def described(source: QuantumCircuit, report: dict[str, Any]) -> dict[str, Any]:
    """The metadata for a circuit made from ``source``, which may itself have been synthesised."""
    metadata = copy.deepcopy(source.metadata)
    return metadata | {"clifford_t": with_earlier_errors(metadata, report)}


def with_earlier_errors(metadata: dict[str, Any], report: dict[str, Any]) -> dict[str, Any]:
    """Add the error of an earlier synthesis, which decoders still need, to each diamond error."""
    earlier = metadata.get("clifford_t", {}).get("diamond_error", 0.0)
    return {
        key: min(value + earlier, diamond.MAX_DISTANCE) if key.endswith("diamond_error") else value
        for key, value in report.items()
    }


def check_synthesisable(circuit: QuantumCircuit, request: Request) -> None:
    """Refuse unbound parameters, and a method whose package is missing."""
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:4])
        raise ValueError(
            f"circuit has {circuit.num_parameters} unbound parameter(s) ({names}); "
            "bind them with assign_parameters first."
        )
    if request.fallbacks:
        mixed_fallback.qualtran()


def mixtures(counts: Tally, request: Request) -> Table:
    """What stands in for each kind of rotation at the request's ``epsilon``."""
    table = {}
    for turn in counts.turns:
        if turn.angle is None:
            raise ValueError(
                "circuit has an unbound parameter inside a gate's definition; bind it first."
            )
        if request.fallbacks and not turn.conditional:  # A body may hold no measurement.
            table[turn] = mixed_fallback.mixture(turn.angle, request.epsilon)
        else:
            table[turn] = Mixture.of([(1.0, gridsynth.approximate(turn.angle, request.epsilon))])
    return table


def written_size(counts: Tally, table: Table) -> int:
    """About how many gates the synthesised circuit holds."""
    return counts.operations + sum(
        count * max(branch.num_gates for branch in table[turn].branches)
        for turn, count in counts.turns.items()
    )


def costliest_path(circuit: QuantumCircuit, counts: Tally, table: Table) -> Tally:
    """The counts with only the costliest body of each conditional."""
    if not counts.forks:
        return counts
    return counting.tally(circuit, price=lambda turn: table[turn].expected_t_count)


def t_counts(
    path: Tally, parts: Iterable[tuple[Mixture | Approximation, int]]
) -> tuple[float, int | None]:
    """The mean and the most T gates on a path, with each of ``parts`` so many times on it.

    There is no most if a ``while`` loop may hold a T gate.
    """
    parts = list(parts)
    mean = path.t_gates + math.fsum(count * part.expected_t_count for part, count in parts)
    most = path.t_gates + sum(count * part.max_t_count for part, count in parts)
    return mean, None if path.looped_t_gates or path.looped_rotations else most


def _within_epsilon(
    circuit: QuantumCircuit, counts: Tally, request: Request
) -> tuple[QuantumCircuit, dict[str, Any]]:
    table = mixtures(counts, request)
    check_written_size(written_size(counts, table))
    program = lowering.lower(circuit)
    mixed = [table[turn] for turn in program.rotations()]
    rng = np.random.default_rng(request.seed)
    chosen = [mixture.draw(rng) for mixture in mixed]
    path = costliest_path(circuit, counts, table)
    # Only a rotation outside every conditional has branches to draw from.
    turns = zip(program.rotations(), chosen, strict=True)
    drawn = [(item, 1) for turn, item in turns if not turn.conditional]
    bodies = [(table[turn], count) for turn, count in path.turns.items() if turn.conditional]
    report = _report(program, chosen, t_counts(path, [*drawn, *bodies]), request)
    if request.fallbacks:
        errors = [mixture.diamond_error for mixture in mixed]
        report["mixture_diamond_error"] = diamond.summed_error(program, errors)
    return assembly.write(circuit, program, chosen), report


def _within_infidelity(
    circuit: QuantumCircuit, counts: Tally, request: Request
) -> tuple[QuantumCircuit, dict[str, Any]]:
    program = lowering.lower(circuit)
    if request.max_infidelity is None or not program.is_unitary:
        raise ValueError(
            f"max_infidelity={request.max_infidelity} needs a circuit that prepares one state, but "
            "this one holds measurements, resets or conditionals, or an AND that a measurement "
            "undoes; pass epsilon instead."
        )
    # A rotation takes over three gates for each halving of its share of the infidelity.
    share = request.max_infidelity / max(1, counts.rotations)
    check_written_size(counts.operations - round(3 * math.log2(share)) * counts.rotations)
    chosen = budget.choose(program, request.max_infidelity, request.fallbacks)
    check_written_size(counts.operations + sum(item.num_gates for item in chosen))
    built = assembly.write(circuit, program, chosen)
    built.global_phase -= budget.stray_phase(program, chosen)
    return built, _report(program, chosen, t_counts(counts, [(c, 1) for c in chosen]), request)


def _report(
    program: Program,
    chosen: Sequence[Approximation],
    t_gates: tuple[float, int | None],
    request: Request,
) -> dict[str, Any]:
    report = {
        "method": request.method,
        "rotations": len(chosen),
        "expected_t_count": t_gates[0],
        "max_t_count": t_gates[1],
        "diamond_error": diamond.diamond_error(program, chosen),
        "infidelity": budget.infidelity(program, chosen),
    }
    if program.has_loop:
        once = diamond.diamond_error(program, chosen, single_pass=True)
        report["single_pass_diamond_error"] = once
    return report


def _whole_seed(seed: checks.SeedLike) -> int:
    return int(seed.integers(2**62)) if isinstance(seed, np.random.Generator) else seed or 0
