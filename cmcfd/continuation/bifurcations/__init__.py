"""Points at which eigenvalues vanish: locating them, unfolding them, and following their curves."""
