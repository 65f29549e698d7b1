"""Surfaces with known volumes, built without the solver."""

import numpy as np

from cmcfd.arrays import unit
from cmcfd.diagram.surface import Surface


def lid(ring, layers=2):
    """The cone from a ring of points to their mean."""
    share = np.linspace(0, 1, layers)[:, None, None]
    return (1 - share) * ring + share * ring.mean(axis=0)


def _surface(topology, periodic, pole, points, normal, skirts):
    x, y, z = np.moveaxis(normal, -1, 0)
    modes = np.array([z, x, x * x - y * y])
    return Surface(topology, periodic, pole, points, normal, -1 + z / 3, 1 + x / 3, modes, skirts)


def cap(height=1.0, *, size=(16, 32), scale=1.0, shift=0.0, layers=2):
    """A spherical cap on the unit circle. Its volume is pi h (3 + h^2) / 6."""
    radius = (1 + height**2) / (2 * height)
    polar = np.linspace(0, 2 * np.arctan(height), size[0] + 1)[:, None]
    angle = np.linspace(0, 2 * np.pi, size[1], endpoint=False)
    parts = np.sin(polar) * np.cos(angle), np.sin(polar) * np.sin(angle), np.cos(polar)
    normal = np.stack(np.broadcast_arrays(*parts), axis=-1)
    points = scale * (radius * normal + [0, 0, height - radius]) + shift
    return _surface("disk", True, True, points, normal, (lid(points[-1], layers),))


def bridge(bulge=0.0, *, size=(8, 32), twist=0.0, lean=0.0):
    """Radius 1 + bulge sin(pi z) for z in [0, 1]. Its volume is pi + 4 b + pi b^2 / 2."""
    z = np.linspace(1, 0, size[0] + 1)[:, None]
    angle = np.linspace(0, 2 * np.pi, size[1], endpoint=False) + twist * z
    radius = 1 + bulge * np.sin(np.pi * z)
    x, y = radius * np.cos(angle) + lean * np.sin(np.pi * z), radius * np.sin(angle)
    points = np.stack(np.broadcast_arrays(x, y, z), axis=-1)
    slope = np.pi * bulge * np.cos(np.pi * z)
    normal = unit(np.stack(np.broadcast_arrays(np.cos(angle), np.sin(angle), -slope), axis=-1))
    skirts = lid(points[0, ::-1]), lid(points[-1])
    return _surface("annulus", True, False, points, normal, skirts)


def pillow(height=1.0, *, size=(12, 15)):
    """z = h (1 - x^2) (1 - y^2) on a square. Its volume is 16 h / 9."""
    x, y = np.meshgrid(*(np.linspace(-1, 1, n + 1) for n in size), indexing="ij")
    points = np.stack([x, y, height * (1 - x * x) * (1 - y * y)], axis=-1)
    slopes = 2 * height * x * (1 - y * y), 2 * height * y * (1 - x * x), np.ones_like(x)
    ring = np.concatenate([points[:-1, 0], points[-1, :-1], points[:0:-1, -1], points[0, :0:-1]])
    return _surface("rectangle", False, False, points, unit(np.stack(slopes, -1)), (lid(ring),))
