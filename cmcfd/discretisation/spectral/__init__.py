"""The spectral backend."""
