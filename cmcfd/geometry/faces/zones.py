"""Which face each node of a contact line slides on, and which nodes a rim holds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.grid import Grid
from cmcfd.geometry.faces.faces import Faces
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import Contact, FaceAngles
from cmcfd.geometry.walls import Wall

HELD = -1  # stands among the faces for the rims
# Of the distance between nodes: how near to a rim a node of a solution, or of its interpolant on
# another grid, lies if it is held.
EXACTLY, ROUGHLY = 1e-9, 3e-2
SLIT = 0.5  # radians, within which the two lines at a corner are the banks of a slit

Regime = frozenset[int]  # the faces that a line slides on, and HELD if it meets a rim


@dataclass(frozen=True, eq=False)
class Zoning:
    """An edge's active set. The rim of ``face`` and ``other`` holds a node, if the two differ."""

    face: Array
    other: Array

    @staticmethod
    def of(
        contact: Contact,
        x: Array,
        slack: float,
        allowed: Regime | None,
        closed: bool = True,
        *,
        inner: bool = False,
    ) -> "Zoning":
        """The zoning that the places x (k, 3) of the nodes imply, whatever the forces on them.

        A node on an ``inner`` edge is marked only if that is asked for, as no such edge holds it.
        """
        assert contact.faces is not None
        if allowed is not None and HELD not in allowed:
            return Zoning(*np.full((2, len(x)), min(allowed)))
        face = contact.faces.locate(x)
        other, spacing = face.copy(), norm(np.gradient(x, axis=0))
        for own in np.unique(face).tolist():
            k = np.flatnonzero(face == own)
            gap, beyond = (contact.faces.past if inner else contact.faces.past_outer)(own, x[k])
            near = gap > -slack * spacing[k] - 1e-14 * np.abs(x).max()
            is_open = contact.is_open(own) and (allowed is None or own in allowed)
            other[k] = np.where(near | (not is_open), beyond, own)
        if not closed:  # the ends obey two supports, and copy their neighbours
            face[[0, -1]], other[[0, -1]] = face[[1, -2]], other[[1, -2]]
        return Zoning(np.minimum(face, other), np.maximum(face, other))

    def along(self, sense: int) -> "Zoning":
        """In the order of the nodes if ``sense`` is 1, and backwards if it is -1."""
        return self if sense > 0 else Zoning(self.face[::-1], self.other[::-1])

    def wetted(self, faces: Faces, x: Array, steps: Array, closed: bool) -> Array:
        """The face (k,) that is wetted beside each node: the one to the left of ``steps``."""
        homes = self.face.copy()
        for face, other, own in (group for group in self.groups if group[0] != group[1]):
            left = cross(faces.sheets[face].normal(x[own]), steps[own])
            homes[own] = np.where(dot(left, faces.leaving(face, other, x[own])) < 0, face, other)
        # A line that meets a rim at one node has no direction along it.
        before, after = np.roll(homes, 1), np.roll(homes, -1)
        if not closed:
            before[0], after[-1] = after[0], before[-1]
        is_lone = (before == after) & ((before == self.face) | (before == self.other))
        return np.where(is_lone, before, homes)

    @cached_property
    def held(self) -> Array:
        return self.face != self.other

    def slides_on(self, face: int) -> Array:
        return (self.face == face) & ~self.held

    @cached_property
    def groups(self) -> list[tuple[int, int, Array]]:
        """Each pair of faces that occurs, with the mask of its nodes."""
        pairs = sorted(set(zip(self.face.tolist(), self.other.tolist(), strict=True)))
        return [(a, b, (self.face == a) & (self.other == b)) for a, b in pairs]

    @cached_property
    def regime(self) -> Regime:
        """The faces slid on, and HELD if a rim is met, as it is between any two faces."""
        found = {a if a == b else HELD for a, b, _ in self.groups}
        return frozenset(found | {HELD} if len(found) > 1 else found)

    @property
    def is_partly_pinned(self) -> bool:
        return len(self.regime) > 1

    def footing(self, contact: Contact) -> Contact:
        """The contact for all the nodes of the edge at once."""
        assert contact.faces is not None
        faces = self.regime - {HELD} or {int(self.face[0])}
        face = min(faces)
        if len(faces) == 1 and ((self.face == face) | (self.other == face)).all():
            return contact.on(face)
        if contact.pad is None:
            angle = contact.angle
            if isinstance(angle, FaceAngles):
                angle = partial(angle.on_faces, self.face)
            return Contact(Footing(contact.faces, self), angle)
        inner, outer = contact.on(0), contact.on(1)
        return Contact(
            contact.wall, lambda x: np.where(self.face, outer.angles(x), inner.angles(x))
        )

    def onto_rims(self, contact: Contact, line: Array) -> Array:
        """In place, put the held nodes of the line (k, 3) on their rims."""
        assert contact.faces is not None
        for face, other, own in self.groups:
            if face != other:
                line[own] = contact.faces.onto_rim(face, other, line[own])
        return line

    def bridged(self, values: Array, closed: bool) -> Array:
        """Values (k, c), with those of the held nodes interpolated from the others."""
        k, free = np.arange(len(values)), ~self.held
        period = len(k) if closed else None
        return np.transpose([np.interp(k, k[free], it[free], period=period) for it in values.T])


@dataclass(frozen=True, eq=False)
class Zones:
    """The active set on one grid.

    An edge keeps to the regime that is ``allowed``, if any, even against Gibbs's condition: its
    solutions then go on past the point where the regime ends. No node changes zone if ``frozen``.
    """

    grid: Grid | None
    edges: Mapping[str, Zoning]
    allowed: Mapping[str, Regime] | None = None
    frozen: bool = False

    @staticmethod
    def of(
        grid: Grid,
        contacts: Mapping[str, Contact],
        x: Array,
        slack: float,
        allowed: Mapping[str, Regime] | None,
    ) -> "Zones":
        edges = {}
        for name, contact in contacts.items():
            edge, regime = grid.edges[name], allowed.get(name) if allowed else None
            edges[name] = Zoning.of(contact, x[edge.nodes], slack, regime, edge.closed)
        return Zones(grid, edges, allowed).with_slits(contacts, x)

    def with_slits(self, contacts: Mapping[str, Contact], x: Array) -> "Zones":
        """With each corner held from which both lines leave along the edge that it is on.

        The surface is tangent to the edge at the end of such a slit, and cannot slide along it.
        """
        assert self.grid is not None
        edges = dict(self.edges)
        for node, *names in self.grid.corners:
            first, second = (contacts.get(name) for name in names)
            if first is None or first is not second or first.pad:
                continue
            lines = [self.grid.edges[name].nodes for name in names]
            ends = [0 if nodes[0] == node else -1 for nodes in lines]
            zonings = [edges[name] for name in names]
            faces = {
                int(it[end])
                for own, end in zip(zonings, ends, strict=True)
                for it in (own.face, own.other)
            }
            beside = [
                it[:: 1 + 2 * end][self.grid.size[0]] for it, end in zip(lines, ends, strict=True)
            ]
            if len(faces) == 2 and dot(*unit(x[beside] - x[node])) > np.cos(SLIT):
                assert isinstance(first.faces, Solid)
                if not first.faces.is_outer(min(faces), max(faces), x[[node]])[0]:
                    continue
                for name, end in zip(names, ends, strict=True):
                    edges[name] = Zoning(edges[name].face.copy(), edges[name].other.copy())
                    edges[name].face[end], edges[name].other[end] = min(faces), max(faces)
        return replace(self, edges=edges)

    @cached_property
    def key(self) -> bytes:
        """Bytes that are equal for equal active sets."""
        return np.concatenate([np.r_[it.face, it.other] for it in self.edges.values()]).tobytes()

    def allowing(self, allowed: Mapping[str, Regime] | None) -> "Zones":
        return replace(self, allowed=allowed, frozen=False)


@dataclass(frozen=True, eq=False)
class Footing(Wall):
    """The wall as one edge sees it: it takes all that edge's nodes (k, 3), each on its own face."""

    faces: Faces
    zoning: Zoning

    def _each(self, function: Callable[[Wall, Array], Array]) -> Array:
        out = np.empty((len(self.zoning.face), 3))
        for face, _, own in self.zoning.groups:
            out[own] = function(self.faces.sheets[face], own)
        return out

    def level(self, x: Array) -> tuple[Array, Array]:
        heights = self._each(lambda wall, own: wall.height(x[own])[:, None])
        return heights[:, 0], self._each(lambda wall, own: wall.normal(x[own]))

    def turn(self, x: Array, move: Array) -> Array:
        return self._each(lambda wall, own: wall.turn(x[own], move[own]))
