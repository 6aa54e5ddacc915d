"""The lowest of several shots, charged for one tail of each, on spectra chosen to break that."""

import bisect
import warnings

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import brentq

from qiskit_dpss import (
    EnergyExperiment,
    decode,
    estimate_energy,
    required_dimension,
    submit,
)
from tests.oracles import plausible

PRECISION, CONFIDENCE = 0.02, 0.9
#: The ground level and the others, in a range from −1 to 1.
SPECTRA = {
    "crowded": (-0.4, -0.4 + PRECISION * np.array([1e-6, 0.01, 0.1])),
    "far above": (-0.4, [0.5]),
    "both ends": (-1.0, [1.0]),
    "ground at the bottom": (-1.0, [-1 + 1e-9]),
    "all at the top": (1 - 1e-9, [1.0]),
    "near the top": (1 - 1.1 * PRECISION, [1.0]),
    "near the bottom": (-1 + 1.1 * PRECISION, [0.0]),
}


def experiment_of(method, overlap, **options):
    target = {"precision": PRECISION, "confidence": CONFIDENCE, "overlap": overlap}
    return EnergyExperiment(
        {"Z": 1}, None, method=method, **{"optimize": "queries"} | target | options
    )


class Outcomes:
    """Each outcome's energy and interval, as the experiment decodes them."""

    def __init__(self, experiment, method):
        self.experiment, self.method, circuit = experiment, method, experiment.circuit
        width = circuit.num_clbits
        self.bits = [format(value, f"0{width}b") for value in range(2**width)]
        # The register rises with the outcome, and impossible values are discarded.
        with warnings.catch_warnings(action="ignore"):  # every outcome once refutes the overlap
            self.energies = experiment.decode(self.bits).samples
        digits = [len(t[0]) for t in circuit.metadata["qiskit_dpss"]["window"] if len(t[0]) % 2]
        for radix in digits[::-1]:
            width -= (size := (radix - 1).bit_length())
            self.bits = [b for b in self.bits if int(b, 2) >> width & (1 << size) - 1 < radix]
        self.order = np.argsort(self.energies)

    def interval(self, outcome):
        return self.experiment.decode([self.bits[outcome]] * self.experiment.shots).interval

    def probabilities(self, energy):
        circuit = self.experiment.circuit
        if self.method == "qubitization":
            phases = np.arccos(energy) * np.array([1, -1])
        else:
            phases = [energy / np.diff(self.energies[:2]).item() * 2 * np.pi / len(self.bits)]
        return np.mean([circuit.outcome_distribution(phase) for phase in phases], axis=0)

    def coverage(self, ground, others, overlap):
        """The exact chance that no shot is too low, and that not all are too high."""
        rest = np.mean([self.probabilities(level) for level in others], axis=0)
        each = (overlap * self.probabilities(ground) + (1 - overlap) * rest)[self.order]
        low = bisect.bisect_left(self.order, ground, key=lambda at: self.interval(at)[1])
        high = bisect.bisect_right(self.order, ground, key=lambda at: self.interval(at)[0])
        return (
            each[low:].sum() ** self.experiment.shots - each[high:].sum() ** self.experiment.shots
        )


@pytest.mark.parametrize("method", ["exact", "qubitization"])
@pytest.mark.parametrize(
    ("overlap", "options"),
    [(0.7, {}), (0.7, {"coherent": True}), pytest.param(0.1, {}, marks=pytest.mark.slow)],
)
def test_the_exact_coverage_is_at_least_the_confidence(method, overlap, options):
    experiment = experiment_of(method, overlap, **options)
    outcomes, found = Outcomes(experiment, method), []
    for ground, others in SPECTRA.values():
        for nudge in np.linspace(0, 2 * np.pi / len(outcomes.bits), 3, endpoint=False):
            found.append(outcomes.coverage(max(ground - nudge, -1), others, overlap))
    assert min(found) >= CONFIDENCE
    estimate = experiment.decode(outcomes.bits[:1] * experiment.shots)
    assert estimate.confidence == CONFIDENCE
    assert estimate.half_width <= PRECISION


def test_two_tails_would_not_have_given_this_confidence():
    experiment = experiment_of("qubitization", 0.3)
    each, shots = experiment.circuit.confidence, experiment.shots
    assert each**shots * (1 - 0.7**shots) < CONFIDENCE


@pytest.mark.parametrize("method", ["exact", "trotter", "qubitization"])
def test_whole_runs_cover_a_crowded_ground_state(method):
    hamiltonian = SparsePauliOp(["IZ", "ZI", "XX"], [1e-4, 0.7, 0.05])
    values, vectors = np.linalg.eigh(hamiltonian.to_matrix())
    state = vectors @ np.sqrt([0.4, 0.6, 0, 0])
    target = {"precision": 0.01, "confidence": 0.8, "overlap": 0.4, "optimize": "queries"}
    experiment = EnergyExperiment(hamiltonian, state, method=method, **target)
    shots, runs = experiment.shots, 300
    result = submit(experiment, shots=runs * shots, seed=1).provider_job.result()
    bits = result[0].data.outcome.get_bitstrings()
    estimates = [experiment.decode(bits[run * shots :][:shots]) for run in range(runs)]
    misses = sum(not low <= values[0] <= high for low, high in (e.interval for e in estimates))
    assert plausible(misses, runs, 0, 0.2)
    assert {estimate.confidence for estimate in estimates} == {0.8}
    assert decode(result).confidence == 0.8


@pytest.mark.parametrize("overlap", [0.1, 0.5, 0.9, 0.999])
@pytest.mark.parametrize(
    ("method", "turn", "share"), [("exact", np.pi, 1), ("qubitization", 1, 0.5)]
)
def test_the_queries_are_near_those_of_berry_et_al(method, turn, share, overlap):
    """Their rule, with the exact window and no grid, wrap or mirror peak: arXiv:2409.11748."""

    def ideal(shots):
        def excess(tail):
            return 1 - (1 - tail) ** shots + (1 - overlap * (1 - tail)) ** shots - 0.01

        return shots * share * required_dimension(turn * 1.1e-4, 1 - 2 * brentq(excess, 0, 0.5))

    fewest = int(np.log(0.0099) / np.log(1 - overlap)) + 1
    least = min(map(ideal, range(fewest, fewest + fewest // 3 + 2)))
    experiment = experiment_of(method, overlap, precision=1.1e-4, confidence=0.99)
    assert least <= experiment.shots * experiment.circuit.num_queries <= 1.05 * least


def test_a_limit_on_recycled_qubits_is_refused_where_none_is_recycled():
    for other in ("coherent", "unary"):
        with pytest.raises(ValueError, match="max_control_qubits=2"):
            estimate_energy({"Z": 1}, "1", precision=0.1, max_control_qubits=2, **{other: True})
