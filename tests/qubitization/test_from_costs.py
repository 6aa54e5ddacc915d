import pickle

import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from qiskit_dpss import EnergyExperiment, QubitizedWalk, cost_report, estimate_energy, to_clifford_t


def stated(**changes):
    return QubitizedWalk.from_costs(
        **{"normalization": 1.4, "toffolis": 500, "num_qubits": 9} | changes
    )


@pytest.mark.parametrize("circuit", [{}, {"unary": True}, {"coherent": True}])
def test_the_estimator_is_that_of_a_built_walk(circuit):
    built = QubitizedWalk.from_hamiltonian(SparsePauliOp(["X", "Z"], [0.6, 0.8]))
    options = {"precision": 0.1, "overlap": 0.9, **circuit}
    real = EnergyExperiment(built, None, **options)
    found = cost_report(EnergyExperiment(stated(), None, **options), epsilon=1e-3)
    assert found.num_queries == real.shots * real.circuit.num_queries
    assert found.num_qubits - 9 == real.circuit.num_qubits - 2
    assert 500 <= found.stated_toffolis / found.num_queries < 520
    assert 4 * found.stated_toffolis <= found.query_t_count < found.expected_t_count
    assert "your figure" in str(found)


def test_its_error_is_set_aside_from_the_precision():
    exact, rough = (
        EnergyExperiment(walk, None, precision=precision, shots=1).circuit.num_queries
        for walk, precision in ((stated(), 0.01), (stated(error=0.01), 0.02))
    )
    assert exact == rough


def test_a_gap_needs_the_constant_and_mid_range_is_dearest():
    def queries(**constant):
        options = {"precision": 0.001, "overlap": 0.8, "gap": (-7.0, -6.9), "optimize": "queries"}
        return EnergyExperiment(stated(**constant), None, **options).circuit.num_queries

    with pytest.raises(ValueError, match="constant=None; pass"):
        queries()
    assert queries(constant=-7.0) > queries(constant=-6.4) > queries(constant=-5.7)


def test_a_wide_walk_is_costed_at_an_epsilon_and_after_pickling():
    walk = pickle.loads(pickle.dumps(stated(num_qubits=3000)))
    found = cost_report(EnergyExperiment(walk, None, precision=0.5, shots=1), epsilon=1e-6)
    assert found.query_t_count == 4 * found.stated_toffolis > 0


def test_it_is_never_run_or_converted():
    options = {"precision": 0.5, "overlap": 0.9}
    for attempt in (
        lambda: estimate_energy(stated(), None, **options),
        lambda: estimate_energy(stated(), None, backend=AerSimulator(), **options),
        lambda: to_clifford_t(EnergyExperiment(stated(), None, **options).circuit, epsilon=0.1),
    ):
        with pytest.raises(ValueError, match=r"has no gates.*cost_report"):
            attempt()


@pytest.mark.parametrize(
    "change",
    [
        {"normalization": 0},
        {"toffolis": 0},
        {"toffolis": 1.5},
        {"num_qubits": 10**9},
        {"error": -1},
    ],
)
def test_bad_costs_are_refused(change):
    with pytest.raises((TypeError, ValueError), match=next(iter(change))):
        stated(**change)
