"""Clifford+T versions of circuits, which keep a phase-estimation circuit's promise true."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_dpss.checks import SeedLike
from qiskit_dpss.circuits.estimator import PhaseEstimator, labelled, revise, synthesised
from qiskit_dpss.circuits.record import built_places, record_of
from qiskit_dpss.clifford_t import assembly, lowering, promises, recipe, rewriting
from qiskit_dpss.clifford_t.ledger import Ledger, check_has_gates, is_built_estimator, joined
from qiskit_dpss.clifford_t.rewriting import Request
from qiskit_dpss.clifford_t.rotations import gridsynth
from qiskit_dpss.clifford_t.window_gates import WindowGates, loosened
from qiskit_dpss.gates import elementary
from qiskit_dpss.gates.nesting import check_written_size, unrolled_size
from qiskit_dpss.results.decoder import Decoder
from qiskit_dpss.results.shots import METADATA_KEY


def to_clifford_t(
    circuit: QuantumCircuit,
    *,
    confidence: float | None = None,
    epsilon: float | None = None,
    max_infidelity: float | None = None,
    method: str = "gridsynth",
    seed: SeedLike = None,
) -> QuantumCircuit:
    """Rewrite a circuit in Clifford gates, T and T†.

    Every gate is broken down through its definition into Clifford gates and one-qubit rotations.
    A rotation by a multiple of π/4 is written exactly, and every other one is approximated.
    Measurements, resets, barriers, ``if``, ``switch`` and ``while`` stay where they are, and
    ``for`` loops are unrolled. A Pauli evolution stands for the product formula that defines it.
    An AND of a :class:`QubitizedWalk` takes four T gates, and is undone by a measurement into a
    new register, ``"uncomputed"``.

    Give the accuracy as one of ``confidence``, ``epsilon`` and ``max_infidelity``.

    The result has the input's wires, registers and metadata. ``metadata["clifford_t"]`` describes
    the very circuit that is returned:

    * ``"method"``, and ``"rotations"``, the number that were approximated.
    * ``"expected_t_count"``: the T gates that run, with each fallback's correction weighted by its
      probability, and a readout made for ``confidence`` averaged over all outcomes. Any other
      conditional counts as its costliest body.
    * ``"max_t_count"``: the same with the costliest body of every conditional. It is ``None`` if
      a ``while`` loop holds T gates.
    * ``"diamond_error"``: an upper bound on the diamond distance from the input, from 0 to 2. No
      probability moves by more than half of it. An error inside a ``while`` loop makes it 2, and
      ``"single_pass_diamond_error"`` then gives the bound for one pass of each loop. If the input
      came from this function, its own error is included.
    * ``"infidelity"``: that of the state prepared from all zeros, measured from the input's. It is
      ``None`` unless the input is unitary with at most 8 qubits in use at a time (4 with
      fallbacks).
    * ``"mixture_diamond_error"``, for mixed fallback with ``epsilon``: the bound for the average
      over seeds, which holds only if every shot runs a newly seeded circuit.
    * ``"epsilon"``, given ``confidence``: the error that was chosen for each rotation outside
      the window and the readout, if there is any.

    Args:
        circuit: The circuit, with every parameter bound. It is not changed.
        confidence: For a phase-estimation circuit, the confidence to keep at the same half-width.
            It must be below the circuit's own. The difference is shared among the window, the
            readout and all other rotations, so as to take few T gates. The readout then holds
            ``switch`` operations on a new register, ``"recent"``, which ``submit`` adapts to IBM.
        epsilon: The diamond distance allowed for each rotation, from 1e-12 to below 1. With mixed
            fallback it bounds the mixture. The one branch that is built is only about
            ``sqrt(epsilon)`` from each rotation.
        max_infidelity: In place of ``epsilon``, the infidelity allowed in the state that a unitary
            circuit prepares from all zeros, from 1e-15 to below 1. The built circuit meets it,
            with either method. Its action on other input states may be much less accurate.
        method: ``"gridsynth"`` needs no ancilla and keeps the global phase. ``"mixed_fallback"``
            needs Qualtran and fewer T gates. It measures one reused ancilla after each rotation,
            adding a qubit register and a bit register after all others. It uses gridsynth inside
            a conditional, and wherever that is cheaper or Qualtran finds nothing.
        seed: Picks the branch of each mixture. ``None`` acts as 0, so the same arguments always
            give the same circuit.

    Returns:
        A new circuit. A phase-estimation circuit keeps its class and decoder. Its ``confidence``
        is a bound for every phase, and its ``infidelity`` is that of its new window. Any other
        circuit, or one that was edited, comes back as a plain circuit.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If an argument is out of range; if not exactly one accuracy is given; if
            ``confidence`` leaves no slack; if ``max_infidelity`` is given for a circuit that is not
            unitary; or if the circuit has an unbound parameter, has a gate with no definition, or
            would take more than 2e7 gates.
        ImportError: If ``method="mixed_fallback"`` and Qualtran is not installed.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_dpss import to_clifford_t
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.ry(0.3, 0), circuit.cx(0, 1), circuit.rz(1.1, 1)
        >>> report = to_clifford_t(circuit, max_infidelity=1e-6).metadata["clifford_t"]
        >>> report["rotations"], report["infidelity"] <= 1e-6
        (2, True)
        >>> from qiskit.circuit.library import ZGate
        >>> from qiskit_dpss import SemiClassicalQPE
        >>> built = to_clifford_t(SemiClassicalQPE(ZGate(), 4, confidence=0.95), confidence=0.9)
        >>> built.confidence >= 0.9, built.metadata["clifford_t"]["max_t_count"] < 200
        (True, True)
    """
    request = Request.of(epsilon, max_infidelity, method, seed)
    check_has_gates(elementary.check_circuit(circuit))
    if confidence is not None:
        return _for_confidence(circuit, promises.check_confidence(circuit, confidence, request))
    if epsilon is not None and final_figures(circuit):
        return circuit.copy()
    built, figures = rewriting.rewrite(circuit, request)
    built.metadata = rewriting.described(circuit, figures)
    if not is_built_estimator(circuit):
        if isinstance(circuit, PhaseEstimator):  # it was edited, so its guarantees are void
            built.metadata.pop(METADATA_KEY, None)
        _restamp(built, figures["diamond_error"])
        return built
    decoder = promises.estimator_after_error(circuit, figures["diamond_error"])
    return _estimator(circuit, built, decoder, _infidelity(circuit, request, figures))


def final_figures(circuit: QuantumCircuit) -> dict[str, Any]:
    """Return the figures of an estimator that :func:`to_clifford_t` made, if nothing was added."""
    figures = circuit.metadata.get("clifford_t", {})
    if "max_t_count" not in figures or not is_built_estimator(circuit):
        return {}
    return figures if len(built_places(circuit)) == len(circuit) else {}


def _restamp(built: QuantumCircuit, diamond_error: float) -> None:
    """Weaken the stamp of an estimator that was transpiled, or loaded from a file.

    One from release 0.1.0 is removed, and decoders then go by the diamond error.
    """
    if "format" in (stamp := built.metadata.pop(METADATA_KEY, {})):
        # A heralded window fills the larger and heavier half of its register.
        decoder = promises.after_error(Decoder.from_metadata(stamp), diamond_error, success=0.5)
        built.metadata[METADATA_KEY] = decoder.to_metadata()


def _for_confidence(qpe: PhaseEstimator, confidence: float) -> PhaseEstimator:
    if final_figures(qpe) and confidence <= qpe.confidence:
        return qpe.copy()
    check_written_size(unrolled_size(qpe))
    found = recipe.plan(qpe, confidence)
    table = found.ledger.table
    check_written_size(rewriting.written_size(found.ledger.total, table))
    draft = joined(found.wires, [item for _, item in found.items])
    draft.global_phase = found.wires.global_phase
    program = lowering.lower(draft)
    built = assembly.write(draft, program, [table[t].branches[0] for t in program.rotations()])
    built.metadata = rewriting.described(qpe, found.figures())
    decoder = promises.after_angle(record_of(qpe).decoder, found.confidence)
    return _estimator(qpe, built, decoder, found.infidelity)


def _estimator(
    qpe: PhaseEstimator, gates: QuantumCircuit, decoder: Decoder, infidelity: float
) -> PhaseEstimator:
    result = synthesised(qpe, gates, confidence=decoder.confidence, infidelity=infidelity)
    if decoder.energy is not None:
        revise(result, replace(record_of(result), decoder=decoder), list(range(len(result))))
    return result


def _infidelity(qpe: PhaseEstimator, request: Request, figures: dict[str, Any]) -> float:
    """The window's infidelity after synthesis, or a bound where its state is not followed."""
    blueprint, items = record_of(qpe), labelled(qpe)
    if request.epsilon is None:
        return loosened(blueprint.infidelity, figures["diamond_error"] / 2)
    gates = None if request.fallbacks else WindowGates.of(qpe, items, blueprint.prepared)
    if gates is not None:
        return gates.infidelity([gridsynth.approximate(a, request.epsilon) for a in gates.angles])
    own = [pair for pair in items if pair[0].purpose in ("window", "synthesised")]
    angle = Ledger.of(qpe, own).priced(request).angle
    return loosened(blueprint.infidelity, promises.amplified(angle, blueprint))
