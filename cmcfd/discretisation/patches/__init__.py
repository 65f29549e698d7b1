"""Surfaces as complexes of quadrilateral patches, and how they are laid out."""
