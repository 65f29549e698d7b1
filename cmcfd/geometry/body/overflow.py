"""The wetting energy of liquid that has left its pad."""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.geometry.body.closure import lines_of, swept_patch
from cmcfd.geometry.body.lines import RULE, Line, Loop, NoBody
from cmcfd.geometry.body.sweeps import sweeps
from cmcfd.geometry.faces.pad import Pad
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import Contact

PIECES = 16  # about how many lines the quadrature along a rim has
LEAP = 2  # times their own distance, by which two nodes' nearest places may part before they jump


def _gain(contact: Contact, *lines: Line) -> float:
    """∫ (cos θ outside - cos θ inside) dA within a loop, which may fold and cross itself."""
    inner, outer, total = contact.on(0), contact.on(1), 0.0
    (sweep,) = sweeps(contact.wall, [Loop(lines)], {"": contact.wall})
    for strip in sweep.strips:
        patch = swept_patch((), True, strip, sweep.loop.steps(strip))
        change = outer.cosine(patch.points) - inner.cosine(patch.points)
        total -= float(change @ dot(contact.wall.normal(patch.points), patch.flux))
    return total


def _rim(pad: Pad) -> list[Line]:
    """The pad's rim as lines of quadrature, anticlockwise about the wall's normal."""
    ends = np.union1d(pad.stops, pad.stops[0] + np.linspace(0, 1, PIECES + 1))
    pieces = pad.at(ends[:-1, None] + np.diff(ends)[:, None] * RULE.nodes)
    return [Line("", it) for it in (pieces if pad.facing > 0 else pieces[::-1, ::-1])]


def beyond_pad(place: Placement, x: Array, side: int, name: str) -> float:
    """What the edge adds to ∫ cos θ dA, beyond that of a pad without end."""
    contact, outside = place.rimmed[name], place.zonings[name].slides_on(1)
    line, pad, edge = lines_of(place, x, side)[name], contact.pad, place.grid.edges[name]
    assert pad is not None
    if not line.closed:
        raise NoBody(
            f"the liquid overflows boundary.{line.support}.pad with a contact line that has "
            "corners, and such a body is not measured. Pose the whole drop, without mirror walls"
        )
    if outside.all():
        rays, up = line.points - pad.centre, pad.wall.normal(pad.centre)
        ahead = np.roll(rays, -1, axis=0)
        flat = dot(rays, ahead) - (rays @ up) * (ahead @ up)
        laps = round(np.arctan2(cross(rays, ahead) @ up, flat).sum() / (2 * np.pi))
        return _gain(contact, line) - (laps and laps * _gain(contact, *_rim(pad)))
    # Drawn back to the rim, the line bounds the wetted part of the pad.
    outside, feet = outside[:: edge.sense * side], line.points.copy()
    feet[outside] = pad.onto_rim(0, 1, feet[outside])
    total = _gain(contact, line) - _gain(contact, Line("", feet, line.steps, True))
    own, theirs = (norm(np.roll(it, -1, axis=0) - it) for it in (line.points, feet))
    for k in np.flatnonzero(theirs > LEAP * own):  # over a bay of the rim
        bay = pad.along(feet[k], feet[(k + 1) % len(feet)])
        total -= _gain(contact, Line.polygon("", bay))
    return total
