"""The tables [boundary.NAME] of a translated datafile: wires, walls, pads and angles."""
