"""The interval from all the shots. ``-m slow -s`` prints the table of docs/results.md."""

import warnings

import numpy as np
import pytest
from qiskit.circuit.library import PhaseGate, XGate

from qiskit_dpss import SemiClassicalQPE, estimate_phase
from qiskit_dpss.results.decoder import estimate_from
from tests.oracles import circle_distance, plausible
from tests.results.runs import decoder_of, run, with_rule

DRAWN = {"bindings": 128}
HOLDS = {
    "coins": {},
    "drawn offsets": DRAWN,
    "16 drawn offsets": {"bindings": 16},
    "fixed offset": {"offset": 0.0},
    "second peak": {"gap": 2.2, "weights": [0.6, 0.4]},
    "walk near its ends": {"walk": True},
    "depolarising": DRAWN | {"depolarising": 0.08},
    "decay": DRAWN | {"decay": 0.15},
    "lopsided readout": DRAWN | {"lost": 0.08},
    "coins, lopsided readout": {"lost": 0.08},
    "second peak, depolarising": DRAWN | {"gap": 4.2, "weights": [0.7, 0.3], "depolarising": 0.08},
    "walk, depolarising": DRAWN | {"walk": True, "depolarising": 0.08},
}


def study(runs, offset="random", gap=None, walk=False, shots=1024, **options):
    """Count the runs that miss or give no interval, and say how much narrower the rest are."""
    decoder, rng = decoder_of(offset=offset), np.random.default_rng(7)
    width, misses, ratios = decoder.half_width, 0, []
    decoder = with_rule(decoder, cosine=True) if walk else decoder
    for number in range(runs):
        phase = np.pi * (number % 2)
        if number % 10 > 1:
            phase += rng.uniform(0, 2 * width if walk else np.pi)
        phases = [phase, -phase] if walk else [phase, phase + gap * width] if gap else [phase]
        estimate = estimate_from(run(decoder, phases, shots, rng, **options), decoder)
        with warnings.catch_warnings(record=True, action="always") as refused:
            pooled = estimate.pooled(0.99)
        if walk:
            misses += not pooled.interval[0] <= np.cos(phase) <= pooled.interval[1]
        else:
            misses += circle_distance(phases, pooled.value).min() > pooled.half_width
        ratios += [] if refused else [estimate.half_width / pooled.half_width]
    return misses, runs - len(ratios), ratios


@pytest.mark.parametrize("name", HOLDS)
def test_it_covers(name):
    misses, refused, ratios = study(12, **HOLDS[name])
    assert plausible(misses, 12, 0, 0.01)
    assert refused <= 1
    assert np.median(ratios) > 5


@pytest.mark.slow
@pytest.mark.parametrize("name", HOLDS)
def test_coverage_rates(name):
    options = HOLDS[name]
    runs = 300
    misses, refused, ratios = study(runs, **options)
    print(f"| {name} | {runs} | {misses} | {refused} | {np.median(ratios or [1]):.0f} |")
    assert plausible(misses, runs, 0, 0.01)
    assert refused <= 9


@pytest.mark.slow
def test_coverage_on_a_fake_device():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    misses, ratios = 0, []
    for seed, phase in enumerate(np.linspace(0, 2 * np.pi, 14, endpoint=False)):
        qpe = SemiClassicalQPE(PhaseGate(phase), 5, state_preparation=XGate())
        pooled = estimate_phase(qpe, backend=backend, seed=seed, progress=False).pooled()
        misses += circle_distance(phase, pooled.value) > pooled.half_width
        ratios.append(qpe.half_width / pooled.half_width)
    print(f"| Manila | 14 | {misses} | {np.sum(np.less(ratios, 1))} | {np.median(ratios):.0f} |")
    assert plausible(misses, 14, 0, 0.01)
    assert np.median(ratios) > 5


def test_it_narrows_as_the_root_of_the_shots():
    few, many = (study(5, shots=shots)[2] for shots in (1024, 16 * 1024))
    assert min(few) >= 15
    assert np.mean(many) / np.mean(few) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("options", [{}, {"window": "uniform"}, {"confidence": 0.5}])
def test_a_coarse_grid_is_allowed_for_however_many_shots(options):
    decoder, rng = decoder_of(offset=0.0, **options), np.random.default_rng(0)
    for phase in np.linspace(3, 3.5, 6) * 2 * np.pi / 32:
        with warnings.catch_warnings(action="ignore"):
            pooled = run(decoder, [phase], 50_000, rng).pooled(0.99)
        assert abs(pooled.value - phase) < pooled.half_width


def test_shots_that_share_an_offset_count_as_one():
    estimate = run(decoder_of(), [2.0], 4000, np.random.default_rng(0), bindings=4)
    with pytest.warns(UserWarning, match="No peak stands out enough"):
        assert estimate.pooled().half_width == pytest.approx(np.pi)


@pytest.mark.parametrize(
    ("phases", "shots", "options"),
    [([2.0], 1024, DRAWN | {"depolarising": 0.75}), ([2.0], 1, {}), ([2.0, 2.2], 1024, {})],
)
def test_with_no_peak_it_says_so(phases, shots, options):
    estimate = run(decoder_of(), phases, shots, np.random.default_rng(0), **options)
    with pytest.warns(UserWarning, match="No peak stands out"):
        pooled = estimate.pooled()
    assert pooled.half_width == pytest.approx(np.pi)
    assert str(pooled).startswith("No peak stands out")


@pytest.mark.parametrize("cosine", [False, True])
@pytest.mark.parametrize("overlap", [0.9, 0.25])
def test_no_stray_shot_decides_the_ground_state(overlap, cosine):
    decoder = with_rule(decoder_of(6, confidence=0.9999), cosine, overlap)
    phases, ground = ([2.0, 0.9], np.cos(2.0)) if cosine else ([-0.5, 1.2], -0.5)
    rng, weights = np.random.default_rng(0), [overlap + 0.05, 0.95 - overlap]
    estimate = estimate_from(run(decoder, phases, 1024, rng, weights, 128, lost=0.04), decoder)
    assert estimate.interval[1] < ground
    assert "see pooled()" in str(estimate)
    pooled = estimate.pooled(0.99)
    assert abs(pooled.value - ground) < pooled.half_width < 0.03
    assert "the lowest peak that stands out" in str(pooled)


def test_a_ground_state_that_noise_can_hide_is_not_passed_over():
    decoder = with_rule(decoder_of(6, confidence=0.9999), overlap=0.02)
    phases = run(decoder, [-2, 1], 1024, np.random.default_rng(0), [0.02, 0.98], 128, lost=0.1)
    with pytest.warns(UserWarning, match="could be hidden in the background"):
        low, high = estimate_from(phases, decoder).pooled(0.99).interval
    assert low < -2 < high


def test_a_window_that_peaks_elsewhere_is_not_pooled():
    rng, signs = np.random.default_rng(0), (1, -2, 3, -4, 4, -3, 2, -1)
    with pytest.warns(UserWarning, match="does not peak at zero"):
        decoder = decoder_of(None, window=signs, confidence=0.8)
    with pytest.warns(UserWarning, match="use amplitudes of one sign"):
        assert run(decoder, [2.0], 500, rng).pooled().half_width == pytest.approx(np.pi)
    pooled = run(decoder_of(None, window=tuple(map(abs, signs))), [2.0], 500, rng).pooled()
    assert abs(pooled.value - 2) < pooled.half_width < 0.1


def test_a_probability_stays_in_range():
    decoder = with_rule(decoder_of(), True, None, "amplitude", 0.5, 0.5)
    pooled = estimate_from(run(decoder, [np.pi], 500, np.random.default_rng(0)), decoder).pooled()
    assert 0 == pooled.interval[0] <= pooled.value < pooled.interval[1] < 0.003


def test_it_prints_what_it_assumes_and_checks_its_confidence():
    estimate = run(decoder_of(), [2.0], 500, np.random.default_rng(0))
    assert "assuming that one eigenvalue makes this peak" in str(estimate.pooled())
    assert estimate.pooled(0.9).half_width < estimate.pooled().half_width
    assert estimate.pooled().confidence == 0.99
    with pytest.raises(ValueError, match=r"pass 0.95 for 95%"):
        estimate.pooled(95)
