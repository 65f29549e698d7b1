"""The sparse backend: second-order finite differences in conservative form."""
