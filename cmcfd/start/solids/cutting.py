"""The parts of a sphere or of a plane that lie outside all the solids."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, replace

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.patches.triangulation import Sides, Triangulation, clipped, graph
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.walls import Plane, Sphere, Wall, frame, onto
from cmcfd.immutable import immutable

POINTS, MOST_POINTS = 500, 20_000
LEVELS = {Sphere: 11, Plane: 16}  # of halving; beyond them rounding spoils the triangulation
TURN = 0.25  # radians, by which a wall's normal or a contact line may turn in one triangle
OPPOSITE = 1.9  # the distance between the normals on the two sides of a thin solid
EDGE_ROOM = 8  # triangles across each face, beside an edge of a solid


@immutable
class Piece(Triangulation):
    """Triangles on a ``carrier``, facing out of it. ``on`` (n, walls) marks the contact lines."""

    _: KW_ONLY
    carrier: Wall
    on: Array

    @staticmethod
    def of(carrier: Wall, points: Array, faces: Array, on: Array) -> "Piece":
        loop, s = np.full(len(points), -1), np.zeros(len(points))  # it is tied to no rims yet
        return Piece(points, faces, loop, s, carrier=carrier, on=on)

    @property
    def area(self) -> float:
        return float(norm(self.areas).sum())

    @property
    def is_enclosed(self) -> bool:
        """Whether it has edges, and all of them on walls."""
        ends = self.sides.ends[~self.sides.inner]
        return bool(len(ends)) and bool((self.on[ends[:, 0]] & self.on[ends[:, 1]]).any(1).all())

    @property
    def euler(self) -> int:
        return len(self.points) - len(self.sides.ends) + len(self.faces)

    @property
    def topology(self) -> tuple[int, int, int]:
        """The Euler characteristic, and the numbers of corners and of walls."""
        return self.euler, int((self.on.sum(axis=1) > 1).sum()), int(self.touched.sum())

    @property
    def touched(self) -> Array:
        return self.on.sum(axis=0) > 0


Cutter = Callable[[Sphere, Mapping[str, Wall], float], list[Piece]]


def _fibonacci_points(carrier: Wall, reach: float) -> Array:
    share, turn = (np.arange(POINTS) + 0.5) / POINTS, 2.39996 * np.arange(POINTS)
    z = 1 - 2 * share if isinstance(carrier, Sphere) else 0 * share
    out = np.sqrt(1 - z**2 if isinstance(carrier, Sphere) else share)
    axis = carrier.direction if isinstance(carrier, Plane) else np.array([0.31, 0.17, 0.93])
    return carrier.point + reach * np.c_[out * np.cos(turn), out * np.sin(turn), z] @ frame(axis)


def _triangles(carrier: Wall, points: Array, reach: float) -> Array:
    from scipy.spatial import ConvexHull, Delaunay

    local = (points - carrier.point) / reach
    if isinstance(carrier, Plane):
        faces = Delaunay(local @ frame(carrier.direction)[:2].T).simplices
    else:
        faces = ConvexHull(local).simplices
    a, b, c = points[faces].swapaxes(0, 1)
    return np.where(dot(cross(b - a, c - a), carrier.normal(a))[:, None] < 0, faces[:, ::-1], faces)


def _holds_one_edge(solid: Solid, corners: Array, size: Array) -> Array:
    """For triangles (m, 3, 3), whether each is small beside the faces at the nearest edge."""
    points, reach = corners.reshape(-1, 3), np.repeat(EDGE_ROOM * size, 3)
    heights, normals = solid.level(points)
    faces = solid.locate(feet := points - heights[:, None] * normals)
    has_room = np.zeros(len(points), bool)
    for face in np.unique(faces).tolist():
        own, sheet = np.flatnonzero(faces == face), solid.sheets[face]
        others = solid.past(face, feet[own])[1]
        for other in np.unique(others).tolist():
            k = own[others == other]
            inward = feet[k] - reach[k, None] * solid.leaving(face, other, feet[k])
            is_flat = norm(sheet.normal(inward) - sheet.normal(feet[k])) < EDGE_ROOM * TURN
            has_room[k] = is_flat & (solid.past(face, sheet.project(inward))[0] < 0)
    return np.logical_and.reduce(has_room.reshape(-1, 3), axis=1)


def _too_coarse(carrier: Wall, walls: list[Wall], points: Array, faces: Array) -> Array:
    """The triangles that might miss a bend of a wall, or the gap between two."""
    corners = points[faces]
    size = norm(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    levels = zip(*(wall.level(points) for wall in walls), strict=True)
    heights, normals = (np.array(part)[:, faces] for part in levels)
    near = (heights.min(axis=2) < size) & (heights.max(axis=2) > -size)
    turns = norm(normals - np.roll(normals, 1, axis=2)).max(axis=2)
    is_edge = (turns > TURN) & (turns < OPPOSITE) & (size < np.ptp(points) / 100)
    for k, solid in enumerate(walls):
        if isinstance(solid, Solid) and len(own := np.flatnonzero(near[k] & is_edge[k])):
            turns[k, own[_holds_one_edge(solid, corners[own], size[own])]] = 0
    coarse = (near & (turns > TURN)).any(axis=0)
    if isinstance(carrier, Sphere):  # a wall that it barely touches cuts a small circle
        sines = norm(cross(normals[:, :, 0], carrier.normal(corners[:, 0])))
        coarse |= (near & (size > TURN * carrier.radius * np.maximum(sines, 0.1))).any(axis=0)
    for a, b in zip(*np.triu_indices(len(walls), 1), strict=True):
        gap = (heights[a] + heights[b]).max(axis=1)
        facing = dot(normals[a], normals[b])[:, 0] < -0.7
        coarse |= near[a] & near[b] & facing & (gap > 0) & (size > 3 * gap)
    return coarse & (heights.max(axis=2) > -size).all(axis=0)


def _clear_of(carrier: Wall, walls: list[Wall], points: Array) -> Array:
    """The points, less those so near to a contact line that it would cut slivers beside them."""
    from scipy.spatial import KDTree

    spacing, normal = KDTree(points).query(points, 3)[0][:, 2], carrier.normal(points)
    for height, away in [wall.level(points) for wall in walls]:
        spacing[np.abs(height) < 0.4 * spacing * norm(cross(away, normal))] = 0
    return points[spacing > 0]


def _clipped(piece: Piece, walls: list[Wall], number: int, reach: float) -> Piece:
    """The piece less what lies in one solid. New points are exact, or a corner might pass them."""
    points, faces, ends = clipped(piece.points, piece.faces, walls[number].height(piece.points))
    on = piece.on[ends[:, 0]] & piece.on[ends[:, 1]]
    on[:, number] = True
    for marks in np.unique(on, axis=0):
        own = len(piece.points) + np.flatnonzero((on == marks).all(axis=1))
        meeting = [piece.carrier, *(walls[k] for k in np.flatnonzero(marks)[:2])]
        exact = onto(meeting, points[own], 8)
        has_strayed = ~(norm(exact - points[own]) < 0.1 * reach)
        points[own] = np.where(has_strayed[:, None], points[own], exact)
    return Piece.of(piece.carrier, points, faces, np.r_[piece.on, on])


def cut(carrier: Sphere | Plane, solids: Mapping[str, Wall], reach: float) -> list[Piece]:
    """The connected parts outside the solids, largest first, of a sphere or disk of that radius."""
    from scipy.sparse.csgraph import connected_components

    walls, points = list(solids.values()), _fibonacci_points(carrier, reach)
    for level in range(LEVELS[type(carrier)], -1, -1):
        faces = _triangles(carrier, points, reach)
        coarse = faces[_too_coarse(carrier, walls, points, faces)]
        if not len(coarse) or not level or len(points) > MOST_POINTS:
            break
        points = np.r_[points, carrier.project(points[Sides.of(coarse).ends].mean(axis=1))]
    points = _clear_of(carrier, walls, points)
    faces = _triangles(carrier, points, reach)
    whole = Piece.of(carrier, points, faces, np.zeros((len(points), len(walls)), dtype=bool))
    for number in range(len(walls)):
        whole = _clipped(whole, walls, number, reach)
    points, faces = whole.points, whole.faces
    labels = connected_components(graph(np.r_[faces[:, :2], faces[:, 1:]], len(points)))[1]
    pieces = []
    for label in np.unique(labels[faces[:, 0]]):
        used, own = np.unique(faces[labels[faces[:, 0]] == label], return_inverse=True)
        pieces.append(Piece.of(carrier, points[used], own.reshape(-1, 3), whole.on[used]))
    return sorted(pieces, key=lambda piece: -piece.area)


def whole_ball(ball: Sphere) -> Piece:
    points = _fibonacci_points(ball, ball.radius)
    whole = Piece.of(
        ball, points, _triangles(ball, points, ball.radius), np.zeros((POINTS, 0), bool)
    )
    return replace(whole, known_normals=ball.normal(points))


def together(pieces: Sequence[Piece]) -> Piece:
    """The pieces of one carrier, as the sheets of one surface."""
    firsts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    fields = (
        (it.points, it.faces + first, it.on) for it, first in zip(pieces, firsts, strict=False)
    )
    return Piece.of(pieces[0].carrier, *map(np.concatenate, zip(*fields, strict=True)))


def free_volume(ball: Sphere, solids: Mapping[str, Wall]) -> float:
    """The ball's volume outside the solids, to a per cent or so."""
    k = np.arange(6000) + 0.5
    z, turn, depth = 1 - 2 * (k * 0.754878 % 1), 2 * np.pi * k * 0.569840, np.cbrt(k / len(k))
    ways = unit(np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
    points = ball.point + ball.radius * depth[:, None] * ways
    free = np.all([wall.height(points) > 0 for wall in solids.values()], axis=0)
    return float(4 / 3 * np.pi * ball.radius**3 * free.mean())
