"""The Hamiltonians and walks of other libraries, each with the line that converts it."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

_NATURE = "qiskit_nature.second_q"
_NATURE_LINE = (
    f"{_NATURE}.mappers.JordanWignerMapper().map(%s + "
    f"{_NATURE}.operators.FermionicOp.one() * sum(%s.constants.values()))"
)
_NATURE_STATE = (
    "The Hartree-Fock state is then HartreeFock(problem.num_spatial_orbitals, "
    "problem.num_particles, JordanWignerMapper()), which has the two spins in blocks. "
    "For the total energy, with the nuclear repulsion,"
)
_COSTS = "QubitizedWalk.from_costs(normalization=%s, toffolis=%s, num_qubits=%s)"
_QUALTRAN = "qualtran.resource_counting.get_cost_value({0}, qualtran.resource_counting.%s())"

# What to pass for an object {0} of another library, by that library, or by its module or class.
_CONVERSIONS = {
    "openfermion": "pass openfermion.jordan_wigner(openfermion.get_fermion_operator({0}))",
    "openfermion.FermionOperator": "pass openfermion.jordan_wigner({0})",
    "openfermion.MolecularData": "pass openfermion.jordan_wigner({0}.get_molecular_hamiltonian())",
    "ffsim": "pass ffsim.qiskit.jordan_wigner(ffsim.fermion_operator({0}))",
    "ffsim.FermionOperator": "pass ffsim.qiskit.jordan_wigner({0})",
    "ffsim.MolecularData": "pass ffsim.qiskit.jordan_wigner("
    "ffsim.fermion_operator({0}.hamiltonian))",
    "pennylane": "pass pennylane.to_openfermion({0})",
    "pennylane.fermi": "pass pennylane.to_openfermion(pennylane.jordan_wigner({0}))",
    "qiskit_nature": f"map it with one of {_NATURE}.mappers",
    "qiskit_nature.FermionicOp": f"map it. {_NATURE_STATE} of the problem that it came from, pass "
    + _NATURE_LINE % ("{0}", "problem.hamiltonian"),
    "qiskit_nature.ElectronicEnergy": f"map it. {_NATURE_STATE} pass "
    + _NATURE_LINE % ("{0}.second_q_op()", "{0}"),
    "qiskit_nature.ElectronicStructureProblem": f"map it. {_NATURE_STATE} pass "
    + _NATURE_LINE % ("{0}.hamiltonian.second_q_op()", "{0}.hamiltonian"),
    "qualtran": "to cost its walk, give that walk's figures to QubitizedWalk.from_costs",
    "qualtran.QubitizationWalkOperator": "to count its Toffolis in an EnergyExperiment, pass "
    + _COSTS
    % (
        "{0}.sum_of_lcu_coefficients",
        _QUALTRAN % "QECGatesCost" + ".total_t_and_ccz_count()['n_ccz']",
        _QUALTRAN % "QubitCount",
    ),
    "pennylane.estimator": "to cost its walk, give that walk's figures to QubitizedWalk.from_costs",
    "pennylane.QubitizeTHC": "to count its Toffolis in an EnergyExperiment, given a THCHamiltonian "
    "with its one_norm, pass "
    + _COSTS
    % (
        "{0}.thc_ham.one_norm",
        "pennylane.estimator.estimate({0}).gate_counts['Toffoli']",
        "pennylane.estimator.estimate({0}).total_wires",
    ),
    "path": "for the path of an FCIDUMP file, pass ffsim.qiskit.jordan_wigner("
    "ffsim.fermion_operator(ffsim.MolecularData.from_fcidump({0}).hamiltonian))",
}


def refuse_foreign(name: str, value: Any) -> None:
    """Raise ``TypeError`` if the argument ``name`` is one of these, or a path."""
    kind = type(value)
    library, *inner = kind.__module__.split(".")
    keys = [*(f"{library}.{part}" for part in (kind.__name__, *inner[:1])), library]
    if isinstance(value, str | os.PathLike):
        keys = ["path"]
    advice = next((_CONVERSIONS[key] for key in keys if key in _CONVERSIONS), None)
    if advice and not isinstance(value, np.ndarray):
        raise TypeError(
            f"{name} is a {kind.__name__}, which is not a SparsePauliOp, a list or dict of labels "
            f"and coefficients, or a matrix; {advice.format(name)}."
        )
