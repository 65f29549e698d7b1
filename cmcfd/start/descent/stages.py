"""The descent: stages of steps downhill, between which the surface is mended and meshed afresh."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.continuation.effort import LAYOUT, spend
from cmcfd.continuation.numerics import ENDS, SEARCH
from cmcfd.discretisation.differences.patches import DifferencePatches
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.patches.laying_out import lay_out, projection
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.discretisation.patches.rim import Names, Rim
from cmcfd.discretisation.patches.sizing import sizes_for
from cmcfd.discretisation.patches.triangulation import LayoutError, Triangulation, halved
from cmcfd.equations.problem import Problem, Setting
from cmcfd.equations.system import State, System
from cmcfd.errors import SolverError
from cmcfd.geometry.attaching import attached
from cmcfd.geometry.faces.features import finest_features
from cmcfd.geometry.faces.stretches import rims_at_edges
from cmcfd.geometry.rims import BadMesh
from cmcfd.geometry.supports import Contact, owner, walls_of
from cmcfd.immutable import immutable
from cmcfd.log import log
from cmcfd.start.descent.flow import Slope
from cmcfd.start.descent.surgery import (
    cut_by_solids,
    faired,
    is_sunk,
    mended,
    without_ball,
    without_tail,
)
from cmcfd.start.settling import RunsAway

STAGES, STEPS = 30, 25  # the most of each, in a descent and in a stage
FINENESS = 0.75  # of the cells, beside the patches that would serve
CORNERS = 1e-2  # the tolerance for which the cells are graded towards corners
MOST_CELLS = 6000
DRAG = (0.05, 3.0, 3e3)  # the least, first and greatest, in units of the inverse square of the size
AT_REST = 0.02  # the size of a step that has nearly no drag, and changes nothing
WORN, FRESH = 1.3, 0.6  # the distortion that ends a stage, and that with which the descent may end
SIDES = (-1e-9, 1e-9)  # of a value of s
CRUMPLES = (0.15, 0.3, 0.6)  # of the surface's size: the reach of each try at fairing it
STALLED = (5, 0.005)  # stages, in which the surface's size and place change by less than that share
NECK = 0.1  # of the surface's size: the width at which a ring of liquid on a wall breaks
VANISHED = 0.02  # of the surface's size: the radius of a contact line that lets go of its wall


@immutable
class Draft:
    """A triangulated surface with the edges of each loop. ``side`` is 1 if it faces outward."""

    mesh: Triangulation
    names: Sequence[Names]
    side: int = 1

    @staticmethod
    def of(points: Array, faces: Array, normals: Array, setting: Setting, side: int) -> "Draft":
        """Triangles whose boundary lies on the supports, with normals at their vertices."""
        try:
            mesh, rims = attached(points, faces, setting.supports, setting.period)
        except BadMesh as error:
            raise SolverError("the edges of a rough surface do not fit its supports") from error
        return Draft(replace(mesh, known_normals=normals), [rim.names for rim in rims], side)

    def changed(self, points: Array, faces: Array, setting: Setting) -> "Draft":
        """The draft with other triangles on much the same surface, or among other supports."""
        normals = self.mesh.normals[Finder(self.mesh.points).query(points)[1]]
        return Draft.of(
            points, faces, projection(self.mesh)(points, normals)[1], setting, self.side
        )

    def tied(self, setting: Setting) -> tuple[Triangulation, list[Rim]]:
        """The mesh and its rims, with a corner wherever a line crosses an edge of a solid."""
        rims, tied = rims_at_edges(self.mesh, self.names, setting.supports, self.side)
        return tied(self.mesh), rims

    def cut(self, setting: Setting) -> "Draft":
        """What is left outside the solids, with new contact lines where they cut it."""
        mesh, walls = self.mesh, walls_of(setting.supports)
        if not is_sunk(mesh.points, mesh.faces, walls):
            return self
        log.info("the surface has entered a solid, and is cut there")
        on_wires = [
            mesh.chain(loop)
            for loop, names in enumerate(self.names)
            if len(names) == 1 and owner(names[0][0], walls) not in walls
        ]
        kept = np.concatenate([np.zeros(0, int), *on_wires])
        points, faces = cut_by_solids(mesh.points, mesh.faces, walls, kept)
        new, rest = (
            points[Finder(mesh.points).query(points)[0] > 0],
            self.changed(points, faces, setting),
        )
        return rest.faired(new, CRUMPLES[0], setting) if len(new) else rest

    def healed(self, setting: Setting, before: Array) -> "Draft":
        """Without a drained tail, or a line that has shrunk from its length ``before`` to none."""
        mesh, lengths = self.mesh, self.lengths
        for loop, names in enumerate(self.names):
            supports = (setting.supports.get(owner(name, setting.supports)) for name, _ in names)
            if not all(isinstance(support, Contact) for support in supports):
                continue
            if lengths[loop] < min(2 * np.pi * VANISHED * mesh.length, 0.5 * before[loop]):
                if len(self.names) == 1:
                    raise RunsAway(
                        "it lets go of its wall", "falls" if setting.body.weight.any() else None
                    )
                log.info("the surface lets go of %s", names[0][0])
                return self.changed(*mended(mesh.points, mesh.faces, mesh.chain(loop)), setting)
            if rest := without_tail(mesh, loop, 2 * VANISHED * mesh.length):
                log.info("a drained tail of the liquid pinches off")
                return self.changed(*rest, setting)
        return self._broken(setting)

    def _broken(self, setting: Setting) -> "Draft":
        """With a ring of liquid cut through, where its two lines on one wall have all but met."""
        mesh, walls = self.mesh, walls_of(setting.supports)
        lines = {k: owner(own[0][0], walls) for k, own in enumerate(self.names) if len(own) == 1}
        for first, second in combinations(lines, 2):
            if lines[first] == lines[second] and (wall := walls.get(lines[first])):
                points, others = (mesh.points[mesh.chain(loop)] for loop in (first, second))
                gaps = Finder(others).query(points)[0]
                if gaps.min() < min(NECK * mesh.length, gaps.max() / 5):
                    log.info("the ring of liquid on %s breaks", lines[first])
                    neck, reach = points[gaps.argmin()], 3 * NECK * mesh.length
                    kept, faces = without_ball(mesh.points, mesh.faces, neck, reach, wall)
                    return self.changed(kept, faces, setting).faired(
                        neck[None], CRUMPLES[2], setting
                    )
        return self

    def faired(self, places: Array, reach: float, setting: Setting) -> "Draft":
        """With the crumples smoothed out near places (k, 3). Wires, seams and corners stay."""
        mesh, walls = self.mesh, walls_of(setting.supports)
        holder = np.full(len(mesh.points), "", dtype=object)
        for loop, names in enumerate(self.names):
            owners = np.array([owner(name, walls) for name, _ in names], dtype=object)
            s = mesh.s[mesh.chain(loop)] * len(names)
            before, after = (owners[np.floor(s + way).astype(int) % len(names)] for way in SIDES)
            holder[mesh.chain(loop)] = np.where(before == after, after, "")
        shares = np.clip(2 - 2 * Finder(places).query(mesh.points)[0] / (reach * mesh.length), 0, 1)
        points = faired(mesh, shares * ((mesh.loop < 0) | np.isin(holder, list(walls))))
        for name, wall in walls.items():
            if (own := (holder == name) & (points != mesh.points).any(axis=1)).any():
                points[own] = wall.project(points[own])
        normals = np.where(shares[:, None] > 0, mesh.moved(points).normals, mesh.normals)
        return replace(self, mesh=replace(mesh, points=points, known_normals=normals))

    @property
    def lengths(self) -> Array:
        loops = (self.mesh.points[self.mesh.chain(loop)] for loop in range(len(self.names)))
        return np.array([norm(x - np.roll(x, 1, axis=0)).sum() for x in loops])


def _steeper(contact: Contact) -> Contact:
    if callable(angle := contact.angle):
        return contact
    return replace(
        contact, angle=float(np.clip(angle, SEARCH.shallowest, np.pi - SEARCH.shallowest))
    )


def _laid_out(draft: Draft, setting: Setting) -> tuple[PatchGrid, Array]:
    (mesh, rims), weight = draft.tied(setting), float(norm(setting.body.weight))
    layer = np.sqrt(setting.sheet.tension / weight) if weight else np.inf
    noise = finest_features(mesh, rims, setting.supports)
    sizes = replace(sizes_for(mesh, rims, CORNERS, layer, noise=noise), factor=FINENESS)
    make = partial(DifferencePatches, options=GridOptions("fd", (1,), solver="lu"))
    return lay_out(mesh, mesh, rims, sizes, make, MOST_CELLS, tries=5)


def with_fairing(
    draft: Draft, setting: Setting, lay: Callable[[Draft], tuple[Grid, Array]]
) -> tuple[Grid, Array]:
    """The grid and nodes that ``lay`` makes. Finer cells do not cure a crumple: it is faired."""
    for reach in CRUMPLES:
        try:
            return lay(draft)
        except LayoutError as error:
            log.info("fairing the surface: %s", str(error))
            draft = draft.faired(error.place[None], reach, setting)
    try:
        return lay(draft)
    except LayoutError as error:
        raise SolverError(f"on the way downhill, {error}") from error


def on_cells(problem: Problem, draft: Draft, pressure: float) -> Slope:
    """The draft on fresh flat cells."""
    setting = problem.first_setting
    grid, x = with_fairing(draft, setting, partial(_laid_out, setting=setting))
    assert isinstance(grid, PatchGrid)
    if len(grid.layout.quads) > MOST_CELLS:
        raise SolverError(f"on the way downhill, over {MOST_CELLS} cells would be needed")
    spend(LAYOUT, grid.nodes)
    system = System(problem, grid, (0, 0), draft.side)
    state = system.snapped(State(x, pressure, problem.parameters), sliding=False)
    return Slope(system.balance(state))


def _stepped(here: Slope, drag: float) -> tuple[Slope, float, float]:
    """The next surface, the next drag, and the size of the step that was wanted."""
    balance = here.balance
    lack = balance.body.held - balance.volume if balance.system.problem.fixed == "volume" else None
    step, fill, pressure = here.descent(drag, lack)
    here = here if lack is None else here.with_pressure(pressure)
    size, shortage = here.size(step), here.size(fill)
    step, fill = step / max(size, 1), fill / max(2 * shortage, 1)
    state = here.balance.state
    for _ in range(3):
        there = here.at(replace(state, x=state.x + step + fill))
        # By the trapezoidal rule, the energy falls if the slope has not more than reversed.
        rebound = there.work(step) / -min(here.work(step), -1e-300)
        if rebound < 1 or shortage > size:
            break
        step, drag = step / 3, 4 * drag
    drag *= 2 if size > 1.5 or rebound > 0.5 else 0.4 if size < 0.7 else 1
    there = there.at(there.balance.state, releasing=True)
    return there, float(np.clip(drag, DRAG[0], DRAG[2])), max(size * max(drag, 1), shortage)


def descended(
    problem: Problem,
    draft: Draft,
    stages: int = STAGES,
    until: Callable[[Array, Array], bool] = lambda points, faces: False,
) -> tuple[Draft, bool]:
    """Where a rough surface comes to rest, and whether it has done so within that many stages.

    It stops early at any vertices and triangles for which ``until`` holds.
    Raises RunsAway if it swells or shrinks without end, and SolverError if it cannot be followed.
    """
    walls = walls_of(problem.first_setting.supports)
    problem = problem.with_supports(dict.fromkeys(walls, _steeper))
    setting, first, drag = problem.first_setting, draft.mesh.length, DRAG[1]
    pressure = setting.body.held if problem.fixed == "pressure" else 0.0
    history = list[Array]()
    for stage in range(stages):
        draft = draft.cut(setting)
        here, before = on_cells(problem, draft, pressure), draft.lengths
        grid, faces = here.grid, halved(here.grid.layout.quads)
        count = 0
        while count < STEPS:
            (here, drag, size), count = _stepped(here, drag), count + 1
            x, pressure = here.balance.state.x, here.balance.state.pressure
            if not np.isfinite(x).all():
                raise SolverError("the equations are not finite on the way downhill")
            if until(x, faces):
                return Draft(*grid.triangulation(x, fine=False), draft.side), False
            is_cut = is_sunk(x, faces, walls)
            if size < AT_REST or is_cut or grid.layout.strain(x) > WORN:
                break
        log.info(
            "descent, stage %d: %d steps on %d cells, the last of size %.2g, at a pressure of %.5g",
            *(stage + 1, count, len(grid.layout.quads), size, pressure),
        )
        draft = Draft(*grid.triangulation(x, fine=False), draft.side)
        is_calm = size < AT_REST * (1 if count < STEPS else 10)
        if is_calm and not is_cut and grid.layout.strain(x) < FRESH * (1 + stage / 5):
            return draft, True
        history.append(np.r_[draft.lengths.sum(), draft.mesh.length, draft.mesh.centre])
        if len(history) >= STALLED[0] and not is_cut:
            spread = np.ptp(history[-STALLED[0] :], axis=0) / draft.mesh.length
            if (spread < STALLED[1] * np.r_[2 * np.pi, 1, 1, 1, 1]).all():
                log.info("the descent makes no more headway")
                return draft, False
        if problem.fixed == "volume" and 0 < here.balance.volume < 0.5 * setting.body.held:
            first = draft.mesh.length  # it is still being filled
        if not 1 / ENDS.far < (growth := draft.mesh.length / first) < ENDS.far:
            raise RunsAway.by_growth(growth)
        draft = draft.healed(setting, before)
    return draft, False
