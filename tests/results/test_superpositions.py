"""The interval holds an eigenphase on superpositions, and the peaks are the eigenphases."""

import numpy as np
import pytest
from qiskit.circuit import Parameter

from qiskit_dpss import SemiClassicalQPE, estimate_phase
from qiskit_dpss.results.statistics.distribution import SampleDistribution, Sampling
from qiskit_dpss.results.statistics.peaks import is_vouched_for
from tests.oracles import circle_distance, plausible
from tests.results.runs import decoder_of, run

OFFSETS = {"coins": "random", "fixed": 0.0, "parameter": Parameter("o"), "drawn": "random"}


def misses_on_superpositions(confidence, offset, shots, runs):
    """Two to four eigenphases, so close that a centre between them would hold none."""
    decoder = decoder_of(confidence=confidence, offset=OFFSETS[offset])
    rng, misses = np.random.default_rng([shots, round(100 * confidence)]), 0
    for _ in range(runs):
        count = rng.choice([2, 2, 3, 4])
        phases = rng.uniform(0, 7) + decoder.half_width * np.cumsum(rng.uniform(2, 3.5, count))
        weights = rng.dirichlet([rng.choice([2, 100])] * count)
        bindings = (shots // 10 or shots) if offset == "drawn" else None
        estimate = run(decoder, phases, shots, rng, weights, bindings)
        misses += circle_distance(phases, estimate.phase).min() > estimate.half_width
    return misses


@pytest.mark.parametrize(("confidence", "offset"), [(0.99, "fixed"), (0.9, "coins")])
@pytest.mark.slow
def test_many_shots_do_not_settle_between_eigenphases(confidence, offset):
    assert plausible(misses_on_superpositions(confidence, offset, 1000, 40), 40, 0, 1 - confidence)


@pytest.mark.slow
@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99])
def test_the_interval_holds_an_eigenphase(confidence):
    for shots in (2, 5, 20, 100, 1000):
        each = [misses_on_superpositions(confidence, offset, shots, 75) for offset in OFFSETS]
        print(f"confidence {confidence}, {shots} shots: {sum(each)} of 300 miss")
        assert plausible(sum(each), 300, 0, 1 - confidence)
        assert plausible(max(each), 75, 0, 1 - confidence)


@pytest.mark.parametrize("options", [{"offset": 0.0}, {"confidence": 0.5}])
def test_two_close_peaks(options):
    gap = 0.2769 if "offset" in options else 2.5 * decoder_of(6, **options).half_width
    phases = 1.0393 + np.array([0, gap])
    qpe = SemiClassicalQPE(np.diag(np.exp(1j * phases)), 6, state_preparation=[1, 1], **options)
    rng = np.random.default_rng(0)
    estimates = [run(decoder_of(6, **options), phases, 1024, rng) for _ in range(19)]
    for estimate in (*estimates, estimate_phase(qpe, seed=1)):
        found = sorted(value for value, _ in estimate.peaks())
        np.testing.assert_allclose(found, phases, atol=estimate.half_width / 2)


@pytest.mark.parametrize(("offset", "shots"), [("random", 20), (0.0, 200)])
def test_samples_vouch_for_an_eigenphase_and_never_for_a_gap(offset, shots):
    decoder, rng = decoder_of(offset=offset), np.random.default_rng(0)
    distribution, width = (
        SampleDistribution(decoder.distribution.state, Sampling(decoder.num_outcomes)),
        decoder.half_width,
    )
    for centre in np.linspace(1, 1.2, 9):
        samples = run(decoder, [centre - width, centre + width], 3000, rng).samples
        assert not is_vouched_for(centre, samples, width, 0.01, distribution)
        assert is_vouched_for(
            centre, run(decoder, [centre], shots, rng).samples, width, 0.01, distribution
        )


@pytest.mark.parametrize("noise", [{"depolarising": 0.05}, {"depolarising": 0.3}, {"lost": 0.1}])
def test_noise_adds_no_peaks_and_hides_no_strong_one(noise):
    decoder, rng = decoder_of(6, confidence=0.9999), np.random.default_rng(0)
    for phases in ([2.0], [1.0, 2.9]):
        found = run(decoder, phases, 4096, rng, bindings=128, **noise).peaks()
        np.testing.assert_allclose(sorted(value for value, _ in found), phases, atol=0.05)


def test_noise_hides_no_tooth_of_a_comb():
    phases = 0.3 + 2 * np.pi * np.arange(8) / 8
    noisy = run(decoder_of(6), phases, 2048, np.random.default_rng(0), None, 128, depolarising=0.05)
    np.testing.assert_allclose(sorted(value for value, _ in noisy.peaks()), phases, atol=0.03)


def test_a_flat_background_adds_no_peaks():
    qpe, rng = SemiClassicalQPE(np.eye(2), 8), np.random.default_rng(0)
    outcomes = rng.integers(qpe.num_outcomes, size=5000)
    outcomes[:1000], outcomes[1000:1200] = 100, 5000
    found = qpe.decode([format(outcome, f"0{qpe.num_clbits}b") for outcome in outcomes]).peaks()
    assert [round(value * qpe.num_outcomes / 2 / np.pi, -2) for value, _ in found] == [100, 5000]


@pytest.mark.parametrize(
    ("steps", "weights"),
    [([0, 32], [0.96, 0.04]), ([0, 16, 32], [0.25, 0.5, 0.25]), (range(0, 64, 8), None)],
)
def test_eigenphases_where_echoes_would_be_are_listed_without_noise(steps, weights):
    phases = 0.3 + 2 * np.pi * np.array(steps) / 64
    found = run(decoder_of(6), phases, 2000, np.random.default_rng(0), weights).peaks()
    np.testing.assert_allclose(sorted(value for value, _ in found), phases, atol=0.03)
