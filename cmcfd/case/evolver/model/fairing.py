"""A rough start mesh without its kinks, which cmcfd would keep on contact lines and seams."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cmcfd.arrays import Array
from cmcfd.case.evolver.expressions import Expr
from cmcfd.case.evolver.model.anatomy import ends_of, runs_of
from cmcfd.case.evolver.model.mesh import FINEST, Model
from cmcfd.case.evolver.model.projection import projected
from cmcfd.case.evolver.reading.datafile import Element
from cmcfd.geometry.quadmesh.faces import sides

PASSES = 40
STEPS = (0.5, -0.51)  # of Taubin's filter, whose second undoes the shrinking by the first


def faired(model: Model, points: Array, triangles: Array, count: int) -> Array:
    """The smoothed vertices of the free surface, whose edges were divided into ``count`` parts.

    Wires and corners stay, and each junction and contact line is smoothed by itself.
    """
    mesh, holds = model.mesh(), model.holds

    def keys(places: Array) -> Array:
        places = places.reshape(-1, 3)
        return (
            ((places @ np.linalg.inv(mesh.periods)) + 1e-7) % 1 if model.anatomy.wraps else places
        )

    tree = KDTree(keys(points))
    # Copies of a vertex that are a period apart move as one.
    alike = np.array(
        [min(own) for own in tree.query_ball_point(keys(points), 1e-9 * tree.maxes.max(initial=1))]
    )

    def numbers(edges: list[Element]) -> Array:
        places = mesh.curves[[model.edges[edge] for edge in edges], :: FINEST // count]
        return alike[tree.query(keys(places))[1]].reshape(len(edges), count + 1)

    held, lines = [numbers(list(holds.wires)).ravel()], {}
    groups: dict[tuple[Expr, ...], list[Element]] = {}
    for edge, faces in model.anatomy.uses.items():
        if len(faces) != 2 and edge not in holds.wires:
            groups.setdefault((holds.walls[edge].level,) if len(faces) == 1 else (), []).append(
                edge
            )
    for levels, edges in groups.items():
        lines[levels] = numbers(edges)
        for ends in map(ends_of, runs_of(dict.fromkeys(edges, 1))):
            if ends[0] is not ends[1]:
                held.append(alike[tree.query(keys(np.array([mesh.point(k) for k in ends])))[1]])
    chains = np.concatenate([np.zeros((0, count + 1), int), *lines.values()])
    along = {frozenset(pair) for pair in zip(chains[:, :-1].flat, chains[:, 1:].flat, strict=True)}
    tails, heads = np.unique(np.r_[sides(triangles), sides(triangles)[:, ::-1]], axis=0).T
    is_along = [frozenset(pair) in along for pair in zip(alike[tails], alike[heads], strict=True)]
    pulls = (is_along | ~np.isin(alike[tails], chains)) & ~np.isin(
        alike[tails], np.concatenate(held)
    )
    tails, heads = tails[pulls], heads[pulls]
    shares = 1 / np.bincount(alike[tails])[alike[tails]]
    means = sparse.csr_array(
        (shares, (alike[tails], np.arange(len(tails)))), (len(points), len(tails))
    )
    for _ in range(PASSES):
        for step in STEPS:
            points = points + step * (means @ (points[heads] - points[tails]))[alike]
    for levels, own in lines.items():
        chosen = np.isin(alike, own)
        landed = projected(levels, mesh.values, points[chosen], holds.size)
        points[chosen] = np.where(np.isfinite(landed), landed, points[chosen])
    return points
