"""What was understood of a case, in words and as a picture."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cmcfd.arrays import norm
from cmcfd.caches import cached_property
from cmcfd.case.case import Case
from cmcfd.case.units import dimensions as kinds
from cmcfd.case.units.display import convenient, unit_for
from cmcfd.case.units.system import Units
from cmcfd.continuation.plan import Span
from cmcfd.diagram.edges import plane_normal, surrounds, wire_length
from cmcfd.equations.problem import Setting
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.body.bath import FAR, stated
from cmcfd.geometry.supports import Contact, FaceAngles, Hysteresis, Wire
from cmcfd.results.figures.scene import Faceted, Guess, Scene
from cmcfd.results.summary import abridged, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_FILMS = 6  # whose tensions are listed


@dataclass(frozen=True, eq=False)
class Preview:
    """``source`` names the stored solution to start from, and ``failure`` why no run can start."""

    case: Case
    scene: Scene
    warnings: tuple[str, ...]
    source: str = ""
    failure: InputError | None = None
    picture: Path | None = None

    @cached_property
    def _resolved(self) -> dict[str, object]:
        return self.case.resolved

    @cached_property
    def _setting(self) -> Setting:
        return self.case.problem.first_setting

    @cached_property
    def _has_units(self) -> bool:
        return bool(Units.of(self._resolved).witness)

    def plot(self) -> "Figure":
        from cmcfd.results.figures.views import views

        width = float(np.ptp(self.scene.window, axis=0).max())
        return views(self.scene, self.case.title, *unit_for(self._resolved, "x", width))

    def __str__(self) -> str:
        facts = [*self._shape(), *self._liquid(), *self._task()]
        lines = [self.case.title, *(f"  {name:<13} {text}" for name, text in facts)]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def _shown(self, column: str, *values: float, between: str = ", ") -> str:
        return _in_unit(values, between, *unit_for(self._resolved, column, max(map(abs, values))))

    def _shape(self) -> Iterator[tuple[str, str]]:
        scene, problem = self.scene, self.case.problem
        yield "units", "results are in SI" if self._has_units else "none: numbers stand as given"
        if scene.width:
            sizes = np.ptp(scene.box, axis=0)
            sizes[sizes < 1e-9 * scene.width] = 0
            yield "size", self._shown("x", *sizes, between=" x ")
        if scene.guess:
            periods = len(problem.first_setting.period)
            cell = f"a cell with {counted(periods, 'period', 'periods')}"
            cell += f" and {scene.guess.sheets} sheets" * (scene.guess.sheets > 1)
            if (lines := scene.guess.junctions) is not None:
                sheets = counted(scene.guess.sheets, "sheet", "sheets")
                cell = f", in a cell with {counted(periods, 'period', 'periods')}" * bool(periods)
                yield (
                    "topology",
                    f"{sheets} and {counted(len(lines), 'junction', 'junctions')}{cell}",
                )
            else:
                yield "topology", cell if periods else _topology(scene.guess)
        if holes := self._holes():
            yield "holes", f"{len(holes)}: {', '.join(holes)}"
        if problem.first_setting.bath:
            yield "pool", "without bound, and level far away"
        supports = stated(problem.first_setting.supports)
        for name, note in self._listed("boundary", supports):
            if note:
                yield name, note
                continue
            edge = supports[name]
            yield name, _wall(edge) if isinstance(edge, Contact) else self._wire(name, edge)
            yield from self._faces(scene.solids[name]) if name in scene.solids else ()
            if isinstance(edge, Contact) and edge.hysteresis:
                yield "  receding", _receding(edge.hysteresis, scene.solids.get(name))
        if self.source:
            yield "start", self.source

    def _listed(self, table: str, names: Iterable[str]) -> Iterator[tuple[str, str]]:
        """The names, each with "". Of many copies from ``each``, most give way to one remark."""
        stated_names: Any = self._resolved.get(table, ())

        def original(name: str) -> str:
            return name if name in stated_names else re.sub(r"_\d+$", "", name)

        for _, group in groupby(names, original):
            shown = abridged(copies := list(group))
            for name in shown:
                yield (name, "") if name else ("…", f"{len(copies) - len(shown) + 1} more")

    def _faces(self, solid: Faceted) -> Iterator[tuple[str, str]]:
        places = solid.portrait.places
        size = max((float(np.abs(place).max()) for place in places.values()), default=0.0)
        factor, unit = unit_for(self._resolved, "x", size)
        for face, (name, angle) in enumerate(zip(solid.names, solid.angles, strict=True)):
            where = "not found on the surface of the solid"
            if face in places:
                where = f"at {place_text(factor * places[face], factor * size)} {unit}".rstrip()
            yield f"  {name}", f"{'varies' if angle is None else f'{angle:.4g}°':<7} {where}"

    def _holes(self) -> list[str]:
        """The wires that lie inside another, in its plane."""
        rings = {} if self.case.problem.topology == "rectangle" else self.scene.wires
        coarse = {name: ring[:: 1 + len(ring) // 200] for name, ring in rings.items()}
        groups = [body.supports for body in self.case.problem.bodies] or [tuple(rings)]
        wires = [[name for name in group if name in rings] for group in groups]
        return [
            name
            for group in wires
            for name in group
            if any(
                other != name
                and (normal := plane_normal([coarse[name], coarse[other]])) is not None
                and surrounds(rings[other], coarse[name][0], normal)
                for other in group
            )
        ]

    def _wire(self, name: str, wire: Wire) -> str:
        problem = self.case.problem
        kind = ("closed" if wire.closed else "open") + (" plane" if name in problem.planes else "")
        length = self._shown("x", wire_length(wire))
        corners = counted(len(self.scene.corners[name]), "corner", "corners")
        return f"{kind} wire, {length} long, with {corners}"

    def _liquid(self) -> Iterator[tuple[str, str]]:
        problem, setting = self.case.problem, self._setting
        numbers = {body.name: k for k, body in enumerate(problem.bodies)}
        scene_junctions = self.scene.guess and self.scene.guess.junctions
        if not numbers:
            yield "liquid", self._material(problem.fixed, 0)
        for name, note in self._listed("body", numbers):
            if note:
                yield name, note
                continue
            body = problem.bodies[numbers[name]]
            contacts = setting.bodies[numbers[name]].contacts
            angles = {k: f" (at an angle {_angle(own.angle)})" for k, own in contacts.items()}
            supports = ", ".join(
                k + angles.get(k, "") if k else "…"
                for k in abridged([own for own in body.supports if own != FAR])
            )
            place = f"may touch {supports}" if supports else "touches nothing"
            place = "has no supports" if scene_junctions and not supports else place
            yield f"body.{name}", f"{self._material(body.fixed, numbers[name])}; {place}"
        for pair, tension in list(setting.films.items())[:MOST_FILMS]:
            unit = convenient(kinds.TENSION, tension) if self._has_units else (1.0, "")
            names = " and ".join(problem.bodies[k].name for k in pair)
            yield "tension", f"{_in_unit([tension], '', *unit)} between {names}"
        pairs = zip(setting.sheets, setting.bodies, strict=False)
        heaviest = max(pairs, key=lambda pair: norm(pair[1].weight) / pair[0].tension)
        tension, weight = heaviest[0].tension, float(norm(heaviest[1].weight))
        if not weight:
            yield "Bond number", "0, without gravity"
        elif len(numbers) > 1:  # the width of them all says nothing of one
            capillary = self._shown("x", math.sqrt(tension / weight))
            yield "gravity", f"the shortest capillary length is {capillary}"
        elif radius := self.scene.width / 2:
            capillary = self._shown("x", math.sqrt(tension / weight))
            basis = f"on half the width, {self._shown('x', radius)}; capillary length {capillary}"
            yield "Bond number", f"{weight * radius**2 / tension:.4g} {basis}"
        if values := [f"{k} = {self._shown(k, it)}" for k, it in problem.parameters.items()]:
            yield "parameters", ", ".join(values)
        if problem.free:
            yield "free", ", ".join(problem.free)
        fits: Any = self._resolved.get("fit", {})
        for name, target in fits.items():
            yield "fit", f"{name}, to {' and '.join(f'{k} = {it}' for k, it in target.items())}"

    def _material(self, fixed: str, number: int) -> str:
        setting = self._setting
        tension = setting.sheets[number].tension
        unit = convenient(kinds.TENSION, tension) if self._has_units else (1.0, "")
        held = f"{fixed} held at {self._shown(fixed, setting.bodies[number].held)}"
        if self.case.problem.fills_cell and not number:
            held = "the rest of the cell, at a pressure of 0"
        return f"{held}, surface tension {_in_unit([tension], '', *unit)}"

    def _task(self) -> Iterator[tuple[str, str]]:
        plan, grid = self.case.plan, self.case.grid
        yield "run", self._span(plan.span) if plan.span else "one surface"
        if plan.track:
            yield "track", self._span(plan.track)
        aim = f"to a tolerance of {grid.tolerance:g}" if grid.tolerance else "the default tolerance"
        if grid.size:
            aim = "patches of " * (len(grid.size) == 1) + f"{grid.size[0]} x {grid.size[-1]}"
        yield "grid", f"{grid.backend}, {aim}"

    def _span(self, span: Span) -> str:
        if path := self.case.plan.path:
            return f"{span.parameter} through {self._shown(span.parameter, *path, between=', ')}"
        return f"{span.parameter} from {self._shown(span.parameter, *span.range, between=' to ')}"


def _in_unit(values: Sequence[float], between: str, factor: float, unit: str) -> str:
    unit *= any(values)
    return between.join(f"{it * factor:.4g}" for it in values) + " " * (unit not in "°") + unit


def _angle(value: Any) -> str:
    if isinstance(value, FaceAngles):
        return "for each face"
    return "that varies" if callable(value) else f"of {math.degrees(value):.4g}°"


def _wall(contact: Contact) -> str:
    text = f"wall, with a contact angle {_angle(contact.angle)}"
    if contact.pad is None:
        return text
    pads, corners = len(set(contact.pad.owners)), len(contact.pad.corners)
    text += " on a pad with " if pads == 1 else f" on {pads} pads with "
    if holes := len(contact.pad.rims) - pads:
        text += f"{counted(holes, 'hole', 'holes')} and "
    text += counted(corners, "corner", "corners")
    return text if contact.outside is None else f"{text}, and one {_angle(contact.outside)} beyond"


def _receding(hysteresis: Hysteresis, solid: Faceted | None) -> str:
    def degrees(angle: Any) -> str:
        return "varies" if callable(angle) else f"{math.degrees(angle):.4g}°"

    if isinstance(inside := hysteresis.receding, FaceAngles):
        pairs = zip(solid.names, inside.angles, strict=True) if solid else ()
        text = ", ".join(f"{name} {degrees(angle)}" for name, angle in pairs) or "by face"
    else:
        text = degrees(inside)
    beyond = hysteresis.outside
    return text if beyond is None else f"{text} on a pad, and {degrees(beyond)} beyond"


def _topology(guess: Guess) -> str:
    """The topology in words, with the handles from χ = 2 sheets - 2 handles - loops."""
    edges = counted(guess.loops, "closed edge", "closed edges")
    if guess.outward is None:
        return f"one-sided, with {edges}"
    handles = (2 * guess.sheets - guess.euler - guess.loops) // 2
    if guess.sheets > 1 or not guess.loops:
        sheets = f"{guess.sheets} sheets" if guess.sheets > 1 else "one sheet"
        rest = f" and {counted(handles, 'handle', 'handles')}" * bool(handles)
        return f"{sheets}, with {edges if guess.loops else 'no edges'}{rest}"
    if handles:
        return f"{edges} and {counted(handles, 'handle', 'handles')}"
    return {1: "disk", 2: "annulus"}.get(guess.loops, f"{edges}, no handles")
