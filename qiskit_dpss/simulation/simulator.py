"""The default simulator: it finds the trial state's spectrum once, and draws shots from that."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

from qiskit_dpss import limits
from qiskit_dpss.circuits.estimator import Blueprint, PhaseEstimator, labelled
from qiskit_dpss.circuits.record import record_of, register_of
from qiskit_dpss.feedback import Progress, warn
from qiskit_dpss.gates.action import SparseState
from qiskit_dpss.gates.nesting import unrolled_size
from qiskit_dpss.inputs.evolution import OpaqueEvolution, TrotterPowers
from qiskit_dpss.inputs.powers import Powers
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.results.decoder import Decoder
from qiskit_dpss.results.energy_map import EnergyRule
from qiskit_dpss.results.shots import METADATA_KEY, REGISTER_NAME
from qiskit_dpss.simulation import timing
from qiskit_dpss.simulation.sampling import draw_outcomes, run_filter
from qiskit_dpss.simulation.spectra import evolution_outline, spectrum_of
from qiskit_dpss.simulation.spectrum import Filtering, Levels, Moments, Spectrum, Task, pure_state

_STRAY_SHARE = 0.01  # of δ: levels that all the shots together hit more rarely do not count
_NEGLIGIBLE = 1e-4  # a probability that the simulation may misplace
_SAME_LEVEL = 0.005  # of the half-width: levels this close give the same shots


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
    try:
        spectrum = _checked_spectrum(qpe, blueprint, shots, report)
    except TooLargeError as error:
        raise _refusal(error, decoder) from None
    if spectrum is None:
        check_gate_by_gate(qpe, shots)
        return None

    shape: tuple[int, ...] = ()
    if decoder.offset is None:
        offsets, shape = rng.uniform(-math.pi, math.pi, shots), (shots,)
        decoder = decoder.with_drawn_offsets(offsets)
    else:
        offsets = np.full(shots, decoder.offset)
    window, grid, width = decoder.distribution.state, decoder.num_outcomes, decoder.width
    if blueprint.filter is not None:
        phases, failed = run_filter(cast("Levels", spectrum), blueprint.filter, shots, rng)
        outcomes = decoder.to_register(draw_outcomes(None, window, grid, phases, rng, report))
        outcomes[failed] |= 1 << width - 1
    else:
        outcomes = decoder.to_register(draw_outcomes(spectrum, window, grid, offsets, rng, report))
        if decoder.post_selected:
            outcomes[rng.random(shots) >= blueprint.prepared.success_probability] = 1 << width - 1
    packed = outcomes.astype(">u8").view(np.uint8).reshape(*shape, -1, 8)[..., -width // 8 :]
    data = DataBin(shape=shape, **{REGISTER_NAME: BitArray(packed, width)})
    metadata = {"circuit_metadata": qpe.metadata | {METADATA_KEY: decoder.to_metadata()}}
    return PrimitiveResult([SamplerPubResult(data, metadata)])


def _checked_spectrum(
    qpe: PhaseEstimator, blueprint: Blueprint, shots: int, report: Callable[[str], None]
) -> Spectrum | None:
    """Return the trial state's spectrum, after checking what the user promised of it."""
    powers, plan, decoder = blueprint.powers, blueprint.filter, blueprint.decoder
    if powers is None:
        return None
    if not isinstance(powers, OpaqueEvolution):
        powers.check_has_gates()
    state = _trial_state(qpe, powers) if plan is None else pure_state(plan.preparation)
    if state is None:
        return None
    rule, filtering = decoder.energy, None
    if plan and rule and rule.gap and rule.overlap:
        energies, middle = rule.map.energies, sum(rule.gap) / 2
        light = _STRAY_SHARE * (1 - rule.confidence) * rule.overlap
        errs = 1 - plan.design.confidence > _NEGLIGIBLE * rule.overlap
        filtering = Filtering(plan.design.dimension * errs, lambda at: energies(at) < middle, light)
    task = Task(decoder.dimension, report, filtering)
    spectrum = spectrum_of(powers, state, task)
    intended = built = spectrum.outline if isinstance(spectrum, Moments) else spectrum
    if intended and built and rule and rule.overlap:
        if isinstance(powers, TrotterPowers):
            intended = evolution_outline(powers.terms, powers.time, state, task)
        if plan is None:
            check_overlap(intended, built, rule, decoder.half_width, shots)
        else:
            _check_gap(intended, rule, decoder.half_width, plan.passes)
    return spectrum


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
        _report_false_overlap(rule, weight, shots)
        return
    found = rule.map.energies(built.values)
    below, above = built.weights[found < low].sum(), built.weights[found > high].sum()
    if (1 - below) ** shots - above**shots < 1 - (1 - usable) ** shots - stray:
        warn(
            f"The Trotter steps move {below:.2g} of the trial state below the lowest energy "
            "that it touches, so the confidence does not hold; pass a smaller precision."
        )


def _check_gap(levels: Levels, rule: EnergyRule, half_width: float, passes: int) -> None:
    """Refuse a gap that is false, but for levels that are too light to matter."""
    (low, high), overlap = rule.gap or (0, 0), rule.overlap or 0
    energies = rule.map.energies(levels.values)
    order = np.argsort(energies)
    energies, weights = energies[order], levels.weights[order]
    # A walk's rounded coefficients move each level, and may split the ground level.
    slack = rule.map.bias * rule.map.cosine + _SAME_LEVEL * rule.map.scale * half_width
    below = energies < high - slack
    light = _STRAY_SHARE * (1 - rule.confidence) * max(weights[below].sum(), overlap)
    ground = energies[np.argmax(np.cumsum(weights) > light)]
    own = np.abs(energies - ground) <= 2 * slack
    others = weights * (below & ~own)
    if ground > low + slack or others.sum() > light:
        inside = energies[np.argmax(np.cumsum(others) > light)]
        found = f", and it touches another at or below {inside:.8g}" if others.sum() > light else ""
        raise ValueError(
            f"gap={rule.gap} is false: the lowest energy that the trial state touches is "
            f"{ground:.8g}{found}. Pass a gap between the lowest and the next, or leave gap out."
        )
    if weights[own].sum() < overlap * (1 - 1e-6):
        _report_false_overlap(rule, weights[own].sum(), passes)


def _report_false_overlap(rule: EnergyRule, weight: float, tries: int) -> None:
    """Warn, or refuse if so many tries would most likely all miss the ground state."""
    message = (
        f"overlap={rule.overlap:g} is false: the trial state has a squared overlap of "
        f"{weight:.3g} with the lowest energy that it touches. Check the qubit order, since "
        "Qiskit writes qubit 0 last and OpenFermion's matrices put it first; or pass a smaller "
        "overlap, or a better trial state."
    )
    if (1 - weight) ** tries > 0.5:
        raise ValueError(message)
    warn(f"{message} The confidence does not hold as it is.")
