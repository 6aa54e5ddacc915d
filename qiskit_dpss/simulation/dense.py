"""Diagonalising a matrix that is held whole."""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
import time

import numpy as np
from scipy.linalg import schur

from qiskit_dpss.checks import real_if_possible
from qiskit_dpss.simulation import timing

_QUICK_SECONDS = 3  # how long Ctrl-C may be kept waiting
_CHILD = """
import sys, numpy
for path, array in zip(sys.argv[2:], numpy.linalg.eigh(numpy.load(sys.argv[1]))):
    numpy.save(path, array)
"""
_CLUSTER_GAP = 1e-7  # eigenvectors whose sines are further apart, in relative terms, hardly mix


def hermitian_eigensystem(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rising eigenvalues, and eigenvectors as columns. The lower triangle is read."""
    matrix = real_if_possible(matrix)
    quick = timing.diagonalising(len(matrix), np.isrealobj(matrix)) <= _QUICK_SECONDS
    if not quick and sys.executable and not hasattr(sys, "frozen"):
        with contextlib.suppress(OSError):  # no process could be started, or it left no result
            return _in_child_process(matrix)
    return np.linalg.eigh(matrix)


def _in_child_process(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise where Ctrl-C can stop it. LAPACK heeds no signal, and no thread can be killed."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{name}.npy" for name in ("matrix", "values", "vectors")]
        np.save(paths[0], matrix)
        command = [sys.executable, "-P", "-c", _CHILD, *paths]
        child = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        try:
            while child.poll() is None:
                time.sleep(0.02)
        finally:
            child.kill()
            child.wait()
        if child.returncode:
            raise ChildProcessError
        return np.load(paths[1]), np.load(paths[2])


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
    images = real_if_possible((matrix + matrix.conj().T) / 2, 1e-14) @ vectors
    for cluster in np.split(np.arange(len(sines)), breaks):
        block = vectors[:, cluster].conj().T @ images[:, cluster] + 1j * np.diag(sines[cluster])
        if np.abs(block - np.diag(block.diagonal())).max() > 1e-15:
            block, mixing = schur(block, output="complex")
            vectors = vectors.astype(complex, copy=False)
            vectors[:, cluster] = vectors[:, cluster] @ mixing
        phases[cluster] = np.angle(block.diagonal())
    return phases, vectors
