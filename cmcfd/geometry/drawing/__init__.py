"""Walls as triangles to draw, and places to label."""
