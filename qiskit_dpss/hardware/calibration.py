"""What a backend's calibration says of a circuit: its idle time, its faults and its best qubits.

Every instruction starts as soon as its qubits are free, and takes its calibrated time. A measured
bit can be tested :data:`LATENCY` after its measurement ends. A qubit under a conditional is idle
for as long as the body would take.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

import rustworkx
from qiskit.circuit import CircuitInstruction, Clbit, QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.transpiler import InstructionProperties, Target
from qiskit.utils import apply_prefix
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qiskit_dpss.results.decoder import Decoder

#: The feed-forward latency in seconds, which backends do not report.
LATENCY = 600e-9

#: These end the search for the best qubits after about a second. A small circuit needs fewer.
_MAX_PLACEMENTS = 20_000
_MAX_SEARCH_STEPS = 10**6
_CERTAIN = 1 - 1e-9  # a broken gate reports an error of 1
_UNCALIBRATED = 1e-3  # by which a gate with no calibration counts as worse than the worst
_STANDARD_ERRORS = 5  # by which a peak must top the background to stand out


def _calibrated(target: Target, name: str, qubits: tuple[int, ...]) -> InstructionProperties:
    return (target[name].get(qubits) if name in target else None) or InstructionProperties()


def _placed(
    circuit: QuantumCircuit, places: Sequence[int] | None = None
) -> Iterator[tuple[CircuitInstruction, tuple[int, ...]]]:
    """Yield each instruction with its physical qubits. ``places`` holds those of a body."""
    index = dict(zip(circuit.qubits, places or range(circuit.num_qubits), strict=True))
    return ((item, tuple(index[qubit] for qubit in item.qubits)) for item in circuit.data)


def clbits_of(item: CircuitInstruction) -> set[Clbit]:
    """Return an instruction's clbits. A conditional need not list the one that it tests."""
    condition = getattr(item.operation, "condition", None)
    tested = condition[0] if isinstance(condition, tuple) else None
    return {bit for bit in (*item.clbits, tested) if isinstance(bit, Clbit)}


def every_gate(
    circuit: QuantumCircuit, places: Sequence[int] | None = None
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the name and physical qubits of each instruction, inside conditionals too."""
    for item, qubits in _placed(circuit, places):
        if item.is_control_flow():
            for block in item.operation.blocks:
                yield from every_gate(block, qubits)
        elif qubits and item.name not in ("barrier", "break_loop"):
            yield item.name, qubits


def _idle_times(
    circuit: QuantumCircuit, target: Target
) -> Iterator[tuple[CircuitInstruction, dict[int, float], float]]:
    """Yield each instruction, the seconds for which its qubits were idle before it, and its end.

    A qubit that nothing has touched is in |0⟩, where idling does no harm, and is left out.
    """
    free: dict[int, float] = {}
    known: dict[Clbit, float] = {}
    for item, qubits in _placed(circuit):
        start = max((free.get(qubit, 0.0) for qubit in qubits), default=0.0)
        duration = _duration(item, qubits, target)
        if item.is_control_flow():
            start = max([start, *(known.get(clbit, 0.0) for clbit in clbits_of(item))]) + duration
            duration = 0.0
        else:
            known |= dict.fromkeys(item.clbits, start + duration + LATENCY)
        yield item, {q: start - free[q] for q in qubits if q in free}, start + duration
        free |= {q: start + duration for q in qubits if q in free or item.name != "barrier"}


def with_idle_time(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Write all idle time as a ``delay``, which is the only time that a simulated qubit decays."""
    if not target.qubit_properties or "delay" not in target:
        return circuit
    result = circuit.copy_empty_like()
    step = target.dt and target.dt * target.granularity
    for item, idle, _ in _idle_times(circuit, target):
        for qubit, seconds in idle.items():
            length = round(seconds / step) * target.granularity if step else seconds
            if length:
                result.delay(length, qubit, "dt" if step else "s")
        result.append(item, copy=False)
    return result


def noisy_simulator(target: Target, circuit: QuantumCircuit) -> tuple[AerSimulator, QuantumCircuit]:
    """Return Aer with the noise of the qubits in use, and the circuit on those qubits alone.

    A fake backend's own simulator models the whole chip, which takes seconds at each run. It also
    lets no idle qubit decay if any qubit on the chip lacks a T1, as one of FakeKingston's does.
    """
    used = sorted({qubit for _, qubits in _placed(circuit) for qubit in qubits})
    known = target.qubit_properties and [target.qubit_properties[qubit] for qubit in used]
    part = Target(num_qubits=len(used), dt=target.dt, qubit_properties=known)
    gates = set(every_gate(circuit))
    for name in sorted({name for name, _ in gates}):
        properties = {
            tuple(map(used.index, qubits)): _calibrated(target, name, qubits)
            for other, qubits in gates
            if other == name
        }
        part.add_instruction(target.operation_from_name(name), properties)
    dag = circuit_to_dag(circuit, copy_operations=False)
    dag.remove_qubits(*(qubit for place, qubit in enumerate(circuit.qubits) if place not in used))
    noise = NoiseModel.from_backend(AerSimulator(target=part))
    return AerSimulator(noise_model=noise), dag_to_circuit(dag, copy_operations=False)


def _duration(item: CircuitInstruction, qubits: tuple[int, ...], target: Target) -> float:
    if item.is_control_flow():
        return max(
            sum(_duration(*inner, target) for inner in _placed(block, qubits))
            for block in item.operation.blocks
        )
    if item.name == "delay" and (unit := item.operation.unit) != "expr":
        length = item.params[0]
        return length * (target.dt or 0.0) if unit == "dt" else apply_prefix(length, unit)
    return _calibrated(target, item.name, qubits).duration or 0.0


class Faults:
    """The faults to expect in one shot of a circuit, from its gates, readouts and idle time.

    ``measure`` names the instruction that will do the measuring, which has errors of its own.
    """

    def __init__(self, circuit: QuantumCircuit, target: Target, measure: str = "measure") -> None:
        self._target = target
        #: The instructions on each qubit and pair, by name.
        self._gates: dict[tuple[int, ...], Counter[str]] = defaultdict(Counter)
        for name, qubits in every_gate(circuit):
            self._gates[qubits][measure if name == "measure" else name] += 1
        self._idle: dict[int, float] = defaultdict(float)
        #: The seconds that one shot takes.
        self.duration = 0.0
        for _, idle, end in _idle_times(circuit, target):
            self.duration = max(self.duration, end)
            for qubit, seconds in idle.items():
                self._idle[qubit] += seconds
        self._used = sorted({qubit for qubits in self._gates for qubit in qubits})
        self._groups = sorted({*self._gates, *((qubit,) for qubit in self._used)})
        self._decay, self._unknown_errors = _decay_rates(target), _unknown_errors(target)
        self._cost = functools.cache(self._group_cost)

    def best_layout(self) -> tuple[list[int] | None, float]:
        """Return a new place for every qubit of the backend, and the share of faultless shots.

        Qubits that meet in a gate stay neighbours, so the move adds no swap. The layout is ``None``
        if the circuit is best where it is.
        """
        stay = {qubit: qubit for qubit in self._used}
        best = min(itertools.chain([stay], self._placements()), key=self._total)
        faultless = math.exp(-self._total(best))
        if best is stay:
            return None, faultless
        everywhere = range(self._target.num_qubits)
        spare = iter(sorted(set(everywhere) - set(best.values())))
        return [best[qubit] if qubit in best else next(spare) for qubit in everywhere], faultless

    def _total(self, places: Mapping[int, int]) -> float:
        return sum(self._cost(group, tuple(places[q] for q in group)) for group in self._groups)

    def _group_cost(self, group: tuple[int, ...], places: tuple[int, ...]) -> float:
        cost = self._idle[group[0]] * self._decay.get(places[0], 0) if len(group) == 1 else 0.0
        for name, count in self._gates[group].items():
            ways = [
                w for w in (places, places[::-1]) if self._target.instruction_supported(name, w)
            ]
            error = _calibrated(self._target, name, ways[0]).error if ways else 1.0
            error = self._unknown_errors.get(name, 0.0) if error is None else error
            cost -= count * math.log1p(-min(error, _CERTAIN))
        return cost

    def _placements(self) -> Iterator[dict[int, int]]:
        coupling = self._target.build_coupling_map()
        if coupling is None or any(len(group) > 2 for group in self._groups):
            return
        pairs = [group for group in self._groups if len(group) == 2]
        joined = sorted({qubit for pair in pairs for qubit in pair})
        shape = rustworkx.PyGraph(multigraph=False)
        shape.extend_from_edge_list([(joined.index(a), joined.index(b)) for a, b in pairs])
        device = coupling.graph.to_undirected(multigraph=False)
        # A qubit that meets no other takes the best place that is left.
        ranked = {
            qubit: sorted(device.node_indices(), key=lambda place: self._cost((qubit,), (place,)))
            for qubit in self._used
            if qubit not in joined
        }
        matches = rustworkx.vf2_mapping(
            device,
            shape,
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=_MAX_SEARCH_STEPS,
        )
        for match in itertools.islice(matches, _MAX_PLACEMENTS):
            places = {joined[node]: place for place, node in match.items()}
            for qubit, ranking in ranked.items():
                places[qubit] = next(place for place in ranking if place not in places.values())
            yield places


def _decay_rates(target: Target) -> dict[int, float]:
    """Return each qubit's Pauli errors a second. One with no T1 or T2 counts as the worst."""
    qubits = dict(enumerate(target.qubit_properties or []))
    rates = {i: 1 / (4 * q.t1) + 1 / (2 * q.t2) for i, q in qubits.items() if q and q.t1 and q.t2}
    return dict.fromkeys(qubits, max(rates.values(), default=0.0)) | rates


def _unknown_errors(target: Target) -> dict[str, float]:
    """Return the error to assume of a gate that has none, where others of its name have one."""
    errors = {
        name: [item.error for item in target[name].values() if item and item.error is not None]
        for name in target
    }
    return {name: max(known) + _UNCALIBRATED for name, known in errors.items() if known}


def peak_stands_out(faultless: float, shots: int, decoder: Decoder) -> bool:
    """Say whether the faultless shots outnumber the scatter of the rest, spread over the circle."""
    weight = (decoder.energy and decoder.energy.overlap) or 1.0
    background = shots * (1 - faultless) * decoder.half_width / math.pi
    peak = shots * faultless * weight
    return faultless > 0.5 or peak > _STANDARD_ERRORS * math.sqrt(background + 1)
