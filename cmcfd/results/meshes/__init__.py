"""Surfaces and bodies as meshes."""
