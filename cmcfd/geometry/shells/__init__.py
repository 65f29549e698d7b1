"""Solids from outlines and from closed meshes."""
