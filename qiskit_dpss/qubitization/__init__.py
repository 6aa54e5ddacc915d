"""Walk operators."""
