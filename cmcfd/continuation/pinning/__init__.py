"""Contact lines on walls with rims: the active set, and the points at which its kind changes."""
