"""Matrix product states into gates, and rotations into Clifford+T."""
