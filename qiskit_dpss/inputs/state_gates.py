"""A state's amplitudes, as gates that prepare it."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import StatePreparation

from qiskit_dpss import limits
from qiskit_dpss.feedback import warn
from qiskit_dpss.inputs.state_forms import AmplitudesLike, GivenState, read_state
from qiskit_dpss.mps.state import MPS
from qiskit_dpss.mps.truncate import NEARLY_EVEN, ROUNDING_WEIGHT, Determinants, sweep, truncate
from qiskit_dpss.synthesis.branching import branching_staircase
from qiskit_dpss.synthesis.sites import synthesize
from qiskit_dpss.synthesis.staircase import append_staircase
from qiskit_dpss.windows.registers import ControlRegister

_MAX_VECTOR_QUBITS = 16  # a vector this small is synthesised whatever its bond dimension
_EXACT = 1e-22  # the infidelity that dropping rounding error at every bond may add up to


def state_circuit(state: AmplitudesLike, num_qubits: int) -> QuantumCircuit:
    """Prepare a trial state to rounding error, so that no weight leaves its symmetry sector.

    An integer stands for that basis state.
    """
    given = read_state("state_preparation", state, num_qubits)
    _warn_of_probabilities("state_preparation", given)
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
    _warn_of_probabilities("amplitudes", given)
    free = bond_dimension is None and synthesis == "auto"
    strings = given.determinants(limits.MAX_DETERMINANTS) if free else None
    source = given.source(NEARLY_EVEN)
    register = ControlRegister(bond_dimension=bond_dimension, max_infidelity=max_infidelity)
    try:
        mps = register.grow(lambda bond: truncate(source, bond, max_infidelity or 0))
    except ValueError:
        if strings is None:
            raise
        mps = None
    return _cheaper(given, mps, strings, synthesis)


def _warn_of_probabilities(name: str, given: GivenState) -> None:
    if given.sums_to_one:
        warn(
            f"{name} sums to 1 and its squares do not, as with probabilities. It is taken as "
            "amplitudes, and normalised; pass the square roots of probabilities, or normalise "
            "amplitudes yourself."
        )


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
