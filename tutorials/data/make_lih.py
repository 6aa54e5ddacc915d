"""Write lih.json: lithium hydride on six qubits. It needs PySCF: pip install pyscf.

The basis is STO-3G. The lithium 1s orbital is frozen and the two π orbitals are left out, which
leaves two electrons in three σ orbitals. Under the Jordan-Wigner mapping, qubit 2p holds orbital p
with spin up and qubit 2p + 1 holds it with spin down.
"""

import itertools
import json
from pathlib import Path

import pyscf
from pyscf import ao2mo, gto, mcscf, scf
from qiskit.quantum_info import SparsePauliOp

BOND_LENGTH = 1.595  # ångström
ORBITALS = 3
QUBITS = 2 * ORBITALS


def annihilator(mode):
    string = "Z" * mode
    terms = [(string + "X", range(mode + 1), 0.5), (string + "Y", range(mode + 1), 0.5j)]
    return SparsePauliOp.from_sparse_list(terms, QUBITS)


molecule = gto.M(atom=f"Li 0 0 0; H 0 0 {BOND_LENGTH}", basis="sto-3g", symmetry=True, verbose=0)
mean_field = scf.RHF(molecule).run()
active = mcscf.CASCI(mean_field, ORBITALS, 2)
orbitals = active.sort_mo_by_irrep({"A1": ORBITALS})
reference = active.kernel(orbitals)[0]
one_body, core = active.get_h1eff(orbitals)
two_body = ao2mo.restore(1, active.get_h2eff(orbitals), ORBITALS)

down = [annihilator(mode) for mode in range(QUBITS)]
up = [operator.adjoint() for operator in down]
pairs = [(p, q) for p, q in itertools.product(range(QUBITS), repeat=2) if p % 2 == q % 2]
parts = [SparsePauliOp("I" * QUBITS, core)]
parts += [one_body[p // 2, q // 2] * (up[p] @ down[q]) for p, q in pairs]
for (p, q), (r, s) in itertools.product(pairs, repeat=2):
    weight = two_body[p // 2, q // 2, r // 2, s // 2] / 2
    parts.append(weight * (up[p] @ up[r] @ down[s] @ down[q]))
hamiltonian = SparsePauliOp.sum(parts).simplify(atol=1e-12, rtol=0).sort()

record = {
    "description": f"LiH at {BOND_LENGTH} angstrom, STO-3G, 2 electrons in 3 orbitals, in hartree",
    "generator": f"make_lih.py with PySCF {pyscf.__version__}",
    "hartree_fock_state": "000011",
    "hartree_fock_energy": round(mean_field.e_tot, 10),
    "casci_energy": round(reference, 10),
    "terms": {label: round(weight.real, 12) for label, weight in hamiltonian.to_list()},
}
Path(__file__).with_name("lih.json").write_text(json.dumps(record, indent=1) + "\n")
