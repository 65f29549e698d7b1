"""The wetted walls and the lids that, with the surface, enclose the liquid.

Contact lines and creases bound the wetted part of each wall. Where they leave a gap, between the
ends of wires or across an open tube, a chord closes it. A lid is the cone over each loop of wires,
chords or sections.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.discretisation.grid import Edge, Grid
from cmcfd.discretisation.patches.seams import is_seam
from cmcfd.geometry.body.cells import footed, seam_share
from cmcfd.geometry.body.creases import Creases, Port
from cmcfd.geometry.body.lines import RULE, Line, Loop, chained
from cmcfd.geometry.body.sweeps import Sweep, strip_quadrature, sweeps
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import owner, solids_of, walls_of
from cmcfd.geometry.walls import Wall, straight
from cmcfd.geometry.wires import extent


@dataclass(frozen=True, eq=False)
class Patch:
    """Quadrature on a part of the closure. The ``bearers`` share the pressure on it."""

    bearers: tuple[str, ...]
    wetted: bool
    points: Array  # (q, 3)
    flux: Array  # (q, 3) n dA, out of the liquid


@dataclass(frozen=True, eq=False)
class Closure:
    """``swept`` holds the wetted parts of each solid, under the first of its names."""

    walls: Mapping[str, Wall]
    swept: Mapping[str, list[Sweep]]
    lids: list[Loop]

    @staticmethod
    def of(place: Placement, x: Array, side: int) -> "Closure":
        """The closure of the nodes x. ``side`` is 1 if x_u × x_v points out of the liquid."""
        lines, walls = list(lines_of(place, x, side).values()), walls_of(place.supports)
        if place.period is None or not place.grid.seams:
            bulge = x[:: len(x) // 500 + 1].mean(axis=0) if len(lines) == 1 else None
            return Closure.round(lines, walls, bulge)
        lines, lids = footed(lines, walls, place.period)
        closure = Closure.round(lines, walls)
        return replace(closure, lids=closure.lids + lids)

    @staticmethod
    def round(
        lines: Sequence[Line], walls: Mapping[str, Wall], bulge: Array | None = None
    ) -> "Closure":
        """The closure of edges that run anticlockwise, as seen from outside the liquid.

        ``bulge`` is the middle of the surface, if it has only one edge.
        """
        points = np.concatenate([line.points for line in lines])
        size = extent(points)
        solid = solids_of(walls, points, size)
        on = {k: [line for line in lines if solid.get(line.support) == k] for k in solid.values()}
        creases = Creases({name: walls[name] for name in on}, size)
        if len(on) > 1:
            datum = next(iter(walls.values())).point
            creases.follow(_ports(lines, solid, datum))
            creases.follow_hidden(on, datum)
        swept, sections = {}, []
        rims = [line for line in lines if line.support not in walls]
        for name, own in on.items():
            loops = []
            for run in chained(own + [it for it in creases.lines if it.support == name]):
                start, stop = run[0].points[0], run[-1].points[-1]
                if not run[0].closed and (start != stop).any():
                    run.append(Line.path(run[0].support, stop, start, walls[name]))
                    rims.append(run[-1].reversed(run[0].support))
                loops.append(Loop(tuple(run)))
            if loops:
                swept[name] = sweeps(walls[name], loops, walls, bulge)
                sections += [section for sweep in swept[name] for section in sweep.sections]
        return Closure(walls, swept, [*(Loop(tuple(run)) for run in chained(rims)), *sections])

    @cached_property
    def patches(self) -> list[Patch]:
        found = []
        for sweep in (it for own in self.swept.values() for it in own):
            wall = (sweep.loop.lines[0].support,)
            found += [Patch(wall, True, *block) for block in sweep.quadrature()]
        for lid in self.lids:
            held = [it.support for it in lid.lines if not is_seam(it.support)]
            wires = tuple(it for it in held if it not in self.walls)
            for line in lid.lines:
                # A lid rests on its wires, also where it meets a wall. A seam bears nothing.
                own = (line.support,) if line.support in held else ()
                bearers = own if line.support in wires else wires or own
                cone = straight(line.points, lid.centre, RULE.nodes)
                found.append(swept_patch(bearers, False, cone, line.steps(cone)))
        return found

    def moment(self, origin: Array) -> float:
        """∫ (x - origin)·n dA."""
        return sum(float(np.vdot(it.points - origin, it.flux)) for it in self.patches)


def _steps(grid: Grid, edge: Edge, points: Array) -> Array:
    """Each node's share of dx, in the order of the edge's nodes."""
    return edge.sense * grid.tangents(edge, points)


def lines_of(place: Placement, x: Array, side: int) -> dict[str, Line]:
    """The edges and seams, anticlockwise as seen from outside the liquid."""
    grid, lines = place.grid, {}
    for name, edge in {**grid.edges, **grid.seams}.items():
        support = owner(name, place.supports)
        line = Line(support, x[edge.nodes], partial(_steps, grid, edge), edge.closed)
        lines[name] = line if edge.sense * side > 0 else line.reversed(support)
    return lines


def cell_volume(closure: Closure, place: Placement, x: Array, flux: Array, side: int) -> float:
    """The liquid in a cell of three periods, as the flux of c T₃; see ``seam_share``."""
    grid, period, lines = place.grid, place.period, lines_of(place, x, side)
    assert grid.copies is not None and period is not None
    depth = np.linalg.inv(period)[:, 2]
    parts = [(it.points, it.flux) for it in closure.patches if it.bearers]
    total = sum((p @ depth) @ (f @ period[2]) for p, f in [(x, side * flux), *parts])
    seams = {k: (lines[k], it.nodes[[0, -1]][::side]) for k, it in grid.seams.items()}
    return float((total + seam_share(seams, grid.copies, period)) % abs(np.linalg.det(period)))


def swept_patch(bearers: tuple[str, ...], wetted: bool, strip: Array, steps: Array) -> Patch:
    return Patch(bearers, wetted, *strip_quadrature(strip, steps))


def _ports(lines: Sequence[Line], solid: Mapping[str, str], datum: Array) -> list[Port]:
    """The corners at which the contact line passes from one wall to another."""
    ports = []
    for run in chained([line for line in lines if not line.closed]):
        wires = tuple(line for line in run if line.support not in solid)
        level = Loop(wires).centre if wires else datum
        for before, after in zip(run, [*run[1:], run[0]], strict=True):
            left, right = solid.get(before.support), solid.get(after.support)
            if left and right and left != right:
                ports.append(Port(after.points[0], left, right, level, bool(wires)))
    return ports


def encloses(closure: Closure, x: Array, flux: Array, point: Array) -> bool:
    """Whether a point well clear of the body's skin lies in it, by the skin's solid angle."""
    rays = np.concatenate([x, *(it.points for it in closure.patches)]) - point
    areas = np.concatenate([flux, *(it.flux for it in closure.patches)])
    return bool((dot(rays, areas) / (norm(rays) ** 3 + 1e-300)).sum() > 2 * np.pi)
