"""Smooth extension of values from the boundary to the whole grid."""

from collections.abc import Mapping

import numpy as np

from cmcfd.arrays import Array
from cmcfd.discretisation.grid import Grid


def _blend(t: Array, first: Array, last: Array) -> Array:
    """Linear in t from -1 to 1, along a new first axis."""
    return np.multiply.outer((1 - t) / 2, first) + np.multiply.outer((1 + t) / 2, last)


def _coons(grid: Grid, sides: Mapping[str, Array]) -> Array:
    across = _blend(grid.u, sides["west"], sides["east"])
    left = sides["south"] - across[:, 0], sides["north"] - across[:, -1]
    return (across + _blend(grid.v, *left).swapaxes(0, 1)).reshape(grid.nodes, -1)


def _harmonic(radii: Array, rim: Array) -> Array:
    spectrum = np.fft.rfft(rim.T)
    decay = radii[:, None, None] ** np.arange(spectrum.shape[-1])
    return np.fft.irfft(decay * spectrum, len(rim)).swapaxes(1, 2).reshape(-1, rim.shape[1])


def _on_conformal_square(grid: Grid, rim: Array) -> Array:
    """A harmonic fit, which keeps the map's degenerate corners, and a patch for the rest."""
    edge = grid.edges["rim"]
    radius, angle = grid.coordinates()
    w = radius * np.exp(1j * angle)
    powers = w[edge.nodes, None] ** np.arange(min(len(rim) // 8, 24) + 1)
    real, imaginary = np.split(np.linalg.lstsq(np.hstack([powers.real, -powers.imag]), rim)[0], 2)
    fit = np.polynomial.polynomial.polyval(w, real + 1j * imaginary).real.T
    rest = np.zeros_like(fit)
    rest[edge.nodes] = rim - fit[edge.nodes]
    return fit + _coons(grid, {name: rest[side.nodes] for name, side in grid.sides.items()})


def extend(grid: Grid, values: Mapping[str, Array]) -> Array:
    """Nodal values (n, c) that take ``values`` (k, c) on every edge; they must agree at corners.

    Harmonic on the disk, linear across the annulus, and a Coons patch on the rectangle.
    """
    if grid.conformal:
        return _on_conformal_square(grid, values["rim"])
    if grid.polar:
        return grid.tie(np.ascontiguousarray(_harmonic(grid.u, values["rim"])))
    if grid.periodic:
        return _blend(2 * grid.u - 1, values["bottom"], values["top"]).reshape(grid.nodes, -1)
    return _coons(grid, values)


def with_ends(t: Array, values: Array, first: Array, last: Array) -> Array:
    """Values (k, c) along an open edge, corrected linearly so as to end in the given ones."""
    return values + _blend(t, first - values[0], last - values[-1])
