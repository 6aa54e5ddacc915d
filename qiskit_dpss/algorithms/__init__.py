"""Phases, energies and amplitudes, from a question to an estimate."""
