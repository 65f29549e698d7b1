"""Whole jobs: a run, a convergence study, a sweep."""
