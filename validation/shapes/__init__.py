"""Whole diagrams of everyday and hard shapes, with no [grid]: how each ends, and how soon."""
