"""The branches that leave a bifurcation: their directions, first points, and copies."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.arc import Arc, find_root
from cmcfd.continuation.bifurcations.critical import BranchPoint, kernel
from cmcfd.continuation.bifurcations.unfolding import Imperfection
from cmcfd.continuation.corrector import correct, forced
from cmcfd.continuation.solution import Direction, Solution, analyse
from cmcfd.continuation.step_control import Point, arc_length, chord, typical
from cmcfd.continuation.symmetry import neutral_modes
from cmcfd.diagram.invariants import invariant_scales, invariants
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import State
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.log import attempt

ANGLES = 24
AMPLITUDES = (0.02, 0.005, 0.001)
LOPSIDED = 0.1  # twice the amplitude of a fold, over that of the step that has passed it


@immutable
class KernelDirection:
    """A mode (n,). Those of different ``family`` cannot lead to copies of one branch."""

    mode: Array
    family: int = 0


def _basis(event: BranchPoint) -> Array:
    """The kernel in a basis that does not depend on the eigensolver's whim.

    The first vector has the grid's mirror symmetry, so that the grid keeps it.
    """
    solution = event.solution
    modes, grid = kernel(solution, event.critical), solution.system.grid
    mix, triangle = np.linalg.qr((modes * solution.linear.mass) @ grid.probes(len(modes)).T)
    return (mix * np.where(np.diag(triangle) < 0, -1, 1)).T @ modes


def set_out(
    event: BranchPoint, mode: Array, amplitude: float
) -> tuple[Direction, State, Condition]:
    """A guess along the mode, on a hyperplane that the parent branch does not cross."""
    solution = event.solution
    along, parent = solution.unit(solution.along_mode(mode)), solution.unit(event.direction)
    along = solution.unit(along + parent * -solution.inner(along, parent))
    guess, values = solution.ahead(along, amplitude)
    return along, guess, solution.condition(along, values)


def _scan(
    event: BranchPoint, imperfection: Imperfection, basis: Array, amplitude: float
) -> list[KernelDirection]:
    """Directions in a kernel of two modes along which no force is needed to hold the angle."""
    at = 0.0

    def force(angle: float) -> float:
        nonlocal at
        at, (cos, sin) = angle, (np.cos(angle), np.sin(angle))
        _, guess, condition = set_out(event, cos * basis[0] + sin * basis[1], amplitude)
        across, system = cos * basis[1] - sin * basis[0], event.solution.system
        _, forces = forced(system, guess, [condition], across[None], imperfection.remedy(guess))
        return -float(forces[0])

    angles = (np.arange(ANGLES + 1) - 0.5) * (2 * np.pi / ANGLES)
    forces = np.array([force(angle) for angle in angles])
    found = []
    for k in np.flatnonzero(forces[:-1] * forces[1:] < 0) if np.abs(forces).max() > 1e-11 else ():
        slope = (forces[k + 1] - forces[k]) / (angles[1] - angles[0])
        tolerance = max(1e-4 * abs(slope), 1e-12)
        bracket = angles[k], angles[k + 1]
        find_root(force, angles[k] - forces[k] / slope, slope, tolerance, bracket)
        mode = np.cos(at) * basis[0] + np.sin(at) * basis[1]
        found.append(KernelDirection(mode, int(np.sign(slope))))
    return found or [KernelDirection(basis[0]), KernelDirection(-basis[0])]


def kernel_directions(
    event: BranchPoint, imperfection: Imperfection, amplitude: float
) -> tuple[list[KernelDirection], bool]:
    """Modes to try, and whether a rigid motion carries the first through a family of copies."""
    basis, system = _basis(event), event.solution.system
    guess = set_out(event, basis[0], max(amplitude, 0.02))[1]
    neutral = neutral_modes(system.balance(guess), system.normals(guess.x))
    turns = len(neutral) > len(event.solution.neutral)
    if len(basis) == 2:
        own = [KernelDirection(basis[0])] if turns else _scan(event, imperfection, basis, amplitude)
        return own, turns
    mixed = [a + sign * b for a, b in combinations(basis, 2) for sign in (1, -1)]
    modes = [*basis, *mixed, *([basis.sum(axis=0)] if len(basis) > 2 else [])]
    return [KernelDirection(sign * mode) for mode in modes for sign in (1, -1)], turns


@immutable
class BifurcatingBranch:
    """A new branch: the arcs from the bifurcation to its first point on one side or on both."""

    arcs: tuple[Arc, ...]
    origin: str
    copies: str


@immutable
class _Departure:
    aim: KernelDirection
    arc: Arc
    onward: float  # the change of the control


def _depart(
    event: BranchPoint,
    imperfection: Imperfection,
    aim: KernelDirection,
    amplitude: float,
    control: str,
) -> _Departure:
    """The first point off the bifurcation along a direction of its kernel."""
    origin, (along, guess, condition) = event.solution, set_out(event, aim.mode, amplitude)
    balance = correct(origin.system, guess, [condition], bias=imperfection.remedy(guess))
    solution = analyse(balance, len(origin.mu), origin.hint())
    across, length = chord(origin, solution), arc_length(origin, solution)
    if origin.inner(along, across) < 0.7 * amplitude or length > 15 * amplitude:
        raise SolverError("the step fell back onto the parent branch")
    tangent, lowest = solution.tangent(along), min(event.critical)
    noise = (1e-5 * typical(origin, control)) ** 2
    turned = tangent.rates[control] * across.rates[control] < -noise
    is_plausible = lowest <= solution.index <= lowest + len(event.critical)
    if not is_plausible or (turned and _is_clear(event, solution, tangent)):
        raise SolverError("another event lies within the step")
    return _Departure(aim, _arc(imperfection, Point(solution, tangent)), across.rates[control])


def _arc(imperfection: Imperfection, end: Point) -> Arc:
    """The arc from the bifurcation, whose first tangent is that of a parabola to ``end``."""
    across = chord(imperfection.origin, end.solution)
    length = arc_length(imperfection.origin, end.solution)
    start = Point(imperfection.origin, across * (2 / length) + end.tangent * -1)
    return Arc(start, end, imperfection.modes if imperfection else None)


def _is_clear(event: BranchPoint, solution: Solution, tangent: Direction) -> bool:
    """Whether the eigenvalue of the new branch's amplitude stands out from the grid's error."""
    modes = solution.spectrum.vectors[: len(solution.mu)]
    overlaps = (modes * solution.linear.mass) @ kernel(event.solution, event.critical).T
    radial = np.abs(solution.overlaps(modes, tangent)) * np.linalg.norm(overlaps, axis=1)
    split = np.ptp(event.solution.mu[list(event.critical)])
    error = event.solution.roughness * solution.system.grid.bending
    blur = 2 * solution.mu_scale * error + 3 * split
    return bool(abs(solution.mu[np.argmax(radial)]) > blur)


def _same(first: _Departure, second: _Departure, amplitude: float, split: float) -> bool:
    """Whether two steps off a bifurcation are copies: their invariants change alike."""
    origin, ends = first.arc.start.solution, (first.arc.end.solution, second.arc.end.solution)
    a, b = ((invariants(end) - invariants(origin)) / invariant_scales(origin) for end in ends)
    size_a, size_b = np.linalg.norm(a), np.linalg.norm(b)
    tolerance = min(0.3, 1e-2 + origin.mu_error / origin.mu_scale / amplitude)
    # Eigenvalues that the grid's splitting could have turned over do not tell branches apart.
    surely, perhaps = ([(end.mu < it).sum() for end in ends] for it in (-2 * split, 2 * split))
    alike = first.aim.family == second.aim.family and max(surely) <= min(perhaps)
    angle = np.linalg.norm(a / size_a - b / size_b)
    return bool(alike and 0.6 < size_a / size_b < 1.7 and angle < tolerance)


def _are_opposite(first: _Departure, second: _Departure) -> bool:
    return bool(first.aim.mode @ second.aim.mode < -0.99 * first.aim.mode @ first.aim.mode)


def _hides_a_fold(event: BranchPoint, first: _Departure, second: _Departure, control: str) -> bool:
    """Whether two halves lean the same way, as at a pitchfork, but clearly by different amounts.

    They then belong to a transcritical branch, of which one half has already turned back.
    """
    if not _are_opposite(first, second) or first.onward * second.onward <= 0:
        return False
    odd, even = abs(first.onward - second.onward), abs(first.onward + second.onward)
    noise = 100 * event.solution.mu_error * first.arc.length * abs(event.direction.rates[control])
    return odd > LOPSIDED * even and odd * abs(event.slope) > noise


def _departures(
    event: BranchPoint, imperfection: Imperfection, amplitude: float, control: str
) -> tuple[list[_Departure], bool]:
    candidates, turns = kernel_directions(event, imperfection, amplitude)
    landed, failures = [], list[SolverError]()
    for aim in candidates:
        with attempt("a step along the kernel", failures, routine=True):
            landed.append(_depart(event, imperfection, aim, amplitude, control))
        if failures and len(event.critical) < 3:  # there, every candidate is known to be a branch
            raise failures[0]
    if not landed:
        raise SolverError("no branch was found along the kernel")
    pairs = combinations(landed if amplitude > AMPLITUDES[-1] else (), 2)
    if any(_hides_a_fold(event, *pair, control) for pair in pairs):
        raise SolverError("a fold lies within the step")
    return landed, turns


def _classes(
    event: BranchPoint, imperfection: Imperfection, control: str
) -> tuple[list[list[_Departure]], bool]:
    """Sets of copies, at the least amplitude that the grid's error does not blur."""
    amplitudes, failures, landed = list(AMPLITUDES), list[SolverError](), list[_Departure]()
    while amplitudes:  # smaller ones until they land, and then larger ones until they are clear
        size = amplitudes.pop(0)
        with attempt(f"new branches at an amplitude of {size:g}", failures):
            (landed, turns), amplitude = _departures(event, imperfection, size, control), size
            ends = (departure.arc.end for departure in landed)
            is_clear = all(_is_clear(event, end.solution, end.tangent) for end in ends)
            amplitudes = [] if is_clear or size >= 0.1 else [2 * size]
    if not landed:
        raise failures[-1]
    classes: list[list[_Departure]] = []
    for departure in landed:
        is_copy = partial(_same, second=departure, amplitude=amplitude, split=imperfection.split)
        home = next((group for group in classes if is_copy(group[0])), None)
        if home is None:
            classes.append(home := [])
        home.append(departure)
    return classes, turns


def _level(arc: Arc, control: str) -> Arc:
    """The arc off a pitchfork, at whose start the control is exactly stationary."""
    tangent = replace(arc.start.tangent, rates={**arc.start.tangent.rates, control: 0.0})
    return Arc(replace(arc.start, tangent=tangent), arc.end)


def _copies(count: int, turns: bool) -> str:
    if turns or not count:
        return "its rotated copies are not traced" if turns else ""
    if count == 1:
        return "its mirror image is not traced"
    return f"its {count} mirror or rotated copies are not traced"


def bifurcating_branches(event: BranchPoint, control: str) -> list[BifurcatingBranch]:
    """One branch for each set of copies. Raises SolverError if none can be verified.

    They are sorted out on the perfect bifurcation, and begin where the grid's flaw has faded.
    """
    imperfection = Imperfection.at(event.solution, event.critical, event.direction)
    (classes, turns), found = _classes(event, imperfection, control), []
    while classes:
        first, *copies = classes.pop(0)
        halves = [first]
        for group in classes:
            if back := [it for it in group if _are_opposite(first, it)]:
                halves.append(back[0])
                classes = [other for other in classes if other is not group]
                break
        arcs = [_arc(imperfection, imperfection.cleared(half.arc.end)) for half in halves]
        origin = "transcritical"
        if first.onward * halves[-1].onward >= 0:
            unstable_side = -event.slope * event.direction.rates[control]
            origin = f"{'super' if first.onward * unstable_side > 0 else 'sub'}critical pitchfork"
            arcs = [_level(arc, control) for arc in arcs]
        found.append(BifurcatingBranch(tuple(arcs), origin, _copies(len(copies), turns)))
    return found


def trunk(event: BranchPoint, sides: list[BifurcatingBranch]) -> BifurcatingBranch:
    """The symmetric branch of a pitchfork that was met from one of its ``sides``."""
    imperfection = Imperfection.at(event.solution, event.critical, event.direction)
    starts = (Point(event.solution, event.direction * sense) for sense in (1, -1))
    ideals = (imperfection.ideal(start, AMPLITUDES[0]) for start in starts)
    arcs = tuple(_arc(imperfection, imperfection.cleared(ideal)) for ideal in ideals)
    return BifurcatingBranch(arcs, sides[0].origin, "")
