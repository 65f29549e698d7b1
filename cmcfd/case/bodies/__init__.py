"""Bodies of liquid, and the tables of rows that repeat a body or a boundary."""
