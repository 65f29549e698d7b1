"""Checks of cmcfd against closed forms, reference values and independent solvers."""
