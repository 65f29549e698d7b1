"""One grid for several bodies, from a grid of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array
from cmcfd.discretisation.choose import make_grid
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.geometry.supports import Supports, owner, walls_of


def _named(layout: Layout, number: int, supports: Supports) -> Layout:
    """With edges that no other body's share a name with: "floor#3.2" is body 3's second there."""
    walls = walls_of(supports)

    def own(edge: str) -> str:
        wall = owner(edge, supports)
        count = edge[len(wall) + 1 :].rpartition(".")[2] or 1
        return f"{wall}#{number}.{count}" if wall in walls else edge

    names = tuple(tuple((own(edge), sense) for edge, sense in loop) for loop in layout.names)
    return replace(layout, names=names)


def side_by_side(
    surfaces: Sequence[tuple[Grid, Array, int]], supports: Supports
) -> tuple[Grid, Array]:
    """A grid whose normals point out of the liquid, and its nodes (n, 3).

    Each body comes as spectral patches, their nodes, and the side that is out of the liquid. All
    get the degree that most of them have, or more.
    """
    degree = int(np.ceil(np.median([grid.degree for grid, _, _ in surfaces])))
    layouts = []
    for number, (grid, _, side) in enumerate(surfaces):
        assert isinstance(grid, PatchGrid)
        layout = grid.layout if side > 0 else grid.layout.turned_over()
        layouts.append(_named(layout, number, supports))
    options = replace(surfaces[0][0].options, size=(degree,))
    whole = make_grid(None, options, Layout.of_bodies(layouts))
    nodes = np.empty((whole.nodes, 3))
    for part, (grid, x, side) in zip(whole.bodies, surfaces, strict=True):
        assert isinstance(grid, PatchGrid) and isinstance(part.grid, PatchGrid)
        table = grid.resampled(x, part.grid.line)
        nodes[part.nodes] = part.grid.nodal(table if side > 0 else table.swapaxes(1, 2).copy())
    return whole, nodes
