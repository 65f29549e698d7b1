"""Wires, walls, starting surfaces, measures of shape, and regridding."""
