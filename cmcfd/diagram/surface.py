"""A solution's shape, as it is stored, drawn and handed to users."""

from dataclasses import dataclass

from cmcfd.arrays import Array
from cmcfd.discretisation.options import Topology


@dataclass(frozen=True, eq=False)
class Surface:
    """A surface sampled on rows (u) and columns (v); Chebyshev surfaces are resampled finely.

    The direction of increasing row, crossed with that of increasing column, points out of the
    liquid. If ``periodic``, the last column joins the first, which is not repeated. If ``pole``,
    row 0 repeats one point.
    """

    topology: Topology
    periodic: bool
    pole: bool
    points: Array  # (rows, columns, 3)
    normal: Array  # (rows, columns, 3)
    mean_curvature: Array  # (rows, columns); H, negative on a convex drop
    gauss_curvature: Array  # (rows, columns)
    modes: Array  # (count, rows, columns); normal displacements for mu_1, mu_2, ...
    # The wetted walls and lids that close the liquid. Each has shape (layers, n, 3) and joins n
    # points in a ring, layer by layer. Layer 0 is a boundary loop of ``points``, bit for bit; the
    # last layer repeats one point, or is the other loop. Layer x ring points out of the liquid.
    # Neighbouring points may coincide.
    skirts: tuple[Array, ...]
