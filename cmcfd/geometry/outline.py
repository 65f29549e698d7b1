"""Wires through lists of points: straight edges and splines, joined at corners."""

from typing import Literal

import numpy as np

from cmcfd.arrays import Array, cross, norm
from cmcfd.errors import InputError
from cmcfd.geometry.corners import Bends
from cmcfd.geometry.splines import fit, smoothed
from cmcfd.geometry.wires import GAP, Curve, extent, fractions
from cmcfd.immutable import immutable

MAX_CORNERS = 2000

Corners = Literal["auto", "all"] | tuple[int, ...]


@immutable
class Outline:
    """How to join a list of points, decided once so that the points may then move.

    ``order`` picks the distinct points in a direction, and from a start, that do not depend on
    those of the list. ``corners`` and ``joints`` index that order; pieces end at both.
    """

    closed: bool
    order: Array
    corners: Array
    joints: Array
    smooth: float

    def wire(self, points: Array, *, name: str = "wire", like: Curve | None = None) -> Curve:
        """The wire through ``points`` (n, 3). Its corners keep the nodes they have in ``like``."""
        points = points[np.r_[self.order, self.order[0]] if self.closed else self.order]
        if not norm(np.diff(points, axis=0)).all():
            raise InputError("two neighbouring points coincide. Keep them apart.")
        stops = np.unique(np.r_[0, self.corners, self.joints, len(points) - 1])
        periodic = self.closed and not len(self.corners) and not len(self.joints)
        runs = [points[a : b + 1] for a, b in zip(stops[:-1], stops[1:], strict=True)]
        if self.smooth:
            runs = [smoothed(run, self.smooth, periodic=periodic) for run in runs]
        pieces = [fit(run, periodic=periodic) for run in runs]
        edges = fractions(np.array([length for _, length in pieces]))

        def trace(s: Array) -> Array:
            which = np.searchsorted(edges[1:-1], s, side="right")
            result = np.empty((len(s), 3))
            for k in np.unique(which):
                here = which == k
                result[here] = pieces[k][0]((s[here] - edges[k]) / (edges[k + 1] - edges[k]))
            return result

        corners = tuple(edges[np.searchsorted(stops, self.corners)])
        joints = tuple(edges[np.searchsorted(stops, self.joints)])
        return Curve(trace, self.closed, name, corners, like.corners if like else (), joints=joints)


def survey(
    points: Array, *, closed: bool, corners: Corners = "auto", smooth: bool | float = False
) -> Outline:
    """Decide how to join ``points`` (n, 3).

    ``corners`` may list indices. ``smooth`` is the length of the longest wiggle to remove;
    True takes a thirtieth of the outline's length.
    """
    distinct = _distinct(points, closed)
    kept = np.flatnonzero(distinct)
    if len(kept) < 2 + closed:
        raise InputError(f"the list has {len(kept)} distinct point(s). Give at least {2 + closed}.")
    steps = norm(np.diff(points[kept], axis=0))
    gap = norm(points[-1] - points[0])
    if closed and len(kept) > 8 and gap > 3 * steps.max():
        raise InputError(
            f"the outline is open: its last point is {gap:.3g} from its first, but no other step "
            f"exceeds {steps.max():.3g}. Add the missing points, or repeat the first point at the "
            "end to close it with a straight edge."
        )
    length = steps.sum() + closed * norm(points[kept[-1]] - points[0])
    width = length / 30 if smooth is True else float(smooth)
    if width > length / 2:
        raise InputError(
            f"smooth = {width:g} would wipe out an outline of length {length:.3g}. Give the length "
            "of the wiggles to remove, in the units of the points."
        )

    bends = Bends(points[kept], closed=closed)
    sharp = np.zeros(len(kept), dtype=bool)
    if corners == "all":
        sharp = bends.angle > 1e-9
    elif corners != "auto":
        named = np.array(corners, dtype=int)
        # A repeated point stands for its first copy.
        closes = closed & (named > kept[-1]) & (gap < norm(points[-1] - points[kept[-1]]))
        sharp[np.where(closes, 0, np.cumsum(distinct)[named] - 1)] = True
        sharp &= ~bends.ends
    elif not width:
        sharp = bends.corners()
        if bends.is_noisy(sharp):
            raise InputError(
                "the points zigzag, as in a noisy or pixelated outline, or are out of order. "
                'Beside the wire, set smooth = true to remove noise, or corners = "all" if the '
                "outline really is this polygon."
            )
    if np.count_nonzero(sharp) > MAX_CORNERS:
        raise InputError(
            f"it has over {MAX_CORNERS} corners, the limit. Keep fewer points, or name fewer "
            "corners and set smooth = true."
        )
    joints = np.zeros_like(sharp) if width else bends.joints(sharp)
    order = _standard_order(points[kept], closed, sharp if sharp.any() else joints)
    sharp, joints = np.flatnonzero(sharp[order]), np.flatnonzero(joints[order])
    return Outline(closed, kept[order], sharp, joints, width)


def _distinct(points: Array, closed: bool) -> Array:
    """A mask without repeats of the point before, or of the first point at the end."""
    tolerance = GAP * extent(points)
    mask = np.r_[True, norm(np.diff(points, axis=0)) > tolerance]
    kept = np.flatnonzero(mask)
    # A step far shorter than its neighbours has no direction that survives rounding.
    steps = norm(points[np.roll(kept, -1)] - points[kept])
    beside = np.minimum(np.roll(steps, 1), np.roll(steps, -1))
    short = steps <= np.clip(0.02 * beside, tolerance, 500 * tolerance)
    mask[kept[1:][short[:-1]]] = False
    if closed and len(kept) > 1 and short[-1]:
        mask[kept[-1]] = False
    return mask


def _standard_order(points: Array, closed: bool, stops: Array) -> Array:
    """Anticlockwise about the axis that the outline faces most, from the stop of greatest x."""
    order = np.arange(len(points))
    places = np.round((points - points.min(axis=0)) / extent(points), 9)
    if not closed:
        return order if tuple(places[0]) < tuple(places[-1]) else order[::-1]
    area = np.round(cross(places, np.roll(places, -1, axis=0)).sum(axis=0), 9)[::-1]
    direction = 1 if area[np.argmax(np.abs(area))] >= 0 else -1
    choices = order[stops] if stops.any() else order
    first = choices[np.lexsort(places[choices].T[::-1])[-1]]
    return (first + direction * order) % len(points)
