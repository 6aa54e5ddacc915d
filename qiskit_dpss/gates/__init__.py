"""Qiskit gates and circuits: their forms, their nesting and their action."""
