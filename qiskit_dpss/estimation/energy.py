"""Energy estimation: from a Hamiltonian and a trial state to an interval."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from qiskit_dpss import checks, limits
from qiskit_dpss.circuits.semiclassical import SemiClassicalQPE
from qiskit_dpss.circuits.system import initial_state
from qiskit_dpss.circuits.unary import UnaryQPE
from qiskit_dpss.estimation import minimum
from qiskit_dpss.estimation.encoding import METHODS, Encoding, encode
from qiskit_dpss.estimation.energy_estimate import EnergyEstimate
from qiskit_dpss.estimation.progress import Progress
from qiskit_dpss.estimation.run import DEFAULT_SHOTS, run
from qiskit_dpss.windows.design import Design, design
from qiskit_dpss.windows.estimate import PhaseEstimate
from qiskit_dpss.windows.prepared import Layout


class EnergyExperiment:
    """The circuit and decoder of :func:`estimate_energy`, for running it yourself or costing it.

    Run :attr:`circuit` for :attr:`shots` shots and pass the result to :meth:`decode`. The arguments
    and errors are those of :func:`estimate_energy`.

    Example:
        >>> from qiskit import transpile
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_aer import AerSimulator
        >>> from qiskit_dpss import EnergyExperiment
        >>> hamiltonian = SparsePauliOp(["X", "Z"], [0.6, 0.8])
        >>> experiment = EnergyExperiment(hamiltonian, [0, 1], precision=0.01, overlap=0.8)
        >>> backend = AerSimulator(seed_simulator=1)
        >>> job = backend.run(transpile(experiment.circuit, backend), shots=experiment.shots)
        >>> low, high = experiment.decode(job.result()).interval
        >>> low < -1 < high
        True
    """

    def __init__(
        self,
        hamiltonian: Any,
        state_preparation: Any,
        *,
        precision: float,
        confidence: float = 0.99,
        method: str = "exact",
        overlap: float | None = None,
        shots: int | None = None,
        spectrum: tuple[float, float] | None = None,
        unary: bool = False,
        max_control_qubits: int = 3,
    ) -> None:
        precision = checks.positive("precision", precision)
        self._confidence, self._overlap = checks.confidence(confidence), _check_overlap(overlap)
        method = checks.choice("method", method, METHODS)
        shots = None if shots is None else checks.integer("shots", shots, 1, limits.MAX_SHOTS)
        layout = Layout.unary() if unary else Layout.recycled(max_control_qubits)
        encoding = encode(hamiltonian, method, precision, self._overlap, spectrum)
        initial = initial_state(state_preparation, encoding.num_qubits)
        if initial.parameters:
            names = [parameter.name for parameter in initial.parameters]
            raise ValueError(
                f"state_preparation has unbound parameters {names}; assign them first."
            )

        self._usable_overlap = encoding.overlap
        if shots and encoding.overlap:
            least = minimum.fewest_shots(self._confidence, encoding.overlap)
            if shots < least:
                raise ValueError(
                    f"shots={shots} may all miss the ground state at overlap={overlap}; pass at "
                    f"least {least}, or leave shots out."
                )
        try:
            self._shots, settled = _size(encoding, self._confidence, shots, layout)
            unitary, self._map, self._trotter_steps = encoding.finish(settled.half_width)
            options: dict[str, Any] = {} if unary else {"max_control_qubits": max_control_qubits}
            self._circuit = (UnaryQPE if unary else SemiClassicalQPE)(
                unitary,
                confidence=settled.confidence,
                half_width=encoding.half_width,
                state_preparation=initial,
                **options,
            )
        except ValueError as error:
            raise ValueError(
                f"precision={precision:g} at confidence={confidence} is out of reach. {error}"
            ) from None
        self._circuit._stamp(  # noqa: SLF001
            energy_constant=self._map.constant,
            energy_scale=self._map.scale,
            energy_centre=self._map.centre,
        )

    @property
    def circuit(self) -> SemiClassicalQPE | UnaryQPE:
        """The circuit to run."""
        return self._circuit

    @property
    def shots(self) -> int:
        """The number of shots to run."""
        return self._shots

    @property
    def trotter_steps(self) -> int | None:
        """The second-order Trotter steps in one query, or ``None`` for the other methods."""
        return self._trotter_steps

    def decode(self, data: Any, *, clbits: Any = None) -> EnergyEstimate:
        """Turn the result of running :attr:`circuit` into an energy.

        With an overlap, the confidence is worked out for the shots that ``data`` really holds. If
        there are so many that the lowest is likely to be a miss, a later one is reported.

        Args:
            data: Anything that :meth:`SemiClassicalQPE.decode` takes.
            clbits: As for :meth:`SemiClassicalQPE.decode`.
        """
        return self._interpret(self._circuit.decode(data, clbits=clbits))

    def _interpret(self, phases: PhaseEstimate) -> EnergyEstimate:
        if self._map.cosine:  # θ and −θ stand for one energy
            phases = replace(phases, samples=np.minimum(phases.samples, math.tau - phases.samples))
        if self._usable_overlap is None:
            energy, confidence = float(self._map.energies(phases.phase)), phases.confidence
        else:
            rank, confidence = minimum.best_rank(
                phases.confidence, self._usable_overlap, len(phases.samples), self._confidence
            )
            energy = float(np.sort(self._map.energies(phases.samples))[rank])
        interval = self._map.interval(energy, phases.half_width)
        queries = self._circuit.num_queries
        return EnergyEstimate(
            energy, interval, confidence, queries, self._overlap, phases, self._map
        )


def estimate_energy(
    hamiltonian: Any,
    state_preparation: Any,
    *,
    precision: float,
    confidence: float = 0.99,
    method: str = "exact",
    overlap: float | None = None,
    shots: int | None = None,
    backend: BackendV2 | None = None,
    sampler: BaseSamplerV2 | None = None,
    seed: int | None = None,
    spectrum: tuple[float, float] | None = None,
    unary: bool = False,
    max_control_qubits: int = 3,
    progress: bool = True,
) -> EnergyEstimate:
    """Estimate an energy of a Hamiltonian, with an interval that holds.

    With ``overlap``, the result is the ground-state energy. Without it, the result is the strongest
    peak in the trial state's spectrum, **which need not be the ground state**.

    Args:
        hamiltonian: A ``SparsePauliOp``, a ``Pauli``, a Hermitian matrix, or a
            :class:`QubitizedWalk`, which implies qubitization.
        state_preparation: The trial state, as a circuit, gate or state vector.
        precision: The largest half-width of the interval, in the Hamiltonian's units.
        confidence: The probability that the interval holds.
        method: ``"exact"`` exponentiates the matrix, on up to 10 qubits. ``"trotter"`` takes
            second-order steps, enough for a rigorous error bound that the interval includes.
            ``"qubitization"`` uses the walk operator of the Pauli sum.
        overlap: A lower bound on the trial state's squared overlap with the ground state. The
            lowest of several samples is then reported.
        shots: The number of samples. The default is 1024, or with ``overlap`` the number that takes
            the fewest queries in all.
        backend: As for :func:`estimate_phase`.
        sampler: As for :func:`estimate_phase`.
        seed: As for :func:`estimate_phase`.
        spectrum: Bounds (lowest, highest) on every eigenvalue, if you know tighter ones than the
            sum of the coefficients gives. They save queries, and are checked on up to 10
            qubits. Qubitization has no use for them.
        unary: Whether to use :class:`UnaryQPE`, for up to a fifth fewer queries. It has 2 log2 D
            qubits beside the system, so it can be simulated only at a coarse precision.
        max_control_qubits: As for :class:`SemiClassicalQPE`.
        progress: Whether to show a status line once the work has taken a few seconds.

    Raises:
        ValueError: If the Hamiltonian is not Hermitian, a parameter is unbound, the widths differ,
            or the precision is past a limit.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_dpss import estimate_energy
        >>> hamiltonian = SparsePauliOp(["I", "X", "Z"], [-20, 0.6, 0.8])
        >>> result = estimate_energy(hamiltonian, [0, 1], precision=1e-3, overlap=0.8, seed=1)
        >>> round(result.energy, 2), result.half_width <= 1e-3
        (-21.0, True)
    """
    with Progress(progress) as meter:
        meter.status = "building the circuit"
        experiment = EnergyExperiment(
            hamiltonian,
            state_preparation,
            precision=precision,
            confidence=confidence,
            method=method,
            overlap=overlap,
            shots=shots,
            spectrum=spectrum,
            unary=unary,
            max_control_qubits=max_control_qubits,
        )
        phases = run(experiment.circuit, experiment.shots, backend, sampler, seed, meter)
    return experiment._interpret(phases)  # noqa: SLF001


def _check_overlap(overlap: Any) -> float | None:
    if overlap is None:
        return None
    number = checks.real("overlap", overlap)
    if not limits.MIN_OVERLAP <= number <= 1:
        raise ValueError(
            f"overlap={overlap} is out of range; pass a squared overlap from "
            f"{limits.MIN_OVERLAP:g} to 1."
        )
    return number


def _size(
    encoding: Encoding, confidence: float, shots: int | None, layout: Layout
) -> tuple[int, Design]:
    """Return the number of shots, and the smallest design that is sure enough for each."""

    def settle(each: float) -> Design:
        return design("dpss", None, each, encoding.half_width, layout, "coins")

    overlap = encoding.overlap
    if overlap is None:
        return shots or DEFAULT_SHOTS, settle(confidence)
    if shots is None:
        shots = minimum.cheapest_shots(
            confidence, overlap, lambda each: settle(each).prepared.window.dimension
        )
    return shots, settle(minimum.shot_confidence(confidence, overlap, shots))
