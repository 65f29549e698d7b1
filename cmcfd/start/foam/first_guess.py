"""Whether a case is a foam, and if so its first guess on patches."""

import numpy as np

from cmcfd.continuation.foam.fresh_layout import patches_on
from cmcfd.discretisation.foam.films import Film, size_of
from cmcfd.discretisation.foam.swaps import lengthened
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.patches.triangulation import LayoutError
from cmcfd.equations.foam.system import FoamSystem
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import NoEquilibrium, State
from cmcfd.errors import InputError, SolverError
from cmcfd.geometry.supports import Contact
from cmcfd.start.first_grid import Start
from cmcfd.start.foam.cluster import Alone, Cluster, foam_films, may_share
from cmcfd.start.foam.descent import NEW
from cmcfd.start.foam.frames import mesh_films


def _check_supports(problem: Problem, cause: str, *, wires: bool) -> None:
    for name, support in problem.first_setting.supports.items():
        if isinstance(support, Contact) and (support.faces or support.grazes):
            raise InputError(
                f"boundary.{name}: {cause} only on smooth walls, without edges or pads, and at "
                "angles between 0 and 180. Use such a wall, or give this one round."
            )
        if isinstance(support, Contact) and support.hysteresis:
            raise InputError(f"boundary.{name}: {cause} only on walls without receding. Remove it.")
        if not (wires or isinstance(support, Contact)):
            raise InputError(
                f"boundary.{name}: {cause} on a wire only if surface.start is a mesh. Give one."
            )


def _films(problem: Problem, alone: Alone) -> list[Film] | None:
    setting = problem.first_setting
    if problem.mesh is not None:
        _check_supports(problem, "sheets with junctions end", wires=True)
        return mesh_films(problem)
    if problem.fills_cell:
        return foam_films(problem)
    if is_bound := bool(setting.bath or len(setting.period)):
        _check_supports(problem, "several bodies in a pool or a periodic cell rest", wires=False)
    elif not may_share(problem):
        return None
    cluster = Cluster(problem, alone)
    if not is_bound and not any(cluster.pairs()):
        return None
    _check_supports(problem, "bodies that share a film rest", wires=False)
    films = cluster.films()
    return films if is_bound or any(min(film.regions) >= 0 for film in films) else None


def start_of_foam(problem: Problem, options: GridOptions, alone: Alone) -> Start | None:
    """None if the bodies share no film, and so are to be solved ``alone``."""
    if not (films := _films(problem, alone)):
        return None
    try:
        if not problem.guided:
            films = lengthened(films, problem.first_setting.period, NEW * size_of(films))
        grid, x = patches_on(films, problem.first_setting, options, draft=True)
        system = FoamSystem(problem, grid, (0, 0))
        state = system.snapped(State(x, 0.0, problem.parameters))
        system.balance(state).residual(np.zeros_like(x))
    except NoEquilibrium as error:
        raise InputError(f"{str(error)[0].upper()}{str(error)[1:]}.") from error
    except (LayoutError, SolverError) as error:
        remedy = (
            "Give a smoother mesh" if problem.guided else "Move the bodies' points near a little"
        )
        raise InputError(
            f"cmcfd could not lay patches out on its first guess: {error}. {remedy}."
        ) from error
    return Start(grid, state.x, 1)
