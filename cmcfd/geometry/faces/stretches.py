"""The boundary of a triangulated surface, divided afresh at the edges of the solids."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.discretisation.patches.rim import Names, Rim
from cmcfd.discretisation.patches.triangulation import Triangulation
from cmcfd.geometry.faces.crossings import crossings, merged
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.faces.zones import ROUGHLY, Zoning
from cmcfd.geometry.rims import rim_of
from cmcfd.geometry.supports import Contact, Supports, owner
from cmcfd.immutable import immutable

MERGED = 0.004  # of a line's length: corners so near to each other are one
CROWDED = 0.3  # of the step beyond it: a point so near to a corner gives way to it


@immutable
class _Run:
    """Points (k, 3) from one end of an edge to the other, at the values ``s`` that they had."""

    name: str
    sense: int
    s: Array
    points: Array
    normals: Array


def _solid(name: str, supports: Supports) -> Solid | None:
    support = supports.get(owner(name, supports))
    faces = support.faces if isinstance(support, Contact) else None
    return faces if isinstance(faces, Solid) else None


def _runs(mesh: Triangulation, loop: int, names: Names, supports: Supports) -> list[_Run]:
    """The edges of a loop, with those that follow each other on one solid joined."""
    chain, count = mesh.chain(loop), len(names)
    s, chain = np.r_[mesh.s[chain], mesh.s[chain] + 1, mesh.s[chain[0]] + 2], np.tile(chain, 3)
    solids = [_solid(name, supports) for name, _ in names]
    starts = [k for k in range(count) if solids[k] is None or solids[k] is not solids[k - 1]]
    if count == 1 or not starts:
        own = slice(len(s) // 2 + 1)
        return [_Run(*names[0], s[own], mesh.points[chain[own]], mesh.normals[chain[own]])]
    ends = np.abs(s - np.array([*starts, starts[0] + count])[:, None] / count).argmin(axis=1)
    spans = (slice(start, stop + 1) for start, stop in zip(ends, ends[1:], strict=False))
    return [
        _Run(*names[k], s[own], mesh.points[chain[own]], mesh.normals[chain[own]])
        for k, own in zip(starts, spans, strict=True)
    ]


def _met(runs: Sequence[_Run], supports: Supports) -> tuple[list[_Run], Array]:
    """The runs, with each tip between two walls that has slid past the end of its face put back.

    No rim holds a tip until it holds the node beside it. The points (k, 3) are such tips.
    """
    runs, found = [replace(run, points=run.points.copy()) for run in runs], [np.zeros((0, 3))]
    for before, run in zip(runs[-1:] + runs[:-1], runs, strict=True):
        first, second = (supports.get(owner(own.name, supports)) for own in (before, run))
        is_edged = _solid(before.name, supports) or _solid(run.name, supports)
        if is_edged and isinstance(first, Contact) and isinstance(second, Contact):
            tip = run.points[:1]
            for _ in range(20 * (first is not second)):
                tip = first.wall.project(second.wall.project(tip))
            if norm(tip[0] - run.points[0]) > ROUGHLY * norm(run.points[1] - run.points[0]):
                before.points[-1] = run.points[0] = tip[0]
                found.append(tip)
    return runs, np.vstack(found)


def _divided(run: _Run, solid: Solid, side: int, closed: bool) -> list[_Run]:
    """A run on a solid, cut at each of its corners."""
    count = len(run.s) - closed
    x, contact = run.points[:count], Contact(solid, 0.0)
    zoning = Zoning.of(contact, x, ROUGHLY, None, closed or count < 3, inner=True)
    steps = norm(np.diff(run.points, axis=0))
    reach, found = (
        MERGED * steps.sum(),
        crossings(solid, zoning, x, run.normals[:count], side, closed),
    )
    found = merged(solid, found, count * (1 if closed else 3), reach)
    corners = [(corner.place, corner.point) for corner in found]
    if not closed:
        inner = (
            it for it in corners if norm(it[1] - x[[0, -1]]).min() > reach and 0 < it[0] < count - 1
        )
        corners = [(0.0, x[0]), *inner]
    if closed and len(corners) == 1:  # an edge of a grid cannot end where it starts
        opposite = int(corners[0][0] + count / 2) % count
        corners = sorted([*corners, (float(opposite), x[opposite])], key=lambda own: own[0])
    if not corners:
        return [run]
    corners.append((corners[0][0] + count, corners[0][1]) if closed else (count - 1.0, x[-1]))
    s, runs = np.r_[run.s[:count], run.s + 1] if closed else run.s, []
    for (first, start), (last, stop) in zip(corners, corners[1:], strict=False):
        nodes = np.arange(int(first) + 1, int(np.ceil(last)))
        for corner in (start, stop):
            nodes = _clear_of(corner, x, nodes, reach)[::-1]
        along: Array = np.interp(np.hstack([first, nodes, last]), np.arange(len(s)), s)
        runs.append(replace(run, s=along, points=np.vstack([start, x[nodes % count], stop])))
    return runs


def _clear_of(corner: Array, x: Array, nodes: Array, reach: float) -> Array:
    """The nodes of a stretch, from the first that leads well away from its corner."""
    while len(nodes):
        own, onward = x[nodes[0] % len(x)] - corner, x[nodes[:2][-1] % len(x)] - corner
        is_back = len(nodes) > 1 and own @ (onward - own) < 0 and norm(own) < 2 * reach
        if not (is_back or norm(own) <= CROWDED * min(norm(onward - own) or reach, reach)):
            break
        nodes = nodes[1:]
    return nodes


def _shares(run: _Run, supports: Supports) -> Array:
    """How far along its edge each point is: by length on a solid with edges, and else as before."""
    along = run.s - run.s[0]
    if _solid(run.name, supports):
        steps = norm(np.diff(run.points, axis=0))
        along = np.r_[0, np.cumsum(steps + 1e-7 * steps.mean() + 1e-300)]
    return along / along[-1]


def _releases(runs: Sequence[_Run], supports: Supports) -> Array:
    """The points (k, 3) at which a line leaves a rim that has held it."""
    found = [np.zeros((0, 3))]
    for run in runs:
        contact = supports.get(owner(run.name, supports))
        if isinstance(contact, Contact) and contact.faces and len(run.points) > 2:
            held = Zoning.of(contact, run.points, ROUGHLY, None, closed=False).held
            found.append((run.points[1:] + run.points[:-1])[held[1:] != held[:-1]] / 2)
    return np.vstack(found)


def rims_at_edges(
    sheet: Triangulation, names: Sequence[Names], supports: Supports, side: int = 1
) -> tuple[list[Rim], Callable[[Triangulation], Triangulation]]:
    """The rims of a surface whose loops have those edges now, with a corner at each crossing.

    Its normals point out of the liquid if ``side`` is 1. The function that comes with the rims
    ties to them any mesh that shares the sheet's present values of s.
    """
    rims, maps, used = list[Rim](), dict[int, tuple[Array, Array]](), Counter[str]()
    for loop, old in enumerate(names):
        chain, (runs, tips) = sheet.chain(loop), _met(_runs(sheet, loop, old, supports), supports)
        whole, line, own = len(runs) == 1, (sheet.s[chain], sheet.points[chain]), old
        if any(_solid(run.name, supports) for run in runs):
            solids = [_solid(run.name, supports) for run in runs]
            pairs = zip(runs, solids, strict=True)
            parts = (_divided(run, solid, side, whole) if solid else [run] for run, solid in pairs)
            runs, own = [run for part in parts for run in part], ()
            for run in runs:
                name = run.name
                if _solid(name, supports):
                    used[name := owner(name, supports)] += 1
                    name += f"#{used[name]}" * (used[name] > 1)
                own += ((name, run.sense),)
            new = np.concatenate([k + _shares(run, supports)[:-1] for k, run in enumerate(runs)])
            line = new / len(runs), np.concatenate([run.points[:-1] for run in runs])
            before = np.concatenate([run.s[:-1] for run in runs])
            maps[loop] = np.r_[before, before[0] + 1], np.r_[line[0], 1]
        solids = [_solid(name, supports) for name, _ in own]
        inner = [k for k in range(len(own)) if len(own) > 1 and solids[k] and solids[k - 1]]
        rim, releases = rim_of(own, supports, line), np.r_[_releases(runs, supports), tips]
        rims.append(replace(rim, crossings=np.array(inner) / len(own), releases=releases))

    def tied(mesh: Triangulation) -> Triangulation:
        s, points = mesh.s.copy(), mesh.points.copy()
        for loop, (before, after) in maps.items():
            chain = mesh.chain(loop)
            wrapped = before[0] + (s[chain] - before[0] + 1e-13) % 1 - 1e-13
            s[chain] = np.round(np.interp(wrapped, before, after), 13) % 1
            points[chain] = rims[loop].at(s[chain])
        return replace(mesh, s=s, points=points) if maps else mesh

    return rims, tied
