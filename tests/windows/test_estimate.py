import numpy as np
import pytest

from qiskit_dpss import Window
from qiskit_dpss.windows.estimate import find_peaks, headline, wrap_phase
from tests.oracles import circle_distance, fourier_law, plausible


def draw(window, phase, shape, seed):
    law = fourier_law(window.amplitudes(), phase, 2**12)
    return 2 * np.pi / 2**12 * np.random.default_rng(seed).choice(2**12, shape, p=law)


@pytest.mark.parametrize("shots", [1, 2, 3, 10])
@pytest.mark.parametrize("phase", [0.01, 6.27])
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


def test_wrapped_phases_stay_below_a_turn():
    assert wrap_phase([-1e-18, 2 * np.pi, -1.0]).tolist() == [0, 0, 2 * np.pi - 1]


def test_printing_never_strengthens_a_claim():
    assert headline("x", 1.0, 0.012341, 0.98999) == "x = 1.0000 ± 0.0124 at 98.99% confidence"
    assert headline("x", 1.0, 0.0016, 0.999) == "x = 1.00000 ± 0.00160 at 99.9% confidence"
    assert headline("x", 1.0, 0.5, 1 - 1e-9).endswith("99.9999999% confidence")
