"""One rotation as Clifford+T gates."""
