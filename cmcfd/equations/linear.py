"""The linearised equations, bordered by the unknown numbers and the conditions that fix them.

When the nodes move by φ d, the matrix is the Jacobi operator  -Δφ - (|A|² + ∂P/∂n) φ  times the
mass. On a wall it carries the Robin condition, with the curvatures of the wall and the surface.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field
from functools import partial
from typing import TypeVar

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.caches import cached_property
from cmcfd.discretisation.grid import Linearisation
from cmcfd.equations.free_solids import FreeSolids
from cmcfd.equations.system import Balance, NoEquilibrium, State
from cmcfd.equations.tips import TipMotion
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.linalg.blocks import Block, block_arrow
from cmcfd.linalg.matrix import Border, Matrix, Solve, Spectrum

# In a flow, a contact line drags like a strip of the surface, of this share of its size. Without
# drag it would take up its angle in one step, however short, and leave a layer that no grid holds.
FRICTION = 0.3

Slope = TypeVar("Slope")


@immutable
class Condition:
    """shape·(normal displacement) + Σ weights[name] × value[name] = target."""

    weights: Mapping[str, float]
    target: float = 0.0
    shape: Array | None = field(default=None)

    @staticmethod
    def fixing(name: str, value: float) -> "Condition":
        return Condition({name: 1.0}, value)

    def excess(self, values: Mapping[str, float], displacement: Array) -> float:
        total = sum(weight * values[name] for name, weight in self.weights.items()) - self.target
        return total if self.shape is None else total + float(self.shape @ displacement)


@immutable
class Sensitivity:
    """Derivatives by one parameter, while the grid follows the supports."""

    motion: Array  # (n, 3)
    residual: Array  # (n,)
    volumes: Array  # of each body
    held: Array  # each body's fixed volume or pressure
    step: float  # of the difference; negative at the upper end of the values that make sense

    @property
    def volume(self) -> float:
        return float(self.volumes[0])


@immutable
class Linear:
    balance: Balance
    normal: Array
    d: Array
    shift: float = 0.0  # a multiple of the mass that turns Newton's method into a flow

    @staticmethod
    def about(balance: Balance) -> "Linear":
        """Along the surface's own normals."""
        normal = balance.system.normals(balance.state.x)
        return Linear.along(balance, normal, balance.place.directions(balance.state.x, normal))

    @staticmethod
    def along(balance: Balance, normal: Array, d: Array, shift: float = 0.0) -> "Linear":
        return (balance.system.linear_type or Linear)(balance, normal, d, shift)

    def lifted(self, phi: Array) -> Array:
        """The moves (n, 3) of the nodes for a normal displacement φ (n,)."""
        return self.balance.lifted(phi, self.d)

    @property
    def parts(self) -> Sequence["Linear"]:
        """The linearisation of each body alone."""
        return self._parts if self.balance.place.bodies else (self,)

    @cached_property
    def _parts(self) -> list["Linear"]:
        pairs = zip(self.balance.parts, self.balance.system.grid.bodies, strict=True)
        return [
            Linear(own, self.normal[it.nodes], self.d[it.nodes], self.shift) for own, it in pairs
        ]

    @cached_property
    def mass(self) -> Array:
        return self.balance.shape.area

    @cached_property
    def volume_gradient(self) -> Array:
        """Of the first body (n,)."""
        if self.balance.place.bodies:
            own = [part.volume_gradient * (part is self.parts[0]) for part in self.parts]
            return self.balance.gathered(own)
        return self.balance.unpinned(
            self.balance.system.side * dot(self.balance.shape.volume_gradient, self.d)
        )

    def pushes(self, bodies: list[int], pressures: Array) -> Array:
        """The sum (n,) of some bodies' volume gradients, each times its pressure."""
        shares = dict(zip(bodies, pressures, strict=True))
        own = [shares.get(k, 0) * part.volume_gradient for k, part in enumerate(self.parts)]
        return self.balance.gathered(own)

    def pressure_slope(self) -> Array:
        """The derivative of P along d (n,)."""
        setting, x = self.balance.setting, self.balance.state.x
        if self.balance.place.bodies:
            return self.balance.gathered([part.pressure_slope() for part in self.parts])
        if setting.body.load is None:
            return self.d @ (setting.body.weight / setting.sheet.tension)
        small = 1e-5 * self.balance.length
        ahead, behind = (setting.body.pressure_at(x + step * self.d) for step in (small, -small))
        return (ahead - behind) / (2 * small * setting.sheet.tension)

    @cached_property
    def matrix(self) -> Matrix:
        """Of a single body."""
        balance, d = self.balance, self.d
        grid, x = balance.system.grid, balance.state.x
        diagonal = self.shift * self.mass
        if balance.body.is_loaded:
            diagonal -= grid.push(balance.unpinned(self.pressure_slope()) * self.volume_gradient)
        for name, contact in balance.place.sliding.items():
            k = grid.edges[name].nodes
            bend = dot(contact.wall.turn(x[k], d[k]), d[k])
            diagonal[k] -= bend * balance.reactions[name]
            if self.shift:
                lengths = norm(grid.tangents(grid.edges[name], x[k]))
                diagonal[k] += self.shift * FRICTION * balance.length * lengths
            if callable(contact.angle):
                onward = cross(grid.tangents(grid.edges[name], x[k]), contact.wall.normal(x[k]))
                change = contact.cosine_slope(x[k], d[k], balance.length)
                diagonal[k] -= balance.system.side * change * dot(d[k], onward)
        held = balance.place.held
        request = Linearisation(x, d, balance.pressure, balance.wetting, diagonal, self.mass, held)
        return grid.linearise(request)

    def polished(self, spectrum: Spectrum, constraints: Array) -> Spectrum:
        """Eigenpairs of the ``matrix``, mended if that is not the residual's exact derivative."""
        return spectrum

    def bordered(self, border: Border, tolerance: float, negligible: float = 0.0) -> Solve:
        """The solver of the bordered system, which keeps the volume of each ``sealed`` body.

        The changes of those volumes may follow the border's right sides.
        """
        balance = self.balance
        if not balance.place.bodies:
            return self.matrix.bordered(border, tolerance=tolerance, negligible=negligible)
        blocks, sealed = [], set(balance.sealed)
        for k, (own, part) in enumerate(zip(self.parts, balance.system.grid.bodies, strict=True)):
            weight, constraint = own.balance.tension / balance.tension, own.volume_gradient
            blocks.append(
                Block(part.nodes, own.matrix, weight, constraint if k in sealed else None)
            )
        return block_arrow(blocks, border, tolerance)

    @cached_property
    def sensitivities(self) -> dict[str, Sensitivity]:
        found = {}
        for name, width in self.balance.system.unknown.items():
            if name in self.balance.system.free:  # these enter the eigenvalues, so are centred
                ahead, behind = (vars(self._sensitivity(name, k * width)) for k in (1e-5, -1e-5))
                found[name] = Sensitivity(**{k: (ahead[k] + behind[k]) / 2 for k in ahead})
                continue
            step = 1e-6 * max(abs(self.balance.state.parameters[name]), 1e-2 * width)
            found[name] = _one_sided(partial(self._sensitivity, name), step)
        return found

    def _sensitivity(self, name: str, step: float) -> Sensitivity:
        here, state = self.balance, self.balance.state
        parameters = {**state.parameters, name: state.parameters[name] + step}
        there = here.following(parameters)
        held = np.array([[body.held for body in own.setting.bodies] for own in (there, here)])
        d = there.place.along_walls(there.state.x, self.d.copy())
        return Sensitivity(
            (there.state.x - state.x) / step,
            (there.residual(d) - here.residual(self.d)) / step,
            (there.volumes - here.volumes) / step,
            (held[0] - held[1]) / step,
            step,
        )

    @cached_property
    def solids(self) -> FreeSolids:
        return FreeSolids(self.balance)

    @cached_property
    def lifts(self) -> dict[str, Array]:
        """The normal displacement (n,) by each unknown parameter."""
        return {name: dot(it.motion, self.normal) for name, it in self.sensitivities.items()}

    def units(self) -> dict[str, float]:
        """The change of each unknown number per unit of its entry in the bordered system."""
        return {name: scale / self.balance.length for name, scale in self.balance.scales.items()}

    def border(self, conditions: Sequence[Condition], held: Array) -> Border:
        """Unknowns: those of ``units``, then the force that holds each of the modes (k, n).

        Equations: the adjusted parameters'; the liquid's, unless it is released; ``conditions``;
        the modes'. That of a fit only holds its parameter, and ``solver`` completes it.
        """
        balance, units = self.balance, self.units()
        system = balance.system
        liquid = [] if system.released else [Condition.fixing(system.problem.fixed, 0.0)]
        size = len(units) + len(held)
        columns, rows = np.zeros((2, size, system.grid.nodes))
        corner = np.zeros((size, size))
        columns[0] = system.grid.push(self.volume_gradient / -balance.tension)
        for j, change in enumerate(self.sensitivities.values(), 1):
            columns[j] = change.residual
        first = len(system.adjusted)
        for i, condition in enumerate([*liquid, *conditions], first):
            by_volume = condition.weights.get("volume", 0.0)
            rows[i] = by_volume * self.volume_gradient
            corner[i, : len(units)] = [condition.weights.get(name, 0.0) for name in units]
            if condition.shape is not None:
                rows[i] += condition.shape
            for j, change in enumerate(self.sensitivities.values(), 1):
                is_liquid = i < first + len(liquid)
                corner[i, j] += by_volume * change.volume - is_liquid * change.held[0]
                if condition.shape is not None:
                    corner[i, j] += condition.shape @ dot(change.motion, self.normal)
        for i, mode in enumerate(held, len(units)):
            columns[i] = rows[i] = mode * self.mass / balance.area
            for j, change in enumerate(self.sensitivities.values(), 1):
                corner[i, j] = rows[i] @ dot(change.motion, self.normal)
        self._adjusting(columns, rows, corner)
        sealed = balance.sealed
        coupling = np.zeros((2, len(sealed), size))
        for j, (name, change) in enumerate(self.sensitivities.items(), 1):
            coupling[0, :, j] = (change.volumes - change.held)[sealed] * units[name]
            if name in system.free:
                coupling[1, :, system.free.index(name)] = change.volumes[sealed] * units[name]
        for j, per_unit in enumerate(units.values()):
            columns[j] *= per_unit
            corner[:, j] *= per_unit
        return Border(balance.unpinned(columns), balance.unpinned(rows), corner, coupling)

    def _adjusting(self, columns: Array, rows: Array, corner: Array) -> None:
        """Fill in the first rows. Those of the free parameters mirror their columns."""
        balance, units = self.balance, self.units()
        system, places = balance.system, {name: j for j, name in enumerate(units)}
        for i, name in enumerate(system.fitted, len(system.free)):
            corner[i, places[name]] = 1 / units[name]
        if not (count := len(system.free)):
            return
        for name in system.unknown.keys() - system.free:
            corner[:count, places[name]] = self._excess_slope(name)
        corner[:count, [places[name] for name in system.free]] = self.solids.stiffness
        for i, name in enumerate(system.free):
            change, lift = self.sensitivities[name], self.lifts[name]
            rows[i] = change.residual
            corner[i, 0] = -change.volume / balance.tension
            corner[i, len(units) :] = columns[len(units) :] @ lift
        for i, name in enumerate(system.free if self.shift else ()):
            drag = self.shift * self.mass * self.lifts[name]
            rows[i] += drag
            columns[places[name]] += drag
            corner[i, [places[it] for it in system.free]] += [
                drag @ self.lifts[it] for it in system.free
            ]
        for i, name in enumerate(system.free):
            rows[i] *= units[name]
            corner[i] *= units[name]

    def _excess_slope(self, name: str) -> Array:
        """Of the free parameters' equations, by another parameter."""
        state = self.balance.state

        def slope(step: float) -> Array:
            parameters = {**state.parameters, name: state.parameters[name] + step}
            return (
                FreeSolids(self.balance.following(parameters)).excess - self.solids.excess
            ) / step

        return _one_sided(slope, 1e-6 * self.balance.scales[name])

    def moved(self, phi: Array, y: Array) -> State:
        """The state after a step of the bordered system, not yet on its supports."""
        state = self.balance.state
        units = self.units()
        change = {name: float(it * units[name]) for name, it in zip(units, y, strict=False)}
        parameters = {name: it + change.get(name, 0.0) for name, it in state.parameters.items()}
        x = self.lifted(phi) + state.x
        return State(x, state.pressure + change["pressure"], parameters, state.zones)

    def tip_motion(self, border: Border, solve: Solve) -> TipMotion | None:
        """How any tips of the contact lines follow the solutions of a bordered system."""
        if not self.balance.place.crossing:
            return None
        return TipMotion.about(self.balance, self.d, solve, len(border.rows), self.moved)

    def solver(self, border: Border, tolerance: float, negligible: float = 0.0) -> Solve:
        """For the bordered system, with the true rows of the fits.

        A column's gradient is not known, but its slope along any one step is a difference. So
        each solution with the fitted parameters held is mended by the responses to them.
        """
        balance, system = self.balance, self.balance.system
        solve = self.bordered(border, tolerance, negligible)
        if not system.fitted:
            return solve
        own = np.arange(len(system.free), len(system.adjusted))
        here, count = misfits(balance), len(self.units())

        def slopes(phi: Array, y: Array) -> Array:
            if not (size := max(np.abs(phi).max(), np.abs(y[:count]).max())):
                return np.zeros(len(own))
            small = 1e-6 * balance.length / size
            state = system.snapped(self.moved(small * phi, small * y), sliding=False)
            return (misfits(system.balance(state)) - here) / small

        responses = [solve(np.zeros(len(self.mass)), it) for it in np.eye(len(border.rows))[own]]
        phis, ys = (np.array(it) for it in zip(*responses, strict=True))
        try:
            inverse = np.linalg.inv(np.transpose([slopes(*it) for it in responses]))
        except np.linalg.LinAlgError:
            columns = ", ".join(system.problem.fits[name].column for name in system.fitted)
            raise SolverError(
                f"the fit fails: {columns} does not respond to {', '.join(system.fitted)} here"
            ) from None

        def mended(f: Array, g: Array) -> tuple[Array, Array]:
            phi, y = solve(f, np.where(np.isin(np.arange(len(g)), own), 0.0, g))
            shares = inverse @ (g[own] - slopes(phi, y))
            return phi + shares @ phis, y[: len(border.rows)] + shares @ ys

        return mended


def misfits(balance: Balance) -> Array:
    """By how much each fitted column exceeds its target."""
    fits = (balance.system.problem.fits[name] for name in balance.system.fitted)
    return np.array([it.measure(balance) - it.target(balance.state.parameters) for it in fits])


def misses(balance: Balance) -> Array:
    """What is left of each adjusted parameter's equation."""
    excess = FreeSolids(balance).excess if balance.system.free else np.zeros(0)
    return np.r_[excess, misfits(balance)]


def _one_sided(difference: Callable[[float], Slope], step: float) -> Slope:
    """A forward difference, or a backward one at the end of the values that make sense."""
    try:
        return difference(step)
    except NoEquilibrium:
        return difference(-step)
