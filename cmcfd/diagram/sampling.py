"""A solution as a ``Surface``, for storing and drawing."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cmcfd.arrays import Array, unit
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.diagram.surface import LIQUID, Sides, Surface
from cmcfd.discretisation.grid import Grid, Part
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import State, System
from cmcfd.geometry.body.bath import stated
from cmcfd.geometry.scenery import Scenery, scenery
from cmcfd.geometry.supports import Supports, owner, plain_names


def _labels(grid: Grid, parts: Sequence[Part]) -> Array:
    """The number (n,) of each node's part."""
    labels = np.zeros(grid.nodes, np.int32)
    for number, part in enumerate(parts):
        labels[part.nodes] = number
    return labels


def _sheets(problem: Problem, grid: Grid, supports: Supports) -> tuple[tuple[Sides, ...], Array]:
    """The bodies on either side of each sheet, and the number (n,) of each node's sheet.

    They are in order of body and then of support, which a fresh layout leaves as it is.
    """
    names = [body.name for body in problem.bodies] or [LIQUID]
    bodies, places = _labels(grid, grid.bodies), {name: k for k, name in enumerate(supports)}

    def rank(sheet: Part) -> tuple[int, list[tuple[int, str]]]:
        edges = sorted((places[owner(edge, supports)], edge) for edge in sheet.grid.edges)
        return int(bodies[sheet.nodes[0]]), edges

    sheets = sorted(grid.sheets, key=rank)
    inside = bodies[[sheet.nodes[0] for sheet in sheets] or [0]]
    return tuple((names[body], None) for body in inside), _labels(grid, sheets)


def _foam_surface(balance: Any, **fields: Any) -> Surface:
    joins, grid = balance.joins, balance.system.grid
    skeleton, faces = joins.skeleton, grid.faces()
    names = [body.name for body in balance.system.problem.bodies] or [LIQUID]
    names = names[: max(skeleton.regions.max() + 1, len(balance.system.problem.bodies))]
    from cmcfd.geometry.body.skirts import skirts_of

    closures = {body: skirts_of(own) for body, own in balance.cells.closures.items()}
    junctions = {curve: list[Array]() for curve in np.flatnonzero(skeleton.is_junction)}
    for run in skeleton.runs:
        if (curve := skeleton.side_curve[run[0]]) in junctions:
            nodes = joins.along[run[np.argsort(skeleton.segment[run])]]
            junctions[curve].append(np.r_[nodes[:, :-1].ravel(), nodes[-1, -1]])
    return Surface.from_mesh(
        topology=None,
        vertices=balance.state.x,
        faces=faces,
        edges={name: edge.nodes for name, edge in grid.edges.items()},
        skirts=[skirt for own in closures.values() for skirt in own],
        sheets=[tuple([*names, None][k] for k in pair) for pair in skeleton.regions],  # type: ignore[misc]
        face_sheet=joins.sheet[faces[:, 0]],
        skirt_body=[body for body, own in closures.items() for _ in own],
        junctions=[*map(np.array, junctions.values())],
        bodies=names,
        sheet_shifts=skeleton.offsets[..., : len(balance.setting.period)] @ balance.setting.period,
        **fields,
    )


def _surface(system: System, state: State, modes: Array) -> Surface:
    source, solved = system.grid, system.balance(state)
    grid, x, normal = source.display(), state.x, system.normals(state.x)
    gauss = source.gauss_curvature(x, normal)
    shown = solved
    if grid is not source:
        transfer, flat = Transfer(source, x, grid), replace(system, grid=grid)
        state = flat.snapped(replace(state, x=transfer.values(x), zones=None), sliding=False)
        given = solved.body_pressures.tolist()
        x, gauss, shown = state.x, transfer.values(gauss), replace(flat.balance(state), given=given)
        normal = grid.normals(x) if grid.one_sided else unit(transfer.values(normal))
        modes = np.array([transfer.speeds(mode) for mode in modes])
    mean, place = -system.side * shown.pressure / 2, shown.place
    modes = np.array([mode / (mode[np.abs(mode).argmax()] or 1) for mode in modes])
    if grid.junctions:
        fields = {"normal": normal, "mean_curvature": mean, "gauss_curvature": gauss}
        return _foam_surface(shown, modes=modes, **fields)
    sheets, sheet_of = _sheets(system.problem, grid, shown.setting.supports)
    if isinstance(grid, RoundGrid):
        x, mean = (
            np.r_[x, source.poles(solved.state.x)],
            np.r_[mean, -system.side * source.poles(solved.pressure) / 2],
        )
        normal = np.r_[normal, unit(source.poles(system.normals(solved.state.x)))]
        gauss, sheet_of = np.r_[gauss, mean[grid.nodes :] ** 2], np.zeros(len(x), np.int32)
        modes = np.c_[modes, grid.poles(modes.T).T] if len(modes) else np.zeros((0, len(x)))
    topology = system.problem.topology
    from cmcfd.geometry.body.skirts import skirts

    if not (isinstance(grid, OnePatch) or (topology and grid.is_round)):
        edges, faces = {**grid.edges, **grid.seams}, grid.faces()  # type: ignore[attr-defined]
        if grid.bodies:
            names = plain_names(edges, shown.setting.supports)
            edges = {names[name]: edge for name, edge in edges.items()}
        parts = () if grid.one_sided else shown.parts
        closures = [skirts(part.place, part.state.x, system.side) for part in parts]
        return Surface.from_mesh(
            topology=system.problem.topology,
            vertices=x,
            faces=faces[:, :: system.side],
            normal=normal,
            mean_curvature=mean,
            gauss_curvature=gauss,
            modes=modes,
            edges={k: edge.nodes[:: edge.sense * system.side] for k, edge in edges.items()},
            skirts=[skirt for closure in closures for skirt in closure],
            sheets=sheets,
            face_sheet=sheet_of[faces[:, 0]],
            skirt_body=[body for body, closure in enumerate(closures) for _ in closure],
        )
    if isinstance(grid, RoundGrid):
        numbers = grid.as_one_patch()[:, :: system.side]
        tables = [field[numbers] for field in (x, normal, mean, gauss)]
        modes = modes[:, numbers]
    else:
        assert isinstance(grid, OnePatch)
        tables = [grid.table(field)[:, :: system.side] for field in (x, normal, mean, gauss)]
        modes = modes.reshape(len(modes), *grid.shape)[:, :, :: system.side]
    return Surface(
        topology=topology,
        periodic=isinstance(grid, RoundGrid) or grid.periodic,
        pole=any(grid.layout.poles) if isinstance(grid, RoundGrid) else grid.polar,
        points=tables[0],
        normal=tables[1],
        mean_curvature=tables[2],
        gauss_curvature=tables[3],
        modes=modes,
        skirts=skirts(place, shown.state.x, system.side),
        sheets=sheets,
    )


def surface(found: BranchPoint, count: int) -> Callable[[], Surface]:
    """The point's Surface, built when it is read, so that it keeps only nodes and modes."""
    system, state = found.solution.system, found.solution.state
    modes = found.solution.spectrum.vectors[:count].astype(np.float32)
    return lambda: _surface(system, state, modes)


def solids(found: BranchPoint) -> Callable[[], Scenery | None]:
    return partial(scenery, stated(found.solution.balance.setting.supports), found.solution.state.x)
