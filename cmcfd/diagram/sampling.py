"""A solution as a ``Surface``, for storing and drawing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array, unit
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.diagram.surface import Surface
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.equations.system import State, System
from cmcfd.geometry.body.bath import stated
from cmcfd.geometry.body.skirts import skirts
from cmcfd.geometry.scenery import Scenery, scenery


def _surface(system: System, state: State, modes: Array) -> Surface:
    source, solved = system.grid, system.balance(state)
    grid, x, normal = source.display(), state.x, system.normals(state.x)
    gauss = source.gauss_curvature(x, normal)
    shown = solved
    if grid is not source:
        transfer, flat = Transfer(source, x, grid), replace(system, grid=grid)
        state = flat.snapped(replace(state, x=transfer.values(x), zones=None), sliding=False)
        given = [part.state.pressure for part in solved.parts]
        x, gauss, shown = state.x, transfer.values(gauss), replace(flat.balance(state), given=given)
        normal = grid.normals(x) if grid.one_sided else unit(transfer.values(normal))
        modes = np.array([transfer.speeds(mode) for mode in modes])
    mean, place = -system.side * shown.pressure / 2, shown.place
    modes = np.array([mode / mode[np.abs(mode).argmax()] for mode in modes])
    if not isinstance(grid, OnePatch):
        edges = {**grid.edges, **grid.seams}
        return Surface.from_mesh(
            topology=system.problem.topology,
            vertices=x,
            faces=grid.faces()[:, :: system.side],  # type: ignore[attr-defined]
            normal=normal,
            mean_curvature=mean,
            gauss_curvature=gauss,
            modes=modes,
            edges={name: it.nodes[:: it.sense * system.side] for name, it in edges.items()},
            skirts=()
            if grid.one_sided
            else [s for it in shown.parts for s in skirts(it.place, it.state.x, system.side)],
        )
    fields = [grid.table(field)[:, :: system.side] for field in (x, normal, mean, gauss)]
    return Surface(
        topology=grid.topology,
        periodic=grid.periodic,
        pole=grid.polar,
        points=fields[0],
        normal=fields[1],
        mean_curvature=fields[2],
        gauss_curvature=fields[3],
        modes=modes.reshape(len(modes), *grid.shape)[:, :, :: system.side],
        skirts=skirts(place, x, system.side),
    )


def surface(found: BranchPoint, count: int) -> Callable[[], Surface]:
    """The point's Surface, built when it is read, so that it keeps only nodes and modes."""
    system, state = found.solution.system, found.solution.state
    modes = found.solution.spectrum.vectors[:count].astype(np.float32)
    return lambda: _surface(system, state, modes)


def solids(found: BranchPoint) -> Callable[[], Scenery | None]:
    return partial(scenery, stated(found.solution.balance.setting.supports), found.solution.state.x)
