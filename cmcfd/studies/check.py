"""Check a case before a long run: everything that comes before the first solve."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array, Snapshot, norm
from cmcfd.case.case import Case
from cmcfd.diagram.edges import polyline
from cmcfd.diagram.trace import prepared
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError
from cmcfd.geometry.body.bath import FAR, stated
from cmcfd.geometry.drawing.landmarks import Portrait
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.rigid.placed import PlacedSheet, moved
from cmcfd.geometry.scenery import scenery
from cmcfd.geometry.smooth.rounding import Rounded
from cmcfd.geometry.supports import Angle, Contact, FaceAngles, owner, plain_names, walls_of
from cmcfd.geometry.walls import Wall
from cmcfd.results.figures.pictures import png
from cmcfd.results.figures.scene import Faceted, Guess, Scene
from cmcfd.results.preview import Preview
from cmcfd.results.store.unrecorded import shared_outputs
from cmcfd.start.seeds import grid_of
from cmcfd.studies.refine import stored_seed

CHORDS = 512  # of a wire as it is drawn
MOST_SMOOTH = 16  # bodies; more are drawn too small for their facets to show


def check(case: Case, picture: Path, *, force: bool = False) -> Preview:
    """Draw the case. If it has no first guess, the ``failure`` says why, and the rest is drawn."""
    outputs = shared_outputs(picture.parent)
    if picture.exists() and not (force or outputs.is_listed(picture.name)):
        raise InputError(
            f"{picture} exists, and cmcfd did not write it. Choose another name with --out, or "
            "use --force."
        )
    preview = Preview(case, _supports(case), case.problem.warnings)
    try:
        preview = _with_guess(preview)
    except InputError as error:
        preview = replace(preview, scene=_with_site(preview.scene, case.problem), failure=error)
    try:
        if content := png(preview.plot):
            outputs.write(picture.name, content, spare=True)
            preview = replace(preview, picture=picture)
    except OSError as error:
        raise InputError(f"Cannot write the picture {picture}: {error.strerror}.") from error
    return preview


def _supports(case: Case) -> Scene:
    problem = case.problem
    setting = problem.first_setting
    wires: dict[str, Array] = {}
    corners, walls, solids = {}, {}, {}
    for name, support in stated(setting.supports).items():
        if isinstance(support, Contact):
            walls[name] = support.wall.height
            if solid := _with_edges(support.wall):
                solids[name] = _faceted(solid, support.angle, _length(problem))
        else:
            wires[name] = polyline(support, CHORDS)
            stops = support.stops()[0]
            corners[name] = support.at(stops, 0) if len(stops) else np.empty((0, 3))
    weights = [body.weight for body in setting.bodies]
    return Scene(wires, corners, walls, max(weights, key=norm), solids=solids)


def _with_edges(wall: Wall) -> Solid | None:
    """A wall that has faces, as it is before any rounding."""
    if isinstance(wall, PlacedSheet) and isinstance(wall.original, Rounded):
        wall = moved(wall.original.corners.solid, wall.motion)
    wall = wall.corners.solid if isinstance(wall, Rounded) else wall
    return wall if isinstance(wall, Solid) else None


def _length(problem: Problem) -> float:
    """About the size of the first body, from its volume or its curvature."""
    setting = problem.first_setting
    if not (held := abs(setting.bodies[0].held)):
        return 1.0
    return held ** (1 / 3) if problem.fixed == "volume" else 2 * setting.tension / held


def _faceted(solid: Solid, angle: Angle, length: float) -> Faceted:
    angles = angle.angles if isinstance(angle, FaceAngles) else [angle] * len(solid.names)
    degrees = [None if callable(own) else math.degrees(own) for own in angles]
    return Faceted(Portrait.of(solid, length), solid.names, degrees)


@np.errstate(all="ignore")
def _with_site(scene: Scene, problem: Problem) -> Scene:
    """The scene with the place at which to look, and the walls there, for want of a guess."""
    supports = stated(problem.first_setting.supports)
    walls, marks = walls_of(supports), list(scene.wires.values())
    nears = [own.near for own in problem.bodies or [problem] if own.near is not None]
    if nears or not marks:
        points = [wall.point for wall in walls.values()] or [np.zeros(3)]
        reach = _length(problem) * np.array([[-1], [1]])
        marks += [middle + reach for middle in nears or [np.mean(points, axis=0)]]
    if not nears:
        feet = [wall.project(marks[0].mean(axis=0)[None]) for wall in walls.values()]
        marks += [foot for foot in feet if np.isfinite(foot).all()]
    site = np.vstack(marks)
    around = scenery(supports, site)
    backdrop = around.points[around.triangles] if around else None
    return replace(scene, site=site, backdrop=backdrop, near=np.array(nears) if nears else None)


def _with_guess(preview: Preview) -> Preview:
    case = preview.case
    seed, source = stored_seed(case, out=None) if case.origin else (None, "")
    tracer, start = prepared(
        case.problem, case.plan, replace(case.grid, symmetry="none"), seed=seed
    )
    assert start is not None
    if isinstance(start, Snapshot):
        grid, x = grid_of(start), start.arrays["nodes"][:, :3].copy()
    else:
        grid, x = start.grid, start.x
    is_fine = len(grid.size) == 1 and len(case.problem.bodies) <= MOST_SMOOTH
    mesh = grid.triangulation(x, fine=is_fine)[0]  # else only the patches' corners
    lines = {name: x[edge.nodes] for name, edge in grid.edges.items()}
    lines |= {name: np.r_[it, it[:1]] for name, it in lines.items() if grid.edges[name].closed}
    held, supports = (*preview.scene.wires, FAR), case.problem.first_setting.supports
    contacts = {name: line for name, line in lines.items() if owner(name, supports) not in held}
    if grid.bodies:
        names = plain_names(contacts, supports)
        contacts = {names[name]: line for name, line in contacts.items()}
    outward = None if grid.one_sided else tracer.ledger.side * mesh.normals
    euler = len(mesh.points) - len(mesh.sides.ends) + len(mesh.faces)
    guess = Guess(mesh.points, mesh.faces, outward, contacts, len(grid.loops), euler)
    if joins := grid.junctions:
        skeleton = joins.skeleton
        curves = (joins.segments[skeleton.curve == k] for k in np.flatnonzero(skeleton.is_junction))
        junctions = [x[np.r_[own[:, :-1].ravel(), own[-1, -1]]] for own in curves]
        guess = replace(guess, outward=None, sheets=len(skeleton.regions), junctions=junctions)
    else:
        guess = replace(guess, sheets=len(grid.sheets) or 1)
    scene, warnings = replace(preview.scene, guess=guess), tuple(tracer.ledger.warnings)
    return replace(preview, scene=scene, warnings=warnings, source=source)
