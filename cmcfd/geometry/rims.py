"""The boundary of a triangulated surface, tied to the supports so that patches can be laid out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.patches.rim import Names, Rim, parameter
from cmcfd.discretisation.patches.triangulation import Sides, Triangulation
from cmcfd.errors import InputError
from cmcfd.geometry.faces.zones import ROUGHLY, Zoning
from cmcfd.geometry.supports import Contact, Supports, owner

SAMPLES = 2048  # of a whole loop of wires
FINER = 8  # samples for each step of a contact line


class BadMesh(InputError):
    """A start mesh does not fit the supports. The message takes it to be the user's own."""


def _smooth(s: Array, points: Array, *, closed: bool) -> tuple[Array, Array]:
    """More samples of a line, without its end. The nodes of a patch would show any chord's sag."""
    from scipy.interpolate import CubicSpline

    steps = norm(np.diff(points, axis=0))
    along, places = np.r_[0, np.cumsum(steps)], np.arange(FINER * len(steps)) / FINER
    nearby = np.convolve(np.pad(steps, 7, "edge"), np.full(15, 1 / 15), "valid")[:-1]
    usual = np.minimum(steps.mean(), 2 * nearby)  # a line may be graded towards its corners
    apart = np.r_[True, np.minimum(steps[:-1], along[-1] - along[1:-1]) > 0.1 * usual, True]
    ends = "periodic" if closed else "not-a-knot"
    spline, index = CubicSpline(along[apart], points[apart], bc_type=ends), np.arange(len(s))
    return np.interp(places, index, s), spline(np.interp(places, index, along))


def _kept_on_rims(contact: Contact, knots: Array, places: Array) -> Array:
    """The places of ``_smooth``, put back on any rim that holds the knots on both their sides."""
    zoning, places = Zoning.of(contact, knots, ROUGHLY, None), places.copy()
    for face, other, held in (group for group in zoning.groups if group[0] != group[1]):
        assert contact.faces is not None
        if held.any():  # in a rough guess, knots may lie far beyond a rim
            moves = norm(contact.faces.onto_rim(face, other, knots[held]) - knots[held])
            held = held.copy()
            held[held] = moves < norm(np.diff(knots, axis=0)).max()
        if (own := np.repeat(held[:-1] & held[1:], FINER)).any():
            places[own] = contact.faces.onto_rim(face, other, places[own])
    return places


def rim_of(names: Names, supports: Supports, line: tuple[Array, Array] | None = None) -> Rim:
    """The rim of the named edges. Those on walls and seams follow ``line``: s, and points."""
    count, s, points = len(names), [], []
    corners, joints = [np.arange(count) / count if count > 1 else np.zeros(0)], [np.zeros(0)]
    for k, (name, sense) in enumerate(names):
        support, low, high = supports.get(owner(name, supports)), k / count, (k + 1) / count
        if support is None or isinstance(support, Contact):
            assert line is not None
            inside = (line[0] > low - 1e-12) & (line[0] < high - 1e-12)
            own = np.flatnonzero(inside | (count == 1))
            own = np.r_[own, (own[-1] + 1) % len(line[0])]
            knots = np.r_[line[0][own[:-1]], line[0][own[0]] + 1 if count == 1 else high]
            along, places = _smooth(knots, line[1][own], closed=count == 1)
            order = np.argsort(along % 1)
            s.append(along[order] % 1)
            if support and support.faces:
                places = _kept_on_rims(support, line[1][own], places)
            points.append(support.wall.project(places[order]) if support else places[order])
            continue
        for found, t in zip((corners, joints), support.stops(), strict=True):
            share = (
                sense * t / (2 * np.pi) % 1 if count == 1 else low + (sense * t + 1) / (2 * count)
            )
            found.append(share)
        ends = np.unique(np.round(np.r_[low, corners[-1], joints[-1], high], 13))
        counts = np.maximum(np.diff(ends) * SAMPLES, 4).astype(int)
        pieces = zip(ends[:-1], ends[1:], counts, strict=True)
        s.append(np.concatenate([np.linspace(*piece, endpoint=False) for piece in pieces]))
        points.append(support.at(parameter(names, k, s[-1]), 0))
    along, places = np.concatenate(s), np.concatenate(points)
    if along[0] > 0:
        start = [np.interp(0, along, part, period=1) for part in places.T]
        along, places = np.r_[0, along], np.vstack([start, places])
    slides = frozenset(k for k, _ in names if isinstance(supports.get(owner(k, supports)), Contact))
    sharp, soft = (np.round(np.concatenate(it), 13) % 1 for it in (corners, joints))
    return Rim(names, np.r_[along, 1], np.r_[places, places[:1]], sharp, soft, slides)


def vector_area(rim: Rim) -> Array:
    return cross(rim.points[:-1] - rim.points[0], rim.points[1:] - rim.points[0]).sum(axis=0) / 2


def rims_of(mesh: Triangulation, names: Sequence[Names], supports: Supports) -> list[Rim]:
    chains = [mesh.chain(loop) for loop in range(len(names))]
    return [
        rim_of(own, supports, (mesh.s[chain], mesh.points[chain]))
        for own, chain in zip(names, chains, strict=True)
    ]


def boundary_loops(faces: Array) -> list[Array]:
    """The vertices along each closed part of the boundary, in the sense of its first face."""
    sides, beside = Sides.of(faces), dict[int, list[int]]()
    if np.bincount(sides.of_face.ravel()).max() > 2:
        raise BadMesh(
            "surface.start: more than two faces of the mesh meet along a side. Give one sheet, "
            "without triple lines or repeated faces."
        )
    face, k = np.divmod(sides.uses[~sides.inner, 0], 3)
    pairs = np.c_[faces[face, k], faces[face, (k + 1) % 3]].tolist()
    for a, b in [*pairs, *(pair[::-1] for pair in pairs)]:
        beside.setdefault(a, []).append(b)
    if any(len(others) != 2 for others in beside.values()):
        raise BadMesh(
            "surface.start: the boundary of the mesh touches itself at a vertex. Mend it there."
        )
    loops, seen = [], set[int]()
    for chain in pairs:
        if chain[0] not in seen:
            while (onward := sum(beside[chain[-1]]) - chain[-2]) != chain[0]:
                chain.append(onward)
            seen.update(chain)
            loops.append(np.array(chain))
    return loops


def _nearest(rim: Rim, points: Array) -> tuple[Array, Array]:
    """The s of the nearest place on the rim for each point, and the distance."""
    steps = np.diff(rim.points, axis=0)
    k = Finder(rim.points[:-1] + steps / 2).query(points)[1]
    part = np.clip(dot(points - rim.points[k], steps[k]) / dot(steps[k], steps[k]), 0, 1)
    s = rim.s[k] + part * np.diff(rim.s)[k]
    return s, norm(rim.at(s) - points)


def places_on(rim: Rim, points: Array) -> tuple[Array, float]:
    """Increasing places on the rim for a loop of points, and the mean distance to them."""
    (s, gaps), total = _nearest(rim, points), rim.lengths[-1]
    steps = np.diff(np.interp(np.r_[s, s[0]], rim.s, rim.lengths))
    steps = (steps + total / 2) % total - total / 2
    own = norm(np.roll(points, -1, axis=0) - points)
    if steps.min() <= 0 or abs(steps.sum() - total) > 1e-6 * total:
        # Too rough to go by the nearest places: keep the loop's own spacing, in the best phase.
        spread = np.r_[0, np.cumsum(own[:-1])] / own.sum()
        trials = np.interp((spread + np.arange(128)[:, None] / 128) % 1 * total, rim.lengths, rim.s)
        misses = norm(rim.at(trials) - points)
        s, gaps = trials[(misses @ own).argmin()], misses[(misses @ own).argmin()]
    return s % 1, float(gaps @ own / own.sum())


def relabelled(mesh: Triangulation, rims: Sequence[Rim]) -> Triangulation:
    """The mesh, with each vertex on a closed wire given the s of its nearest place."""
    s = mesh.s.copy()
    for loop, rim in enumerate(rims):
        if not rim.sliding:
            s[mesh.chain(loop)] = places_on(rim, mesh.points[mesh.chain(loop)])[0]
    return replace(mesh, s=s)
