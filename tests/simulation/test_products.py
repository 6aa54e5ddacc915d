"""Quick products are those of the Hamiltonian's own matrix."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qiskit_dpss.checks import real_if_possible
from qiskit_dpss.simulation.krylov import scaled_product


def ring(width, fields, bonds):
    rng = np.random.default_rng(width)
    terms = [(field, [q], rng.normal()) for field in fields for q in range(width)]
    terms += [(bond, [q, (q + 1) % width], rng.normal()) for bond in bonds for q in range(width)]
    return SparsePauliOp.from_sparse_list([("", [], 0.7), *terms], width)


@pytest.mark.parametrize("width", [2, 4, 7, 9, 14])
@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize(
    ("fields", "bonds"),
    [("X", ["ZZ"]), ("Y", ["ZZ"]), ("XZ", ["XY", "YY"]), ("X", []), ("Z", ["ZZ"])],
)
def test_the_whole_space(width, imaginary, fields, bonds):
    terms = ring(width, fields, bonds)
    before, matrix = terms.copy(), sparse.csr_array(terms.to_matrix(sparse=True))
    real, other = np.random.default_rng(0).normal(size=(2, 2**width))
    vector = real_if_possible(real + imaginary * other)
    image = scaled_product(terms, matrix, 0.3, 1.5)(vector)
    np.testing.assert_allclose(image, 0.3 * (matrix @ vector - 1.5 * vector), atol=1e-13)
    assert terms == before
