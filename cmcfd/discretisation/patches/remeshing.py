"""Turns any triangulation into one of well-shaped triangles of a given size.

Sides are split, collapsed and flipped, and vertices smoothed, as in Botsch and Kobbelt's isotropic
remeshing. Each operation acts at once on a set of sides that do not touch.

Mmg is not used for this. Patches want triangles about as large as the radius of curvature, and at
that size its vertices strayed from a necked bridge by most of the neck's radius. Here they are
put back on the true surface, and keep their parameter on the wires.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.shapes import Shapes
from cmcfd.discretisation.patches.triangulation import Triangulation, graph
from cmcfd.immutable import immutable

LONG, SHORT = 1.35, 0.7  # sides are kept between these multiples of the size
OBTUSE = -0.4  # the cosine of the widest angle that may face the boundary
FAIR = 0.45  # a quality that no operation needs to defend

# From points (k, 3) near the surface and rough normals there, to points on it and their normals.
Projection = Callable[[Array, Array | None], tuple[Array, Array]]


def first_come(members: Sequence[Sequence[int]], claims: Sequence[Sequence[int]]) -> Array:
    """The items, first come first served, none of whose members an earlier one has claimed."""
    taken, chosen = set[int](), []
    for k, (own, claimed) in enumerate(zip(members, claims, strict=True)):
        if taken.isdisjoint(own):
            taken.update(claimed)
            chosen.append(k)
    return np.array(chosen, dtype=int)


@immutable
class Remesher:
    rims: Sequence[Rim]
    size: Callable[[Array], Array]  # the length wanted of the sides at points (k, 3)
    project: Projection
    most: int  # triangles; no side is split beyond that

    def among(self, mesh: Triangulation, which: str) -> Array:
        """A mask of the vertices at the rims' ``stops`` or ``corners``."""
        mask = np.zeros(len(mesh.points), dtype=bool)
        for loop, rim in enumerate(self.rims):
            if len(values := getattr(rim, which)):
                chain = mesh.chain(loop)
                above = np.searchsorted(mesh.s[chain], values)
                near = chain[np.array([above - 1, above % len(chain)])]
                mask[near[np.abs((mesh.s[near] - values + 0.5) % 1 - 0.5) < 1e-11]] = True
        return mask

    def splittable(self, mesh: Triangulation) -> Array:
        """A mask of the sides that may get a new vertex."""
        return np.ones(len(mesh.sides.ends), dtype=bool)

    def forced(self, mesh: Triangulation, starts: Array, relative: Array) -> Array:
        """A mask of the sides that are to collapse whenever that turns no triangle over.

        They leave the vertices ``starts``, and have that length ``relative`` to the size.
        """
        return np.zeros(len(starts), dtype=bool)

    def shapes(self, mesh: Triangulation) -> Shapes:
        return Shapes(mesh, self.among(mesh, "corners"))

    def midpoints(self, mesh: Triangulation, ends: Array, part: Array) -> tuple[Array, ...]:
        """The point, normal, loop and s at the fraction ``part`` of each side (k, 2)."""
        a, b = ends.T
        same = np.where(dot(mesh.normals[a], mesh.normals[b]) < 0, 1 - 2 * mesh.one_sided, 1)
        normals = unit(mesh.normals[a] + same[:, None] * mesh.normals[b])
        points = mesh.points[a] + part[:, None] * (mesh.points[b] - mesh.points[a])
        points, normals = self.project(points, normals)
        onward, back = mesh.following[a] == b, mesh.following[b] == a
        loop, s = np.where(onward | back, mesh.loop[a], -1), np.zeros(len(a))
        start, stop = mesh.s[np.where(onward, ends.T, ends.T[::-1])]
        for number in np.unique(loop[loop >= 0]):
            own, rim = loop == number, self.rims[number]
            s[own] = rim.between(start[own], stop[own], np.where(onward, part, 1 - part)[own])
            points[own] = rim.at(s[own])
        return points, normals, loop, s

    def _cut(self, mesh: Triangulation, which: Array, new: Sequence[Array]) -> Triangulation:
        """With a new vertex on each of these sides, no two of which share a face."""
        uses = mesh.sides.uses[which]
        numbers = np.repeat(len(mesh.points) + np.arange(len(which)), 2)[uses.ravel() >= 0]
        face, k = np.divmod(uses[uses >= 0], 3)
        faces, added = mesh.faces.copy(), mesh.faces[face]
        faces[face, k] = added[np.arange(len(k)), (k + 1) % 3] = numbers
        old = (mesh.points, mesh.normals, mesh.loop, mesh.s)
        points, normals, loop, s = (np.concatenate(pair) for pair in zip(old, new, strict=True))
        return Triangulation(points, np.r_[faces, added], loop, s, mesh.one_sided, normals)

    def _one_a_face(self, mesh: Triangulation, which: Array) -> Array:
        uses = mesh.sides.uses[which]
        faces = (np.where(uses < 0, uses[:, :1], uses) // 3).tolist()
        return first_come(faces, faces)

    def with_stops(self, mesh: Triangulation) -> Triangulation:
        """With a vertex at each of the rims' stops."""
        for loop, rim in enumerate(self.rims):
            while True:
                chain = mesh.chain(loop)
                before = chain[np.searchsorted(mesh.s[chain], rim.stops, side="right") - 1]
                ends = np.column_stack([before, mesh.following[before]])
                gaps = np.abs((mesh.s[ends] - rim.stops[:, None] + 0.5) % 1 - 0.5).min(axis=1)
                if not (lacking := gaps >= 1e-11).any():
                    break
                which = mesh.sides.between(ends[lacking])
                chosen = self._one_a_face(mesh, which)
                s, normals = rim.stops[lacking][chosen], mesh.normals[before[lacking][chosen]]
                new = rim.at(s), normals, np.full(len(s), loop), s
                mesh = self._cut(mesh, which[chosen], new)
        return mesh

    def split(self, mesh: Triangulation) -> Triangulation:
        """Halve long sides, and cut a side of the boundary below a vertex that is close to it."""
        ends, uses = mesh.sides.ends, mesh.sides.uses[:, 0]
        a, b = mesh.points[ends].swapaxes(0, 1)
        excess = norm(b - a) / self.size(mesh.points)[ends].mean(axis=1) / LONG
        tip = mesh.points[mesh.faces[uses // 3, (uses + 2) % 3]]
        crowded = ~mesh.sides.inner & (dot(unit(a - tip), unit(b - tip)) < OBTUSE)
        crowded &= norm(b - a) > 1e-7 * mesh.length
        which = np.flatnonzero(((excess > 1) | crowded) & self.splittable(mesh))
        which = which[np.argsort(-norm(b - a)[which].astype(np.float32), kind="stable")]
        which = which[self._one_a_face(mesh, which)][: max(self.most - len(mesh.faces), 0)]
        if not len(which):
            return mesh
        foot = np.clip(dot(tip - a, b - a) / dot(b - a, b - a), 0.25, 0.75)
        part = np.where(crowded, foot, 0.5)[which]
        return self._cut(mesh, which, self.midpoints(mesh, ends[which], part))

    def collapse(self, mesh: Triangulation) -> Triangulation:
        """Move one end of a short side on to the other."""
        points, faces, count = mesh.points, mesh.faces, len(mesh.points)
        size, pairs = self.size(points), np.concatenate([mesh.sides.ends, mesh.sides.ends[:, ::-1]])
        inner, (a, b) = np.tile(mesh.sides.inner, 2), pairs.T
        relative = 2 * norm(points[a] - points[b]) / (size[a] + size[b])
        forced = self.forced(mesh, a, relative)
        free = (
            ((relative < SHORT) | forced)
            & ~self.among(mesh, "stops")[a]
            & ((mesh.loop[a] < 0) | ~inner)
        )
        free &= inner | (np.bincount(mesh.loop + 1)[mesh.loop[a] + 1] > 3)
        if not len(which := np.flatnonzero(free)):
            return mesh
        a, b, relative, shapes = a[which], b[which], relative[which], self.shapes(mesh)
        common, before, after, reach = shapes.collapses(pairs[which], size)
        is_good = (after > np.minimum(FAIR, before)) & ((reach < 1.1 * LONG) | (relative < 0.2))
        is_good |= forced[which] & (after > np.minimum(0.02, before))
        # Any other common neighbour would pinch the surface.
        good = np.flatnonzero(is_good & (common == 1 + inner[which]))
        good = good[np.argsort((relative / (0.1 + after.clip(0, 1)))[good].astype(np.float32))]
        starts, rings = (3 * shapes.around[0]).tolist(), faces[shapes.around[1]].ravel().tolist()
        claims = [rings[starts[k] : starts[k + 1]] for k in a[good].tolist()]
        chosen = good[first_come(pairs[which[good]].tolist(), claims)]
        if not len(chosen):
            return mesh
        target = np.arange(count)
        target[a[chosen]] = b[chosen]
        faces = target[faces]
        return mesh.with_faces(faces[(faces != faces[:, [2, 0, 1]]).all(axis=1)])

    def flip(self, mesh: Triangulation) -> Triangulation:
        """Take the other diagonal of two triangles where that improves the worse of them."""
        which = np.flatnonzero(mesh.sides.inner)
        (first, second), (i, j) = np.divmod(mesh.sides.uses[which].T, 3)
        a, b, c = (mesh.faces[first, (i + k) % 3] for k in range(3))
        d = mesh.faces[second, (j + 2) % 3]
        new, shapes = np.array([[a, d, c], [d, b, c]]).swapaxes(1, 2), self.shapes(mesh)
        now, after = (
            shapes.quality(mesh.faces),
            np.minimum(*(shapes.quality(own, first) for own in new)),
        )
        gain = after - np.minimum(now[first], now[second])
        if not len(good := np.flatnonzero((gain > 1e-3 * np.abs(after)) & (c != d))):
            return mesh
        keys = np.minimum(c, d) * len(mesh.points) + np.maximum(c, d)
        known = mesh.sides.ends @ [len(mesh.points), 1]  # which ascend
        good = good[known.take(np.searchsorted(known, keys[good]), mode="clip") != keys[good]]
        good = good[np.argsort(-gain[good].astype(np.float32), kind="stable")]
        claims = np.array([first, second, -1 - keys]).T[good].tolist()
        if not len(chosen := good[first_come(claims, claims)]):
            return mesh
        faces = mesh.faces.copy()
        faces[first[chosen]], faces[second[chosen]] = new[0][chosen], new[1][chosen]
        return replace(mesh, faces=faces)

    def smooth(self, mesh: Triangulation) -> Triangulation:
        """Move each vertex among its neighbours, unless that spoils a triangle."""
        size, ends = self.size(mesh.points), mesh.sides.ends
        springs = graph(ends, len(size), 1 / size[ends].mean(axis=1))
        move = springs @ mesh.points / springs.sum(axis=1)[:, None] - mesh.points
        move -= dot(move, mesh.normals)[:, None] * mesh.normals
        move[mesh.loop >= 0] = 0
        points, normals = self.project(mesh.points + 0.7 * move, mesh.normals)
        s = mesh.s.copy()
        for loop, rim in enumerate(self.rims):
            chain = mesh.chain(loop)
            back, on = np.roll(chain, 1), np.roll(chain, -1)
            part = (size[back] + size[chain]) / (size[back] + 2 * size[chain] + size[on])
            goal = rim.between(s[back], s[on], part)
            s[chain] = (s[chain] + 0.45 * ((goal - s[chain] + 0.5) % 1 - 0.5)) % 1
            points[chain] = rim.at(s[chain])
        least = np.minimum(self.shapes(mesh).quality(mesh.faces), 1.5 * FAIR) - 1e-9
        stay = self.among(mesh, "stops")
        while True:
            for moved, old in ((points, mesh.points), (normals, mesh.normals), (s, mesh.s)):
                moved[stay] = old[stay]
            new = replace(mesh, points=points, s=s, known_normals=normals)
            spoilt = mesh.faces[self.shapes(new).quality(mesh.faces, of=mesh) < least]
            if stay[spoilt].all():
                return new
            stay[spoilt] = True

    def __call__(self, mesh: Triangulation, rounds: int = 4) -> Triangulation:
        def repeated(mesh: Triangulation, *steps: Callable, times: int) -> Triangulation:
            for _ in range(times):
                start = mesh
                for step in steps:
                    mesh = step(mesh)
                if mesh is start:
                    break
            return mesh

        mesh = self.with_stops(replace(mesh, known_normals=mesh.normals))
        for _ in range(rounds):
            mesh = repeated(mesh, self.flip, times=30)
            mesh = repeated(mesh, self.split, self.flip, times=60)
            mesh = repeated(mesh, self.collapse, self.flip, times=80)
            mesh = repeated(mesh, self.smooth, self.flip, times=2)
        return repeated(mesh, self.split, self.flip, times=6)
