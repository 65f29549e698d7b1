"""Mesh files, read as a first surface."""
