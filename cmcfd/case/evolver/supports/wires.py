"""Wires from the pinned edges, as formulas in the parameters wherever their shape has one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, norm
from cmcfd.case.evolver.algebra import nudged, rounded, tidy
from cmcfd.case.evolver.expressions import (
    AXES,
    ONE,
    PI,
    PLACE,
    TWO,
    ZERO,
    Expr,
    Vector,
    inner,
    number,
    total,
)
from cmcfd.case.evolver.model.anatomy import Run, ends_of, runs_of
from cmcfd.case.evolver.model.mesh import Mesh, Model
from cmcfd.case.evolver.model.projection import bisected
from cmcfd.case.evolver.reading.datafile import Element
from cmcfd.case.evolver.supports.shapes import ALONG, conic_of, graphs_of, plane_of
from cmcfd.log import log

EXACT = 1e-9  # of the size of the model: the most by which a formula may miss the mesh
MOST_JOINED = 16  # curves in one formula
TRACED = 256  # about as many points stand for a wire that has no formula


@dataclass(frozen=True)
class Arc:
    """A ``curve`` in t from ``low`` to ``high``."""

    curve: Vector
    low: Expr = ZERO
    high: Expr = ONE

    def at(self, parameter: Expr) -> Vector:
        return tuple(tidy(part.put({"t": parameter})) for part in self.curve)

    def between(self, share: Expr) -> Vector:
        return self.at(tidy(self.low + (self.high - self.low) * share))


@dataclass(frozen=True)
class Wire:
    name: str
    run: Run
    table: dict[str, Any]


def _meshes(model: Model) -> list[Mesh]:
    """At the datafile's parameters, and at others, which tell a formula from a coincidence."""
    values = model.anatomy.datafile.values
    return [model.mesh(), model.mesh(nudged(values, values, model.holds.size, 1))]


def place_of(model: Model, vertex: Element) -> Vector | None:
    """A vertex's coordinates as formulas, if its constraints move it only on to planes."""
    place, values = vertex.place, model.anatomy.datafile.values
    if vertex.boundary:
        own = {f"p{k + 1}": part for k, part in enumerate(place)}
        place = tuple(part.put(own) for part in vertex.boundary.curve)
    ways: list[Vector] = []
    for level in (support.level for support in model.holds.levels_of(vertex)):
        if (plane := plane_of(level)) is None:
            continue
        way = plane[0]
        for other in ways:  # along the planes that it is on already
            share = inner(way, other) / inner(other, other)
            way = tuple(tidy(a - share * b) for a, b in zip(way, other, strict=True))
        if inner(way, way)(values) > 1e-12 * inner(plane[0], plane[0])(values):
            step = level.put(dict(zip(AXES, place, strict=True))) / inner(way, plane[0])
            place = tuple(tidy(a - step * b) for a, b in zip(place, way, strict=True))
            ways.append(way)
    for mesh in _meshes(model):
        miss = [part(mesh.values) for part in place] - mesh.point(vertex)
        if not norm(miss) < EXACT * model.holds.size:
            return None
    return tuple(map(tidy, place))


def _is_straight(model: Model, run: Run) -> bool:
    for points in (mesh.curve(run) for mesh in _meshes(model)):
        chord = points[-1] - points[0]
        if not norm(cross(points - points[0], chord)).max() < EXACT * model.holds.size * norm(
            chord
        ):
            return False
    return True


def _segment(model: Model, run: Run) -> Arc | None:
    start, stop = (place_of(model, vertex) for vertex in ends_of(run))
    if start is None or stop is None:
        return None
    return Arc(tuple(a + tidy(b - a) * ALONG for a, b in zip(start, stop, strict=True)))


def _arc(
    model: Model, curve: Vector, limits: Callable[[Mesh], Array], ends: Sequence[Expr | None]
) -> Arc | None:
    """The curve between its ``limits``: constants, or the formulas ``ends`` plus whole turns."""
    meshes, chosen = _meshes(model), []
    for found, formula in zip(np.transpose([limits(mesh) for mesh in meshes]), ends, strict=True):
        options = [rounded(found[0], 1e-11)]
        if formula and np.isfinite(turns := (found[0] - formula(meshes[0].values)) / (2 * np.pi)):
            options.append(tidy(formula + number(2 * round(turns)) * PI))
        misses = [np.abs([own(mesh.values) for mesh in meshes] - found).max() for own in options]
        chosen += [own for own, miss in zip(options, misses, strict=True) if miss < 1e-8][:1]
    return Arc(curve, *chosen) if len(chosen) == 2 else None


def _on_boundary(model: Model, run: Run) -> Arc | None:
    boundary = run[0][0].boundary
    assert boundary is not None
    if boundary.dimension > 1:
        return None

    def limits(mesh: Mesh) -> Array:
        ranges = np.array([mesh.range_on_boundary(edge)[::way, 0] for edge, way in run])
        return ranges[0, 0] + np.array([0, np.diff(ranges).sum()])

    ends = [own.place[0] if own.boundary is boundary else None for own in ends_of(run)]
    return _arc(model, tuple(part.put({"p1": ALONG}) for part in boundary.curve), limits, ends)


def _levels(model: Model, run: Run) -> list[Expr]:
    """The constraints of an arc. One alone is joined by any level plane that the arc stays in."""
    levels, meshes = [own.level for own in model.holds.levels_of(run[0][0])], _meshes(model)
    vertex, slack = ends_of(run)[0], EXACT * model.holds.size
    place = place_of(model, vertex) or vertex.place
    for k in range(3 * (len(levels) == 1 and len(place) == 3)):
        if all(np.abs(own.curve(run)[:, k] - place[k](own.values)).max() < slack for own in meshes):
            return [PLACE[k] - place[k], *levels]
    return levels


def _on_levels(model: Model, run: Run) -> Arc | None:
    levels, values = _levels(model, run), model.anatomy.datafile.values
    if len(levels) != 2:
        return None
    places = [place_of(model, vertex) for vertex in ends_of(run)]
    if conic := conic_of(levels, values):
        curve, oval = conic
        across, up = ((PLACE[k] - oval.centre[k]) / radius for k, radius in oval.radii.items())
        angle = Expr("atan2", up, across)

        def limits(mesh: Mesh) -> Array:
            return np.unwrap(angle.at(mesh.values, mesh.curve(run)))[[0, -1]]

        if len(set(ends_of(run))) == 1:
            return Arc(curve, ZERO, TWO * PI)
        ends = [angle.put(dict(zip(AXES, own, strict=True))) if own else None for own in places]
        return _arc(model, curve, limits, ends)
    for curve, axis in graphs_of(levels, values):
        steps = np.diff(model.mesh().curve(run)[:, axis])
        if places[0] and places[1] and (steps * steps[0] > 0).all():
            return Arc(curve, places[0][axis], places[1][axis])
    return None


def _stretches(model: Model, run: Run) -> list[tuple[Run, bool]]:
    """The run in parts that are each one smooth curve, and whether each is straight."""

    def holder(step: tuple[Element, int]) -> object:
        edge = step[0]
        return (
            None if _is_straight(model, [step]) else (edge.boundary, *model.holds.levels_of(edge))
        )

    parts: list[tuple[Run, bool]] = []
    holders = [holder(step) for step in run]
    first = 0
    if len(set(ends_of(run))) == 1:  # a ring starts at a corner, if it has one
        is_corner = [
            holders[k] != holders[k - 1]
            or not (holders[k] or _is_straight(model, [run[k - 1], run[k]]))
            for k in range(len(run))
        ]
        first = int(np.argmax(is_corner))
    order = np.roll(np.arange(len(run)), -first)
    for own, numbers in groupby(order, key=lambda k: holders[k]):
        steps = [run[k] for k in numbers]
        for stretch in [steps] if own else [[step] for step in steps]:
            if (
                not own
                and parts
                and parts[-1][1]
                and _is_straight(model, [parts[-1][0][0], *stretch])
            ):
                parts[-1][0].extend(stretch)
            else:
                parts.append((stretch, not own))
    return parts


def _joined(arcs: list[Arc], is_closed: bool) -> Vector:
    """One formula in the t of a wire: from 0 to 2π round a ring, or else from -1 to 1."""
    share = ALONG / (TWO * PI) if is_closed else (ALONG + ONE) / TWO
    if len(arcs) == 1:
        span = tidy(arcs[0].high - arcs[0].low)
        is_turn = is_closed and not span.names and abs(abs(span({})) - 2 * np.pi) < 1e-9
        return arcs[0].curve if is_turn and _repeats(arcs[0]) else arcs[0].between(share)
    parts = []
    for k, arc in enumerate(arcs):  # each arc is run in its turn, and rests at its ends
        own = Expr("min", Expr("max", tidy(number(len(arcs)) * share - number(k)), ZERO), ONE)
        start = arc.at(arc.low) if k else (ZERO,) * 3
        parts.append([a - b for a, b in zip(arc.between(own), start, strict=True)])
    return tuple(tidy(total(own)) for own in zip(*parts, strict=True))


def _repeats(arc: Arc) -> bool:
    """Whether t appears only within sines and cosines, so that it may start anywhere."""

    def is_wave(formula: Expr) -> bool:
        if formula.op in ("sin", "cos"):
            rate = tidy(formula.args[0].slope("t"))
            return not rate.names and float(rate({})).is_integer()
        return formula != ALONG and all(map(is_wave, formula.args))

    return all(map(is_wave, arc.curve))


def _traced(model: Model, stretches: list[tuple[Run, bool]], is_closed: bool) -> dict[str, Any]:
    """A list of points, which follows no parameter."""
    mesh, datafile, parts = model.mesh(), model.anatomy.datafile, []
    edges = [edge for run, _ in stretches for edge, _ in run]
    for run, is_straight in stretches:
        points = mesh.curve(run)
        levels = [own.level for own in model.holds.levels_of(run[0][0])]
        if levels and len(edges) * len(points) / len(run) < TRACED / 2 and not is_straight:
            pairs = np.stack([points[:-1], points[1:]], axis=1)
            finer = bisected(levels, mesh.values, pairs, 4, model.holds.size)
            points = np.r_[finer[:, :-1].reshape(-1, 3), points[-1:]]
        parts.append(points[[0, -1]] if is_straight else points)
    owners = [*edges, *(vertex for edge in edges for vertex in edge.ends)]
    formulas = [part for own in owners for part in own.place]
    formulas += [
        part for own in owners for each in own.supports for part in (each.level, *each.curve)
    ]
    lost = set().union(*(formula.names for formula in formulas))
    datafile.freeze(edges[0].line, f"the wire along {edges[0]}", lost)
    corners = np.cumsum([1, *(len(own) - 1 for own in parts)])[not is_closed : -1]
    points = np.concatenate([*(own[:-1] for own in parts), parts[-1][-1:][: not is_closed]])
    return {"wire": points.tolist(), "corners": corners.tolist() if len(parts) > 1 else "none"}


def _table(model: Model, run: Run) -> dict[str, Any]:
    stretches, is_closed = _stretches(model, run), len(set(ends_of(run))) == 1
    if all(is_straight for _, is_straight in stretches):
        corners = [ends_of(own)[0] for own, _ in stretches] + [ends_of(run)[1]] * (not is_closed)
        if all(places := [place_of(model, vertex) for vertex in corners]):
            return {"wire": places} | ({"corners": "all"} if len(places) > 2 else {})
    elif len(stretches) <= MOST_JOINED:
        arcs = [
            (_segment if is_straight else _on_boundary if own[0][0].boundary else _on_levels)(
                model, own
            )
            for own, is_straight in stretches
        ]
        if len(found := [arc for arc in arcs if arc]) == len(arcs):
            return {"wire": _joined(found, is_closed)}
    log.info("the wire along %s has no formula, so it is traced", run[0][0])
    return _traced(model, stretches, is_closed)


def ring_of(model: Model, run: Run) -> Vector | None:
    """The closed curve in t of which some edges are an arc, if there is one."""
    (own, is_straight), *others = _stretches(model, run)
    if others or is_straight:
        return None
    arc = (_on_boundary if own[0][0].boundary else _on_levels)(model, own)
    return arc.curve if arc and _repeats(arc) else None


def _runs(model: Model) -> Iterator[Run]:
    """In a frame, a wire also ends where a junction or a wall meets it."""
    anatomy, wires = model.anatomy, model.holds.wires
    others = [edge for edge, own in anatomy.uses.items() if len(own) != 2 and edge not in wires]
    return runs_of(wires, (vertex for edge in others for vertex in edge.ends))


def wires_of(model: Model, taken: set[str]) -> list[Wire]:
    """A wire on one boundary has its name. ``taken`` gains the names."""
    wires = []
    for run in _runs(model):
        boundaries = {edge.boundary for edge, _ in run}
        own = boundary.name if len(boundaries) == 1 and (boundary := boundaries.pop()) else ""
        names = (own or "wire_1", *(f"{own or 'wire'}_{k}" for k in range(2, len(taken) + 3)))
        taken.add(chosen := next(each for each in names if each not in taken))
        wires.append(Wire(chosen, run, _table(model, run)))
    return wires
