"""The wetted walls and the lids that, with the surface, enclose the liquid.

Contact lines and creases bound the wetted part of each wall. Where they leave a gap, between the
ends of wires or across an open tube, a chord closes it. A lid is the cone over each loop of wires,
chords or sections. A solid that lies wholly under the liquid adds its whole boundary.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.caches import cached_property
from cmcfd.discretisation.grid import Edge, Grid
from cmcfd.discretisation.patches.seams import is_seam
from cmcfd.geometry.body.cells import footed, seam_share
from cmcfd.geometry.body.creases import Creases, Pair, Port
from cmcfd.geometry.body.exposure import Exposure, Face
from cmcfd.geometry.body.hulls import Hull
from cmcfd.geometry.body.lines import RULE, Line, Loop, NoBody, chained
from cmcfd.geometry.body.network import Network
from cmcfd.geometry.body.sunken import Liquid, adrift, depth_in, sinkable, straddling, sunken
from cmcfd.geometry.body.sweeps import sweeps
from cmcfd.geometry.body.wetted import Sweep, strip_quadrature
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.faces.zones import Zoning
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import owner, solids_of, walls_of
from cmcfd.geometry.walls import Wall, straight
from cmcfd.geometry.wires import extent
from cmcfd.immutable import immutable

# The last creases of each grid. They stay the same while the lines keep to their faces.
Networks = dict[tuple, Network | None]
_NETWORKS = WeakKeyDictionary[Grid, Networks]()


@immutable
class Patch:
    """Quadrature on a part of the closure. The ``bearers`` share the pressure on it."""

    bearers: tuple[str, ...]
    wetted: bool
    points: Array  # (q, 3)
    flux: Array  # (q, 3) n dA, out of the liquid
    face: int = 0  # that is wetted, of a solid with edges


@immutable
class Closure:
    """``swept`` holds the wetted parts of each smooth face, and ``walls`` that face's sheet.

    A smooth solid is one face, under the first of its names.
    """

    walls: Mapping[str, Wall]
    swept: Mapping[str, list[Sweep]]
    lids: list[Loop]
    hulls: Sequence[Hull] = ()  # of the solids that lie wholly under the liquid

    @staticmethod
    def of(place: Placement, x: Array, side: int, flux: Array | None = None) -> "Closure":
        """The closure of the nodes x. ``side`` is 1 if x_u × x_v points out of the liquid.

        ``flux`` is the grid's volume gradient, if that is at hand.
        """
        closure = Closure._outer(place, x, side)
        if not (names := sinkable(place)):
            return closure
        outward = side * (place.grid.measure(x).volume_gradient if flux is None else flux)
        if not (hulls := closure._sunken(place, names, x, outward)):
            return closure
        if closure._is_cut(hulls):  # one has moved into a wall since the creases were sought
            _NETWORKS.pop(place.grid, None)
            closure = Closure._outer(place, x, side)
            if cut := closure._is_cut(hulls := closure._sunken(place, names, x, outward)):
                raise NoBody(
                    f"cmcfd could not follow the line where boundary.{cut[0]}.wall meets "
                    f"boundary.{cut[1]}.wall under the liquid. Move one clear of the other"
                )
        return replace(closure, hulls=hulls)

    def _sunken(self, place: Placement, names: Sequence[str], x: Array, flux: Array) -> list[Hull]:
        wetted = self.wetted
        if not (names := [name for name in names if name not in wetted]):
            return []
        return sunken(place, names, x, self._liquid(place, x, flux))

    def _is_cut(self, hulls: Sequence[Hull]) -> tuple[str, str] | None:
        """A sunken solid and a wetted wall that it enters, if there are any."""
        pairs = ((hull, name) for hull in hulls for name in sorted(self.wetted))
        cut = ((hull, name) for hull, name in pairs if depth_in(self.walls[name], hull) > 1)
        return next(((min(hull.names), name) for hull, name in cut), None)

    def half_sunk(self, place: Placement, x: Array, side: int) -> str | None:
        """A solid without a line on it, of which only a part lies in the liquid."""
        cut = self.wetted - self.sunk
        if not (names := [name for name in sinkable(place) if name not in cut]):
            return None
        flux = side * place.grid.measure(x).volume_gradient
        return straddling(place, names, x, self._liquid(place, x, flux))

    def unmeasured(self, place: Placement, x: Array, flux: Array) -> dict[str, Array]:
        """A place on each wetted wall that has a separate piece under the liquid."""
        if place.wires or place.grid.seams:  # a wall may pass through a lid
            return {}
        walls, liquid = walls_of(place.supports), self._liquid(place, x, flux)
        found = {name: adrift(walls[name], x, liquid) for name in sorted(self.wetted - self.sunk)}
        return {name: point for name, point in found.items() if point is not None}

    def _liquid(self, place: Placement, x: Array, flux: Array) -> Liquid:
        """The liquid and any sunken solids, under nodes x with the outward n dA ``flux``."""
        sections = [cut for own in self.swept.values() for sweep in own for cut in sweep.sections]
        cuts = {cut.points.tobytes() for cut in sections}
        lids = [lid for lid in self.lids if lid.points.tobytes() not in cuts]
        skin = replace(self, lids=lids, hulls=()) if cuts or self.hulls else self
        points = np.concatenate([x, *(patch.points for patch in skin.patches)])
        flux = np.concatenate([flux, *(patch.flux for patch in skin.patches)])
        spans = np.reshape([cut.span for cut in sections], (-1, 3))
        is_open = norm(spans.sum(axis=0)) > 0.01 * norm(spans).sum()  # those of a plug cancel
        period = place.period if place.period is not None else np.zeros((0, 3))
        return Liquid(points, flux, sections * bool(is_open), period)

    @staticmethod
    def _outer(place: Placement, x: Array, side: int) -> "Closure":
        """The part that the edges lead to."""
        lines, walls = lines_of(place, x, side), walls_of(place.supports)
        if not lines:  # the surface is closed
            return Closure(walls, {}, [])
        pieces, touched = list[Line](), set[Pair]()
        for name, line in lines.items():
            if not isinstance(solid := walls.get(line.support), Solid):
                pieces.append(line)
            elif place.rimmed[name].pad:
                pieces.append(replace(line, face=int(np.median(solid.locate(line.points)))))
            else:
                zoning = place.zonings[name].along(place.grid.edges[name].sense * side)
                pieces += _by_face(line, solid, zoning)
                pairs = (group[:2] for group in zoning.groups)
                touched |= {frozenset(Face(line.support, k) for k in pair) for pair in pairs}
        networks = _NETWORKS.setdefault(place.grid, {})
        if place.period is None or not place.grid.seams:
            bulge = x[:: len(x) // 500 + 1].mean(axis=0) if len(lines) == 1 else None
            return Closure.round(pieces, walls, bulge, touched, networks)
        pieces, lids = footed(pieces, walls, place.period)
        closure = Closure.round(pieces, walls, None, touched, networks)
        return replace(closure, lids=closure.lids + lids)

    @staticmethod
    def round(
        lines: Sequence[Line],
        walls: Mapping[str, Wall],
        bulge: Array | None = None,
        touched: Collection[Pair] = (),
        networks: Networks | None = None,
    ) -> "Closure":
        """The closure of edges that run anticlockwise, as seen from outside the liquid.

        ``bulge`` is the middle of the surface, if it has only one edge. The lines run along the
        creases that are ``touched``. The ``networks`` of surfaces nearby spare a search.
        """
        points = np.concatenate([line.points for line in lines])
        solid = solids_of(walls, points, size := extent(points))
        solids, on = Exposure({k: walls[k] for k in solid.values()}, size), dict[Face, list[Line]]()
        for line in (line for line in lines if line.support in solid):
            on.setdefault(Face(solid[line.support], line.face), []).append(line)
        if len(solids.walls) > 1 or solids.solids:
            datum, key = (
                next(iter(walls.values())).point,
                (*(it.on for it in lines), frozenset(touched)),
            )
            ports = _ports(lines, solid, datum)
            corners = np.reshape([port.point for port in ports], (-1, 3))
            known = networks if networks is not None and solids.solids else {}
            found = last.moved(solids, corners) if (last := known.get(key)) else None
            if found is None:
                creases = Creases(solids, pairs=set(touched))
                creases.follow(ports)
                creases.follow_hidden(on, datum)
                found, known[key] = creases.lines, Network.of(creases, corners)
            for line in found:
                on.setdefault(line.on, []).append(line)
        sheets = {**walls, **{solids.label(face): solids.sheet(face) for face in on}}
        swept, sections = {}, []
        rims = [line for line in lines if line.support not in walls]
        for face in sorted(on, key=lambda own: (list(walls).index(own.wall), own.number)):
            name, loops = solids.label(face), []
            for run in chained(on[face]):
                start, stop = run[0].points[0], run[-1].points[-1]
                if not run[0].closed and (start != stop).any():
                    chord = Line.path(run[0].support, stop, start, sheets[name])
                    run.append(replace(chord, face=face.number))
                    rims.append(chord.reversed(run[0].support))
                loops.append(Loop(tuple(run)))
            swept[name] = sweeps(sheets[name], loops, sheets, bulge)
            sections += [section for sweep in swept[name] for section in sweep.sections]
        return Closure(sheets, swept, [*(Loop(tuple(run)) for run in chained(rims)), *sections])

    @property
    def wetted(self) -> set[str]:
        """The names of the walls that the liquid wets."""
        swept = {sweep.loop.lines[0].support for own in self.swept.values() for sweep in own}
        return swept | self.sunk

    @property
    def sunk(self) -> set[str]:
        """The names of those that lie wholly under it."""
        return {name for hull in self.hulls for name in hull.names}

    @cached_property
    def patches(self) -> list[Patch]:
        found = []
        for sweep in (it for own in self.swept.values() for it in own):
            wall, face = sweep.loop.lines[0].on
            found += [Patch((wall,), True, *block, face) for block in sweep.quadrature()]
        for on, points, flux in (block for hull in self.hulls for block in hull.blocks):
            found.append(Patch((on.wall,), True, points, flux, on.number))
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


def _by_face(line: Line, solid: Solid, zoning: Zoning) -> list[Line]:
    """A contact line in stretches, each of which bounds the wetted part of one face."""
    x, homes = line.points, zoning.wetted(solid, line.points, line.steps(line.points), line.closed)
    starts = np.flatnonzero(homes != np.roll(homes, 1)).tolist()
    if not starts:
        return [replace(line, face=int(homes[0]))]

    def crossing(k: int) -> Array:
        """Where the line changes faces, just before its node k."""
        pair = int(homes[k - 1]), int(homes[k % len(x)])
        if not line.closed and k in (0, len(x)):
            return x[-(k > 0)]
        for node in (k - 1, k % len(x)):
            if {zoning.face[node], zoning.other[node]} == set(pair):
                return x[node]
        if pair[1] not in solid.neighbours(pair[0]):
            raise NoBody(f"the contact line skips a face of boundary.{line.support}.wall")
        return solid.onto_rim(*pair, (x[k - 1] + x[k % len(x)])[None] / 2)[0]

    starts = starts if line.closed else sorted({0, *starts})
    stops = [*starts[1:], starts[0] + len(x)]
    points = [crossing(k) for k in starts]
    points.append(points[0] if line.closed else x[-1])
    return [
        line.stretch(np.arange(start, stop) % len(x), points[k], points[k + 1], int(homes[start]))
        for k, (start, stop) in enumerate(zip(starts, stops, strict=True))
    ]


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
    """The corners at which the contact line passes from one face to another."""
    ports = []
    for run in chained([line for line in lines if not line.closed]):
        wires = tuple(line for line in run if line.support not in solid)
        level = Loop(wires).centre if wires else datum
        for before, after in zip(run, [*run[1:], run[0]], strict=True):
            left, right = (Face(solid.get(own.support, ""), own.face) for own in (before, after))
            if left.wall and right.wall and left != right:
                ports.append(Port(after.points[0], left, right, level, bool(wires)))
    return ports


def encloses(closure: Closure, x: Array, flux: Array, point: Array) -> bool:
    """Whether a point well clear of the body's skin lies in it, by the skin's solid angle."""
    rays = np.concatenate([x, *(it.points for it in closure.patches)]) - point
    areas = np.concatenate([flux, *(it.flux for it in closure.patches)])
    return bool((dot(rays, areas) / (norm(rays) ** 3 + 1e-300)).sum() > 2 * np.pi)
