"""Numbers with units: reading them, checking their dimensions, and showing results in them."""
