"""Share an estimator's spare confidence among its window, its readout and all other rotations."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit

from qiskit_dpss.circuits.estimator import Blueprint, Part
from qiskit_dpss.clifford_t import budget, counting, lowering, plan, switched_readout
from qiskit_dpss.clifford_t.errors import MAX_DISTANCE, diamond_error
from qiskit_dpss.clifford_t.guarantees import after_angle, amplified, angle_of, confidence_of
from qiskit_dpss.clifford_t.lowering import Labelled
from qiskit_dpss.clifford_t.plan import Ledger, Original, SynthesisPlan
from qiskit_dpss.clifford_t.rotations import gridsynth
from qiskit_dpss.clifford_t.rotations.words import Approximation, t_gates
from qiskit_dpss.clifford_t.switched_readout import Phases, Table
from qiskit_dpss.clifford_t.window_gates import HitBound, WindowGates
from qiskit_dpss.mps.state import norm, restrict

#: The least angle that is shared out. Rounding in a probability could hide a smaller one.
_MIN_ANGLE = 1e-10

#: At this error the nearest power of T serves for any rotation.
_MAX_EPSILON = 0.5

#: Other rotations count as at most this many for each of the window's or the readout's. A smaller
#: share would only make the tables larger.
_MAX_WEIGHT = 20

#: With this many other rotations for each of the window's, a search would save nothing that shows.
_MAX_SEARCHED_WEIGHT = 50

#: Each try at least quarters the infidelity. A window that still misses is bounded instead.
_WINDOW_TRIES = 3

#: The bound's formulas hold for tilts up to a right angle.
_MAX_TILT = 0.25


def for_confidence(original: Original, blueprint: Blueprint, confidence: float) -> SynthesisPlan:
    """Find cheap gates that keep ``confidence``. See docs/explanations/confidence.md."""
    qpe, items, success = original.circuit, original.items, blueprint.prepared.success_probability
    own, most = blueprint.decoder.confidence, angle_of(confidence) - 1e-15 / (1 - confidence) ** 0.5
    if most - angle_of(own) < _MIN_ANGLE:
        raise ValueError(
            f"confidence={confidence} leaves no slack for synthesis, since the circuit's own is "
            f"{own:.15g}; pass a lower one, or build the circuit with a higher one."
        )
    phases = switched_readout.find_phases(items)
    replaced = {place for item in phases for place in item.places}
    rest = Ledger.of(qpe, [pair for place, pair in enumerate(items) if place not in replaced])
    # A loop could repeat an error without end, but a heralded window's starts afresh.
    if rest.without("window", "added").total.looped_rotations:
        raise ValueError(
            "circuit has a rotation in a while loop before its outcome is read, so no confidence "
            "can be proven; replace the loop with a fixed number of conditionals."
        )

    gates, others = WindowGates.of(qpe, items, blueprint.prepared), rest.without("window")
    # A filter and the one-sided rule rely on more than the hits, so every error must be an angle.
    rule, window = blueprint.decoder.energy, None
    if gates and not (blueprint.filter or (rule and rule.harmless)):
        window = _window(gates, blueprint, confidence, len(phases), others.total.num_rotations)
    bound, leak = HitBound(own, np.full(len(blueprint.prepared.mps.radices), math.inf)), 0.0
    if window:
        rest, bound, leak = others, window.bound, window.leak

    tilts, tables, count = np.zeros(len(bound.exposures)), [], rest.total.num_rotations
    room = most - leak - amplified(rest.total.error, success)
    if room - bound.angle(tilts, own) < _MIN_ANGLE / 4:
        raise ValueError(
            f"confidence={confidence} is out of reach, because breaking the circuit into "
            f"rotations already errs by {rest.total.error:.2g}; pass a lower one."
        )
    for item, share in zip(phases, _tilts(bound, phases, count, own, room), strict=True):
        found, tilt = switched_readout.tabulate(item, share, count)
        tables.append(found)
        tilts[item.round] += tilt

    spent = bound.angle(tilts, own) + leak
    epsilon = _epsilon(most - spent, rest.total, success, confidence)
    rest = rest.priced(epsilon)
    kept = min(confidence_of(spent + amplified(rest.angle, success)), own)
    error = MAX_DISTANCE if rest.total.looped_rotations else 2 * (rest.angle + tilts.sum())
    draft, new = switched_readout.with_tables(qpe, items, phases, tables)
    if gates and window:
        new = list(_with_window(draft, new, iter(window.chosen)))
        error += diamond_error(gates.program, window.chosen)
        infidelity = gates.infidelity(window.chosen)
    else:
        infidelity = plan.window_infidelity(blueprint, gates, rest, epsilon)
    for _, instruction in new:
        draft.append(instruction, copy=False)

    rewritten = [pair for pair in new if plan.section_of(pair[0]) in ("window", "readout")]
    sections = rest.without("window", "readout").sections | Ledger.of(draft, rewritten).sections
    ledger, flat = Ledger(sections).priced(epsilon), list(itertools.chain(*tables))
    means = ledger.means(original.skipped)
    if spared := _spared(new, flat):
        means["readout"] -= spared
    rotations = count + len(flat) + len(window.chosen if window else ())
    t_counts = math.fsum(means.values()), ledger.t_counts(0)[1]
    summary = plan.summarised("gridsynth", rotations, t_counts, error)
    summary["epsilon"] = epsilon if count else None
    decoder = after_angle(blueprint.decoder, kept)
    return SynthesisPlan(draft, ledger, summary, None, means, decoder, infidelity)


def _epsilon(spare: float, total: counting.Tally, success: float, confidence: float) -> float:
    """The error of each remaining rotation, to two digits, at which all fit in the spare angle."""
    count = total.num_rotations
    if success < 1:
        spare = math.atan(math.sin(spare) * math.sqrt(success))
    epsilon = 2 * math.sin((spare - total.error) / count) if count else math.inf
    if epsilon < gridsynth.FINEST_EPSILON:
        raise ValueError(
            f"confidence={confidence} leaves each of {count:.3g} rotations an error "
            f"below the limit of {gridsynth.FINEST_EPSILON:g}; pass a lower one."
        )
    epsilon = min(epsilon, _MAX_EPSILON)
    exponent = math.floor(math.log10(epsilon)) - 1
    return float(f"{math.floor(epsilon / 10.0**exponent)}e{exponent}")


def _with_window(
    wires: QuantumCircuit, items: Labelled, chosen: Iterator[Approximation]
) -> Iterator[tuple[Part, CircuitInstruction]]:
    """Put the chosen gates in place of the window's, and their phase on ``wires``."""
    for is_window, run in itertools.groupby(items, lambda pair: pair[0].purpose == "window"):
        if is_window:
            circuit = lowering.blank(wires, [item for _, item in run])
            program = lowering.lower(circuit)
            built = lowering.write(circuit, program, [next(chosen) for _ in program.rotations()])
            wires.global_phase += built.global_phase
            yield from ((Part("window"), item) for item in built.data)
        else:
            yield from run


def _spared(items: Labelled, tables: list[Table]) -> float:
    """How far the readout's mean T count, over all outcomes, is below its costliest path."""
    counts = [[t_gates(word) for word in table.words] for table in tables]
    bodies = [item.operation.blocks[0] for part, item in items if part.purpose == "feed_forward"]
    return float(sum(max(c) - np.mean(c) for c in counts) + sum(map(counting.t_count, bodies)) / 2)


@dataclass(frozen=True)
class BuiltWindow:
    """The approximations of a window's rotations, and what the state that they prepare gives."""

    chosen: list[Approximation]
    bound: HitBound
    #: The angle that its weight at k >= D can add, where the circuit does not apply U^k.
    leak: float


def _window(
    gates: WindowGates, blueprint: Blueprint, confidence: float, rounds: int, others: int
) -> BuiltWindow | None:
    """Approximate the window within about its share of the slack, or return ``None``.

    What an infidelity costs depends on the window, the offset and the direction of the error. So
    the first try hopes for the best, and each is judged by the exact distribution of its own state.
    """
    decoder, own = blueprint.decoder, max(len(gates.angles), 1)
    slack, length = decoder.confidence - confidence, math.prod(blueprint.prepared.mps.radices)
    # The others' errors are first order, which doubles what each of them is worth.
    share = own / (own + rounds + 2 * min(others, _MAX_WEIGHT * own) + 1)
    allowed = min(2 * share, (1 + share) / 2) * slack
    infidelity = share * slack
    if length != decoder.dimension:
        infidelity = (share * (angle_of(confidence) - angle_of(decoder.confidence))) ** 2
    # The margin covers rounding in decoding, and a part of it also that in the interval's ends.
    half_width = max(decoder.half_width - 0.75 * decoder.distribution.margin, 0)
    for _ in range(_WINDOW_TRIES):
        if infidelity < budget.MIN_INFIDELITY:
            break
        if others <= _MAX_SEARCHED_WEIGHT * own:
            chosen = budget.choose(gates.program, infidelity, fallbacks=False)
        else:
            chosen = [gridsynth.approximate(a, 2 * (infidelity / own) ** 0.5) for a in gates.angles]
        state = gates.state(chosen)
        padded = length > decoder.dimension
        outside = norm(restrict(state, decoder.dimension, length)) if padded else 0
        bound = HitBound.of(state, decoder.num_outcomes, half_width)
        built = BuiltWindow(chosen, bound, 2 * math.asin(min(outside, 1)) + gates.program.error)
        loss = decoder.confidence - math.cos(angle_of(bound.confidence) + built.leak) ** 2
        if loss <= allowed:
            return built
        infidelity *= min(share * slack / loss, 0.5) ** 2
    return None


def _tilts(
    bound: HitBound, phases: list[Phases], others: int, ceiling: float, most: float
) -> list[float]:
    """Return a tilt for each qubit, so that the other rotations fit too in the angle ``most``."""
    rounds = np.array([item.round for item in phases], dtype=int)
    sizes = np.bincount(rounds, minlength=len(bound.exposures))
    weight = 1.5 * min(others, _MAX_WEIGHT * len(phases)) / math.sqrt(1 - bound.confidence)
    for price in np.exp2(np.arange(0, -100, -1 / 16)):
        # Rounds with nearly the same tilt get the very same, and so share a table.
        tilts = np.exp2(np.floor(8 * np.log2(np.minimum(bound.shares(price), _MAX_TILT))) / 8)
        if bound.angle(tilts * (sizes > 0), ceiling) + weight * price <= most:
            break
    return (tilts[rounds] / sizes[rounds]).tolist()
