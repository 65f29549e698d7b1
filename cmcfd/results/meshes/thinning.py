"""Fewer vertices, for pictures.

Libraries decimate by the error in shape, which leaves a flat film no vertices to show a mode on,
and they move the boundary. This keeps an even spread of the surface's own vertices.
"""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.diagram.surface import Surface
from cmcfd.geometry.quadmesh.faces import proper, sides

_FEWEST_LINES = 17  # keeps the short direction of a long, narrow grid smooth
_TURN = 0.25  # radians through which an outline turns between the vertices that it keeps
_PASSES = 8


def thinned(surface: Surface, nodes: int) -> Surface:
    """At most about ``nodes`` of the vertices, with the same boundaries and sheets."""
    if surface.edges is None:
        return _fewer_lines(surface, nodes)
    return surface if len(surface.vertices) <= nodes else _clustered(surface, nodes)


def _fewer_lines(surface: Surface, nodes: int) -> Surface:
    """Drop whole rows and columns: that is quick, and a branch's surfaces then share faces."""
    rows, columns, _ = surface.points.shape
    short = min(rows, columns)
    kept = min(short, max(_FEWEST_LINES, round(short * np.sqrt(nodes / (rows * columns)))))
    other = min(max(rows, columns), max(_FEWEST_LINES, nodes // kept))
    kept_rows, kept_columns = (kept, other) if rows <= columns else (other, kept)
    down = np.linspace(0, rows - 1, kept_rows)
    if surface.periodic:
        across = np.linspace(0, columns, kept_columns, endpoint=False)
    else:
        across = np.linspace(0, columns - 1, kept_columns)
    i, j = np.rint(down).astype(int)[:, None], np.rint(across).astype(int)
    return replace(
        surface,
        points=surface.points[i, j],
        normal=surface.normal[i, j],
        mean_curvature=surface.mean_curvature[i, j],
        gauss_curvature=surface.gauss_curvature[i, j],
        modes=surface.modes[:, i, j],
    )


def _clustered(surface: Surface, nodes: int) -> Surface:
    """Choose well-spaced vertices, and let each absorb those nearest to it along the surface.

    Three such cells meet at each new triangle. So sheets that are close in space stay apart.
    """
    x, faces = surface.vertices, surface.faces
    areas = norm(cross(x[faces[:, 2]] - x[faces[:, 0]], x[faces[:, 3]] - x[faces[:, 1]])) / 2
    spacing = np.sqrt(areas.sum() / nodes)
    owner = np.full(len(x), -1)
    for loop, kept in zip(surface.outlines, _outlines(surface, spacing, nodes // 3), strict=True):
        round_once = np.r_[kept[-1] - len(loop), kept, kept[0] + len(loop)]
        nearest = np.interp(np.arange(len(loop)), round_once, np.arange(-1, len(kept) + 1))
        owner[loop] = loop[kept[np.rint(nearest).astype(int) % len(kept)]]
    rim = np.flatnonzero(owner >= 0)
    inner = np.flatnonzero(owner < 0)
    budget = max(nodes - len(np.unique(owner[rim])), nodes // 2)
    seeds = inner[_spread(x[inner], surface.vertex_normal[inner], spacing, budget)]
    owner[seeds] = seeds
    owner = owner[_nearest(x, faces, np.append(seeds, rim))]
    seeds, cell = np.unique(owner, return_inverse=True)
    found = cell[faces][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    is_proper = proper(found)
    found = found[is_proper]
    loops = [cell[loop[owner[loop] == loop]] for loop in surface.outlines]
    return Surface.from_mesh(
        topology=None,
        vertices=x[seeds],
        faces=found[:, [0, 1, 2, 0]],
        normal=surface.vertex_normal[seeds],
        mean_curvature=surface.vertex_mean_curvature[seeds],
        gauss_curvature=surface.vertex_gauss_curvature[seeds],
        modes=surface.vertex_modes[:, seeds],
        edges={str(k): loop for k, loop in enumerate(loops)},
        skirts=surface.closure,
        sheets=surface.sheets,
        face_sheet=np.repeat(surface.face_sheet, 2)[is_proper],
        skirt_body=surface.skirt_body,
        bodies=surface.bodies,
    )


def _outlines(surface: Surface, spacing: float, most: int) -> list[Array]:
    """The places to keep in each loop: more where it bends, and the sharpest of each stretch."""
    measures = []
    for loop in surface.outlines:
        steps = surface.vertices[np.roll(loop, -1)] - surface.vertices[loop]
        turns = np.arccos(dot(unit(steps), unit(np.roll(steps, 1, axis=0))).clip(-1, 1))
        measures.append(np.minimum(norm(steps) / spacing + turns / _TURN, 2))
    scale = min(1, most / max(1, sum(np.minimum(measure, 1).sum() for measure in measures)))
    kept = []
    for measure in measures:
        along = np.cumsum(measure) - measure / 2
        stretch = np.floor(along * max(scale, 4 / measure.sum()))
        order = np.lexsort((-measure.round(1), stretch))
        kept.append(order[np.unique(stretch[order], return_index=True)[1]])
    return kept


def _spread(x: Array, normal: Array, spacing: float, most: int) -> Array:
    """The most central vertex in each box of a lattice, for each way in which vertices face.

    The normals keep a narrow neck round, and both sides of a thin sheet.
    """
    if len(x) <= most:
        return np.arange(len(x))
    for attempt in range(_PASSES):
        spacing *= 1.25
        place = (x - x.min(axis=0)) / spacing
        boxes = np.hstack([place, 1.5 + normal / (1 + attempt / 3)]).astype(np.int64)
        keys = np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1)
        _, box, counts = np.unique(keys, return_inverse=True, return_counts=True)
        if len(counts) <= most:
            break
        spacing *= np.sqrt(len(counts) / most) / 1.2
    centres = np.column_stack([np.bincount(box, part) / counts for part in x.T])
    off, least = norm(x - centres[box]), np.full(len(counts), np.inf)
    np.minimum.at(least, box, off)
    central = np.flatnonzero(off == least[box])
    return central[np.unique(box[central], return_index=True)[1]]


def _nearest(x: Array, faces: Array, sources: Array) -> Array:
    """For each vertex, the nearest of ``sources`` along the edges and diagonals of the faces."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    edges = np.sort(np.vstack([sides(faces), faces[:, ::2], faces[:, 1::2]]), axis=1)
    graph = csr_array((np.ones(len(edges)), tuple(edges.T)), (len(x),) * 2)
    starts = np.repeat(np.arange(len(x)), np.diff(graph.indptr))
    graph.data = norm(x[starts] - x[graph.indices])
    found = dijkstra(graph, False, sources, return_predecessors=True, min_only=True)[2]
    return np.where(found < 0, sources[0], found)
