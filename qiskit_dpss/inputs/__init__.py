"""The user's unitary, Hamiltonian and state, checked and turned into gates."""
