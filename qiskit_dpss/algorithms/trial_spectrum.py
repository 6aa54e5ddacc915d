"""What can be learnt of a trial state's energies before a circuit is built."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qiskit_dpss import limits
from qiskit_dpss.gates.action import SparseState
from qiskit_dpss.limits import TooLargeError
from qiskit_dpss.simulation import krylov
from qiskit_dpss.simulation.sector import restricted
from qiskit_dpss.simulation.spectra import energy_levels
from qiskit_dpss.simulation.spectrum import Levels, pure_state

#: Couplings that are left out of a sector move no energy by more than this share of the precision.
NEGLIGIBLE_SHARE = 1e-5

#: A state does not touch energies on which it has less than this weight in all.
UNTOUCHED_WEIGHT = 1e-10


@dataclass(frozen=True)
class TrialSpectrum:
    """A Hamiltonian and a trial state. Nothing is computed until it is asked for.

    Anything may raise ``TooLargeError``.
    """

    #: The Hamiltonian without ``constant``.
    operator: SparsePauliOp | sparse.csr_array
    constant: float
    preparation: QuantumCircuit
    precision: float

    @functools.cached_property
    def state(self) -> SparseState:
        """The trial state."""
        if (state := pure_state(self.preparation)) is None:
            raise TooLargeError("a reset leaves its trial state mixed")
        return state

    @functools.cached_property
    def _sector(self) -> tuple[sparse.csr_array, np.ndarray]:
        return restricted(self.operator, self.state, NEGLIGIBLE_SHARE * self.precision)

    @property
    def is_small(self) -> bool:
        """Whether the sector is diagonalised, so that :attr:`levels` is exact."""
        return len(self._sector[1]) <= limits.MAX_SMALL_SECTOR

    @functools.cached_property
    def levels(self) -> Levels:
        """The sector's energies, less the constant, or an outline that lies within them."""
        matrix, vector = self._sector
        return (
            energy_levels(matrix, vector) if self.is_small else krylov.outline(matrix.dot, vector)
        )

    def _ends(self) -> np.ndarray:
        """Return the sector's lowest and highest energy, less the constant, touched or not."""
        matrix, vector = self._sector
        if self.is_small:
            return self.levels.values[[0, -1]]
        return np.array(krylov.extremes(matrix.dot, len(vector)))

    def sector_range(self) -> tuple[float, float]:
        """Return bounds on the sector's energies, rounded outwards so that all machines agree."""
        try:
            low, high = self._ends()
        except TooLargeError as error:
            raise ValueError(
                f"spectrum='sector' is out of reach, since {error}; pass (lowest, highest), or "
                "leave spectrum out."
            ) from None
        if not self.is_small:  # iteration finds the ends from within
            low, high = low - (high - low) / 200, high + (high - low) / 200
        step = 2.0 ** math.floor(math.log2(max(self.precision, (high - low) / 256)))
        # The ends are often round numbers, so the edges of the rounding are kept off those.
        ends = math.floor(low / step - 0.37), math.ceil(high / step + 0.37)
        return self.constant + step * ends[0], self.constant + step * ends[1]

    def holds_sector(self, spectrum: tuple[float, float]) -> bool:
        """Say whether a range is seen to hold the whole sector, touched or not."""
        try:
            return self._holds(spectrum, self._ends()).all()
        except TooLargeError:
            return False

    def suits_any_state(self, spectrum: tuple[float, float], *, unchecked: bool) -> bool:
        """Say whether a range holds every eigenvalue, or ``unchecked`` if there are too many."""
        operator, paulis = self.operator, isinstance(self.operator, SparsePauliOp)
        if self.preparation.num_qubits > limits.MAX_MATRIX_QUBITS:
            return unchecked
        matrix = operator.to_matrix() if paulis else operator.toarray()
        return self._holds(spectrum, np.linalg.eigvalsh(matrix)).all()

    def _holds(self, spectrum: tuple[float, float], values: np.ndarray) -> Any:
        energies, slack = self.constant + values, self.precision / 2
        return (spectrum[0] - slack <= energies) & (energies <= spectrum[1] + slack)

    def check_range(self, spectrum: tuple[float, float]) -> None:
        """Refuse a range that leaves out energies which the trial state is seen to touch."""
        try:
            energies, weights = self.constant + self.levels.values, self.levels.weights
        except TooLargeError:
            return
        if weights[~self._holds(spectrum, self.levels.values)].sum() > UNTOUCHED_WEIGHT:
            touched = energies[weights > UNTOUCHED_WEIGHT / len(weights)]
            raise ValueError(
                f"spectrum={spectrum!r} does not hold every eigenvalue that the trial state "
                f"touches, since they cover [{touched.min():.6g}, {touched.max():.6g}]; widen it, "
                "or pass spectrum='sector'."
            )
