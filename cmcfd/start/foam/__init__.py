"""The first surface of a foam: a guess from points or a mesh, and a descent."""
