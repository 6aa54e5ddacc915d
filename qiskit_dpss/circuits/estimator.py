"""What the phase-estimation circuits share: their registers, figures and decoder."""

from __future__ import annotations

import math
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
from qiskit_dpss.circuits.shots import REGISTER_NAME, read_shots
from qiskit_dpss.mps.state import check_dense_length, qubits_for
from qiskit_dpss.synthesis.elementary import is_unbound
from qiskit_dpss.windows.design import Design, Offset, at_confidence
from qiskit_dpss.windows.estimate import PhaseEstimate, wrap_phase
from qiskit_dpss.windows.window import outcome_law

_METADATA_KEY = "qiskit_dpss"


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
            offsets: The values that a ``Parameter`` offset was bound to. An array holds one value
                for each binding, drawn uniformly from (−π/N, π/N] with N = :attr:`num_outcomes`. A
                single value is a fixed offset, and the half-width is then the worst phase's.

        Raises:
            ValueError: If the data is not from this circuit, or holds no usable shot.
        """
        symbolic = isinstance(self._shift, ParameterExpression)
        if symbolic != (offsets is not None):
            way_out = "pass the values that it was bound to as" if symbolic else "leave out"
            raise ValueError(f"This circuit has offset={self.offset}; {way_out} offsets=.")
        bits = qubits_for(self.num_outcomes)
        width = bits + self._post_selected
        shots = read_shots(data, width, sweep=symbolic)
        outcomes = shots.outcomes(width, clbits)
        design = self._design if clbits is not None else self._design_of(shots.metadata)
        shifts = self._shift
        if symbolic:
            values = checks.real_array("offsets", offsets)
            shifts = _spread(values, outcomes.shape)
            if np.ptp(values) == 0 and (outcomes.size > 1 or not values.ndim):
                design = _with_fixed_offset(design)
        kept = outcomes < self.num_outcomes
        if not kept.any():
            raise ValueError(
                f"All {kept.size} shots in data were discarded, for a failed preparation or an "
                "impossible outcome; run more shots, and check that they come from this circuit."
            )
        samples = wrap_phase(outcomes / self.num_outcomes * math.tau - shifts)[kept]
        samples.flags.writeable = False
        discarded = kept.size - len(samples)
        return PhaseEstimate(
            samples, design.half_width, design.confidence, discarded, design.prepared.state
        )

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

    def _stamp(self) -> None:
        """Mark the circuit, so that a result which carries its metadata can be recognised."""
        prepared = self._design.prepared
        fixed = {} if isinstance(self._shift, ParameterExpression) else {"offset": self._shift}
        self.metadata = self.metadata | {
            _METADATA_KEY: {
                "dimension": self.dimension,
                "num_outcomes": self.num_outcomes,
                "ideal_half_width": prepared.ideal_half_width,
                "confidence": self.confidence,
                **fixed,
            }
        }

    def _design_of(self, metadata: Mapping[str, Any]) -> Design:
        """Check a result's mark, and take its confidence if Clifford+T synthesis lowered it."""
        theirs, ours = metadata.get(_METADATA_KEY, {}), self.metadata.get(_METADATA_KEY, {})
        for key, value in ours.items():
            # A computed half-width may differ in its last digits from one machine to another.
            tolerance = 1e-3 * value if key == "ideal_half_width" else 0
            if key != "confidence" and abs(theirs.get(key, value) - value) > tolerance:
                raise ValueError(
                    f"data comes from another circuit, with {key}={theirs[key]} where this one has "
                    f"{value}; decode it with the circuit that was run."
                )
        confidence = min(self.confidence, theirs.get("confidence", 1))
        return replace(self._design, confidence=confidence)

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
