"""Periodic cells, against closed forms and Surface Evolver."""

import numpy as np
import pytest

import cmcfd
from tests.cases import both_backends, cylinder, plane, ring, solve
from tests.results import readers
from validation.solids import KNOWN, ORIGIN, X, Y, Z, among


def row_of(case):
    (row,) = cmcfd.run(case).points
    return row


@pytest.mark.parametrize(("name", "neutral"), [("posts (Evolver)", 0), ("Schwarz P (exact)", 3)])
def test_known_values(name, neutral):
    case, pressure, energy = KNOWN[name]
    row = row_of(case)
    assert [row["pressure"], row["energy"]] == pytest.approx([pressure, energy], abs=1e-5)
    assert (row["index"], row["neutral"]) == (int(neutral > 0), neutral)
    assert row["volume"] == pytest.approx(0.5 if neutral else 0.05, abs=1e-5)


def test_differences_converge_and_the_post_bears_the_pressure_on_the_cell(tmp_path):
    case, pressure, _ = KNOWN["posts (Evolver)"]
    coarse, fine = (cmcfd.run(case | {"grid": {"size": n}}) for n in (4, 8))
    errors = [it.points["pressure"][0] - pressure for it in (coarse, fine)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)
    body = readers.mesh(*fine.export(tmp_path, format="stl", closed=True))
    assert body.is_watertight and readers.volume(body) == pytest.approx(0.05, rel=1e-3)


@both_backends
def test_a_ridge_in_a_groove_is_a_quarter_cylinder(backend):
    case = among(np.pi / 4, plane(ORIGIN, Z), plane(ORIGIN, X), period=[Y])
    row = solve(case, backend, {"fd": 8, "chebyshev": 4})
    assert [row["pressure"], row["wetted_a"]] == pytest.approx([1, 1], rel=2e-3)
    assert (row["index"], row["neutral"]) == (0, 0)


@pytest.mark.parametrize("held", ["volume", "pressure"])
def test_a_wetting_ridge_in_a_groove_is_tangent_to_its_walls(held):
    values = {"volume": 1 - np.pi / 4, "pressure": -1}
    case = among(0, plane(ORIGIN, Z, 0), plane(ORIGIN, X, 0), period=[Y])
    row = row_of(case | {"liquid": {held: values[held]}})
    assert {name: row[name] for name in values} == pytest.approx(values, abs=1e-6)
    assert [row["wetted_a"], row["z_max"]] == pytest.approx([1, 1], abs=1e-4)


def test_a_free_thread_is_unstable_beyond_plateaus_length():
    row = row_of({"surface": {"period": [[0, 0, 7]]}, "liquid": {"volume": "7*pi"}})
    assert (row["index"], row["neutral"]) == (2, 2)
    assert row["mu_1"] == pytest.approx((2 * np.pi / 7) ** 2 - 1, rel=1e-4)


def test_a_film_coats_a_fibre():
    row = row_of(among(1.5 * np.pi, cylinder("fibre", 0, 0.5), period=[[0, 0, 2]]))
    assert [row["pressure"], row["wetted_a"]] == pytest.approx([1, 2 * np.pi], abs=1e-5)
    assert row["energy"] == pytest.approx(2 * np.pi, abs=1e-5)


def posts(period, radius=0.25, **liquid):
    return among(0.01, ring(0, radius), period=period) | {"liquid": {"volume": 0.01} | liquid}


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (posts([X, X]), "span no cell"),
        (posts([X, Y], gravity=X), "gravity acts along it"),
        (posts([X, Y], load="x"), "load must repeat"),
        (posts([X, Y], 0.6), "do not fit inside one cell"),
        (posts([X, Y, Z]), "Give a rough mesh"),
        (among(1, plane(ORIGIN, Z, "80 + y"), period=[Y]), "boundary.a does not repeat"),
    ],
)
def test_what_does_not_repeat_is_named(case, message):
    with pytest.raises(cmcfd.InputError, match=message):
        cmcfd.run(case)
