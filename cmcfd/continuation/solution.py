"""A converged surface with its stability, and directions along families of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.caches import cached_property
from cmcfd.continuation.corrector import force_unit, orthogonal_complement, with_values
from cmcfd.continuation.numerics import NEWTON
from cmcfd.continuation.stability import eigenvalue_scale, lowest_modes
from cmcfd.continuation.symmetry import neutral_modes
from cmcfd.equations.free_modes import FreeSpectrum, freed
from cmcfd.equations.linear import Condition, Linear
from cmcfd.equations.system import Balance, State, System
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.linalg.matrix import Spectrum

JUMP = 0.01  # of their scale: how eigenvalues jump when a rim takes or frees one node


class Unresolved(SolverError):
    """The grid is too coarse for this surface."""


@immutable
class Direction:
    """Rates of change of the nodes (n, 3), and of the pressure, volume and varied parameters."""

    velocity: Array
    rates: Mapping[str, float]

    def __mul__(self, factor: float) -> "Direction":
        return Direction(factor * self.velocity, {k: factor * v for k, v in self.rates.items()})

    def __add__(self, other: "Direction") -> "Direction":
        rates = {name: rate + other.rates[name] for name, rate in self.rates.items()}
        return Direction(self.velocity + other.velocity, rates)


@immutable
class Solution:
    """A converged surface, its linearisation, and the lowest eigenpairs of its Jacobi operator."""

    linear: Linear
    neutral: Array  # (k, n)
    roughness: float
    spectrum: Spectrum

    @property
    def balance(self) -> Balance:
        return self.linear.balance

    @property
    def system(self) -> System:
        return self.balance.system

    @property
    def state(self) -> State:
        return self.balance.state

    @cached_property
    def values(self) -> dict[str, float]:
        return self.balance.values

    @property
    def mu(self) -> Array:
        return self.spectrum.values

    @property
    def mu_scale(self) -> float:
        return eigenvalue_scale(self.balance)

    @cached_property
    def mu_error(self) -> float:
        """A rough bound on the discretisation error of an eigenvalue near zero."""
        linear, balance = self.linear, self.balance
        # Such a mode has about the wave number that the load sets, or else the surface's size.
        stiffness = self.mu_scale
        if any(body.is_loaded for body in balance.setting.bodies):
            slope = balance.unpinned(linear.pressure_slope())
            stiffness = max(stiffness, linear.mass @ slope / balance.area)
        modes = self.spectrum.vectors[np.argsort(np.abs(self.mu))[:2]]
        relative = self.system.grid.mode_error(modes, stiffness / self.mu_scale)
        shape = self.roughness * self.system.grid.bending
        jumps = JUMP * self.mu_scale * balance.place.is_partly_pinned
        return float(2 * max(self.mu_scale * shape, stiffness * relative, jumps))

    @property
    def index(self) -> int:
        return int((self.mu < -1e-9 * self.mu_scale).sum())

    @property
    def inertia(self) -> tuple[int, int]:
        """The numbers of unstable and of neutral modes, on which all grids must agree."""
        return self.index, len(self.neutral)

    @property
    def parts(self) -> list["Solution"]:
        """Each body alone, with the modes that lie on it."""
        found = []
        for linear, part in zip(self.linear.parts, self.system.grid.bodies, strict=False):
            neutral, modes = (own[:, part.nodes] for own in (self.neutral, self.spectrum.vectors))
            is_own = modes[: len(self.mu)] ** 2 @ linear.mass > 0.5
            spectrum = Spectrum(self.mu[is_own], modes[: len(self.mu)][is_own])
            own = neutral[neutral.any(axis=1)], linear.balance.roughness, spectrum
            found.append(Solution(linear, *own))
        return found or [self]

    def on(self, balance: Balance) -> "Solution":
        """The solution with the same shape, but slid along its walls or under other rim rules."""
        return replace(self, linear=replace(self.linear, balance=balance))

    def frozen(self, frozen: bool = True) -> "Solution":
        """The solution with its active set fixed or not. Fixed, eigenvalues have smooth roots."""
        if (zones := self.state.zones) is None or zones.frozen == frozen:
            return self
        state = replace(self.state, zones=replace(zones, frozen=frozen))
        return self.on(replace(self.balance, state=state))

    def hint(self) -> Spectrum | None:
        """A start for the eigensolver on a surface nearby."""
        return self.spectrum if len(self.mu) else None

    def condition(self, direction: Direction, origin: Mapping[str, float]) -> Condition:
        """The hyperplane through a guess with the values ``origin``, normal to ``direction``.

        Its left side is the inner product that defines arc length: the mean product of the normal
        speeds times (focus / length)², plus the products of the rates over their scales squared.
        """
        balance = self.balance
        speed = dot(direction.velocity, self.linear.normal)
        weights = {name: direction.rates[name] / it**2 for name, it in balance.scales.items()}
        target = sum(weight * origin[name] for name, weight in weights.items())
        share = (self.system.focus / balance.length) ** 2 / balance.area
        return Condition(weights, target, speed * self.linear.mass * share)

    def inner(self, first: Direction, second: Direction) -> float:
        form = self.condition(first, dict.fromkeys(first.rates, 0.0))
        return form.excess(second.rates, dot(second.velocity, self.linear.normal))

    def unit(self, direction: Direction) -> Direction:
        return direction * (1 / np.sqrt(self.inner(direction, direction)))

    def along_mode(self, mode: Array) -> Direction:
        """The direction of a mode (n,), with the motion of free solids that belongs to it."""
        linear, rates = self.linear, dict.fromkeys(["volume", *self.balance.scales], 0.0)
        if not isinstance(self.spectrum, FreeSpectrum) or not mode.any():
            return Direction(linear.lifted(mode), rates)
        own = dict(zip(self.system.free, self.spectrum.rates_of(mode, linear.mass), strict=True))
        motion = np.sum([it * linear.sensitivities[name].motion for name, it in own.items()], 0)
        rest = self.balance.unpinned(mode - dot(motion, linear.normal))
        return Direction(motion + linear.lifted(rest), rates | own)

    def standstill(self) -> Direction:
        return self.along_mode(np.zeros(self.system.grid.nodes))

    def overlaps(self, modes: Array, direction: Direction) -> Array:
        """The cosines between modes (k, n) and the direction's normal speed."""
        speed, mass = dot(direction.velocity, self.linear.normal), self.linear.mass
        floor = 1e-12 * self.balance.area * self.balance.length**2
        return modes @ (mass * speed) / np.sqrt(mass @ speed**2 + floor)

    def _responses(
        self, forms: Sequence[Condition], hold: Array | None, rows: Sequence[int]
    ) -> Iterator[tuple[Direction, Array]]:
        """The direction and the rates of the holding forces, for a unit change in each row.

        The rows are counted from the end of the forms, or if not negative through ``hold``.
        """
        linear, units, held = self.linear, self.linear.units(), self.neutral
        if hold is not None:
            held = np.vstack([orthogonal_complement(held, hold, self.balance), hold])
        border = linear.border(forms, held)
        solve = linear.solver(border, NEWTON.path)
        tips = linear.tip_motion(border, solve)
        own = len(border.rows) - (0 if hold is None else len(hold))
        for row in rows:
            g = np.eye(len(border.rows))[row + (len(units) if row < 0 else own)]
            phi, y = solve(np.zeros(len(linear.mass)), g)
            slide: Array | float = 0.0
            if tips:
                step, moves = tips.completed(np.r_[phi, y])
                (phi, y), slide = np.split(step, [len(phi)]), tips.velocity(moves)
            rates = {name: float(it * units[name]) for name, it in zip(units, y, strict=False)}
            velocity, rates["volume"] = linear.lifted(phi), float(linear.volume_gradient @ phi)
            velocity += slide
            for name, change in linear.sensitivities.items():
                velocity += rates[name] * change.motion
                rates["volume"] += rates[name] * change.volume
            yield Direction(velocity, rates), y[own:]

    def directions(self, forms: Sequence[Condition], hold: Array | None = None) -> list[Direction]:
        """For each linear form, the tangent on which it is one and the others vanish."""
        return [it for it, _ in self._responses(forms, hold, range(-len(forms), 0))]

    def unfolded(self, forms: Sequence[Condition], modes: Array) -> tuple[list[Direction], Array]:
        """The k + 1 tangents along each held mode and the last form, and their forces' rates."""
        responses = self._responses(forms, modes, [*range(len(modes)), -1])
        tangents, forces = zip(*responses, strict=True)
        sizes = [self.balance.length] * len(modes) + [1.0]
        scaled = [tangent * size for tangent, size in zip(tangents, sizes, strict=True)]
        return scaled, np.transpose(forces) * sizes / force_unit(self.balance)

    def tangent(self, like: Direction, hold: Array | None = None) -> Direction:
        """The unit tangent of the branch that has a positive product with ``like``."""
        return self.unit(self.directions([self.condition(like, self.values)], hold)[0])

    def ahead(self, direction: Direction, distance: float) -> tuple[State, dict[str, float]]:
        """Euler's guess at that arc length along the direction, and its values."""
        values = {k: self.values[k] + distance * rate for k, rate in direction.rates.items()}
        state = replace(self.state, x=self.state.x + distance * direction.velocity)
        return self.system.snapped(with_values(state, values)), values


@immutable
class Point:
    solution: Solution
    tangent: Direction


def analyse(
    balance: Balance,
    count: int,
    near: Spectrum | None = None,
    *,
    above: int = 3,
    complete: bool = False,
) -> Solution:
    """Check the grid, and find ``count`` eigenpairs, or more until ``above`` are not negative."""
    system, linear = balance.system, Linear.about(balance)
    roughness = balance.roughness
    # A polynomial patch that is about to fold gives a node a negative share of its area.
    is_crushed = linear.mass.min() < 0 and balance.unpinned(linear.mass.copy()).min() < 0
    if is_crushed or not roughness <= system.grid.hopeless:
        raise Unresolved("the grid no longer resolves the surface")
    neutral = neutral_modes(balance, linear.normal)
    spectrum = Spectrum(np.zeros(0), neutral[:0])
    if count and system.free:
        hint = near.clamped if isinstance(near, FreeSpectrum) else None
        clamped = lowest_modes(linear, neutral, count + 1, hint, above=above + 1, complete=False)
        spectrum = freed(linear, neutral, clamped)
        count = max(count, int((spectrum.values < 0).sum()) + above)
        spectrum = replace(spectrum, values=spectrum.values[:count])
    elif count:
        spectrum = lowest_modes(linear, neutral, count, near, above=above, complete=complete)
    if balance.is_huge:  # such a grid only reports, and has no more use for its matrix
        for part in linear.parts:
            vars(part).pop("matrix", None)
    return Solution(linear, neutral, roughness, spectrum)
