"""Rough surfaces other than one sheet with edges: a ball, or a sheet on each set of wires."""

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.triangulation import Triangulation
from cmcfd.equations.problem import Problem
from cmcfd.geometry.rims import rim_of
from cmcfd.geometry.supports import walls_of
from cmcfd.start.first_guess import side_facing
from cmcfd.start.solids.wired import substrates
from cmcfd.start.spanning import enclosing_side, spanning

ASIDE = 0.1  # the cosine below which one sheet lies beside another, and not behind it


def _turned_over(mesh: Triangulation) -> Triangulation:
    return Triangulation(mesh.points, mesh.faces[:, ::-1], mesh.loop, (1 - mesh.s) % 1)


def _outward(
    problem: Problem, sheet: Triangulation, rims: list[Rim], inside: Array
) -> Array | None:
    """A direction out of the liquid, which lies towards the point ``inside`` if that tells."""
    if problem.outward is not None:
        return problem.outward
    if under := substrates(walls_of(problem.first_setting.supports), rims, sheet.length):
        return next(iter(under.values())).normal(rims[0].points).mean(axis=0)
    away = sheet.centre - inside
    is_behind = abs(away @ unit(sheet.areas.sum(axis=0))) > ASIDE * np.hypot(
        norm(away), sheet.length
    )
    return away if is_behind else None


def on_sets_of_wires(problem: Problem) -> tuple[Triangulation, list[Rim]]:
    """A sheet for each of ``problem.sheets``, all facing out of the liquid."""
    supports = problem.first_setting.supports
    sheets = [spanning({name: supports[name] for name in names}) for names in problem.sheets]
    middle = np.mean([mesh.centre for mesh, _ in sheets], axis=0)
    parts, all_rims, count = [], list[Rim](), 0
    for mesh, rims in sheets:
        outward = _outward(problem, mesh, rims, middle if problem.near is None else problem.near)
        span = mesh.areas.sum(axis=0) / norm(mesh.areas).sum()
        if (enclosing_side(mesh, rims, outward) or side_facing(span, outward)) < 0:
            mesh = _turned_over(mesh)
            rims = [
                rim_of(((name, -sense),), supports) for rim in rims for name, sense in rim.names
            ]
        loop = np.where(mesh.loop < 0, -1, mesh.loop + len(all_rims))
        parts.append((mesh.points, mesh.faces + count, loop, mesh.s))
        all_rims, count = all_rims + rims, count + len(mesh.points)
    points, faces, loop, s = map(np.concatenate, zip(*parts, strict=True))
    return Triangulation(points, faces, loop, s), all_rims
