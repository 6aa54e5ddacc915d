"""The default simulator."""
