"""Where a translated case starts: the datafile's mesh, or else a point in each liquid."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.case.evolver.expressions import ZERO
from cmcfd.case.evolver.model.anatomy import pieces_of, runs_of
from cmcfd.case.evolver.model.fairing import faired
from cmcfd.case.evolver.model.integrals import Liquid, rim_of
from cmcfd.case.evolver.model.mesh import Model, spans
from cmcfd.case.evolver.reading.datafile import Element
from cmcfd.case.evolver.supports.walls import Wall
from cmcfd.case.evolver.supports.wires import Wire
from cmcfd.case.meshes.triangles import weld
from cmcfd.equations.problem import Problem
from cmcfd.log import log

ROUGH = 200  # triangles, up to which the start mesh is refined so that it follows curved supports
FLAT = 0.5  # a surface whose vector area is over this share of its area has a side to point to


def _point(place: Array, size: float) -> Array:
    return place.round(3 - int(np.floor(np.log10(size)))) + 0.0


def _shifts(model: Model, faces: Sequence[tuple[Element, int]]) -> Array:
    """Translations (k, 3) by periods that join some sides of faces into as few pieces as can be.

    Each side goes on with the next one round its edge, through the space behind it.
    """
    mesh, (owners, _, _, shifts) = model.mesh(), model.loops
    firsts = dict(
        zip(model.faces, np.searchsorted(owners, np.arange(len(model.faces))), strict=True)
    )
    at: dict[tuple[Element, int], list[tuple[int, Array, Array]]] = {}
    for number, (face, sign) in enumerate(faces):
        middle = mesh.tails[firsts[face] : firsts[face] + len(face.parts)].mean(axis=0)
        for row, (edge, way) in enumerate(face.parts, firsts[face]):
            shift = (shifts[row] - (way < 0) * np.array(edge.wraps)) @ mesh.periods
            at.setdefault((edge, way * sign), []).append((number, shift, middle - shift))
    links: dict[int, list[tuple[int, Array]]] = {}
    for (edge, way), own in at.items():
        tail, head = mesh.ends[model.edges[edge]][::way]
        for number, shift, middle in own:
            normal = unit(cross(head - tail, middle - tail))
            across = cross(normal, unit(head - tail))
            others = at.get((edge, -way), [])
            turns = [np.arctan2(-normal @ (k[2] - tail), across @ (k[2] - tail)) for k in others]
            if others:
                other = others[int(np.argmin((np.array(turns) - 1e-6) % (2 * np.pi)))]
                links.setdefault(number, []).append((other[0], shift - other[1]))
    found: dict[int, Array] = {}
    for first in (number for number in range(len(faces)) if number not in found):
        found[first], pending = np.zeros(3), [first]
        for number in pending:
            for other_number, step in links.get(number, []):
                if other_number not in found:
                    found[other_number] = found[number] + step
                    pending.append(other_number)
    return np.array([found[number] for number in range(len(faces))])


def _triangles(model: Model, faces: Sequence[tuple[Element, int]], count: int) -> Array:
    """The triangles (m, 3, 3) of some signed faces, in one piece even in a torus."""
    mesh = model.mesh()
    if not model.anatomy.wraps:
        return mesh.outward(dict(faces), count)
    pairs = zip(faces, _shifts(model, faces), strict=True)
    return np.concatenate(
        [mesh.of_face(face, count)[:, ::sign] + shift for (face, sign), shift in pairs]
    )


def _sides(model: Model, liquid: Liquid) -> list[tuple[Element, int]]:
    faces = liquid.body.parts if liquid.body else liquid.faces.items()
    return [(face, sign) for face, sign in faces if face in model.anatomy.sides]


def _near(model: Model, liquid: Liquid) -> Array:
    """The centroid of a liquid, with its openings closed by cones."""
    triangles = _triangles(model, _sides(model, liquid), 1)
    middles, areas = triangles.mean(axis=1), spans(triangles)
    middle = norm(areas) @ middles / norm(areas).sum()
    volumes = dot(middles - middle, areas)
    if not rim_of(model.anatomy.surface(liquid)) and volumes.sum() > 0:
        middle = middle + 0.75 * volumes @ (middles - middle) / volumes.sum()
    nearest = norm(middles - middle).argmin()
    if model.anatomy.has_junctions and not volumes[nearest] > 0:
        log.info("the centroid of %s lies outside it, so a point under a face serves", liquid.label)
        largest = norm(areas).argmax()
        middle = middles[largest] - 0.1 * areas[largest] / np.sqrt(norm(areas[largest]))
    return _point(middle, model.holds.size)


def _outward(model: Model, liquid: Liquid, least: float) -> dict[str, Any]:
    areas = spans(model.mesh().outward(model.anatomy.surface(liquid), 1))
    if norm(span := areas.sum(axis=0)) <= least * norm(areas).sum():
        return {}
    return {"outward": unit(span).round(3) + 0.0}


def _mesh(model: Model) -> tuple[Array, Array]:
    anatomy, count = model.anatomy, 1
    faces = dict.fromkeys(anatomy.free, 1)
    if len(anatomy.liquids) == 1:
        faces |= anatomy.surface(anatomy.liquids[0])
    rough = len(model.mesh().pieces(faces, 1)[0])
    is_frame = anatomy.has_junctions and not anatomy.liquids
    while not is_frame and rough * count**2 < ROUGH and count < 4:
        count *= 2
    points = _triangles(model, list(faces.items()), count).reshape(-1, 3)
    points, triangles = weld(points, np.arange(len(points)).reshape(-1, 3))
    if not len(triangles):
        raise anatomy.free[0].line.error("the free faces have no area. Check their vertices.")
    is_rough = count > 1 and (anatomy.wraps or model.holds.walls or anatomy.has_junctions)
    return faired(model, points, triangles, count) if is_rough else points, triangles


def _refuse_handles(model: Model, liquid: Liquid) -> None:
    """Without a mesh, cmcfd builds only surfaces without handles."""
    for piece in pieces_of(model.anatomy.surface(liquid)):
        edges = {edge for face in piece for edge, _ in face.parts}
        vertices = {vertex for edge in edges for vertex in edge.ends}
        if not rim_of(piece) and len(vertices) - len(edges) + len(piece) != 2:
            raise liquid.line.error(
                f"{liquid.label} is a closed surface with handles, and a case cannot start from "
                "one. Only a closed surface like a sphere can be imported."
            )


def _by_points(
    model: Model, liquid: Liquid, wires: Sequence[Wire], holders: Mapping[Element, str]
) -> dict[str, Any]:
    """The keys that say where a liquid is, if the case takes no mesh."""
    _refuse_handles(model, liquid)
    surface = model.anatomy.surface(liquid)
    if not rim_of(surface) and liquid.volume is None and not liquid.pressure(model.mesh().values):
        raise liquid.line.error(
            f"{liquid.label} is closed and has no volume or pressure, so it shrinks to nothing. "
            "Give it a volume."
        )
    pieces = [
        list(dict.fromkeys(holders[edge] for edge in rim_of(own))) for own in pieces_of(surface)
    ]
    names = [name for own in pieces for name in own]
    keys: dict[str, Any] = {"near": _near(model, liquid)}
    if names and set(names) <= {wire.name for wire in wires}:
        keys = (_outward(model, liquid, FLAT) or keys) | (
            {"sheets": pieces} if len(pieces) > 1 else {}
        )
    elif len(pieces) > 1 and not all(pieces):
        raise liquid.line.error(
            f"{liquid.label} has a closed piece and others apart from it, which cannot be "
            "imported. Give each piece a body of its own."
        )
    return keys | (
        {"supports": list(dict.fromkeys(names))} if len(model.anatomy.liquids) > 1 else {}
    )


def _periods(model: Model) -> list[Any]:
    """Those along which the free surface goes on."""
    anatomy, periods = model.anatomy, model.anatomy.datafile.periods
    if anatomy.has_junctions:
        return list(periods)
    mesh, used = model.mesh(), np.zeros(3, dtype=bool)
    points = _triangles(
        model,
        [(face, 1) for face in anatomy.free]
        if not anatomy.liquids
        else _sides(model, anatomy.liquids[0]),
        1,
    )
    places = np.unique((points.reshape(-1, 3) @ np.linalg.inv(mesh.periods)).round(7), axis=0)
    firsts: dict[tuple, Array] = {}
    for place in places:
        used |= np.abs(place - firsts.setdefault(tuple((place % 1).round(5) % 1), place)) > 0.5
    return [period for period, is_used in zip(periods, used, strict=True) if is_used]


def _double_bubble(model: Model) -> dict[Liquid, dict[str, Any]]:
    """The centres of two balls that overlap, if the surface is three disks between two volumes."""
    anatomy, values = model.anatomy, model.mesh().values
    junctions = {edge for edge, own in anatomy.uses.items() if len(own) > 2}
    volumes = [own.volume(values) for own in anatomy.liquids if own.volume and own.constant == ZERO]
    euler = len(anatomy.vertices) - len(anatomy.uses) + len(anatomy.free)
    sheets = len(pieces_of(anatomy.free, junctions))
    if (len(anatomy.liquids), len(volumes), sheets, euler) != (2, 2, 3, 3) or min(volumes) <= 0:
        return {}
    first, second = (_near(model, own) for own in anatomy.liquids)
    radii = np.cbrt(np.array(volumes) * 3 / (4 * np.pi))
    step = unit(second - first) * (radii.max() + radii.min() / 3) / 2
    centres = ((first + second) / 2 + sign * step for sign in (-1, 1))
    pairs = zip(anatomy.liquids, centres, strict=True)
    return {own: {"near": _point(centre, model.holds.size)} for own, centre in pairs}


def _starts_on_pads(model: Model, wires: Sequence[Wire], walls: Sequence[Wall]) -> bool:
    """Whether the surface has a pad, and is the one that cmcfd would build on its supports.

    From a mesh, cmcfd does not go downhill, which a line that is pinned only in part needs.
    """
    anatomy = model.anatomy
    if not any("pad" in wall.table for wall in walls) or anatomy.wraps or not anatomy.liquids:
        return False
    loops = len(list(runs_of(rim_of(anatomy.surface(anatomy.liquids[0])))))
    has_handles = len(anatomy.vertices) - len(anatomy.uses) + len(anatomy.free) + loops != 2
    is_plain = all(
        len(wall.faces) == 1 and ("pad" in wall.table or not wall.bounds) for wall in walls
    )
    is_held = anatomy.liquids[0].volume is not None and loops <= len(walls)
    return is_plain and is_held and not (wires or has_handles)


def start_tables(
    model: Model, wires: Sequence[Wire], walls: Sequence[Wall], holders: Mapping[Element, str]
) -> tuple[dict[str, Any], dict[Liquid, dict[str, Any]]]:
    """The table [surface], and what each liquid's table says of its place."""
    anatomy, liquids = model.anatomy, model.anatomy.liquids
    surface: dict[str, Any] = {"period": _periods(model)} if anatomy.wraps else {}
    surface = surface if surface.get("period") else {}
    if anatomy.has_junctions and not (holders or surface) and (pair := _double_bubble(model)):
        log.info("a double bubble starts from two balls, which is surer than from a rough mesh")
        return {}, pair
    if anatomy.has_junctions:
        places = {own: {"near": _near(model, own)} for own in liquids}
        return surface or {"start": _mesh(model)}, places
    is_whole = len(liquids) < 2 and len(pieces_of(anatomy.free)) == 1
    if is_whole and (holders or surface) and not _starts_on_pads(model, wires, walls):
        outward = (
            _outward(model, liquids[0], 1e-3)
            if liquids and (liquids[0].terms or model.holds.walls)
            else {}
        )
        return surface | {"start": _mesh(model)} | outward, {}
    if not liquids or surface:
        raise anatomy.free[0].line.error(
            "the free surface is in several pieces that share no body, or that repeat with the "
            "torus, which cannot be imported. Give each piece a datafile of its own."
        )
    anatomy.datafile.remarks.note(
        anatomy.free[0].line,
        "cmcfd builds its own first surface here, as it does for a closed one, for several pieces "
        "and on pads.",
    )
    return {}, {own: _by_points(model, own, wires, holders) for own in liquids}


def faces_out(problem: Problem) -> bool:
    """Whether cmcfd would put the liquid behind the faces of the start mesh."""
    from cmcfd.start.first_patches import FirstMesh

    return FirstMesh.of(problem).side(problem.outward) > 0


def check_foam(model: Model, problem: Problem) -> None:
    """Refuse a foam whose bubbles would start with other neighbours than the datafile's."""
    from cmcfd.start.foam.cluster import foam_films

    anatomy = model.anatomy
    numbers = {liquid: number for number, liquid in enumerate(anatomy.liquids)}
    kinds: dict[tuple[int, ...], list[Element]] = {}
    for face, both in anatomy.sides.items():
        kinds.setdefault(tuple(sorted(numbers[own] for own in both if own)), []).append(face)
    junctions = {edge for edge, own in anatomy.uses.items() if len(own) > 2}
    theirs = {pair: len(pieces_of(faces, junctions)) for pair, faces in kinds.items()}
    ours = Counter(tuple(sorted(film.regions)) for film in foam_films(problem))
    for pair in sorted({*theirs, *ours}):
        if theirs.get(pair, 0) != ours[pair]:
            first, second = (anatomy.liquids[number] for number in pair)
            raise first.line.error(
                f"{first.label} and {second.label} share {theirs.get(pair, 0)} film(s), but would "
                f"start with {ours[pair]}. A case builds a periodic foam from the centres of its "
                "bubbles, so this one cannot be imported."
            )
