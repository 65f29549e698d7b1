"""Finding the branches that leave a bifurcation point."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.arc import Arc, find_root
from cmcfd.continuation.corrector import correct, holding_force
from cmcfd.continuation.events import Found, kernel
from cmcfd.continuation.invariants import invariant_scales, invariants
from cmcfd.continuation.solution import Direction, analyse
from cmcfd.continuation.stepper import Point, arc_length, chord
from cmcfd.continuation.symmetry import neutral_modes
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import State
from cmcfd.linalg.matrix import SolverError

AMPLITUDES = (0.02, 0.005, 0.001)
ANGLES = 24


@dataclass(frozen=True, eq=False)
class Offshoot:
    """A new branch: the arcs from the bifurcation to its first point on one side or on both."""

    arcs: tuple[Arc, ...]
    origin: str
    copies: str


def _basis(event: Found) -> Array:
    """The kernel in a basis that does not depend on the eigensolver's whim.

    The first vector is even about v = 0, so that a grid with that mirror keeps it.
    """
    solution = event.solution
    modes, grid = kernel(solution, event.critical), solution.system.grid
    u, v = grid.coordinates()
    v = v if grid.topology != "rectangle" else 1.3 + v
    probes = np.array(
        [np.exp((1 + k / 3) * u + 3 * np.cos(v - 0.3 * k)) for k in range(len(modes))]
    )
    mix, triangle = np.linalg.qr((modes * solution.linear.mass) @ probes.T)
    return (mix * np.where(np.diag(triangle) < 0, -1, 1)).T @ modes


def _aim(event: Found, mode: Array, amplitude: float) -> tuple[Direction, State, Condition]:
    """A guess along the mode, on a hyperplane that the parent branch does not cross."""
    solution = event.solution
    along, parent = solution.unit(solution.along_mode(mode)), solution.unit(event.direction)
    along = solution.unit(along + parent * -solution.inner(along, parent))
    guess, values = solution.ahead(along, amplitude)
    return along, guess, solution.condition(along, values)


def _land(event: Found, mode: Array, amplitude: float) -> Arc:
    origin, (along, guess, condition) = event.solution, _aim(event, mode, amplitude)
    solution = analyse(correct(origin.system, guess, [condition]), len(origin.mu), origin.hint())
    across, length = chord(origin, solution), arc_length(origin, solution)
    if origin.inner(along, across) < 0.7 * amplitude or length > 15 * amplitude:
        raise SolverError("the step fell back onto the parent branch")
    lowest = min(event.critical)
    if not lowest <= solution.index <= lowest + len(event.critical):
        raise SolverError("another event lies within the step")
    tangent = solution.tangent(along)
    # The tangent at the bifurcation is that of the parabola through both ends.
    return Arc(Point(origin, across * (2 / length) + tangent * -1), Point(solution, tangent))


def _is_clear(arc: Arc, event: Found) -> bool:
    """Whether the eigenvalue of the new branch's amplitude stands out from the grid's error."""
    solution = arc.end.solution
    modes = solution.spectrum.vectors[: len(solution.mu)]
    overlaps = (modes * solution.linear.mass) @ kernel(event.solution, event.critical).T
    radial = np.abs(solution.overlaps(modes, arc.end.tangent)) * np.linalg.norm(overlaps, axis=1)
    return bool(abs(solution.mu[np.argmax(radial)]) > solution.mu_error)


def _scan(event: Found, basis: Array, amplitude: float) -> list[Array]:
    """Directions in a kernel of two modes along which no force is needed to hold the angle."""
    at = 0.0

    def force(angle: float) -> float:
        nonlocal at
        at, (cos, sin) = angle, (np.cos(angle), np.sin(angle))
        _, guess, condition = _aim(event, cos * basis[0] + sin * basis[1], amplitude)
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
        found.append(np.cos(at) * basis[0] + np.sin(at) * basis[1])
    return found or [basis[0], -basis[0]]


def _candidates(event: Found, amplitude: float) -> tuple[list[Array], bool]:
    """Modes to try, and whether a rigid motion carries the first through a family of copies."""
    basis, system = _basis(event), event.solution.system
    guess = _aim(event, basis[0], max(amplitude, 0.02))[1]
    turns = len(neutral_modes(system.balance(guess), system.normals(guess.x))) > len(
        event.solution.neutral
    )
    if len(basis) == 2:
        return ([basis[0]] if turns else _scan(event, basis, amplitude)), turns
    mixed = [a + sign * b for a, b in combinations(basis, 2) for sign in (1, -1)]
    modes = [*basis, *mixed, *([basis.sum(axis=0)] if len(basis) > 2 else [])]
    return [sign * mode for mode in modes for sign in (1, -1)], turns


def _same(first: Arc, second: Arc, amplitude: float) -> bool:
    """Copies leave the bifurcation in the same direction, in numbers that they share."""
    origin, scales = first.start.solution, invariant_scales(first.start.solution)
    a, b = ((invariants(arc.end.solution) - invariants(origin)) / scales for arc in (first, second))
    size_a, size_b = np.linalg.norm(a), np.linalg.norm(b)
    tolerance = min(0.3, 1e-2 + origin.mu_error / origin.mu_scale / amplitude)
    alike = first.end.solution.index == second.end.solution.index and 0.6 < size_a / size_b < 1.7
    return bool(alike and np.linalg.norm(a / size_a - b / size_b) < tolerance)


def _landings(event: Found, amplitude: float) -> tuple[list[tuple[Array, Arc]], bool]:
    modes, turns = _candidates(event, amplitude)
    landed = []
    for mode in modes:
        try:
            landed.append((mode, _land(event, mode, amplitude)))
        except SolverError:
            if len(event.critical) < 3:  # there, every candidate is known to be a branch
                raise
    if not landed:
        raise SolverError("no branch was found along the kernel")
    return landed, turns


def offshoots(event: Found, control: str) -> list[Offshoot]:
    """One branch for each set of copies. Raises SolverError if none can be verified."""
    for amplitude in AMPLITUDES:
        try:
            landed, turns = _landings(event, amplitude)
            break
        except SolverError:
            if amplitude == AMPLITUDES[-1]:
                raise
    with suppress(SolverError):
        while amplitude < 0.1 and not all(_is_clear(arc, event) for _, arc in landed):
            (landed, turns), amplitude = _landings(event, 2 * amplitude), 2 * amplitude
    classes: list[list[tuple[Array, Arc]]] = []
    for mode, arc in landed:
        home = next((group for group in classes if _same(group[0][1], arc, amplitude)), None)
        if home is None:
            classes.append(home := [])
        home.append((mode, arc))
    found = []
    while classes:
        group = classes.pop(0)
        mode, arc = group[0]
        opposite = [
            (other, it)
            for other in classes
            for back, it in other
            if back @ mode < -0.99 * mode @ mode
        ]
        copies = "its rotated copies are not traced" if turns else ""
        if len(group) > 1 and not turns:
            copies = (
                "its mirror image is not traced"
                if len(group) == 2
                else f"its {len(group) - 1} mirror or rotated copies are not traced"
            )
        if opposite:
            classes = [other for other in classes if other is not opposite[0][0]]
            found.append(Offshoot((arc, opposite[0][1]), "transcritical", copies))
            continue
        onward = arc.end.solution.values[control] - event.solution.values[control]
        unstable_side = -event.slope * event.direction.rates[control]
        kind = "supercritical" if onward * unstable_side > 0 else "subcritical"
        level = {name: 0.0 for name in arc.start.tangent.rates}
        start = replace(arc.start, tangent=replace(arc.start.tangent, rates=level))
        found.append(Offshoot((Arc(start, arc.end),), f"{kind} pitchfork", copies))
    return found
