"""A polar grid without folds inside an outline that is not convex.

The grid is the image of the even polar grid under the map of the unit disk that minimises

    ∫ (|J|² + AREA (D² + 1)) / χ(D),    χ(D) = (D + √(D² + ε²)) / 2,

where J is the map's Jacobian and D = det J, with the outline scaled to area π. The first term
favours right angles and the second even areas. At ε = 0 both are infinite at a fold; ε > 0 lets
a folded grid work its way out (the regularisation of Garanzha and Kaporin). Newton's method
finds the minimum on a ladder of grids, so that nearly all untangling is done on the coarsest.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.errors import InputError

AREA = 2.0

# With J flattened by rows, D = ½ Jᵀ _COFACTOR J.
_COFACTOR = np.array([[0.0, 0, 0, 1], [0, 0, -1, 0], [0, -1, 0, 0], [1, 0, 0, 0]])


def polar_fill(rim: Array, rows: int) -> Array:
    """A grid (rows, nv, 3) from a pole, in row 0, to ``rim`` (nv, 3).

    Seen along the rim's vector area, all four corner triangles of each cell turn the way the rim
    does. Heights above that plane are harmonic.
    """
    centre = rim.mean(axis=0)
    area = cross(rim - centre, np.roll(rim, -1, axis=0) - centre).sum(axis=0) / 2
    if not norm(area) > 1e-9 * norm(rim - centre).max() ** 2:
        raise _failure()
    first = unit(cross(np.eye(3)[np.argmin(np.abs(area))], area))
    frame = np.array([first, cross(unit(area), first), unit(area)])
    scale = np.sqrt(norm(area) / np.pi)
    local = (rim - centre) @ frame.T / scale

    mesh, flat = _fill(local[:, :2], rows - 1)
    if mesh.determinants(flat).min() <= 0:
        raise _failure()
    nodes = np.column_stack([flat, mesh.harmonic(flat, local[:, 2])])
    grid = centre + scale * nodes[mesh.index] @ frame
    grid[-1] = rim
    return grid


def _failure() -> InputError:
    return InputError(
        "boundary.rim.wire: no grid without folds was found inside this outline. If it has narrow "
        "parts, raise the second number in grid.size; if it overlaps itself when seen face on, "
        "give surface.start, three formulas in u and v that span it."
    )


def _fill(rim: Array, rings: int) -> tuple["_Mesh", Array]:
    """The mesh and its nodes (n, 2), from those of a coarser one. They may still fold."""
    mesh = _Mesh(rings, len(rim))
    coarse_rings = (rings + 1) // 2 if rings > 6 else rings
    coarse_count = (len(rim) + 1) // 2 if len(rim) > 48 else len(rim)
    radius = np.linspace(0, 1, rings + 1)[:, None, None]
    if (coarse_rings, coarse_count) == (rings, len(rim)):
        table = radius * rim
    else:
        coarse, nodes = _fill(_around(rim, coarse_count), coarse_rings)
        table = _around(nodes[coarse.index].swapaxes(0, 1), len(rim)).swapaxes(0, 1)
        table = _between(table, np.linspace(0, coarse_rings, rings + 1))
        table += radius**rings * (rim - table[-1])
    nodes = np.concatenate([table[0, :1], *table[1:-1], rim])
    return mesh, _minimise(mesh, nodes)


def _between(table: Array, places: Array) -> Array:
    """Linear interpolation at fractional indices of the first axis."""
    below = np.minimum(places.astype(int), len(table) - 2)
    part = (places - below).reshape(-1, *[1] * (table.ndim - 1))
    return (1 - part) * table[below] + part * table[below + 1]


def _around(ring: Array, count: int) -> Array:
    return _between(np.concatenate([ring, ring[:1]]), np.arange(count) * len(ring) / count)


class _Mesh:
    """The corner triangles of the even polar grid. Node 0 is the pole; the rim comes last."""

    def __init__(self, rings: int, count: int) -> None:
        self.index = np.maximum(np.arange((rings + 1) * count) - count + 1, 0).reshape(-1, count)
        self.free = 1 + (rings - 1) * count
        a, b = self.index[:-1], self.index[1:]
        c, d = np.roll(b, -1, axis=1), np.roll(a, -1, axis=1)
        # At the pole a = d, which leaves only the first two.
        corners = [(a, b, c), (b, c, d), (c[1:], d[1:], a[1:]), (d[1:], a[1:], b[1:])]
        self.triangles = np.concatenate([np.stack(t, axis=-1).reshape(-1, 3) for t in corners])
        turns = np.exp(2j * np.pi * np.arange(count) / count)
        disk = np.r_[0, np.outer(np.arange(1, rings + 1) / rings, turns).ravel()]
        self.gradient, self.weight = self._gradient(np.column_stack([disk.real, disk.imag]))
        # From the free nodes (x, y interleaved) to the entries of each triangle's Jacobian.
        self.strain = sparse.kron(self.gradient[:, : self.free], sparse.eye_array(2), format="csr")

    def _gradient(self, nodes: Array) -> tuple[Any, Array]:
        """The matrix (2 triangles, nodes) of linear gradients, and each triangle's area."""
        x, y = nodes[self.triangles].transpose(2, 0, 1)
        dx, dy = (np.roll(z, -2, axis=1) - np.roll(z, -1, axis=1) for z in (x, y))
        twice = dx[:, 0] * dy[:, 1] - dx[:, 1] * dy[:, 0]
        values = np.stack([-dy, dx], axis=1) / twice[:, None, None]
        columns = np.repeat(self.triangles, 2, axis=0).ravel()
        starts = np.arange(0, values.size + 1, 3)
        return sparse.csr_array((values.ravel(), columns, starts)), twice / 2

    def jacobians(self, nodes: Array) -> Array:
        return (self.gradient @ nodes).reshape(-1, 4)

    def determinants(self, nodes: Array) -> Array:
        return _determinant(self.jacobians(nodes))

    def harmonic(self, nodes: Array, rim: Array) -> Array:
        """The harmonic function (n,) on the mapped triangles with these values on the rim."""
        gradient, areas = self._gradient(nodes)
        stiffness = (gradient.T @ sparse.diags_array(np.repeat(areas, 2)) @ gradient).tocsr()
        inner = stiffness[: self.free]
        return np.r_[_factor(inner[:, : self.free]).solve(-inner[:, self.free :] @ rim), rim]


def _determinant(j: Array) -> Array:
    return j[:, 0] * j[:, 3] - j[:, 1] * j[:, 2]


def _factor(matrix: Any) -> Any:
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def _chi(d: Any, epsilon: float) -> Any:
    root = np.hypot(d, epsilon)
    # The second form avoids cancellation.
    return np.where(d > 0, (d + root) / 2, epsilon**2 / (2 * (root + np.abs(d)) + 1e-300))


def _energy(mesh: _Mesh, nodes: Array, epsilon: float) -> float:
    j = mesh.jacobians(nodes)
    d = _determinant(j)
    if epsilon == 0 and d.min() <= 0:
        return np.inf
    return float(mesh.weight @ (((j * j).sum(axis=1) + AREA * (d * d + 1)) / _chi(d, epsilon)))


def _minimise(mesh: _Mesh, nodes: Array) -> Array:
    worst = mesh.determinants(nodes).min()
    epsilon = 0.0 if worst > 1e-3 else min(0.1 + abs(worst) / 2, 1.0)
    for _ in range(150):
        nodes, gain = _step(mesh, nodes, epsilon)
        worst = mesh.determinants(nodes).min()
        if epsilon == 0:
            if gain < 1e-7:
                break
        elif worst > 0:
            epsilon = 0.0
        elif gain < 0.02:
            # Choose ε so that χ halves on the worst triangle.
            chi = float(_chi(worst, epsilon)) / 2
            if chi < 1e-9:
                break
            epsilon = 2 * np.sqrt(chi * (chi - worst))
    return nodes


def _step(mesh: _Mesh, nodes: Array, epsilon: float) -> tuple[Array, float]:
    """One damped Newton step, and the fraction of the energy that it saves."""
    j = mesh.jacobians(nodes)
    d, cofactor = _determinant(j), j @ _COFACTOR
    w = mesh.weight / _chi(d, epsilon)
    rate = 1 / np.hypot(d, epsilon)  # χ'/χ
    top = (j * j).sum(axis=1) + AREA * (d * d + 1)
    by_d = w * (2 * AREA * d - top * rate)
    slope = mesh.strain.T @ (2 * w[:, None] * j + by_d[:, None] * cofactor).ravel()

    # The Hessian without χ'' and without D's own curvature is positive definite.
    bend = 2 * w * (AREA * (1 - 2 * d * rate) + top * rate**2)
    mixed = (bend / 2)[:, None] * cofactor - (2 * w * rate)[:, None] * j
    blocks = mixed[:, :, None] * cofactor[:, None, :]
    blocks = blocks + blocks.swapaxes(1, 2) + 2 * w[:, None, None] * np.eye(4)
    # Once the folds are gone, the exact one converges faster where it is definite too.
    for share in (1, 0.7, 0) if epsilon == 0 else (0,):
        full = blocks + share * by_d[:, None, None] * _COFACTOR
        count = np.arange(len(d) + 1)
        hessian = mesh.strain.T @ (
            sparse.bsr_array((full, count[:-1], count)).tocsr() @ mesh.strain
        )
        factors = _factor(hessian)
        if share == 0 or factors.U.diagonal().min() > 0:
            break
    move = np.zeros_like(nodes)
    move[: mesh.free] = -factors.solve(slope).reshape(-1, 2)

    before = _energy(mesh, nodes, epsilon)
    for length in 0.5 ** np.arange(30):
        after = _energy(mesh, nodes + length * move, epsilon)
        if after < before:
            return nodes + length * move, 1 - after / before
    return nodes, 0.0
