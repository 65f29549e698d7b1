"""Walls from the constraints on which contact lines slide, with their angles and their pads."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.case.evolver.algebra import tidy
from cmcfd.case.evolver.expressions import (
    AXES,
    JUMPS,
    ONE,
    PLACE,
    ZERO,
    Expr,
    Vector,
    gradient,
    inner,
    number,
    total,
)
from cmcfd.case.evolver.model.integrals import Liquid, Term
from cmcfd.case.evolver.model.mesh import FINEST, Model, midpoints, spans
from cmcfd.case.evolver.model.projection import normals
from cmcfd.case.evolver.reading.datafile import Element, Support, listed
from cmcfd.case.evolver.reading.grammar import refuse_unknown
from cmcfd.case.evolver.supports.angles import Face, contact_angle
from cmcfd.case.evolver.supports.pads import FAR, factors, pad_of
from cmcfd.case.evolver.supports.shapes import ellipsoid_of, plane_of, solved
from cmcfd.case.solids.inequality import read_inequality
from cmcfd.case.table import Table
from cmcfd.errors import InputError
from cmcfd.geometry.faces.solid import Solid

REPELLING = 170  # degrees, on a face that only a one-sided constraint makes
TOUCHING = 1e-6  # of the model's size

Densities = list[tuple[Term, Expr]]


@dataclass(eq=False)
class Wall:
    """One solid: a constraint, or several that meet in outer edges."""

    name: str
    faces: list[Face]
    table: dict[str, Any] = field(default_factory=dict)
    angles: dict[Liquid | None, Any] = field(default_factory=dict)
    bounds: list[Support] = field(default_factory=list)  # the one-sided constraints that it keeps


def _open_side(model: Model, support: Support, edges: Sequence[Element]) -> int:
    """The sign of a constraint's formula on the side where the liquid is."""
    mesh, anatomy, leaving, facing = model.mesh(), model.anatomy, 0.0, 0.0
    for liquid in anatomy.liquids:  # a wetted face looks out of its body, and so into the solid
        if wetted := {face: sign for face, sign in liquid.faces.items() if support in face.levels}:
            triangles = mesh.outward(wetted, 1)
            slopes = unit(normals(support.level, mesh.values, triangles[:, 0]))
            if abs(flux := np.vdot(slopes, spans(triangles))) > 1e-6 * model.holds.size**2:
                return -int(np.sign(flux))
    for edge in edges[:: len(edges) // 50 + 1]:
        face, here = anatomy.uses[edge][0][0], mesh.curves[model.edges[edge], FINEST // 2]
        triangles, middle = mesh.of_face(face, 1), mesh.ends[model.edges[edge]].mean(axis=0)
        triangle = triangles[norm(midpoints(triangles) - middle).min(axis=1).argmin()]
        normal = unit(normals(support.level, mesh.values, here))
        leaving += unit(triangle.mean(axis=0) - middle) @ normal
        facing += unit(spans(triangle)) @ normal * (1 if anatomy.sides[face][0] else -1)
    # A surface that starts flat on the wall has its liquid under it.
    return 1 if (leaving if abs(leaving) > 1e-3 else facing) > 0 else -1


def _shape(level: Expr, values: Mapping[str, float]) -> tuple[dict[str, Any], Vector]:
    """The keys of the smooth solid where a level is negative, and its unit normal into that."""
    if plane := plane_of(level):
        axis, height = solved(level, values)[0]
        point = [
            tidy(height.put(dict.fromkeys(AXES, ZERO))) if own == axis else ZERO for own in AXES
        ]
        normal, square = plane[0], tidy(inner(plane[0], plane[0]))
        length = Expr("sqrt", square) if not _is_one(square, values) else ONE
        wall: dict[str, Any] = {"kind": "plane", "point": point, "normal": normal}
        return {"wall": wall}, tuple(tidy(-part / length) for part in normal)
    if (oval := ellipsoid_of(level, values)) and len(set(oval.radii.values())) == 1:
        radius = next(iter(oval.radii.values()))
        is_hollow = level.at(values, np.array([part(values) for part in oval.centre])) > 0
        rays = [(PLACE[k] - oval.centre[k]) / radius if k in oval.radii else ZERO for k in range(3)]
        normal = tuple(ray if is_hollow else -ray for ray in rays)
        if len(oval.radii) == 3:
            wall = {"kind": "sphere", "centre": oval.centre, "radius": radius}
            return {"wall": wall} | ({"inside": True} if is_hollow else {}), normal
        along = [int(k not in oval.radii) for k in range(3)]
        wall = {"kind": "tube" if is_hollow else "fibre", "point": oval.centre, "axis": along}
        return {"wall": wall | {"radius": radius}}, normal
    slopes = tuple(map(tidy, gradient(level)))
    normal = tuple(-part / Expr("sqrt", inner(slopes, slopes)) for part in slopes)
    return {"wall": {"kind": "formula", "solid": _inequality(level)}}, normal


def _is_one(formula: Expr, values: Mapping[str, float]) -> bool:
    """Such as sin² + cos² of a parameter."""
    others = {key: 1.1 * value + 0.3 for key, value in values.items()}
    return all(abs(formula(own) - 1) < 1e-14 for own in (values, others))


def _inequality(level: Expr) -> str:
    own, sign = (level.args[0], ">") if level.op == "neg" else (level, "<")
    left, right = own.args if own.op == "-" else (own, ZERO)
    return f"{left} {sign} {right}"


def _faces(model: Model) -> list[Face]:
    groups: dict[Support, list[Element]] = {}
    for edge, support in model.holds.walls.items():
        groups.setdefault(support, []).append(edge)
    faces = []
    for support, edges in groups.items():
        level = support.level if _open_side(model, support, edges) > 0 else -support.level
        faces.append(Face(model, support, level, _shape(level, model.mesh().values)[1], edges))
    return faces


def _solids(model: Model, faces: list[Face]) -> list[list[Face]]:
    """The faces in groups, which a contact line joins by crossing outer edges."""
    mesh, at = model.mesh(), dict[Element, list[tuple[Face, Array]]]()
    for face in faces:
        for edge in face.edges:
            for vertex, near in zip(edge.ends, (1, -2), strict=True):
                at.setdefault(vertex, []).append((face, mesh.curves[model.edges[edge], near]))
    groups, inner_edges = {face: [face] for face in faces}, []
    for vertex, ((first, _), *others) in at.items():
        for second, point in (own for own in others if own[0] is not first):
            slopes = [
                unit(normals(own.level, mesh.values, mesh.point(vertex))) for own in (first, second)
            ]
            if abs(dot(*slopes)) > 1 - 1e-9:
                raise vertex.line.error(
                    f"at {vertex} the contact line passes from {first.support.label} to "
                    f"{second.support.label}, which meet without an angle. "
                    "Make them one constraint."
                )
            if first.level.at(mesh.values, point) > 0:
                inner_edges.append((vertex, first, second))
            elif groups[first] is not groups[second]:
                groups |= dict.fromkeys(own := groups[first] + groups[second], own)
    for vertex, first, second in inner_edges:
        if groups[first] is groups[second]:
            raise vertex.line.error(
                f"the part with {listed(own.support.label for own in groups[first])} has outer "
                f"edges, and an inner one at {vertex}. Only convex parts can be imported: write "
                "this one in the case, as a formula."
            )
    return list({id(own): own for own in groups.values()}.values())


def _check_content(face: Face, liquid: Liquid, edge: Element, way: int) -> None:
    """Refuse a volume that would change, beyond the liquid's own, as the line slides."""
    excess = total(own for _, own in face.densities(liquid.terms, edge, way))
    if liquid.volume is not None and not face.vanishes(excess, face.model.holds.size):
        raise face.support.line.error(
            f"the volume of {liquid.label} is not that of the liquid: beside {edge}, nothing makes "
            f"up exactly for the missing faces on {face.support.label}. Correct its content "
            "integrand, or the direction of that edge."
        )


def _wetting(face: Face) -> dict[Liquid | None, Densities]:
    """The energy of a unit of the wall under each liquid, on which all its edges must agree."""
    anatomy, found = face.model.anatomy, dict[Liquid | None, Densities]()
    terms, firsts, seen = [*anatomy.energy, *anatomy.work], dict[Liquid | None, Element](), set()
    scale = max(abs(own.tension(anatomy.datafile.values)) for own in anatomy.free) or 1.0
    for edge in sorted(face.edges, key=lambda own: all(anatomy.sides[anatomy.uses[own][0][0]])):
        free, way = anatomy.uses[edge][0]
        behind, ahead = anatomy.sides[free]
        behind, ahead, way = (behind, ahead, way) if behind else (ahead, behind, -way)
        own = face.densities(terms, edge, way)
        volumes = [(liquid, turn) for liquid, turn in ((behind, way), (ahead, -way)) if liquid]
        contents = [tuple(face.densities(liquid.terms, edge, turn)) for liquid, turn in volumes]
        if (key := (behind, ahead, *(part for _, part in own), *contents)) in seen:
            continue
        seen.add(key)
        for liquid, turn in volumes:
            _check_content(face, liquid, edge, turn)
        if behind and not ahead and behind not in found:
            found[behind], firsts[behind] = own, edge
        parts = (total(part for _, part in found.get(k, [])) for k in (behind, ahead))
        if not face.vanishes(total(part for _, part in own) - next(parts) + next(parts), scale):
            other = f"another than at {firsts[behind]}" if behind in firsts else "one of its own"
            raise edge.line.error(
                f"the energy of wetting {face.support.label} at {edge} is {other}, but a wall has "
                "one contact angle for each body. Check the direction of that edge."
            )
    return found


def _cuts(wall: Wall, edges: Sequence[Element]) -> tuple[list[Expr], Array]:
    """The one-sided constraints of some contact lines as positive formulas, and their middle."""
    model = wall.faces[0].model
    inside = model.mesh().curves[[model.edges[edge] for edge in edges]].mean(axis=(0, 1))
    supports = dict.fromkeys(own for edge in edges for own in edge.supports if own.sign)
    bounds = [number(own.sign) * refuse_unknown(own.level) for own in supports]
    cuts = [own for bound in bounds for own in factors(bound, model.mesh().values, inside)]
    is_idle = _is_parallel if len(wall.faces) == 1 else _is_repeat
    return [
        k for k in dict.fromkeys(cuts) if not any(is_idle(face, k) for face in wall.faces)
    ], inside


def _is_parallel(face: Face, bound: Expr) -> bool:
    """Whether a bound is the same all over a face, as one that repeats the face is."""
    found = face.samples(bound, face.model.anatomy.datafile.values)
    return bool(
        len(found)
        and np.ptp(found)
        < TOUCHING * np.abs(bound.at(face.model.mesh().values, face.model.listed)).max()
    )


def _with_edges(wall: Wall, cuts: Sequence[Expr]) -> None:
    """Make the wall a solid with edges, and name the faces that have each angle."""
    model = wall.faces[0].model
    mesh, line = model.mesh(), wall.faces[0].support.line
    for own in (*(face.support for face in wall.faces), *wall.bounds):
        if any(part.op in JUMPS and not part.is_uniform for part in own.level.parts()):
            raise own.line.error(
                f"{own.label} is defined piecewise, and bounds a part with edges, which cannot be "
                "imported. Write that part in the case, as joined inequalities or an extrusion."
            )
    text = " and ".join(
        map(_inequality, [*(face.level for face in wall.faces), *(-cut for cut in cuts)])
    )
    wall.table = {"wall": {"kind": "formula", "solid": text}}
    table = replace(Table({"solid": text}, "wall", {}, set()), parameters=mesh.values)
    try:
        solid = read_inequality(table, "solid")(mesh.values)
    except InputError as error:
        raise line.error(f"the part that this constraint bounds is refused: {error}") from None
    if not isinstance(solid, Solid):
        raise line.error("the constraints of this part make no solid with edges. Check them.")
    names = []
    for face in wall.faces:
        points = mesh.curves[[model.edges[edge] for edge in face.edges]].reshape(-1, 3)
        gaps = [np.abs(sheet.height(points)).max() for sheet in solid.sheets]
        slopes = unit(normals(face.level, mesh.values, points))
        turns = [norm(sheet.normal(points) - slopes).max() for sheet in solid.sheets]
        names.append(solid.names[int(np.argmin(gaps + model.holds.size * np.array(turns)))])
    for liquid, angles in wall.angles.items():
        named = dict(zip(names, angles, strict=True))
        wall.angles[liquid] = (
            {"default": REPELLING} | named if cuts or len(set(angles)) > 1 else angles[0]
        )


def _shaped(wall: Wall) -> None:
    """Give the wall its solid, and pads or further faces for its one-sided constraints."""
    first, *others = wall.faces
    model, lines = first.model, dict[Liquid | None, list[Element]]()
    remarks, values = model.anatomy.datafile.remarks, model.mesh().values
    for edge in (edge for face in wall.faces for edge in face.edges):
        behind, ahead = model.anatomy.sides[model.anatomy.uses[edge][0][0]]
        lines.setdefault(behind or ahead, []).append(edge)
        wall.bounds += [own for own in edge.supports if own.sign and own not in wall.bounds]
    regions = list(
        {frozenset(own[0]): own for own in (_cuts(wall, k) for k in lines.values())}.values()
    )
    pads = [
        pad
        for cuts, inside in regions
        if cuts
        and not others
        and (pad := pad_of(first.level, cuts, values, inside, model.holds.size))
    ]
    if len(regions) > 1 and len(pads) < len(regions):
        raise wall.bounds[0].line.error(
            f"the bodies on {first.support.label} have different one-sided constraints, which can "
            "be imported only if each has a polygon or an ellipse on a plane. Give each a pad."
        )
    if others or (regions[0][0] and not pads):
        _with_edges(wall, regions[0][0])
        if regions[0][0]:
            remarks.note(
                wall.bounds[0].line,
                f"the solid of boundary.{wall.name} ends at "
                f"{listed(own.label for own in wall.bounds)}. Any face that only these make has an "
                f"angle of {REPELLING}, so that its edges hold the contact line.",
            )
        return
    wall.table = _shape(first.level, values)[0]
    wall.angles = {liquid: angles[0] for liquid, angles in wall.angles.items()}
    for keys, is_endless in pads:
        wall.table |= keys
        if is_endless:
            remarks.note(
                wall.bounds[0].line,
                f"the pad on {first.support.label} has no end, so the case closes it {FAR} times "
                "the model's size away.",
            )
    if len(pads) > 1:
        del wall.table["pad"]
        wall.table["pads"] = [keys["pad"] for keys, _ in pads]


def _is_repeat(face: Face, bound: Expr) -> bool:
    model = face.model
    return face.vanishes(bound, 1e-2 * np.abs(bound.at(model.mesh().values, model.listed)).max())


def _report_bounds(model: Model, walls: Sequence[Wall]) -> None:
    """Warn of the one-sided constraints that hold the surface itself."""
    anatomy, holds = model.anatomy, model.holds
    held = {*holds.wires, *holds.walls}
    held |= {vertex for edge in held for vertex in edge.ends}
    elements = (own for own in (*anatomy.free, *anatomy.uses, *anatomy.vertices) if own not in held)
    kept = {own for wall in walls for own in wall.bounds}
    loose = [own for element in elements for own in element.supports if own.sign]
    loose += [
        own
        for edge in holds.walls
        for end in edge.ends
        for own in end.supports
        if own.sign and own not in kept
    ]
    for support in dict.fromkeys(loose):
        anatomy.datafile.remarks.warn(
            support.line,
            f"the one-sided {support.label} does not hold the inside of the surface in the case. "
            "The answer is Evolver's only if the surface stays clear of it: see the columns x_min "
            "to z_max.",
        )


def _named(groups: list[list[Face]], taken: set[str]) -> Iterator[Wall]:
    for faces in groups:
        own = faces[0].support.name if len(faces) == 1 else "part"
        while own in taken:
            own += "_"
        taken.add(own)
        yield Wall(own, faces)


def walls_of(model: Model, tensions: Mapping[Liquid | None, Expr], taken: set[str]) -> list[Wall]:
    """``tensions`` are those of each liquid against its surroundings. ``taken`` gains the names."""
    walls = list(_named(_solids(model, _faces(model)), taken))
    for wall in walls:
        wetting = [_wetting(face) for face in wall.faces]
        for liquid in dict.fromkeys(key for own in wetting for key in own):
            wall.angles[liquid] = [
                contact_angle(face, own[liquid], tensions[liquid]) if liquid in own else number(90)
                for face, own in zip(wall.faces, wetting, strict=True)
            ]
        _shaped(wall)
    _report_bounds(model, walls)
    return walls
