"""The first guess of liquid among smooth, round solids, which needs no mesh of the full surface."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.adaptation.meridians import Scope, on_meridian
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError, SolverError
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import walls_of
from cmcfd.geometry.walls import Sphere


def among_round_solids(
    problem: Problem, options: GridOptions, scope: Scope
) -> tuple[Grid, Array] | None:
    """A piece of a ball, facing out of the liquid. None leaves all else to the usual guesses."""
    supports = problem.first_setting.supports
    walls = walls_of(supports)
    if problem.guided or problem.first_setting.bath or not 0 < len(walls) == len(supports):
        return None
    if any(isinstance(wall, Solid) for wall in walls.values()):
        return None
    from cmcfd.start.solids.free_ball import free_ball
    from cmcfd.start.solids.revolved import cut_round
    from cmcfd.start.solids.within_rims import first_pieces

    with suppress(InputError, SolverError):  # which those guesses meet too, and explain
        if free_ball(problem):
            return None
        around, (piece, *_) = first_pieces(problem, cut_round)
        names = [name for name, is_on in zip(around.walls, piece.touched, strict=True) if is_on]
        # Each line is to have a wall of its own, and each boundary of a topology a line.
        is_plain = len(names) == 2 - piece.euler and not (
            problem.topology and len(names) < len(walls)
        )
        is_whole = len(walls) == 1 or around.setting.body.held == problem.first_setting.body.held
        if is_plain and is_whole and isinstance(piece.carrier, Sphere):
            on = piece.on[:, piece.touched]
            mesh = replace(piece, loop=np.where(on.any(axis=1), on.argmax(axis=1), -1))
            return on_meridian(
                problem, mesh, [((name, 1),) for name in names], options, scope, piece.carrier
            )
    return None
