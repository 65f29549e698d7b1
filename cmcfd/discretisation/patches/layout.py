"""Quadrilateral patches glued along whole sides, and the numbering of a grid on them."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.foam.skeleton import Skeleton
from cmcfd.discretisation.patches.rim import Names
from cmcfd.discretisation.patches.triangulation import Sides
from cmcfd.immutable import immutable

MOST_PATCHES = 30_000
_ARRAYS = {"vertices": "<f8", "quads": "<i4", "loop": "<i4", "s": "<f8", "singular": "<i4"}


@immutable
class Layout:
    """The corners of a patch are at (u, v) = (0, 0), (1, 0), (1, 1) and (0, 1).

    A vertex with ``loop`` ≥ 0 lies at ``s`` on that part of the boundary, which runs anticlockwise.
    """

    vertices: Array  # (V, 3), where they were when the surface was laid out
    quads: Array  # (P, 4)
    loop: Array  # (V,)
    s: Array  # (V,)
    singular: Array  # the vertices at corners of the boundary
    names: tuple[Names, ...]
    one_sided: bool
    body: Array | None = None  # (V,) the number of each vertex's body, if there are several
    skeleton: Skeleton | None = None  # of a foam, in place of ``names`` and ``body``

    @property
    def bodies(self) -> int:
        if self.skeleton:
            return max(int(self.skeleton.regions.max()) + 1, 1)
        return 1 if self.body is None else int(self.body[-1]) + 1

    @staticmethod
    def of_bodies(layouts: Sequence["Layout"]) -> "Layout":
        """The layouts side by side. Their patches keep their order."""
        counts = [len(own.vertices) for own in layouts]
        firsts = np.cumsum([0, *counts]), np.cumsum([0, *(len(own.names) for own in layouts)])
        shifted = [
            (own.quads + vertex, np.where(own.loop < 0, -1, own.loop + loop), own.singular + vertex)
            for own, vertex, loop in zip(layouts, *firsts, strict=False)
        ]
        quads, loops, singular = map(np.concatenate, zip(*shifted, strict=True))
        vertices, s = (
            np.vstack([own.vertices for own in layouts]),
            np.hstack([o.s for o in layouts]),
        )
        names = tuple(names for own in layouts for names in own.names)
        body = np.repeat(np.arange(len(layouts)), counts)
        return Layout(vertices, quads, loops, s, singular.astype(int), names, False, body)

    def part(self, kept: Array) -> tuple["Layout", Array]:
        """The pieces that a mask (V,) of their vertices picks, and the numbers of their patches."""
        numbers, patches = np.cumsum(kept) - 1, np.flatnonzero(kept[self.quads[:, 0]])
        loops = np.unique(self.loop[kept & (self.loop >= 0)])
        loop = np.where(self.loop[kept] < 0, -1, np.searchsorted(loops, self.loop[kept]))
        singular, names = (
            numbers[self.singular[kept[self.singular]]],
            [self.names[k] for k in loops],
        )
        fields = self.vertices[kept], numbers[self.quads[patches]], loop, self.s[kept], singular
        return Layout(*fields, tuple(names), self.one_sided), patches

    def turned_over(self) -> "Layout":
        """With u and v exchanged on every patch, so that the normals point the other way."""
        names = tuple(tuple((name, -sense) for name, sense in own[::-1]) for own in self.names)
        return replace(self, quads=self.quads[:, [0, 3, 2, 1]], s=(1 - self.s) % 1, names=names)

    @cached_property
    def sides(self) -> Sides:
        return Sides.of(self.quads)

    @cached_property
    def cornered(self) -> Array:
        """A mask of the patches at a corner of the boundary."""
        return np.isin(self.quads, self.singular).sum(axis=1) > 0

    def count(self, n: int) -> int:
        """The nodes of a grid with n intervals along each side."""
        return len(self.vertices) + len(self.sides.ends) * (n - 1) + len(self.quads) * (n - 1) ** 2

    def _between(self, side: Array, start: Array, n: int) -> Array:
        """The inner nodes (k, n - 1) of sides, leaving the vertices ``start``."""
        steps = np.arange(n - 1)
        steps = np.where((self.sides.ends[side, 0] == start)[:, None], steps, steps[::-1])
        return len(self.vertices) + side[:, None] * (n - 1) + steps

    def numbers(self, n: int) -> Array:
        """The nodes (P, n + 1, n + 1) of each patch. The vertices come first, then the sides."""
        table = np.empty((len(self.quads), n + 1, n + 1), dtype=np.int32)
        table[:, [0, -1, -1, 0], [0, 0, -1, -1]] = self.quads
        lines = [self._between(self.sides.of_face[:, k], self.quads[:, k], n) for k in range(4)]
        table[:, 1:-1, 0], table[:, -1, 1:-1] = lines[:2]
        table[:, -2:0:-1, -1], table[:, 0, -2:0:-1] = lines[2:]
        inside = table[:, 1:-1, 1:-1]
        inside[:] = np.arange(self.count(n) - inside.size, self.count(n)).reshape(inside.shape)
        return table

    def along(self, ends: Array, n: int) -> Array:
        """The nodes (k, n + 1) of the sides that run between pairs (k, 2) of vertices."""
        inner = self._between(self.sides.between(ends), ends[:, 0], n)
        return np.c_[ends[:, 0], inner, ends[:, 1]]

    def _chain(self, loop: int) -> Array:
        own = np.flatnonzero(self.loop == loop)
        return own[np.argsort(self.s[own])]

    def boundary(self, loop: int, line: Array) -> tuple[Array, Array]:
        """The nodes of a loop and their s, for nodes at ``line`` (n + 1,) along each side."""
        chain = self._chain(loop)
        side = self.sides.between(np.c_[chain, np.roll(chain, -1)])
        starts = self.s[chain]
        s = starts[:, None] + np.outer(np.diff(starts, append=starts[0] + 1), line)
        return np.c_[chain, self._between(side, chain, len(line) - 1)].ravel(), s[:, :-1].ravel()

    def facing(self, vertices: Array) -> Array:
        """The unit normal (P, 3) of each patch as a whole."""
        a, b, c, d = vertices[self.quads].swapaxes(0, 1)
        return unit(cross(c - a, d - b))

    @cached_property
    def _bends(self) -> Array:
        """(3, k) the boundary's vertices, other than corners, between their neighbours."""
        chains = map(self._chain, range(len(self.names)))
        rows = ([np.roll(chain, 1), chain, np.roll(chain, -1)] for chain in chains)
        triples = np.hstack([np.zeros((3, 0), int), *rows])
        return triples[:, ~np.isin(triples[1], self.singular)]

    def _form(self, vertices: Array) -> tuple[Array, Array, Array]:
        """Lengths of sides (P, 4), sines of corners (P, 4), and turns of normal and boundary."""
        corners, facing = vertices[self.quads], self.facing(vertices)
        sides = np.roll(corners, -1, axis=1) - corners
        sines = dot(cross(unit(np.roll(sides, 1, axis=1)), unit(sides)), facing[:, None])
        cosines = dot(*facing[self.sides.uses[self.sides.inner].T // 4])
        bends = dot(*unit(np.diff(vertices[self._bends], axis=0)))
        cosines = np.r_[np.abs(cosines) if self.one_sided else cosines, bends]
        return norm(sides), sines, np.arccos(np.clip(cosines, -1, 1))

    @cached_property
    def _first_form(self) -> tuple[Array, Array, Array]:
        return self._form(self.vertices)

    def strain(self, vertices: Array) -> float:
        """How far the patches have been stretched or sheared; past 1, fresh ones serve better."""
        (lengths, sines, _), first = self._form(vertices), self._first_form
        stretch = np.log(lengths / first[0] * (first[0].sum() / lengths.sum()))
        strain = max(np.ptp(stretch, axis=1).max() / np.log(2.5), np.abs(stretch).max() / np.log(4))
        return float(max(strain, (1 - sines / first[1]).max() / 0.6))

    def distortion(self, vertices: Array) -> float:
        """The same for being strained or bent."""
        turns, first = self._form(vertices)[2], self._first_form[2]
        bend = ((turns - first) / np.maximum(0.75 - first, 0.25)).max(initial=0)
        return float(max(self.strain(vertices), bend))

    @cached_property
    def packed(self) -> dict[str, Any]:
        """As JSON values."""
        raw = {name: getattr(self, name).astype(kind).tobytes() for name, kind in _ARRAYS.items()}
        arrays = {name: base64.b64encode(zlib.compress(raw[name])).decode() for name in raw}
        names = [[list(edge) for edge in loop] for loop in self.names]
        bodies: dict[str, Any] = {}
        bodies |= {} if self.body is None else {"bodies": np.bincount(self.body).tolist()}
        bodies |= {"skeleton": self.skeleton.packed} if self.skeleton else {}
        return arrays | {"names": names, "one_sided": self.one_sided} | bodies

    @staticmethod
    def unpacked(packed: dict[str, Any]) -> "Layout":
        raw = (zlib.decompress(base64.b64decode(packed[name])) for name in _ARRAYS)
        vertices, quads, loop, s, singular = map(np.frombuffer, raw, _ARRAYS.values())
        names = tuple(tuple((name, sense) for name, sense in edges) for edges in packed["names"])
        vertices, quads = vertices.reshape(-1, 3), quads.reshape(-1, 4)
        counts = packed.get("bodies")
        body = np.repeat(np.arange(len(counts)), counts) if counts else None
        skeleton = Skeleton.unpacked(packed["skeleton"]) if "skeleton" in packed else None
        return Layout(
            vertices, quads, loop, s, singular, names, packed["one_sided"], body, skeleton
        )
