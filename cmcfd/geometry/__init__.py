"""Wires, walls, where a surface's edges lie on them, and the body that they close."""
