"""Phase estimation after a filter: coarse passes that repeat until one lands in a given arc.

A pass commutes with U, so it only reweighs the eigenstates. The outcome's own clbits hold each
pass's result, and its top bit flags a shot in which every pass failed.
"""

from __future__ import annotations

from dataclasses import replace

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.classical import expr

from qiskit_dpss.circuits.estimator import Draft, Filter, adopt, revise
from qiskit_dpss.circuits.record import checked
from qiskit_dpss.circuits.semiclassical_qpe import SemiClassicalQPE, semiclassical_draft
from qiskit_dpss.inputs.powers import Powers
from qiskit_dpss.windows.dimension import to_register
from qiskit_dpss.windows.sizing import Design, with_true_half_width


def filtered_qpe(fine: Design, powers: Powers, plan: Filter, confidence: float) -> SemiClassicalQPE:
    """Return the whole circuit, which has ``confidence`` for the one eigenphase in the arc."""
    while fine.num_clbits < plan.design.num_clbits:
        fine = with_true_half_width(replace(fine, coins=fine.coins + 1))
    coarse = semiclassical_draft(plan.design, powers, plan.preparation)
    last = semiclassical_draft(fine, powers, QuantumCircuit())
    widths = max(len(coarse.control), len(last.control)), powers.num_qubits, 0
    draft = Draft(widths, fine.num_clbits + 1, QuantumCircuit(), "dpss_filtered_qpe")
    circuit, accepted = draft.circuit, _in_arc(draft, plan)

    body, stop = circuit.copy_empty_like(), circuit.copy_empty_like()
    body.reset(body.qubits)
    _compose(body, draft, coarse)
    stop.break_loop()
    body.if_test(accepted, stop, body.qubits, body.clbits)
    circuit.for_loop(range(plan.passes), None, body, circuit.qubits, circuit.clbits)

    circuit.reset(draft.control)
    with circuit.if_test(expr.logic_not(accepted)):
        circuit.x(draft.control[0])
    circuit.measure(draft.control[0], draft.outcome[-1])
    circuit.reset(draft.control[0])
    draft.mark("filter")

    _compose(circuit, draft, last)
    draft.parts += last.parts
    draft.num_queries = plan.passes * coarse.num_queries + last.num_queries
    draft.post_selected = True
    qpe = adopt(object.__new__(SemiClassicalQPE), draft, fine, powers)
    blueprint, places = checked(qpe)
    built = replace(plan, num_queries=coarse.num_queries, parts=tuple(coarse.parts))
    decoder = replace(blueprint.decoder, confidence=confidence)
    revise(qpe, replace(blueprint, decoder=decoder, filter=built), places)
    return qpe


def _compose(circuit: QuantumCircuit, whole: Draft, stage: Draft) -> None:
    qubits = whole.control[: len(stage.control)] + whole.system
    clbits = whole.outcome[: len(stage.outcome)]
    circuit.compose(stage.circuit, qubits, clbits, inplace=True, copy=False)


def _in_arc(draft: Draft, plan: Filter) -> expr.Expr:
    """Return the condition that a pass was accepted. The clbits above its own are still 0."""
    radices, grid = plan.design.prepared.mps.radices, plan.design.grid
    ends = plan.accepted[0] % grid, plan.accepted[-1] % grid
    first, last = (to_register(end, radices, grid) for end in ends)
    join = expr.logic_and if first <= last else expr.logic_or
    return join(expr.greater_equal(draft.outcome, first), expr.less_equal(draft.outcome, last))
