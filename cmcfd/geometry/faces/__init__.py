"""Walls of several faces, on whose rims a contact line can pin: pads and sharp solids."""
