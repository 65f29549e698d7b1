"""The wetting energy of liquid that lies off the pads of a wall.

With g = cos θ outside - cos θ on the pads, that is ∫ g dA over the wetted part W, less the same
over the part of W that is on the pads. The latter is bounded by the stretches of W's own loops that
lie on a pad, and by arcs of the rims that join their ends. Which way round a rim such an arc goes
matters only by whole laps, and those follow from winding numbers about points far from the rims.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.discretisation.spectral import axes
from cmcfd.geometry.body.closure import Closure, Patch
from cmcfd.geometry.body.lines import RULE, Line, Loop, is_wetted
from cmcfd.geometry.body.sweeps import sweeps
from cmcfd.geometry.body.wetted import strip_quadrature
from cmcfd.geometry.faces.pad import Pad
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import Contact
from cmcfd.geometry.walls import Wall
from cmcfd.immutable import immutable

ON, RIM, OFF = -1, 0, 1  # where a point lies: the sign of its distance off the pads
SEGMENT = axes.chebyshev(6, 0.0)  # the quadrature from one node of a line to the next
STENCIL = 6  # nodes, through which a line is interpolated
LEAP = 2  # times their own distance, by which two nodes' nearest places may part before they jump
ON_RIM = 1e-9  # of a rim's size: the error of its arcs
# A crease is sampled this many times across the smallest rim, but no more often than the limit.
ACROSS_RIM, MOST_SAMPLES = 16, 2000


@immutable
class _Stretch:
    """A part of a loop that lies wholly ``off`` the pads, or else on one pad and its rims."""

    line: Line
    off: bool


def off_pads(closure: Closure, place: Placement, x: Array) -> float:
    """What the walls add to Σ ∫ cos θ dA, beyond what they would if they were pads all over."""
    zoned: dict[bytes, int] = {}
    for name, zoning in place.zonings.items():
        sides = np.where(zoning.held, RIM, np.where(zoning.slides_on(0), ON, OFF))
        line = x[place.grid.edges[name].nodes]
        if place.rimmed[name].pad:
            zoned |= {point.tobytes(): side for point, side in zip(line, sides, strict=True)}
    total = 0.0
    for swept in closure.swept.values():
        contact = place.supports[swept[0].loop.lines[0].support]
        if isinstance(contact, Contact) and contact.pad:
            total += wetting_off_pads(contact, [own.loop for own in swept], closure.walls, zoned)
    for name in sorted(closure.sunk):
        if isinstance(contact := place.supports[name], Contact) and contact.pad:
            total += _off_sunken_pads(contact, [p for p in closure.patches if p.bearers == (name,)])
    return total


def _gain(contact: Contact, points: Array) -> Array:
    """cos θ outside a wall's pads, less that on them."""
    outer = Contact(contact.wall, np.pi if contact.outside is None else contact.outside)
    return outer.cosine(points) - contact.on(0).cosine(points)


def _off_sunken_pads(contact: Contact, patches: Sequence[Patch]) -> float:
    """As ``wetting_off_pads``, for a solid that is wetted all over."""
    pad, gain = contact.pad, partial(_gain, contact)
    assert pad is not None
    total = sum(
        _integral(contact.wetting(patch.face).wall, gain, patch.points, patch.flux)
        for patch in patches
    )
    for number, rim in enumerate(pad.rims):
        line = _joined(rim.up_to(None, SEGMENT.nodes))
        goal = np.broadcast_to(rim.probes[0], line.points.shape)
        strip = pad.wall.between(line.points, goal, RULE.nodes)
        count = np.sign(rim.facing) * (1 if pad.owners[number] == number else -1)
        total -= count * _integral(pad.wall, gain, *strip_quadrature(strip, line.steps(strip)))
    return total


def wetting_off_pads(
    contact: Contact, loops: Sequence[Loop], walls: Mapping[str, Wall], zoned: Mapping[bytes, int]
) -> float:
    """∫ (cos θ outside - cos θ on the pads) dA, over the wetted part of a wall off its pads.

    The ``loops`` bound the wetted part. ``zoned`` says of some of their points whether they count
    as ON, RIM or OFF, which keeps the result smooth while a line passes a rim in one regime.
    A wall that liquid cannot spread on counts as 180° where it is covered all the same.
    """
    pad = contact.pad
    assert pad is not None
    if contact.outside is None and not pad.others:
        return 0.0
    gain = partial(_gain, contact)
    total, parted = 0.0, list[list[_Stretch]]()
    for loop in loops:
        parted.append([])
        for line in loop.lines:
            points, sides = _sides(pad, line, zoned)
            if points is line.points and (feet := _drawn_back(pad, line, sides)) is not None:
                strip = pad.wall.between(points, feet, RULE.nodes)
                total += _integral(pad.wall, gain, *strip_quadrature(strip, line.steps(strip)))
                parted[-1].append(_Stretch(replace(line, points=feet), off=False))
            else:
                parted[-1] += _stretches(pad, line, points, sides)
    is_within = not pad.others and not any(own.off for loop in parted for own in loop)
    if is_within and all(_is_anticlockwise(pad, loop) for loop in loops):
        return total
    whole = [Loop(tuple(own.line for own in loop)) for loop in parted]
    lines = [line for loop in whole for line in loop.lines]
    total += sum(
        _integral(pad.wall, gain, *block)
        for sweep in sweeps(pad.wall, whole, walls)
        for block in sweep.quadrature()
    )
    for number, bounds in _on_pads(pad, parted).items():
        centre = pad.rims[number].probes[0]
        for count, line in [*((1, line) for line in bounds), *_laps(pad, number, bounds, lines)]:
            goal = np.broadcast_to(centre, line.points.shape)
            strip = pad.wall.between(line.points, goal, RULE.nodes)
            total -= count * _integral(pad.wall, gain, *strip_quadrature(strip, line.steps(strip)))
    return total


def _is_anticlockwise(pad: Pad, loop: Loop) -> bool:
    """Whether a loop on a pad has the wetted wall within it."""
    return bool(loop.span @ (norm(loop.tangents) @ pad.wall.normal(loop.points)) > 0)


def _integral(wall: Wall, function: Callable[[Array], Array], points: Array, flux: Array) -> float:
    """∫ function dA by a quadrature on the wall, whose n dA points out of the liquid."""
    return -float(function(points) @ dot(wall.normal(points), flux))


def _joined(segments: Array, support: str = "") -> Line:
    """The line of segments (m, len(SEGMENT.nodes), 3), each of which is smooth."""

    def steps(x: Array) -> Array:
        apart = x.reshape(*x.shape[:-2], -1, len(SEGMENT.nodes), 3)
        slopes = SEGMENT.first @ (apart - apart[..., :1, :])
        return (SEGMENT.weights[:, None] * slopes).reshape(x.shape)

    return Line(support, segments.reshape(-1, 3), steps)


def _sides(pad: Pad, line: Line, zoned: Mapping[bytes, int]) -> tuple[Array, Array]:
    """Points (k, 3) along a line, and whether each is ON, on a RIM or OFF."""
    points, size = line.points, max(rim.ball[1] for rim in pad.rims)
    known = [zoned.get(point.tobytes()) for point in points]
    if None in known:
        if len(points) == len(RULE.nodes) and not line.closed:
            points = _resampled(pad, points)
        gaps = pad.past(0, points)[0]
        return points, np.sign(gaps) * (np.abs(gaps) > ON_RIM * size)
    return points, np.array(known)


def _drawn_back(pad: Pad, line: Line, sides: Array) -> Array | None:
    """The points of a line that bulges over a rim, with those off the pad drawn back to it.

    The strip between the two is then measured by the grid's own quadrature, which keeps the energy
    stationary at a solution. None if the line is no such bulge: if it passes over a bay, on to
    another rim, or ends off the pads.
    """
    off, feet = sides == OFF, line.points.copy()
    if off.all() or not off.any() or (not line.closed and off[[0, -1]].any()):
        return None
    feet[off] = pad.onto_rim(0, 1, feet[off])
    own, theirs = (norm(np.roll(x, -1, axis=0) - x) for x in (line.points, feet))
    return None if (theirs > LEAP * own).any() else feet


def _stretches(pad: Pad, line: Line, points: Array, sides: Array) -> Iterator[_Stretch]:
    """A line through the points, cut wherever it leaves the pads or comes back to one."""
    if (sides == OFF).all() or (sides != OFF).all():
        yield _Stretch(line, bool(sides[0] == OFF))
        return
    if line.closed:
        order = (np.arange(len(points) + 1) + (sides != OFF).argmax()) % len(points)
        points, sides = points[order], sides[order]
    along = _interpolant(points, sides == RIM)
    passed = np.flatnonzero(sides[:-1] * sides[1:] < 0)
    crossings = _crossings(pad, along, passed, sides[passed])
    cuts = np.insert(np.arange(len(points), dtype=float), passed + 1, crossings)
    sides = np.insert(sides, passed + 1, RIM)
    off = np.maximum(sides[:-1], sides[1:]) == OFF
    places = cuts[:-1, None] + np.diff(cuts)[:, None] * SEGMENT.nodes
    segments = pad.wall.project(along(places.ravel())).reshape(*places.shape, 3)
    for run in np.split(np.arange(len(off)), np.flatnonzero(np.diff(off)) + 1):
        yield _Stretch(_joined(segments[run], line.support), bool(off[run[0]]))


def _resampled(pad: Pad, points: Array) -> Array:
    """A crease's points, so close that they step over no pad, and with one beside each corner."""
    across = 2 * min(rim.ball[1] for rim in pad.rims)
    count = ACROSS_RIM * norm(np.diff(points, axis=0)).sum() / across
    shares = np.linspace(0, 1, int(np.clip(count, 4 * len(points), MOST_SAMPLES)))
    even, step = RULE.interpolation(shares) @ points, shares[1]
    k = norm(pad.corners[:, None] - even[1:-1]).argmin(axis=1) + 1
    ways = (even[k + 1] - even[k - 1]) / 2
    shares[k] += step * np.clip(dot(pad.corners - even[k], ways) / dot(ways, ways), -0.49, 0.49)
    return RULE.interpolation(shares) @ points


def _interpolant(points: Array, kinks: Array) -> Callable[[Array], Array]:
    """A curve through points (k, 3), as a function of their number, smooth between the kinks.

    Each segment is the polynomial in chord length through the nearest ``STENCIL`` points.
    """
    numbers, last = np.arange(len(points)), len(points) - 1
    lengths = np.r_[0, np.cumsum(norm(np.diff(points, axis=0)))]
    lows = np.maximum.accumulate(np.where(kinks, numbers, 0))[:-1]
    highs = np.minimum.accumulate(np.where(kinks, numbers, last)[::-1])[::-1][1:]
    firsts = np.maximum(np.minimum(numbers[:-1] + 1 - STENCIL // 2, highs + 1 - STENCIL), lows)

    def along(places: Array) -> Array:
        segment = np.minimum(places.astype(int), last - 1)
        stencils = firsts[segment, None] + np.arange(STENCIL)
        used, stencils = stencils <= highs[segment, None], np.minimum(stencils, last)
        knots, here = lengths[stencils], np.interp(places, numbers, lengths)
        apart = knots[:, :, None] - knots[:, None]
        counts = used[:, None] & (apart != 0)
        factors = (here[:, None] - knots)[:, None] / np.where(counts, apart, 1)
        weights = np.where(counts, factors, 1).prod(axis=2) * used
        return np.einsum("kp,kpc->kc", weights, points[stencils])

    return along


def _crossings(pad: Pad, along: Callable[[Array], Array], starts: Array, sides: Array) -> Array:
    """Where a curve crosses a rim, within the segments that start at those nodes on those sides."""
    low, width, shares = starts.astype(float), 1.0, np.linspace(0, 1, 17)
    for _ in range(7 if len(starts) else 0):  # an error in the place counts only by its square
        places = low[:, None] + width * shares
        gaps = pad.past(0, pad.wall.project(along(places.ravel())))[0].reshape(places.shape)
        before = np.cumprod(gaps[:, 1:-1] * sides[:, None] > 0, axis=1).sum(axis=1)
        low, width = low + width * shares[before], width * shares[1]
    return low + width / 2


def _on_pads(pad: Pad, loops: Sequence[Sequence[_Stretch]]) -> dict[int, list[Line]]:
    """For each pad, by its outer rim: lines that bound its wetted part, but for laps of its rims.

    Each stretch on the pad is joined at both ends to a rim, and along that to the rim's start.
    """
    found: dict[int, list[Line]] = {number: [] for number in pad.owners}
    for loop in loops:
        for k, own in enumerate(loop):
            if own.off:
                continue
            ends = own.line.points[[0, -1]]
            rims = [pad.rims[number] for number in pad.nearest_rim(ends)]
            bounds = found[pad.owners[pad.nearest_rim(ends)[0]]]
            bounds.append(own.line)
            for end, neighbour in enumerate((loop[k - 1], loop[(k + 1) % len(loop)])):
                if neighbour.off:
                    arcs = rims[end].up_to(ends[end], SEGMENT.nodes)
                    link = pad.wall.between(arcs[-1, -1:], ends[[end]], SEGMENT.nodes)
                    path = _joined(np.r_[arcs, link.swapaxes(0, 1)])
                    bounds.append(path.reversed("") if end else path)
    return found


def _laps(
    pad: Pad, outer: int, bounds: Sequence[Line], wetted: Sequence[Line]
) -> Iterator[tuple[int, Line]]:
    """How often each rim of a pad must be added to ``bounds``, so that they run once round the
    pad's part within the ``wetted`` lines, and round no hole."""
    nodes = np.concatenate([line.points for line in wetted])
    points = pad.inner_points(outer)[0]
    points = points[:: len(points) // 24 + 1]
    probe = points[norm(points[:, None] - nodes).min(axis=1).argmax()]
    laps = int(is_wetted(pad.wall, wetted, probe[None])[0]) - _winding(pad.wall, bounds, probe)
    for number in (k for k, owner in enumerate(pad.owners) if owner == outer):
        rim = pad.rims[number]
        count = laps if number == outer else -laps - _winding(pad.wall, bounds, rim.probes[0])
        if count:
            yield count * int(np.sign(rim.facing)), _joined(rim.up_to(None, SEGMENT.nodes))


def _winding(wall: Wall, lines: Sequence[Line], point: Array) -> int:
    """How often lines that close run round a point of the wall, anticlockwise about its normal."""
    up, total = wall.normal(point), 0.0
    for line in lines:
        rays = (np.r_[line.points, line.points[:1]] if line.closed else line.points) - point
        rays = rays - np.outer(rays @ up, up)
        total += np.arctan2(cross(rays[:-1], rays[1:]) @ up, dot(rays[:-1], rays[1:])).sum()
    return round(total / (2 * np.pi))
