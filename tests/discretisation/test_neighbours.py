"""The search for nearest neighbours, against SciPy's tree."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from cmcfd.discretisation.neighbours import Finder


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize(("count", "k"), [(1, 1), (6, 6), (500, 1), (500, 6)])
@pytest.mark.parametrize("digits", [0, 9], ids=["with ties", "scattered"])
def test_the_nearest_points_are_found(either_twin, width, count, k, digits):
    random = np.random.default_rng(count)
    points, places = (random.normal(0, 3, (size, width)).round(digits) for size in (count, 200))
    places[:20] *= 10
    distances, near = Finder(points).query(places, k)
    assert_allclose(distances, KDTree(points).query(places, k)[0], atol=1e-12)
    gaps = points[near.reshape(200, k)] - places[:, None]
    assert_allclose(np.linalg.norm(gaps, axis=-1).reshape(near.shape), distances, atol=1e-12)
