"""The user's state, as gates that prepare it."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from qiskit.circuit import Operation, QuantumCircuit
from qiskit.circuit.library import StatePreparation, UnitaryGate

from qiskit_dpss import limits
from qiskit_dpss.feedback import warn
from qiskit_dpss.gates.conversions import matrix_gate
from qiskit_dpss.inputs.intake import take_in
from qiskit_dpss.inputs.state_forms import AmplitudesLike, GivenState, read_state
from qiskit_dpss.mps.state import MPS
from qiskit_dpss.mps.truncate import NEARLY_EVEN, ROUNDING_WEIGHT, Determinants, sweep, truncate
from qiskit_dpss.synthesis.branching import branching_staircase
from qiskit_dpss.synthesis.sites import synthesize
from qiskit_dpss.synthesis.staircase import append_staircase
from qiskit_dpss.windows.registers import ControlRegister

#: A circuit or gate that acts on |0…0⟩, or the state itself.
StateLike: TypeAlias = QuantumCircuit | Operation | AmplitudesLike

_MAX_VECTOR_QUBITS = 16  # a vector this small is synthesised whatever its bond dimension
_EXACT = 1e-22  # the infidelity that dropping rounding error at every bond may add up to


def initial_state(
    state: StateLike | None, num_qubits: int, ancillas: Sequence[int] = ()
) -> QuantumCircuit:
    """Return a new circuit on ``num_qubits`` qubits and no clbits that prepares ``state``.

    The state may leave out the ``ancillas``, which then start in |0⟩.
    """
    circuit = QuantumCircuit(num_qubits)
    if state is None:
        return circuit
    data = [qubit for qubit in range(num_qubits) if qubit not in ancillas]
    if not isinstance(state, QuantumCircuit | Operation):
        if ancillas and data:
            with contextlib.suppress(ValueError):
                return circuit.compose(state_circuit(state, len(data)), data)
        return state_circuit(state, num_qubits)
    # An operator as wide as the device, and not as the state, was laid out to match.
    physical = state.num_qubits == num_qubits and stated_width(state) not in (num_qubits, len(data))
    flat = take_in("state_preparation", state, resets=True, physical=physical)
    if flat.num_qubits not in (num_qubits, len(data)):
        routed = getattr(state, "layout", None) is not None and flat.ancillas
        way_out = "pass it as it was before transpiling" if routed else "pass one of the same width"
        raise ValueError(
            f"state_preparation acts on {flat.num_qubits} qubits but the system has "
            f"{num_qubits}; {way_out}."
        )
    wires = data if flat.num_qubits < num_qubits else range(num_qubits)
    circuit.global_phase = flat.global_phase
    for gate, qubits in flat.gates:
        if isinstance(gate, UnitaryGate):
            gate = matrix_gate("state_matrix", gate.to_matrix())
        circuit.append(gate, [wires[qubit] for qubit in qubits], copy=False)
    return circuit


def state_for_observable(state: StateLike | None, num_qubits: int) -> QuantumCircuit:
    """Prepare ``state`` for an operator that may or may not have had ``apply_layout``."""
    layout = getattr(state, "layout", None)
    order = [] if layout is None else layout.final_index_layout()
    if (
        len(order) == num_qubits
        and order != sorted(order)
        and getattr(state, "num_qubits", 0) == num_qubits
    ):
        warn(
            f"state_preparation was transpiled, and ends with its qubits in the order {order}. "
            "That is undone, so the operator must be the one from before apply_layout. To use the "
            "one after it, pass QuantumCircuit(n).compose(state_preparation), which has no layout."
        )
    return initial_state(state, num_qubits)


def stated_width(state: StateLike | None) -> int:
    """Return the width of a state, or the least that it needs."""
    if isinstance(state, QuantumCircuit) and state.layout is not None:
        return len(state.layout.final_index_layout())
    if isinstance(state, QuantumCircuit | Operation):
        return state.num_qubits
    if state is None or isinstance(state, numbers.Integral):
        return int(state or 1).bit_length()
    return read_state("state_preparation", state).num_qubits


def state_circuit(state: AmplitudesLike, num_qubits: int) -> QuantumCircuit:
    """Prepare a trial state to rounding error, so that no weight leaves its symmetry sector.

    An integer stands for that basis state.
    """
    given = read_state("state_preparation", state, num_qubits)
    strings = given.determinants(limits.MAX_DETERMINANTS)
    is_vector = isinstance(given.form, np.ndarray)
    bond = None if is_vector and num_qubits <= _MAX_VECTOR_QUBITS else limits.MAX_BOND_DIMENSION
    mps = sweep(given.source(ROUNDING_WEIGHT), bond, ROUNDING_WEIGHT)
    if mps.infidelity <= _EXACT or strings is not None:
        return _cheaper(given, mps if mps.infidelity <= _EXACT else None, strings, "auto")[0]
    if not is_vector:
        raise ValueError(
            "state_preparation needs a bond dimension past the limit of "
            f"{limits.MAX_BOND_DIMENSION}, which leaves infidelity {mps.infidelity:.3g}; pass "
            f"MPSPrep(state, bond_dimension={limits.MAX_BOND_DIMENSION}) or less in its place."
        )
    # Qiskit's routine fails on smooth vectors, but it puts off the work until it is needed.
    circuit = QuantumCircuit(num_qubits, global_phase=given.phase)
    circuit.append(StatePreparation(given.form, normalize=True), circuit.qubits)
    return circuit


def preparation(
    state: AmplitudesLike, bond_dimension: int | None, max_infidelity: float | None, synthesis: str
) -> tuple[QuantumCircuit, float]:
    """Return gates for a state, faithful unless told otherwise, and their infidelity from it."""
    given = read_state("amplitudes", state)
    free = bond_dimension is None and synthesis == "auto"
    strings = given.determinants(limits.MAX_DETERMINANTS) if free else None
    source = given.source(NEARLY_EVEN)
    layout = ControlRegister(bond_dimension=bond_dimension, max_infidelity=max_infidelity)
    try:
        mps = layout.grow(lambda bond: truncate(source, bond, max_infidelity or 0))
    except ValueError:
        if strings is None:
            raise
        mps = None
    return _cheaper(given, mps, strings, synthesis)


def _cheaper(
    given: GivenState, mps: MPS | None, strings: Determinants | None, synthesis: str
) -> tuple[QuantumCircuit, float]:
    """Build whichever of a state's two forms takes fewer CX gates, and return its infidelity too.

    Each string takes a few CX gates at least, and each site about half the square of its bond.
    A form that is far dearer by that measure is not tried.
    """
    by_sites = np.inf if mps is None else sum(bond**2 // 2 for bond in mps.bond_dimensions)
    options = []
    if strings is not None and len(strings.bits) <= 2 * by_sites + 1:
        options.append((branching_staircase(strings), 0.0))
    if mps is not None and not (options and options[0][0].cost[1] <= by_sites / 2):
        options.append((synthesize(mps, synthesis), mps.infidelity))
    staircase, infidelity = min(options, key=lambda option: option[0].cost[::-1])
    circuit = QuantumCircuit(given.num_qubits, global_phase=given.phase)
    append_staircase(circuit, staircase, circuit.qubits)
    return circuit, infidelity
