"""A loop frees the circuits of its earlier calls, and never one that is still held."""

import copy
import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp

from qiskit_dpss import (
    EnergyExperiment,
    SemiClassicalQPE,
    estimate_amplitude,
    estimate_energy,
    estimate_expectation,
    estimate_phase,
)
from qiskit_dpss.gates.freeing import free_unused

CIRCUIT = random_circuit(2, 3, seed=2)
TERMS = SparsePauliOp(["X", "Z"], [0.6, 0.8])


def build():
    return SemiClassicalQPE(CIRCUIT, 5)


def energy(**options):
    return estimate_energy(TERMS, [0, 1], precision=0.05, **options)


def query(qpe):
    return qpe.get_instructions("c_unitary_x4")[0].operation


def deepest(gate):
    while gate.name != "c_unitary":
        gate = gate.definition.data[0].operation
    return weakref.ref(gate.definition)


@pytest.fixture(autouse=True)
def no_collector():
    gc.disable()
    yield
    gc.enable()


CALLS = {
    "phase": lambda: estimate_phase(build()),
    "copy": lambda: estimate_phase(build().copy()),
    "exact": energy,
    "trotter": lambda: energy(method="trotter"),
    "walk": lambda: energy(method="qubitization"),
    "gap": lambda: energy(overlap=0.5, gap=(-0.5, 0.5)),
    "unary": lambda: energy(unary=True),
    "coherent": lambda: energy(coherent=True),
    "amplitude": lambda: estimate_amplitude([0.6, 0.8], 0, precision=0.05),
    "expectation": lambda: estimate_expectation(TERMS, 0, precision=0.05),
}


@pytest.mark.parametrize("name", CALLS)
def test_three_calls_leave_no_more_nested_circuits_than_one(name):
    def survivors(calls):
        gc.collect(1)  # empties the two young generations
        kept.extend(CALLS[name]() for _ in range(calls))
        gc.collect(0)  # frees the outermost circuits, and moves the rest up one
        return sum(issubclass(type(o), QuantumCircuit) for o in gc.get_objects(1))

    kept = [CALLS[name]()]  # fills the caches
    assert survivors(1) == survivors(3)


def test_building_and_running_each_free_the_deepest_gates():
    reference = deepest(query(build()))
    assert reference() is not None
    qpe = build()
    assert reference() is None
    reference = deepest(query(build()))
    estimate_phase(qpe)
    assert reference() is None


def test_a_loop_frees_the_deepest_gates_of_earlier_circuits():
    gate = SemiClassicalQPE(CIRCUIT, 30).get_instructions("c_unitary_x1024")[0].operation
    reference, gate = deepest(gate), None
    build()
    assert reference() is None


def composed(qpe):
    circuit = QuantumCircuit(query(qpe).num_qubits)
    circuit.append(query(qpe), circuit.qubits, copy=False)
    return circuit


#: What a user keeps of an estimator, and how the query's circuit is reached from it.
HOLDS = {
    "estimator": (lambda qpe: qpe, lambda qpe: query(qpe).definition),
    "copy": (lambda qpe: qpe.copy(), lambda qpe: query(qpe).definition),
    "shallow copy": (copy.copy, lambda qpe: query(qpe).definition),
    "pickle": (lambda qpe: pickle.loads(pickle.dumps(qpe)), lambda qpe: query(qpe).definition),
    "method": (lambda qpe: qpe.get_instructions, lambda get: query(get.__self__).definition),
    "gate": (query, lambda gate: gate.definition),
    "gate in a circuit": (composed, lambda circuit: circuit),
    "definition": (lambda qpe: query(qpe).definition, lambda body: body),
    "shallow definition": (lambda qpe: copy.copy(query(qpe).definition), lambda body: body),
    "data": (lambda qpe: query(qpe).definition.data, QuantumCircuit.from_instructions),
}


@pytest.mark.parametrize("name", HOLDS)
def test_what_is_held_stays_whole_and_can_be_edited(name):
    keep, reach = HOLDS[name]
    expected = Operator(query(build()))
    held = keep(build())
    free_unused()
    body = reach(held)
    assert Operator(body) == expected
    body.x(0)
    assert Operator(body) == expected.compose(Operator.from_label("IIX"))


def test_a_body_of_control_flow_outlives_its_circuit_only_if_it_is_held():
    first, second = (item.operation.blocks[0] for item in build().get_instructions("if_else")[:2])
    expected, second = first.copy(), weakref.ref(second)
    free_unused()
    assert first == expected
    assert second() is None


def test_a_shallow_copy_with_a_record_of_its_own_is_kept():
    qpe = copy.copy(build())
    qpe.assign_parameters({}, inplace=True)
    free_unused()
    assert qpe == build()


def test_a_subclass_is_whole_in_its_finalizer():
    widths = []

    class Logged(SemiClassicalQPE):
        def __del__(self):
            widths.append(self.num_qubits)

    Logged(CIRCUIT, 5)
    expected = build().num_qubits
    gc.collect(0)
    assert widths == [expected]


def test_threads_do_not_free_each_others_circuits():
    def phases(seed):
        return estimate_phase(build(), shots=20, seed=seed).samples

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(phases, range(8))), [*map(phases, range(8))])


@pytest.mark.slow
def test_the_collector_is_run_for_the_copies_that_qiskit_makes():
    gc.enable()
    copied = copy.deepcopy(query(build()))
    gc.collect()  # makes it old, so that Python's own runs pass it by
    reference, copied = deepest(copied), None
    for _ in range(3):
        EnergyExperiment(SparsePauliOp("Z" * 10), 0, precision=0.5)
    assert reference() is None
