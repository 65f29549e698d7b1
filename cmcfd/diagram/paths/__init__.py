"""Following an experiment: legs there and back, hysteresis, and jumps."""
