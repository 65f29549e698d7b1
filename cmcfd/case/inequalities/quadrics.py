"""Planes, spheres, cylinders and cones among formulas, found by algebra on their coefficients."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from cmcfd.arrays import Array, norm
from cmcfd.geometry.walls import Cone, Cylinder, Plane, Sphere, Wall
from cmcfd.immutable import immutable

ROUNDING = 1e-13  # relative, in a coefficient


class _NotQuadric(Exception):
    pass


@immutable
class _Form(NDArrayOperatorsMixin):
    """pᵀ ``matrix`` p + ``weight`` √(pᵀ ``root`` p), where p is (x, y, z, 1)."""

    matrix: Array
    weight: float = 0.0
    root: Array | None = None

    @staticmethod
    def of(value: Any) -> "_Form":
        return value if isinstance(value, _Form) else _Form(np.diag([0, 0, 0, float(value)]))

    @property
    def degree(self) -> int:
        """That of the part outside the root."""
        return 2 if self.matrix[:3, :3].any() else int(self.matrix[3, :3].any())

    @property
    def is_constant(self) -> bool:
        return not (self.degree or self.weight)

    @property
    def linear(self) -> Array:
        """The coefficients (4,) of x, y, z and 1."""
        return self.matrix[3] * [2, 2, 2, 1]

    def plus(self, other: "_Form") -> "_Form":
        if self.weight and other.weight:
            raise _NotQuadric
        rooted = self if self.weight else other
        return _Form(self.matrix + other.matrix, rooted.weight, rooted.root)

    def scaled(self, factor: float) -> "_Form":
        return _Form(factor * self.matrix, factor * self.weight, self.root)

    def times(self, other: "_Form") -> "_Form":
        for first, second in ((self, other), (other, self)):
            if first.is_constant:
                return second.scaled(first.matrix[3, 3])
        if self is other and self.root is not None and not self.matrix.any():
            return _Form(self.weight**2 * self.root)
        if self.weight or other.weight or self.degree + other.degree > 2:
            raise _NotQuadric
        product = np.outer(self.linear, other.linear)
        return _Form((product + product.T) / 2)

    def power(self, exponent: float) -> "_Form":
        if exponent in (1, 2):
            return self if exponent == 1 else self.times(self)
        if exponent != 0.5 or self.weight:
            raise _NotQuadric
        return _Form(np.zeros((4, 4)), 1.0, self.matrix)

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> "_Form":
        a, b = _Form.of(inputs[0]), _Form.of(inputs[-1])
        match function:
            case np.add | np.subtract:
                return a.plus(b if function is np.add else b.scaled(-1))
            case np.negative:
                return a.scaled(-1)
            case np.multiply:
                return a.times(b)
            case np.divide if b.is_constant:
                return a.scaled(1 / b.matrix[3, 3])
            case np.power if b.is_constant:
                return a.power(b.matrix[3, 3])
            case np.sqrt:
                return a.power(0.5)
            case np.hypot:
                return a.power(2).plus(b.power(2)).power(0.5)
        raise _NotQuadric


def recognised(function: Callable[[Any, Any, Any], Any]) -> tuple[Wall, int] | float | None:
    """The surface on which a function of x, y and z vanishes, and its sign above that surface.

    A constant function gives its value, and one of any other kind None.
    """
    units = np.eye(4)
    place = (_Form((np.outer(way, units[3]) + np.outer(units[3], way)) / 2) for way in units[:3])
    try:
        form = _Form.of(function(*place))
    except _NotQuadric:
        return None
    if not all(np.isfinite(part).all() for part in (form.matrix, form.weight, _root(form))):
        return None
    if form.is_constant:
        return float(form.matrix[3, 3])
    if form.weight:
        side = 1 if form.weight > 0 else -1
        wall = _rooted(_root(form), -form.linear / form.weight) if form.degree < 2 else None
    elif form.degree == 2:
        side = 1 if np.trace(form.matrix[:3, :3]) > 0 else -1
        wall = _rooted(side * form.matrix, np.zeros(4))
    else:
        slope, side = form.linear[:3], 1
        wall = Plane(-form.linear[3] * slope / (slope @ slope) + 0.0, slope / norm(slope) + 0.0)
    return None if wall is None else (wall, side)


def _root(form: _Form) -> Array:
    return np.zeros((4, 4)) if form.root is None else form.root


def _rooted(square: Array, bound: Array) -> Wall | None:
    """The solid in which the root of a quadratic form (4, 4) is below a linear one (4,)."""
    sizes, ways = np.linalg.eigh(square[:3, :3])
    size, axis = sizes[2], ways[:, 0] * np.sign(ways[np.abs(ways[:, 0]).argmax(), 0])
    is_ball, is_rod = (abs(sizes[0] - least) <= ROUNDING * size for least in (size, 0))
    if size <= 0 or size - sizes[1] > ROUNDING * size or not (is_ball or is_rod):
        return None
    centre, slope = -square[3, :3] / size + 0.0, bound[:3]
    if is_rod and abs(centre @ axis) > ROUNDING * norm(centre):
        return None  # a paraboloid
    least = square[3, 3] / size - centre @ centre
    if not slope.any():
        if bound[3] < 0 or (squared := bound[3] ** 2 / size - least) <= 0:
            return None
        radius = float(np.sqrt(squared))
        return Sphere(centre, radius) if is_ball else Cylinder(centre, axis, radius, 1)
    rise = slope @ axis
    is_skew = norm(slope - rise * axis) > ROUNDING * abs(rise)
    if is_ball or is_skew or abs(least) > ROUNDING * (centre @ centre):
        return None
    tip = centre - axis * (bound[3] + slope @ centre) / rise
    return Cone(tip, np.sign(rise) * axis, float(np.arctan(abs(rise) / np.sqrt(size))))
