"""A first surface among solids, from a point in or beside the liquid."""
