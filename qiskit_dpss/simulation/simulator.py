"""The default simulator: it finds the trial state's spectrum once, and draws shots from that."""

from __future__ import annotations

import functools
import math
from typing import cast

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from scipy import fft

from qiskit_dpss import limits
from qiskit_dpss.circuits.estimator import Blueprint, Filter, PhaseEstimator, labelled
from qiskit_dpss.circuits.record import record_of, register_of
from qiskit_dpss.feedback import Progress, warn
from qiskit_dpss.gates.action import SparseState
from qiskit_dpss.gates.nesting import unrolled_size
from qiskit_dpss.inputs.powers import Powers
from qiskit_dpss.inputs.unitaries import OpaqueEvolution, TrotterPowers
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.mps.state import MPS
from qiskit_dpss.results.decoder import Decoder
from qiskit_dpss.results.energy_map import EnergyRule
from qiskit_dpss.results.mapped_estimates import is_rounded
from qiskit_dpss.results.shots import METADATA_KEY, REGISTER_NAME
from qiskit_dpss.simulation import timing
from qiskit_dpss.simulation.spectra import evolution_outline, spectrum_of
from qiskit_dpss.simulation.spectrum import (
    Filtering,
    Levels,
    Moments,
    Report,
    Spectrum,
    Task,
    pure_state,
)

_STRAY_SHARE = 0.01  # of δ: levels that all the shots together hit more rarely do not count
_NEGLIGIBLE = 1e-4  # a probability that the simulation may misplace
_SAME_LEVEL = 0.005  # of the half-width: levels this close give the same shots

_ROUNDED = (
    " Rounding may have coupled the state to a level of another symmetry; build the walk with a "
    "smaller max_error."
)
_NUMBERS_AT_ONCE = 2**20  # in a batch of shots, to bound its memory


def simulate(
    qpe: PhaseEstimator, shots: int, rng: np.random.Generator, meter: Progress
) -> PrimitiveResult | None:
    """Return a noiseless run, or ``None`` if only a simulation of every gate can give one.

    That is so for Clifford+T gates, for a function whose values are not powers of one unitary, and
    for a trial state that may be mixed. A ``Parameter`` offset is drawn for each shot.
    """
    blueprint = record_of(qpe)
    decoder, report = blueprint.decoder, functools.partial(setattr, meter, "status")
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
        phases, failed = _run_filter(cast("Levels", spectrum), blueprint.filter, shots, rng)
        outcomes = decoder.to_register(
            _draw_outcomes(None, window, grid, offsets + phases, rng, report)
        )
        outcomes[failed] |= 1 << width - 1
    else:
        outcomes = decoder.to_register(_draw_outcomes(spectrum, window, grid, offsets, rng, report))
        if decoder.post_selected:
            outcomes[rng.random(shots) >= blueprint.prepared.success_probability] = 1 << width - 1
    packed = outcomes.astype(">u8").view(np.uint8).reshape(*shape, -1, 8)[..., -width // 8 :]
    data = DataBin(shape=shape, **{REGISTER_NAME: BitArray(packed, width)})
    metadata = {"circuit_metadata": qpe.metadata | {METADATA_KEY: decoder.to_metadata()}}
    return PrimitiveResult([SamplerPubResult(data, metadata)])


def _checked_spectrum(
    qpe: PhaseEstimator, blueprint: Blueprint, shots: int, report: Report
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
        cause = _ROUNDED if is_rounded(rule.map) else ""
        raise ValueError(
            f"gap={rule.gap} is false: the lowest energy that the trial state touches is "
            f"{ground:.8g}{found}. Pass a gap between the lowest and the next, or leave gap out."
            + cause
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


def _draw_outcomes(
    spectrum: Spectrum | None,
    window: MPS,
    grid: int,
    offsets: np.ndarray,
    rng: np.random.Generator,
    report: Report,
) -> np.ndarray:
    """Draw one outcome on a grid for each offset, which with no spectrum includes the phase.

    A grid that is finer than the window's has low bits that are fair coins, whatever the phase.
    They shift the phase, and the high bits then follow the window's own Fourier transform.
    """
    fine = grid // math.prod(window.radices)
    coins = rng.integers(fine, size=len(offsets))
    shifts = offsets - math.tau * coins / grid
    if isinstance(spectrum, Moments):
        return coins + fine * _from_moments(window, spectrum.values, shifts, rng, report)
    if spectrum is not None:
        shifts += rng.choice(spectrum.values, len(shifts), p=spectrum.weights)
    return coins + fine * _from_phases(window, shifts, rng, report)


def _run_filter(
    levels: Levels, plan: Filter, shots: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenphase of each shot's last pass, and whether that pass was rejected."""
    phases, pending, done = np.empty(shots), np.arange(shots), 0
    window, grid = plan.design.prepared.mps, plan.design.grid
    while len(pending) and done < plan.passes:
        # Passes are independent, so several are drawn at once and those not needed are ignored.
        count = min(done + 1, plan.passes - done, _NUMBERS_AT_ONCE // len(pending) + 1)
        drawn = rng.choice(levels.values, (len(pending), count), p=levels.weights)
        outcomes = _draw_outcomes(None, window, grid, drawn.ravel(), rng, lambda _: None)
        passed = ((outcomes - plan.accepted.start) % grid < len(plan.accepted)).reshape(drawn.shape)
        last = np.where(passed.any(axis=1), passed.argmax(axis=1), -1)
        phases[pending] = drawn[np.arange(len(pending)), last]
        pending, done = pending[last < 0], done + count
    return phases, np.isin(np.arange(shots), pending)


def _from_phases(
    window: MPS, phases: np.ndarray, rng: np.random.Generator, report: Report
) -> np.ndarray:
    """Measure a right-canonical window site by site, as the circuit does, in O(n) for each shot."""
    length, outcomes = math.prod(window.radices), np.zeros(len(phases), np.int64)
    batch = _NUMBERS_AT_ONCE // max(tensor[0].size for tensor in window.tensors)
    for start in range(0, len(phases), batch):
        report(f"{start} of {len(phases)} shots done")
        own, known = phases[start : start + batch], outcomes[start : start + batch]
        bonds, place, shots = np.ones((len(own), 1), complex), 1, np.arange(len(own))
        for tensor in window.tensors:
            radix = tensor.shape[1]
            power = length // (place * radix)
            kick = np.exp(1j * power * own) * np.exp(-1j * math.tau * known / (place * radix))
            kicked = np.tensordot(bonds, tensor, 1) * (kick[:, None] ** np.arange(radix))[..., None]
            branches = fft.fft(kicked, axis=1)
            weights = np.linalg.norm(branches, axis=2) ** 2
            totals = np.cumsum(weights, axis=1)
            digits = (totals[:, :-1] <= rng.random((len(own), 1)) * totals[:, -1:]).sum(axis=1)
            bonds = branches[shots, digits] / np.sqrt(weights[shots, digits])[:, None]
            known += place * digits
            place *= radix
    return outcomes


def _from_moments(
    window: MPS, moments: np.ndarray, shifts: np.ndarray, rng: np.random.Generator, report: Report
) -> np.ndarray:
    """Sample the Fourier transform of the moments times the window's autocorrelation."""
    amplitudes = window.amplitudes()
    length, lags = len(amplitudes), np.arange(len(moments))
    series = moments * fft.irfft(np.abs(fft.rfft(amplitudes, 2 * length)) ** 2)[: len(moments)]
    series[0] /= 2
    outcomes, draws = np.empty(len(shifts), np.int64), rng.random(len(shifts))
    order = np.argsort(shifts, kind="stable")
    distinct, starts = np.unique(shifts[order], return_index=True)
    for shift, start, shots in zip(distinct, starts, np.split(order, starts[1:]), strict=True):
        report(f"{start} of {len(shifts)} shots done")
        distribution = fft.fft(series * np.exp(1j * shift * lags), length).real
        totals = np.cumsum(distribution.clip(0))
        outcomes[shots] = np.searchsorted(totals[:-1], draws[shots] * totals[-1], "right")
    return outcomes
