"""The guess at a foam that fills a periodic cell: a Laguerre diagram with the bodies' volumes.

Point x belongs to the centre c with the least |x - c|² - weight. The weights are found by Newton's
method, and Lloyd's steps draw the centres to the middles of their cells.
"""

from itertools import combinations, product

import numpy as np
from scipy.spatial import ConvexHull

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.foam.films import Film
from cmcfd.discretisation.foam.junctions import summed
from cmcfd.errors import SolverError
from cmcfd.geometry.supports import scattered
from cmcfd.immutable import immutable

ROUNDS = 20
JIGGLE = 0.01  # of a cell's size: parts more than four bodies that would meet at one point
REACH = 3.0  # sizes of the largest body, within which centres in other cells may be neighbours


@immutable
class _Diagram:
    """Each face of each body: its corners in order, and the body and cell beyond it."""

    body: Array  # (F,)
    other: Array
    cell: Array  # (F, 3)
    gaps: Array  # (F, 3) from the body's centre to the other's
    face: Array  # (k,) ascending, of each corner
    corners: Array  # (k, 3), anticlockwise from outside the body
    following: Array  # (k,)

    @staticmethod
    def of(centres: Array, weights: Array, period: Array, reach: float) -> "_Diagram":
        inverse = np.linalg.inv(period)
        places, margins = centres @ inverse, reach * norm(inverse.T)
        counts = np.ceil(margins + np.ptp(places, axis=0)).astype(int)
        cells = np.array(list(product(*(range(-count, count + 1) for count in counts))))
        shifted = places + cells[:, None]
        is_near = (shifted > places.min(axis=0) - margins) & (
            shifted < places.max(axis=0) + margins
        )
        cell, body = np.nonzero(is_near.all(axis=2))
        points = shifted[cell, body] @ period - centres.mean(axis=0)
        hull = ConvexHull(np.c_[points, (dot(points, points) - weights[body]) / reach])
        is_own = np.count_nonzero(cells[cell], axis=1) == 0
        lower = (hull.equations[:, 3] < -1e-9) & is_own[hull.simplices].any(axis=1)
        tetrahedra, planes = hull.simplices[lower], hull.equations[lower]
        tips = centres.mean(axis=0) - reach * planes[:, :3] / (2 * planes[:, 3:4])
        pairs = np.concatenate([tetrahedra[:, own] for own in combinations(range(4), 2)])
        pairs, tips = np.r_[pairs, pairs[:, ::-1]], np.tile(tips, (12, 1))
        pairs, tips = pairs[is_own[pairs[:, 0]]], tips[is_own[pairs[:, 0]]]
        pairs, face = np.unique(pairs, axis=0, return_inverse=True)
        face, gaps = face.ravel(), points[pairs[:, 1]] - points[pairs[:, 0]]
        arms = tips - (summed(face, tips, len(pairs)) / np.bincount(face)[:, None])[face]
        east = cross(gaps, scattered(1))[face]
        order = np.lexsort(
            [np.arctan2(dot(arms, cross(unit(gaps)[face], east)), dot(arms, east)), face]
        )
        face, following = face[order], np.arange(1, len(face) + 1)
        lasts = np.flatnonzero(np.diff(face, append=-1))
        following[lasts] = np.r_[0, lasts[:-1] + 1]
        own, other = body[pairs.T]
        return _Diagram(own, other, cells[cell[pairs[:, 1]]], gaps, face, tips[order], following)

    def measured(self, centres: Array) -> tuple[Array, Array, Array]:
        """The faces' areas, and the bodies' volumes and centroids."""
        first = self.corners[np.searchsorted(self.face, self.face)]
        body, second = self.body[self.face], self.corners[self.following]
        spans = cross(self.corners - first, second - first) / 2
        cones = dot(first - centres[body], spans) / 3
        volumes = np.bincount(body, cones, len(centres))
        moments = summed(
            body, cones[:, None] * (first + second + self.corners + centres[body]) / 4, len(centres)
        )
        return (
            np.bincount(self.face, norm(spans)),
            volumes,
            moments / np.maximum(volumes, 1e-300)[:, None],
        )

    def films(self) -> list[Film]:
        found = []
        for k, corners in enumerate(np.split(self.corners, np.flatnonzero(np.diff(self.face)) + 1)):
            if (self.body[k], 0, 0, 0) < (self.other[k], *self.cell[k]):
                ring, count = np.arange(len(corners)), len(corners)
                faces = np.c_[ring, np.roll(ring, -1), np.full(count, count)]
                points, normals = (
                    np.vstack([corners, corners.mean(axis=0)]),
                    np.tile(unit(self.gaps[k]), (count + 1, 1)),
                )
                sides = (
                    (int(self.body[k]), int(self.other[k])),
                    np.array([[0, 0, 0], -self.cell[k]]),
                )
                found.append(Film(points, faces, normals, np.r_[ring, -1], [""] * count, *sides))
        return found


def laguerre_films(centres: Array, volumes: Array, period: Array) -> list[Film]:
    """The films of bodies with about those volumes, near those centres."""
    reach, count = REACH * np.cbrt(volumes.max()), len(centres)
    weights, moves, changes = np.zeros(count), np.zeros((count, 3)), np.zeros(count)
    jiggle = JIGGLE * np.cbrt(volumes)[:, None] * scattered(count)
    jiggle -= jiggle.mean(axis=0)
    for _ in range(ROUNDS):
        for share in 0.5 ** np.arange(12):  # so that no body loses all its room
            places = centres + share * moves + jiggle
            diagram = _Diagram.of(places, weights + share * changes, period, reach)
            areas, found, middles = diagram.measured(places)
            if found.min() > 1e-3 * volumes.min():
                break
        else:
            raise SolverError("no first cell was found for some of the bodies")
        centres, weights, moves = places - jiggle, weights + share * changes, middles - places
        matrix = np.zeros((count, count))
        np.add.at(matrix, (diagram.body, diagram.other), -areas / (2 * norm(diagram.gaps)))
        changes = np.linalg.lstsq(matrix - np.diag(matrix.sum(axis=1)), volumes - found, 1e-9)[0]
        moves -= moves.mean(axis=0) + jiggle
    return diagram.films()
