"""Slides the nodes along the surface so that the map x(u, v) stays smooth.

Normal motion alone stretches the grid without bound. Here the parameters move by a smooth field
of low degree, chosen by one Gauss-Newton step to reduce the high coefficients of x. The field is
found from a fixed sample of the surface, so every grid and backend gets the same map, and that
map depends on the surface far more than on the steps that led to it.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from cmcfd.arrays import Array
from cmcfd.discretisation.collocation import CollocationGrid
from cmcfd.discretisation.extension import extend
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.options import GridOptions, Topology
from cmcfd.geometry.placement import Placement

SAMPLE = {"disk": (8, 24), "annulus": (18, 20), "rectangle": (18, 18)}
DEGREE = 6
WAVES = 4
ORDER = 4  # of the derivative whose square is reduced
LARGEST_STRAIN = 0.5  # in one step
DAMPING = 1e-3


def _fields(grid: Grid, sliding: Collection[str], u: Array, v: Array, waves: int) -> Array:
    """Moves (K, 2, n) of the parameters that keep edges on edges and pinned nodes in place.

    The components are along u and v, or along x and y on the disk.
    """
    zero = np.zeros_like(u)
    turns = [(0, zero + 1)] + [(m, f(m * v)) for m in range(1, waves + 1) for f in (np.cos, np.sin)]
    if grid.polar:
        even = np.polynomial.chebyshev.chebvander(2 * u**2 - 1, DEGREE // 2).T
        inner = [u**m * turn * (1 - u**2) * p for m, turn in turns for p in even[: 4 - m // 2]]
        fields = [(f, zero) for f in inner] + [(zero, f) for f in inner]
        if sliding:
            swirls = [u ** (m + 1) * turn for m, turn in turns if m < waves]
            fields += [(-f * np.sin(v), f * np.cos(v)) for f in swirls]
        return np.array(fields)
    s = 2 * u - 1 if grid.periodic else u
    first, last, left, right = grid.pinned_sides(sliding)
    down = np.polynomial.chebyshev.chebvander(s, DEGREE).T
    if grid.periodic:
        along_u = along_v = [turn for _, turn in turns]
    else:
        across = np.polynomial.chebyshev.chebvander(v, DEGREE).T
        along_u, along_v = across * (1 + v) ** left * (1 - v) ** right, across * (1 - v**2)
    fields = [((1 - s**2) * p * q, zero) for p in down for q in along_u]
    fields += [(zero, (1 + s) ** first * (1 - s) ** last * p * q) for p in down for q in along_v]
    return np.array(fields)


@dataclass(frozen=True, eq=False)
class _Sample:
    grid: CollocationGrid
    energy: Array  # (n, n) the quadratic form that weighs the high coefficients
    fields: Array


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
    return _Sample(grid, rows.T @ rows, _fields(grid, sliding, *grid.coordinates(), waves))


@lru_cache(maxsize=2)
def _nodal_fields(grid: Grid, sliding: frozenset[str], waves: int) -> Array:
    return _fields(grid, sliding, *grid.coordinates(), waves)


def _gradient(grid: Grid, values: Array) -> Array:
    """Derivatives (2, n, c) along the components of ``_fields``."""
    along_u, along_v = grid.derivatives(values)
    if not grid.polar:
        return np.array([along_u, along_v])
    u, v = (a[:, None] for a in grid.coordinates())
    cos, sin = np.cos(v), np.sin(v)
    return np.array([cos * along_u - sin * along_v / u, sin * along_u + cos * along_v / u])


def _best_move(sample: _Sample, x: Array, wired_disk: bool) -> Array:
    """Coefficients of the fields."""
    grid, fields = sample.grid, sample.fields
    tangents = _gradient(grid, x)
    # A wavy wire forces high coefficients on the map, and these are not to be fought.
    excess = x - extend(grid, {"rim": x[grid.edges["rim"].nodes]}) if wired_disk else x - x[0]
    moves = np.einsum("kan,anc->kcn", fields, tangents)
    images = (moves.reshape(-1, grid.nodes) @ sample.energy).reshape(len(fields), -1)
    moves = moves.reshape(len(fields), -1)
    hessian = images @ moves.T
    # The damping fixes moves that cost nothing, such as a turn of the whole grid.
    hessian += DAMPING * np.diag(np.diag(hessian)) + 10 * (moves @ moves.T) / grid.nodes
    coefficients = -np.linalg.solve(hessian, images @ excess.T.ravel())
    strain = _gradient(grid, np.tensordot(coefficients, fields, 1).T)
    worst = max(np.abs(strain[0, :, 0]).max(), np.abs(strain[1, :, 1]).max())
    return coefficients / np.hypot(1, worst / LARGEST_STRAIN)


def regrid(place: Placement, x: Array, carried: Array) -> tuple[Array, Array]:
    """The same surface on a smoother map, and the values ``carried`` (n, c) at its new nodes.

    The conformal square is left as normal motion makes it, which is the paper's method.
    """
    grid, sliding = place.grid, frozenset(place.contacts)
    if grid.conformal:
        return x, carried
    waves = min(WAVES, max(1, grid.size[1] // 4))
    sample = _sample(grid.topology, sliding, waves)
    coefficients = _best_move(sample, sample.grid.transfer(x, grid), grid.polar and not sliding)
    move = np.tensordot(coefficients, _nodal_fields(grid, sliding, waves), 1)
    u, v = grid.coordinates()
    if grid.polar:
        w = u * np.exp(1j * v) + move[0] + 1j * move[1]
        if sliding:  # a straight move along the rim leaves the circle; pull it back smoothly
            rim = grid.edges["rim"].nodes
            w /= 1 + extend(grid, {"rim": np.abs(w[rim])[:, None] - 1})[:, 0]
        u, v = np.abs(w), np.angle(w)
    else:
        u, v = u + move[0], v + move[1]
    moved = grid.tie(grid.evaluate(np.hstack([x, carried]), u, v))
    return place.snap(moved[:, :3]), moved[:, 3:]
