"""Running circuits, and turning their phases into energies."""
