import os
from functools import partial

import pytest
from threadpoolctl import threadpool_limits

from cmcfd.continuation.adaptation.meridians import Scope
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


# These folders hold the faults that were mended in three dimensions, on round cases too.
IN_FULL = ("continuation", "diagram", "discretisation", "equations", "geometry", "start")


def pytest_addoption(parser):
    parser.addoption("--meridians", action="store_true", help="let every test use the meridian")


@pytest.fixture(autouse=True, scope="module")
def full_surfaces(request):
    """As grid.symmetry = "none", but in the files that test the meridian."""
    is_wanted = request.path.parent.name in IN_FULL and "meridian" not in request.path.name
    with pytest.MonkeyPatch.context() as patch:
        if is_wanted and not request.config.getoption("meridians"):
            patch.setattr(Scope, "of", lambda *_: None)
        yield
