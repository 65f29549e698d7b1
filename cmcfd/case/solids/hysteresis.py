"""The keys ``receding`` and ``receding_outside``, and the frame that carries a wall's footprint."""

from collections.abc import Callable

import numpy as np

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.case.formula import Values
from cmcfd.case.solids.angles import read_angle, read_angles
from cmcfd.case.table import Table
from cmcfd.continuation.plan import Plan
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError
from cmcfd.geometry.faces.sharp import Box, Pillar
from cmcfd.geometry.rigid.motion import Motion
from cmcfd.geometry.supports import Angle, Contact, FaceAngles, Hysteresis
from cmcfd.geometry.walls import Plane, Sphere, Turned, Wall


def _axis(wall: Wall) -> Array | None:
    if isinstance(wall, Plane):
        return wall.direction
    return wall.axis if isinstance(wall, Turned | Pillar) else None


def _frame(wall: Wall, first: Wall) -> Motion:
    """The frame that a named solid's own keys give it. It turns as little as its axis allows."""
    if isinstance(wall, Box | Sphere):
        return Motion(wall.low if isinstance(wall, Box) else wall.point)
    if (axis := _axis(wall)) is None or (old := _axis(first)) is None:
        return Motion()
    upright = np.sign(old) * (np.arange(3) == np.abs(old).argmax())
    pivot = cross(upright, axis)
    angle = float(np.arctan2(norm(pivot), upright @ axis))
    return Motion.turn(unit(pivot), angle, np.zeros(3)).then(Motion(wall.point))


def read_hysteresis(
    table: Table, wall: Callable[[Values], Wall], motion: Callable[[Values], Motion] | None
) -> Callable[[Values, Wall], Hysteresis | None]:
    """As a function of the parameters and of the wall in its place. ``wall`` is not yet moved."""
    if "receding_outside" in table and not ("angle_outside" in table and "receding" in table):
        raise table.error("receding_outside", "it needs angle_outside and receding. Give those.")
    if "receding" not in table:
        return lambda values, placed: None
    first = wall(table.parameters)
    inside = read_angles(table, first, "receding", default=table.get("angle"))
    outside = read_angle(table, "receding_outside") if "receding_outside" in table else None

    def hysteresis(values: Values, placed: Wall) -> Hysteresis:
        frame = _frame(wall(values), first)
        frame = frame.then(motion(values)) if motion else frame
        return Hysteresis(inside(values, placed), outside(values) if outside else None, frame)

    return hysteresis


def _each(angle: Angle | None, count: int) -> list[Angle | None]:
    return list(angle.angles) if isinstance(angle, FaceAngles) else [angle] * count


def _check_order(name: str, contact: Contact, whose: str) -> None:
    """Refuse a receding angle above the advancing one. Those that vary are checked on the line."""
    assert contact.hysteresis is not None
    count = len(getattr(contact.wall, "sheets", "_"))
    pairs = zip(_each(contact.hysteresis.receding, count), _each(contact.angle, count), strict=True)
    for end, own in (("", pairs), ("_outside", [(contact.hysteresis.outside, contact.outside)])):
        for low, high in own:
            if isinstance(low, float) and isinstance(high, float) and low > high + 1e-12:
                raise InputError(
                    f"boundary.{name}.receding{end}: {np.degrees(low):g} is above {whose}angle{end}"
                    f", {np.degrees(high):g}. That is the advancing angle, and must be larger."
                )


def check_hysteresis(problem: Problem, plan: Plan) -> None:
    """Refuse receding angles that have no meaning, at the start or at any value of a path."""
    name = plan.span.parameter if plan.span else ""
    stops = [{name: value} for value in plan.path if name in problem.parameters]
    for wall, first in problem.first_setting.supports.items():
        if not (isinstance(first, Contact) and first.hysteresis):
            continue
        if plan.span and not plan.path:
            low, high = plan.span.range
            raise InputError(
                f"boundary.{wall}.receding: with hysteresis a surface depends on the way to it, "
                f"but continuation.range has no direction. Write path = [{low:g}, {high:g}, "
                f"{low:g}] in its place, or remove receding."
            )
        for stop in stops or [{}]:
            setting = problem.setting({**problem.parameters, **stop})
            own = {"": setting.supports[wall]}
            for named, body in zip(problem.bodies, setting.bodies, strict=False):
                own[f"body.{named.name}." * (wall in body.contacts)] = body.contacts.get(
                    wall, own[""]
                )
            for whose, contact in own.items():
                assert isinstance(contact, Contact)
                _check_order(wall, contact, whose)
