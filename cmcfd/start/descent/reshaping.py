"""Surgery at one place: a ball is cut out of the surface, and the wound is closed another way.

| The ball takes out | It is closed by | So that |
|---|---|---|
| A ring | A cap on each side | A neck pinches off |
| A strip that ends on a wall | Putting its edges on the wall | A drop parts there |
| Two separate pieces | A band between them | Two bodies merge, or one touches itself |
| One piece | Putting its edge on the wall | The surface wets a solid that it has touched |
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.discretisation.patches.triangulation import Sides, Triangulation, clipped, graph
from cmcfd.errors import SolverError
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable
from cmcfd.start.descent.surgery import mended, quartered

MOST_FACES = 40_000  # into which a surface is divided, so that a small ball cuts it cleanly
MOST_POINTS = 1500  # among which a neck is sought


@immutable
class Skin:
    """Triangles that face out of the liquid."""

    points: Array
    faces: Array

    @staticmethod
    def joined(skins: Sequence["Skin"]) -> "Skin":
        firsts = np.cumsum([0, *(len(skin.points) for skin in skins)])
        faces = [skin.faces + first for skin, first in zip(skins, firsts, strict=False)]
        return Skin(np.vstack([skin.points for skin in skins]), np.vstack(faces))

    @property
    def mesh(self) -> Triangulation:
        return Triangulation(self.points, self.faces, *np.full((2, len(self.points)), -1))

    @property
    def edge(self) -> Array:
        """The sides (k, 2) of its boundary, each in the sense of its face."""
        sides = Sides.of(self.faces)
        face, k = np.divmod(sides.uses[~sides.inner, 0], 3)
        return np.c_[self.faces[face, k], self.faces[face, (k + 1) % 3]]

    def pieces(self) -> list["Skin"]:
        labels = connected_components(graph(Sides.of(self.faces).ends, len(self.points)))[1]
        own = labels[self.faces[:, 0]]
        meshes = (self.mesh.with_faces(self.faces[own == label]) for label in np.unique(own))
        return [Skin(mesh.points, mesh.faces) for mesh in meshes]


def _nearest_wall(walls: Mapping[str, Wall], points: Array) -> Wall:
    if not walls:
        raise SolverError("the surface would have to leave its wire")
    return min(walls.values(), key=lambda wall: np.abs(wall.height(points)).max())


def narrowest(skin: Skin, walls: Mapping[str, Wall], sense: int = -1) -> tuple[float, Array]:
    """The least width across the liquid, and the middle there; across the air if ``sense`` is 1."""
    ways, ends = skin.mesh.normals.copy(), skin.edge[:, 0]
    for wall in walls.values():  # a contact line faces along its wall
        heights, normals = wall.level(skin.points[ends])
        own = np.abs(heights) < 1e-4 * skin.mesh.length
        ways[ends[own]] = unit(ways[ends] - dot(ways[ends], normals)[:, None] * normals)[own]
    few = np.s_[:: len(ways) // MOST_POINTS + 1]
    x, ways = skin.points[few] - skin.points[0], ways[few]
    squares = dot(x, x)
    gaps = np.sqrt(np.maximum(squares + squares[:, None] - 2 * x @ x.T, 0))
    facing = sense * (ways @ x.T - dot(ways, x)[:, None]) > 0.8 * gaps
    gaps[~(facing & facing.T & (ways @ ways.T < -0.6))] = np.inf
    first, second = np.unravel_index(gaps.argmin(), gaps.shape)
    return float(gaps[first, second]), skin.points[0] + (x[first] + x[second]) / 2


def _chains(sides: Array) -> list[tuple[Array, bool]]:
    """The vertices along each run of sides (k, 2), and whether it is closed."""
    following, found = dict(sides.tolist()), []
    if len(following) < len(sides):
        raise SolverError("a cut through the surface touches itself")
    for start in [*sorted(following.keys() - following.values()), *following]:
        if start in following:
            chain = [start]
            while chain[-1] in following:
                chain.append(following.pop(chain[-1]))
            closed = chain[-1] == start
            found.append((np.array(chain[: len(chain) - closed]), closed))
    return found


def _band(points: Array, first: Array, second: Array, closed: bool) -> Array:
    """Triangles between two chains, which run opposite ways."""
    second = second[::-1]
    if closed:
        second = np.roll(second, -norm(points[second] - points[first[0]]).argmin())
        first, second = np.r_[first, first[0]], np.r_[second, second[0]]
    lengths = [np.cumsum(norm(np.diff(points[own], axis=0))) for own in (first, second)]
    order = np.argsort(np.concatenate([own / own[-1] for own in lengths]), kind="stable")
    on_first = order < len(first) - 1
    i, j = np.cumsum(on_first), np.cumsum(~on_first)
    return np.c_[first[i], np.where(on_first, first[i - 1], second[j - 1]), second[j]]


def operated(
    skin: Skin, centre: Array, radius: float, walls: Mapping[str, Wall], touched: Wall | None = None
) -> Skin:
    """The surface after the surgery within a ball, which puts it on any ``touched`` wall."""
    points, faces = skin.points, skin.faces
    while 4 * len(faces) < MOST_FACES:
        a, b = points[Sides.of(faces).ends].swapaxes(0, 1)
        if norm(a - b)[norm(a - centre) < radius + norm(a - b)].max(initial=0) < radius / 2.5:
            break
        points, faces = quartered(points, faces)
    heights, ends = norm(points - centre) - radius, Sides.of(faces).ends
    labels = connected_components(graph(ends[(heights[ends] <= 0).all(axis=1)], len(points)))[1]
    count, is_pair = len(points), len(np.unique(labels[heights <= 0])) == 2
    points, faces, _ = clipped(points, faces, heights, margin=0.2)
    edge = Skin(points, faces).edge
    chains = _chains(edge[(edge >= count).all(axis=1)])
    if not chains or len({closed for _, closed in chains}) > 1 or (is_pair and len(chains) != 2):
        raise SolverError("the surface is too crowded there for its topology to be changed")
    for chain, closed in () if is_pair and not touched else chains:
        if closed and not touched:
            points, faces = mended(points, faces, chain)
            continue
        own = chain if closed else chain[1:-1]
        points[own] = (touched or _nearest_wall(walls, points[chain[[0, -1]]])).project(points[own])
    if is_pair and not touched:
        faces = np.r_[faces, _band(points, chains[0][0], *chains[1])]
    return Skin.joined(Skin(points, faces).pieces())
