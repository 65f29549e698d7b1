"""Bordered solves, multigrid and eigensolvers. Knows nothing of surfaces."""
