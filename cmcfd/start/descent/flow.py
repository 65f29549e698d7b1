"""One step downhill for a surface of flat cells, whose lines slide over faces and stop at edges.

The step u solves K u = -F, where F is the force that changes the surface's shape. The metric
K = ∫ |∇(n·u)|² + β |∇u|² + drag is the leading part of the second variation, kept positive, so u
always descends. Its second term carries the inner nodes along as the contact lines move.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.continuation.effort import spend
from cmcfd.continuation.pinning.active_set import ALL, NONE, rezoned
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.discretisation.patches.triangulation import halved, laplacian
from cmcfd.equations.linear import FRICTION
from cmcfd.equations.system import Balance, State
from cmcfd.equations.tips import tips
from cmcfd.immutable import immutable

CARRYING = 0.02  # β without drag: about sin² of the least contact angle that moves at full speed
STRAIN = 0.4  # the most that a side of a cell may stretch or turn in one step
STRIDE = 0.15  # of the surface's size: the furthest that a node may go


def _along(ways: Array) -> Array:
    """The projections (..., 3, 3) on unit vectors."""
    return ways[..., :, None] * ways[..., None, :]


def _applied(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", matrices, vectors)


@immutable
class Slope:
    """The forces on a surface that is not yet at rest, on a grid with one cell to a patch."""

    balance: Balance

    @property
    def grid(self) -> PatchGrid:
        assert isinstance(self.balance.system.grid, PatchGrid)
        return self.balance.system.grid

    @cached_property
    def normal(self) -> Array:
        return self.balance.system.side * unit(self.grid.joined(self.balance.shape.volume_gradient))

    @cached_property
    def _projections(self) -> tuple[Array, Array]:
        """(n, 3, 3) on the moves that the supports allow, and on those that change the shape."""
        place, x = self.balance.place, self.balance.state.x
        allowed, shaping = np.tile(np.eye(3), (len(x), 1, 1)), _along(self.normal)
        for name, contact in place.contacts.items():
            nodes, tangent = self.grid.edges[name].nodes, unit(self.balance.tangents(name))
            away = contact.wall.normal(x[nodes])
            allowed[nodes], shaping[nodes] = (
                np.eye(3) - _along(away),
                _along(unit(cross(tangent, away))),
            )
            if name in place.zonings:
                still, held = place.zonings[name].still, place.zonings[name].held
                allowed[nodes[still]] = shaping[nodes[still]] = 0
                allowed[nodes[held]] = _along(tangent[held]) * (place.rimmed[name].pad is None)
        for corner in (it for it in place.meetings if len(it.sheets) > 1):
            first, second = (sheet.normal(x[corner.node]) for sheet in corner.sheets[:2])
            moves = len(corner.sheets) == 2 and not corner.stuck
            moves &= corner.solid is not None or not corner.held
            allowed[corner.node] = moves * _along(unit(cross(first, second)))
            shaping[corner.node] = allowed[corner.node] * (not corner.held)
        for name in place.wires:
            allowed[self.grid.edges[name].nodes] = shaping[self.grid.edges[name].nodes] = 0
        return allowed, shaping

    @cached_property
    def filling(self) -> Array:
        """The gradient (n, 3) of the volume."""
        flux = self.balance.system.side * self.balance.shape.volume_gradient
        return _applied(self._projections[1], flux)

    @cached_property
    def force(self) -> Array:
        """The gradient (n, 3) of the energy less the pressure's work, per unit surface tension."""
        balance, shape = self.balance, self.balance.shape
        force = shape.area_gradient - balance.pressure[:, None] * shape.volume_gradient
        for name, wetting in balance.wetting.items():
            # Each side wets a strip of its own length. Their mean's is shorter on a curved wall.
            edge, line = self.grid.edges[name], balance.line(name)
            for way, end in ((1, 0), (-1, -1)):
                sides = edge.sense * way * (line - np.roll(line, way, axis=0)) / 2
                sides[end] *= edge.closed
                strips = norm(sides) * norm(wetting)
                force[edge.nodes] -= strips[:, None] * unit(cross(sides, wetting))
        force = _applied(self._projections[1], force)
        for tip in tips(balance):
            force[tip.node] = -tip.misfit(balance) * tip.share * tip.dry
        return force

    def _metric(self, drag: float, masters: Array) -> sparse.csc_array:
        balance, x, quads = self.balance, self.balance.state.x, self.grid.layout.quads
        faces = np.r_[halved(quads), halved(np.roll(quads, 1, axis=1))]
        springs = sparse.triu(-laplacian(x, faces), 1).tocoo()
        is_taut = springs.data > 0
        (a, b), weights = np.array(springs.coords)[:, is_taut], springs.data[is_taut] / 2
        carrying = min(CARRYING * (1 + drag), 1) * np.eye(3)
        blocks = weights[:, None, None] * (_along(unit(self.normal[a] + self.normal[b])) + carrying)
        weight = np.maximum(-self.normal @ balance.body.weight, 0) / balance.tension
        own = (drag / balance.length**2 + weight) * balance.shape.area
        own = own[:, None, None] * (_along(self.normal) + carrying)
        for name, contact in balance.place.contacts.items():
            line, steps = self.grid.edges[name].nodes, balance.tangents(name)
            friction = FRICTION * drag * norm(steps) / balance.length
            own[line] += friction[:, None, None] * np.eye(3)
            # A convex wall holds the line like a spring, which on a rounded edge outdoes friction.
            away = contact.wall.normal(x[line])
            onward = unit(cross(steps, away))
            bend = dot(contact.wall.turn(x[line], onward), onward)
            spring = np.nan_to_num(-bend * dot(away, balance.pull(name)))
            own[line] += (spring - friction).clip(0)[:, None, None] * _along(onward)
        nodes, allowed = np.arange(len(x)), self._projections[0]
        rows, columns = np.r_[a, b, a, b, nodes], np.r_[a, b, b, a, nodes]
        values = allowed[rows] @ np.r_[blocks, blocks, -blocks, -blocks, own] @ allowed[columns]
        idle = np.eye(3) - allowed * (masters == nodes)[:, None, None]
        rows, columns = (np.r_[masters[it], nodes][:, None, None] for it in (rows, columns))
        places = np.broadcast_arrays(3 * rows + np.arange(3)[:, None], 3 * columns + np.arange(3))
        entries = np.r_[values, idle].ravel(), (places[0].ravel(), places[1].ravel())
        return sparse.csc_array(entries, (x.size, x.size))

    def descent(self, drag: float, lack: float | None) -> tuple[Array, Array, float]:
        """A step (n, 3) that keeps the volume, one that adds the ``lack``, and the new pressure.

        With no ``lack`` it is the pressure that is fixed.
        """
        grid, balance = self.grid, self.balance
        masters = grid.copies.masters if grid.copies else np.arange(grid.nodes)
        matrix = self._metric(drag, masters)
        factors = splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        spend(2, grid.nodes)

        def response(force: Array) -> Array:
            return factors.solve(grid.joined(force).ravel()).reshape(-1, 3)[masters]

        step = response(-self.force)
        if lack is None:
            return step, 0 * step, balance.state.pressure
        swell = response(self.filling)
        room = float(np.vdot(self.filling, swell))
        rise = -float(np.vdot(self.filling, step)) / room
        return (
            step + rise * swell,
            lack / room * swell,
            balance.state.pressure + rise * balance.tension,
        )

    def size(self, step: Array) -> float:
        """How long a step (n, 3) is. One of size 1 is as long as can be trusted."""
        x, (a, b) = self.balance.state.x, self.grid.layout.sides.ends.T
        strain = (norm(step[a] - step[b]) / (norm(x[a] - x[b]) + 1e-9 * self.balance.length)).max()
        return float(max(strain / STRAIN, norm(step).max() / (STRIDE * self.balance.length)))

    def at(self, state: State, *, releasing: bool = False) -> "Slope":
        """The slope at another state, with the nodes that have passed a rim held on it."""
        system = self.balance.system
        state = state if releasing else system.snapped(state, sliding=False)
        balance = system.balance(state)
        if (zoned := rezoned(balance, ALL if releasing else NONE)) is not balance.state:
            balance = system.balance(system.snapped(zoned, sliding=False))
        return Slope(balance)

    def with_pressure(self, pressure: float) -> "Slope":
        return Slope(replace(self.balance, state=replace(self.balance.state, pressure=pressure)))

    def work(self, step: Array) -> float:
        """The change of the energy along a step (n, 3), to first order."""
        return float(dot(self.force, step).sum())
