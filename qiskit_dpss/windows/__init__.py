"""Windows, their confidence, and the dimension that a target needs."""
