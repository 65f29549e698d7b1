"""A Surface Evolver datafile as a case.

``reading`` parses the file, and ``model`` works out its integrals, its free surface and what holds
that. ``supports``, ``liquids`` and ``start`` write the tables. The case is then built, and compared
with the datafile's own integrals, which also gives the volumes to hold and the applied forces.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.bodies.named import body_copies
from cmcfd.case.evolver.algebra import tidy
from cmcfd.case.evolver.balance import applied_force, check_energy, check_wire, held_volume
from cmcfd.case.evolver.comparison import Comparison
from cmcfd.case.evolver.expressions import MAX_DEPTH, MAX_SIZE, Expr, TooLarge, number
from cmcfd.case.evolver.liquids import liquid_tables, tensions_of
from cmcfd.case.evolver.model.anatomy import anatomy_of
from cmcfd.case.evolver.model.holds import holds_of
from cmcfd.case.evolver.model.integrals import Liquid
from cmcfd.case.evolver.model.mesh import Model
from cmcfd.case.evolver.reading.datafile import Datafile, listed
from cmcfd.case.evolver.reading.elements import read_datafile
from cmcfd.case.evolver.start import check_foam, faces_out, start_tables
from cmcfd.case.evolver.supports.floors import with_floors
from cmcfd.case.evolver.supports.walls import walls_of
from cmcfd.case.evolver.supports.wires import wires_of
from cmcfd.case.evolver.writing import case_text, plain
from cmcfd.case.problem import read_parameters, read_problem
from cmcfd.case.table import Table
from cmcfd.case.units.system import Units
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError, SolverError
from cmcfd.log import log


@dataclass(frozen=True)
class Translation:
    """``table`` is the case, with any start mesh in it. ``comments`` go with its dotted keys."""

    datafile: Datafile
    table: dict[str, Any]
    comments: dict[str, str]

    @property
    def warnings(self) -> list[str]:
        return self.datafile.remarks.warnings

    @property
    def notes(self) -> list[str]:
        return self.datafile.remarks.notes

    @property
    def mesh(self) -> tuple[Array, Array] | None:
        start = self.table.get("surface", {}).get("start")
        return start and (np.array(start["vertices"]), np.array(start["triangles"]))

    def text(self, mesh_name: str) -> str:
        """The case file, which names the file of its mesh."""
        table = dict(self.table)
        if self.mesh:
            table["surface"] = table["surface"] | {"start": mesh_name}
        heading = [
            f"Imported from {self.datafile.name}.",
            *(f"Warning: {k}" for k in self.warnings),
        ]
        return case_text(table, heading, self.comments)


@dataclass(eq=False)
class _Draft:
    """The parts of the case, as formulas."""

    model: Model
    volumes: dict[Liquid, Expr] = field(default_factory=dict)
    forces: dict[str, Expr] = field(default_factory=dict)

    def __post_init__(self) -> None:
        anatomy, taken = self.model.anatomy, set[str]()
        self.tensions = tensions_of(anatomy)
        default = next(iter(self.tensions.values()))
        own = {
            k: self.tensions.get(frozenset([k, None]), default) for k in (*anatomy.liquids, None)
        }
        self.walls = walls_of(self.model, own, taken)
        self.wires = with_floors(self.model, wires_of(self.model, taken))
        self.holders = {edge: wire.name for wire in self.wires for edge, _ in wire.run}
        self.holders |= {
            k: wall.name for wall in self.walls for face in wall.faces for k in face.edges
        }
        self.surface, self.places = start_tables(self.model, self.wires, self.walls, self.holders)
        self.volumes = {k: k.volume for k in anatomy.liquids if k.volume is not None}

    def table(self) -> dict[str, Any]:
        surface = dict(self.surface)
        if "start" in surface:
            vertices, triangles = surface["start"]
            surface["start"] = {"vertices": vertices.tolist(), "triangles": triangles.tolist()}
        tables = liquid_tables(self.model.anatomy, self.tensions, self.volumes)
        for liquid, keys in self.places.items():
            (tables["body"][liquid.name] if "body" in tables else surface).update(keys)
        boundary = {wire.name: wire.table for wire in self.wires}
        for wall in self.walls:
            default = next(iter(wall.angles.values()), number(90))
            boundary[wall.name] = wall.table | {"angle": default}
            for key, angle in wall.angles.items():
                if key and angle != default:
                    tables["body"][key.name].setdefault("angle", {})[wall.name] = angle
        declared = self.model.anatomy.datafile.parameters.values()
        parameters = {k.name: k.value if k.formula.names else k.formula for k in declared}
        whole = {"parameters": parameters, "surface": surface, "boundary": boundary}
        return plain(whole | tables | {"free": self.forces})

    def problem(self) -> Problem:
        data = self.table()
        case = Table(data, "", {}, set())
        with _translated(self.model.anatomy.datafile):
            case.units = Units.of(data)
            case.parameters = read_parameters(case)
            return read_problem(case, Path(), body_copies(case, Path()))

    def comments(self) -> dict[str, str]:
        found = {
            f"boundary.{own.name}": f"from {listed((edge for edge, _ in own.run), 4)}"
            for own in self.wires
        }
        for wall in self.walls:
            supports = [*(face.support for face in wall.faces), *wall.bounds]
            found[f"boundary.{wall.name}"] = f"from {listed(own.label for own in supports)}"
        for parameter in self.model.anatomy.datafile.parameters.values():
            if parameter.formula.names:
                found[f"parameters.{parameter.name}"] = f"was {parameter.formula}"
        return found


@contextmanager
def _translated(datafile: Datafile) -> Iterator[None]:
    """Say that an error's keys are those of the translation."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{datafile.name} translates to a case that is refused. {error}") from None


def _fill_torus(draft: _Draft) -> None:
    """Take the volumes as they are, since in a torus Evolver counts them in whole cells anyway."""
    model, datafile = draft.model, draft.model.anatomy.datafile
    assert datafile.torus is not None
    cell = abs(float(np.linalg.det(model.mesh().periods)))
    for liquid, volume in draft.volumes.items():
        cells = liquid.constant(datafile.values) / cell
        if abs(cells * 6 - round(cells * 6)) > 1e-9:
            draft.volumes[liquid] = tidy(volume - liquid.constant)
    if not model.anatomy.has_junctions:
        for liquid in draft.volumes if draft.holders else ():
            datafile.remarks.warn(
                liquid.line,
                f"the volume of {liquid.label} is taken as that of the liquid in one cell. In a "
                "torus, that is not checked against the datafile's integrals.",
            )
        return
    if draft.holders or not all(all(sides) for sides in model.anatomy.sides.values()):
        raise datafile.torus.error(
            "in a torus, only a foam that fills it, or one surface without junctions, can be "
            "imported. Give each cell a body, and remove any walls and wires."
        )
    held = sum(volume(datafile.values) for volume in draft.volumes.values())
    if len(draft.volumes) == len(model.anatomy.liquids) and abs(held / cell - 1) > 1e-3:
        raise datafile.torus.error(
            f"the bodies fill the torus, whose volume is {cell:.6g}, but their volumes add up to "
            f"{held:.6g}. Correct them, or the periods."
        )


def _choose_side(draft: _Draft) -> None:
    """Keep ``outward`` only if cmcfd needs it to find the liquid's side of the start mesh."""
    liquid, outward = draft.model.anatomy.liquids[0], draft.surface.pop("outward", None)
    if not (liquid.terms or draft.walls or draft.problem().first_setting.body.is_loaded):
        return
    for keys in ({}, {"outward": outward})[: 1 + (outward is not None)]:
        draft.surface |= keys
        problem = draft.problem()
        with _translated(draft.model.anatomy.datafile):
            if faces_out(problem):
                return
    raise liquid.line.error(
        f"from this start mesh, cmcfd would put the liquid on the other side of the faces than "
        f"{liquid.label} has it. Check the signs of its faces, or import a dump of the "
        "evolved model."
    )


def _compare(draft: _Draft) -> None:
    datafile = draft.model.anatomy.datafile
    comparison = Comparison(draft.model, draft.problem(), draft.holders)
    for wire in (own for own in draft.wires if "wire" in own.table):
        check_wire(comparison, wire)
    try:
        draft.volumes = {liquid: held_volume(comparison, liquid) for liquid in draft.volumes}
        log.info("the energy's change agrees to %.1g of the energy", check_energy(comparison))
        draft.forces = {own.name: applied_force(comparison, own) for own in datafile.free}
    except SolverError as error:
        raise InputError(
            f"{datafile.name}: the translation cannot be checked on the start mesh, since {error}. "
            "Import a dump of the evolved model, or write the case by hand."
        ) from None


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _words(item)
    elif isinstance(value, str):
        yield from re.findall(r"(?<![\w.])[A-Za-z_]\w*", value)


def _without_idle_parameters(table: dict[str, Any], datafile: Datafile) -> None:
    """Leave out those that nothing reads, so that setting one cannot seem to work."""
    physics = [
        table.get("surface", {}).get("period"),
        *(own for key, own in table.items() if key not in ("surface", "parameters", "free")),
    ]
    used = set(_words(physics))
    for own in datafile.free:
        if own.name not in used:
            raise own.line.error(
                f"{own.label} is optimised, but no wire, wall or load depends on it. Declare it "
                "as a plain parameter."
            )
    used.update(_words(table.get("free")))
    for own in datafile.parameters.values():
        if own.name not in used:
            del table["parameters"][own.name]
            datafile.remarks.note(
                own.line, f"nothing in the case reads {own.label}, so it is left out."
            )
        elif own.formula.names:
            datafile.remarks.note(
                own.line, f"{own.label} has its present value, and does not follow {own.formula}."
            )


def _translate(datafile: Datafile) -> Translation:
    anatomy = anatomy_of(datafile)
    draft = _Draft(Model(anatomy, holds_of(anatomy)))
    if "start" in draft.surface and anatomy.liquids and not anatomy.has_junctions:
        _choose_side(draft)
    if not anatomy.wraps:
        _compare(draft)
    else:
        for own in datafile.free:
            raise own.line.error(
                f"{own.label} is optimised, which cannot be imported in a torus. Declare it as a "
                "plain parameter, and add it to [free] in the case."
            )
        _fill_torus(draft)
        if (problem := draft.problem()).fills_cell:
            check_foam(draft.model, problem)
    table = draft.table()
    _without_idle_parameters(table, datafile)
    return Translation(datafile, plain(table), draft.comments())


@np.errstate(all="ignore")
def translate(path: Path, given: Mapping[str, float] | None = None) -> Translation:
    """The case of a datafile, with ``given`` values in the place of some parameters' own."""
    try:
        found = _translate(read_datafile(path, given or {}))
    except TooLarge:
        raise InputError(
            f"a formula of {path.name}, or its derivative, has over {MAX_SIZE:,} parts or a chain "
            f"of over {MAX_DEPTH} operations, which are the limits. Shorten it."
        ) from None
    for note in found.notes:
        log.info("%s", note)
    return found
