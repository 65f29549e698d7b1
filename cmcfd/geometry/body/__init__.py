"""The closed body of liquid: the free surface, the wetted walls and the lids."""
