"""Closed bodies as well-shaped triangles of a given size, with their faces named."""
