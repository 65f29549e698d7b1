"""Check a case before a long run: everything that comes before the first solve."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array, Snapshot
from cmcfd.case.case import Case
from cmcfd.diagram.edges import polyline
from cmcfd.diagram.trace import prepared
from cmcfd.errors import InputError
from cmcfd.geometry.supports import Contact
from cmcfd.results.figures.pictures import png
from cmcfd.results.figures.scene import Guess, Scene
from cmcfd.results.preview import Preview
from cmcfd.results.store.unrecorded import shared_outputs
from cmcfd.start.seeds import grid_of
from cmcfd.studies.refine import stored_seed

CHORDS = 512  # of a wire as it is drawn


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
        preview = replace(preview, failure=error)
    if preview.scene.wires or preview.scene.guess:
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
    corners, walls = {}, {}
    for name, support in setting.supports.items():
        if isinstance(support, Contact):
            walls[name] = support.wall.height
        else:
            wires[name] = polyline(support, CHORDS)
            stops = support.stops()[0]
            corners[name] = support.at(stops, 0) if len(stops) else np.empty((0, 3))
    return Scene(wires, corners, walls, setting.body.weight)


def _with_guess(preview: Preview) -> Preview:
    case = preview.case
    seed, source = stored_seed(case, out=None) if case.origin else (None, "")
    tracer, start = prepared(case.problem, case.plan, case.grid, seed=seed)
    assert start is not None
    if isinstance(start, Snapshot):
        grid, x = grid_of(start), start.arrays["nodes"][:, :3].copy()
    else:
        grid, x = start.grid, start.x
    mesh = grid.triangulation(x, fine=len(grid.size) == 1)[0]  # else only the patches' corners
    lines = {name: x[edge.nodes] for name, edge in grid.edges.items()}
    lines |= {name: np.r_[it, it[:1]] for name, it in lines.items() if grid.edges[name].closed}
    contacts = {name: it for name, it in lines.items() if name not in preview.scene.wires}
    outward = None if grid.one_sided else tracer.ledger.side * mesh.normals
    euler = len(mesh.points) - len(mesh.sides.ends) + len(mesh.faces)
    guess = Guess(mesh.points, mesh.faces, outward, contacts, len(grid.loops), euler)
    scene, warnings = replace(preview.scene, guess=guess), tuple(tracer.ledger.warnings)
    return replace(preview, scene=scene, warnings=warnings, source=source)
