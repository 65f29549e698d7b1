"""Solids from files and from outlines."""
