"""From the rows and columns of a surface to numbered nodes and outward faces."""

import numpy as np

from cmcfd.arrays import Array
from cmcfd.diagram.surface import Surface


def at_nodes(surface: Surface, values: Array) -> Array:
    """Values of shape (rows, columns, ...) as (nodes, ...), with the pole once. Often a view."""
    flat = values.reshape(-1, *values.shape[2:])
    return flat[values.shape[1] - 1 :] if surface.pole else flat


def node_numbers(shape: tuple[int, ...], pole: bool) -> Array:
    """The place in ``at_nodes`` of each point, shape (rows, columns)."""
    numbers = np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape[:2])
    return np.maximum(numbers - (shape[1] - 1), 0) if pole else numbers


def quads(numbers: Array, *, periodic: bool) -> Array:
    """The corners of each cell, anticlockwise about row x column: (rows - 1, cells, 4)."""
    if periodic:
        numbers = np.concatenate([numbers, numbers[:, :1]], axis=1)
    corners = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
    return np.stack(corners, axis=-1)


def cells(surface: Surface) -> list[tuple[str, Array]]:
    """meshio's cell blocks: quadrilaterals, and a fan of triangles around a pole."""
    corners = quads(node_numbers(surface.points.shape, surface.pole), periodic=surface.periodic)
    if not surface.pole:
        return [("quad", corners.reshape(-1, 4))]
    blocks = [("triangle", corners[0, :, :3]), ("quad", corners[1:].reshape(-1, 4))]
    return [(kind, block) for kind, block in blocks if len(block)]


def split(corners: Array, *, periodic: bool) -> Array:
    """Cut the cells of ``quads`` into triangles, shape (2 * cells, 3).

    The diagonals alternate like a chessboard. One diagonal of a twisted cell adds as much volume
    as the other removes, so these errors cancel between neighbours.
    """
    turned = np.add.outer(np.arange(corners.shape[0]), np.arange(corners.shape[1])) % 2 == 1
    if not periodic:
        # A triangle that cut off a corner would lie along the boundary: a sliver on a smooth wire.
        turned[0, -1] = turned[-1, 0] = True
        turned[0, 0] = turned[-1, -1] = False
    corners = np.where(turned[..., None], np.roll(corners, 1, axis=-1), corners)
    return corners[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def proper(faces: Array) -> Array:
    """The triangles that have three different nodes."""
    a, b, c = faces.T
    return faces[(a != b) & (b != c) & (c != a)]


def triangles(surface: Surface) -> Array:
    """Outward triangles on the nodes of ``at_nodes``, shape (faces, 3)."""
    corners = quads(node_numbers(surface.points.shape, surface.pole), periodic=surface.periodic)
    return proper(split(corners, periodic=surface.periodic))


def outlines(surface: Surface) -> list[Array]:
    """The nodes along each boundary loop, with the first repeated at the end."""
    n = node_numbers(surface.points.shape, surface.pole)
    if not surface.periodic:
        return [np.concatenate([n[:-1, 0], n[-1, :-1], n[:0:-1, -1], n[0, ::-1]])]
    return [np.append(ring, ring[0]) for ring in ([n[-1]] if surface.pole else [n[0], n[-1]])]
