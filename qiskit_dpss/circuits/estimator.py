"""What the phase-estimation circuits share: their registers, figures and decoder."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import (
    ClassicalRegister,
    Parameter,
    ParameterExpression,
    QuantumCircuit,
    QuantumRegister,
)

from qiskit_dpss import checks
from qiskit_dpss.circuits.figures import WindowFigures
from qiskit_dpss.circuits.fourier import Readout
from qiskit_dpss.circuits.shots import METADATA_KEY, REGISTER_NAME, read_shots
from qiskit_dpss.mps.state import check_dense_length, qubits_for
from qiskit_dpss.synthesis.elementary import is_unbound
from qiskit_dpss.windows.design import Design, Offset, at_confidence
from qiskit_dpss.windows.estimate import PhaseEstimate, wrap_phase
from qiskit_dpss.windows.window import Window, outcome_law


def check_offset(offset: Any) -> tuple[Offset, Any]:
    """Return the kind of an ``offset`` argument, and the known shift that it adds to the phase."""
    if isinstance(offset, Parameter):
        return "continuous", offset
    if isinstance(offset, str) and offset == "random":
        return "coins", 0.0
    if isinstance(offset, str | ParameterExpression | None):
        raise ValueError(f"offset={offset!r} is not known; pass 'random', a Parameter or a float.")
    return "fixed", math.remainder(checks.real("offset", offset), math.tau)


class PhaseEstimator(WindowFigures):
    """The part of a phase-estimation circuit that is not gates. It is mixed into a circuit."""

    metadata: dict[str, Any]
    parameters: Any

    _shift: Any
    _num_queries: int
    _post_selected: bool = False

    @property
    def num_queries(self) -> int:
        """The number of applications of the unitary in one shot."""
        return self._num_queries

    @property
    def num_outcomes(self) -> int:
        """The number N of outcomes. Outcome l estimates the phase as 2πl/N − offset."""
        return self._design.grid

    @property
    def offset(self) -> str | float | Parameter:
        """``"random"``, or the known shift that is added to the phase."""
        return "random" if self._design.coins else self._shift

    def outcome_distribution(self, phase: float) -> np.ndarray:
        """Return the exact, noiseless probability of each outcome on an eigenstate.

        After :func:`to_clifford_t` it is the law before synthesis, which is within half the
        diamond error of the true one.

        Args:
            phase: The eigenphase. With a ``Parameter`` as the offset, add its value to this.
        """
        shift = 0 if isinstance(self._shift, ParameterExpression) else self._shift
        check_dense_length("num_outcomes", self.num_outcomes)
        amplitudes = self._design.prepared.state.amplitudes()
        return outcome_law(amplitudes, checks.real("phase", phase) + shift, self.num_outcomes)

    def decode(
        self,
        data: Any,
        *,
        clbits: str | ClassicalRegister | Sequence[int] | None = None,
        offsets: ArrayLike | None = None,
    ) -> PhaseEstimate:
        """Turn the result of running this circuit into phases.

        Args:
            data: Counts, a list of bit strings, a ``BitArray``, a pub result, a primitive result
                or a ``Result``. It may come from a larger circuit that this one was composed into.
            clbits: Where this circuit's bits are in the larger one, as a register, its name, or
                indices. It is needed only if no single register has the right width.
            offsets: The values that a ``Parameter`` offset was bound to. Draw one for each shot,
                uniformly from (−π/N, π/N] with N = :attr:`num_outcomes`. If shots share a value,
                or the values are plainly not uniform, the half-width is the worst phase's.

        Raises:
            ValueError: If the data is not from this circuit, or holds no usable shot.
        """
        symbolic = isinstance(self._shift, ParameterExpression)
        if symbolic != (offsets is not None):
            way_out = "pass the values that it was bound to as" if symbolic else "leave out"
            raise ValueError(f"This circuit has offset={self.offset}; {way_out} offsets=.")
        bits = qubits_for(self.num_outcomes)
        width = bits + self._post_selected
        shots = read_shots(data, clbits, sweep=symbolic)
        outcomes = shots.outcomes(width, clbits)
        design, shifts = self._design, self._shift
        if symbolic:
            values = checks.real_array("offsets", offsets)
            shifts = _spread(values, outcomes.shape)
            if not (values.ndim and values.size == outcomes.size and self._is_uniform(values)):
                design = _with_fixed_offset(design)
        confidence, half_width = self._figures_of(
            design, shots.stamp(width, clbits), shots.metadata
        )
        kept = outcomes < self.num_outcomes
        if not kept.any():
            raise ValueError(
                f"All {kept.size} shots in data were discarded, for a failed preparation or an "
                "impossible outcome; run more shots, and check that they come from this circuit."
            )
        samples = wrap_phase(outcomes / self.num_outcomes * math.tau - shifts)[kept]
        samples.flags.writeable = False
        discarded = kept.size - len(samples)
        return PhaseEstimate(samples, half_width, confidence, discarded, design.prepared.state)

    def assign_parameters(self, parameters: Any, inplace: bool = False, **options: Any) -> Any:
        """Assign parameters as any circuit does.

        Binding a ``Parameter`` offset to a number fixes it, so the figures become the worst
        phase's.
        """
        if not isinstance(parameters, Mapping):
            parameters = list(parameters)
        shift = self._shift
        if isinstance(shift, ParameterExpression):
            # A circuit with the same parameters resolves every form that `parameters` can take.
            probe = QuantumCircuit(1)
            for angle in (shift, *self.parameters):
                probe.p(angle, 0)
            shift = probe.assign_parameters(parameters, **options).data[0].params[0]
        result = super().assign_parameters(parameters, inplace, **options)  # type: ignore[misc]
        if isinstance(self._shift, ParameterExpression):
            (self if inplace else result)._set_shift(shift)  # noqa: SLF001
        return result

    def _set_shift(self, shift: Any) -> None:
        if is_unbound(shift):
            self._shift = shift
        else:
            self._shift, self._design = float(shift), _with_fixed_offset(self._design)
        self._stamp()

    def _start(
        self, name: str, design: Design, shift: Any, widths: Sequence[int], initial: QuantumCircuit
    ) -> Readout:
        """Make the control, system and work registers, prepare the system, and toss the coins."""
        _warn_if_off_centre(design.prepared.window)
        circuit: QuantumCircuit = self
        labels = ("control", "system", "work")
        registers = [QuantumRegister(*pair) for pair in zip(widths, labels, strict=True) if pair[0]]
        outcome = ClassicalRegister(qubits_for(design.grid) + self._post_selected, REGISTER_NAME)
        QuantumCircuit.__init__(circuit, *registers, outcome, name=name)
        self._design, self._shift, self._num_queries = design, shift, 0
        self._stamp()
        circuit.compose(initial, registers[1][: initial.num_qubits], inplace=True)
        readout = Readout(circuit, outcome, design.grid, shift)
        readout.toss(design.coins, registers[0])
        return readout

    def _stamp(self, **extra: float) -> None:
        """Mark the circuit, so that a result which carries its metadata can be recognised."""
        stamp = self.metadata.get(METADATA_KEY, {}) | extra
        stamp |= {
            "dimension": self.dimension,
            "num_outcomes": self.num_outcomes,
            "ideal_half_width": self._design.prepared.ideal_half_width,
            "confidence": self.confidence,
            "half_width": self.half_width,
        }
        if not isinstance(self._shift, ParameterExpression):
            stamp["offset"] = self._shift
        self.metadata = self.metadata | {METADATA_KEY: stamp}

    def _figures_of(
        self, design: Design, stamp: Mapping[str, Any], metadata: Mapping[str, Any]
    ) -> tuple[float, float]:
        """Check a result's mark, and return figures that are true of the circuit that was run."""
        for key, value in self.metadata.get(METADATA_KEY, {}).items():
            # A half-width that was solved for may differ a little from one machine to another.
            tolerance = 1e-3 if key == "ideal_half_width" else 1e-13
            if key not in ("confidence", "half_width") and not math.isclose(
                stamp.get(key, value), value, rel_tol=tolerance
            ):
                raise ValueError(
                    f"data comes from another circuit, with {key}={stamp[key]} where this one has "
                    f"{value}; decode it with the circuit that was run."
                )
        # A host circuit has no mark, but may have been turned into Clifford+T gates as a whole.
        error = metadata.get("clifford_t", {}).get("diamond_error", 0) / 2
        confidence = stamp.get("confidence", max(design.confidence - error, 0.0))
        return min(design.confidence, confidence), max(
            design.half_width, stamp.get("half_width", 0)
        )

    def _is_uniform(self, offsets: np.ndarray) -> bool:
        """Say whether offsets could be uniform over a grid step. One fair draw in 10^9 fails."""
        places = np.sort(offsets.ravel() * self.num_outcomes / math.tau % 1)
        excess = np.abs(places - (np.arange(len(places)) + 0.5) / len(places)).max()
        distinct = len(places) == 1 or np.ptp(places) > 1e-12
        return bool(distinct and 2 * len(places) * excess**2 < math.log(2e9))

    def _approximated(self, circuit: QuantumCircuit, error: float) -> Self:
        """Return a copy with the gates of ``circuit``, which move probabilities by ``error``."""
        result: Any = QuantumCircuit.copy_empty_like(self)
        for register in (*circuit.qregs, *circuit.cregs):
            if not result.has_register(register):
                result.add_register(register)
        result.global_phase = 0
        result.compose(circuit, circuit.qubits, circuit.clbits, inplace=True, copy=False)
        result.metadata = dict(circuit.metadata)
        result._design = replace(self._design, confidence=max(self.confidence - error, 0.0))  # noqa: SLF001
        result._stamp()  # noqa: SLF001
        return result


def _warn_if_off_centre(window: Window) -> None:
    if window.name != "custom" or (amplitudes := window.amplitudes()).min() >= 0:
        return
    response = np.abs(np.fft.rfft(amplitudes, 2 * len(amplitudes)))
    if response[0] < 0.999 * response.max():
        warnings.warn(
            "window's error density does not peak at zero. Each sample keeps the promise, but "
            "phase, interval and peaks() will be displaced; use amplitudes of one sign.",
            stacklevel=4,
        )


def _with_fixed_offset(design: Design) -> Design:
    return at_confidence(design.prepared, design.confidence, "fixed")


def _spread(offsets: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Give every shot its offset, from one for each binding or one in all."""
    bindings = math.prod(shape[:-1])
    if offsets.size == bindings:
        return offsets.reshape(*shape[:-1], 1)
    if offsets.size == 1:
        return np.full(shape, offsets.item())
    raise ValueError(
        f"offsets has {offsets.size} values but data has {bindings} binding(s); pass one value for "
        "each, with a result that keeps the bindings apart."
    )
