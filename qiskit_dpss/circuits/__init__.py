"""The public circuits, controlled powers and the walk operator."""
