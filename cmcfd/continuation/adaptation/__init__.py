"""Carrying a solution to another grid: a finer one, or one on fresh patches."""
