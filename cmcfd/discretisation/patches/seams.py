"""The edges along which a periodic surface is cut into one cell.

A seam is an edge with a name such as "seam 2: 1 0". Moved by that many of each period, it is its
twin "seam 2: -1 0", which runs the other way. Twins have vertices at the same places.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.discretisation.grid import Copies, Edge
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.errors import SolverError

if TYPE_CHECKING:  # a run on one patch needs the seams' names, but not SciPy
    from cmcfd.discretisation.patches.remeshing import Projection, Remesher
    from cmcfd.discretisation.patches.triangulation import Triangulation

KNOTS = 4  # the fewest pieces of a seam that is redrawn
_NAME = re.compile(r"seam \d+:( -?\d+)+")


def seam_name(number: int, shift: Array) -> str:
    return f"seam {number}: " + " ".join(str(int(count)) for count in shift)


def is_seam(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def shift_of(name: str) -> Array:
    return np.array(name.partition(":")[2].split(), dtype=int)


def twins(names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each pair among the names, once."""
    for name in filter(is_seam, names):
        other = seam_name(int(name[5:].partition(":")[0]), -shift_of(name))
        if name > other:
            yield name, other


def copies_along(seams: Mapping[str, Edge], nodes: int) -> Copies:
    masters = np.arange(nodes)
    shifts = np.zeros((nodes, len(shift_of(next(iter(seams))))), dtype=np.int8)
    links = []
    for name, other in twins(list(seams)):
        a, b = seams[name].nodes, np.roll(seams[other].nodes[::-1], seams[name].closed)
        if len(a) != len(b):
            raise SolverError("the patches on the two sides of the cell do not match")
        links += [(a, b, shift_of(name)), (b, a, -shift_of(name))]
    for _ in links:  # where seams meet, a node has several copies
        for a, b, shift in links:
            lower = masters[a] < masters[b]
            masters[b[lower]], shifts[b[lower]] = masters[a[lower]], shifts[a[lower]] + shift
    return Copies(np.flatnonzero(masters != np.arange(nodes)), masters, shifts)


def _spans(rims: Sequence[Rim]) -> Iterator[tuple[tuple[int, float, float], ...]]:
    """For each seam and its twin: the loop, and the s at either end, in the same direction."""
    spans = {
        name: (loop, k / len(rim.names), (k + 1) / len(rim.names))
        for loop, rim in enumerate(rims)
        for k, (name, _) in enumerate(rim.names)
    }
    for name, other in twins(list(spans)):
        yield spans[name], (spans[other][0], spans[other][2], spans[other][1])


def _with_joints(rims: Sequence[Rim], shares: Callable[..., Array]) -> list[Rim]:
    """With stops on both twins, at the ``shares`` of their range of s."""
    found = list(rims)
    for pair in _spans(rims):
        own = shares(*pair)
        for loop, start, stop in pair:
            joints = np.r_[found[loop].joints, (start + own * (stop - start)) % 1]
            joints = np.sort(np.round(joints, 13) % 1)
            found[loop] = replace(found[loop], joints=joints[np.diff(joints, prepend=-1) > 1e-11])
    return found


def spaced(rims: Sequence[Rim], size: Callable[[Array], Array]) -> list[Rim]:
    """With stops on the seams, so close that the remesher is unlikely to want more."""
    shares = np.linspace(0, 1, 201)

    def evenly(*pair: tuple[int, float, float]) -> Array:
        lines = [rims[loop].at(start + shares * (stop - start)) for loop, start, stop in pair]
        steps = norm(np.diff(lines[0], axis=0)) / np.minimum(*map(size, lines))[1:]
        along = np.r_[0, np.cumsum(steps)]
        count = max(int(np.ceil(along[-1])), 3 if pair[0][2] - pair[0][1] == 1 else 1)
        return np.interp(np.arange(count) / count * along[-1], along, shares)

    return _with_joints(rims, evenly)


def straightened(rim: Rim, project: "Projection") -> Rim:
    """With each seam redrawn as a smooth curve on the surface, where it may lie anywhere.

    A seam kinks at its vertices as they slide, and fresh patches would crowd round every kink.
    """
    from scipy.interpolate import CubicSpline

    points, count = rim.points.copy(), len(rim.names)
    for k in (k for k, (name, _) in enumerate(rim.names) if is_seam(name)):
        own = np.flatnonzero((rim.s * count > k - 1e-9) & (rim.s * count < k + 1 + 1e-9))
        line, along = points[own], rim.lengths[own] - rim.lengths[own[0]]
        normals = project(line, None)[1]
        # A knot for every half radian that the normal turns, judged in a few long strides.
        turns = norm(np.diff(normals[:: len(own) // 32 + 1], axis=0)).sum()
        knots = np.linspace(0, along[-1], int(KNOTS + 2 * turns) + 1)
        through = np.transpose([np.interp(knots, along, part) for part in line.T])
        spline = CubicSpline(knots, through, bc_type="periodic" if count == 1 else "not-a-knot")
        points[own] = project(spline(along), normals)[0]
        if count > 1:
            points[own[[0, -1]]] = line[[0, -1]]
    return replace(rim, points=points)


def matched(mesh: "Triangulation", remesher: "Remesher") -> "tuple[Triangulation, Remesher]":
    """With a twin for each vertex on a seam."""

    def present(*pair: tuple[int, float, float]) -> Array:
        shares = np.concatenate([(mesh.s[mesh.chain(k)] - a) / (b - a) for k, a, b in pair])
        return shares[(shares > 1e-9) & (shares < 1 - 1e-9)]

    remesher = replace(remesher, rims=_with_joints(remesher.rims, present))
    if (whole := remesher.with_stops(mesh)) is not mesh:
        whole = remesher.flip(remesher.flip(whole))
    return whole, remesher
