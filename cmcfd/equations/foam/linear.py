"""The second variation of a foam.

For displacements φ that agree at the junctions it is, summed over the sheets,

    σ ∫ |∇φ|² - (|A|² + ∂P/∂n) φ² dA  -  σ ∮ κ φ τ ds.

Here τ is the move of the sheet's edge along its conormal, and κ its curvature that way. A wall adds
its own curvature. At a junction the three products φ τ are written as squares of the three φ, so
the matrix is the sheets' own plus a diagonal. It is the derivative of the residual up to the
grid's error, which differences of the residual then mend.
"""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.grid import Linearisation
from cmcfd.equations.foam.balance import FoamBalance
from cmcfd.equations.linear import FRICTION, Linear
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.linalg.krylov import gmres, whitening
from cmcfd.linalg.matrix import Border, Matrix, ScaledMatrix, Singular, Solve, Spectrum
from cmcfd.linalg.unknowns import NO_NODES

STRIDES = (1e-8, 1e-6)  # of the size, for forward and for central differences of the residual
# The relative change of the eigenvalues after which each round of polishing is the last.
SETTLED = (1e-2, *[1e-4] * 7)
LEAST_SINE = 1e-3  # of the angle between two sheets, or a sheet and a wall, in a rough guess


def _away_from_zero(sines: Array) -> Array:
    return np.copysign(np.maximum(np.abs(sines), LEAST_SINE), sines)


@immutable
class _Edges:
    """On the outer sides, (B, n + 1, ...): n, the conormal ν, σ ds and σ κ ds."""

    normal: Array
    conormal: Array
    lengths: Array
    bends: Array

    @staticmethod
    def of(balance: FoamBalance) -> "_Edges":
        grid, sides = balance.place.patches, balance.joins.sides
        steps, normal = grid.first @ balance.state.x[sides], balance.motion.normal[sides]
        lengths, tensions = norm(steps) * grid.weights, balance.tensions[sides]
        # The two curvatures add up to P, and that along the edge needs only the edge's normals.
        bends = balance.pressure[sides] * lengths - dot(unit(steps), grid.coupling @ normal)
        return _Edges(normal, unit(cross(steps, normal)), tensions * lengths, tensions * bends)


@immutable
class FoamLinear(Linear):
    """It takes the directions of its balance, whatever ``d`` is."""

    balance: FoamBalance

    @cached_property
    def _flux(self) -> Array:
        balance = self.balance
        return balance.unpinned(dot(balance.shape.volume_gradient, balance.motion.d))

    def pushes(self, bodies: list[int], pressures: Array) -> Array:
        return self._gradients(pressures[None] @ self.balance.incidence[bodies])[0]

    def _gradients(self, factors: Array) -> Array:
        balance = self.balance
        return balance.unpinned(balance.motion.works(balance.shape.volume_gradient, factors))

    def volume_gradients(self, bodies: list[int]) -> Array:
        return self._gradients(self.balance.incidence[bodies])

    @cached_property
    def volume_gradient(self) -> Array:
        return self.volume_gradients([0])[0]

    @cached_property
    def _upright(self) -> Array:
        """Smooth directions that are the normals themselves on the edges that move."""
        joins, motion = self.balance.joins, self.balance.motion
        lean = (motion.normal - motion.d)[joins.nodes] * ~joins.is_pinned[joins.point, None]
        d = motion.d + joins.spread(lean, near=True)
        return d / np.maximum(dot(d, motion.normal), 0.2)[:, None]

    def pressure_slope(self) -> Array:
        balance, small = self.balance, 1e-5 * self.balance.length
        if not any(body.is_loaded for body in balance.setting.bodies):
            return np.zeros(len(self.mass))
        ahead, behind = (
            balance.loads_at(balance.state.x + k * self._upright) for k in (small, -small)
        )
        return (ahead - behind) / (2 * small * balance.tension * balance.tensions)

    def _at_junctions(self, edges: _Edges) -> tuple[Array, Array]:
        """Nodes, and coefficients q such that Σ q φ² = -Σ σ κ φ τ ds round each junction."""
        joins, triples = self.balance.joins, self.balance.joins.skeleton.triples
        n, nu, bends = (
            np.moveaxis(joins.aligned(values)[triples], 1, 0)
            for values in (edges.normal, edges.conormal, edges.bends)
        )
        # A move along one sheet's conormal leaves that sheet's φ zero, which isolates the others.
        first, second = np.roll(nu, 1, axis=0)[:, None], np.roll(nu, 2, axis=0)[:, None]
        products = dot(n, first) * dot(nu, second) + dot(n, second) * dot(nu, first)
        sines = _away_from_zero(dot(n, first[:, 0])) * _away_from_zero(dot(n, second[:, 0]))
        return np.moveaxis(joins.along[triples], 1, 0), -(bends * products).sum(axis=1) / 2 / sines

    def _on_wall(self, name: str, sides: Array, edges: _Edges) -> Array:
        """The coefficients (k, n + 1) of φ² along a contact line."""
        balance, wall = self.balance, self.balance.place.contacts[name].wall
        nodes, n, nu = balance.joins.sides[sides], edges.normal[sides], edges.conormal[sides]
        x, small = balance.state.x[nodes], 1e-5 * balance.length
        away = wall.normal(x)
        onward = unit(cross(cross(n, nu), away))  # out of the part that the inner body wets
        ahead, behind = (
            balance.adhesion(name, (x + k * onward).reshape(-1, 3)) for k in (small, -small)
        )
        slope = (ahead - behind).reshape(nodes.shape) / (2 * small * balance.tensions[nodes])
        of_wall = dot(nu, away) * dot(wall.turn(x, onward), onward) + slope
        lift = _away_from_zero(dot(n, onward))
        return (
            -(edges.bends[sides] * dot(nu, onward) * lift + edges.lengths[sides] * of_wall)
            / lift**2
        )

    @cached_property
    def drag(self) -> Array:
        """What the ``shift`` adds to the diagonal (n,): the mass, and the friction of the edges."""
        balance, sides = self.balance, self.balance.joins.sides
        grid, drag = balance.place.patches, self.mass.copy()
        lengths = norm(grid.first @ balance.state.x[sides]) * grid.weights
        np.add.at(drag, sides, FRICTION * balance.length * lengths / 3)
        return self.shift * drag

    @cached_property
    def matrix(self) -> Matrix:
        balance, joins, tensions = self.balance, self.balance.joins, self.balance.tensions
        edges = _Edges.of(balance)
        diagonal = self.drag - tensions * self.pressure_slope() * self._flux
        np.add.at(diagonal, *self._at_junctions(edges))
        for name, sides in joins.on_supports().items():
            if name in balance.place.contacts:
                np.add.at(diagonal, joins.sides[sides], self._on_wall(name, sides, edges))
        # The grid's unknowns are σ φ, whose ties do not depend on the tensions.
        d = self._upright / np.sqrt(tensions)[:, None]
        scaled = diagonal / tensions**2, self.mass / tensions**2
        request = Linearisation(balance.state.x, d, balance.pressure, {}, *scaled, NO_NODES)
        matrix = balance.system.grid.linearise(request)
        return matrix if (tensions == 1).all() else ScaledMatrix(matrix, tensions)

    @cached_property
    def _residual(self) -> Array:
        return self.balance.residual(self.d)

    def slope(self, phi: Array, *, central: bool = True) -> Array:
        """The true derivative (n,) of the residual along φ, by a difference."""
        balance, given = self.balance, self.balance.body_pressures.tolist()
        small = STRIDES[central] * balance.length / (np.abs(phi).max() or 1.0)
        move = balance.motion(small * phi)

        def residual(x: Array) -> Array:
            state = replace(balance.state, x=balance.place.snap(x) if balance.place.contacts else x)
            return replace(balance, state=state, given=given).residual(self.d)

        behind = residual(balance.state.x - move) if central else self._residual
        return (residual(balance.state.x + move) - behind) / (small * (1 + central))

    def polished(self, spectrum: Spectrum, constraints: Array) -> Spectrum:
        """The eigenpairs of the true second variation, by Davidson's method from the matrix's.

        The matrix errs most where four junctions meet. Elsewhere its own modes are basis enough.
        """
        modes, motion, ways = spectrum.vectors, self.balance.motion, constraints / self.mass
        if len(ways):  # the spare modes meet the constraints only roughly
            ways = self.balance.unpinned(ways / np.abs(ways).max(axis=1, keepdims=True))
            modes = modes - np.linalg.solve(constraints @ ways.T, constraints @ modes.T).T @ ways
        last, count, width = spectrum.values, len(spectrum.values), len(modes)
        stack, solve = np.zeros((0, 3, len(self.mass))), None
        for enough in SETTLED:
            new = [(mode, dot(motion(mode), motion.normal), self.slope(mode)) for mode in modes]
            modes, lifts, images = (stack := np.concatenate([stack, new])).swapaxes(0, 1)
            forms, white = modes @ images.T, whitening((lifts * self.mass) @ lifts.T, 1e-10)
            values, mix = np.linalg.eigh(white @ (forms + forms.T) @ white.T / 2)
            stack = np.tensordot(mix[:, :width].T @ white, stack, 1)
            change, last = np.abs(values[:count] - last), values[:count]
            if not (is_moving := change > enough * (np.abs(last) + self.balance.length**-2)).any():
                break
            rows = constraints / np.abs(constraints).sum(axis=1, keepdims=True)
            solve = solve or self.matrix.bordered(Border.constraining(rows), tolerance=1e-6)
            residuals = stack[:count, 2] - last[:, None] * self.mass * stack[:count, 1]
            modes = np.array([solve(own, np.zeros(len(rows)))[0] for own in residuals[is_moving]])
            modes -= (modes * self.mass) @ stack[:, 0].T @ stack[:, 0]
            modes /= np.sqrt(modes**2 @ self.mass)[:, None]
        return Spectrum(last, np.ascontiguousarray(stack[:, 0]))

    def _exact(self, rough: Solve, border: Border, tolerance: float) -> Solve:
        """GMRES on the true derivative. Near a soft mode, the matrix's own error would tell."""
        nodes = len(self.mass)
        weights = np.r_[np.sqrt(self.mass.clip(0) / self.balance.area), np.ones(len(border.rows))]
        weights = np.maximum(weights, 1e-3 / np.sqrt(nodes))

        def product(z: Array) -> Array:
            x, y = np.split(z / weights, [nodes])
            f = self.slope(x, central=False) + y @ border.columns
            return np.concatenate(rough(f, border.rows @ x + border.corner @ y)) * weights

        def solve(f: Array, g: Array) -> tuple[Array, Array]:
            first = np.concatenate(rough(f, g)) * weights
            try:
                found = gmres(product, first, tolerance)[0]
            except SolverError as error:
                raise Singular from error
            return found[:nodes] / weights[:nodes], found[nodes:]

        return solve

    def bordered(self, border: Border, tolerance: float, negligible: float = 0.0) -> Solve:
        sealed, count = self.balance.sealed, len(border.rows)
        scale = self.balance.length**-2  # makes each multiplier a length
        volumes, corner = (
            scale * self.volume_gradients(sealed),
            np.pad(border.corner, (0, len(sealed))),
        )
        if border.coupling is not None:
            corner[count:, :count] = scale * border.coupling[0]
            corner[:count, count:] = scale * border.coupling[1].T
        columns, rows = (np.vstack([own, volumes]) for own in (border.columns, border.rows))
        whole = replace(border, columns=columns, rows=rows, corner=corner)
        inner = self.matrix.bordered(whole, tolerance=tolerance, negligible=negligible)
        scales = np.r_[np.ones(count), np.full(len(sealed), scale)]
        if not (self.shift or self.balance.system.grid.is_iterative):
            inner = self._exact(inner, whole, max(30 * tolerance, 1e-6))

        def solve(f: Array, g: Array) -> tuple[Array, Array]:
            x, y = inner(f, np.pad(g, (0, len(scales) - len(g))) * scales)
            return x, (y * scales)[: len(g)]

        return solve
