"""The problem on smooth walls from which the first guess is taken, when the walls have rims."""

from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.discretisation.patches.triangulation import Triangulation
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import NoEquilibrium
from cmcfd.errors import InputError
from cmcfd.geometry.faces.faces import Faces
from cmcfd.geometry.faces.sharp import Sharp
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import Contact, Supports, walls_of, wires_of
from cmcfd.geometry.walls import Cylinder, Plane, Sphere
from cmcfd.log import log
from cmcfd.start.solids.ball import Surroundings
from cmcfd.start.solids.cutting import Cutter, Piece, cut, free_volume
from cmcfd.start.solids.meniscus import flat_meniscus, likely_pieces
from cmcfd.start.solids.place import closest, upward

SHRINKS = 12
FILLED = 0.9  # of the way from its own centre to the rim that a contact line may reach


def _rimmed(supports: Supports) -> dict[str, Faces]:
    return {k: it.faces for k, it in supports.items() if isinstance(it, Contact) and it.faces}


def _default_point(problem: Problem) -> Array:
    """Where liquid starts: between the pads and pillar tops, or where the walls come closest."""
    supports = problem.first_setting.supports
    rimmed, walls = _rimmed(supports), walls_of(supports)
    wires = [wire.at(np.linspace(0, 6, 25), 0) for wire in wires_of(supports).values()]
    point = np.mean([*(it.centre for it in rimmed.values()), *(it.mean(0) for it in wires)], axis=0)
    if len(supports) == 1:
        return point
    # A box shows the others the face that is nearest to them.
    others = {k: it for k, it in walls.items() if k not in rimmed}
    if others and not wires:
        point = np.mean([point, *(it.project(point) for it in others.values())], axis=0)
    centres = [it.middle(point) for it in rimmed.values()]
    if wires or not others:
        return np.mean([*centres, *(it.mean(axis=0) for it in wires)], axis=0)
    return closest(walls, upward(problem), np.mean(centres, axis=0))


def _faces(problem: Problem, point: Array) -> dict[str, int]:
    supports, found = problem.first_setting.supports, {}
    for name, faces in _rimmed(supports).items():
        face, contact = int(faces.locate(point[None])[0]), supports[name]
        assert isinstance(contact, Contact)
        found[name] = face if contact.is_open(face) else 0
    return found


def smoothed(problem: Problem, point: Array | None = None) -> Problem:
    """The problem with each rimmed wall replaced by its face at the liquid, without the rims."""
    if not _rimmed(given := problem.first_setting.supports):
        return problem
    point = problem.near if point is None else point
    point = _default_point(problem) if point is None else point
    changes = {name: partial(Contact.on, zone=k) for name, k in _faces(problem, point).items()}
    return replace(problem.with_supports(changes), near=problem.near if wires_of(given) else point)


def fits_faces(mesh: Triangulation, supports: Supports) -> bool:
    """Whether a surface that was built on single faces lies on and outside the whole solids."""
    walls, slack = walls_of(supports).values(), 0.02 * mesh.length
    if not any(isinstance(wall, Solid) for wall in walls):
        return True
    heights = np.min([wall.height(mesh.points) for wall in walls], axis=0)
    is_free = [
        np.abs(heights[mesh.chain(loop)]).max() > slack for loop in range(mesh.loop.max() + 1)
    ]
    return bool(heights.min() > -slack and sum(is_free) <= len(wires_of(supports)))


def below_tops(problem: Problem) -> Problem:
    """The problem with a periodic cell's first level just below its post's top, on the side."""
    walls = walls_of(problem.first_setting.supports).values()
    post = next((it for it in walls if isinstance(it, Solid)), None)
    if post is None or problem.near is not None:
        return problem
    top = int(post.locate(post.point[None])[0])
    width = -post.past(top, post.point[None])[0][0]
    return replace(problem, near=post.point - 0.2 * width * post.sheets[top].normal(post.point))


def _excess(problem: Problem, around: Surroundings, piece: Piece) -> float:
    """By what factor the contact lines are too wide for their faces."""
    rimmed, worst = _rimmed(problem.first_setting.supports), 0.0
    faces = _faces(problem, around.point)
    for name, on in zip(around.walls, piece.on.T, strict=True):
        if name in rimmed and on.any():
            line = piece.points[on]
            radius = norm(line - line.mean(axis=0)).mean()
            gap = rimmed[name].past(faces[name], line)[0].max()
            worst = max(worst, radius / max(radius - gap, 1e-3 * radius) / FILLED)
    return worst


def _meets_other_faces(problem: Problem, piece: Piece) -> bool:
    """Whether liquid that was put on one face of a hollow solid would meet others as well."""
    walls = walls_of(problem.first_setting.supports)
    hollow = [
        wall for wall in walls.values() if isinstance(wall, Solid) and not isinstance(wall, Sharp)
    ]
    if any(wall.height(piece.points).min() < -0.02 * piece.length for wall in hollow):
        return True
    is_level = isinstance(piece.carrier, Plane)
    may_be_a_bore = hollow and (is_level or len(walls) == 1)
    if not (may_be_a_bore and (whole := flat_meniscus(Surroundings(problem)))):
        return False
    return len(walls) == 1 or whole.euler != piece.euler  # as with a second sheet, in a bore


def _wicked(around: Surroundings) -> tuple[Surroundings, list[Piece]]:
    """The pieces. Liquid that a corner would draw all round a rod starts on that rod's axis."""
    try:
        return around, likely_pieces(around)
    except NoEquilibrium:
        rods = (own for own in around.walls.values() if isinstance(own, Cylinder) and own.side > 0)
        if (rod := next(rods, None)) is None or not norm(
            aside := rod.across(around.point - rod.point)
        ):
            raise
    log.info("the liquid would wick along a corner, and so starts round the rod")
    around = replace(around, problem=replace(around.problem, near=around.point - aside))
    return around, likely_pieces(around)


def first_pieces(problem: Problem, cutter: Cutter = cut) -> tuple[Surroundings, list[Piece]]:
    """First surfaces among solids. Liquid that would pass a rim is shrunk, and centred."""
    around, pieces = _wicked(Surroundings(own := smoothed(problem), cutter))
    if own is not problem and problem.topology is None and _meets_other_faces(problem, pieces[0]):
        raise InputError("The liquid reaches more than one face of a solid.")
    if own is problem or _excess(problem, around, pieces[0]) <= 1:
        return around, pieces
    rimmed = _rimmed(problem.first_setting.supports)
    if problem.near is not None:  # keep its place between the walls, and its face of a box
        point, faces = around.point, _faces(problem, around.point)
        shifts = [it.middle(point) - it.sheets[faces[k]].project(point) for k, it in rimmed.items()]
        around = Surroundings(own := smoothed(problem, point + np.mean(shifts, axis=0)), cutter)
        pieces = likely_pieces(around)
    for _ in range(SHRINKS):
        excess, ball = _excess(problem, around, pieces[0]), pieces[0].carrier
        if excess <= 1 or not isinstance(ball, Sphere):
            break
        volume = free_volume(ball, around.walls) * float(np.clip(excess**-3, 0.1, 0.8))
        smaller = Surroundings(own.holding("volume", volume), cutter)
        try:
            more = likely_pieces(smaller)
        except InputError as error:
            log.info("a smaller first ball does not fit: %s", str(error))
            break
        is_alike = (more[0].touched == pieces[0].touched).all()
        if not is_alike or _excess(problem, smaller, more[0]) > 0.98 * excess:
            break
        around, pieces = smaller, more
    return around, pieces
