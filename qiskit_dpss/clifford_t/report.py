"""One report of what a circuit, or a whole experiment, costs."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_dpss import checks, limits
from qiskit_dpss.checks import SeedLike
from qiskit_dpss.circuits.estimator import labelled
from qiskit_dpss.circuits.experiment import Experiment
from qiskit_dpss.circuits.record import RecordedCircuit, is_intact, record_of
from qiskit_dpss.clifford_t import counting, diamond, promises, recipe, rewriting
from qiskit_dpss.clifford_t.conversion import final_figures
from qiskit_dpss.clifford_t.counting import Tally
from qiskit_dpss.clifford_t.ledger import Ledger, Section, check_has_gates, is_built_estimator
from qiskit_dpss.clifford_t.rewriting import Request
from qiskit_dpss.results.decoder import Decoder

#: The paper's circuit has special first sites on this many qubits.
_MIN_FORMULA_QUBITS = 4

#: A circuit of up to this many gates is written out, which gives a tighter diamond error.
_MAX_QUICK_GATES = 2 * 10**5

_SPLIT: dict[Section, str] = {
    "window": "window_t_count",
    "readout": "readout_t_count",
    "state": "trial_state_t_count",
    "query": "query_t_count",
}

#: The figures that add up over the shots.
_TOTALS = (
    *("num_queries", "rotations", "two_qubit_gates", "toffolis", "exact_t_gates", "conditionals"),
    *("expected_t_count", "max_t_count", *_SPLIT.values(), "other_t_count", "estimated_t_count"),
)


@dataclass(frozen=True, kw_only=True)
class CostReport:
    """The cost of a circuit, as :func:`cost_report` finds it. It prints as a table.

    A figure that does not apply is ``None``, and is left out of the table. For an experiment, the
    queries and all gate counts are totals over its shots.

    Attributes:
        num_qubits: The qubits of the circuit, before any fallback ancilla.
        shots: The shots of an experiment.
        num_queries: The applications of the unitary, for a phase-estimation circuit.
        rotations: The one-qubit rotations that Clifford+T gates can only approximate.
        two_qubit_gates: The two-qubit Clifford gates, apart from those inside Toffolis.
        toffolis: The Toffoli gates.
        exact_t_gates: The T gates that are there before any rotation is approximated, with seven
            for each Toffoli, or four if it is an AND.
        conditionals: The ``if``, ``switch`` and ``while`` operations, before any fallback.
        method: The method of Clifford+T synthesis.
        expected_t_count: The T gates that the whole synthesised circuit runs, on average.
        max_t_count: The same with the costliest body of every conditional. It is ``None`` if a
            ``while`` loop holds T gates.
        window_t_count: The part of ``expected_t_count`` that prepares the window. This and the
            next four are given for a phase-estimation circuit that gridsynth is to convert.
        readout_t_count: The part for the offset and the inverse Fourier transform.
        trial_state_t_count: The part for the trial state, and any gates composed in front.
        query_t_count: The part for the controlled powers of the unitary.
        other_t_count: The part for gates that were appended, if any were.
        confidence: The confidence of the synthesised circuit, or of an experiment's interval.
        shot_confidence: If the accuracy came from a confidence, what to pass to
            :func:`to_clifford_t` as ``confidence`` to get the circuit that was counted.
        diamond_error: A bound on the synthesised circuit's diamond distance from the original.
        infidelity: The infidelity of the synthesised circuit's state from the original's.
        estimated_t_count: The paper's T-cost formula for a window of this size. It covers the
            preparation of the window and nothing else.
        estimate_epsilon: The error of each rotation at which that formula was evaluated.

    Examples:
        >>> print(CostReport(num_qubits=4, num_queries=255, rotations=20, two_qubit_gates=31))
        qubits             4
        queries          255
        rotations         20
        two-qubit gates   31
        Toffolis           0
        exact T gates      0
        conditionals       0
    """

    num_qubits: int
    shots: int | None = None
    num_queries: int | None = None
    rotations: int = 0
    two_qubit_gates: int = 0
    toffolis: int = 0
    exact_t_gates: int = 0
    conditionals: int = 0
    method: str | None = None
    expected_t_count: float | None = None
    max_t_count: int | None = None
    window_t_count: float | None = None
    readout_t_count: float | None = None
    trial_state_t_count: float | None = None
    query_t_count: float | None = None
    other_t_count: float | None = None
    confidence: float | None = None
    shot_confidence: float | None = None
    diamond_error: float | None = None
    infidelity: float | None = None
    estimated_t_count: float | None = None
    estimate_epsilon: float | None = None

    def __str__(self) -> str:
        figures = [
            ("qubits", self.num_qubits, ","),
            ("shots, all counted below", self.shots, ","),
            ("queries", self.num_queries, ","),
            ("rotations", self.rotations, ","),
            ("two-qubit gates", self.two_qubit_gates, ","),
            ("Toffolis", self.toffolis, ","),
            ("exact T gates", self.exact_t_gates, ","),
            ("conditionals", self.conditionals, ","),
            (f"T gates, whole circuit ({self.method})", self.expected_t_count, ",.0f"),
            (
                "  diamond error, at most",
                None if self.shot_confidence else self.diamond_error,
                ".2e",
            ),
            ("  infidelity", self.infidelity, ".2e"),
            ("  window", self.window_t_count, ",.0f"),
            ("  readout", self.readout_t_count, ",.0f"),
            ("  trial state", self.trial_state_t_count, ",.0f"),
            ("  queries", self.query_t_count, ",.0f"),
            ("  appended gates", self.other_t_count, ",.0f"),
            ("T gates, costliest path", self.max_t_count, ","),
            ("confidence after synthesis", _rounded_down(self.confidence), ""),
            ("T gates, paper's formula (preparation only)", self.estimated_t_count, ",.0f"),
            ("  at epsilon", self.estimate_epsilon, ".2e"),
        ]
        rows = [(label, format(value, spec)) for label, value, spec in figures if value is not None]
        left, right = (max(map(len, column)) for column in zip(*rows, strict=True))
        return "\n".join(f"{label:<{left}}  {text:>{right}}" for label, text in rows)


def _rounded_down(confidence: float | None) -> str | None:
    """A confidence with three digits of its distance from 1."""
    if confidence is None:
        return None
    digits = 2 - math.floor(math.log10(1 - confidence))
    return f"{math.floor(confidence * 10**digits + 1e-9) / 10**digits:.{digits}f}"


def cost_report(
    circuit: QuantumCircuit | Experiment[Any],
    *,
    confidence: float | None = None,
    epsilon: float | None = None,
    max_infidelity: float | None = None,
    method: str = "gridsynth",
    seed: SeedLike = None,
) -> CostReport:
    """Count what a circuit or an experiment costs and, given an accuracy, its T gates.

    Gates are counted through their definitions, with control flow as in :func:`t_count`. Repeated
    gates are not unrolled, so the time grows with the queries only for :class:`UnaryQPE`. A matrix
    is synthesised to be counted, which takes a few seconds for each at the limit of 7 qubits.

    The T counts are those of :func:`to_clifford_t` with the same arguments, even if that circuit is
    too long to write out. With mixed fallback, such a circuit gets the mean over seeds. Given
    ``epsilon``, a long circuit's error is the plain sum over its rotations, which is looser than
    the bound that :func:`to_clifford_t` finds.

    An experiment is counted over all its shots, and needs no accuracy. Its interval is then allowed
    to miss a tenth more often, so that a confidence of 99% becomes 98.9%.

    Given ``epsilon`` or ``max_infidelity``, the paper's formula is evaluated for a window of the
    circuit's ``dimension``, or else of all its qubits, if that takes from 4 to 256 qubits. The
    formula's ε is ``epsilon``, or an equal share of ``max_infidelity`` for each of its rotations.

    Args:
        circuit: Any circuit, or an experiment such as an :class:`EnergyExperiment`. A circuit's
            parameters may be unbound unless an accuracy is given.
        confidence: The confidence to keep, as for :func:`to_clifford_t`. For an experiment it is
            that of the interval from all the shots.
        epsilon: The error of each rotation, as for :func:`to_clifford_t`.
        max_infidelity: The error of the prepared state, as for :func:`to_clifford_t`.
        method: The method of synthesis, as for :func:`to_clifford_t`.
        seed: The seed of the synthesis, as for :func:`to_clifford_t`.

    Returns:
        The counts.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If a gate has no definition, or as for :func:`to_clifford_t`.
        ImportError: If T gates are counted by mixed fallback and Qualtran is not installed.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.cp(0.3, 0, 1), circuit.ccx(0, 1, 2)
        >>> report = cost_report(circuit)
        >>> report.rotations, report.two_qubit_gates, report.toffolis
        (3, 2, 1)
    """
    request = Request.of(epsilon, max_infidelity, method, seed)
    if isinstance(circuit, QuantumCircuit):
        return _report(circuit, None, confidence, request)
    if not (
        isinstance(getattr(circuit, "circuit", None), QuantumCircuit) and hasattr(circuit, "shots")
    ):
        raise TypeError(
            f"circuit is a {type(circuit).__name__}; pass a QuantumCircuit, appending a lone gate "
            "to one first, or an experiment."
        )
    qpe, shots = circuit.circuit, checks.integer("shots", circuit.shots, 1, limits.MAX_SHOTS)
    if confidence is None and not request.has_accuracy and is_built_estimator(qpe):
        confidence = promises.default_confidence(record_of(qpe).decoder, shots)
    once = _report(qpe, shots, confidence, request)
    totals = {key: shots * each for key in _TOTALS if (each := getattr(once, key)) is not None}
    return dataclasses.replace(once, shots=shots, **totals)


def _report(
    circuit: QuantumCircuit, shots: int | None, confidence: float | None, request: Request
) -> CostReport:
    """The cost of one shot. With ``shots``, confidences are those of the interval from all."""
    check_has_gates(circuit)
    if confidence is not None:
        confidence = promises.check_confidence(circuit, confidence, request)
        if shots is not None:
            confidence = promises.shot_confidence(record_of(circuit).decoder, shots, confidence)
    elif request.has_accuracy:
        rewriting.check_synthesisable(circuit, request)
    counts, decoder = counting.tally(circuit), None
    figures: dict[str, Any] = {}
    if final := final_figures(circuit):
        decoder = record_of(circuit).decoder
        if (confidence or 0) <= decoder.confidence and request.max_infidelity is None:
            figures = final | {"shot_confidence": confidence}
    if not figures and confidence is not None:
        found = recipe.plan(circuit, confidence)
        figures = rewriting.with_earlier_errors(circuit.metadata, found.figures())
        figures |= _split(found.ledger) | {"shot_confidence": confidence}
        decoder = promises.after_angle(record_of(circuit).decoder, found.confidence)
    elif not figures and request.has_accuracy:
        figures, decoder = _synthesised(circuit, counts, request)
    elif not figures and not counts.rotations:
        path = rewriting.costliest_path(circuit, counts, {})
        figures = {"max_t_count": rewriting.t_counts(path, [])[1]}
    if request.has_accuracy:
        figures |= _estimated(circuit, request)
    if decoder is not None:
        own = decoder.confidence
        figures["confidence"] = (
            own if shots is None else promises.interval_confidence(decoder, shots)
        )
    names = {item.name for item in dataclasses.fields(CostReport)} - {"rotations"}
    return CostReport(
        num_qubits=circuit.num_qubits,
        num_queries=_figure(circuit, "num_queries"),
        rotations=counts.rotations,
        two_qubit_gates=counts.two_qubit_gates,
        toffolis=counts.toffolis,
        exact_t_gates=counts.t_gates,
        conditionals=counts.conditionals,
        **{key: value for key, value in figures.items() if key in names},
    )


def _synthesised(
    circuit: QuantumCircuit, counts: Tally, request: Request
) -> tuple[dict[str, Any], Decoder | None]:
    """The figures at an ``epsilon`` or an infidelity, and an estimator's new decoder."""
    is_estimator, is_long = is_built_estimator(circuit), False
    figures: dict[str, Any] = {}
    if request.epsilon is not None:
        ledger = Ledger.of(circuit, labelled(circuit)) if is_estimator else Ledger.whole(circuit)
        ledger = ledger.priced(request)
        # Which branches a seed draws is known only by drawing them all.
        most = limits.MAX_WRITTEN_GATES if request.fallbacks else _MAX_QUICK_GATES
        is_long = rewriting.written_size(counts, ledger.table) > most
        error = diamond.MAX_DISTANCE if counts.looped_rotations else 2 * ledger.angle
        figures = {"method": request.method, "diamond_error": error, **ledger.figures()}
        if is_estimator and not request.fallbacks:
            figures |= _split(ledger)
    if not is_long:
        figures |= rewriting.rewrite(circuit, request)[1]
    decoder = None
    if is_estimator:
        decoder = promises.estimator_after_error(circuit, figures["diamond_error"])
    figures = rewriting.with_earlier_errors(circuit.metadata, figures)
    if is_long and figures["diamond_error"] == diamond.MAX_DISTANCE:
        del figures["diamond_error"]
    return figures, decoder


def _split(ledger: Ledger) -> dict[str, float]:
    """The mean T count of each section, unless an earlier synthesis has merged them."""
    means = {name: mean for name, (mean, _) in ledger.t_counts.items()}
    if "synthesised" in means:
        return {}
    split = {field: means.get(name, 0.0) for name, field in _SPLIT.items()}
    return split | ({"other_t_count": means["added"]} if "added" in means else {})


def _figure(circuit: QuantumCircuit, name: str) -> int | None:
    """One of a circuit's own figures, unless it has none or was edited."""
    if isinstance(circuit, RecordedCircuit) and not is_intact(circuit):
        return None
    return getattr(circuit, name, None)


def _estimated(circuit: QuantumCircuit, request: Request) -> dict[str, Any]:
    dimension = _figure(circuit, "dimension")
    size = circuit.num_qubits if dimension is None else (dimension - 1).bit_length()
    if not _MIN_FORMULA_QUBITS <= size <= limits.MAX_WINDOW_QUBITS:
        return {}
    # A mixture's diamond distance ε costs a state at most ε/2 of its fidelity.
    share = 2 * (request.max_infidelity or 0) / counting.paper_rotations(size)
    epsilon = request.epsilon or share
    return {
        "estimated_t_count": counting.estimated_t_count(size, epsilon),
        "estimate_epsilon": epsilon,
    }
