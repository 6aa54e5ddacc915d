"""Pooling a circuit that reads all its bits at the end, on a readout that loses 1s."""

import warnings

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.circuit.library import PhaseGate
from qiskit.primitives import BitArray, StatevectorSampler

from qiskit_dpss import (
    CoherentQPE,
    EnergyExperiment,
    QubitizedWalk,
    decode,
    load_estimate,
    sampler_pub,
    submit,
    to_clifford_t,
)
from tests.oracles import circle_distance, plausible


def lossy_run(qpe, phase, offsets, rng):
    distribution = np.array([qpe.outcome_distribution(phase + offset) for offset in offsets])
    draws = rng.random((len(offsets), 8192 // len(offsets), 1))
    outcomes = (distribution.cumsum(axis=1)[:, None, :-1] < draws).sum(axis=2)
    width = qpe.num_outcomes.bit_length() - 1
    bits = outcomes[..., None] >> np.arange(width) & 1 == 1
    return BitArray.from_bool_array(bits & (rng.random(bits.shape) > 0.08), order="little")


@pytest.mark.parametrize("drawn", [False, True])
def test_the_interval_allows_for_lost_ones(drawn):
    qpe = CoherentQPE(PhaseGate(0.0), 5, offset=Parameter("o") if drawn else 0.0)
    rng, misses, widths = np.random.default_rng(1), 0, []
    for phase in [*np.linspace(0.05, 0.6, 12), *rng.uniform(0, 2 * np.pi, 8)]:
        offsets = rng.uniform(-np.pi, np.pi, 128) if drawn else [0.0]
        data = lossy_run(qpe, phase, offsets, rng)
        estimate = qpe.decode(data, offsets=offsets) if drawn else qpe.decode(data[0])
        with warnings.catch_warnings(action="ignore"):  # no interval is no miss
            pooled = estimate.pooled()
        misses += circle_distance(pooled.value, phase) > pooled.half_width
        widths.append(pooled.half_width)
    assert plausible(misses, 20, 0, 0.01)
    assert np.median(widths) < qpe.half_width / 2


def test_the_kind_of_readout_is_stored_and_saved(tmp_path):
    qpe = CoherentQPE(PhaseGate(2.0), 5, state_preparation="1")
    submit(qpe, seed=1).result().save(tmp_path / "saved.json")
    assert "no feed-forward" in str(load_estimate(tmp_path / "saved.json").pooled())


def test_a_sampler_that_would_repeat_its_draws_is_refused():
    qpe = CoherentQPE(PhaseGate(2.0), 4, state_preparation="1", offset=Parameter("o"))
    with pytest.raises(ValueError, match=r"seed=numpy.random.default_rng\(4\)"):
        sampler_pub(qpe, shots=100, sampler=StatevectorSampler(seed=4))
    sampler = StatevectorSampler(seed=np.random.default_rng(4))
    result = sampler.run([sampler_pub(qpe, shots=100, sampler=sampler, seed=4)]).result()
    low, high = decode(result).pooled().interval
    assert low < 2 < high


def test_a_synthesis_that_leaves_no_confidence_still_decodes():
    experiment = EnergyExperiment({"X": 0.6, "Z": 0.8}, "1", precision=0.3, overlap=0.8)
    rough = to_clifford_t(experiment.circuit, epsilon=0.1)
    assert submit(rough, shots=5, seed=1).result().confidence == 0
    phases = submit(to_clifford_t(CoherentQPE(PhaseGate(1.0), 4), epsilon=0.1), seed=1).result()
    with pytest.raises(ValueError, match="pass pooled a confidence"):
        phases.pooled()
    assert phases.pooled(0.99).confidence == 0.99


def test_a_walk_of_ands_is_inverted_before_it_is_converted():
    walk = QubitizedWalk.from_hamiltonian({"X": 0.6, "Z": 0.8}, optimize="toffolis", max_error=0.6)
    qpe = CoherentQPE(walk, 2)
    with pytest.raises(ValueError, match="invert it before converting"):
        to_clifford_t(qpe, epsilon=1e-2).inverse()
    assert to_clifford_t(qpe.inverse(), epsilon=1e-2).num_qubits == qpe.num_qubits
