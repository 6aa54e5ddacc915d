import numpy as np
import pytest

from qiskit_dpss import Window
from qiskit_dpss.results.printing import headline
from qiskit_dpss.results.statistics import peaks
from qiskit_dpss.results.statistics.distribution import Sampling, wrap_phase
from tests.oracles import circle_distance, fourier_law, plausible


def find_peaks(samples, half_width, delta):
    """The peaks of samples whose window is not known."""
    return peaks.find_peaks(samples, half_width, delta, Sampling())[0]


def draw(window, phase, shape, seed):
    distribution = fourier_law(window.amplitudes(), phase, 2**12)
    return 2 * np.pi / 2**12 * np.random.default_rng(seed).choice(2**12, shape, p=distribution)


@pytest.mark.parametrize("shots", [1, 2, 3, 10])
@pytest.mark.parametrize("phase", [0.01, 6.27])
@pytest.mark.slow
def test_the_peak_is_at_least_as_sure_as_one_shot(shots, phase):
    window = Window.dpss(32, confidence=0.8)
    half_width = window.half_width(0.8)
    runs = draw(window, phase, (1500, shots), shots)
    centres = [find_peaks(run, half_width, 0.2)[0].value for run in runs]
    assert plausible(np.sum(circle_distance(centres, phase) > half_width), len(runs), 0, 0.2)


@pytest.mark.parametrize("make", [Window.dpss, Window.uniform])
def test_misses_are_not_listed_as_peaks(make):
    window = make(256)
    peaks = find_peaks(draw(window, 1.0, 50_000, 0), window.half_width(0.99), 0.01)
    assert len(peaks) == 1


def test_a_weak_peak_is_found_across_the_wrap():
    window = Window.dpss(64)
    samples = np.concatenate([draw(window, 3.0, 9700, 1), draw(window, 0.001, 300, 2)])
    strong, weak = find_peaks(samples, window.half_width(0.99), 0.01)
    assert circle_distance([strong.value, weak.value], [3.0, 0.001]).max() < 0.01
    assert weak.weight == pytest.approx(0.03, abs=0.002)


@pytest.mark.parametrize("gap", [0.8, 1.2, 1.5])
def test_close_eigenphases_merge_and_invent_nothing(gap):
    window = Window.dpss(64)
    half_width = window.half_width(0.99)
    samples = [draw(window, 1 + side * gap * half_width, 2000, side) for side in (0, 1)]
    (peak,) = find_peaks(np.concatenate(samples), half_width, 0.01)
    assert 1 - 0.1 * half_width < peak.value < 1 + (gap + 0.1) * half_width


@pytest.mark.parametrize("shots", [2, 3, 5])
@pytest.mark.slow
def test_few_shots_of_two_eigenphases_stay_near_one(shots):
    window = Window.dpss(64)
    half_width, size = window.half_width(0.99), (2000, shots)
    phases = np.array([1, 1 + 2.4 * half_width])
    runs = np.choose(
        np.random.default_rng(0).integers(2, size=size),
        [draw(window, phase, size, seed + 1) for seed, phase in enumerate(phases)],
    )
    centres = np.array([find_peaks(run, half_width, 0.01)[0].value for run in runs])
    misses = np.sum(circle_distance(centres[:, None], phases).min(axis=1) > half_width)
    assert plausible(misses, len(runs), 0, 0.01)


def test_wrapped_phases_stay_below_a_turn():
    assert wrap_phase([-1e-18, 2 * np.pi, -1.0]).tolist() == [0, 0, 2 * np.pi - 1]


def test_printing_never_strengthens_a_claim():
    assert headline("x", 1.0, 0.012341, 0.98999) == "x = 1.0000 ± 0.0124 at 98.99% confidence"
    assert headline("x", 1.0, 0.0016, 0.999) == "x = 1.00000 ± 0.00160 at 99.9% confidence"
    assert headline("x", 1.0, 0.5, 1 - 1e-9).endswith("99.9999999% confidence")
