"""The pieces of a drawn curve. Each stays exact under any affine map."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.errors import InputError
from cmcfd.immutable import immutable

MAX_DEGREE = 15
_ORIGIN = np.zeros(3)


@immutable
class Polyline:
    """Straight edges between ``points`` (n, 3)."""

    points: Array

    def sample(self) -> Array:
        return self.points

    def reversed(self) -> "Polyline":
        return Polyline(self.points[::-1])

    def moved(self, matrix: Array, shift: Array = _ORIGIN) -> "Polyline":
        return Polyline(self.points @ matrix + shift)

    def as_list(self) -> list[Any]:
        return ["lines", *self.points.ravel().tolist()]


@immutable
class Arc:
    """``centre`` + ``axes``[0] cos a + ``axes``[1] sin a, from a = ``start`` on by ``sweep``."""

    centre: Array
    axes: Array
    start: float = 0.0
    sweep: float = 2 * math.pi

    def sample(self, count: int = 65) -> Array:
        angles = self.start + self.sweep * np.linspace(0, 1, count)
        return self.centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ self.axes

    def reversed(self) -> "Arc":
        return Arc(self.centre, self.axes, self.start + self.sweep, -self.sweep)

    def moved(self, matrix: Array, shift: Array = _ORIGIN) -> "Arc":
        return Arc(self.centre @ matrix + shift, self.axes @ matrix, self.start, self.sweep)

    def as_list(self) -> list[Any]:
        return ["arc", *np.r_[self.centre, self.axes.ravel(), self.start, self.sweep].tolist()]


@immutable
class Bezier:
    """The rational Bézier curve with control ``points`` (n, 3) and positive ``weights`` (n,)."""

    points: Array
    weights: Array

    def sample(self, count: int = 17) -> Array:
        shares = bernstein(len(self.points) - 1, np.linspace(0, 1, count)) * self.weights
        return shares @ self.points / shares.sum(axis=1, keepdims=True)

    def reversed(self) -> "Bezier":
        return Bezier(self.points[::-1], self.weights[::-1])

    def moved(self, matrix: Array, shift: Array = _ORIGIN) -> "Bezier":
        return Bezier(self.points @ matrix + shift, self.weights)

    def as_list(self) -> list[Any]:
        return ["bezier", *np.column_stack([self.points, self.weights]).ravel().tolist()]


Piece = Polyline | Arc | Bezier


def in_space(points: Any) -> Array:
    """Points (n, 3) from rows of two or three coordinates."""
    rows = np.array(points, dtype=float)
    return np.pad(rows, ((0, 0), (0, 3 - rows.shape[1])))


def bezier(points: Any) -> Bezier:
    return Bezier(in_space(points), np.ones(len(points)))


def ellipse(centre: Any, a: float, b: float, start: float = 0, sweep: float = 2 * math.pi) -> Arc:
    """An arc with the semi-axes a and b along x and y."""
    return Arc(in_space([centre])[0], np.array([[a, 0.0, 0], [0, b, 0]]), start, sweep)


def rectangle(low: Array, sides: Array, radii: Array) -> list[Piece]:
    """The outline of a rectangle whose corners are arcs with those semi-axes, if they fit."""
    places = np.array([[1, 1], [0, 1], [0, 0], [1, 0], [1, 1]])
    if not radii.all():
        return [Polyline(in_space(low + places * sides))]
    a, b = radii = np.minimum(radii, sides / 2)
    centres = low + radii + places * (sides - 2 * radii)
    arcs = [ellipse(centre, a, b, k * math.pi / 2, math.pi / 2) for k, centre in enumerate(centres)]
    edges = [Polyline(np.array([arcs[k].sample()[-1], arcs[k + 1].sample()[0]])) for k in range(4)]
    return [piece for k in range(4) for piece in (arcs[k], edges[k])]


def spline_pieces(curve: Any, knots: Array, degree: int) -> list[Piece]:
    """The pieces of a piecewise polynomial in weighted coordinates, from values on each."""
    t = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    values = curve(knots[:-1, None] + np.diff(knots)[:, None] * t)
    controls = np.linalg.inv(bernstein(degree, t)) @ values
    if degree == 1:
        return [Polyline(own[:, :3] / own[:, 3:]) for own in controls]
    return [Bezier(own[:, :3] / own[:, 3:], own[:, 3]) for own in controls]


def cubic_spline(points: Array, steps: Array, ends: str) -> list[Piece]:
    """The spline through points (n, 3) whose knots are ``steps`` apart, with SciPy's ``ends``."""
    from scipy.interpolate import CubicSpline

    knots, weighted = np.r_[0, np.cumsum(steps)], np.column_stack([points, np.ones(len(points))])
    return spline_pieces(CubicSpline(knots, weighted, bc_type=ends), knots, 3)


def bernstein(degree: int, t: Array) -> Array:
    """The Bernstein polynomials (..., degree + 1) at t (...)."""
    k = np.arange(degree + 1)
    binomials = np.array([math.comb(degree, it) for it in k])
    return binomials * t[..., None] ** k * (1 - t[..., None]) ** (degree - k)


def from_lists(rows: Sequence[list[Any]]) -> list[Piece]:
    """The inverse of ``as_list``."""
    pieces: list[Piece] = []
    for row in rows:
        is_numeric = all(type(it) in (int, float) and abs(it) < 1e70 for it in row[1:])
        numbers = np.array(row[1:] if is_numeric else [], dtype=float)
        count = len(numbers)
        is_bezier = count in range(8, 4 * MAX_DEGREE + 5, 4) and row[0] == "bezier"
        if count >= 6 and row[0] == "lines" and count % 3 == 0:
            pieces.append(Polyline(numbers.reshape(-1, 3)))
        elif count == 11 and row[0] == "arc" and abs(numbers[10]) < 7:
            pieces.append(Arc(numbers[:3], numbers[3:9].reshape(2, 3), *numbers[9:]))
        elif is_bezier and min(numbers[3::4]) > 0:
            pieces.append(Bezier(numbers.reshape(-1, 4)[:, :3], numbers[3::4]))
        else:
            raise InputError(f"piece {len(pieces) + 1} of the drawing is damaged. Draw it again.")
    return pieces
