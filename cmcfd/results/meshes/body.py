"""The closed body of liquid: the free surface, the wetted walls and the lids."""

from itertools import compress

import numpy as np
import shapely
from scipy.spatial import KDTree

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.diagram.surface import Surface
from cmcfd.geometry.quadmesh.faces import neighbours, quads, sides, traced_triangles, triangles

_LEVEL = 1e-7  # of the body's size: how far from a plane its points may lie
_PARALLEL = 1 - 1e-8


def _own_sheets(surface: Surface, body: int) -> tuple[Array, Array, Array, Array]:
    """A body's vertices, its outward faces, their sheets, and the vertices on the sheets' edges."""
    is_outer = np.zeros(len(surface.vertices), bool)
    is_outer[np.concatenate([np.empty(0, int), *surface.outlines])] = True
    parts, count = [], 0
    for sheet, side in np.argwhere(surface.sheet_bodies == body):
        faces, is_used = surface.faces[surface.face_sheet == sheet], np.zeros(len(is_outer), bool)
        is_used[faces] = True
        numbers = count + np.cumsum(is_used, dtype=np.int32) - 1
        points = surface.vertices[is_used] + surface.sheet_shifts[sheet, side]
        parts.append(
            (
                points,
                numbers[faces[:, :: 1 - 2 * side]],
                np.full(len(faces), sheet),
                numbers[is_used & is_outer],
            )
        )
        count += len(points)
    points, faces, sheets, outer = map(np.concatenate, zip(*parts, strict=True))
    if surface.junctions and len(outer):  # along which each sheet has vertices of its own
        same = KDTree(points[outer]).query_ball_point(points[outer], 1e-11 * np.abs(points).max())
        target = np.arange(len(points))
        target[outer] = outer[[min(own) for own in same]]
        faces, outer = target[faces], np.unique(target[outer])
    return points, faces, sheets, outer


def closed_body(surface: Surface, body: int = 0) -> tuple[Array, Array, Array]:
    """One body's points (n, 3), outward triangles (m, 3), and their parts (m,).

    The skirts are parts 1, 2 and so on, and sheet k of the free surface is part -k. Skirts share
    the surface's boundary nodes, and the points of their first layers. Their other coincident
    points are left to ``weld``.
    """
    vertices, cells, sheets, known = _own_sheets(surface, body)
    free, sources = traced_triangles(vertices, cells)
    points, faces = [vertices], [free]
    places, total = points[0][known], len(points[0])

    def share(x: Array, numbers: Array) -> None:
        """Give points (k, 3) the numbers of those that are known already."""
        nonlocal known, places
        gaps, nearest = KDTree(places).query(x)
        old = gaps <= _LEVEL * np.ptp(x, axis=0).max()
        numbers[old] = known[nearest[old]]
        known, places = np.r_[known, numbers[~old]], np.r_[places, x[~old]]

    for skirt in compress(surface.closure, np.equal(surface.skirt_body, body)):
        if skirt.ndim == 2:
            own, corners = np.unique(skirt, axis=0, return_inverse=True)
            corners, numbers = corners.reshape(-1, 3), total + np.arange(len(own))
            share(own, numbers)
        else:
            own, numbers = skirt.reshape(-1, 3), total + np.arange(skirt[..., 0].size)
            local = numbers.reshape(skirt.shape[:2]) - total
            is_tip = (skirt[-1] == skirt[-1, 0]).all()
            if is_tip:
                local[-1] = local[-1, 0]
            for layer in (0,) if is_tip else (0, -1):
                share(skirt[layer], numbers.reshape(local.shape)[layer])
            corners = triangles(own, quads(local, periodic=True))
        points.append(own)
        faces.append(numbers[corners])
        total += len(own)
    parts = np.repeat(np.arange(len(faces), dtype=np.int32), [len(block) for block in faces])
    parts[: len(free)] = -sheets[sources]
    return np.concatenate(points), np.concatenate(faces), parts


def unfold(points: Array, faces: Array, parts: Array) -> tuple[Array, Array]:
    """Mesh again each plane in which skirts overlap: new faces (m, 3) and parts (m,).

    A lid is a fan from its centre. It folds over itself on an outline such as an L, and the lid of
    a hole lies back to back with the lid around it. The volume is still right, but meshers and
    slicers reject overlapping faces. The free surface is kept.
    """
    if not len(skirt := np.flatnonzero(parts > 0)):
        return faces, parts
    corners = points[faces[skirt]]
    areas = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals, tolerance = unit(areas), _LEVEL * np.ptp(points, axis=0).max()
    keep, new_faces, new_parts = np.ones(len(faces), bool), [], []
    seeds = _seeds(faces[skirt], parts[skirt], areas)
    while len(seeds):
        normal, origin = normals[seeds[0]], corners[seeds[0], 0]
        facing = normals @ normal
        level = np.flatnonzero((np.abs(facing) > 0.5) & keep[skirt])
        level = level[np.abs((corners[level] - origin) @ normal).max(axis=1) <= tolerance]
        seeds, members = seeds[1:][~np.isin(seeds[1:], level)], skirt[level]
        if facing[level].min(initial=1) > 0:
            continue
        rim = _rim(faces[members])
        owner = np.zeros(len(points), parts.dtype)
        owner[faces[members]] = parts[members, None]
        lids = _lids(points, rim, normal)
        if lids and _rim(np.concatenate(lids)) == rim:  # not so if the outlines cross
            keep[members] = False
            new_faces += [lid.astype(faces.dtype) for lid in lids]
            new_parts += [np.full(len(lid), owner[lid].min()) for lid in lids]
    return np.concatenate([faces[keep], *new_faces]), np.concatenate([parts[keep], *new_parts])


def _seeds(faces: Array, parts: Array, areas: Array) -> Array:
    """Triangles in whose planes others may overlap, largest first: at each fold and each apex."""
    first, second = (side // 3 for side in neighbours(faces))
    found = [first[dot(unit(areas[first]), unit(areas[second])) < -_PARALLEL]]
    for own in np.split(np.arange(len(faces)), np.flatnonzero(np.diff(parts)) + 1):
        # A skirt's last layer has its highest numbers.
        found.append(own[faces[own].max(axis=1, initial=0) == faces[own].max(initial=0)])
    seeds = np.concatenate(found)
    return seeds[np.argsort(-norm(areas[seeds]))]


def _rim(faces: Array) -> set[tuple[int, int]]:
    edges = set(map(tuple, sides(faces).tolist()))
    return {(a, b) for a, b in edges if (b, a) not in edges}


def _lids(points: Array, rim: set[tuple[int, int]], normal: Array) -> list[Array]:
    """Delaunay's triangles in each polygon, with its holes, that the edges ``rim`` enclose."""
    if not rim:
        return []
    ends, across = np.array(sorted(rim)), unit(cross(normal, np.eye(3)[np.abs(normal).argmin()]))
    flat = (points[ends] - points[ends[0, 0]]) @ np.column_stack([across, cross(normal, across)])
    finder, lids = KDTree(flat[:, 0]), []
    region = shapely.build_area(shapely.multilinestrings(shapely.linestrings(flat)))
    for polygon in shapely.get_parts(region):
        if polygon.is_valid:
            found = shapely.orient_polygons(shapely.constrained_delaunay_triangles(polygon))
            corners = shapely.get_coordinates(found).reshape(-1, 4, 2)[:, :3]
            lid = ends[finder.query(corners)[1], 0]
            lids.append(lid if _rim(lid) <= rim else lid[:, ::-1])
    return lids
