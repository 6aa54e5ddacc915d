"""Diagonalising a matrix that is held whole."""

from __future__ import annotations

import threading
from concurrent.futures import Future

import numpy as np
from scipy.linalg import schur

from qiskit_dpss.checks import real_if_possible

_QUICK_SIZE = 1024  # up to here, diagonalising takes under a second
_CLUSTER_GAP = 1e-7  # eigenvectors whose sines are further apart, in relative terms, hardly mix


def hermitian_eigensystem(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rising eigenvalues, and eigenvectors as columns."""
    matrix = real_if_possible(matrix)
    if len(matrix) <= _QUICK_SIZE:
        return np.linalg.eigh(matrix)
    # LAPACK does not heed Ctrl-C, but a wait for another thread does.
    result: Future[tuple[np.ndarray, np.ndarray]] = Future()

    def work() -> None:
        try:
            result.set_result(np.linalg.eigh(matrix))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return result.result()


def unitary_eigensystem(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return eigenphases, and orthonormal eigenvectors as columns.

    The Hermitian matrix sin θ is many times quicker to diagonalise than the unitary, and it is real
    if the unitary is symmetric. It cannot tell θ from π − θ, so such clusters are split afterwards.
    """
    sine = real_if_possible((matrix - matrix.conj().T) / 2j, 1e-14)
    sines, vectors = hermitian_eigensystem(sine)
    del sine
    phases = np.empty(len(sines))
    breaks = np.flatnonzero(np.diff(sines) > _CLUSTER_GAP * max(np.abs(sines).max(), 0.01)) + 1
    images = matrix @ vectors
    for cluster in np.split(np.arange(len(sines)), breaks):
        block = vectors[:, cluster].conj().T @ images[:, cluster]
        if np.abs(block - np.diag(block.diagonal())).max() > 1e-15:
            block, mixing = schur(block, output="complex")
            vectors = vectors.astype(complex, copy=False)
            vectors[:, cluster] = vectors[:, cluster] @ mixing
        phases[cluster] = np.angle(block.diagonal())
    return phases, vectors
