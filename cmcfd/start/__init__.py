"""From the supports, or from a stored run, to a first solution."""
