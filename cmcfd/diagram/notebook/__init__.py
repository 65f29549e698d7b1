"""Surfaces in notebooks, and in the optional libraries that are used there."""
