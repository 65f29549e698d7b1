"""What lies within a step of a branch, and what is done there."""
