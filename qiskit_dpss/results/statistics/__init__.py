"""Peaks, and intervals from many shots."""
