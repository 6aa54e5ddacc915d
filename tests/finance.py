"""Three problems of qiskit-finance, each with a function from a result to its answer."""

import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import LinearAmplitudeFunctionGate, WeightedSumGate
from qiskit.quantum_info import Statevector
from qiskit_algorithms import EstimationProblem
from qiskit_finance.applications.estimation import EuropeanCallPricing, FixedIncomePricing
from qiskit_finance.circuit import library


def european_call():
    bounds = (1.2, 2.8)
    prices = library.LogNormalDistribution(3, mu=0.69, sigma=0.0175, bounds=bounds)
    return EuropeanCallPricing(3, 1.9, 0.25, bounds, prices)


def fixed_income():
    bounds = [(0.0, 0.12), (0.0, 0.24)]
    rates = library.NormalDistribution([2, 2], [0.06, 0.12], 0.01 * np.eye(2), bounds)
    return FixedIncomePricing([2, 2], np.eye(2), np.zeros(2), [1.0, 2.0], 0.125, bounds, rates)


class CreditRisk:
    """The expected loss on two loans, worth 1 and 2, whose defaults share a cause."""

    def to_estimation_problem(self):
        defaults = library.GaussianConditionalIndependenceModel(2, 2, [0.15, 0.25], [0.1, 0.05])
        loss = LinearAmplitudeFunctionGate(2, 1, 0, (0, 3), (0, 3), rescaling_factor=0.25)
        circuit = QuantumCircuit(7).compose(defaults, range(4))
        circuit.append(WeightedSumGate(2, [1, 2]), [2, 3, 4, 5])
        circuit.append(loss, [4, 5, 6])
        return EstimationProblem(circuit, [6], post_processing=loss.post_processing)

    def interpret(self, result):
        return result.estimation_processed


def problems():
    """Yield each problem's name, its application and the problem."""
    for name, build in [
        ("European call", european_call),
        ("fixed income", fixed_income),
        ("credit risk", CreditRisk),
    ]:
        with warnings.catch_warnings(action="ignore"):  # it uses deprecated circuits
            application = build()
            problem = application.to_estimation_problem()
        yield name, application, problem


def exact_probability(problem):
    with warnings.catch_warnings(action="ignore"):
        circuit = QuantumCircuit(problem.state_preparation.num_qubits + 3)
        circuit.compose(problem.state_preparation, inplace=True)
        gates = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    return Statevector(gates).probabilities(problem.objective_qubits)[-1]
