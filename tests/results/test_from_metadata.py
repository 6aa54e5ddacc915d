"""Decoding from the metadata alone, and with offsets that the host drew."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.circuit.library import PhaseGate, XGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.result import QuasiDistribution
from scipy.stats import binom

from qiskit_dpss import EnergyExperiment, SemiClassicalQPE, decode, estimate_energy
from qiskit_dpss.circuits.record import record_of
from qiskit_dpss.results.decoder import estimate_from
from tests.compatibility import cases
from tests.compatibility.test_release import RECORDS
from tests.oracles import fourier_law, plausible
from tests.results.runs import as_result, decoder_of, drawn_result, released, run, sample, with_rule

HERE = Path(__file__).parent
HAMILTONIAN = SparsePauliOp(["X", "Z"], [0.6, 0.8])


def phase_qpe(angle=2.0, **options):
    return SemiClassicalQPE(PhaseGate(angle), 5, state_preparation=XGate(), **options)


@pytest.mark.parametrize("offset", ["random", 0.3, Parameter("o")])
def test_a_result_decodes_alone_as_with_its_circuit(offset):
    qpe, options = phase_qpe(offset=offset), {}
    if isinstance(offset, Parameter):
        options = {"offsets": np.random.default_rng(0).uniform(-np.pi, np.pi, (30, 1)) / 32}
    result = sample(qpe, options["offsets"], 1) if options else sample(qpe)
    alone, together = decode(result, **options), qpe.decode(result, **options)
    np.testing.assert_array_equal(alone.samples, together.samples)
    assert (alone.half_width, alone.confidence) == (qpe.half_width, 0.99)
    assert alone.phase == pytest.approx(2.0, abs=0.1)


@pytest.mark.parametrize("offset", ["random", Parameter("o")])
def test_drawn_offsets_decode_alone_and_with_the_circuit(offset):
    qpe = phase_qpe(offset=offset)
    result = drawn_result(record_of(qpe).decoder, [2.0], np.random.default_rng(0), 40, 8, 315)
    for estimate in (decode(result), qpe.decode(result)):
        assert len(estimate.samples) == 315
        assert estimate.phase == pytest.approx(2.0, abs=0.02)
        assert (estimate.half_width, estimate.confidence) == (qpe.half_width, 0.99)
    with pytest.raises(ValueError, match=r"drawn offsets where this one has offset=0.0"):
        phase_qpe(offset=0.0).decode(result)


@pytest.mark.parametrize("method", ["exact", "qubitization"])
def test_energies_decode_alone_and_with_drawn_offsets(method):
    experiment = EnergyExperiment(HAMILTONIAN, [1, -3], precision=0.25, method=method, shots=30)
    result = sample(experiment.circuit)
    assert decode(result).interval == experiment.decode(result).interval
    decoder = record_of(experiment.circuit).decoder
    phase = float(decoder.energy.map.phases(-1.0))
    result = drawn_result(decoder, [phase], np.random.default_rng(0), 30, 4)
    for low, high in (decode(result).interval, experiment.decode(result).interval):
        assert low < -1 < high


def test_a_larger_bias_in_the_metadata_is_taken():
    experiment = EnergyExperiment(HAMILTONIAN, [1, -3], precision=0.1)
    circuit = experiment.circuit
    metadata = circuit.metadata["qiskit_dpss"]
    plain, biased = (
        experiment.decode(as_result([700], circuit.num_clbits, metadata | {"energy_bias": bias}))
        for bias in (0.0, 0.5)
    )
    assert biased.half_width == pytest.approx(plain.half_width + 0.5)


def test_a_key_that_one_side_lacks_does_not_pass():
    free, fixed = phase_qpe(offset=Parameter("o")), phase_qpe(offset=0.0)
    with pytest.raises(ValueError, match="with a Parameter as its offset where this one has"):
        fixed.decode(sample(free, [0.3]))
    with pytest.raises(ValueError, match=r"offset=0.0 where this one has a Parameter"):
        free.decode(sample(fixed), offsets=0.3)
    with pytest.raises(ValueError, match="with a Parameter as its offset"):
        cases.phase(num_bits=4, offset=0.0).decode(released("parameter_offset")[0])
    plain = decoder_of()
    energy = with_rule(plain)
    for ours, theirs in [(plain, energy), (energy, plain), (energy, with_rule(plain, cosine=True))]:
        with pytest.raises(ValueError, match="another circuit"):
            ours.decode(as_result([5], 11, theirs.to_metadata()))


def test_a_sweep_is_never_pooled():
    qpe = phase_qpe(Parameter("t"))
    result = sample(qpe, [[0.5], [2], [4]], 10)
    for data in (result, result[0], result[0].data, result[0].data.outcome):
        with pytest.raises(ValueError, match="3 circuits or bindings, which cannot be pooled"):
            qpe.decode(data)
    with pytest.raises(ValueError, match="cannot be pooled"):
        decode(result)


def test_a_sweep_beside_a_parameter_offset_is_not_pooled_in_silence():
    qpe = phase_qpe(Parameter("t"), offset=Parameter("o"))
    offsets = np.random.default_rng(0).uniform(-np.pi, np.pi, (2, 5)) / 32
    bits = sample(qpe, np.stack([offsets, [[2] * 5, [4] * 5]], axis=-1), 1)[0].data.outcome
    with pytest.raises(ValueError, match=r"a sweep over the offset and \['t'\]"):
        qpe.decode(bits, offsets=offsets)
    with pytest.warns(UserWarning, match="the same values"):
        qpe.decode(bits[1], offsets=offsets[1])
    bound = qpe.assign_parameters({"t": 4})
    assert bound.decode(bits[1], offsets=offsets[1]).phase == pytest.approx(4, abs=0.2)


def test_an_offset_that_is_an_expression_is_refused():
    offset, turns = Parameter("o"), np.random.default_rng(0).uniform(-0.5, 0.5, (40, 1))
    qpe = phase_qpe(offset=offset)
    scaled = qpe.assign_parameters({offset: 2 * np.pi * Parameter("t") / 32})
    result = sample(scaled, turns, 1)
    for read in (scaled.decode, decode):
        with pytest.raises(ValueError, match="The offset is the expression"):
            read(result, offsets=turns)
    estimate = qpe.decode(result, offsets=2 * np.pi * turns / 32)
    assert (estimate.phase, estimate.half_width) == (pytest.approx(2, abs=0.05), qpe.half_width)


def test_executor_results():
    results = pytest.importorskip("qiskit_ibm_runtime.results.quantum_program")
    qpe = phase_qpe(offset=0.0)
    bits = (np.array([[10], [10], [11]]) >> np.arange(5) & 1).astype(bool)
    flips = np.array([[True, False, False, True, False]])
    twirled = {"outcome": bits ^ flips, "measurement_flips.outcome": flips}
    executed = results.QuantumProgramResult([{"outcome": bits}])
    expected = 2 * np.pi * np.array([10, 10, 11]) / 32
    for data in (executed, executed[0], twirled):
        np.testing.assert_allclose(qpe.decode(data).samples, expected)


def test_a_distribution_with_its_shots():
    qpe, expected = phase_qpe(offset=0.0), 2 * np.pi * np.array([10, 10, 11]) / 32
    quasi = QuasiDistribution({10: 2 / 3, 11: 1 / 3}, shots=3)
    np.testing.assert_allclose(qpe.decode(quasi, clbits=range(5)).samples, expected)
    with pytest.raises(ValueError, match="pass the raw counts"):
        qpe.decode(QuasiDistribution({10: 1.1, 11: -0.1}, shots=10), clbits=range(5))


@pytest.mark.parametrize("count", [1e10, 10**30, np.inf])
def test_a_huge_count_is_refused_at_once(count):
    with pytest.raises(ValueError, match=r"past the limit|not whole numbers"):
        phase_qpe().decode({"0" * 11: count})


@pytest.mark.parametrize("name", [n for n in cases.CIRCUITS if n in RECORDS["0.1.0"]["runs"]])
def test_phase_results_of_the_first_release_decode_alone(name):
    result, run = released(name)
    estimate = decode(result, **run["options"])
    np.testing.assert_allclose(np.sort(estimate.samples), np.sort(run["samples"]), atol=1e-12)
    assert estimate.interval == pytest.approx(run["interval"])
    assert estimate.confidence == pytest.approx(run["estimate"]["confidence"])
    if name in ("kaiser", "sine", "uniform", "custom", "clifford_t"):
        with pytest.raises(ValueError, match=r"0\.1\.0"):
            estimate.density([2.0], 2.0)
    else:
        density = estimate.density([estimate.phase + 0.01], estimate.phase).item()
        assert density == pytest.approx(run["density"], rel=0.01)


def test_metadata_of_format_2_keeps_its_meaning():
    stored = json.loads((HERE / "stored/stamp-2.json").read_text())
    estimate = decode(as_result(stored["outcomes"], 3, stored["stamp"]))
    offsets = np.array(stored["stamp"]["drawn_offsets"])[:, None]
    phases = (2 * np.pi * np.array(stored["outcomes"]) / 8 - offsets).ravel()[:11]
    np.testing.assert_allclose(estimate.samples, -1 + 2 * np.cos(phases))
    assert estimate.interval == pytest.approx(stored["interval"])
    assert (estimate.overlap, estimate.num_queries) == (0.9, 7)


def test_damaged_and_newer_metadata():
    metadata = (
        with_rule(decoder_of(3), overlap=0.5)
        .with_drawn_offsets([0.1], num_outcomes=8)
        .to_metadata()
    )
    assert decode(as_result([[3]], 3, metadata)).overlap == 0.5
    damaged = [[], "text", *({k: v for k, v in metadata.items() if k != key} for key in metadata)]
    damaged += [metadata | {key: bad} for key in metadata for bad in ("x", None, [[]], np.nan)]
    damaged += [metadata | {"window": metadata["window"][1:]}, metadata | {"half_width": -1}]
    for bad in damaged:
        with pytest.raises(ValueError, match=r"is damaged|release 0.1.0|pass the values"):
            decode(as_result([[3]], 3, bad))
    with pytest.raises(ValueError, match=r"format 99, from a later release.*upgrade"):
        decode(as_result([[3]], 3, {"format": 99}))


def test_shared_offsets_are_not_taken_as_independent_for_the_lowest_sample():
    decoder, rng = with_rule(decoder_of(), overlap=0.3), np.random.default_rng(0)
    decoder = replace(decoder, energy=replace(decoder.energy, confidence=0.999999))
    apart, shared = (
        decode(drawn_result(decoder, [1.0], rng, *shape)).confidence for shape in [(20, 1), (1, 20)]
    )
    # On one offset, the ground state's hits and the misses are those of a single fixed grid.
    amplitudes, errors = decoder.distribution.state.amplitudes(), 2 * np.pi * np.arange(32) / 32
    worst = min(
        fourier_law(amplitudes, phase, 32)[abs(errors - phase) <= decoder.half_width].sum()
        for phase in np.linspace(3, 3.2, 400)
    )
    ranks = np.arange(20)
    bound = np.max(1 - binom.sf(ranks, 20, 1 - worst) - binom.cdf(ranks, 20, 0.3 * worst))
    assert shared == pytest.approx(bound, abs=0.003)
    assert shared < apart - 0.01


def test_an_overlap_that_the_samples_refute():
    decoder, rng = (
        with_rule(decoder_of(6, confidence=0.9999), overlap=0.9),
        np.random.default_rng(0),
    )
    with pytest.warns(UserWarning, match=r"refute overlap=0.9.*qubit order"):
        estimate_from(run(decoder, [-1, 0.5], 200, rng, [0.05, 0.95]), decoder)
    with warnings.catch_warnings(action="error"):
        for shots in (3, 30, 300, 30_000):
            estimate_from(run(decoder, [-1, 0.5], shots, rng, [0.9, 0.1]), decoder)
        estimate_energy(HAMILTONIAN, [0, 1], precision=0.05, overlap=0.9, shots=500, seed=1)


@pytest.mark.parametrize("probability", [0, 0.002, 0.3, 1])
@pytest.mark.parametrize("shots", [1, 40])
def test_an_amplitude_stays_in_range_and_holds_at_the_ends(probability, shots):
    decoder = with_rule(decoder_of(confidence=0.9), True, None, "amplitude", 0.5, 0.5)
    angle, rng = np.arccos(2 * probability - 1), np.random.default_rng(shots)
    runs = [run(decoder, [angle, -angle], shots, rng) for _ in range(200 if shots == 1 else 20)]
    low, high = np.transpose([estimate_from(phases, decoder).interval for phases in runs])
    assert 0 <= low.min() <= high.max() <= 1
    assert plausible(np.sum((low > probability) | (high < probability)), len(runs), 0, 0.1)


def test_an_expectation_value_prints_what_it_is():
    decoder = with_rule(decoder_of(), True, None, "expectation", 1.0, 2.0)
    estimate = decode(as_result([512], 11, decoder.to_metadata()))
    assert str(estimate).splitlines() == [
        "expectation value = 1.000 ± 0.436 at 99% confidence",
        "from 1 shot of 31 queries",
    ]
    assert (estimate.value, estimate.samples) == (pytest.approx(1), pytest.approx([1]))
