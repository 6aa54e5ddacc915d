import numpy as np
import pytest
from qiskit.circuit.library import TGate
from scipy.integrate import quad
from scipy.signal.windows import kaiser

from qiskit_dpss import (
    CoherentQPE,
    HeraldedDPSSPrep,
    SemiClassicalQPE,
    UnaryQPE,
    Window,
    confidence_bound,
)
from tests.oracles import dense_confidence, fourier_law, ideal_half_width, infidelity, scipy_dpss

WINDOWS = {
    "dpss": lambda: Window.dpss(50, confidence=0.999),
    "kaiser": lambda: Window.kaiser(50),
    "sine": lambda: Window.sine(50),
    "uniform": lambda: Window.uniform(50),
    "custom": lambda: Window.from_amplitudes(np.random.default_rng(0).random(50)),
}


@pytest.mark.parametrize("dimension", [3, 4, 7, 32, 33, 1000, 4096])
@pytest.mark.parametrize("confidence", [0.5, 0.99, 0.9999])
def test_dpss_matches_scipy(dimension, confidence):
    half_width = ideal_half_width(dimension, confidence)
    window = Window.dpss(dimension, confidence=confidence)
    np.testing.assert_allclose(window.amplitudes(), scipy_dpss(dimension, half_width), atol=1e-10)
    assert window.half_width(confidence) == pytest.approx(half_width, rel=1e-9)


def test_dpss_at_the_widest_bandwidth_matches_scipy():
    amplitudes = Window.dpss(1024, half_width=0.5).amplitudes()
    np.testing.assert_allclose(amplitudes, scipy_dpss(1024, 0.5), atol=1e-11)


@pytest.mark.parametrize("dimension", [2, 5, 64, 777])
def test_closed_forms(dimension):
    sine = np.sin(np.pi * (np.arange(dimension) + 0.5) / dimension) * (2 / dimension) ** 0.5
    np.testing.assert_allclose(Window.sine(dimension).amplitudes(), sine, atol=1e-13)
    np.testing.assert_allclose(Window.uniform(dimension).amplitudes(), dimension**-0.5, atol=1e-13)


def test_kaiser_is_the_best_of_scipys():
    window, shapes = Window.kaiser(100, half_width=0.1), np.linspace(3, 6, 601)
    candidates = [kaiser(100, beta) / np.linalg.norm(kaiser(100, beta)) for beta in shapes]
    best = max(candidates, key=lambda amplitudes: dense_confidence(amplitudes, 0.1))
    assert infidelity(window.amplitudes(), best) < 1e-6
    assert window.confidence(0.1) >= dense_confidence(best, 0.1) - 1e-12


@pytest.mark.parametrize("name", WINDOWS)
def test_figures_match_the_dense_sums(name):
    window = WINDOWS[name]()
    amplitudes = window.amplitudes()
    for half_width in (0.01, 0.2, 3.0):
        expected = dense_confidence(amplitudes, half_width)
        assert window.confidence(half_width) == pytest.approx(expected, abs=1e-14)
    assert dense_confidence(amplitudes, window.half_width(0.9)) == pytest.approx(0.9, abs=1e-11)
    assert quad(window.error_density, -0.2, 0.2)[0] == pytest.approx(window.confidence(0.2))
    np.testing.assert_allclose(window.mps().amplitudes()[:50], amplitudes, atol=1e-8)
    for count in (None, 128):
        expected = fourier_law(amplitudes, 1.3, count or 50)
        actual = window.outcome_distribution(1.3, num_outcomes=count)
        np.testing.assert_allclose(actual, expected, atol=1e-13)


def test_wide_intervals_of_a_long_window():
    window = Window.uniform(100_003)
    expected = dense_confidence(np.full(100_003, 100_003**-0.5), 0.3)
    assert window.confidence(0.3) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("make", [Window.dpss, Window.kaiser, Window.sine, Window.uniform])
def test_built_in_windows_need_no_long_vector(make):
    huge, small = make(2**70 + 1), make(2**14)
    assert huge.half_width(0.99) * 2**70 == pytest.approx(small.half_width(0.99) * 2**14, rel=1e-4)
    assert len(huge.mps().tensors) == 71
    with pytest.raises(ValueError, match="past the limit of 67108864 entries"):
        huge.amplitudes()


def test_bounds_hold_and_the_loose_one_is_the_papers():
    half_width, window = ideal_half_width(64, 0.99), Window.dpss(64)
    mps = window.mps(bond_dimension=2)
    fidelity, actual = 1 - mps.infidelity, dense_confidence(mps.amplitudes(), half_width)
    loose = confidence_bound(0.99, mps.infidelity, tight=False)
    assert loose < confidence_bound(0.99, mps.infidelity) <= actual
    assert confidence_bound(0.99, mps.infidelity) == pytest.approx(actual, abs=1e-6)
    relative = (fidelity**0.5 + ((1 - fidelity) / 0.01 + fidelity - 1) ** 0.5) ** 2 - 1
    assert (1 - loose) / 0.01 - 1 == pytest.approx(relative)


def test_amplitudes_are_copied_both_ways():
    given = np.array([3.0, 4.0])
    window = Window.from_amplitudes(given)
    window.amplitudes()[0] = 9
    assert given.tolist() == [3, 4]
    np.testing.assert_allclose(window.amplitudes(), [0.6, 0.8])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Window.dpss(8, confidence=0.9, half_width=1), "leave one out"),
        (lambda: Window.dpss(2**20, half_width=0.1), "past the limit of 512"),
        (lambda: Window.sine(1), "dimension=1 is too small"),
        (lambda: Window.sine(8).outcome_distribution(0, num_outcomes=7), "num_outcomes=7"),
        (lambda: Window.dpss(64).mps(bond_dimension=2, max_infidelity=1e-9), "out of reach"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("half_width", [5e-324, 1e-320, 1e-200])
def test_a_vanishing_interval_has_no_confidence(half_width):
    for circuit in (
        SemiClassicalQPE(TGate(), 6, half_width=half_width),
        CoherentQPE(TGate(), 6, half_width=half_width),
        UnaryQPE(TGate(), dimension=5, half_width=half_width, window="kaiser"),
        HeraldedDPSSPrep(11, half_width=half_width),
    ):
        assert (circuit.half_width, circuit.confidence) == (half_width, 0)


def test_huge_angles_stay_on_the_circle():
    window = Window.sine(8)
    assert window.outcome_distribution(1e308).sum() == pytest.approx(1)
    assert 0 <= window.error_density(1e308) <= window.error_density(0)


def test_a_string_is_no_flag():
    with pytest.raises(TypeError, match="tight='False'"):
        confidence_bound(0.99, 1e-4, tight="False")
