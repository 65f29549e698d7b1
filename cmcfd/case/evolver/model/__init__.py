"""What a datafile means to Evolver: its integrals, its free surface and its refined mesh."""
