"""Draw headline.png, the README's picture: python docs/images/make_headline.py"""

from pathlib import Path

import matplotlib.pyplot as plt
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_dpss import estimate_energy, plot_estimate, plot_half_widths

hydrogen = SparsePauliOp(
    ["II", "IZ", "ZI", "ZZ", "XX"], [-1.052373, 0.397937, -0.397937, -0.011280, 0.180931]
)
hartree_fock = QuantumCircuit(2)
hartree_fock.x(0)
result = estimate_energy(hydrogen, hartree_fock, precision=0.0016, confidence=0.99, seed=1)

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 3.8), layout="constrained")
plot_estimate(result, ax=left)
left.set_title(f"Hydrogen on three control qubits\n{left.get_title()}", fontsize="medium")
left.set_xlabel("energy (hartree)")

plot_half_widths(result.num_queries + 1, windows=["dpss", "sine", "uniform"], ax=right)
right.set_title(
    f"The DPSS window gives the narrowest interval\nfor the same {result.num_queries} queries",
    fontsize="medium",
)
right.set_xticks(
    [0.1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6], [f"{100 - 10.0**-k:g}%" for k in range(-1, 5)]
)
right.set_xticks([], minor=True)
right.set_xlabel("confidence")
right.legend(right.lines, ["DPSS", "sine", "uniform (textbook)"], fontsize="small")

figure.savefig(Path(__file__).with_name("headline.png"), dpi=130)
