"""Slides the nodes along the surface so that the map x(u, v) stays smooth.

Normal motion alone stretches the grid without bound. Here the parameters move by a smooth field
of low degree, chosen by Gauss-Newton steps to reduce the high coefficients of x. The field is
found from a fixed sample of the surface, so every grid and backend gets the same map, and that
map depends on the surface far more than on the steps that led to it.
"""

from collections.abc import Collection, Mapping
from functools import cache
from itertools import product
from typing import Any, cast

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.discretisation.options import GridOptions, Topology
from cmcfd.discretisation.spectral.collocation import CollocationGrid
from cmcfd.immutable import immutable

SAMPLE = {"disk": (8, 24), "annulus": (18, 20), "rectangle": (18, 18)}
DEGREE = 6  # of the moves in both directions at once,
SPARE = 5  # and by how much it falls short of the sample's in one direction alone
WAVES = 4  # the highest Fourier mode of the moves
ORDER = 4  # of the derivative whose square is the energy
FLOOR = 1e-2  # an energy, per unit area, that is not worth reducing
EVENNESS = 0.05  # keeps cells from collapsing
DAMPING = 1e-3
LARGEST_STRAIN = 0.5  # in one step


def _fields(grid: OnePatch, sliding: Collection[str], u: Array, v: Array, waves: int) -> Array:
    """Moves (K, 2, n) of the parameters that keep edges on edges and pinned nodes in place.

    The components are along u and v, or along x and y on the disk.
    """
    zero = np.zeros_like(u)
    turns = [(0, zero + 1)] + [(m, f(m * v)) for m in range(1, waves + 1) for f in (np.cos, np.sin)]
    nu, nv = SAMPLE[grid.topology]
    if grid.polar:
        even = chebvander(2 * u**2 - 1, nu).T
        radial = [even[: max(nu - 1 - 2 * max(m - 1, 0), 2)] for m in range(waves + 1)]
        inner = [u**m * turn * (1 - u**2) * p for m, turn in turns for p in radial[m]]
        fields = [(f, zero) for f in inner] + [(zero, f) for f in inner]
        if sliding:
            swirls = [u ** (m + 1) * turn for m, turn in turns if m < waves]
            fields += [(-f * np.sin(v), f * np.cos(v)) for f in swirls]
        return np.array(fields)
    s = 2 * u - 1 if grid.periodic else u
    first, last, left, right = grid.pinned_sides(sliding)
    down = chebvander(s, nu - SPARE).T
    across = turns if grid.periodic else list(enumerate(chebvander(v, nv - SPARE).T))
    # High degree in one direction goes with low degree in the other.
    pairs = product(enumerate(down), across)
    terms = [(i, j, p * q) for (i, p), (j, q) in pairs if max(i, j) <= DEGREE or min(i, j) <= 1]
    keep_u = (1 - s**2) * ((1 + v) ** left * (1 - v) ** right)
    keep_v = (1 + s) ** first * (1 - s) ** last * (1 if grid.periodic else 1 - v**2)
    fields = [(keep_u * term, zero) for _, j, term in terms if j <= DEGREE]
    return np.array(fields + [(zero, keep_v * term) for i, _, term in terms if i <= DEGREE])


@immutable
class _Sample:
    grid: CollocationGrid
    energy: Array  # (n, n) the quadratic form that weighs the high coefficients
    fields: Array  # (K, 2, n)
    strains: Array  # (K, 2, n) the derivative of each component along itself


@cache
def _sample(topology: Topology, sliding: frozenset[str], waves: int) -> _Sample:
    nu, nv = SAMPLE[topology]
    nv = nv if topology == "rectangle" else min(nv, 6 * waves)
    grid = CollocationGrid(topology, GridOptions("chebyshev", (nu, nv)))
    series = grid.across.modal @ np.tensordot(grid.down.modal, grid.unfolded(np.eye(grid.nodes)), 1)
    degrees = np.add.outer(grid.down.degrees**2, grid.across.degrees**2)
    # Weigh constants as the mean square does, or the form would depend on the axes' directions.
    shares = [np.where(axis.degrees == 0, 2, 1) for axis in (grid.down, grid.across)]
    weights = np.maximum(degrees - (2 if grid.polar else 0), 0) ** ORDER * np.outer(*shares)
    rows = (np.sqrt(weights)[..., None] * series).reshape(-1, grid.nodes)
    fields = _fields(grid, sliding, *grid.coordinates(), waves)
    strains = np.array([_gradient(grid, fields[:, k].T)[k].T for k in (0, 1)]).swapaxes(0, 1)
    return _Sample(grid, rows.T @ rows, fields, strains)


def _gradient(grid: OnePatch, values: Array) -> Array:
    """Derivatives (2, n, c) along the components of ``_fields``."""
    along_u, along_v = grid.derivatives(values)
    if not grid.polar:
        return np.array([along_u, along_v])
    u, v = (a[:, None] for a in grid.coordinates())
    cos, sin = np.cos(v), np.sin(v)
    return np.array([cos * along_u - sin * along_v / u, sin * along_u + cos * along_v / u])


def _best_move(sample: _Sample, x: Array, wired_disk: bool) -> tuple[Array, float]:
    """Coefficients of the fields, to reduce log(energy) + EVENNESS × var(log cell area)."""
    grid, fields = sample.grid, sample.fields
    tangents = _gradient(grid, x)
    areas = norm(cross(*tangents)) + 1e-300
    # A wavy wire forces high coefficients on the map, and these are not to be fought.
    excess = x - grid.extend({"rim": x[grid.edges["rim"].nodes]}) if wired_disk else x - x[0]
    moves = np.einsum("kan,anc->kcn", fields, tangents).reshape(len(fields), -1)
    images = (moves.reshape(-1, grid.nodes) @ sample.energy).reshape(moves.shape)
    energy = np.vdot(excess, sample.energy @ excess) + FLOOR * areas.mean()
    hessian, gradient = images @ moves.T / energy, images @ excess.T.ravel() / energy
    logs = np.log(areas)
    log_slopes = _gradient(grid, logs[:, None])[..., 0]
    swell = sample.strains.sum(axis=1) + np.einsum("kan,an->kn", fields, log_slopes)
    swell -= swell.mean(axis=1, keepdims=True)
    hessian += EVENNESS * (swell @ swell.T) / grid.nodes
    gradient += EVENNESS * (swell @ logs) / grid.nodes
    # The damping fixes moves that cost nothing, such as a turn of the whole grid.
    hessian += DAMPING * np.diag(np.diag(hessian)) + (moves @ moves.T) / areas.sum()
    coefficients = -np.linalg.solve(hessian, gradient)
    # Rounding errors must not grow, or a symmetric surface would get a lopsided grid.
    coefficients *= coefficients**2 / (coefficients**2 + 1e-12)
    worst = np.abs(np.tensordot(coefficients, sample.strains, 1)).max()
    return coefficients / np.hypot(1, worst / LARGEST_STRAIN), worst


def _slid(grid: OnePatch, move: Array, values: Array) -> Array:
    """Values (n, c) at the nodes' parameters plus ``move`` (2, n)."""
    u, v = grid.coordinates()
    if not grid.polar:
        return grid.evaluate(values, u + move[0], v + move[1])
    w = u * np.exp(1j * v) + move[0] + 1j * move[1]
    # A straight move along the rim leaves the circle; pull it back smoothly.
    beyond = np.abs(w[grid.edges["rim"].nodes]) - 1
    if beyond.max() > 1e-14:
        w /= 1 + grid.extend({"rim": beyond[:, None]})[:, 0]
    return grid.tie(grid.evaluate(values, np.abs(w), np.angle(w)))


def regrid(
    grid: Grid, sliding: frozenset[str], x: Array, carried: Array, share: float
) -> tuple[Array, Array]:
    """The same surface on a smoother map, and the values ``carried`` (n, c) at its new nodes.

    Only the given ``share`` of the move is made. The conformal square is left as normal motion
    makes it, which is the paper's method.
    """
    if isinstance(grid, RoundGrid):
        return grid.evened(x, carried, share)
    if not isinstance(grid, OnePatch):
        from cmcfd.discretisation.patches.motion import evened

        return evened(cast(Any, grid), sliding, x, share), carried
    if grid.conformal:
        return x, carried
    sample = _sample(grid.topology, sliding, min(WAVES, max(1, grid.size[1] // 4)))
    values = np.hstack([x, carried])
    for _ in range(4):
        sampled = sample.grid.transfer(values[:, :3], grid)
        coefficients, strain = _best_move(sample, sampled, grid.polar and not sliding)
        move = grid.transfer(np.tensordot(coefficients, sample.fields, 1).T, sample.grid)
        values = _slid(grid, share * move.T, values)
        if strain * share < LARGEST_STRAIN / 2:
            break
    x, carried = np.ascontiguousarray(values[:, :3]), values[:, 3:]
    return _filter_high_modes(grid, sliding, x, share), carried


def drift(
    grid: Grid, x: Array, normal: Array, velocity: Array, walls: Mapping[str, Array]
) -> Array | None:
    """A velocity of the nodes that suits the grid's patches better, if it has several."""
    if isinstance(grid, OnePatch | RoundGrid):
        return None
    if grid.junctions:
        from cmcfd.discretisation.foam import motion

        return motion.least_distorting(cast(Any, grid), x, normal, velocity)
    from cmcfd.discretisation.patches.motion import least_distorting

    return least_distorting(cast(Any, grid), x, normal, velocity, walls)


def _filter_high_modes(grid: Grid, sliding: Collection[str], x: Array, share: float) -> Array:
    """Undo ripples in the map, which would pile up over many steps.

    A ``share`` of those along the normal goes too, or the next move would turn them into new ones.
    The corrector restores whatever was real.
    """
    ripples = grid.ripples(x)
    if ripples is None:
        return x
    normal = grid.normals(x)
    ripples -= (1 - share) * dot(ripples, normal)[:, None] * normal
    kept = {
        name: ripples[edge.nodes] * (name not in sliding or not edge.closed)
        for name, edge in grid.edges.items()
    }
    return x - ripples + grid.extend(kept)
