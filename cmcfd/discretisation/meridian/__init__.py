"""Surfaces of revolution, solved on their meridians."""
