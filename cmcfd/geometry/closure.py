"""The wetted walls and the lids that, with the surface, enclose the liquid.

Each edge has an anchor curve. A wire is its own anchor. On a wall, the wetted patch runs from the
contact line to the anchor: a point inside a closed line, the section of a cylinder through its
``point``, or the chord between a rectangle's corners. A cone then closes each loop of anchors.
"""

from dataclasses import dataclass
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.spectral import axes
from cmcfd.geometry.placement import Placement, onto_both
from cmcfd.geometry.walls import Cylinder, Sphere, Wall, project

# The closure's share of the volume, which stays the same while all edges are pinned.
_LIDS = WeakKeyDictionary[Placement, float]()


@dataclass(frozen=True, eq=False)
class Patch:
    """Quadrature on a part of the closure, oriented like x_u × x_v on the surface."""

    edge: str
    wetted: bool
    points: Array  # (q, 3)
    flux: Array  # (q, 3) n dA


@cache
def _layers(count: int) -> axes.Axis:
    return axes.chebyshev(count, 0.0)


def _datum(place: Placement, wall: Cylinder) -> Array:
    """The point that the wall's section passes through; the same for both ends of one fibre."""
    for contact in place.contacts.values():
        other = contact.wall
        if isinstance(other, Cylinder) and norm(wall.across(other.axis)) < 1e-9:
            return other.point
    return wall.point


def _loop_anchor(place: Placement, name: str, line: Array, side: int) -> Array:
    wall = place.contacts[name].wall
    if isinstance(wall, Cylinder):
        return line - np.outer((line - _datum(place, wall)) @ wall.axis, wall.axis)
    middle = line.mean(axis=0)
    if isinstance(wall, Sphere):
        span = cross(line - middle, place.grid.tangents(place.grid.edges[name], line)).sum(axis=0)
        middle = wall.point + side * wall.radius * unit(span)
    return np.broadcast_to(middle, line.shape)


def anchors(place: Placement, x: Array, side: int) -> dict[str, Array]:
    """Each edge's anchor (k, 3). ``side`` is 1 if x_u × x_v points out of the liquid, else -1."""
    ends = {node: x[node] for node, _, _ in place.grid.corners}
    for node, first, second in place.wedges():
        # In a tube of flat walls, the volume counts from the section through the first point.
        datum = next(iter(place.contacts.values())).wall.point
        line = unit(cross(first.normal(x[node]), second.normal(x[node])))
        if len(place.contacts) == 4:
            ends[node] = onto_both(first, second, x[node] + line * (line @ (datum - x[node])))
        else:
            wire = np.vstack(list(place.wires.values())).mean(axis=0)
            ends[node] = onto_both(first, second, x[node] + line * (line @ (wire - x[node])))
    found = {}
    for name, edge in place.grid.edges.items():
        if name not in place.contacts:
            found[name] = x[edge.nodes]
        elif edge.closed:
            found[name] = _loop_anchor(place, name, x[edge.nodes], side)
        else:
            start, stop = ends[edge.nodes[0]], ends[edge.nodes[-1]]
            chord = start + np.outer((1 + edge.t) / 2, stop - start)
            found[name] = project(place.contacts[name].wall, chord)
    return found


def sweep(wall: Wall | None, line: Array, anchor: Array, s: Array) -> Array:
    """Points (len(s), k, 3) on paths in the wall, from the line at s = 0 to the anchor at 1."""
    s = s[:, None, None]
    if isinstance(wall, Sphere):
        a, b = line - wall.point, anchor - wall.point
        turn = np.arctan2(norm(cross(a, b)), dot(a, b))[:, None] / np.pi
        arcs = (1 - s) * np.sinc((1 - s) * turn) * a + s * np.sinc(s * turn) * b
        return wall.point + arcs / np.sinc(turn)
    straight = line + s * (anchor - line)
    return project(wall, straight) if isinstance(wall, Cylinder) else straight


def apex(place: Placement, curves: dict[str, Array]) -> Array:
    """The centroid, by length, of a loop of anchors."""
    points = np.vstack(list(curves.values()))
    steps = [place.grid.tangents(place.grid.edges[name], curve) for name, curve in curves.items()]
    lengths = norm(np.vstack(steps)) + 1e-200
    return points[0] + lengths @ (points - points[0]) / lengths.sum()


def patches(place: Placement, x: Array, side: int, *, layers: int = 2) -> list[Patch]:
    """The closure. Two ``layers`` integrate a flat patch's volume and centroid exactly."""

    def patch(name: str, wall: Wall | None, line: Array, anchor: Array) -> Patch:
        axis = _layers(16 if isinstance(wall, Sphere | Cylinder) else layers)
        points = sweep(wall, line, anchor, axis.nodes)
        inward = (axis.first @ (points - line).reshape(len(points), -1)).reshape(points.shape)
        flux = cross(inward, place.grid.tangents(place.grid.edges[name], points))
        flux *= axis.weights[:, None, None]
        return Patch(name, wall is not None, points.reshape(-1, 3), flux.reshape(-1, 3))

    curves = anchors(place, x, side)
    found = [
        patch(name, contact.wall, x[place.grid.edges[name].nodes], curves[name])
        for name, contact in place.contacts.items()
    ]
    for loop in place.grid.loops:
        tip = apex(place, {name: curves[name] for name in loop})
        found += [patch(name, None, curves[name], tip) for name in loop]
    return found


def enclosed(place: Placement, x: Array, flux: Array, side: int) -> float:
    """The liquid's volume, ⅓∮(x - o)·n dA, where the surface has the given nodal ``flux``."""
    origin = x[next(iter(place.grid.edges.values())).nodes[-1]]  # it stays put if the lids do
    if place.contacts or place not in _LIDS:
        closure = patches(place, x, side)
        _LIDS[place] = sum(np.vdot(patch.points - origin, patch.flux) for patch in closure)
    total = np.vdot(x, flux) - origin @ (np.ones(len(flux)) @ flux) + _LIDS[place]
    return side * float(total) / 3


def skirts(place: Placement, x: Array, side: int) -> tuple[Array, ...]:
    """The closure as rings of points, in the form that ``Surface.skirts`` describes."""
    edges, curves = place.grid.edges, anchors(place, x, side)
    walls = {name: contact.wall for name, contact in place.contacts.items()}
    curved = any(isinstance(wall, Sphere | Cylinder) for wall in walls.values())
    s = np.linspace(0, 1, 49 if curved else 2)
    cylinders = [wall for wall in walls.values() if isinstance(wall, Cylinder)]
    if len(place.grid.loops) == len(cylinders) == 2:
        (first, second), (near, far) = cylinders, (x[edge.nodes] for edge in edges.values())
        if np.allclose(second.height(near), 0, atol=1e-9 * first.radius):
            rings = sweep(first, far, near, s)
            rings[0], rings[-1] = far, near
            return (rings[:, ::side],)
    found = []
    for loop in place.grid.loops:
        parts = []
        for name in loop:
            line, wall = x[edges[name].nodes], walls.get(name)
            rings = sweep(wall, line, curves[name], s if walls.keys() & set(loop) else s[:1])
            rings[-1], rings[0] = curves[name], line
            parts.append(rings[:, :: edges[name].sense][:, : len(line) - (not edges[name].closed)])
        rings = np.concatenate(parts, axis=1)
        if np.ptp(rings[-1], axis=0).any():
            tip = apex(place, {name: curves[name] for name in loop})
            rings = np.concatenate([rings, np.broadcast_to(tip, rings[:1].shape)])
        found.append(rings[:, ::side])
    return tuple(found)
