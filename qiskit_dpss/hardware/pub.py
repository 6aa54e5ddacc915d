"""From an experiment to the circuit, parameter values and shots that a sampler runs."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp

from qiskit_dpss import checks, limits
from qiskit_dpss.checks import SeedLike
from qiskit_dpss.circuits.coherent_qpe import measured
from qiskit_dpss.circuits.estimator import Blueprint, PhaseEstimator
from qiskit_dpss.circuits.experiment import DEFAULT_SHOTS, ExperimentLike
from qiskit_dpss.circuits.record import record_of
from qiskit_dpss.feedback import warn
from qiskit_dpss.gates.nesting import Fold, is_wrapper, unrolled_size
from qiskit_dpss.hardware import ibm_rules
from qiskit_dpss.hardware.calibration import Faults, peak_stands_out, with_idle_time
from qiskit_dpss.hardware.dynamic import (
    FAST_MEASURE,
    decoupled,
    reset_by_conditional_x,
    switch_by_conditionals,
    with_fast_measurements,
)
from qiskit_dpss.hardware.host_offsets import Sweep, with_host_offsets
from qiskit_dpss.hardware.providers import Destination, check_run_arguments
from qiskit_dpss.inputs.evolution import OpaqueEvolution
from qiskit_dpss.inputs.powers import Powers
from qiskit_dpss.results.shots import JOB_KEY, METADATA_KEY

_DYNAMIC = ("if_else", "switch_case", "while_loop", "reset")
_DIGITS = 9  # of an angle that count in a digest, since machines round differently
_COHERENT = "use CoherentQPE, or coherent=True for an energy, amplitude or expectation value"


def sampler_pub(
    experiment: ExperimentLike,
    *,
    shots: int | None = None,
    backend: BackendV2 | None = None,
    sampler: BaseSamplerV2 | None = None,
    seed: SeedLike = None,
    decoupling: bool = True,
) -> tuple[QuantumCircuit, np.ndarray | None, int]:
    """Return what :func:`submit` would send, to inspect it or to submit it yourself.

    The same seed gives the same circuit and values. With no backend and no sampler, the circuit is
    transpiled for Aer.

    Args:
        experiment: A phase-estimation circuit, with every parameter but its offset bound, or an
            experiment that holds one, such as an :class:`EnergyExperiment`.
        shots: The number of shots. The default is the experiment's own, or 1024 for a circuit.
        backend: The backend to transpile for.
        sampler: The ``SamplerV2`` that will run the pub. Its backend is the default ``backend``.
        seed: An integer or a ``numpy.random.Generator``, for the transpiler and the offsets.
        decoupling: Whether an IBM device with ``measure_2`` decouples its idle qubits. That takes
            ``stretch`` delays, which IBM calls experimental.

    Returns:
        A pub for ``SamplerV2.run``: the transpiled circuit, its parameter values with one row for
        each offset that was drawn (``None`` if none was), and the shots for each row. The offsets
        are also in the circuit's metadata, so run the pub as it is and pass its result to
        :func:`decode`. For another run, get another pub.

    Raises:
        TypeError: If ``experiment`` is a plain circuit, as ``transpile`` and QPY return.
        ValueError: If a parameter is unbound, the backend or sampler cannot run the circuit, or
            the job is past IBM's limits.

    Warns:
        UserWarning: If the calibration says that the peak will not stand out, or that IBM
            would stop the job for its length.

    Example:
        >>> from qiskit.circuit.library import TGate, XGate
        >>> from qiskit_aer.primitives import SamplerV2
        >>> from qiskit_dpss import SemiClassicalQPE, decode, sampler_pub
        >>> qpe = SemiClassicalQPE(TGate(), 6, state_preparation=XGate())
        >>> circuit, values, shots = pub = sampler_pub(qpe, shots=512, seed=1)
        >>> circuit.num_clbits, values.shape, shots
        (6, (128, 6), 4)
        >>> round(decode(SamplerV2(seed=1).run([pub]).result()).phase, 1)
        0.8
    """
    check_run_arguments(backend, sampler, seed)
    decoupling = checks.flag("decoupling", decoupling)
    qpe, shots = unpack(experiment, shots)
    rng = np.random.default_rng(seed)
    sweep = fit(qpe, shots, Destination.of(backend, sampler), rng, decoupling)
    if sweep.values and isinstance(sampler, StatevectorSampler) and isinstance(sampler.seed, int):
        raise ValueError(
            f"sampler has seed={sampler.seed}, from which it would start every offset anew, so the "
            "shots would not be independent; give it "
            f"seed=numpy.random.default_rng({sampler.seed})."
        )
    return sweep.pub()


def unpack(experiment: ExperimentLike, shots: int | None = None) -> tuple[PhaseEstimator, int]:
    """Check an experiment, and return its circuit, with measurements, and its shots."""
    if shots is None:
        shots = getattr(experiment, "shots", DEFAULT_SHOTS)
    return runnable("experiment", getattr(experiment, "circuit", experiment), shots)


def runnable(name: str, qpe: object, shots: int) -> tuple[PhaseEstimator, int]:
    """Check an estimator and its shots, and return them, with any measurements that it lacks."""
    if not isinstance(qpe, PhaseEstimator):
        raise TypeError(
            f"{name} is a {type(qpe).__name__}; pass the SemiClassicalQPE, UnaryQPE or "
            "CoherentQPE itself. Give an experiment to submit; run a transpiled circuit yourself, "
            "and give its result to decode."
        )
    shots = checks.integer("shots", shots, 1, limits.MAX_SHOTS)
    offset = record_of(qpe).shift
    if unbound := [parameter.name for parameter in qpe.parameters if parameter != offset]:
        raise ValueError(
            f"{name} has unbound parameters {unbound}; bind them with assign_parameters."
        )
    return measured(qpe), shots


def fit(
    qpe: PhaseEstimator,
    shots: int,
    where: Destination,
    rng: np.random.Generator,
    decoupling: bool = True,
) -> Sweep:
    """Fit an estimator to a backend. The gates change, and its guarantees stay true."""
    blueprint = record_of(qpe)
    if blueprint.powers is not None:
        blueprint.powers.check_has_gates()
    target, job = where.backend.target, job_metadata(qpe, blueprint.powers, rng)
    sweep = with_host_offsets(qpe, blueprint, shots, rng, where.max_circuits)
    circuit = sweep.circuit
    if "if_else" in target:
        if where.follows_ibm_rules or "switch_case" not in target:
            circuit = switch_by_conditionals(circuit)
        circuit = reset_by_conditional_x(circuit)
    _check_runs(circuit, where, blueprint)
    executions = sweep.num_bindings * sweep.shots_each
    if where.follows_ibm_rules:
        ibm_rules.check_executions(executions)
        ibm_rules.check_ibm_rules(circuit)
        ibm_rules.check_two_qubit_gates(circuit)
    measure = FAST_MEASURE if where.is_ibm_device and FAST_MEASURE in target else "measure"
    circuit, faultless, duration = _transpiled(
        circuit, where.backend, measure, int(rng.integers(2**31))
    )
    if measure == FAST_MEASURE:
        circuit = with_fast_measurements(circuit, target)
        circuit = decoupled(circuit) if decoupling else circuit
    if where.follows_ibm_rules:
        ibm_rules.check_two_qubit_gates(circuit)
        ibm_rules.check_control_instructions(circuit)
        ibm_rules.warn_if_too_long(executions, duration + where.rep_delay)
    if not peak_stands_out(faultless, shots, sweep.decoder):
        warn(
            f"By the calibration of {where.backend.name!r}, about {faultless:.2g} of the shots "
            f"will be free of faults, so with shots={shots} the peak may not stand out. Ask for "
            "less precision, or use fewer gates or more shots."
        )
    if where.is_simulated:
        circuit = with_idle_time(circuit, target)
    circuit.metadata = qpe.metadata | {METADATA_KEY: sweep.decoder.to_metadata()} | job
    return replace(sweep, circuit=circuit)


def _check_runs(circuit: QuantumCircuit, where: Destination, blueprint: Blueprint) -> None:
    backend = where.backend
    loops = {"for_loop", "break_loop", "if_else"} <= set(backend.target)
    if blueprint.filter is not None and (where.follows_ibm_rules or not loops):
        raise ValueError(
            f"With gap=, the circuit repeats its filter in a loop, which backend {backend.name!r} "
            "cannot run. Leave gap out, to take the lowest of several shots; or run it on the "
            "default simulator or on AerSimulator."
        )
    dynamic = [name for name in _DYNAMIC if name in circuit.count_ops()]
    coherent = _COHERENT
    if blueprint.decoder.coherent:
        coherent = "leave out to_clifford_t and resets, which make a CoherentQPE dynamic"
    if dynamic and isinstance(where.sampler, StatevectorSampler):
        raise ValueError(
            f"sampler is a StatevectorSampler, which cannot run dynamic circuits; {coherent}. Or "
            "pass qiskit_aer.primitives.SamplerV2(), or leave sampler out."
        )
    if missing := [name for name in dynamic if name not in backend.target]:
        raise ValueError(
            f"backend {backend.name!r} cannot run dynamic circuits: it lacks {missing}. Pass a "
            f"backend that has them, or {coherent}."
        )
    if backend.num_qubits is not None and circuit.num_qubits > backend.num_qubits:
        raise ValueError(
            f"The circuit has {circuit.num_qubits} qubits and backend {backend.name!r} takes "
            f"{backend.num_qubits}; pass a larger backend or a smaller system."
        )
    if (size := unrolled_size(circuit)) > limits.MAX_WRITTEN_GATES:
        raise ValueError(
            f"The circuit unrolls to {size:.3g} gates, past the limit of "
            f"{limits.MAX_WRITTEN_GATES:.3g} for running; ask for less precision, or pass no "
            "backend or sampler: the default simulator does not unroll it."
        )


def _transpiled(
    circuit: QuantumCircuit, backend: BackendV2, measure: str, seed: int
) -> tuple[QuantumCircuit, float, float]:
    """Return the circuit on the best qubits, its share of faultless shots, and its duration."""
    # Level 2 deletes rotations near 1e-6, which add up over the repeats of a Trotter step.
    options = {"optimization_level": int(backend.coupling_map is not None), "seed_transpiler": seed}
    routed = transpile(circuit, backend, **options)
    faults = Faults(routed, backend.target, measure)
    layout, faultless = faults.best_layout()
    if layout is not None:
        routed = transpile(routed, backend, initial_layout=layout, **options)
    return routed, faultless, faults.duration


def job_metadata(
    qpe: QuantumCircuit, powers: Powers | None, rng: np.random.Generator
) -> dict[str, Any]:
    """Return what tells one experiment from another, and one seed from another, in any process."""

    def of_value(value: Any, fold: Fold[str]) -> Any:
        if isinstance(value, QuantumCircuit):
            place = {wire: index for index, wire in enumerate((*value.qubits, *value.clbits))}
            return _digest(
                [
                    (
                        of_gate(item, fold) if item.is_standard_gate() else fold(item.operation),
                        [place[wire] for wire in item.qubits + item.clbits],
                    )
                    for item in value.data
                ]
            )
        if isinstance(value, np.ndarray):
            return _digest(((value + 0).round(_DIGITS) + 0).tobytes())
        return round(value, _DIGITS) + 0 if isinstance(value, float) else str(value)

    def of_gate(gate: Any, fold: Fold[str]) -> str:
        held = [gate.definition] if is_wrapper(gate) else [gate.name, *getattr(gate, "params", ())]
        return repr([of_value(value, fold) for value in held])

    fold, held = Fold(of_gate), [qpe]
    if isinstance(powers, OpaqueEvolution):  # its gates do not show the Hamiltonian
        terms = powers.hamiltonian
        if isinstance(terms, SparsePauliOp):
            held += [terms.paulis.x + 2 * terms.paulis.z, terms.coeffs]
        else:
            held += [terms.indptr, terms.indices, terms.data]
    circuit = _digest([of_value(value, fold) for value in held])
    return {JOB_KEY: {"circuit": circuit, "seed": _digest(rng.bit_generator.state)}}


def _digest(value: object) -> str:
    return hashlib.blake2b(repr(value).encode(), digest_size=8).hexdigest()
