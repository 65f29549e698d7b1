"""Speed and memory, beside Surface Evolver in the same run."""
