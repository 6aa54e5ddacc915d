"""Converting a circuit to Clifford+T gates, and counting them."""
