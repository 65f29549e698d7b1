"""Drawings: from the strokes in a file to loops, and from those to exact wires."""
