"""Newton's method for a normal graph over a guess."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.continuation.effort import spend
from cmcfd.continuation.numerics import NEWTON
from cmcfd.continuation.pinning.active_set import raise_overrun, solve_active_set
from cmcfd.continuation.stability import eigenvalue_scale
from cmcfd.continuation.symmetry import check_wedges, lift_in_tube, neutral_modes
from cmcfd.equations.linear import Condition, Linear, misses
from cmcfd.equations.system import Balance, State, System
from cmcfd.errors import SolverError
from cmcfd.log import attempt


def normalised(modes: Array, balance: Balance) -> Array:
    """Modes (k, n) with a mean square of one."""
    return modes / np.sqrt(modes**2 @ balance.shape.area / balance.area)[:, None]


def orthogonal_complement(modes: Array, others: Array, balance: Balance) -> Array:
    """The combinations of orthogonal modes (k, n) that lie mostly outside the span of others."""
    if not len(modes) or not len(others):
        return modes
    share = balance.shape.area / balance.area
    overlaps = normalised(modes, balance) * share @ normalised(others, balance).T
    mix, cosines, _ = np.linalg.svd(overlaps)
    inside = int((cosines > 0.7).sum())
    return mix[:, inside:].T @ modes if inside else modes


class Equations:
    """The bordered equations about a guess, and the iterate that they are evaluated at.

    ``hold`` (k, n) are modes along which the surface may not move, as at a bifurcation, where
    nothing else decides their amplitude. The neutral modes are always held. ``bias`` (n,) is a
    force to add to the residual.
    """

    def __init__(
        self, system: System, guess: State, conditions: Sequence[Condition], hold: Array | None
    ) -> None:
        self.system, self.conditions = system, conditions
        self.balance = system.balance(guess)
        if not (np.isfinite(self.balance.area) and self.balance.area > 0):
            raise SolverError("the surface has collapsed")
        check_wedges(self.balance)
        base = Linear.about(self.balance)
        self.normal, self.d, self.length = base.normal, base.d, self.balance.length
        self.held = neutral_modes(self.balance, self.normal)
        self.bias: Array | None = None
        if hold is not None:
            self.held = orthogonal_complement(self.held, hold, self.balance)
        self.neutral, self.forced = len(self.held), False
        if hold is not None:
            self.held = np.vstack([self.held, normalised(hold, self.balance)])
        self.displacement = np.zeros(system.grid.nodes)
        self.forces = np.zeros(len(self.held))

    def follow(self, x: Array, displacement: Array) -> None:
        """Count the displacement on from that of an earlier iterate x, less neutral motions."""
        moved = displacement + dot(self.balance.state.x - x, self.normal)
        neutral, share = self.held[: self.neutral], self.balance.shape.area / self.balance.area
        self.displacement = moved - (neutral @ (share * moved)) @ neutral

    def leap(self, near: State) -> None:
        """Go along the normals to the level of another surface, and take its pressure."""
        state = self.balance.state
        self.displacement = self.balance.unpinned(dot(near.x - state.x, self.normal))
        x = self.balance.displaced(state.x, self.displacement, self.d)
        state = replace(state, x=x, pressure=near.pressure)
        is_sliding = self.balance.place.contacts
        self.balance = self.system.balance(self.system.snapped(state) if is_sliding else state)

    def _directions(self) -> Array:
        place = self.balance.place
        return place.along_walls(self.balance.state.x, self.d.copy()) if place.contacts else self.d

    def linearise(self, shift: float, tolerance: float, negligible: float = 0.0) -> None:
        self.solve = self.tips = None  # frees the last factors first
        linear = Linear.along(self.balance, self.normal, self._directions(), shift)
        self.units, self.border = linear.units(), linear.border(self.conditions, self.held)
        self.lifts = linear.lifts
        self.followings = {name: linear.sensitivities[name].motion for name in self.system.free}
        self.solve = linear.solver(self.border, tolerance, negligible)
        self.tips = linear.tip_motion(self.border, self.solve)

    def newton_step(self) -> Array | None:
        """The step in φ, the scalars and any tips, or None if the residual is only rounding."""
        assert self.solve is not None
        spend(1, self.system.grid.nodes)
        balance, count = self.balance, len(self.units)
        f = balance.residual(self._directions())
        if self.bias is not None:
            f += self.bias
        if len(self.forces):
            f += self.forces @ self.border.columns[count:]
        conditions = list(self.conditions)
        if not self.system.released:
            conditions.insert(0, Condition.fixing(self.system.problem.fixed, balance.body.held))
        values = {"pressure": balance.state.pressure, **balance.state.parameters}
        if any("volume" in condition.weights for condition in conditions):  # which is costly
            values = balance.values
        excess = [condition.excess(values, self.displacement) for condition in conditions]
        g = np.concatenate([self._misses(), excess, self.border.rows[count:] @ self.displacement])
        if not (np.isfinite(f.sum()) and np.isfinite(g).all()):
            raise SolverError("the equations are not finite on this surface")
        sealed, spare = balance.sealed, np.zeros(0)
        if sealed:
            spare = balance.volumes[sealed] - [balance.setting.bodies[k].held for k in sealed]
        if np.abs(f).sum() + np.abs(spare).sum() / self.length**2 < 1e-11 * self.length:
            reach = np.abs(self.border.rows).sum(axis=1) + np.abs(self.border.corner).sum(axis=1)
            if np.all(np.abs(g) <= 1e-12 * self.length * reach) and not self.system.fitted:
                return None
        balance.make_room()
        step = np.concatenate(self.solve(f, np.append(g, spare)))[: len(f) + len(g)]
        step = np.negative(step, out=step)
        return np.concatenate(self.tips.completed(step, balance)) if self.tips else step

    def _sliding(self, step: Array) -> Array | float:
        """How a step slides the nodes (n, 3) with the tips."""
        moves = step[self.system.grid.nodes + len(self.border.rows) :]
        return self.tips.velocity(moves) if self.tips and len(moves) else 0.0

    def _misses(self) -> Array:
        """The residuals of the free and fitted parameters, with the work of any holding force."""
        found, count = misses(self.balance), len(self.units)
        for i, name in enumerate(self.system.free):
            if self.bias is not None:
                found[i] += self.bias @ self.lifts[name]
            found[i] = found[i] * self.units[name] + self.border.corner[i, count:] @ self.forces
        return found

    def motion(self, step: Array) -> Array:
        """How a step moves the nodes (n, 3), to first order."""
        nodes = self.system.grid.nodes
        move = self.balance.lifted(step[:nodes], self.d) + self._sliding(step)
        for name, entry in zip(self.lifts, step[nodes + 1 :], strict=False):
            move += (entry * self.units[name]) * self.followings.get(name, 0.0)
        return move

    def moved(self, step: Array) -> State:
        state, nodes = self.balance.state, self.system.grid.nodes
        change = dict(zip(self.units, step[nodes:], strict=False))
        parameters = {
            name: float(value + change[name] * self.units[name]) if name in change else value
            for name, value in state.parameters.items()
        }
        pressure = float(state.pressure + change["pressure"] * self.units["pressure"])
        x = state.x + self._sliding(step) if self.tips else state.x
        x = self.balance.displaced(x, step[:nodes], self.d)
        moved = State(x, pressure, parameters, state.zones)
        return self.system.snapped(moved) if self.lifts or self.balance.place.contacts else moved

    def take(self, step: Array) -> None:
        nodes = self.system.grid.nodes
        self.displacement += step[:nodes]
        for (name, lift), entry in zip(self.lifts.items(), step[nodes + 1 :], strict=False):
            self.displacement += entry * self.units[name] * lift
        self.forces += step[nodes + len(self.units) :][: len(self.forces)]
        self.balance = self.system.balance(self.moved(step))

    def checked(self) -> Balance:
        """The iterate, unless it has turned over or needs a force to hold it in place."""
        balance = self.balance
        if (self.system.side * dot(balance.shape.volume_gradient, self.normal)).min() < 0:
            raise SolverError("the surface folds over")
        if not balance.place.rimmed:  # there, only the last set of held nodes need balance
            self.check_forces()
        return balance

    def check_forces(self) -> None:
        balance = self.balance
        unwanted = self.forces[: self.neutral] if self.forced else self.forces
        force = np.abs(unwanted).max(initial=0) / self.length
        # Where a line leaves a rim, the grid errs by a force along that rim.
        least = 3e-3 if balance.place.is_partly_pinned else 1e-4
        if force > least and force > 10 * balance.roughness * self.system.grid.bending:
            raise SolverError("a net force or torque moves the liquid, so this is no equilibrium")


def _in_tube(system: System, guess: State, conditions: Sequence[Condition]) -> Balance | None:
    """At a given pressure, a meniscus is solved where it is, and then moved to its level.

    In a narrow tube gravity holds that level more weakly than the grid's error shifts it.
    """
    setting, place = system.at(guess.parameters)
    landing = [it for it in conditions if set(it.weights) == {"pressure"} and it.shape is None]
    is_held = system.problem.fixed == "pressure" and not system.released
    others = [it for it in conditions if it not in landing]
    has_weight_alone = place.is_lone and setting.body.weight.any() and not setting.body.load
    if not (landing or is_held) or place.wires or not has_weight_alone:
        return None
    if system.adjusted or place.rimmed:  # the move would spoil their equations
        return None
    if any("volume" in it.weights for it in others) or not (is_held or system.released):
        return None
    first = system.balance(guess)
    if lift_in_tube(first) is None:
        return None
    level = Condition({}, 0.0, first.shape.area)
    state = iterate(Equations(replace(system, released=True), guess, [level, *others], None)).state
    pressure = system.at(state.parameters)[0].body.held if is_held else landing[0].target
    if (lift := lift_in_tube(system.balance(state))) is None:  # gravity has been turned off
        return None
    x = state.x + (state.pressure - pressure) * lift
    return system.balance(replace(state, x=x, pressure=pressure))


def correct(
    system: System,
    guess: State,
    conditions: Sequence[Condition],
    *,
    hold: Array | None = None,
    bias: Array | None = None,
    near: State | None = None,
) -> Balance:
    """Newton's method for the equilibrium that is a normal graph x + φ d over ``guess``.

    The ``conditions`` close the system, one for each unknown besides the pressure. ``hold`` and
    ``bias`` are as in Equations. A surface ``near`` the solution saves steps. Raises SolverError.
    """
    if hold is None and bias is None and (lifted := _in_tube(system, guess, conditions)):
        return lifted
    return _solved(system, guess, conditions, hold, bias, forced=False, near=near)[0]


def _solved(
    system: System,
    guess: State,
    conditions: Sequence[Condition],
    hold: Array | None,
    bias: Array | None,
    *,
    forced: bool,
    near: State | None = None,
) -> tuple[Balance, Array]:
    """The solution, and the forces on the modes ``hold``. Rims may take several solves."""

    def about(state: State) -> Equations:
        equations = Equations(system, state, conditions, hold)
        equations.forced, equations.bias = forced, bias
        return equations

    if not system.at(guess.parameters)[1].rimmed:
        if near:
            only = about(guess)
            with attempt("a leap to the forecast surface", routine=True):
                areas = only.balance.shape.area
                only.leap(near)
                return iterate(only, _stretch(only.balance, areas)), only.forces[only.neutral :]
        only = about(guess)
        return iterate(only), only.forces[only.neutral :]
    rounds, origin = list[Equations](), list[Array]()

    def solve(state: State) -> Balance:
        equations = about(state)
        if rounds:  # the conditions still count from the first guess
            equations.follow(*origin)
        rounds[:] = [equations]
        origin[:] = [equations.balance.state.x, equations.displacement.copy()]
        try:
            balance = iterate(equations)
        except SolverError as error:
            raise_overrun(equations.balance, state, error)
            raise
        origin[:] = balance.state.x, equations.displacement
        return balance

    balance = solve_active_set(solve, system.snapped(guess, sliding=False))
    rounds[0].check_forces()
    return balance, rounds[0].forces[rounds[0].neutral :]


def force_unit(balance: Balance) -> float:
    """The force that holds a mode with an eigenvalue of its scale at an amplitude of ``length``."""
    return -eigenvalue_scale(balance) * balance.area * balance.length


def forced(
    system: System,
    guess: State,
    conditions: Sequence[Condition],
    modes: Array,
    bias: Array | None = None,
) -> tuple[Balance, Array]:
    """Solve with the modes (k, n) held by whatever forces (k,) it takes, in ``force_unit``."""
    balance, forces = _solved(system, guess, conditions, modes, bias, forced=True)
    return balance, forces / force_unit(balance)


def _stretch(balance: Balance, areas: Array) -> float:
    ratios = balance.shape.area / areas
    return float(max(ratios.max() - 1, 1 - ratios.min()))


def iterate(equations: Equations, change: float = 0.0) -> Balance:
    """Newton's method, with Broyden's updates for as long as the steps shrink quickly.

    ``change`` is the greatest relative one in a node's area that the iterate has just made.
    """
    remoteness = np.abs(equations.balance.state.x[-1]).max() / equations.length
    last, noise = np.inf, NEWTON.noise * (1 + 1e-2 * remoteness)
    spare = 4 * equations.system.grid.is_iterative
    for k in range(NEWTON.jacobians + spare):
        tolerance = min(max(change / 20, NEWTON.linear), NEWTON.roughest_linear)
        equations.linearise(0.0, tolerance, NEWTON.tolerance * equations.length / 5)
        areas, change = equations.balance.shape.area, 0.0
        steps: list[Array] = []
        for taken in range(10):
            step = equations.newton_step()
            if step is None:
                return equations.checked()
            size = np.abs(step).max() / equations.length
            rate = size / last
            if taken and rate > 0.3:
                if size < noise:
                    return equations.checked()
                break
            if size > 8 or (rate > 2 and size > noise):
                raise SolverError("Newton's method diverged")
            for earlier, later in zip(steps, steps[1:], strict=False):
                step += later * (earlier @ step / (earlier @ earlier))
            if steps:
                step /= 1 - steps[-1] @ step / (steps[-1] @ steps[-1])
            equations.take(step)
            if size * (min(1, 2 * rate + tolerance) if taken else 1) < NEWTON.tolerance:
                return equations.checked()
            steps += [] if equations.balance.is_huge else [step]  # which has no room for updates
            last, step = size, None
            if k < spare and (change := _stretch(equations.balance, areas)) > NEWTON.stale:
                break
    raise SolverError("Newton's method did not converge")


def with_values(state: State, values: dict[str, float]) -> State:
    """The state with its pressure and parameters taken from ``values``."""
    parameters = {name: float(values.get(name, old)) for name, old in state.parameters.items()}
    pressure = float(values.get("pressure", state.pressure))
    return replace(state, pressure=pressure, parameters=parameters)
