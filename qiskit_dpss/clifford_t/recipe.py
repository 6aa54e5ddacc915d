"""All that decides the Clifford+T circuit with a given confidence, short of writing it out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, ClassicalRegister, QuantumCircuit

from qiskit_dpss.circuits.estimator import Blueprint, Part, PhaseEstimator, labelled
from qiskit_dpss.circuits.record import record_of
from qiskit_dpss.clifford_t import (
    assembly,
    budget,
    counting,
    diamond,
    lowering,
    rewriting,
    switched_readout,
)
from qiskit_dpss.clifford_t.hit_bound import HitBound, angle_of, confidence_of
from qiskit_dpss.clifford_t.ledger import Labelled, Ledger, joined
from qiskit_dpss.clifford_t.promises import amplified
from qiskit_dpss.clifford_t.rewriting import Request
from qiskit_dpss.clifford_t.rotations import gate_sequences, gridsynth
from qiskit_dpss.clifford_t.rotations.approximation import Approximation
from qiskit_dpss.clifford_t.switched_readout import Phases, Table
from qiskit_dpss.clifford_t.window_gates import WindowGates, loosened
from qiskit_dpss.mps.state import norm, restrict

#: The least angle that is shared out. Rounding in a probability could hide a smaller one.
_MIN_ANGLE = 1e-10

_MAX_EPSILON = 0.5

#: Other rotations count as at most this many for each of the window's or the readout's. A smaller
#: share would only make the tables larger.
_MAX_WEIGHT = 20

#: With this many other rotations for each of the window's, a search would save nothing that shows.
_MAX_SEARCHED_WEIGHT = 50

_WINDOW_TRIES = 3

#: The bound's formulas hold for tilts up to a right angle.
_MAX_TILT = 0.25


@dataclass(frozen=True)
class Recipe:
    """An estimator whose window and readout are Clifford+T gates, and the error for the rest."""

    #: An empty circuit with the wires and global phase.
    wires: QuantumCircuit
    items: Labelled
    #: ``None`` if no other rotation is left.
    epsilon: float | None
    ledger: Ledger
    #: The number of rotations that are approximated, with one for each table.
    rotations: int
    confidence: float
    infidelity: float
    diamond_error: float

    def figures(self) -> dict[str, Any]:
        """Return the figures for ``metadata["clifford_t"]``."""
        return {"method": "gridsynth", "rotations": self.rotations, **self.ledger.figures()} | {
            "diamond_error": self.diamond_error,
            "infidelity": None,
            "epsilon": self.epsilon,
        }


def plan(qpe: PhaseEstimator, confidence: float) -> Recipe:
    """Find cheap gates that keep ``confidence``. docs/confidence.md explains the steps."""
    blueprint, items = record_of(qpe), labelled(qpe)
    own, most = blueprint.decoder.confidence, angle_of(confidence) - 1e-15 / (1 - confidence) ** 0.5
    if most - angle_of(own) < _MIN_ANGLE:
        raise ValueError(
            f"confidence={confidence} leaves no slack for synthesis, since the circuit's own is "
            f"{own:.15g}; pass a lower one, or build the circuit with a higher one."
        )
    phases = switched_readout.find_phases(items)
    replaced = {place for item in phases for place in item.places}
    rest = Ledger.of(qpe, [pair for place, pair in enumerate(items) if place not in replaced])
    _check_loops(rest)

    gates, window = WindowGates.of(qpe, items, blueprint.prepared), None
    if gates is not None:
        others = rest.without("window")
        window = build_window(gates, blueprint, confidence, len(phases), others.total.rotations)
    bound = HitBound.plain(own, len(blueprint.prepared.mps.radices))
    if window is not None:
        rest, bound, most = others, window.bound, most - window.leak

    tilts, tables = np.zeros(len(bound.exposures)), []
    defect = amplified(rest.total.error, blueprint)
    if most - defect - bound.angle(tilts, own) < _MIN_ANGLE / 4:
        raise ValueError(
            f"confidence={confidence} is out of reach, because breaking the circuit into "
            f"rotations already errs by {rest.total.error:.2g}; pass a lower one."
        )
    shares = readout_tilts(bound, phases, rest.total.rotations, own, most - defect)
    width = switched_readout.switch_width(rest.total.rotations)
    for item, share in zip(phases, shares, strict=True):
        found, tilt = switched_readout.tabulate(item, share, width)
        tables.append(found)
        tilts[item.round] += tilt

    spent = bound.angle(tilts, own)
    epsilon = _epsilon(most - spent, rest, blueprint, confidence)
    request = Request(epsilon, None, "gridsynth", 0)
    moved = rest.priced(request).angle
    spent += amplified(moved, blueprint) + (window.leak if window else 0)
    error = 2 * (moved + tilts.sum()) if not rest.total.looped_rotations else diamond.MAX_DISTANCE
    wires, new = _with_tables(qpe, items, phases, tables)
    chosen = [gridsynth.approximate(angle, epsilon) for angle in gates.angles] if gates else []
    if gates is not None and window is not None:
        chosen, new = window.chosen, list(_with_window(wires, new, iter(window.chosen)))
        error += diamond.diamond_error(gates.program, chosen)
    if gates is None:
        own_gates = rest.only("window", "synthesised").priced(request)
        infidelity = loosened(blueprint.infidelity, amplified(own_gates.angle, blueprint))
    else:
        infidelity = gates.infidelity(chosen)
    ledger = rest.replaced(wires, new, "window", "readout").priced(request)
    flat = list(itertools.chain(*tables))
    return Recipe(
        wires=wires,
        items=new,
        epsilon=epsilon if rest.total.rotations else None,
        ledger=replace(ledger, spared=_spared(new, flat)),
        rotations=rest.total.rotations + len(flat) + len(window.chosen if window else ()),
        confidence=min(confidence_of(spent), own),
        infidelity=infidelity,
        diamond_error=min(float(error), diamond.MAX_DISTANCE),
    )


def _check_loops(ledger: Ledger) -> None:
    """Refuse a loop that could repeat an error without end. A heralded window's starts afresh."""
    if ledger.without("window", "added").total.looped_rotations:
        raise ValueError(
            "circuit has a rotation in a while loop before its outcome is read, so no confidence "
            "can be proven; replace the loop with a fixed number of conditionals."
        )


def _epsilon(spare: float, rest: Ledger, blueprint: Blueprint, confidence: float) -> float:
    """The error of each remaining rotation, to two digits, at which all fit in the spare angle."""
    success, total = blueprint.prepared.success_probability, rest.total
    if success < 1:
        spare = math.atan(math.sin(spare) * math.sqrt(success))
    epsilon = 2 * math.sin((spare - total.error) / total.rotations) if total.rotations else math.inf
    if epsilon < gridsynth.FINEST_EPSILON:
        raise ValueError(
            f"confidence={confidence} leaves each of {total.rotations:.3g} rotations an error "
            f"below the limit of {gridsynth.FINEST_EPSILON:g}; pass a lower one."
        )
    epsilon = min(epsilon, _MAX_EPSILON)
    exponent = math.floor(math.log10(epsilon)) - 1
    return float(f"{math.floor(epsilon / 10.0**exponent)}e{exponent}")


def _with_tables(
    qpe: QuantumCircuit, items: Labelled, phases: list[Phases], tables: list[list[Table]]
) -> tuple[QuantumCircuit, Labelled]:
    """Play each qubit's tables after all of its exact phases, in place of the others."""
    wires = assembly.blank(qpe)
    wires.global_phase = qpe.global_phase
    width = max((len(table.bits) for found in tables for table in found), default=0)
    register = ClassicalRegister(width, assembly.unused_name(qpe, "recent"))
    if width:
        wires.add_register(register)
    switches = switched_readout.Switches(register)
    slots: list[Labelled] = [[pair] for pair in items]
    for item, found in zip(phases, tables, strict=True):
        for place in item.places:
            slots[place] = []
        place = item.places[-1] + 1
        while items[place][0].purpose != "readout" or item.qubit not in items[place][1].qubits:
            place += 1
        played = (step for table in found for step in switches.instructions(table, item.qubit))
        slots[place][:0] = [(Part("readout"), step) for step in played]
    return wires, list(itertools.chain(*slots))


def _with_window(
    wires: QuantumCircuit, items: Labelled, chosen: Iterator[Approximation]
) -> Iterator[tuple[Part, CircuitInstruction]]:
    """Put the chosen gates in place of the window's, and their phase on ``wires``."""
    for is_window, run in itertools.groupby(items, lambda pair: pair[0].purpose == "window"):
        if is_window:
            circuit = joined(wires, [item for _, item in run])
            program = lowering.lower(circuit)
            built = assembly.write(circuit, program, [next(chosen) for _ in program.rotations()])
            wires.global_phase += built.global_phase
            yield from ((Part("window"), item) for item in built.data)
        else:
            yield from run


def _spared(items: Labelled, tables: list[Table]) -> float:
    """How far the readout's mean T count, over all outcomes, is below its costliest path."""
    counts = [[gate_sequences.t_gates(word) for word in table.words] for table in tables]
    bodies = [item.operation.blocks[0] for part, item in items if part.purpose == "feed_forward"]
    return float(sum(max(c) - np.mean(c) for c in counts) + sum(map(counting.t_count, bodies)) / 2)


@dataclass(frozen=True)
class BuiltWindow:
    """The approximations of a window's rotations, and what the state that they prepare gives."""

    chosen: list[Approximation]
    bound: HitBound
    #: The angle that its weight at k >= D can add, where the circuit does not apply U^k.
    leak: float


def build_window(
    gates: WindowGates, blueprint: Blueprint, confidence: float, rounds: int, others: int
) -> BuiltWindow | None:
    """Approximate the window within about its share of the slack, or return ``None``.

    What an infidelity costs depends on the window, the offset and the direction of the error. So
    the first try hopes for the best, and each is judged by the exact law of its own state.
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
        if infidelity < rewriting.MIN_INFIDELITY:
            break
        if others <= _MAX_SEARCHED_WEIGHT * own:
            chosen = budget.choose(gates.program, infidelity, fallbacks=False)
        else:
            chosen = [gridsynth.approximate(a, 2 * (infidelity / own) ** 0.5) for a in gates.angles]
        state = gates.state(chosen)
        outside = (
            norm(restrict(state, decoder.dimension, length)) if length > decoder.dimension else 0
        )
        bound = HitBound.of(state, decoder.num_outcomes, half_width)
        built = BuiltWindow(chosen, bound, 2 * math.asin(min(outside, 1)) + gates.program.error)
        loss = decoder.confidence - math.cos(angle_of(bound.confidence) + built.leak) ** 2
        if loss <= allowed:
            return built
        infidelity *= min(share * slack / loss, 0.5) ** 2
    return None


def readout_tilts(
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
