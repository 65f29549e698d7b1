"""The directions in a bifurcation's kernel along which branches may leave."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.arc import find_root
from cmcfd.continuation.corrector import holding_force
from cmcfd.continuation.events import Found, kernel
from cmcfd.continuation.solution import Direction
from cmcfd.continuation.symmetry import neutral_modes
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import State

ANGLES = 24


@dataclass(frozen=True, eq=False)
class Aim:
    """A mode (n,). Aims of different ``family`` cannot lead to copies of one branch."""

    mode: Array
    family: int = 0


def _basis(event: Found) -> Array:
    """The kernel in a basis that does not depend on the eigensolver's whim.

    The first vector has the grid's mirror symmetry, so that the grid keeps it.
    """
    solution = event.solution
    modes, grid = kernel(solution, event.critical), solution.system.grid
    mix, triangle = np.linalg.qr((modes * solution.linear.mass) @ grid.probes(len(modes)).T)
    return (mix * np.where(np.diag(triangle) < 0, -1, 1)).T @ modes


def set_out(event: Found, mode: Array, amplitude: float) -> tuple[Direction, State, Condition]:
    """A guess along the mode, on a hyperplane that the parent branch does not cross."""
    solution = event.solution
    along, parent = solution.unit(solution.along_mode(mode)), solution.unit(event.direction)
    along = solution.unit(along + parent * -solution.inner(along, parent))
    guess, values = solution.ahead(along, amplitude)
    return along, guess, solution.condition(along, values)


def _scan(event: Found, basis: Array, amplitude: float) -> list[Aim]:
    """Directions in a kernel of two modes along which no force is needed to hold the angle."""
    at = 0.0

    def force(angle: float) -> float:
        nonlocal at
        at, (cos, sin) = angle, (np.cos(angle), np.sin(angle))
        _, guess, condition = set_out(event, cos * basis[0] + sin * basis[1], amplitude)
        return holding_force(
            event.solution.system, guess, condition, cos * basis[1] - sin * basis[0]
        )

    angles = (np.arange(ANGLES + 1) - 0.5) * (2 * np.pi / ANGLES)
    forces = np.array([force(angle) for angle in angles])
    found = []
    for k in np.flatnonzero(forces[:-1] * forces[1:] < 0) if np.abs(forces).max() > 1e-10 else ():
        slope = (forces[k + 1] - forces[k]) / (angles[1] - angles[0])
        tolerance = max(1e-4 * abs(slope), 1e-11)
        find_root(
            force, angles[k] - forces[k] / slope, slope, tolerance, (angles[k], angles[k + 1])
        )
        found.append(Aim(np.cos(at) * basis[0] + np.sin(at) * basis[1], int(np.sign(slope))))
    return found or [Aim(basis[0]), Aim(-basis[0])]


def aims(event: Found, amplitude: float) -> tuple[list[Aim], bool]:
    """Modes to try, and whether a rigid motion carries the first through a family of copies."""
    basis, system = _basis(event), event.solution.system
    guess = set_out(event, basis[0], max(amplitude, 0.02))[1]
    turns = len(neutral_modes(system.balance(guess), system.normals(guess.x))) > len(
        event.solution.neutral
    )
    if len(basis) == 2:
        return ([Aim(basis[0])] if turns else _scan(event, basis, amplitude)), turns
    mixed = [a + sign * b for a, b in combinations(basis, 2) for sign in (1, -1)]
    modes = [*basis, *mixed, *([basis.sum(axis=0)] if len(basis) > 2 else [])]
    return [Aim(sign * mode) for mode in modes for sign in (1, -1)], turns
