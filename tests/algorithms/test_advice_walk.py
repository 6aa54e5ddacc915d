"""Each refusal of a walk, an amplitude or unary iteration, and the way out that it names."""

import math
import re
from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, QuantumRegister, Qubit
from qiskit.circuit.library import PhaseGate, ZGate
from qiskit.quantum_info import Pauli, SparsePauliOp

from qiskit_dpss import (
    AmplitudeExperiment,
    QubitizedWalk,
    UnaryQPE,
    estimate_amplitude,
    estimate_expectation,
    limits,
)

TERMS = SparsePauliOp(["XX", "ZY", "IZ"], [1, 0.5, 1e-3])
ANGLE = Parameter("angle")

amplitude = partial(AmplitudeExperiment, precision=0.1)
expectation = partial(AmplitudeExperiment.from_observable, precision=0.1)
toffolis = partial(QubitizedWalk.from_hamiltonian, TERMS, optimize="toffolis")
unary = partial(UnaryQPE, PhaseGate(1), dimension=9)


def circuit(width, *gates, phase=0):
    built = QuantumCircuit(width, global_phase=phase)
    for name, *arguments in gates:
        getattr(built, name)(*arguments)
    return built


PLUS, TURNED = circuit(2, ("h", 0)), circuit(2, ("z", 0), ("ry", ANGLE, 0))
MEASURED = PLUS.measure_all(inplace=False)
COPIED = circuit(3, ("cx", 0, 2))
REFLECT_TWO = circuit(2, ("z", [0, 1]), ("cz", 0, 1))
CLEAN = circuit(3, ("x", 0), ("cz", 2, 0))  # its own inverse only while qubit 2 is |0⟩

ADVICE = [
    ("is empty; pass each", lambda: amplitude(PLUS, []), lambda: amplitude(PLUS, [0])),
    ("repeats a qubit", lambda: amplitude(PLUS, [1, 1]), lambda: amplitude(PLUS, [1])),
    ("objective_qubits=2 .* at most 1", lambda: amplitude(PLUS, 2), lambda: amplitude(PLUS, 1)),
    ("objective_qubits=-1 .* least 0", lambda: amplitude(PLUS, -1), lambda: amplitude(PLUS, 0)),
    ("objective_qubits='0' .* an int", lambda: amplitude(PLUS, "0"), lambda: amplitude(PLUS, 0)),
    ("circuit or a bit string", lambda: amplitude(3, 0), lambda: amplitude("11", 0)),
    (
        "not a qubit of state_preparation",
        lambda: amplitude(PLUS, QuantumRegister(2, "other")),
        lambda: amplitude(PLUS, PLUS.qregs[0]),
    ),
    (
        r"pass SparsePauliOp\(observable\)",
        lambda: expectation("ZZ", "11"),
        lambda: expectation(SparsePauliOp("ZZ"), "11"),
    ),
    ("pass indices", lambda: amplitude(PLUS, Qubit()), lambda: amplitude(PLUS, [0])),
    (
        r"unbound parameters \['angle'\]; assign",
        lambda: amplitude(TURNED, 0),
        lambda: amplitude(TURNED.assign_parameters([1]), 0),
    ),
    (
        "cannot be inverted; use a new qubit",
        lambda: amplitude(circuit(2, ("h", 0), ("reset", 0), ("x", 0)), 0),
        lambda: amplitude(circuit(3, ("h", 0), ("x", 2)), 2),
    ),
    (
        "'measure'.*remove it",
        lambda: amplitude(MEASURED, 0),
        lambda: amplitude(MEASURED.remove_final_measurements(inplace=False), 0),
    ),
    (
        "pass at least 5.05e-10",
        lambda: amplitude(PLUS, 0, precision=1e-12),
        lambda: amplitude(PLUS, 0, precision=5.05e-10),
    ),
    (
        "out of reach; pass a larger precision",
        lambda: amplitude(circuit(1, *[("h", 0)] * 200), 0, precision=1e-9),
        lambda: amplitude(circuit(1, *[("h", 0)] * 200), 0, precision=1e-7),
    ),
    (
        "observable is not Hermitian",
        lambda: expectation(np.array([[0, 1], [0, 0]]), None),
        lambda: expectation(np.array([[0, 0.5], [0.5, 0]]), None),
    ),
    ("same width", lambda: expectation(Pauli("Z"), PLUS), lambda: expectation(Pauli("IZ"), PLUS)),
    ("'qubits', 'toffolis'", lambda: toffolis(optimize="t"), lambda: toffolis(optimize="qubits")),
    ("at least 1.52e-12", lambda: toffolis(max_error=1e-13), lambda: toffolis(max_error=1.52e-12)),
    ("max_error=0 .* above 0", lambda: toffolis(max_error=0), lambda: toffolis(max_error=1)),
    (
        "none for the system; pass a reflection on the ancillas alone",
        lambda: QubitizedWalk(CLEAN, REFLECT_TWO, num_work_qubits=1),
        lambda: QubitizedWalk(CLEAN, ZGate(), num_work_qubits=1),
    ),
    (
        "pass their number as num_work_qubits",
        lambda: QubitizedWalk(CLEAN, ZGate()),
        lambda: QubitizedWalk(CLEAN, ZGate(), num_work_qubits=1),
    ),
    (
        "count them as ancillas and reflect about them too",
        lambda: QubitizedWalk(COPIED, ZGate(), num_work_qubits=1),
        lambda: QubitizedWalk(COPIED, REFLECT_TWO),
    ),
    (
        "reflection is not .* global phase included",
        lambda: QubitizedWalk(PLUS, circuit(1, ("rz", math.pi, 0))),
        lambda: QubitizedWalk(PLUS, circuit(1, ("rz", math.pi, 0), phase=math.pi / 2)),
    ),
    (
        "block_encoding has unbound parameters",
        lambda: QubitizedWalk(TURNED, ZGate()),
        lambda: QubitizedWalk(TURNED.assign_parameters([1]), ZGate()),
    ),
    (
        "pass window='dpss', or preparation='direct'",
        lambda: unary(window="sine", preparation="post_selected"),
        lambda: (unary(preparation="post_selected"), unary(window="sine")),
    ),
]


@pytest.mark.parametrize(("message", "refused", "advised"), ADVICE, ids=[row[0] for row in ADVICE])
def test_the_way_out_works(message, refused, advised):
    with pytest.raises((TypeError, ValueError), match=message):
        refused()
    assert advised() is not None


def test_too_many_gates_are_refused_before_any_is_built(monkeypatch):
    monkeypatch.setattr(limits, "MAX_WRITTEN_GATES", 9)
    with pytest.raises(
        ValueError, match=re.escape("takes 10 gates") + ".*smaller system.*from_costs"
    ):
        QubitizedWalk.from_hamiltonian(TERMS)
    assert QubitizedWalk.from_hamiltonian(Pauli("XX")).normalization == 1


def test_a_register_names_its_qubits():
    data, flags = QuantumRegister(1, "data"), QuantumRegister(2, "flags")
    state = QuantumCircuit(data, flags)
    state.h([data[0], flags[0], flags[1]])
    for objective, chance in ((flags, 1 / 4), ([flags, data], 1 / 8), ([data, 2], 1 / 4)):
        low, high = estimate_amplitude(state, objective, precision=0.01, seed=1).interval
        assert low <= chance <= high


def test_the_advice_for_an_fcidump_path_as_an_observable_works(tmp_path):
    ffsim, path = pytest.importorskip("ffsim"), tmp_path / "one_orbital.fcidump"
    header = " &FCI NORB=1,NELEC=2,MS2=0,\n ORBSYM=1,\n ISYM=1,\n &END\n"
    path.write_text(header + "0.5 1 1 1 1\n-1.0 1 1 0 0\n0.25 0 0 0 0\n")
    with pytest.raises(TypeError, match="FCIDUMP") as refusal:
        expectation(path, "11")
    line = re.search(r"ffsim\.qiskit\S*\)", str(refusal.value))[0]
    observable = eval(line, {"ffsim": ffsim, "observable": path})
    low, high = estimate_expectation(observable, "11", precision=0.01, seed=1).interval
    assert low <= 0.25 - 2 + 0.5 <= high
