"""Diagrams, maps and sketches."""
