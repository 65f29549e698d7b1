"""Measures of a surface's shape that the equations do not need."""

import numpy as np

from cmcfd.arrays import Array, cross, dot
from cmcfd.discretisation.grid import Grid


def gauss_curvature(grid: Grid, x: Array, normal: Array) -> Array:
    """K (n,), as the ratio in which the Gauss map stretches areas."""
    swept = dot(cross(*grid.derivatives(normal)), normal)
    area = dot(cross(*grid.derivatives(x)), normal)
    ratio = grid.table(np.divide(swept, area, out=np.zeros_like(area), where=area != 0))
    if grid.polar and grid.u[0] == 0:
        ratio[0] = ratio[1].mean()
    if grid.conformal:
        ratio[[0, 0, -1, -1], [0, -1, 0, -1]] = ratio[[1, 1, -2, -2], [1, -2, 1, -2]]
    return ratio.ravel()


def highest(grid: Grid, values: Array) -> float:
    """The maximum of the interpolant of nodal values, by zooming in on the best sample."""
    if grid.nodes < 4000:  # on so few nodes, the highest need not be on the highest hill
        u, v = grid.even_lines(41, 81)
        table = grid.resample(values, u, v)
    else:
        u, v, table = grid.u, grid.v, grid.table(values)
    i, j = np.unravel_index(table.argmax(), table.shape)
    best, enough = float(table[i, j]), 1e-11 * np.ptp(table)
    reach = 1.5 * np.array([np.diff(u).max(), np.diff(v).max()])
    centre, cartesian = np.array([u[i], v[j]]), grid.polar and u[i] < 0.5
    if cartesian:  # near the pole, the angle is a poor coordinate
        centre = u[i] * np.array([np.cos(v[j]), np.sin(v[j])])
        reach[:] = max(reach[0], u[i] * reach[1])
    offsets = np.linspace(-1, 1, 11)
    for _ in range(12):
        a, b = centre[:, None] + np.outer(reach, offsets)
        if cartesian:
            w = np.add.outer(a, 1j * b).ravel()
            patch = grid.evaluate(values, np.minimum(np.abs(w), 1), np.angle(w)).reshape(11, 11)
        else:
            a, b = np.clip(a, u[0], u[-1]), b if grid.periodic else np.clip(b, -1, 1)
            patch = grid.resample(values, a, b)
        i, j = np.unravel_index(patch.argmax(), patch.shape)
        best = max(best, float(patch[i, j]))
        on_edge = not cartesian and a[i] in (u[0], u[-1]) and np.ptp(patch[i]) <= enough
        if np.ptp(patch) <= 100 * enough or on_edge:
            break
        centre, reach = np.array([a[i], b[j]]), reach / 5
    return best
