import numpy as np
import pytest

from qiskit_dpss import Window
from qiskit_dpss.windows.confidence import ErrorDistribution
from tests.oracles import circle_distance, fourier_law


def swept_miss(amplitudes, grid, half_width):
    """The worst miss over a fine sweep, and just either side of where an outcome leaves."""
    step = 2 * np.pi / grid
    edges = [side * half_width % step + nudge for side in (1, -1) for nudge in (-1e-12, 1e-12)]
    estimates = step * np.arange(grid)
    return max(
        fourier_law(amplitudes, phase, grid)[circle_distance(estimates, phase) > half_width].sum()
        for phase in [*np.linspace(0, step, 201) + 1e-12, *edges]
    )


@pytest.mark.parametrize("grid", [16, 32, 256])
@pytest.mark.parametrize("name", ["dpss", "uniform", "random"])
def test_worst_phase_matches_a_sweep(name, grid):
    if name == "random":
        window = Window.from_amplitudes(np.random.default_rng(1).normal(size=16) + 1)
    else:
        window = getattr(Window, name)(16)
    search, amplitudes = ErrorDistribution(window.mps()).on_grid(grid), window.amplitudes()
    for half_width in (0.05, 0.37, 0.61, 1.9):
        swept = swept_miss(amplitudes, grid, half_width)
        assert swept - 1e-10 <= 1 - search.least_mass(half_width) <= swept * (1 + 1e-3) + 1e-10
    for delta in (0.2, 0.05, 0.01):
        half_width = search.half_width(delta)
        assert swept_miss(amplitudes, grid, half_width + 1e-11) <= delta + 1e-9
        assert swept_miss(amplitudes, grid, half_width * (1 - 1e-3)) > delta
