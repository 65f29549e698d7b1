import os
from functools import partial

import pytest
from threadpoolctl import threadpool_limits

from cmcfd.diagram.trace import trace
from cmcfd.linalg import compiled


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """On matrices this small, threads only get in each other's way."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def no_error_bars(monkeypatch):
    """On a grid of a given size they change no other column, and cost more than the branch."""
    monkeypatch.setattr("cmcfd.studies.run.trace", partial(trace, errors=False))


@pytest.fixture
def kernels():
    if not compiled.available():
        assert not os.environ.get("CI"), "the kernels were not compiled"
        pytest.skip("the kernels are not compiled")


@pytest.fixture(params=["compiled", "numpy"])
def either_twin(request, monkeypatch):
    if request.param == "compiled":
        request.getfixturevalue("kernels")
    else:
        monkeypatch.setattr(compiled, "available", lambda: False)
