"""Saved values and the ends of the range: rows land on them, and nothing else depends on them."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cases import (
    along,
    both_backends,
    disk,
    dome,
    kinds,
    plane,
    reasons,
    ring,
    rivulet,
    run,
    saved,
)

SMALL = {"fd": (12, 16), "chebyshev": (12, 8)}


@both_backends
def test_close_saved_values_do_not_close_the_branch(backend):
    wanted = [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1]
    result = run(along(disk(ring(), volume=0), "volume", 0, 2, save_at=wanted), backend, SMALL)
    assert saved(result.points)["volume"].tolist() == wanted
    assert result.points["volume"][-1] == 2


@both_backends
@pytest.mark.parametrize("width", [1e-13, 1e-10, 1e-9, 1e-6])
def test_no_row_lies_outside_a_narrow_range(backend, width):
    result = run(along(disk(ring(), volume=1), "volume", 1, 1 + width), backend, SMALL)
    volumes = result.points["volume"]
    assert result.complete and volumes.min() == 1 and volumes.max() <= 1 + width


def test_no_row_lies_outside_a_range_that_ends_at_a_bifurcation():
    film = disk(ring(), pressure=0, load="a*z - 20*z^3")
    (event,) = run(along(film, "a", 5, 6, 5), "chebyshev", SMALL).events
    result = run(along(film, "a", 5, event["a"] + 1e-11, 5, switch=1), "chebyshev", SMALL)
    assert result.complete and result.points["a"].max() <= event["a"] + 1e-11


@pytest.mark.usefixtures("no_error_bars")
@pytest.mark.long
def test_short_steps_see_that_a_drop_evaporates():
    drop = disk(plane([0, 0, 0], [0, 0, 1], 60), dome(), volume=1)
    result = run(along(drop, "volume", 0, 1, max_step=0.015, eigenvalues=1), "chebyshev", (8, 6))
    assert result.complete and "shrinks to a point" in reasons(result.branches[0])


ISOLA = disk(ring(), pressure=0, load="5.783186*z + 12*z^2 + 0.015*(a^2 - 1)")
DIAGRAMS = {
    "loop": (along(ISOLA, "a", -3, 3, 0.8, eigenvalues=1), "chebyshev", (8, 6)),
    "rejoining": (along(rivulet(0.35, volume=0.6), "volume", 0.6, 1.3, switch=1), "fd", (12, 8)),
    "crossing": (
        along(disk(ring(), pressure=0, load="a*z + z^2"), "a", 5, 6.5, 5, switch=1),
        "chebyshev",
        (8, 6),
    ),
}


@cache
def diagram(name, save_at=()):
    case, backend, size = DIAGRAMS[name]
    case = case | {"continuation": case["continuation"] | {"save_at": list(save_at)}}
    return run(case, backend, size)


@pytest.mark.usefixtures("no_error_bars")
@pytest.mark.parametrize("name", DIAGRAMS)
@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@given(data=st.data())
@pytest.mark.long
def test_saved_values_change_neither_events_nor_ends(name, data):
    plain, plan = diagram(name), DIAGRAMS[name][0]["continuation"]
    parameter, (low, high) = plan["parameter"], plan["range"]
    places = [plain.points[parameter][0], *plain.events[parameter], (low + high) / 2]
    centre, digits = data.draw(st.sampled_from(places)), data.draw(st.integers(2, 9))
    offsets = data.draw(st.lists(st.integers(-9, 9), min_size=5, max_size=8, unique=True))
    wanted = np.clip(centre + np.array(offsets) * 10.0**-digits, low, high)
    result = diagram(name, tuple(wanted.tolist()))

    def ends(found):
        return [[it.reason.split(" at its")[0] for it in b.endings] for b in found.branches]

    assert kinds(result.events) == kinds(plain.events) and ends(result) == ends(plain)
    assert result.events[parameter] == pytest.approx(plain.events[parameter], rel=1e-7)
    assert set(saved(result.points)[parameter]) <= set(wanted) and len(saved(result.points))


def test_a_value_that_only_a_coarse_grid_reaches_has_no_error_bar():
    """A cap bears a pressure of 2 at most, and one of few facets a little more."""
    case = along(disk(ring(), pressure=1.9), "pressure", 1.9, 3, save_at=[1.99, 2.001], stop="fold")
    result = run(case, "fd", (8, 16))
    assert np.isnan(saved(result.points)["error_volume"]).tolist() == [False, True]
    assert "No finer grid confirms" in " ".join(result.warnings)
