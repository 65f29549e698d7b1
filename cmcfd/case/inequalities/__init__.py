"""Solids that are given by inequalities: their faces, and the names of those."""
