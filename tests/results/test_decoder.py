import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PhaseGate, XGate
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from qiskit_dpss import SemiClassicalQPE, to_clifford_t


def phase_qpe(**options):
    return SemiClassicalQPE(PhaseGate(2.0), 5, state_preparation=XGate(), **options)


def forms(circuit):
    """Every form of result that keeps all the registers."""
    backend = AerSimulator(seed_simulator=1)
    circuit = transpile(circuit, backend)
    result = backend.run(circuit, shots=50, memory=True).result()
    primitive = SamplerV2(seed=1).run([circuit], shots=50).result()
    plain = backend.run(circuit, shots=50).result()
    counts = result.get_counts()
    return [
        *(result, plain, counts, dict(counts), result.get_memory()),
        *(primitive, primitive[0], primitive[0].data),
    ]


def test_every_form_gives_the_same_samples():
    qpe = phase_qpe()
    data = forms(qpe)
    counts, bits = data[2], data[-1].outcome
    data += [bits, bits.get_counts()]
    expected = sorted(2 * np.pi * int(key, 2) / qpe.num_outcomes for key in data[4])
    for form in data:
        np.testing.assert_allclose(np.sort(qpe.decode(form).samples), expected)
    for form in (bits.get_int_counts(), counts.hex_outcomes()):
        np.testing.assert_allclose(np.sort(qpe.decode(form, clbits=range(11)).samples), expected)
    ordered = [2 * np.pi * int(key, 2) / qpe.num_outcomes for key in data[4]]
    np.testing.assert_allclose(qpe.decode(data[0]).samples, ordered)


def host_with(qpe, *registers, clbits):
    host = QuantumCircuit(QuantumRegister(6), *registers)
    host.x(0)
    host.measure([0] * host.num_clbits, host.clbits)
    return host.compose(qpe, [5, 2, 3, 1], clbits)


@pytest.mark.parametrize("name", ["outcome", "mine"])
def test_composed_between_other_registers(name):
    qpe = phase_qpe()
    own = ClassicalRegister(qpe.num_clbits, name)
    host = host_with(qpe, ClassicalRegister(2, "a"), own, ClassicalRegister(3, "b"), clbits=own)
    for form in forms(host):
        assert qpe.decode(form).phase == pytest.approx(2.0, abs=0.06)


def test_composed_beside_a_register_of_the_same_width():
    qpe = phase_qpe()
    first, second = (ClassicalRegister(qpe.num_clbits, name) for name in ("outcome", "b"))
    result = forms(host_with(qpe, first, second, clbits=second))[0]
    with pytest.raises(ValueError, match=r"outcome\[11\], b\[11\] it has several"):
        qpe.decode(result)
    for clbits in ("b", second, range(11, 22)):
        assert qpe.decode(result, clbits=clbits).phase == pytest.approx(2.0, abs=0.06)


def test_composed_onto_scattered_bits():
    qpe = phase_qpe()
    clbits = np.random.default_rng(0).permutation(70)[: qpe.num_clbits].tolist()
    for form in forms(host_with(qpe, ClassicalRegister(30), ClassicalRegister(40), clbits=clbits)):
        assert qpe.decode(form, clbits=clbits).phase == pytest.approx(2.0, abs=0.06)


def test_parameter_offsets():
    offset = Parameter("offset")
    qpe = phase_qpe(offset=offset)
    offsets = np.random.default_rng(0).uniform(-np.pi / 32, np.pi / 32, 200)
    swept = SamplerV2(seed=1).run([(qpe, offsets[:, None], 1)]).result()
    bound = AerSimulator(seed_simulator=1).run(qpe, parameter_binds=[{offset: offsets}], shots=1)
    for data in (swept, bound.result()):
        estimate = qpe.decode(data, offsets=offsets)
        assert estimate.half_width == qpe.half_width
        # Samples with the wrong offsets would spread wider than the window's 0.084 rad.
        assert np.std(estimate.samples[abs(estimate.samples - 2) < 0.4]) < 0.095
        assert estimate.phase == pytest.approx(2.0, abs=0.03)
    fixed = qpe.decode({"01010": 3}, offsets=0.05)
    assert fixed.phase == pytest.approx(2 * np.pi * 10 / 32 - 0.05)
    assert fixed.half_width == qpe.assign_parameters([0.05]).half_width > 1.1 * qpe.half_width
    lumped = qpe.decode(swept, offsets=2 * np.pi / 32 * (np.arange(200) % 2) + offsets / 100)
    shared = qpe.decode(
        SamplerV2().run([(qpe, offsets[:2, None], 9)]).result(), offsets=offsets[:2]
    )
    assert lumped.half_width == shared.half_width == fixed.half_width
    with pytest.raises(ValueError, match="pass the values that it was bound to"):
        qpe.decode(swept)
    with pytest.raises(ValueError, match="offsets has 3 values but data has 200"):
        qpe.decode(swept, offsets=[1, 2, 3])


def test_outcomes_that_only_noise_gives_are_counted():
    qpe = SemiClassicalQPE(PhaseGate(1.0), dimension=5, offset=0.0)
    estimate = qpe.decode({"001": 7, "110": 2})
    assert (len(estimate.samples), estimate.num_discarded) == (7, 2)
    with pytest.raises(ValueError, match="All 2 shots in data were discarded"):
        qpe.decode({"110": 2})


def test_results_of_a_lookalike_circuit_are_refused():
    qpe, other = phase_qpe(), phase_qpe(confidence=0.98)
    assert qpe.num_clbits == other.num_clbits
    data = forms(other)
    for form in (data[0], data[5]):
        for clbits in (None, "outcome", range(11)):
            with pytest.raises(ValueError, match="data comes from another circuit"):
                qpe.decode(form, clbits=clbits)


def test_a_result_that_names_weaker_guarantees_gets_them():
    qpe, rough = phase_qpe(), phase_qpe(max_infidelity=0.4)
    assert qpe.decode(forms(rough)[0]).half_width == rough.half_width > 2 * qpe.half_width
    own = ClassicalRegister(qpe.num_clbits)
    host = to_clifford_t(host_with(qpe, own, clbits=own), epsilon=1e-3)
    result = AerSimulator().run(host, shots=1).result()
    error = host.metadata["clifford_t"]["diamond_error"]
    assert qpe.decode(result).confidence == 0.99 - error / 2 < 0.989


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"0101": 3}, {}, "may come from another circuit"),
        ({5: 3}, {}, "do not show their registers"),
        ({}, {}, "no shots"),
        ({"0" * 11: 0.5}, {}, "not whole numbers"),
        ({"0" * 11: 1, "0" * 10: 1}, {}, "not bit strings of one shape"),
        ({"phase": 1}, {}, "not bit strings"),
        (3.5, {}, "data is a float"),
        ({"0" * 11: 1}, {"clbits": "c"}, "clbits='c' is not in data"),
        ({"0" * 11: 1}, {"clbits": [0, 1]}, "selects 2 bits"),
        ({"0" * 11: 1}, {"offsets": 0.1}, "leave out offsets"),
    ],
)
def test_bad_data(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        phase_qpe().decode(data, **options)


def test_printing():
    estimate = phase_qpe().decode({"00100000000": 60, "10000000000": 40})
    assert str(estimate).splitlines() == [
        "phase = 0.785 ± 0.220 at 99% confidence",
        "from 100 shots",
        "peaks:",
        "   0.785  weight 0.600",
        "   3.142  weight 0.400",
        "40 of the shots are outside the interval. The state is a superposition, or the run is "
        "noisy; the confidence does not cover noise.",
    ]
    assert "outside" not in str(phase_qpe().decode({"00100000000": 98, "10000000000": 2}))
    assert estimate.interval == (np.pi / 4 - estimate.half_width, np.pi / 4 + estimate.half_width)
