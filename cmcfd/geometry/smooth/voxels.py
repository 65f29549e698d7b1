"""A smooth wall from a three-dimensional image: a spline through its smoothed signed distance."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.geometry.smooth.filling import Filled
from cmcfd.geometry.walls import PROJECTIONS
from cmcfd.immutable import immutable

BLUR = 2.5  # voxels: the standard deviation of the Gaussian that smooths the steps away
GRAIN = 4  # voxels: about the thinnest part that the smoothing leaves
CORRECTIONS = 2
EDGE = 0.4  # voxels: the blur with which the smooth wall is turned into an image again
FAINT = 0.02  # area of wall in a voxel, once blurred: a fifth of that on a plane. None is near.
SETTLED = 1e-7  # voxels: a step of Newton's method that leaves only rounding
CHUNK = 2000  # points whose coefficients are gathered at once

# The four cubic B-splines on a cell, as coefficients of 1, t, t² and t³.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_SLOPE = np.diag([1.0, 2, 3], -1).T
_BASES = np.array([_CUBIC, _SLOPE @ _CUBIC, _SLOPE @ _SLOPE @ _CUBIC])
_SPLINE_VARIANCE = 1 / 3


def smoothed_distance(solid: Array, aspect: Array) -> Array:
    """The B-spline's coefficients for an image (x, y, z) whose voxels have those sides (3,).

    A Gaussian G moves a wall by its variance times its mean curvature. The filter 2G - G² does not.
    """
    from scipy.ndimage import distance_transform_edt, gaussian_filter

    distance = np.zeros(solid.shape, np.float32)
    for sign, part in ((-1, solid), (1, ~solid)):
        distance += sign * part * (distance_transform_edt(part, aspect) - aspect.min() / 2)
    near, far = np.sqrt(np.array([1, 2]) * BLUR**2 - _SPLINE_VARIANCE)
    once, twice = (
        gaussian_filter(distance, own, mode="nearest", truncate=6) for own in (near, far)
    )
    field = 2 * once - twice
    for _ in range(CORRECTIONS):
        field += _correction(field, solid)
    return field


def _correction(field: Array, solid: Array) -> Array:
    """A step of Newton's method towards a wall that holds as much solid as the image, locally.

    Smoothing widens narrow gaps and thin parts, since the distance has a ridge in their middle.
    """
    from scipy.ndimage import gaussian_filter
    from scipy.special import ndtr

    spline = gaussian_filter(field, _SPLINE_VARIANCE**0.5, mode="nearest")
    width = EDGE * np.maximum(np.sqrt(sum(part**2 for part in np.gradient(spline))), 0.3)
    depth = -spline / width
    excess, rate = (
        gaussian_filter(own, BLUR * 2**0.5, mode="nearest", truncate=5)
        for own in (ndtr(depth) - solid, np.exp(-(depth**2) / 2) / (width * (2 * np.pi) ** 0.5))
    )
    return excess * rate / (rate**2 + FAINT**2)


@immutable
class Voxels(Filled):
    """The solid in which a spline is negative. Beyond the image, the outermost voxels repeat.

    The image has a corner at the origin. ``coefficients`` are in units of the least of the voxel's
    sides ``spacing`` (3,), and ``point`` is the image's centre.
    """

    coefficients: Array
    spacing: Array
    point: Array

    @property
    def grain(self) -> float:
        return GRAIN * float(self.spacing.min())

    @cached_property
    def _blocks(self) -> Array:
        """The coefficients (4, 4, 4) round each cell, from two cells before the image's first."""
        return sliding_window_view(np.pad(self.coefficients, (3, 4), mode="edge"), (4, 4, 4))

    def _derivatives(self, x: Array, order: int) -> Array:
        """The spline's derivatives (..., n, n, n) along x, y and z, of orders up to n - 1."""
        shape, count = np.array(self.coefficients.shape), order + 1
        places = np.clip(np.nan_to_num(x.reshape(-1, 3) / self.spacing + 1.5), 0, shape + 3)
        scales = self.spacing[:, None, None] ** -np.repeat(np.arange(count, dtype=float), 4)
        table = scales * np.hstack(list(_BASES[:count]))
        found = np.empty((len(places), count, count, count))
        for start in range(0, len(places), CHUNK):
            cells = places[start : start + CHUNK].T.astype(int)
            t = places[start : start + CHUNK].T - cells
            powers = np.stack([np.ones_like(t), t, t * t, t * t * t], axis=-1)
            along_x, along_y, along_z = (powers @ table).reshape(3, -1, count, 4)
            block = along_x @ self._blocks[*cells].astype(float).reshape(-1, 4, 16)
            block = (block.reshape(-1, 4 * count, 4) @ along_z.swapaxes(1, 2)).reshape(
                -1, count, 4, count
            )
            found[start : start + CHUNK] = along_y[:, None] @ block
        return self.spacing.min() * found.reshape(*x.shape[:-1], count, count, count)

    def level(self, x: Array) -> tuple[Array, Array]:
        found = self._derivatives(x, 1)
        value, slope = found[..., 0, 0, 0], found[..., *np.eye(3, dtype=int)]
        # Away from the wall the value is a distance already, and on ridges the slope vanishes.
        least = np.clip(np.abs(value) / self.grain, 1e-100, 1)
        return value / np.maximum(norm(slope), least), unit(slope)

    def turn(self, x: Array, move: Array) -> Array:
        found, ones = self._derivatives(x, 2), np.eye(3, dtype=int)
        slope, hessian = found[..., *ones], found[..., *(ones[:, None] + ones[:, :, None])]
        change, normal = dot(hessian, move[..., None, :]), unit(slope)
        return (change - dot(change, normal)[..., None] * normal) / norm(slope)[..., None]

    def project(self, x: Array) -> Array:
        points, own = x.reshape(-1, 3).astype(float), np.arange(x.size // 3)
        for _ in range(PROJECTIONS):
            height, normal = self.level(points[own])
            points[own] -= height[:, None] * normal
            if not len(own := own[np.abs(height) > SETTLED * self.spacing.min()]):
                break
        return points.reshape(x.shape)
