"""Fitting a circuit to a device, and running the job."""
