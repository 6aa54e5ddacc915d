"""The stated limits. Input past one of them is refused before any large allocation."""

from __future__ import annotations

#: Smallest δ = 1 − confidence. Probabilities are computed to about 1e-14.
MIN_DELTA = 1e-12

#: An angle this close to a multiple of π/4 is that multiple with rounding error.
ANGLE_TOLERANCE = 1e-13

#: Most qubits in a window.
MAX_WINDOW_QUBITS = 256

#: Most bits in a phase estimate. Phases are doubles, which resolve about 2^-50 of a turn.
MAX_PHASE_BITS = 48

#: Longest vector of amplitudes or probabilities, given or returned.
MAX_DENSE_LENGTH = 2**26

#: Largest bond dimension that is turned into gates.
MAX_BOND_DIMENSION = 64

#: Largest half_width × dimension for which a DPSS or Kaiser window is designed.
#: δ is below MIN_DELTA from about 32 on.
MAX_BANDWIDTH = 512

#: Most outcomes inside the interval of a circuit. Only slowly decaying windows come near it.
MAX_INTERVAL_OUTCOMES = 2**18

#: Most control qubits that a recycled circuit may be allowed.
MAX_CONTROL_QUBITS = 7

#: Largest dimension for unary iteration, whose circuit grows with the dimension.
MAX_UNARY_DIMENSION = 2**16

#: Most qubits of a unitary or Hamiltonian that is handled as a matrix.
MAX_MATRIX_QUBITS = 10

#: Most rows of a sparse Hamiltonian.
MAX_SPARSE_SIZE = 2**26

#: Most qubits of a matrix that is broken into gates, to count them or for Clifford+T synthesis.
MAX_SYNTHESISED_QUBITS = 7

#: Most seconds that a run on the default simulator may take, as estimated for one typical core.
MAX_SIMULATION_SECONDS = 1800

#: Most amplitudes that are held while the gates of a trial state are simulated.
MAX_STATE_AMPLITUDES = 2**24

#: Most basis states in a sector.
MAX_SECTOR_STATES = 2**21

#: Most entries of a Hamiltonian on a sector. Each takes 12 bytes, and 28 while they are gathered.
MAX_SECTOR_ENTRIES = 2**27

#: Most basis states in a sector, times the Pauli terms that are tried on each.
MAX_SECTOR_WORK = 2**34

#: Most basis states in a sector that counts as small: one that is diagonalised to plan a circuit.
#: The range of spectrum="sector" depends on it, so stored counts rely on this value.
MAX_SMALL_SECTOR = 4096

#: Most basis states in a sector that the default simulator diagonalises.
MAX_DIAGONALISED_STATES = 6000

#: Most qubits of a circuit that the default simulator applies to a state vector.
MAX_VECTOR_QUBITS = 26

#: Largest dimension D that is simulated without diagonalising, which takes D numbers.
MAX_MOMENTS = 2**23

#: Most gates that the repeated unitaries of one circuit may stand for.
MAX_UNROLLED_GATES = 10**12

#: Most Trotter steps in one shot. Each adds rounding error to the simulated phase.
MAX_TROTTER_STEPS = 10**12

#: Most gates that are really written out, for a backend or for Clifford+T synthesis.
MAX_WRITTEN_GATES = 2 * 10**7

#: Most bit strings of a state that are added one at a time. The time grows with their square.
MAX_DETERMINANTS = 4096

#: Most terms in a Pauli sum.
MAX_PAULI_TERMS = 10**5

#: Most terms for the commutator bound on Trotter steps, whose work grows with their cube.
MAX_BOUNDED_TERMS = 2 * 10**4

#: Smallest bound on the squared overlap with a ground state.
MIN_OVERLAP = 1e-5

#: Largest file of a saved estimate, in bytes.
MAX_FILE_BYTES = 2**28

#: Most shots in one run.
MAX_SHOTS = 10**7


class TooLargeError(ValueError):
    """The work is past a limit. ``dimension`` is one that would not be, if there is any."""

    def __init__(self, reason: str, dimension: int | None = None) -> None:
        super().__init__(reason)
        self.dimension = dimension
