"""The point at which branches would cross, were it not for a small imperfection.

A grid without the problem's symmetry opens a bifurcation into two sheets that just miss each
other, and so does a slight tilt. Forces f (k,) along the k critical modes turn the solutions into
a smooth family with coordinates z = (a, t): the amplitudes of the modes, and the distance along
the direction that leaves them alone. The branches are f = 0. They would cross where f is
stationary, and the value of f there is the imperfection (Moore's extended system).

f is in units of ``mu_scale`` × ``length``, so that ∂f/∂a is the eigenvalue over its scale.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from cmcfd.arrays import Array, dot, nearly_largest
from cmcfd.caches import cached_property
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.corrector import correct, forced, normalised, orthogonal_complement
from cmcfd.continuation.numerics import LOCATING, STEP
from cmcfd.continuation.solution import Direction, Point, Solution, analyse
from cmcfd.continuation.step_control import arc_length, chord
from cmcfd.continuation.symmetry import neutral_modes
from cmcfd.equations.linear import Condition
from cmcfd.equations.system import State
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.log import attempt

# The conditions that hold any second parameter, from the values of a guess.
Others = Callable[[dict[str, float]], Sequence[Condition]]


def stride(solution: Solution, direction: Direction) -> float:
    """The arc length over which a tangent predicts well: short if it bends a small region."""
    system, normal = solution.system, solution.linear.normal
    speed = solution.linear.lifted(dot(direction.velocity, normal))
    tilted = system.normals(solution.state.x + 1e-6 * speed) - normal
    tilt = np.sqrt(nearly_largest(dot(tilted, tilted))) / 1e-6
    return float(min(LOCATING.stride, STEP.tilt / max(tilt, 1e-9)))


@immutable
class ForcedSolution:
    """A solution, without eigenvalues, that ``force`` (k,) holds along ``modes`` (k, n)."""

    solution: Solution
    modes: Array
    along: Direction
    others: Others
    force: Array

    @staticmethod
    def near(
        solution: Solution, modes: Array, steer: Condition, others: Others
    ) -> "ForcedSolution":
        """An unsolved start at the solution. ``steer`` is any form that grows with t."""
        modes = normalised(modes, solution.balance)
        along = solution.directions([*others(solution.values), steer], modes)[-1]
        return ForcedSolution(solution, modes, solution.unit(along), others, np.zeros(len(modes)))

    def carried(self, transfer: Transfer) -> "ForcedSolution":
        """An unsolved start on another grid."""
        system = replace(self.solution.system, grid=transfer.grid)
        rough = analyse(system.balance(transfer.state(self.solution.state, system)), 0)
        modes = np.array([transfer.speeds(mode) for mode in self.modes])
        steer = rough.condition(transfer.direction(self.along), rough.values)
        return ForcedSolution.near(rough, modes, steer, self.others)

    def _forms(self, values: dict[str, float]) -> list[Condition]:
        return [*self.others(values), self.solution.condition(self.along, values)]

    def solved(self, guess: State, values: dict[str, float]) -> "ForcedSolution":
        balance, force = forced(self.solution.system, guess, self._forms(values), self.modes)
        modes = normalised(self.modes, balance)
        return replace(self, solution=analyse(balance, 0), modes=modes, force=force)

    @cached_property
    def _frame(self) -> tuple[list[Direction], Array]:
        return self.solution.unfolded(self._forms(self.solution.values), self.modes)

    @property
    def gradient(self) -> Array:
        """∂f/∂z (k, k + 1)."""
        return self._frame[1]

    def direction(self, z: Array) -> Direction:
        return reduce(add, (it * float(part) for it, part in zip(self._frame[0], z, strict=True)))

    def coordinates(self, direction: Direction) -> Array:
        linear, balance = self.solution.linear, self.solution.balance
        amplitudes = self.modes @ (linear.mass * dot(direction.velocity, linear.normal))
        along = self.solution.inner(self.along, direction)
        return np.r_[amplitudes / (balance.area * balance.length), along]

    def curvature(self, small: float) -> Array:
        """∂²f/∂z² (k, k + 1, k + 1), by one-sided differences over that share of a stride."""

        def change(direction: Direction) -> Array:
            distance = small * stride(self.solution, direction)
            balance = self.solution.system.balance(self.solution.ahead(direction, distance)[0])
            return (replace(self, solution=analyse(balance, 0)).gradient - self.gradient) / distance

        return np.stack([change(it) for it in self._frame[0]], axis=-1)

    @cached_property
    def hessian(self) -> Array:
        return (self.curvature(3e-3) + self.curvature(-3e-3)) / 2

    @property
    def stiffening(self) -> float:
        """How fast the critical eigenvalues change along t, over their scale."""
        return abs(self.rate(np.eye(len(self.modes) + 1)[-1]))

    @property
    def imperfection(self) -> float:
        size = float(np.linalg.norm(self.force))
        return size if size > LOCATING.exact else 0.0

    @property
    def gap(self) -> float:
        """About the distance between the sheets."""
        return float(np.sqrt(self.imperfection / self.stiffening))

    def rate(self, z: Array) -> float:
        """The slope of the mean critical eigenvalue along z, over its scale."""
        return float(np.trace(self.hessian[:, :-1] @ z) / len(self.modes))

    def branch(self, z: Array) -> Array:
        """At a crossing, the unit direction nearest to z in which f stays as it is."""
        form = (self.hessian + self.hessian.transpose(0, 2, 1)) / (2 * np.abs(self.hessian).max())
        for _ in range(12):
            z = z / np.linalg.norm(z)
            z = z - np.linalg.lstsq(np.vstack([2 * form @ z, z]), np.r_[form @ z @ z, 0], 1e-3)[0]
        return z / np.linalg.norm(z)


def crossing_near(start: ForcedSolution, reach: float) -> ForcedSolution:
    """Newton's method for ∂f/∂t = 0 and a mean critical eigenvalue of zero.

    That is regular even where a grid splits a multiple eigenvalue.
    """
    here, curvature = start.solved(start.solution.state, start.solution.values), None
    for iteration in range(16):
        count = len(here.modes)
        miss = np.r_[here.gradient[:, -1], np.trace(here.gradient) / count]
        if curvature is None:
            curvature = here.curvature(1e-3)
        jacobian = np.vstack([curvature[:, -1], np.trace(curvature) / count])
        move = -np.linalg.lstsq(jacobian, miss, 1e-9)[0]
        size = float(np.linalg.norm(move))
        if size < (1e-8 if iteration < 7 else 1e-5) and np.abs(miss).max() < 1e-4:
            return here
        if size > 3 * reach or arc_length(start.solution, here.solution) > reach:
            break
        longest = stride(here.solution, here.direction(move / max(size, 1e-300)))
        last = here.solution.frozen(size < LOCATING.settled)
        guess, values = last.ahead(here.direction(move), longest / max(size, longest))
        # On the way to a round surface, the neutral mode of its rotation becomes a critical one.
        system, neutral = here.solution.system, here.solution.neutral
        if len(neutral):
            left = neutral_modes(system.balance(guess), system.normals(guess.x))
            known = np.vstack([left, here.modes])
            lost = orthogonal_complement(neutral, known, here.solution.balance)
            here = replace(here, modes=np.vstack([here.modes, lost]))
        here = here.solved(guess, values)
        if size > longest / 30 or len(here.modes) > count:
            curvature = None
    raise SolverError("no branches cross here")


def persists(coarse: Array | float, fine: Array | float) -> bool:
    return bool(np.linalg.norm(fine - coarse) < 0.5 * np.linalg.norm(fine))


def has_limit(
    coarse: ForcedSolution,
    fine: ForcedSolution,
    refined: Callable[[ForcedSolution], ForcedSolution],
) -> bool:
    """Whether the imperfection of a crossing stays on ever finer grids.

    The grid's share falls at least fourfold. If more is left, there may be a share of each.
    """
    if persists(coarse.force, fine.force):
        return True
    left = fine.force @ coarse.force / (coarse.force @ coarse.force)
    may_stay = left > 0.35 and fine.imperfection > LOCATING.perfect
    return may_stay and persists(fine.force, refined(fine).force)


@immutable
class Imperfection:
    """What spoils a bifurcation: a ``force`` (k,) along its critical modes, and their splitting."""

    origin: Solution
    critical: tuple[int, ...]
    force: Array

    @staticmethod
    def at(origin: Solution, critical: tuple[int, ...], direction: Direction) -> "Imperfection":
        steering = [origin.condition(direction, origin.values)]
        modes = origin.spectrum.vectors[list(critical)]
        _, force = forced(origin.system, origin.state, steering, modes)
        return Imperfection(origin, critical, force)

    @property
    def modes(self) -> Array:
        return self.origin.spectrum.vectors[list(self.critical)]

    @property
    def split(self) -> float:
        return float(np.ptp(self.origin.mu[list(self.critical)]))

    def __bool__(self) -> bool:
        force = float(np.linalg.norm(self.force))
        return force > LOCATING.exact or self.split > LOCATING.perfect * self.origin.mu_scale

    def remedy(self, guess: State) -> Array | None:
        """The nodal force (n,) under which the bifurcation is perfect, as far as the guess."""
        if not self:
            return None
        origin, mass = self.origin, self.origin.linear.mass
        amplitudes = self.modes @ (mass * dot(guess.x - origin.state.x, origin.linear.normal))
        unit = origin.mu_scale * origin.balance.length * np.sqrt(origin.balance.area)
        mu = origin.mu[list(self.critical)]
        return -mass * ((unit * self.force + (mu - mu.mean()) * amplitudes) @ self.modes)

    def ideal(self, start: Point, distance: float) -> Point:
        """A step along a branch of the perfect bifurcation."""
        last = start.solution.frozen(False)
        guess, values = last.ahead(start.tangent, distance)
        steering = [last.condition(start.tangent, values)]
        balance = correct(last.system, guess, steering, bias=self.remedy(guess))
        solution = analyse(balance, len(self.origin.mu), last.hint())
        return Point(solution, solution.tangent(start.tangent))

    def cleared(self, ideal: Point, strides: float = 2) -> Point:
        """From a point of a perfect branch outward, the first true one that is much the same."""
        if not self:
            return ideal
        found, farthest = None, strides * stride(ideal.solution, ideal.tangent)
        while True:
            solution, distance = ideal.solution, arc_length(self.origin, ideal.solution)
            outward = chord(self.origin, solution)
            steering = [solution.condition(outward, solution.values)]
            with attempt("a true solution beside the perfect branch", routine=True):
                balance = correct(solution.system, solution.state, steering)
                true = analyse(balance, len(solution.mu), solution.hint())
                mu, near = solution.mu[: len(true.mu)], true.mu[: len(solution.mu)]
                moved = arc_length(solution, true) / distance
                found = Point(true, true.tangent(ideal.tangent)) if moved < 0.7 else found
                alike = (np.abs(near - mu) < 0.3 * np.abs(mu)).all()
                parted = np.abs(mu).min() > 2 * self.split or distance > farthest / 2
                if found and moved < LOCATING.blur and alike and parted:
                    return found
            if distance > farthest:
                if found is None:
                    raise SolverError("the imperfection blurs the branches beyond recognition")
                return found
            ideal = self.ideal(ideal, 0.4 * distance)
