import numpy as np
import pytest

from qiskit_dpss import Window
from tests import paper
from tests.oracles import ideal_half_width, infidelity, scipy_dpss


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("bond", [1, 2, 3, 5])
def test_reported_infidelity_is_true_and_sites_are_isometries(bond, symmetric):
    vector = np.random.default_rng(bond).normal(size=128) + 1
    vector += symmetric * vector[::-1]
    mps = Window.from_amplitudes(vector).mps(bond_dimension=bond)
    assert max(mps.bond_dimensions) == bond
    assert (mps.parities is not None) == symmetric
    assert mps.infidelity == pytest.approx(infidelity(mps.amplitudes(), vector), rel=1e-10)
    for tensor in mps.tensors:
        rows = tensor.reshape(len(tensor), -1)
        np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-13)


@pytest.mark.parametrize("budget", [1e-3, 1e-6, 1e-9, 1e-12])
def test_budget_is_kept_and_mostly_spent(budget):
    window = Window.dpss(2**14)
    mps = window.mps(max_infidelity=budget)
    assert budget / 10 < mps.infidelity <= budget
    actual = infidelity(mps.amplitudes(), window.amplitudes())
    assert mps.infidelity == pytest.approx(actual, rel=1e-6, abs=0)


@pytest.mark.parametrize("dense", [False, True])
def test_appendix_example(dense):
    window = Window.dpss(32)
    if dense:
        window = Window.from_amplitudes(scipy_dpss(32, ideal_half_width(32, 0.99)))
    right = np.ones(1)
    sites = zip(window.mps(bond_dimension=4).tensors, paper.APPENDIX_SITES, strict=True)
    for tensor, printed in reversed(list(sites)):
        # Each bond state has a free sign, which both of its sites must agree on.
        rows = (tensor * right).reshape(len(tensor), -1)
        right = np.sign((rows * printed).sum(axis=1))
        np.testing.assert_allclose(rows * right[:, None], printed, atol=0.005)
