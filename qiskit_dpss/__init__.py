"""Phase estimation with the optimal confidence interval on three control qubits."""
