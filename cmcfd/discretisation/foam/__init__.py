"""Layouts and grids of sheets that meet in junctions."""
