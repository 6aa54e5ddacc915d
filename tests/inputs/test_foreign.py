"""Another library's operator is refused with a line, which is run here as it is printed."""

import re
from pathlib import Path

import pytest

from qiskit_dpss import (
    EnergyExperiment,
    QubitizedWalk,
    cost_report,
    estimate_energy,
    estimate_expectation,
)

HYDROGEN = "H 0 0 0; H 0 0 0.74"


def advice(given, estimate=estimate_energy):
    with pytest.raises(TypeError) as refusal:
        estimate(given, None, precision=0.1)
    return str(refusal.value)


def follow(given, estimate=estimate_energy, **names):
    message = advice(given, estimate)
    return eval(message.rpartition("pass ")[2].rstrip("."), names | {message.split()[0]: given})


def assert_energy(hamiltonian, state, energy, precision=0.1):
    low, high = estimate_energy(hamiltonian, state, precision=precision, seed=1).interval
    assert low < energy < high


def solved(atoms, **options):
    from pyscf import fci, gto, scf

    mean_field = scf.RHF(gto.M(atom=atoms, verbose=0, **options)).run()
    return mean_field, fci.FCI(mean_field).kernel()[0]


def test_openfermion():
    openfermion = pytest.importorskip("openfermion")
    fermions = openfermion.FermionOperator("0^ 0", -1) + openfermion.FermionOperator("2^ 2", 3)
    for operator in (fermions, openfermion.get_interaction_operator(fermions)):
        assert_energy(follow(operator, openfermion=openfermion), "001", -1)


def test_a_molecule_of_openfermion(tmp_path):
    openfermion, _ = map(pytest.importorskip, ("openfermion", "pyscf"))
    (mean_field, energy), geometry = solved(HYDROGEN), [("H", (0, 0, 0)), ("H", (0, 0, 0.74))]
    data = openfermion.MolecularData(geometry, "sto-3g", 1, filename=str(tmp_path / "hydrogen"))
    orbitals, data.nuclear_repulsion = mean_field.mo_coeff, mean_field.energy_nuc()
    data.one_body_integrals = orbitals.T @ mean_field.get_hcore() @ orbitals
    pairs = mean_field.mol.ao2mo(orbitals, compact=False).reshape([2] * 4)
    data.two_body_integrals = pairs.transpose(0, 2, 3, 1)
    assert_energy(follow(data, openfermion=openfermion), "0011", energy, 0.0016)


@pytest.mark.slow
def test_pennylane():
    pennylane, _ = map(pytest.importorskip, ("pennylane", "openfermion"))
    spins = pennylane.Z(0) + 0.25 * pennylane.Z(1)
    for operator in (spins, -0.75 * pennylane.FermiC(0) * pennylane.FermiA(0)):
        assert_energy(follow(operator, pennylane=pennylane), "01", -0.75)


@pytest.mark.slow
def test_ffsim_and_fcidump_files(tmp_path):
    ffsim = pytest.importorskip("ffsim")
    from pyscf.tools import fcidump

    mean_field, energy = solved(HYDROGEN)
    fcidump.from_scf(mean_field, path := str(tmp_path / "FCIDUMP"))
    data = ffsim.MolecularData.from_fcidump(path)
    for given in (
        path,
        Path(path),
        data,
        data.hamiltonian,
        ffsim.fermion_operator(data.hamiltonian),
    ):
        assert_energy(follow(given, ffsim=ffsim), "0101", energy, 0.0016)
        observable = follow(given, estimate_expectation, ffsim=ffsim)
        low, high = estimate_expectation(observable, "0101", precision=0.0016, seed=1).interval
        assert low < mean_field.e_tot < high


@pytest.mark.filterwarnings("ignore::DeprecationWarning:qiskit_nature")
@pytest.mark.parametrize(("atoms", "spin"), [(HYDROGEN, 0), (HYDROGEN + "; H 0 0 1.6", 1)])
def test_qiskit_nature_gives_the_total_energy(atoms, spin):
    nature, _ = map(pytest.importorskip, ("qiskit_nature", "pyscf"))
    from qiskit_nature.second_q.circuit.library import HartreeFock
    from qiskit_nature.second_q.drivers import PySCFDriver
    from qiskit_nature.second_q.mappers import JordanWignerMapper

    problem = PySCFDriver(atoms, spin=spin).run()
    names = {"qiskit_nature": nature, "problem": problem}
    classes = {"HartreeFock": HartreeFock, "JordanWignerMapper": JordanWignerMapper}
    for given in (problem, problem.hamiltonian, problem.hamiltonian.second_q_op()):
        state = eval(re.search(r"HartreeFock\(.*?\(\)\)", advice(given))[0], names | classes)
        assert_energy(follow(given, **names), state, solved(atoms, spin=spin)[1], 0.0016)


def test_a_spin_operator_of_qiskit_nature():
    pytest.importorskip("qiskit_nature")
    from qiskit_nature.second_q import mappers, operators

    spin = operators.SpinOp({"Z_0": 1}, num_spins=1)
    assert "qiskit_nature.second_q.mappers" in advice(spin)
    assert_energy(mappers.LogarithmicMapper().map(spin), "1", -0.5)


def assert_costed(walk, normalization, toffolis):
    qpe = EnergyExperiment(walk, None, precision=0.01).circuit
    assert walk.normalization == normalization
    assert cost_report(qpe).toffolis == pytest.approx(toffolis * qpe.num_queries, rel=0.01)


@pytest.mark.slow
def test_a_walk_of_qualtran():
    qualtran = pytest.importorskip("qualtran")
    from qualtran.bloqs.chemistry.ising.walk_operator import get_walk_operator_for_1d_ising_model

    walk = get_walk_operator_for_1d_ising_model(4, 1e-3)[0]
    counts = qualtran.resource_counting.get_cost_value(
        walk, qualtran.resource_counting.QECGatesCost()
    )
    converted = follow(walk, qualtran=qualtran, QubitizedWalk=QubitizedWalk)
    assert_costed(converted, 8, counts.and_bloq + counts.cswap + counts.toffoli)
    assert "from_costs" in advice(walk.block_encoding)


@pytest.mark.slow
def test_a_walk_of_pennylane():
    pennylane, estimator = map(pytest.importorskip, ("pennylane", "pennylane.estimator"))
    terms = estimator.THCHamiltonian(num_orbitals=10, tensor_rank=30, one_norm=20.0)
    walk = estimator.QubitizeTHC(terms)
    converted = follow(walk, pennylane=pennylane, QubitizedWalk=QubitizedWalk)
    assert_costed(converted, 20, estimator.estimate(walk).gate_counts["Toffoli"])
    assert "from_costs" in advice(terms)
