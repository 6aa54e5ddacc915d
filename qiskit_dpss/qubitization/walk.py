"""The walk operator of qubitization, and its powers under control of the reflection alone."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import HGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_dpss import checks, limits
from qiskit_dpss.feedback import warn
from qiskit_dpss.gates.action import Block, SparseState, block_of, blocks_of, evolve, flips
from qiskit_dpss.gates.conversions import as_circuit, check_bound, in_series, wrap
from qiskit_dpss.gates.nesting import unrolled_size
from qiskit_dpss.gates.networks import Placed
from qiskit_dpss.inputs.hamiltonian import HamiltonianLike, PauliSum, pauli_sum
from qiskit_dpss.inputs.intake import FlatCircuit, take_in
from qiskit_dpss.inputs.powers import Powered, Repeats, ReversiblePowers, with_control
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.qubitization.encoding import (
    BlockEncoding,
    StatedGate,
    Switchable,
    narrow_encoding,
    reflection_about,
)
from qiskit_dpss.qubitization.toffoli import toffoli_encoding

# The default and the least ``max_error``, as shares of the normalization.
_DEFAULT_ERROR, _LEAST_ERROR = 1e-6, 1e-12

#: Most qubits of a walk that is known by its costs. Each of its gates still lists them all.
_MAX_STATED_QUBITS = 10**5

# A circuit is tried on a whole state vector up to this many amplitude updates.
_DENSE_EFFORT = 2**27

# Past that it is tried on a few basis states, and on many if it can be followed that far.
_NUM_STATES = (4, 128, 4096)

# The most amplitudes that are then held at once, and written in all: a few seconds' work.
_MAX_BRANCHES, _MAX_EFFORT = 2**17, 2**22

# The largest run between two Hadamard gates that is multiplied out: a Toffoli in T gates.
_MAX_RUN_GATES, _MAX_RUN_WIRES = 16, 3

_TOLERANCE = 1e-8  # far above the rounding error of any circuit that can be tried


class QubitizedWalk(Powered):
    """The walk W = R·B of a Hamiltonian H = constant + normalization·⟨0|B|0⟩.

    An energy E gives W the two eigenphases ±θ, with cos θ = (E − constant)/normalization. Pass a
    walk to :func:`estimate_energy` as the Hamiltonian, or to a phase-estimation circuit as the
    unitary. Those circuits control R to choose between W and W†, which halves the queries.

    Both circuits are checked: a small one by simulation, and a large one by following basis states
    through it. If neither is possible, a warning says so.

    Args:
        block_encoding: A circuit or gate B with B² = 1, on the system qubits, then the ancillas,
            then the work qubits.
        reflection: A circuit or gate R = 2|0⟩⟨0| − 1, sign included, on the ancillas alone.
        num_work_qubits: How many of B's last qubits are zero before and after it, whatever the
            others hold. B² = 1 is needed only while they are.
        normalization: The factor by which B scales the Hamiltonian down.
        constant: The energy that B leaves out.

    Raises:
        ValueError: If the widths do not fit, a parameter is unbound, or a check shows that B or R
            is not as described.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_dpss import QubitizedWalk, SemiClassicalQPE
        >>> walk = QubitizedWalk.from_hamiltonian(SparsePauliOp(["I", "X", "Z"], [2, 0.5, -0.25]))
        >>> walk.constant, walk.normalization
        (2.0, 0.75)
        >>> SemiClassicalQPE(walk, 6).num_queries
        32
    """

    # What a walk of the user's own, or one from an older pickle, has by default.
    _built: BlockEncoding | None = None
    _num_work_qubits = 0

    def __init__(
        self,
        block_encoding: QuantumCircuit | Gate,
        reflection: QuantumCircuit | Gate,
        *,
        num_work_qubits: int = 0,
        normalization: float = 1.0,
        constant: float = 0.0,
    ) -> None:
        self._num_work_qubits = checks.integer("num_work_qubits", num_work_qubits, 0)
        self._normalization = checks.positive("normalization", normalization)
        self._constant = checks.real("constant", constant)
        block, mirror = take_in("block_encoding", block_encoding), take_in("reflection", reflection)
        self._block_encoding, self._reflection = block.circuit(), mirror.circuit()
        check_bound("block_encoding", self._block_encoding)
        check_bound("reflection", self._reflection)
        if (layout := getattr(block_encoding, "layout", None)) is not None:
            # The qubits that a transpiler added for routing come last, and end as they began.
            routing = self._block_encoding.num_qubits - len(layout.final_index_layout())
            self._num_work_qubits += routing
        if self.num_system_qubits < 1:
            raise ValueError(
                f"block_encoding acts on {self._block_encoding.num_qubits} qubits, reflection on "
                f"{self._reflection.num_qubits} and num_work_qubits={num_work_qubits}, which "
                "leaves none for the system; pass a reflection on the ancillas alone."
            )
        _check_walk(block, mirror, self._num_work_qubits)

    @classmethod
    def from_hamiltonian(
        cls,
        hamiltonian: HamiltonianLike,
        *,
        optimize: str = "qubits",
        max_error: float | None = None,
    ) -> QubitizedWalk:
        """Build the walk of a sum of L Pauli terms, with B = PREPARE†·SELECT·PREPARE.

        Its constant is the identity's coefficient, and its normalization is the sum of the other
        coefficients' magnitudes.

        Args:
            hamiltonian: A ``SparsePauliOp``, ``SparseObservable`` or ``Pauli``; a list or dict of
                labels and coefficients; OpenFermion's ``QubitOperator``; or a Hermitian matrix.
            optimize: ``"qubits"`` adds ⌈log2 L⌉ ancillas, at least one, and encodes the
                coefficients exactly. ``"toffolis"`` takes at most 3L + 250 Toffolis a step and no
                rotations, and about half as many for a molecule. It adds many more qubits, and
                rounds the coefficients, in a way that conserves the number of electrons.
            max_error: The most that :attr:`error` may be, in the Hamiltonian's units. The default
                is a millionth of the normalization.

        Returns:
            The walk, on the Hamiltonian's qubits, then the ancillas, then any work qubits.

        Raises:
            TypeError: If the Hamiltonian is of none of these kinds.
            ValueError: If the Hamiltonian is not Hermitian or too large, or ``max_error`` is below
                its rounding error.

        Example:
            >>> from qiskit.quantum_info import SparsePauliOp
            >>> from qiskit_dpss import QubitizedWalk, cost_report
            >>> chain = SparsePauliOp(["XX", "YY", "ZI"], [1, 0.7, 0.4])
            >>> walk = QubitizedWalk.from_hamiltonian(chain, optimize="toffolis", max_error=1e-3)
            >>> walk.error <= 1e-3, cost_report(walk.block_encoding).rotations
            (True, 0)
        """
        optimize = checks.choice("optimize", optimize, ("qubits", "toffolis"))
        max_error = None if max_error is None else checks.positive("max_error", max_error)
        split = pauli_sum(hamiltonian)
        terms, norm = walk_terms("hamiltonian", split)
        if optimize == "qubits":
            return built_walk(narrow_encoding(terms), norm, split.constant, cls)
        if max_error is not None and max_error < _LEAST_ERROR * norm:
            raise ValueError(
                f"max_error={max_error:g} is past the limit that rounding in these coefficients "
                f"sets; pass at least {1.01 * _LEAST_ERROR * norm:.3g}."
            )
        built = toffoli_encoding(terms, max_error or _DEFAULT_ERROR * norm)
        return built_walk(built, norm, split.constant, cls)

    @classmethod
    def from_costs(
        cls,
        *,
        normalization: float,
        toffolis: int,
        num_qubits: int,
        constant: float | None = None,
        error: float = 0.0,
    ) -> QubitizedWalk:
        """Stand in for a walk that is known only by its costs, from another package or a paper.

        Pass it to :class:`EnergyExperiment`, with ``None`` as the trial state, and that to
        :func:`cost_report`. The estimator around it is built and counted, but it has no gates of
        its own, so it cannot be run or converted. Its Toffolis count as four T gates each,
        and the two controlled reflections around each power as at most one for each qubit.

        Args:
            normalization: The one-norm λ, in the Hamiltonian's units.
            toffolis: The Toffolis of one step, reflection included.
            num_qubits: All the qubits of one step, without any for phase estimation.
            constant: The energy that the walk leaves out. Only a ``gap`` needs it: the
                costs then depend on where the gap lies within ``constant`` ± λ.
            error: How far its energies can be from the true ones, by truncation or rounding. That
                much of the precision is set aside.

        Returns:
            A walk whose qubits all count as system qubits.

        Raises:
            TypeError: If an argument is not a number, or a count is not an integer.
            ValueError: If an argument is out of range.

        Example:
            >>> from qiskit_dpss import EnergyExperiment, QubitizedWalk, cost_report
            >>> walk = QubitizedWalk.from_costs(normalization=15.1, toffolis=268, num_qubits=200)
            >>> experiment = EnergyExperiment(walk, None, precision=0.0016, overlap=0.8)
            >>> report = cost_report(experiment, epsilon=1e-6)
            >>> report.stated_toffolis // report.num_queries
            268
        """
        normalization = checks.positive("normalization", normalization)
        toffolis = checks.integer("toffolis", toffolis, 1, 2**53)
        width = checks.integer("num_qubits", num_qubits, 1, _MAX_STATED_QUBITS)
        if (error := checks.real("error", error)) < 0:
            raise ValueError(f"error={error:g} is negative; pass its magnitude.")
        # A control on the whole step adds an AND to its SELECT, and one to its reflection.
        block = _stated(width, toffolis, toffolis + 2)
        built = BlockEncoding(
            block, 0, error=error, toffolis=toffolis, has_constant=constant is not None
        )
        constant = 0.0 if constant is None else checks.real("constant", constant)
        return built_walk(built, normalization, constant, cls)

    @property
    def block_encoding(self) -> QuantumCircuit:
        """A copy of B. From :meth:`from_costs`, one opaque gate for the whole step."""
        return self._block_encoding.copy()

    @property
    def reflection(self) -> QuantumCircuit:
        """A copy of R."""
        return self._reflection.copy()

    @property
    def normalization(self) -> float:
        """The factor by which B scales the Hamiltonian down."""
        return self._normalization

    @property
    def constant(self) -> float:
        """The energy that B leaves out."""
        return self._constant

    @property
    def error(self) -> float:
        """How far the walk's energies can be from the Hamiltonian's, by rounded coefficients."""
        return self._built.error if self._built else 0.0

    @property
    def num_system_qubits(self) -> int:
        """The number of qubits that the Hamiltonian acts on."""
        return self._block_encoding.num_qubits - self._reflection.num_qubits - self._num_work_qubits

    @property
    def num_work_qubits(self) -> int:
        """The number of B's last qubits that are zero before and after it."""
        return self._num_work_qubits

    def _powers(self) -> WalkPowers:
        return WalkPowers(self)


def check_has_constant(walk: QubitizedWalk) -> None:
    """Refuse to place a gap in the range of a walk whose constant was not given."""
    if not getattr(vars(walk).get("_built"), "has_constant", True):
        raise ValueError(
            "The cost with a gap depends on where the gap lies in the walk's range, but "
            "constant=None; pass QubitizedWalk.from_costs the energy that the walk leaves out. "
            "The gap's own low end, as the constant, gives about the dearest case."
        )


def walk_terms(name: str, split: PauliSum) -> tuple[SparsePauliOp, float]:
    """Return the terms for a block encoding of the argument ``name``, and their one-norm."""
    terms = split.terms
    # The narrow walk applies each letter twice.
    if (size := 2 * np.count_nonzero(terms.paulis.x | terms.paulis.z)) > limits.MAX_WRITTEN_GATES:
        raise ValueError(
            f"{name} takes {size:.3g} gates to apply once, past the limit of "
            f"{limits.MAX_WRITTEN_GATES:.3g}; pass a smaller system, or cost its walk with "
            "QubitizedWalk.from_costs."
        )
    if not split.one_norm:
        return SparsePauliOp(terms.paulis[[0, 0]], [0.5, -0.5]), 1.0
    return terms, split.one_norm


def built_walk(
    built: BlockEncoding, normalization: float, constant: float, kind: type = QubitizedWalk
) -> QubitizedWalk:
    """Return the walk of a block encoding that the library built, which needs no checks."""
    walk: QubitizedWalk = object.__new__(kind)
    count = built.num_ancillas
    vars(walk).update(
        _built=built,
        _block_encoding=built.block.plain,
        _reflection=reflection_about(0, range(count), count).plain if count else QuantumCircuit(),
        _num_work_qubits=built.num_work_qubits,
        _normalization=normalization,
        _constant=constant,
    )
    return walk


class WalkPowers(ReversiblePowers):
    """Powers of a walk. As R·W·R = W†, a control picks W^h or W^−h, a ratio of W^2h from h queries.

    That alone measures 2θ and cannot tell θ from θ + π, or an energy from its mirror image. Each
    odd power therefore ends with one fully controlled W.
    """

    #: Whether the user's costs stand in for the gates.
    is_stated = False

    def __init__(self, walk: QubitizedWalk) -> None:
        built: BlockEncoding | None = vars(walk).get("_built")
        block = built.block if built else _switchable("block_encoding", walk.block_encoding)
        width = self.num_qubits = block.plain.num_qubits
        self.num_ancillas = width - walk.num_system_qubits  # the work qubits too
        ancillas = range(walk.num_system_qubits, width - walk.num_work_qubits)
        self.is_stated = bool(built and built.toffolis)
        if built and built.toffolis:
            # The step's figure covers its reflection. One more, under a control, takes at most an
            # AND for each qubit, and no more than a controlled step.
            mirror = _stated(width, 0, min(width, built.toffolis + 2))
        elif built:
            mirror = reflection_about(0, ancillas, width, range(ancillas.stop, width))
        else:
            widened = QuantumCircuit(width).compose(walk.reflection, ancillas)
            mirror = _switchable("reflection", widened)
        #: ⟨0|B|0⟩ as it was built, or ``None`` if only the gates can tell.
        self.encoded = built.encoded if built else None
        #: For a walk with no system qubits, a function that returns the number ⟨0|B|0⟩.
        self.cosine = built.cosine if built else None
        self.reflection = wrap("reflection", mirror.plain)
        self.controlled_reflection = wrap("c_reflection", mirror.controlled)
        step = in_series(wrap("block_encoding", block.plain), self.reflection)
        self.gates_per_query = (
            unrolled_size(step) if built else len(block.plain) + len(mirror.plain)
        )
        self.steps = Repeats("walk", step)
        gates = wrap("c_block_encoding", block.controlled), self.controlled_reflection
        self._controlled_step = wrap("c_walk", in_series(*gates[: 2 - self.is_stated]))

    def check_has_gates(self) -> None:
        if self.is_stated:
            raise ValueError(
                "A walk from QubitizedWalk.from_costs has no gates, so it cannot be run or "
                "converted; pass its circuit or its EnergyExperiment to cost_report, or build the "
                "walk with QubitizedWalk.from_hamiltonian."
            )

    def check_size(self, dimension: int) -> None:
        """A Hamiltonian's walk is simulated and counted without its repeats, so any will do."""
        if self.encoded is None and not self.is_stated:
            super().check_size(dimension)

    def queries(self, power: int) -> int:
        return (power + 1) // 2

    def controlled(self, power: int) -> Gate:
        if power == 1:
            return self._controlled_step
        body = QuantumCircuit(1 + self.num_qubits)
        body.x(0)
        body.append(self.controlled_reflection, body.qubits, copy=False)
        body.append(self.steps.times(power // 2), body.qubits[1:], copy=False)
        body.append(self.controlled_reflection, body.qubits, copy=False)
        body.x(0)
        if power % 2:
            body.append(self._controlled_step, body.qubits, copy=False)
        return wrap(f"c_walk_x{power}", body)


def _stated(width: int, plain: int, controlled: int) -> Switchable:
    """An operation of so many Toffolis, without a control and with one."""
    gates = StatedGate(width, plain), StatedGate(width + 1, controlled)
    return Switchable(*(as_circuit("gate", gate) for gate in gates))


def _switchable(name: str, circuit: QuantumCircuit) -> Switchable:
    return Switchable(circuit, with_control(take_in(name, circuit)))


def _check_walk(block: FlatCircuit, reflection: FlatCircuit, num_work_qubits: int) -> None:
    """Refuse what is not a B and an R: a wrong sign or a dirty work qubit moves the energies."""
    unchecked = {"block_encoding", "reflection"}
    for state, image in _trials(reflection, reflection.num_qubits, twice=False):
        unchecked.discard("reflection")
        signs = np.where(state.words.any(axis=0), -1, 1)
        if image.distance(replace(state, amplitudes=signs * state.amplitudes)) > _TOLERANCE:
            raise ValueError(
                "reflection is not 2|0⟩⟨0| − 1; pass one that is, global phase included."
            )
    work = range(block.num_qubits - num_work_qubits, block.num_qubits)
    for state, once, twice in _trials(block, work.start, twice=True):
        unchecked.discard("block_encoding")
        if np.linalg.norm(once.amplitudes[once.ones(work) > 0]) > _TOLERANCE:
            raise ValueError(
                f"block_encoding does not return its last num_work_qubits={num_work_qubits} qubits "
                "to |0⟩; uncompute them, or count them as ancillas and reflect about them too."
            )
        if twice.distance(state) > _TOLERANCE:
            raise ValueError(
                "block_encoding is not its own inverse; pass one that is, global phase included. "
                "If that holds only while its last qubits are |0⟩, pass their number as "
                "num_work_qubits."
            )
    for name in sorted(unchecked):
        warn(
            f"{name} is too large to check, so it is taken on trust. Intervals hold only if it "
            "is as QubitizedWalk describes; try a smaller instance to have that checked."
        )


def _trials(flat: FlatCircuit, num_inputs: int, *, twice: bool) -> Iterator[list[SparseState]]:
    """Yield fixed generic states of the first qubits, each with its image after each pass."""
    width, rng = flat.num_qubits, np.random.default_rng(0)
    if (len(flat.gates) + 1) * (2**width + 2**12) <= _DENSE_EFFORT:
        vectors, blocks = [np.zeros(2**width, complex)], blocks_of(flat.gates, flat.global_phase)
        vectors[0][: 2**num_inputs] = np.exp(2j * np.pi * rng.random(2**num_inputs))
        vectors[0] /= 2 ** (num_inputs / 2)
        for _ in range(1 + twice):
            vectors.append(evolve(blocks, vectors[-1]))
        yield [SparseState.of_vector(vector) for vector in vectors]
        return
    placed = _core(flat.gates, width, num_inputs) if twice else flat.gates
    blocks = [*blocks_of([], flat.global_phase), *_sparse_blocks(placed)]
    with contextlib.suppress(TooLargeError):
        for count in _NUM_STATES:
            bits = rng.random((num_inputs, count)) < 0.5
            if not twice:  # a control that R lacks shows only on a state with a single 1
                bits = np.hstack([bits, np.eye(num_inputs, num_inputs + 1, dtype=bool)])
            phases = np.exp(2j * np.pi * rng.random(bits.shape[1]))
            states = [SparseState.of_bits(np.pad(bits, ((0, width - num_inputs), (0, 0))), phases)]
            for _ in range(1 + twice):
                states.append(states[-1].through(blocks, _MAX_BRANCHES, _MAX_EFFORT))
            yield states


def _sparse_blocks(placed: Sequence[Placed]) -> Iterator[Block]:
    """Yield a block for each gate, but one for a short run whose branches meet, as in H·CX·H."""
    known: dict[Hashable, Block] = {}
    start = 0
    while start < len(placed):
        gate, ahead = placed[start][0], placed[start : start + _MAX_RUN_GATES]
        block, length = block_of(ahead[:1]), 1
        if isinstance(gate, HGate):
            run = next((ahead[: k + 1] for k in range(1, len(ahead)) if ahead[k][0] is gate), [])
            if 0 < len({wire for _, wires in run for wire in wires}) <= _MAX_RUN_WIRES:
                key = tuple((id(item), wires) for item, wires in run)
                if not (whole := known.setdefault(key, known.get(key) or block_of(run))).branches:
                    block, length = whole, len(run)
        yield block
        start += length


def _core(placed: Sequence[Placed], width: int, num_inputs: int) -> list[Placed]:
    """Return M, where the gates are V†·M·V and V leaves the work qubits alone.

    M passes the checks exactly if the whole does, and V holds most gates that make branches.
    """
    queues: list[deque[int]] = [deque() for _ in range(width)]
    for position, (_, wires) in enumerate(placed):
        for wire in wires:
            queues[wire].append(position)
    peeled, pending = set[int](), list(range(num_inputs))
    while pending:
        if len(queue := queues[pending.pop()]) < 2:
            continue
        first, last = queue[0], queue[-1]
        gate, wires = placed[first]
        outermost = all((queues[wire][0], queues[wire][-1]) == (first, last) for wire in wires)
        alike = outermost and max(wires) < num_inputs and placed[last][1] == wires
        if alike and _cancel(gate, placed[last][0]):
            peeled |= {first, last}
            pending += wires
            for wire in wires:
                queues[wire].popleft()
                queues[wire].pop()
    return [step for position, step in enumerate(placed) if position not in peeled]


def _cancel(first: Gate, second: Gate) -> bool:
    if flips(first) or flips(second):
        return flips(first) and flips(second)
    product = first.to_matrix() @ second.to_matrix()
    return bool(np.abs(product - np.eye(len(product))).max() < 1e-13)
