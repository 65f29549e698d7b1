"""A solution's error, and the same solution on a finer grid or on fresh patches."""
