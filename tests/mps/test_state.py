import numpy as np
import pytest

from qiskit_dpss.mps.polynomial import from_polynomial
from qiskit_dpss.mps.state import (
    MPS,
    autocorrelation_series,
    infidelity_between,
    norm,
    restrict,
    transform,
)
from tests.oracles import infidelity


def random_mps(radices, seed):
    rng = np.random.default_rng(seed)
    bonds = [1, *[3] * (len(radices) - 1), 1]
    return MPS(tuple(rng.normal(size=(bonds[i], r, bonds[i + 1])) for i, r in enumerate(radices)))


def test_amplitudes_are_matrix_products():
    mps = random_mps((2, 2, 5), 0)
    expected = np.einsum("aib,bjc,ckd->ijk", *mps.tensors).ravel()
    np.testing.assert_allclose(mps.amplitudes(), expected, atol=1e-13)


@pytest.mark.parametrize("radices", [(2,), (3,), (2, 2, 2, 2), (2, 2, 7)])
def test_contractions_match_the_dense_sums(radices):
    mps = random_mps(radices, 1)
    vector, angles = mps.amplitudes(), np.linspace(-3, 3, 7)
    expected = np.polyval(vector[::-1], np.exp(1j * angles))
    np.testing.assert_allclose(transform(mps, angles), expected, atol=1e-11)
    lags = np.correlate(vector, vector, "full")[len(vector) :] / (vector @ vector)
    exponents = 1j * angles - 0.1
    expected = np.exp(np.outer(exponents, np.arange(1, len(vector)))) @ lags
    np.testing.assert_allclose(autocorrelation_series(mps, exponents), expected, atol=1e-13)
    assert norm(mps) == pytest.approx(np.linalg.norm(vector), rel=1e-13)


@pytest.mark.parametrize(("start", "stop"), [(0, 16), (0, 5), (3, 4), (5, 11), (9, 16)])
def test_restrict_zeroes_the_rest(start, stop):
    mps = random_mps((2,) * 4, 2)
    inside = (np.arange(16) >= start) & (np.arange(16) < stop)
    actual = restrict(mps, start, stop).amplitudes()
    np.testing.assert_allclose(actual, mps.amplitudes() * inside, atol=1e-13)


@pytest.mark.parametrize("size", [1e-1, 1e-10])
def test_infidelity_between_resolves_tiny_values(size):
    first, noise = random_mps((2,) * 5, 3), random_mps((2,) * 5, 4)
    second = MPS(tuple(a + size * b for a, b in zip(first.tensors, noise.tensors, strict=True)))
    expected = infidelity(first.amplitudes(), second.amplitudes())
    assert infidelity_between(first, second) == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("dimension", "radices"), [(32, (2,) * 5), (21, (2,) * 5), (17, (2,) * 5), (20, (2, 2, 5))]
)
def test_polynomial_is_a_series_in_the_orthonormal_polynomials(dimension, radices):
    coefficients = np.random.default_rng(5).normal(size=6)
    basis, triangle = np.linalg.qr(np.vander(np.linspace(-1, 1, dimension), 6, increasing=True))
    expected = basis * np.sign(np.diag(triangle)) @ coefficients
    actual = from_polynomial(coefficients, dimension, radices).amplitudes()
    np.testing.assert_allclose(actual, np.pad(expected, (0, len(actual) - dimension)), atol=1e-13)
