"""The remesher's measures of triangles, compiled and in NumPy."""

import numpy as np
import pytest

from cmcfd.discretisation.patches.shapes import Shapes
from cmcfd.discretisation.patches.sizing import GROWTH, Sizes
from cmcfd.discretisation.patches.triangulation import Triangulation


def hexagon(one_sided):
    """Six equilateral triangles round vertex 0."""
    turns = np.arange(6) * np.pi / 3
    points = np.r_[np.zeros((1, 3)), np.c_[np.cos(turns), np.sin(turns), 0 * turns]]
    faces = np.array([[0, 1 + k, 1 + (k + 1) % 6] for k in range(6)])
    loop, s = np.array([-1] + [0] * 6), np.r_[0, turns / (2 * np.pi)]
    return Triangulation(points, faces, loop, s, one_sided)


@pytest.mark.parametrize("one_sided", [False, True])
@pytest.mark.parametrize("has_corners", [False, True])
def test_a_hexagon_loses_its_middle(either_twin, one_sided, has_corners):
    mesh = hexagon(one_sided)
    shapes = Shapes(mesh, np.full(7, has_corners))
    assert shapes.quality(mesh.faces) == pytest.approx(1)
    assert shapes.quality(mesh.faces[:, ::-1]) == pytest.approx(-1)
    # The worst that is left has sides of 1, 1 and √3, two of them on the boundary.
    measures = shapes.collapses(np.array([[0, 1], [0, 4]]), np.ones(7))
    for own in measures.T:
        assert own == pytest.approx([2, 1, 0.6 if has_corners else 0.03, 2])


def test_sizes_grow_from_their_seeds(either_twin):
    sizes = Sizes(np.array([[0.0, 0, 0], [3, 0, 0]]), np.array([0.1, 0.2]), 2.0, 0.5)
    found = sizes(np.array([[0, 1.0, 0], [3, 0, 0], [50, 0, 0]]))
    assert found == pytest.approx([(0.1 + GROWTH) / 2, 0.1, 1])
