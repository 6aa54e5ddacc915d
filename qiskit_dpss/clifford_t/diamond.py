"""An upper bound on the diamond distance between a program and its approximated form.

The program is cut into runs of gates on a few qubits. Each run's distance is computed from its
two unitaries, so that errors which cancel inside it are not charged, and the distances are added.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from qiskit.circuit import ForLoopOp, WhileLoopOp

from qiskit_dpss import limits
from qiskit_dpss.clifford_t.counting import unitary_distance
from qiskit_dpss.clifford_t.lowering import Program, Step
from qiskit_dpss.clifford_t.rotations.approximation import Approximation
from qiskit_dpss.gates.action import act

#: The diamond distance between any two channels is at most this.
MAX_DISTANCE = 2.0

#: A run is multiplied out as a dense matrix, and wider ones tighten the bound very little.
_MAX_RUN_QUBITS = 5


def diamond_error(
    program: Program, chosen: Sequence[Approximation], *, single_pass: bool = False
) -> float:
    """Bound the distance, with ``chosen`` standing in for the program's rotations.

    A ``while`` loop can repeat an error without end, so one that holds an error gives the trivial
    bound, unless ``single_pass`` asks for each loop's body to be charged once.
    """
    queue = iter(chosen)

    def run_error(run: list[Step]) -> float:
        return _run_error(run, [next(queue) for step in run if step.is_rotation])

    return _program_error(program, run_error, single_pass)


def summed_error(program: Program, errors: Sequence[float]) -> float:
    """Bound the distance from nothing but a bound for each rotation."""
    queue = iter(errors)

    def run_error(run: list[Step]) -> float:
        return math.fsum(next(queue) for step in run if step.is_rotation)

    return _program_error(program, run_error, single_pass=False)


def _program_error(
    program: Program, run_error: Callable[[list[Step]], float], single_pass: bool
) -> float:
    total = program.error
    for part in _parts(program):
        if isinstance(part, Step):
            worst = max(_program_error(body, run_error, single_pass) for body in part.bodies)
            if isinstance(part.operation, ForLoopOp):
                worst *= len(part.operation.params[0])
            endless = isinstance(part.operation, WhileLoopOp) and not single_pass
            total += MAX_DISTANCE if endless and worst > limits.ANGLE_TOLERANCE else worst
        else:
            total += run_error(part)
    return min(MAX_DISTANCE, total)


def _parts(program: Program) -> Iterator[list[Step] | Step]:
    """The control flow, and the runs of gates. Each run starts with a rotation."""
    run: list[Step] = []
    qubits: set[int] = set()
    for step in program.steps:
        if step.is_idle:
            continue
        if run and (not step.is_gate or len(qubits.union(step.qubits)) > _MAX_RUN_QUBITS):
            yield run
            run, qubits = [], set()
        if step.bodies:
            yield step
        elif run or step.is_rotation:
            run.append(step)
            qubits.update(step.qubits)
    if run:
        yield run


def _run_error(run: list[Step], chosen: list[Approximation]) -> float:
    separate = math.fsum(approximation.diamond_error for approximation in chosen)
    if len(chosen) == 1:
        return separate
    # A fallback fails with a probability that no state can alter. Each failure moves the run's
    # unitary from that of all successes by at most the two outcomes' errors together.
    failures = sum(
        2 * failure.probability * (failure.size + approximation.outcomes[0].size)
        for approximation in chosen
        for failure in approximation.outcomes[1:]
    )
    rounding = sum(approximation.rounding for approximation in chosen)
    return min(separate, _success_error(run, iter(chosen)) + failures + rounding)


def _success_error(run: list[Step], chosen: Iterator[Approximation]) -> float:
    """The exact distance of a run in which no fallback fails."""
    qubits = sorted({qubit for step in run for qubit in step.qubits})
    size = 2 ** len(qubits)
    # The exact unitary and the built one's difference from it, which so keeps its precision.
    pair = np.array([np.eye(size), np.zeros((size, size))], dtype=complex)
    pair = pair.reshape(2, *[2] * len(qubits), size)
    for step in run:
        axes = [1 + qubits.index(qubit) for qubit in step.qubits]
        pair = act(step.matrix, pair, axes)
        if step.is_rotation:
            change = step.turned(next(chosen).outcomes[0].change)
            pair[1] += act(change, pair[0] + pair[1], [axes[0] - 1])
    exact, difference = pair.reshape(2, size, size)
    return unitary_distance(difference @ exact.conj().T)
