"""Surfaces given as vertices and quadrilaterals."""
