"""The default simulator: it finds the trial state's spectrum once, and draws shots from that."""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

from qiskit_dpss import limits
from qiskit_dpss.circuits.estimator import PhaseEstimator, labelled
from qiskit_dpss.circuits.record import record_of, register_of
from qiskit_dpss.feedback import Progress, warn
from qiskit_dpss.gates.action import SparseState
from qiskit_dpss.gates.nesting import unrolled_size
from qiskit_dpss.inputs.evolution import TrotterPowers
from qiskit_dpss.inputs.powers import Powers
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.mps.state import qubits_for
from qiskit_dpss.results.decoder import Decoder
from qiskit_dpss.results.energy_map import EnergyRule
from qiskit_dpss.results.shots import METADATA_KEY, REGISTER_NAME
from qiskit_dpss.simulation import timing
from qiskit_dpss.simulation.sampling import draw_outcomes
from qiskit_dpss.simulation.spectra import (
    evolution_outline,
    spectrum_of,
)
from qiskit_dpss.simulation.spectrum import Levels, Moments, Task, pure_state

_STRAY_SHARE = 0.01  # of δ: levels that all the shots together hit more rarely do not count


def simulate(
    qpe: PhaseEstimator, shots: int, rng: np.random.Generator, meter: Progress
) -> PrimitiveResult | None:
    """Return a noiseless run, or ``None`` if only a simulation of every gate can give one.

    That is so for Clifford+T gates, for a function whose values are not powers of one unitary, and
    for a trial state that may be mixed. A ``Parameter`` offset is drawn for each shot.
    """
    blueprint = record_of(qpe)
    decoder = blueprint.decoder

    def report(status: str) -> None:
        meter.status = status

    report("finding the spectrum")
    task, powers = Task(decoder.dimension, report), blueprint.powers
    try:
        if powers is None or (state := _trial_state(qpe, powers)) is None:
            spectrum = None
        else:
            spectrum = spectrum_of(powers, state, task)
            built = spectrum.outline if isinstance(spectrum, Moments) else spectrum
            if built and decoder.energy and decoder.energy.overlap:
                intended = built
                if isinstance(powers, TrotterPowers):
                    intended = evolution_outline(powers.terms, powers.time, state, task)
                check_overlap(intended, built, decoder.energy, decoder.half_width, shots)
    except TooLargeError as error:
        raise _refusal(error, decoder) from None
    if spectrum is None:
        check_gate_by_gate(qpe, shots)
        return None

    grid = decoder.num_outcomes
    shape: tuple[int, ...] = ()
    if decoder.offset is None:
        offsets, shape = rng.uniform(-math.pi, math.pi, shots), (shots,)
        decoder = decoder.with_drawn_offsets(offsets)
    else:
        offsets = np.full(shots, decoder.offset)
    outcomes = draw_outcomes(spectrum, decoder.distribution.state, grid, offsets, rng, report)
    if decoder.post_selected:
        outcomes[rng.random(shots) >= blueprint.prepared.success_probability] = 2 ** qubits_for(
            grid
        )
    width = qubits_for(grid) + decoder.post_selected
    packed = (
        outcomes.astype(">u8").view(np.uint8).reshape(*shape, -1, 8)[..., -((width + 7) // 8) :]
    )
    data = DataBin(shape=shape, **{REGISTER_NAME: BitArray(packed, width)})
    metadata = {"circuit_metadata": qpe.metadata | {METADATA_KEY: decoder.to_metadata()}}
    return PrimitiveResult([SamplerPubResult(data, metadata)])


def _trial_state(qpe: PhaseEstimator, powers: Powers) -> SparseState | None:
    """Return the state that enters the first query, read from the circuit, if it is pure."""
    system = register_of(qpe, "system")[: powers.num_system_qubits]
    preparation = QuantumCircuit(list(system))
    for part, item in labelled(qpe):
        if part.purpose == "state" and item.name != "barrier" and set(item.qubits) & set(system):
            if item.clbits or not set(item.qubits) <= set(system):
                return None
            preparation.append(item, copy=False)
    return pure_state(preparation if system else QuantumCircuit(1))


def check_gate_by_gate(qpe: PhaseEstimator, shots: int) -> None:
    """Refuse a run that would take Aer too long."""
    each = timing.aer_shot(unrolled_size(qpe), qpe.num_qubits)
    if each * shots > limits.MAX_SIMULATION_SECONDS:
        most = int(limits.MAX_SIMULATION_SECONDS / each)
        raise ValueError(
            f"This circuit must be simulated gate by gate, and shots={shots} of it on "
            f"{qpe.num_qubits} qubits is past the default simulator's limit; pass "
            f"{f'shots={most}, or ' * bool(most)}backend=AerSimulator() to run it anyway."
        )


def _refusal(error: TooLargeError, decoder: Decoder) -> ValueError:
    way_out, experiment = "use a smaller system", ""
    if decoder.energy is not None:
        experiment = ", as an AmplitudeExperiment"
        if decoder.energy.quantity == "energy":
            experiment = ", as an EnergyExperiment with method='trotter' or 'qubitization'"
    if error.dimension is not None:
        # The dimension goes as one over the half-width, in steps of up to a factor of two.
        half_width = 2.2 * decoder.half_width * decoder.dimension / error.dimension
        way_out = f"pass half_width={half_width:.2g} with no size"
        if (rule := decoder.energy) is not None:
            precision = 2 * half_width * rule.map.scale + rule.map.bias
            way_out = f"pass precision={precision:.2g}"
    return ValueError(
        f"The circuit is past the default simulator's limit, since {error}; {way_out}. It can "
        f"still be built and given to cost_report{experiment}."
    )


def check_overlap(
    intended: Levels, built: Levels, rule: EnergyRule, half_width: float, shots: int
) -> None:
    """Say so if the lowest shot comes from the ground state less often than was assumed.

    ``intended`` are the Hamiltonian's levels, and ``built`` are the unitary's.
    """
    energies, stray = rule.map.energies(intended.values), _STRAY_SHARE * (1 - rule.confidence)
    order = np.argsort(energies)
    lowest = float(energies[order][np.argmax(np.cumsum(intended.weights[order]) > stray / shots)])
    low, high = rule.map.interval(lowest, half_width)
    weight, usable = intended.weights[energies <= high].sum(), rule.usable_overlap or 0
    if weight < usable * (1 - 1e-6):
        message = (
            f"overlap={rule.overlap:g} is false: the trial state has a squared overlap of "
            f"{weight:.3g} with the lowest energy that it touches. Check the qubit order, since "
            "Qiskit writes qubit 0 last and OpenFermion's matrices put it first; or pass a smaller "
            "overlap, or a better trial state."
        )
        if (1 - weight) ** shots > 0.5:
            raise ValueError(message)
        warn(f"{message} The confidence does not hold as it is.")
        return
    found = rule.map.energies(built.values)
    below, above = built.weights[found < low].sum(), built.weights[found > high].sum()
    if (1 - below) ** shots - above**shots < 1 - (1 - usable) ** shots - stray:
        warn(
            f"The Trotter steps move {below:.2g} of the trial state below the lowest energy "
            "that it touches, so the confidence does not hold; pass a smaller precision."
        )
