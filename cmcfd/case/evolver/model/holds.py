"""What holds each edge of the free surface: a wire, a wall, or nothing."""

from dataclasses import dataclass, field

import numpy as np

from cmcfd.arrays import Array, cross, norm
from cmcfd.case.evolver.expressions import Values
from cmcfd.case.evolver.model.anatomy import Anatomy
from cmcfd.case.evolver.model.projection import bisected, normals, on_boundary, projected
from cmcfd.case.evolver.reading.datafile import Element, Support, listed

OFF = 1e-4  # of the model's size: more than the rounding of typed coordinates
DEPENDENT = 1e-6  # the sine of the angle below which two constraints are one


@dataclass
class Holds:
    """``levels`` are the constraints that shape an element, where those are not the listed ones."""

    size: float
    wires: dict[Element, int] = field(default_factory=dict)
    walls: dict[Element, Support] = field(default_factory=dict)
    levels: dict[Element, list[Support]] = field(default_factory=dict)

    def levels_of(self, element: Element) -> list[Support]:
        return self.levels.get(element, element.levels)


def listed_place(vertex: Element, values: Values) -> Array:
    """Where a vertex is before it is moved on to its constraints."""
    numbers = np.array([part(values) for part in vertex.place], dtype=float)
    return on_boundary(vertex.boundary, values, numbers) if vertex.boundary else numbers


def _placed(vertex: Element, levels: list[Support], values: Values, size: float) -> Array:
    point = projected([own.level for own in levels], values, listed_place(vertex, values), size)
    if not np.isfinite(point).all():
        raise vertex.line.error(
            f"{vertex} cannot be put on {listed(own.label for own in levels or vertex.supports)}. "
            "Check the formulas, and list the vertex nearer to where they hold."
        )
    return point


def _independent(levels: list[Support], values: Values, points: Array) -> list[Support]:
    """Without those that repeat another, such as a second constraint for the same plane."""
    kept: list[Support] = []
    for support in levels:
        rows = np.stack([normals(own.level, values, points) for own in (*kept, support)], axis=1)
        rows = np.nan_to_num(rows / (norm(rows)[..., None] + 1e-300), posinf=0, neginf=0)
        if len(kept) < 3 and np.linalg.svd(rows, compute_uv=False)[:, -1].max() > DEPENDENT:
            kept.append(support)
    return kept


def _shaping(anatomy: Anatomy, edge: Element, size: float) -> list[Support]:
    """An edge's constraints, less any that only space its vertices out along a wall."""
    datafile, values = anatomy.datafile, anatomy.datafile.values
    ends = np.array([_placed(vertex, edge.levels, values, size) for vertex in edge.ends])
    if any(edge.wraps):
        ends[1] += edge.wraps @ np.array(
            [[part(values) for part in row] for row in datafile.periods]
        )
    levels = _independent(edge.levels, values, ends)

    def joins(own: list[Support]) -> bool:
        curve = bisected([support.level for support in own], values, ends[None], 8, size)
        return bool(np.isfinite(curve).all())

    if levels and joins(levels):
        return levels
    if len(kept := [own for own in levels if joins([own])]) != 1:
        raise edge.line.error(
            f"no curve on {listed(own.label for own in edge.levels)} joins the ends of {edge}. "
            "Check its constraints, or divide it into shorter edges."
        )
    for guide in (own for own in levels if own not in kept):
        datafile.remarks.note(
            guide.line,
            f"{guide.label} only spaces vertices along {kept[0].label}, and is left out.",
        )
    return kept


def _hold(anatomy: Anatomy, holds: Holds, edge: Element) -> None:
    count, boundary = len(anatomy.uses[edge]), edge.boundary
    levels = holds.levels[edge] = _shaping(anatomy, edge, holds.size) if edge.levels else []
    if boundary and boundary.dimension > 1 and not edge.is_fixed:
        raise edge.line.error(
            f"{edge} slides on {boundary.label}, which has {boundary.dimension} parameters. "
            "Write that wall as a level-set constraint."
        )
    if edge.is_fixed or boundary or len(levels) > 1:
        if count == 2:
            raise edge.line.error(
                f"{edge} is pinned, with free faces on both sides. cmcfd pins a surface only at "
                "its border: model each side by itself."
            )
        if any(edge.wraps):
            raise edge.line.error(
                f"{edge} is pinned and wraps round the torus, which cannot be imported. Write "
                "that wire in a case, with its ends a period apart."
            )
        if len(edge.parts) == 3 and not (levels or boundary):
            values = anatomy.datafile.values
            tail, head, middle = (listed_place(vertex, values) for vertex, _ in edge.parts)
            if norm(cross(middle - tail, head - tail)) > 1e-9 * holds.size**2:
                raise edge.line.error(
                    f"{edge} is a pinned parabola through its midpoint, which cannot be imported. "
                    "Put it on a boundary or on constraints."
                )
        holds.wires[edge] = 1
    elif count == 1 and levels:
        holds.walls[edge] = levels[0]
    elif count == 1:
        raise edge.line.error(
            f"{edge} is a border of the free surface, but nothing holds it. Fix it, or put it on "
            "a constraint or a boundary."
        )
    elif levels:
        anatomy.datafile.remarks.warn(
            levels[0].line,
            f"{levels[0].label} is left out where it holds edges within the surface. That "
            "changes nothing if the surface would cross it anyway, as at a plane of symmetry.",
        )


def _check_vertex(anatomy: Anatomy, holds: Holds, vertex: Element) -> None:
    """Warn if a vertex that cannot move lies off the constraints of its edges."""
    values, levels = anatomy.datafile.values, holds.levels[vertex]
    place = _placed(vertex, levels, values, holds.size)
    if vertex.is_fixed and (others := [own.label for own in levels if own not in vertex.levels]):
        gap = norm(place - _placed(vertex, vertex.levels, values, holds.size))
        if gap > OFF * holds.size:
            anatomy.datafile.remarks.warn(
                vertex.line,
                f"{vertex} is fixed {gap:.3g} away from where its edges lie, on {listed(others)}. "
                "The case moves it there.",
            )


def _report_vertices(anatomy: Anatomy, holds: Holds) -> None:
    pinned = {vertex for edge in holds.wires for vertex in edge.ends}
    shared: dict[Element, set[Support]] = {}
    for edge in anatomy.uses:
        for vertex in edge.ends:
            shared.setdefault(vertex, set()).update(edge.levels)
    lone = [
        vertex
        for vertex in anatomy.vertices
        if vertex not in pinned
        and (vertex.is_fixed or vertex.boundary or set(vertex.levels) - shared[vertex])
    ]
    if lone:
        anatomy.datafile.remarks.warn(
            lone[0].line,
            f"what holds {listed(lone, 4)} holds none of the edges there, and is left out. A "
            "single point bears no force as the mesh is refined: to pin a line, fix its edges.",
        )


def _refuse_terms(anatomy: Anatomy, holds: Holds) -> None:
    """Refuse integrals over moving edges and vertices that are no wetting of a wall."""
    pinned = {vertex for edge in holds.wires for vertex in edge.ends}
    moving = {*anatomy.uses, *anatomy.vertices} - pinned - holds.wires.keys()
    for term in (*anatomy.energy, *(own for liquid in anatomy.liquids for own in liquid.terms)):
        for element in term.signs:
            is_loose = element.kind == "vertex" and not element.is_fixed and len(element.levels) < 3
            if (is_loose or element in moving) and not (
                term.kind == "line" and element in holds.walls
            ):
                what = "a line tension" if term.kind == "length" else "a force of its own"
                raise term.line.error(
                    f"{term.label} gives {element}, which can move, {what}. cmcfd has only "
                    "tension, wetting and potential loads. Remove it, or fix that element."
                )


def holds_of(anatomy: Anatomy) -> Holds:
    values = anatomy.datafile.values
    points = np.array([listed_place(vertex, values) for vertex in anatomy.vertices])
    for vertex in np.array(anatomy.vertices)[~(np.abs(points) < 1e40).all(axis=1)]:
        raise vertex.line.error(f"{vertex} has no finite place, or is absurdly far. Correct it.")
    holds = Holds(float(np.ptp(points, axis=0).max()))
    if holds.size < 1e-40:
        raise anatomy.vertices[0].line.error("the vertices are all in one place. Correct them.")
    for edge in anatomy.uses:
        _hold(anatomy, holds, edge)
    at_vertex: dict[Element, list[Support]] = {}
    for edge in (*holds.wires, *holds.walls):
        for vertex in edge.ends:
            at_vertex.setdefault(vertex, []).extend(holds.levels[edge])
    pinned = {vertex for edge in holds.wires for vertex in edge.ends}
    for vertex in anatomy.vertices:
        own = vertex.levels * (vertex in pinned) + at_vertex.get(vertex, [])
        holds.levels[vertex] = list(dict.fromkeys(own)) * (
            vertex.boundary is None or vertex not in pinned
        )
        if holds.levels[vertex]:
            _check_vertex(anatomy, holds, vertex)
    _report_vertices(anatomy, holds)
    _refuse_terms(anatomy, holds)
    return holds
