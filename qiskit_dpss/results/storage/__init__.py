"""Metadata and files of JSON."""
