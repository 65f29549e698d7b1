"""A first surface on closed wires, with an edge on each wall that the liquid reaches."""

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import CubicSpline

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.triangulation import Triangulation
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.rims import boundary_loops
from cmcfd.geometry.supports import walls_of, wires_of
from cmcfd.geometry.walls import Plane, Sphere, Wall, onto
from cmcfd.geometry.wires import Curve
from cmcfd.start.solids.cutting import Piece, cut
from cmcfd.start.solids.place import distance, nearest
from cmcfd.start.spanning import spanning

ON_WALL = 1e-5  # of the wires' size: what coordinates written to six digits leave
STRETCH = 1.25  # without ``near``, a cap that so nearly reaches a wall is meant to wet it
CATENOID = 0.66  # how far a film reaches from a ring to a plate, in radii


def stand_in(points: Array) -> Curve:
    """A smooth wire along a loop of points, which stands in for a contact line."""
    points = np.r_[points, points[:1]]
    along, s = np.r_[0, np.cumsum(norm(np.diff(points, axis=0)))], np.linspace(0, 1, 25)
    knots = np.array([np.interp(s % 1 * along[-1], along, part) for part in points.T]).T
    return Curve(CubicSpline(s, knots, bc_type="periodic"), closed=True)


def contact_lines(pieces: list[Piece]) -> list[Array]:
    loops = [(piece, loop) for piece in pieces for loop in boundary_loops(piece.faces)]
    return [piece.points[loop] for piece, loop in loops if piece.on[loop].any(axis=1).all()]


def _surrounds(rim: Rim, point: Array, axis: Array) -> bool:
    rays = rim.points - point - np.outer((rim.points - point) @ axis, axis)
    turns = np.arctan2(cross(rays[:-1], rays[1:]) @ axis, dot(rays[:-1], rays[1:]))
    return bool(abs(turns.sum()) > np.pi)


def _cap_height(problem: Problem, radius: float) -> float:
    """The height of the spherical cap on a ring that has the problem's volume or pressure."""
    setting = problem.first_setting
    if problem.fixed == "volume":
        fullness = 3 * setting.body.held / (np.pi * radius**3)
        return float(2 * radius * np.sinh(np.arcsinh(fullness) / 3))
    sine = np.clip(setting.body.held * radius / (2 * setting.sheet.tension), -1, 1)
    return float(radius * np.tan(np.arcsin(sine) / 2))


def substrates(walls: Mapping[str, Wall], rims: list[Rim], size: float) -> dict[str, Wall]:
    """The walls on which a wire lies. No wire may enter a solid."""
    found = {}
    for name, wall in walls.items():
        for rim in rims:
            if (heights := wall.height(rim.points)).min() < -ON_WALL * size:
                raise InputError(
                    f"boundary.{rim.names[0][0]}.wire enters the solid of boundary.{name}.wall "
                    f"near {place_text(rim.points[heights.argmin()])}. Move one of them, or "
                    "let an open wire end on the wall."
                )
            if heights.max() < ON_WALL * size:
                found[name] = wall
    return found


def _meet(wall: Wall, other: Wall, point: Array, reach: float) -> bool:
    """Whether two walls have a crease within reach of the point."""
    crease = onto([wall, other], point)
    miss = abs(wall.height(crease)) + abs(other.height(crease))
    return bool(miss < ON_WALL * reach and norm(crease - point) < reach)


def on_wires(problem: Problem) -> tuple[Triangulation, Array | None]:
    """The surface, and a direction out of the liquid if the solids decide that."""
    setting, near = problem.first_setting, problem.near
    walls, wires = walls_of(setting.supports), wires_of(setting.supports)
    film, rims = spanning(wires)
    areas, radius = norm(film.areas), film.length
    centre = areas @ film.points[film.faces].mean(axis=1) / areas.sum()
    span = film.areas.sum(axis=0)
    under, is_flat = substrates(walls, rims, radius), norm(span) > 0.5 * areas.sum()
    walls, axis = {k: it for k, it in walls.items() if k not in under}, unit(span)
    outward = problem.outward
    if outward is None and under:
        outward = next(iter(under.values())).normal(rims[0].points).mean(axis=0)
    if outward is None and near is not None and abs((near - centre) @ axis) > 1e-3 * radius:
        outward = axis * np.sign((near - centre) @ axis)
    lines, wetted, height = [], set[str](), _cap_height(problem, radius)
    # On a path it may come to touch the wall by itself.
    height *= STRETCH if near is None and not under and problem.past is None else 1
    for name, wall in walls.items():
        if is_flat:
            reach = 1.2 * float(norm(film.points - centre).max())
            holes = contact_lines(cut(Plane(centre, axis), {name: wall}, reach))
            if own := [it for it in holes if sum(_surrounds(r, it[0], axis) for r in rims) % 2]:
                lines += own
                continue
        foot = nearest(wall, centre if near is None else near)
        ahead = float((foot - centre) @ axis)
        way = np.sign(ahead if outward is None else outward @ axis) * axis
        if is_flat and height > 0:
            ball = (radius**2 + height**2) / (2 * height)
            middle = centre + (height - ball) * way
            reached = wall.height(centre + height * way) < 0 or (
                distance(wall, middle) < ball and (nearest(wall, middle) - centre) @ way > 0
            )
        else:
            reached = is_flat and not height and 0 < (foot - centre) @ way < CATENOID * radius
            reached &= problem.fixed == "pressure" and not under
        if near is not None and problem.fixed == "volume":
            reached |= distance(wall, near) < np.cbrt(0.75 * setting.body.held / np.pi)
        if reached and name not in wetted:
            size = min(0.85 * radius, 1.6 / max(abs(float(wall.bending(foot))), 1e-300))
            ball_walls = {k: w for k, w in walls.items() if k == name or _meet(wall, w, foot, size)}
            wetted |= set(ball_walls)
            touching = contact_lines(cut(Sphere(foot, size), ball_walls, size))
            lines += sorted(touching, key=len)[-1:]
            outward = None
    if lines:
        film, _ = spanning({**wires, **{f"({k})": stand_in(it) for k, it in enumerate(lines)}})
    return film, outward
