"""A solid whose edges and corners are rounded by a rolling ball, as one smooth wall."""

from dataclasses import field
from functools import lru_cache

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.smooth.blends import Shape, has_exact_distance
from cmcfd.geometry.smooth.corners import FAR, MOST_FACES, Corners, Edge
from cmcfd.geometry.smooth.filling import Filled
from cmcfd.geometry.supports import scattered
from cmcfd.geometry.walls import Wall, onto
from cmcfd.immutable import immutable

FIT = 0.98  # of the radius: the least depth of a ball's centre, as the solid's level estimates it
REMEMBERED = 4  # sets of points; the solver asks several things about each


@lru_cache(4)
@np.errstate(all="ignore")
def rounded(solid: Solid, radius: float) -> Wall:
    """The solid as one smooth wall. An InputError says where the radius does not fit."""
    corners, edges, places = Corners(solid, radius), set[Edge](), [np.zeros((0, 3))]
    for face in range(len(solid.sheets)):
        for other in (other for other in solid.neighbours(face) if face < other):
            anywhere, middles = _on_edge(corners, face, other)
            places.append(anywhere)
            signs = (
                np.where(solid.is_outer(face, other, middles), 1, -1) if len(middles) else middles
            )
            for sign in np.unique(signs).tolist():
                edges.add((face, other, sign))
                _check_fit(corners, (face, other, sign), middles[signs == sign])
    x = np.concatenate(places)
    wall = Rounded(corners, None, solid.point)
    heights = wall.height(x)  # a corner that cannot be rounded says so
    whole = _whole(corners, frozenset(edges), x)
    agrees = whole and np.abs(whole.distance(x).height - heights).max() < 1e-9 * radius
    return Rounded(corners, whole, solid.point) if agrees else wall


@immutable
class Rounded(Filled):
    """``whole`` is one shape that serves everywhere, if there is one. It is quicker."""

    corners: Corners
    whole: Shape | None
    point: Array
    _last: dict[bytes, tuple[Array, Array, Array, Array]] = field(default_factory=dict)

    def level(self, x: Array) -> tuple[Array, Array]:
        height, normal, _, _ = self._at(x)
        return height.reshape(x.shape[:-1]).copy(), normal.reshape(x.shape).copy()

    def turn(self, x: Array, move: Array) -> Array:
        return dot(self._at(x)[2].reshape(*x.shape, 3), move[..., None, :])

    def project(self, x: Array) -> Array:
        height, normal, _, is_far = self._at(x)
        found = x.reshape(-1, 3) - height[:, None] * normal
        if is_far.any():
            found[is_far] = onto([self], found[is_far])
        return found.reshape(x.shape)

    @np.errstate(all="ignore")
    def _at(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Heights, normals and Hessians, and which points (k,) have those of the sharp solid."""
        x = np.asarray(x, float).reshape(-1, 3)
        if (key := x.tobytes()) in self._last:
            return self._last[key]
        solid, normal, hessian = self.corners.solid, np.zeros(x.shape), np.zeros((len(x), 3, 3))
        height = self.whole.margin(x) if self.whole else np.array(solid.height(x))
        is_near = np.abs(height) < FAR * self.corners.radius
        if not is_near.all():
            height[~is_near], normal[~is_near] = solid.level(x[~is_near])
        if len(near := np.flatnonzero(is_near)):
            everything = [(slice(None), self.whole.distance(x[near]))] if self.whole else None
            for group, found in everything or self.corners.distances(x[near]):
                own = near[group]
                height[own], normal[own], hessian[own] = found.height, found.normal, found.hessian
        if len(self._last) >= REMEMBERED:
            del self._last[next(iter(self._last))]
        return self._last.setdefault(key, (height, normal, hessian, ~is_near & np.isfinite(height)))


def _whole(corners: Corners, edges: frozenset[Edge], places: Array) -> Shape | None:
    """A shape of all the faces that agrees with the solid, at all distances from its edges."""
    solid = corners.solid
    is_simple = len(solid.sheets) <= MOST_FACES and all(map(has_exact_distance, solid.sheets))
    if not (is_simple and len(places)):
        return None
    size = max(float(np.ptp(places, axis=0).max()), FAR * corners.radius)
    offsets = np.geomspace(corners.radius, 10 * size, 64)[:, None] * scattered(64)
    probes = (places[:, None] + offsets).reshape(-1, 3)
    shapes = corners.combined(frozenset(range(len(solid.sheets))), edges)
    is_solid = solid.height(probes) < 0
    return next((shape for shape in shapes if ((shape.margin(probes) < 0) == is_solid).all()), None)


def _on_edge(corners: Corners, face: int, other: int) -> tuple[Array, Array]:
    """Points (k, 3) of an edge: some anywhere, with its ends, and some well away from those."""
    solid = corners.solid
    pair = solid.sheets[face], solid.sheets[other]
    seeds = np.array([solid.point, pair[0].point, pair[1].point])
    size = max(float(np.ptp(seeds, axis=0).max()), FAR * corners.radius)
    x = solid.onto_rim(face, other, (seeds[:, None] + size * scattered(4)).reshape(-1, 3))
    x = x[corners.is_edge(face, other, x)] if np.isfinite(x).all() else x[:0]
    if not len(x) or not np.isfinite(depth := -solid.ends(face, other, x)[0]).all():
        return x, x
    anywhere = x
    for step in size / 2.0 ** np.arange(8):  # uphill in the distance from the ends
        way = step * unit(cross(pair[0].normal(x), pair[1].normal(x)))
        for trial in (onto(pair, x + way), onto(pair, x - way)):
            deeper = -solid.ends(face, other, trial)[0]
            x, depth = np.where((deeper > depth)[:, None], trial, x), np.fmax(deeper, depth)
    return anywhere, x[depth > 0.9 * depth.max()]


def _check_fit(corners: Corners, edge: Edge, x: Array) -> None:
    """At points (k, 3) of an edge, the ball must fit, and its blend must keep clear of others."""
    solid, radius, (*pair, sign) = corners.solid, corners.radius, edge
    shape = corners.shape((frozenset(pair), frozenset([edge])), x[0])
    found = shape.distance(x)
    centres = x - (found.height + sign * radius)[:, None] * found.normal
    fits = -sign * solid.height(centres) > FIT * radius
    for face, foot in zip(shape.faces, np.nan_to_num(found.feet).swapaxes(0, 1), strict=True):
        past, beyond = solid.past(face, foot)
        fits &= past < 0
        for third in set(beyond[fits].tolist()) - set(pair):
            rim = solid.onto_rim(face, third, foot)
            fits &= (beyond != third) | (norm(rim - foot) > FIT * corners.width(face, third, rim))
    if not fits.all():
        raise InputError(
            f"a ball of radius {radius:g} does not fit along the edge of the faces "
            f'"{solid.names[pair[0]]}" and "{solid.names[pair[1]]}", near '
            f"{place_text(x[fits.argmin()], radius)}. Give a smaller radius."
        )
