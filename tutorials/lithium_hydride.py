"""The ground-state energy of lithium hydride on 12 qubits, to chemical accuracy."""

import json
from pathlib import Path

from qiskit_dpss import estimate_energy

molecule = json.loads((Path(__file__).parent / "data/lih_12.json").read_text(encoding="utf-8"))

result = estimate_energy(
    molecule["terms"],
    molecule["hartree_fock_state"],
    precision=0.0016,
    confidence=0.99,
    overlap=0.9,
    spectrum="sector",
    optimize="queries",
    seed=1,
)
print(result)
print(f"full configuration interaction: {molecule['fci_energy']:.5f} hartree")
