"""Phase estimation with the optimal confidence interval on three control qubits."""

from qiskit_dpss.circuits.preparation import DPSSMPSPrep, MPSPrep
from qiskit_dpss.windows.window import Window

__all__ = ["DPSSMPSPrep", "MPSPrep", "Window"]
