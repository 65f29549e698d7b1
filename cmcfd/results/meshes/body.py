"""The closed body of liquid: the free surface, the wetted walls and the lids."""

import numpy as np
from scipy.spatial import KDTree

from cmcfd.arrays import Array
from cmcfd.diagram.records import Surface
from cmcfd.results.meshes.cells import at_nodes, outlines, proper, quads, split, triangles


def closed_body(surface: Surface) -> tuple[Array, Array, Array]:
    """Points (n, 3), outward triangles (m, 3), and their parts (m,): 0 is the free surface.

    Skirts share the surface's boundary nodes. Their other coincident points are left to ``weld``.
    """
    points, faces = [at_nodes(surface, surface.points)], [triangles(surface)]
    rim = np.concatenate([loop[:-1] for loop in outlines(surface)])
    finder = KDTree(points[0][rim])
    for skirt in surface.skirts:
        layers, count, _ = skirt.shape
        numbers = sum(map(len, points)) + np.arange(layers * count).reshape(layers, count)
        numbers[0] = rim[finder.query(skirt[0])[1]]
        gaps, nearest = finder.query(skirt[-1])
        if gaps.max() < 1e-6 * np.ptp(skirt[-1], axis=0).max():
            numbers[-1] = rim[nearest]
        elif (skirt[-1] == skirt[-1, 0]).all():
            numbers[-1] = numbers[-1, 0]
        points.append(skirt.reshape(-1, 3))
        faces.append(proper(split(quads(numbers, periodic=True), periodic=True)))
    parts = np.repeat(np.arange(len(faces), dtype=np.int32), [len(block) for block in faces])
    return np.concatenate(points), np.concatenate(faces), parts
