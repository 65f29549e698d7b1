"""Gibbs's condition: how far the nodes of a contact line are from wanting another zone.

A sliding node must not lie past a rim of its face. A held node must gain energy by moving on to
either face: the surface's angle is at least the contact angle of the wetted face, and at most that
of the dry one, each measured from its own face. With hysteresis the first of those is the receding
angle, and the liquid's footprint holds its line as a rim does.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property, remembered
from cmcfd.equations.system import Balance, NoEquilibrium
from cmcfd.errors import place_text
from cmcfd.geometry.faces.faces import Faces
from cmcfd.geometry.faces.zones import HELD, Regime, Zoning
from cmcfd.geometry.supports import Contact, face_of, owner, receding
from cmcfd.immutable import immutable

SAMPLES = 1000  # along a line, at which it is kept clear of the rims
FLAT = 0.02  # the sine of an angle below which the force on a node no longer tells that angle
TOUCH = 0.02  # radians, by which a node's angle exceeds the wall's if it only touches a rim
# What rounding cannot explain: past a rim, relative to the surface's size; and of an angle.
GAP, VIOLATION = 1e-11, 1e-8
ALONG = 1e-5  # of that size: a footprint so near to a rim runs along it


@remembered
def smoothed_normals(balance: Balance) -> tuple[Array, Array]:
    """The normals (n, 3) out of the liquid, and the smooth field along which the nodes move."""
    normal = balance.system.normals(balance.state.x)
    return normal, balance.system.grid.smoothed(normal)


@immutable
class Gibbs:
    """Gibbs's condition on the edge ``name``, of k nodes."""

    balance: Balance
    name: str

    @property
    def contact(self) -> Contact:
        return self.balance.place.rimmed[self.name]

    @property
    def faces(self) -> Faces:
        faces = self.contact.faces
        assert faces is not None
        return faces

    @property
    def zoning(self) -> Zoning:
        return self.balance.place.zonings[self.name]

    @cached_property
    def x(self) -> Array:
        return self.balance.line(self.name)

    @cached_property
    def steps(self) -> Array:
        """Each node's share of dx, with the wetted wall on its right."""
        return self.balance.system.side * self.balance.tangents(self.name)

    @cached_property
    def _normals(self) -> tuple[Array, Array]:
        """The surface's normals (k, 3), and the smoothed ones along which its nodes move."""
        normal, smoothed = smoothed_normals(self.balance)
        nodes = self.balance.system.grid.edges[self.name].nodes
        return normal[nodes], smoothed[nodes]

    @cached_property
    def _inner(self) -> Array:
        """A mask without an open edge's ends, which obey two supports and copy their neighbours."""
        mask = np.ones(len(self.x), bool)
        mask[[0, -1]] = self.balance.system.grid.edges[self.name].closed
        return mask

    @cached_property
    def gaps(self) -> tuple[Array, Array, Array]:
        """For sliding nodes: the relative distance past a rim, the face beyond, and the way out.

        Where it is the footprint that a node comes back to, the face beyond is its own.
        """
        count = len(self.x)
        gap, beyond, out = np.full(count, -np.inf), self.zoning.other.copy(), np.zeros((count, 3))
        for face, other, own in self.zoning.groups:
            if face != other or not (own := own & ~self.zoning.still).any():
                continue
            gap[own], beyond[own] = self.faces.past_outer(face, self.x[own])
            for neighbour in np.unique(beyond[own]).tolist():
                near = own & (beyond == neighbour)
                out[near] = self.faces.leaving(face, neighbour, self.x[near])
            if self.contact.footprint:
                nodes, back = np.flatnonzero(own), -self.zoning.slip[own]
                ahead, _, onward = self.contact.past_footprint(face, self.x[own])
                # A line that leaves a rim on which its footprint ends is to come back to the rim.
                is_nearer = back * ahead > gap[own] + ALONG * self.balance.length
                nodes, back = nodes[is_nearer], back[is_nearer]
                gap[nodes], beyond[nodes] = back * ahead[is_nearer], face
                out[nodes] = back[:, None] * onward[is_nearer]
        counts = self._inner | (self.name not in self.balance.place.crossing)
        return np.where(counts, gap / self.balance.length, -np.inf), beyond, out

    @cached_property
    def fine_gaps(self) -> tuple[Array, Array]:
        """The gaps and the ways out between the nodes too, and at corners that poke at the line."""
        gap, out, x, steps = self.between(self.gaps[0], self.gaps[2], self.x, self.steps)
        pad, length = self.balance.place.rimmed[self.name].pad, self.balance.length
        if pad is None or not pad.has_corners:
            return gap, out
        corners = pad.corners
        k = norm(corners[:, None] - x).argmin(axis=1)
        across = unit(cross(steps[k], pad.wall.normal(x[k])))
        across *= np.sign(dot(across, out[k]))[:, None]
        is_near = np.isfinite(gap[k]) & (norm(x[k] - corners) < 0.05 * length)
        poked = np.where(is_near, dot(x[k] - corners, across) / length, -np.inf)
        return np.r_[gap, poked], np.r_[out, across]

    @cached_property
    def _sides(self) -> tuple[dict[int, Array], Regime]:
        """The ``multiplier_violations``, and the faces that are wetted beside the held nodes."""
        violations, wetted = dict[int, Array](), set[int]()
        whole = self.contact
        for first, second, group in self.zoning.groups:
            own = group & self.zoning.still
            for face, other in dict.fromkeys([(first, second), (second, first)] * int(own.any())):
                if not whole.is_open(face):
                    continue
                x, back = self.x[own], receding(face) if whole.footprint else face
                if whole.footprint:
                    self._check_order(face, x)
                angle, onward = self._angles(whole.on(face).wall.normal(x), own)
                is_dry = is_wet = np.ones(len(x), bool)
                if face != other:
                    is_wet = ~(is_dry := dot(self.faces.leaving(face, other, x), onward) < 0)
                    wetted |= set() if is_dry.mean() > 0.5 else {back}
                for zone, sign, near in ((face, 1, is_dry), (back, -1, is_wet)):
                    if near.any():
                        violation = violations.setdefault(zone, np.full(len(own), -np.inf))
                        excess = angle[near] - whole.on(zone).angles(x[near])
                        violation[np.flatnonzero(own)[near]] = sign * excess
                        violation[~self._inner] = -np.inf
        for (zone, violation), (end, count, cut) in product(violations.items(), self._at_vertices):
            if face_of(zone) in cut:
                inward = violation[:: 1 + 2 * end]
                np.minimum(inward[:count], inward[count], out=inward[:count])
        return violations, frozenset(wetted)

    @property
    def _at_vertices(self) -> Iterator[tuple[int, int, set[int]]]:
        """Each end held on a vertex, the nodes of the patch there, and the face between its edges.

        The angle has no limit at a vertex. No grid can follow the line's short cut across that
        face, so those nodes are let go on to it only with the next one.
        """
        place = self.balance.place
        count = place.grid.size[0] + 1
        for corner in (own for own in place.meetings if own.solid and len(own.sheets) > 2):
            if self.name in corner.edges and len(self.x) > 2 * count:
                end = place.end_at(self.name, corner.node)
                if self.zoning.held[:: 1 + 2 * end][: count + 1].all():
                    yield end, count, corner.shared

    def _check_order(self, face: int, x: Array) -> None:
        low, high = (self.contact.on(zone).angles(x) for zone in (receding(face), face))
        if (is_wrong := low > high + 1e-9).any():
            wall = owner(self.name, self.balance.place.supports)
            where = place_text(x[is_wrong][0], self.balance.length)
            raise NoEquilibrium(
                f"boundary.{wall}.receding is above its angle at {where}, which the contact line "
                "reaches. Limit it, as with min"
            )

    @property
    def multiplier_violations(self) -> dict[int, Array]:
        """For each zone, the angle (k,) by which the still nodes are drawn into it."""
        return self._sides[0]

    def _angles(self, away: Array, own: Array) -> tuple[Array, Array]:
        """The angles with a face, from -π/2 to 3π/2, and the way in which the line advances on it.

        They come from the force on the node, so that it is let go just when it would balance.
        """
        (normal, plain), steps = (field[own] for field in self._normals), self.steps[own]
        onward, way = unit(cross(steps, away)), unit(plain - dot(plain, away)[:, None] * away)
        sine, length = dot(normal, onward), dot(cross(steps, away), way)
        seen = (np.arctan2(sine, dot(normal, away)) + np.pi / 2) % (2 * np.pi) - np.pi / 2
        tells = (sine > FLAT) & (length > 0.3 * norm(steps))
        cosine = dot(way, self.balance.pull(self.name)[own]) / np.where(tells, length, 1)
        return np.where(tells, np.arccos(np.clip(cosine, -1, 1)), seen), onward

    @property
    def regime(self) -> Regime:
        """The zoning's regime, and any wetted face with corners, which no line quite fills."""
        is_unfilled = self.faces.has_corners and not self.contact.footprint
        return self.zoning.regime | (self._sides[1] if is_unfilled else frozenset())

    def obeyed(self, allowed: Regime | None, pace: float) -> Zoning:
        """One active set update: hold the nodes past a rim, and release those that a face draws.

        Only those go whose violation is within the share ``pace`` of the greatest for that face.
        """
        face, other, slip = (
            own.copy() for own in (self.zoning.face, self.zoning.other, self.zoning.slip)
        )
        if allowed is None or HELD in allowed:
            gap, beyond, _ = self.gaps
            other[gap > GAP], slip[gap > GAP] = beyond[gap > GAP], 0
        # The grid's own error can press one node against a rim that the liquid could slide off.
        is_lone = pace == 1 and np.count_nonzero(self.zoning.still) == 1
        strongest = np.full(len(face), -TOUCH if is_lone else VIOLATION)
        for onto, violation in self.multiplier_violations.items() if pace else ():
            if allowed is None or onto in allowed:
                going = violation > np.maximum(
                    strongest, (1 - pace) * max(violation.max(), 0) - TOUCH * is_lone
                )
                face[going] = other[going] = face_of(onto)
                slip[going] = 1 if onto >= 0 else -1
                strongest = np.maximum(strongest, violation)
        return Zoning.between(face, other, slip).with_ends(self._inner[0])

    def between(self, first: Array, *others: Array) -> list[Array]:
        """Nodal values (k, ...), each followed by its interpolant at many places between the nodes.

        Those places include the peaks of the ``first`` values (k,). Beside a value that is not
        finite, the interpolant is -inf.
        """
        grid = self.balance.system.grid

        def subdivided(values: Array) -> Array:
            known = np.where(np.isfinite(values), values, np.nan).reshape(len(values), -1)
            return grid.subdivided(grid.edges[self.name], known)

        x = subdivided(self.x)
        near = (np.arange(len(x))[:, None] + np.arange(-1, 3)) % len(x)
        knots = np.cumsum(norm(x[near] - x[near - 1]) + 1e-12 * self.balance.length, 1)
        knots = (knots - knots[:, 1:2]) / np.diff(knots[:, 1:3])
        fitting = np.linalg.inv(knots[..., None] ** np.arange(4))
        _, b, c, d = (fitting @ subdivided(first)[near])[..., 0].T
        with np.errstate(divide="ignore", invalid="ignore"):
            peaks = np.nan_to_num(b / (np.sqrt(c * c - 3 * b * d) - c)).clip(0, 1)
        parts = max(SAMPLES // len(x), 2)
        at = np.c_[np.tile(np.arange(parts) / parts, (len(x), 1)), peaks]
        weights = at[..., None] ** np.arange(4) @ fitting
        if not grid.edges[self.name].closed:  # no cubic joins its two ends
            weights[[0, -2, -1]] = np.nan
        cubics = (
            (weights @ subdivided(it)[near]).reshape(-1, *it.shape[1:]) for it in (first, *others)
        )
        pairs = zip((first, *others), cubics, strict=True)
        return [np.concatenate([it, np.where(np.isnan(more), -np.inf, more)]) for it, more in pairs]
