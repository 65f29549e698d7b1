"""Isotropic remeshing of a closed body, after Botsch and Kobbelt, with a bound on the angles.

The size starts even, but for tight bends. Wherever triangles stay poor, as beside a short edge or
in a narrow strip, it is lowered, and rises again gradually.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array, cross, norm
from cmcfd.log import log
from cmcfd.results.meshes.fea.mesh import INNER, Mesh
from cmcfd.results.meshes.fea.operations import collapse, flip, nudge, smooth, split, too_long

LEAST_ANGLE = 20.0  # degrees
AIM = 28.0  # the score below which a triangle gets attention of its own
TURN = 0.7  # radians
GRADE = 0.4  # how fast the size may grow with distance
DIRECT = 40_000  # triangles; more come quicker from quartering those of a coarser mesh
REFINEMENTS = 14


def expected_triangles(area: float, size: float) -> float:
    return area / size / size / (np.sqrt(3) / 4)


def area_of(points: Array, triangles: Array) -> float:
    a, b, c = points[triangles.T]
    return float(norm(cross(b - a, c - a)).sum()) / 2


def remeshed(mesh: Mesh, size: float) -> Mesh:
    count = expected_triangles(area_of(mesh.vertices.points, mesh.triangles), size)
    most = 2 * count + 4 * DIRECT  # so that a defect of the stored body cannot refine for ever
    if count > DIRECT:
        mesh = remeshed(mesh, 2 * size)
        mesh = split(mesh, np.ones(len(mesh.lengths), bool))
        mesh = _with_sizes(mesh, mesh.vertices.size / 2)
    else:
        mesh = _evened(_with_sizes(mesh, _first_sizes(mesh, size)), most, 5)
    rng, best, fewest = np.random.default_rng(0), mesh, len(mesh.triangles)
    for _ in range(REFINEMENTS):
        mesh = _polished(mesh, rng)
        best = max(best, mesh, key=lambda own: own.scores.min())
        if not len(poor := mesh.triangles[mesh.scores < LEAST_ANGLE + 1]):
            break
        log.info("refining round %d poor triangles of %d", len(poor), len(mesh.triangles))
        fewest = min(fewest, len(poor))
        if len(mesh.triangles) > most or len(poor) > 20 * fewest + 200:  # it only gets worse
            break
        corners, sizes = mesh.vertices.points[poor], mesh.vertices.size.copy()
        longest = norm(corners - corners[:, [1, 2, 0]]).max(axis=1)
        np.minimum.at(sizes, poor, 0.6 * np.minimum(longest[:, None], sizes[poor]))
        mesh = _evened(_with_sizes(mesh, sizes), most, 2)
    return best


def _first_sizes(mesh: Mesh, size: float) -> Array:
    """The size at each vertex, or less where the normal would turn by over TURN along a side."""
    vertices, edges = mesh.vertices, mesh.edges
    is_inner = (vertices.curve[edges.a] == INNER) & (vertices.curve[edges.b] == INNER)
    is_inner &= np.array([bool(face.name) for face in mesh.geometry.faces])[
        vertices.faces[edges.a, 0]
    ]
    a, b = edges.a[is_inner], edges.b[is_inner]
    turns = norm(vertices.normals[a, 0] - vertices.normals[b, 0]) + 1e-100
    sizes = np.full(len(vertices), size)
    for ends in (a, b):
        np.minimum.at(sizes, ends, TURN * mesh.lengths[is_inner] / turns)
    return np.maximum(sizes, size / 30)  # for the normal may be singular at a corner


def _with_sizes(mesh: Mesh, sizes: Array) -> Mesh:
    """The mesh with the greatest sizes under those given that grow no faster than GRADE."""
    a, b, rise = mesh.edges.a, mesh.edges.b, GRADE * mesh.lengths
    while len(steep := np.flatnonzero(np.abs(sizes[a] - sizes[b]) > 1.01 * rise + 1e-9 * sizes[a])):
        for here, there in ((a[steep], b[steep]), (b[steep], a[steep])):
            np.minimum.at(sizes, here, sizes[there] + rise[steep])
    return replace(mesh, vertices=replace(mesh.vertices, size=sizes))


def _repeated(mesh: Mesh, times: int, *steps: Callable[[Mesh], Mesh]) -> Mesh:
    for _ in range(times):
        start = mesh
        for step in steps:
            mesh = step(mesh)
        if mesh is start:
            break
    return mesh


def _evened(mesh: Mesh, most: float, rounds: int) -> Mesh:
    """Bring the sides near their sizes, as far as about the ``most`` triangles allow."""

    def halve(own: Mesh) -> Mesh:
        return split(own, too_long(own)) if len(own.triangles) < most else own

    for _ in range(rounds):
        mesh = _repeated(mesh, 60, collapse, flip)
        mesh = _repeated(mesh, 12, halve, flip, flip)
        mesh = _repeated(mesh, 2, smooth, flip)
    return mesh


def _polished(mesh: Mesh, rng: np.random.Generator) -> Mesh:
    """Improve the worst triangles, by steps that make none worse than those."""
    move, turn = partial(nudge, below=AIM, rng=rng), partial(flip, below=AIM)
    shortfall = np.inf
    for _ in range(12):
        before, shortfall = shortfall, np.square(np.clip(AIM - mesh.scores, 0, None)).sum()
        if not 0 < shortfall < 0.97 * before:
            break
        mesh = _repeated(mesh, 1, move, move, move, turn, partial(collapse, below=AIM - 4), turn)
    return mesh
