"""Write three molecules as Pauli sums, with their FCI energies. It needs the chemistry extra.

The basis is STO-3G, with point-group orbitals and no frozen core. Under ffsim's Jordan-Wigner
mapping, qubit p holds orbital p with spin up, and the orbitals follow again with spin down.
"""

import json
from pathlib import Path

import ffsim
import pyscf
from pyscf import fci, gto, scf

GEOMETRIES = {  # in ångström
    "lih_12": "Li 0 0 0; H 0 0 1.595",
    "beh2_14": "H 0 0 -1.326; Be 0 0 0; H 0 0 1.326",
    "n2_20": "N 0 0 0; N 0 0 1.098",
}

for name, geometry in GEOMETRIES.items():
    molecule = gto.M(atom=geometry, basis="sto-3g", symmetry=True, verbose=0)
    mean_field = scf.RHF(molecule).run()
    data = ffsim.MolecularData.from_scf(mean_field)
    operator = ffsim.qiskit.jordan_wigner(ffsim.fermion_operator(data.hamiltonian))
    terms = operator.simplify(atol=1e-10, rtol=0).sort().to_list()
    record = {
        "description": f"{geometry} (angstrom), STO-3G, in hartree",
        "generator": f"make_molecules.py with PySCF {pyscf.__version__}",
        "hartree_fock_state": "".join(("1" * n).zfill(data.norb) for n in data.nelec[::-1]),
        "hartree_fock_energy": round(mean_field.e_tot, 10),
        "fci_energy": round(fci.FCI(mean_field).kernel()[0], 10),
        "terms": {label: round(weight.real, 12) for label, weight in terms},
    }
    Path(__file__).with_name(f"{name}.json").write_text(json.dumps(record, indent=1) + "\n")
