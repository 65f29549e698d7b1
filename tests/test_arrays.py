"""Vector algebra, compiled and not, against NumPy's own functions."""

import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cmcfd import arrays


@pytest.fixture(params=["compiled", "numpy"])
def algebra(request, monkeypatch):
    if request.param == "compiled":
        request.getfixturevalue("kernels")
        assert isinstance(arrays.dot, np.ufunc)
        return arrays
    monkeypatch.setitem(sys.modules, "cmcfd._vectors", None)
    return SimpleNamespace(**runpy.run_path(arrays.__file__))


@pytest.mark.parametrize("other", [(3,), (4, 1, 3), (4, 5, 3)], ids=str)
def test_vectors_broadcast_whatever_their_order_in_memory(algebra, other):
    random = np.random.default_rng(0)
    a, b, s = random.normal(size=(3, 5, 8))[..., ::2].T, random.normal(size=other), np.arange(5)
    assert_allclose(algebra.dot(a, b), (a * b).sum(axis=-1), atol=1e-15)
    assert_allclose(algebra.cross(a, b), np.cross(a, b), atol=1e-15)
    assert_allclose(algebra.displaced(a, s, b), a + s[:, None] * b, atol=1e-15)
    assert_allclose(algebra.unit(a) * algebra.norm(a)[..., None], a, atol=1e-15)
    assert algebra.cross(a, b).flags.c_contiguous and not algebra.cross(a, a).any()


@pytest.mark.parametrize("length", [0, 1, 2, 7])
def test_lengths_of_any_dimension(algebra, length):
    a = np.arange(2.0 * length).reshape(2, length) * [[0], [1]]
    assert_allclose(algebra.norm(a), np.linalg.norm(a, axis=1))
    assert_allclose(algebra.norm(algebra.unit(a)), [0, length > 0])
