"""Which face each node of a contact line slides on, and which nodes a rim or hysteresis holds."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.grid import Grid
from cmcfd.geometry.faces.faces import Faces
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import Contact, FaceAngles, face_of, receding
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable

HELD = -1  # the zone of the nodes that stay. Others have their face's number, or its ``receding``
# Of the distance between nodes: how near to a rim a node of a solution, or of its interpolant on
# another grid, lies if it is held.
EXACTLY, ROUGHLY = 1e-9, 3e-2
SLIT = 0.5  # radians, within which the two lines at a corner are the banks of a slit

Regime = frozenset[int]  # the zones in which a line has nodes


@immutable
class Zoning:
    """An edge's active set. The rim of ``face`` and ``other`` holds a node, if the two differ.

    ``slip`` is -1 for a node that recedes behind its footprint, 0 for one that stays on it or on a
    rim, and 1 for any other.
    """

    face: Array
    other: Array
    slip: Array

    @staticmethod
    def between(face: Array, other: Array, slip: Array | int = 1) -> "Zoning":
        return Zoning(np.minimum(face, other), np.maximum(face, other), slip * (face == other))

    @staticmethod
    def sliding(zone: int, count: int) -> "Zoning":
        face = np.full(count, face_of(zone))
        return Zoning.between(face, face, 1 if zone >= 0 else -1)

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
            return Zoning.sliding(min(allowed), len(x))
        face = contact.faces.locate(x)
        other, slip = face.copy(), np.ones(len(x), int)
        reach = slack * norm(np.gradient(x, axis=0)) + 1e-14 * np.abs(x).max()
        for own in np.unique(face).tolist():
            k = np.flatnonzero(face == own)
            gap, beyond = (contact.faces.past if inner else contact.faces.past_outer)(own, x[k])
            ahead = contact.past_footprint(own, x[k])[0] if contact.footprint else np.inf + 0 * k
            zones = np.where(ahead > 0, own, receding(own))
            is_free = np.isin(zones, [*allowed]) if allowed else np.ones(len(k), bool)
            is_held = (gap > -reach[k]) | (~is_free & (-gap <= np.abs(ahead)))
            other[k] = np.where(is_held | (not contact.is_open(own)), beyond, own)
            slip[k] = np.sign(ahead) * (is_free & (np.abs(ahead) > reach[k]) | (ahead == np.inf))
        return Zoning.between(face, other, slip).with_ends(closed)

    def with_ends(self, closed: bool) -> "Zoning":
        """The ends of an open edge obey two supports, and copy their neighbours."""
        count = len(self.face)
        own = np.arange(count) if closed else np.r_[1, 1 : count - 1, count - 2]
        return Zoning(self.face[own], self.other[own], self.slip[own])

    def along(self, sense: int) -> "Zoning":
        """In the order of the nodes if ``sense`` is 1, and backwards if it is -1."""
        return self if sense > 0 else Zoning(self.face[::-1], self.other[::-1], self.slip[::-1])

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
        """The nodes on a rim."""
        return self.face != self.other

    @cached_property
    def still(self) -> Array:
        """The nodes on a rim or a footprint."""
        return self.slip == 0

    @cached_property
    def stuck(self) -> Array:
        """The nodes on a footprint."""
        return self.still & ~self.held

    @cached_property
    def zones(self) -> Array:
        """The zone (k,) whose angle each node takes, if it moves."""
        return np.where(self.slip < 0, receding(self.face), self.face)

    def slides_on(self, face: int) -> Array:
        return (self.face == face) & ~self.held

    @cached_property
    def groups(self) -> list[tuple[int, int, Array]]:
        """Each pair of faces that occurs, with the mask of its nodes."""
        pairs = sorted(set(zip(self.face.tolist(), self.other.tolist(), strict=True)))
        return [(a, b, (self.face == a) & (self.other == b)) for a, b in pairs]

    @cached_property
    def regime(self) -> Regime:
        """The zones of its nodes, and HELD in any case between two others."""
        found = set(np.where(self.still, HELD, self.zones).tolist())
        return frozenset(found | {HELD} if len(found) > 1 else found)

    @property
    def is_partly_pinned(self) -> bool:
        return len(self.regime) > 1

    def footing(self, contact: Contact) -> Contact:
        """The contact for all the nodes of the edge at once."""
        assert contact.faces is not None
        zones = self.regime - {HELD} or {int(self.face[0])}
        face = face_of(min(zones))
        if len(zones) == 1 and ((self.face == face) | (self.other == face)).all():
            return contact.on(min(zones))
        wall = Footing(contact.faces, self) if contact.faces is contact.wall else contact.wall
        if not (contact.pad or contact.footprint or isinstance(contact.angle, FaceAngles)):
            return Contact(wall, contact.angle)
        parts = [(self.zones == zone, contact.on(zone)) for zone in np.unique(self.zones).tolist()]

        def angles(x: Array) -> Array:
            found = np.empty(len(x))
            for own, part in parts:
                found[own] = part.angles(x[own])
            return found

        return Contact(wall, angles)

    def onto_rims(self, contact: Contact, line: Array) -> Array:
        """In place, put the still nodes of the line (k, 3) on their rims or their footprint."""
        assert contact.faces is not None
        for face, other, own in self.groups:
            if face != other:
                line[own] = contact.faces.onto_rim(face, other, line[own])
            elif (stuck := own & self.stuck).any():
                line[stuck] = contact.past_footprint(face, line[stuck])[1]
        return line

    def bridged(self, values: Array, closed: bool) -> Array:
        """Values (k, c), with those of the still nodes interpolated from the others."""
        k, free = np.arange(len(values)), ~self.still
        period = len(k) if closed else None
        return np.transpose([np.interp(k, k[free], it[free], period=period) for it in values.T])


@immutable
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
                    face, other = edges[name].face.copy(), edges[name].other.copy()
                    face[end], other[end] = min(faces), max(faces)
                    edges[name] = Zoning.between(face, other, edges[name].slip)
        return replace(self, edges=edges)

    @cached_property
    def key(self) -> bytes:
        """Bytes that are equal for equal active sets."""
        return b"".join(
            np.r_[own.face, own.other, own.slip].tobytes() for own in self.edges.values()
        )

    def allowing(self, allowed: Mapping[str, Regime] | None) -> "Zones":
        return replace(self, allowed=allowed, frozen=False)


@immutable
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
