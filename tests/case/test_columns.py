"""The columns measured along the edges, against closed forms, and the user's own columns."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import cmcfd
from cmcfd import Case, InputError
from cmcfd.cli import main
from tests.cases import (
    along,
    annulus,
    both_backends,
    disk,
    dome,
    gridded,
    moved,
    near,
    plane,
    ring,
    rivulet,
    run,
    solve,
    sphere,
)

DISK = {"fd": (16, 32), "chebyshev": (12, 16)}


def cap(degrees):
    """A spherical cap on the unit circle."""
    height = np.tan(np.radians(degrees) / 2)
    return disk(ring(), volume=np.pi * height * (3 + height**2) / 6)


@both_backends
@pytest.mark.parametrize("degrees", [-40, 0, 60, 120])
def test_a_cap_has_its_width_length_and_angle(backend, degrees):
    row = solve(cap(degrees), backend, DISK | {"fd": (32, 64)})
    reach = 1 / np.sin(np.radians(degrees)) if degrees > 90 else 1
    assert [row["x_max"], -row["x_min"], row["y_max"], -row["y_min"]] == near(
        [reach] * 4, backend, 1e-2, 1e-5
    )
    assert row["length_rim"] == pytest.approx(2 * np.pi, rel=1e-9)
    assert [row["angle_min_rim"], row["angle_max_rim"]] == near(
        [degrees] * 2, backend, 1e-2, 1e-5, floor=1
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_angle_is_the_same_however_the_wire_lies_or_runs(seed):
    case = cap(60) | {"boundary": {"rim": {"wire": ["cos(t)", f"{(-1) ** seed}*sin(t)", 0]}}}
    turned = moved(case, Rotation.random(random_state=seed).as_matrix(), (3, -1, 2), 0.1)
    assert solve(turned, "chebyshev", DISK)["angle_max_rim"] == pytest.approx(60, rel=1e-5)


@both_backends
def test_a_sliding_drop_wets_a_disk(backend):
    case = disk(plane([0, 0, 0], [0, 0, 1], 60), dome(1, 0.6), volume=cap(60)["liquid"]["volume"])
    row = solve(case, backend, DISK)
    assert [row["length_rim"], row["wetted_rim"]] == near([2 * np.pi, np.pi], backend, 1e-2, 1e-6)
    assert "angle_min_rim" not in row.dtype.names


@both_backends
def test_a_drop_on_a_ball_wets_a_cap_of_it(backend):
    # Two unit spheres whose centres are 1 apart meet at 60 degrees, at the height 1/2.
    start = dome(0.87, 1.5, 0.5)
    case = disk(sphere([0, 0, 0], 1, 60), start, volume=np.pi * (4 / 3 - 5 / 12))
    row = solve(case, backend, DISK)
    assert [row["length_rim"], row["wetted_rim"]] == near(
        [np.pi * 3**0.5, np.pi], backend, 2e-2, 1e-4
    )


@both_backends
def test_a_rivulet_is_a_piece_of_a_cylinder(backend):
    turn, radius = np.radians(50), 0.2 / np.sin(np.radians(50))
    section = radius**2 * (turn - np.sin(turn) * np.cos(turn))
    row = solve(rivulet(volume=2 * section), backend, {"fd": (24, 8), "chebyshev": (14, 6)})
    names = ["length_west", "length_south", "wetted_north", "angle_min_west", "angle_max_east"]
    assert list(row[names]) == near([2, 2 * turn * radius, section, 50, 50], backend, 1e-2, 1e-6)


@both_backends
def test_the_angles_of_a_catenoid_at_both_rings(backend):
    case = annulus(ring(-0.3, "cosh(0.3)"), ring(0.5, "cosh(0.5)"), pressure=0)
    row = solve(case, backend, DISK)
    slopes = np.degrees(np.arctan(1 / np.sinh([0.3, 0.5])))
    assert [row["angle_min_bottom"], row["angle_max_top"]] == near(slopes, backend, 5e-3, 1e-6)


@both_backends
def test_round_a_hole_the_angle_is_measured_from_the_pad(backend):
    # A low ridge on a ring solves Poisson's equation, with the slope p (3/(r ln 2) - 2r)/4.
    case = {"boundary": {"outer": ring(0, 2), "hole": ring()}, "liquid": {"pressure": 0.02}}
    row = cmcfd.run(case | {"grid": {"backend": backend}}).points[0]
    slopes = [0.005 * abs(3 / (r * np.log(2)) - 2 * r) for r in (1, 1, 2, 2)]
    names = [f"angle_{end}_{wire}" for wire in ("hole", "outer") for end in ("min", "max")]
    assert list(row[names]) == near(np.degrees(slopes), backend, 2e-2, 1e-2)
    assert [row["x_max"], row["y_min"]] == pytest.approx([2, -2], rel=1e-3)


def test_the_angle_on_a_square_pad_falls_to_zero_at_the_corners():
    # Half way along a side of length 2, Poisson's equation gives the slope 0.6753 p.
    square = {"wire": [[-1, -1], [1, -1], [1, 1], [-1, 1]]}
    row = cmcfd.run({"boundary": {"pad": square}, "liquid": {"pressure": 0.02}}).points[0]
    assert row["angle_max_pad"] == pytest.approx(np.degrees(0.6753 * 0.02), rel=1e-2)
    assert abs(row["angle_min_pad"]) < 0.05 * row["angle_max_pad"]
    assert row["length_pad"] == pytest.approx(8)


def test_a_wire_without_a_plane_has_no_angle():
    row = solve(disk({"wire": ["cos(t)", "sin(t)", "0.2*cos(2*t)"]}, pressure=0), "fd", (8, 16))
    assert "length_rim" in row.dtype.names and "angle_min_rim" not in row.dtype.names


def test_a_parameter_keeps_the_name_of_a_newer_column():
    names = {"x_max": 2.0, "length_rim": 3.0, "nodes": 4.5, "error_area": 5.0}
    case = disk(ring(0, "x_max"), volume=0.1) | {"parameters": names}
    row = solve(case | {"columns": {"both": "x_max + x_min"}}, "fd", (8, 16))
    assert {name: row[name] for name in names} == names
    assert row["both"] == pytest.approx(0, abs=1e-9)


@both_backends
def test_users_columns_read_parameters_and_each_other(backend):
    own = {
        "twice": "2*shape",
        "shape": "area^1.5/volume",
        "radius": "-2/lambda/k",
        "function": lambda pressure, k: pressure * k,
    }
    case = along(cap(90), "volume", 0, 2.2) | {"columns": own, "parameters": {"k": 3}}
    case["output"] = {"diagram": "shape", "surfaces": "none"}
    result = run(case, backend, {"fd": (8, 16), "chebyshev": (8, 8)})
    empty = result.points["volume"] == 0
    flat, rows = result.points[empty], result.points[~empty]
    assert rows.dtype.names[-4:] == tuple(own) and np.isnan(flat["shape"]).all()
    assert rows["twice"] == pytest.approx(2 * rows["area"] ** 1.5 / rows["volume"])
    assert rows["radius"] == pytest.approx(2 / 3 / rows["pressure"])
    assert rows["function"] == pytest.approx(3 * rows["pressure"])
    assert result.plot().axes[0].get_ylabel() == "shape"


def test_a_column_has_the_unit_of_its_formula_through_every_command(tmp_path, capsys):
    (tmp_path / "drop.toml").write_text(
        '[boundary.rim]\nwire = ["cos(t)", "sin(t)"]\nunit = "mm"\n'
        '[liquid]\nvolume = "1 uL"\nsurface_tension = "72 mN/m"\n'
        '[columns]\nwidth = "x_max - x_min"\ngap = "5 mm - z_max"\nratio = "gap/width"\n'
        '[surface]\ntopology = "disk"\n[grid]\nsize = [8, 16]\n[output]\ndiagram = "width"\n'
    )
    first, second = str(tmp_path / "first"), str(tmp_path / "second")
    assert main(["run", str(tmp_path / "drop.toml"), "--out", first]) == 0
    assert "width       2 mm" in capsys.readouterr().out
    assert main(["refine", first, "--set=grid.size=[12,24]", "--out", second]) == 0
    result = cmcfd.load(second)
    assert result.points["ratio"] == pytest.approx((5e-3 - result.points["z_max"]) / 2e-3)
    assert "width = 2 mm" in result.plot().texts[-1].get_text()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"area": "1"}, "columns.area: the name is that of a built-in column"),
        ({"length_rim": "1"}, "built-in column"),
        ({"k": "1"}, "that of a parameter"),
        ({"my shape": "1"}, "cannot appear in a formula"),
        ({"a": "b", "b": "2*a"}, "depends on itself"),
        ({"a": "aera"}, "columns.a: .* unknown name 'aera'"),
        ({"a": "mu_9"}, "unknown name 'mu_9'"),
        ({"a": [1]}, "expected a formula"),
        ({"a": "z_max/(1 mm)"}, "has a unit, but the case has none"),
        ({f"c{k}": f"c{k + 1}" for k in range(30)} | {"c30": "1"}, "chain of over 20"),
        ({f"c{k}": "1" for k in range(201)}, "over 200"),
    ],
)
def test_bad_columns_are_named(columns, message):
    with pytest.raises(InputError, match=message):
        Case(gridded(cap(60), "fd", None) | {"parameters": {"k": 1}, "columns": columns})
