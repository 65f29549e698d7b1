"""From a closed mesh to the pieces of surface that it was cut from.

Creases divide the mesh into smooth regions. A region is one simple surface, or several that are
found by growing them from seeds, or else one free form.
"""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.errors import InputError
from cmcfd.geometry.shells.fitting import CREASE, CURVED, curved_through, lie_on, plane_through
from cmcfd.geometry.shells.freeform import freeform
from cmcfd.geometry.shells.mesh import Mesh, components, members
from cmcfd.geometry.shells.surfaces import Surface

MAX_PIECES = 2000
# So many flats or cones may meet at gentle angles, as in a low pyramid. More stand for a curve.
MOST_GENTLE = 8
_RULED = ("cylinder", "cone")  # a sphere or torus could bulge unseen between two rims
_ROOMY = 8  # times the sag that turns suggest, which is too low among irregular triangles
_SPECK = 4  # triangles
_ALIKE = 4  # the ratio within which the widths of neighbouring facets of one surface mostly lie
_LIKE = 0.3  # the logarithm of that ratio, for neighbours in a regular grid of facets
_MOST_FAILURES = 40  # seeds in a row, after which the rest is taken to have no simple surface


def split(mesh: Mesh, rounding: float) -> tuple[Array, list[Surface]]:
    """The piece (m,) of each triangle, and the surface of each piece.

    The vertices are good to ``rounding``.
    """
    turns = _turns(mesh, rounding)
    regions = members(mesh.groups(turns < CREASE))
    check_count(len(regions))
    facets = _facets(mesh, turns, rounding)
    labels, found = np.empty(len(mesh.triangles), int), list[Surface | None]()
    for region in regions:
        for triangles, surface in _pieces(mesh, region, facets, turns, rounding):
            labels[triangles] = len(found)
            found.append(surface)
    is_free = np.array([surface is None for surface in found])
    used, labels = np.unique(_without_specks(mesh, labels, is_free), return_inverse=True)
    check_count(len(used))
    return labels, [
        found[piece] or _free_form(Mesh(mesh.points, mesh.triangles[own]), rounding)
        for piece, own in zip(used, members(labels), strict=True)
    ]


def _free_form(mesh: Mesh, rounding: float) -> Surface:
    return Surface("freeform", freeform(mesh, rounding).patches.ravel())


def _without_specks(mesh: Mesh, labels: Array, is_free: Array) -> Array:
    """The labels, once each free form has taken in the few askew triangles that it surrounds."""
    is_simple, labels = ~is_free[labels], labels.copy()
    groups = mesh.groups(np.repeat(is_simple, 3) & is_simple[mesh.twins // 3])
    is_small = is_simple & (np.bincount(groups)[groups] <= _SPECK)
    for group in np.unique(groups[is_small]):
        own = np.flatnonzero(groups == group)
        beside = np.setdiff1d(mesh.twins.reshape(-1, 3)[own] // 3, own)
        if len(hosts := np.unique(labels[beside])) == 1:
            labels[own] = hosts[0]
    return labels


def check_count(pieces: int) -> None:
    if pieces > MAX_PIECES:
        raise InputError(
            f"the part has over {MAX_PIECES:,} pieces of surface, the limit. Keep only what the "
            "liquid can reach. If it is a scan or made of voxels, smooth it."
        )


def _turns(mesh: Mesh, rounding: float) -> Array:
    """The angle at each side. A sliver has no normal of its own, and takes a neighbour's."""
    normals, is_sure = mesh.normals.copy(), mesh.widths > 4 * rounding
    beside, lengths = mesh.twins.reshape(-1, 3) // 3, mesh.lengths.reshape(-1, 3)
    while len(rows := np.flatnonzero(~is_sure & is_sure[beside].any(axis=1))):
        longest = (lengths[rows] * is_sure[beside[rows]]).argmax(axis=1)
        normals[rows], is_sure[rows] = normals[beside[rows, longest]], True
    own, other = np.repeat(normals, 3, axis=0), normals[mesh.twins // 3]
    return np.arctan2(norm(cross(own, other)), dot(own, other))


def _facets(mesh: Mesh, turns: Array, rounding: float) -> Array:
    """A label for each triangle, shared by neighbours in one plane."""
    widths = np.minimum(np.repeat(mesh.widths, 3), mesh.widths[mesh.twins // 3])
    labels = mesh.groups((turns * widths <= 2 * rounding) & (turns < CREASE))
    # On a fine mesh, turns that rounding could explain add up to a curve.
    for own in members(labels):
        if len(own) > 2 and _plane(mesh, own, rounding) is None:
            labels[own] = len(labels) + own
    return np.unique(labels, return_inverse=True)[1]


def _plane(mesh: Mesh, triangles: Array, rounding: float) -> Surface | None:
    plane = plane_through(mesh, triangles, rounding)
    return plane if lie_on(plane, mesh, triangles, 2 * rounding).all() else None


def _pieces(
    mesh: Mesh, region: Array, facets: Array, turns: Array, rounding: float
) -> Sequence[tuple[Array, Surface | None]]:
    """The triangles and the surface of each piece of a smooth region. A free form has none yet."""
    if whole := _plane(mesh, region, rounding) or curved_through(mesh, region, rounding):
        return [(region, whole)]
    parts = _Region(mesh, region, facets, turns, rounding)
    # A program that cuts meshes leaves vertices within facets. Those on the ridges are still exact.
    if whole := curved_through(
        mesh, region, rounding, _RULED, exact=parts.ridges, slack=4 * parts.sag
    ):
        return [(region, whole)]
    if pieces := parts.pieces():
        return pieces
    # Vertices that are not exact at all still tell a surface, as closely as its facets do.
    whole = curved_through(mesh, region, rounding + _ROOMY * parts.sag, _RULED)
    return [(region, whole if whole and _is_within_sag(whole, mesh.corners[region]) else None)]


def _is_within_sag(surface: Surface, corners: Array) -> bool:
    """Whether the vertices miss the surface by little more than the chords between them must."""
    heights, normals = surface.wall().level(corners)
    sags = dot(corners - np.roll(corners, 1, axis=1), normals - np.roll(normals, 1, axis=1)) / 8
    return bool(np.abs(heights).max() < 2 * np.quantile(np.abs(sags).max(axis=1), 0.75))


class _Region:
    """The facets of a smooth region, as simple surfaces claim them."""

    def __init__(
        self, mesh: Mesh, triangles: Array, facets: Array, turns: Array, rounding: float
    ) -> None:
        from scipy.sparse import csr_array

        self.mesh, self.triangles, self.rounding = mesh, triangles, rounding
        names, self.facets = np.unique(facets[triangles], return_inverse=True)
        self.members = [triangles[own] for own in members(self.facets)]
        sides = (3 * triangles[:, None] + np.arange(3)).ravel()
        own, other = facets[sides // 3], facets[mesh.twins[sides] // 3]
        perimeters = np.bincount(np.repeat(self.facets, 3), mesh.lengths[sides] * (own != other))
        self.areas = np.maximum(np.bincount(self.facets, mesh.areas[triangles]), rounding**2)
        self.widths = self.areas / np.maximum(perimeters, rounding)
        shared = (own != other) & (turns[sides] < CREASE)
        pairs = np.searchsorted(names, own[shared]), np.searchsorted(names, other[shared])
        # The length along which each two facets meet.
        self.contacts = csr_array((mesh.lengths[sides[shared]], pairs), shape=(len(names),) * 2)
        self.links = self.contacts.tocoo().coords
        self.ridges = mesh.ends[sides[shared]]
        # The usual gap between a facet and the curve that it stands for.
        gaps = turns[sides[shared]] * np.minimum(*(self.widths[own] for own in pairs)) / 4
        self.sag = float(np.quantile(gaps, 0.75)) if len(gaps) else 0.0
        self.is_free = np.ones(len(names), bool)
        self.found: list[tuple[Array, Surface]] = []

    def pieces(self) -> list[tuple[Array, Surface]]:
        """Simple surfaces that make up the whole region, or none."""
        self._search(("cylinder",), (5, 3), is_strip=True)
        first, second = self.links
        ratios = self.widths[first] / self.widths[second]
        for seed in self._groups(self.is_free, (ratios < _ALIKE) & (ratios > 1 / _ALIKE)):
            if len(seed) > 2 and self.is_free[seed].all():
                self._grow(seed, CURVED)
        self._search(CURVED, (40, 16), is_strip=False)
        self._search(("cone",), (6,), is_strip=True)
        for seed in self._groups(self.is_free):
            if len(seed) > 2:
                self._grow(seed, CURVED, is_last=True)
        if self._is_curve():
            return []
        flats = [self.members[facet] for facet in np.flatnonzero(self.is_free)]
        curved = [(self._triangles(own), surface) for own, surface in self.found]
        return curved + [(own, plane_through(self.mesh, own, self.rounding)) for own in flats]

    def _is_curve(self) -> bool:
        """Whether too many flats and cones meet each other."""
        is_straight, counts = self.is_free.copy(), self.is_free.astype(int)
        for own, surface in self.found:
            is_straight[own] = counts[own[0]] = surface.kind == "cone"
        return any(counts[group].sum() > MOST_GENTLE for group in self._groups(is_straight))

    def _is_band(self, facets: Array) -> bool:
        """Whether most of the facets have a free one like them beside the rest.

        One row of a torus's facets lies on a cone, and one column very nearly on a cylinder.
        """
        first, second = self.links
        is_own = np.zeros(len(self.is_free), bool)
        is_own[facets] = True
        beside = is_own[first] & ~is_own[second] & self.is_free[second]
        for measure in (self.areas, self.widths):
            beside &= np.abs(np.log(measure[first] / measure[second])) < _LIKE
        return len(np.unique(first[beside])) > 0.7 * len(facets)

    def _triangles(self, facets: Array) -> Array:
        return np.concatenate([self.members[facet] for facet in facets])

    def _groups(self, chosen: Array, linked: Array | bool = True) -> list[Array]:
        """The chosen facets, in connected groups."""
        first, second = self.links
        kept = chosen[first] & chosen[second] & linked
        labels, facets = components(len(chosen), first[kept], second[kept]), np.flatnonzero(chosen)
        groups = members(np.unique(labels[facets], return_inverse=True)[1])
        return [facets[group] for group in groups if len(group)]

    def _search(self, kinds: Sequence[str], counts: Sequence[int], *, is_strip: bool) -> None:
        """Try seeds of so many facets round each free one, from the largest down."""
        is_tried, failures = np.zeros(len(self.is_free), bool), 0
        for start in np.argsort(-self.areas, kind="stable").tolist():
            if is_tried[start] or not self.is_free[start]:
                continue
            spread = self._spread(start, is_strip)
            near = np.array([facet for facet, _ in zip(spread, range(counts[0]), strict=False)])
            if len(near) < 3:
                continue
            sizes = sorted({min(count, len(near)) for count in counts}, reverse=True)
            has_grown = any(self._grow(near[:size], kinds) for size in sizes)
            is_tried[near[: 1 if is_strip else 4]] = True
            if (failures := 0 if has_grown else failures + 1) > _MOST_FAILURES:
                return

    def _spread(self, start: int, is_strip: bool) -> Iterator[int]:
        """Free facets of like width round one: in rings, or across the longest sides first."""
        queue, seen, contacts = [(0.0, start)], {start}, self.contacts
        while queue:
            rank, facet = heapq.heappop(queue)
            yield facet
            row = slice(*contacts.indptr[facet : facet + 2])
            for other, length in zip(contacts.indices[row], contacts.data[row], strict=True):
                ratio = self.widths[other] / self.widths[start]
                if other not in seen and self.is_free[other] and 1 / _ALIKE < ratio < _ALIKE:
                    seen.add(other)
                    unlike = 1 + abs(np.log(ratio))
                    heapq.heappush(queue, (unlike / length if is_strip else rank + unlike, other))

    def _grow(self, seed: Array, kinds: Sequence[str], *, is_last: bool = False) -> bool:
        """Claim all the facets that a surface through the seed reaches, if there is one."""
        surface = curved_through(self.mesh, self._triangles(seed), self.rounding, kinds)
        while surface is not None:
            free = self.is_free[self.facets]
            misses = ~lie_on(surface, self.mesh, self.triangles[free], self.rounding)
            fits = self.is_free.copy()
            fits[self.facets[free][misses]] = False
            grown = next(group for group in self._groups(fits) if seed[0] in group)
            if len(grown) > len(seed):
                own, seed = self._triangles(grown), grown
                # More facets give a better fit, which may reach further.
                if better := curved_through(self.mesh, own, self.rounding, [surface.kind]):
                    surface = better
                    continue
            if not is_last and surface.kind != "torus" and self._is_band(seed):
                return False
            self.is_free[seed] = False
            self.found.append((seed, surface))
            return True
        return False
