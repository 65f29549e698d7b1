"""Surfaces of many patches, against closed forms and Surface Evolver."""

import meshio
import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import cmcfd
from cmcfd.continuation import step_control
from cmcfd.continuation.solution import Unresolved, analyse
from cmcfd.discretisation.patches.layout import Layout
from tests.cases import along, annulus, both_backends, disk, near, ring, run, saved, solve

TREFOIL = ["sin(t) + 2*sin(2*t)", "cos(t) - 2*cos(2*t)", "-sin(3*t)"]
AROUND = ((0, 0), (1, 0), (1, 1), (0, 1))
DUMBBELL = [[0, 0], [2, 0], [2, 0.8], [4, 0.8], [4, 0], [6, 0]]
DUMBBELL += [[x, 2 - y] for x, y in DUMBBELL[::-1]]


def single(name, **changes):
    return cmcfd.Case.read(name).with_values({"continuation": None, **changes})


def on(case, backend, size):
    (row,) = cmcfd.run(case.with_values({"grid": {"backend": backend, "size": size}})).points
    return row


def frame(side, z):
    return {"wire": [[side * x, side * y, z] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]}


def film(*wires, **surface):
    boundary = {f"wire{k}": {"wire": wire} for k, wire in enumerate(wires)}
    return {"surface": surface, "boundary": boundary, "liquid": {"pressure": 0}}


# By Surface Evolver's Lagrange elements of order 4 and 5, to 1e-7 and 1e-8.
@pytest.mark.parametrize(
    "case, column, true",
    [
        (single("pad-with-holes", **{"liquid.volume": 0.3}), "pressure", 1.9526451),
        (single("three-rings"), "energy", 6.07291328),
    ],
    ids=["two holes", "three rings"],
)
def test_polynomials_meet_the_reference_and_differences_have_order_two(case, column, true):
    row = on(case, "chebyshev", 6)
    assert row[column] == pytest.approx(true, rel=1e-7) and row["index"] == 0
    errors = [abs(on(case, "fd", n)[column] - true) for n in (2, 4, 8)]
    assert -np.polyfit(np.log([2, 4, 8]), np.log(errors), 1)[0] == pytest.approx(2, abs=0.2)


def test_multigrid_and_lu_agree_on_patches():
    case = single("pad-with-holes", **{"liquid.volume": 0.3, "grid.size": 8})
    lu, amg = (cmcfd.run(case.with_values({"grid.solver": it})).points[0] for it in ("lu", "amg"))
    for name in ("pressure", "energy", "mu_1", "mu_5"):
        assert amg[name] == pytest.approx(lu[name], rel=1e-7)


@both_backends
def test_a_cap_on_patches_is_part_of_a_sphere(backend):
    case = along({"boundary": {"edge": ring()}, "liquid": {"volume": 0}}, "volume", 0, 6)
    last = run(case, backend, {"fd": 12, "chebyshev": 6}).points[-1]
    (height,) = [it.real for it in np.roots([np.pi / 6, 0, np.pi / 2, -6]) if not it.imag]
    assert last["volume"] == 6
    assert last["pressure"] == near(4 * height / (1 + height**2), backend, 2e-3, 1e-7)
    assert last["z_max"] == near(height, backend, 2e-3, 1e-5)


def test_a_dumbbell_pad_fills_to_the_end_of_its_range():
    result = cmcfd.run(along(disk({"wire": DUMBBELL}, volume=0), "volume", 0, 2, save_at=[0.01]))
    # The Poisson problem of a shallow drop, on two grids.
    assert saved(result.points)["pressure"] == pytest.approx([0.008575], rel=1e-3)
    assert result.complete and result.points["volume"].max() == 2
    assert saved(result.points)["z_min"] == pytest.approx(0, abs=1e-12)


def test_a_film_on_a_helix_is_the_helicoid():
    turn = np.linspace(0, 2 * np.pi, 49)
    wire = np.c_[np.cos(turn), np.sin(turn), 0.3 * turn].tolist()
    row = solve(disk({"wire": [*wire, [0, 0, 0.6 * np.pi], [0, 0, 0]]}, pressure=0), "fd", None)
    assert row["area"] == pytest.approx(np.pi * (np.sqrt(1.09) + 0.09 * np.arcsinh(1 / 0.3)), 1e-4)


def test_a_film_between_square_frames_folds():
    case = annulus(frame(1, 0), frame(1, "h"), pressure=0)
    result = cmcfd.run(along(case, "h", 1.3, 2, 1.3, stop="unstable"))
    (fold,) = result.events  # one of the films at h = √2 is half a cell of Schwarz's P surface
    assert fold["kind"] == "fold" and np.sqrt(2) < fold["h"] < 1.45


def test_a_thin_joint_is_nearly_the_side_of_a_prism():
    row = solve(annulus(frame(1, 0), frame(1, 0.1), volume=0.4), "fd", None)
    assert 0.98 * 0.8 < row["area"] < 0.8 and row["index"] == 0


@both_backends
def test_a_film_lies_within_the_hull_of_its_wire(backend):
    wire = [[0, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]]
    row = solve(disk({"wire": wire}, pressure=0), backend, None)
    assert (row["z_min"], row["z_max"]) == pytest.approx((0, 1), abs=1e-9)


def test_a_film_on_a_knot_is_refused_with_the_place_of_its_crossing():
    with pytest.raises(cmcfd.InputError, match=r"passes through itself near \(.*handles"):
        cmcfd.run(disk({"wire": TREFOIL}, pressure=0))


def test_a_first_surface_that_crosses_itself_is_named():
    """Enneper's surface beyond a radius of √3."""
    start = ["2*u*cos(v) - 8/3*u^3*cos(3*v)", "-2*u*sin(v) - 8/3*u^3*sin(3*v)", "4*u^2*cos(2*v)"]
    start[2] += " + 0.3*u*(sin(v) + cos(v))"  # which keeps the wire from touching itself
    wire = [it.replace("u", "1").replace("v", "t") for it in start]
    result = run(disk({"wire": wire}, start, pressure=0), "fd", (16, 48))
    assert any("passes through itself near" in it for it in result.warnings)


def test_a_size_for_one_patch_does_not_fold_a_lobed_outline():
    radius = "(1 + 0.6*cos(5*t))"
    lobes = disk({"wire": [f"{radius}*cos(t)", f"{radius}*sin(t)", 0]}, volume=0)
    assert solve(lobes, "fd", (32, 128))["area"] == pytest.approx(1.18 * np.pi, rel=3e-3)


@pytest.mark.parametrize("size", [None, (32, 320)])
def test_a_disk_may_have_more_corners_than_its_guide_has_nodes(size):
    z = np.exp(2j * np.pi * np.arange(170) / 170)
    wire = {"wire": np.c_[z.real, z.imag].tolist(), "corners": "all"}
    assert solve(disk(wire, volume=0), "fd", size)["area"] == pytest.approx(85 * z[1].imag, 1e-10)


def test_flat_patches_wear_out_once_their_boundary_bends_sharply():
    s = np.arange(17) / 16
    points = np.c_[np.cos(2 * np.pi * s), np.sin(2 * np.pi * s), 0 * s] * (s < 1)[:, None]
    quads = np.array([[16, k, k + 1, (k + 2) % 16] for k in range(0, 16, 2)])
    fan = Layout(points, quads, -1 * (s == 1), s, np.zeros(0, int), ((("rim", 1),),), False)
    # The tip of an ellipse with axes 1 and b turns by 2 atan(tan(π/16) / b): 0.49 and 0.83.
    assert fan.distortion(points * [1, 0.8, 1]) < 1 < fan.distortion(points * [1, 0.45, 1])


def test_a_node_with_a_negative_area_is_unresolved(monkeypatch):
    steps = []
    monkeypatch.setattr(step_control, "analyse", lambda *it: steps.append(it) or analyse(*it))
    run(along({"boundary": {"edge": ring()}, "liquid": {"volume": 0}}, "volume", 0, 0.1), "fd", 2)
    balance, *others = steps[0]
    balance.shape.area[-1] *= -1
    with pytest.raises(Unresolved):
        analyse(balance, *others)


def write_mesh(path, points, joined):
    """A table of points as triangles; ``joined`` gives the numbers of the row after the last."""
    numbers = np.arange(points[..., 0].size).reshape(points.shape[:2])
    numbers = np.vstack([numbers, joined(numbers[0])])
    a, b, c, d = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
    faces = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    meshio.write(path, meshio.Mesh(points.reshape(-1, 3), [("triangle", faces)]))
    return str(path)


@both_backends
def test_a_moebius_film_solves_from_a_mesh(backend, tmp_path):
    u, w = np.meshgrid(np.arange(40) * np.pi / 20, np.linspace(-0.3, 0.3, 5), indexing="ij")
    reach = 1 + w * np.cos(u / 2)
    band = np.stack([reach * np.cos(u), reach * np.sin(u), w * np.sin(u / 2)], axis=-1)
    start = write_mesh(tmp_path / "band.obj", band, lambda row: row[::-1])
    wire = ["(1 + 0.3*cos(t))*cos(2*t)", "(1 + 0.3*cos(t))*sin(2*t)", "0.3*sin(t)"]
    row = solve(film(wire, start=start), backend, {"fd": 6, "chebyshev": 5})
    # The ruled band, by quadrature, has a little more area than the film.
    u, w = np.meshgrid(np.arange(64) * np.pi / 32, np.arange(-299, 300, 2) / 1000)
    ruled = 1.2 * np.pi * np.hypot(1 + w * np.cos(u / 2), w / 2).mean()
    assert 0.98 * ruled < row["area"] < ruled and row["index"] == 0


@both_backends
def test_a_surface_with_a_handle_solves_from_a_mesh(backend, tmp_path):
    """Two crossing bands on a torus, whose edges are one wire."""
    count, half = 48, 2

    def place(i, j):
        u, v = 2 * np.pi * np.array([i, j]) / count
        return np.stack([(2 + np.cos(v)) * np.cos(u), (2 + np.cos(v)) * np.sin(u), np.sin(v)], -1)

    i, j = np.divmod(np.arange(count**2), count)
    cells = (i < 2 * half) | (j < 2 * half)
    a, b, c, d = ((i + x) % count * count + (j + y) % count for x, y in AROUND)
    faces = np.stack([a, b, c, a, c, d], axis=-1)[cells].reshape(-1, 3)
    mesh = meshio.Mesh(place(i - half, j - half), [("triangle", faces)])
    meshio.write(tmp_path / "bands.obj", mesh)
    rising = np.arange(half, count - half)
    low, high = 0 * rising + half, 0 * rising + count - half
    edge = place(np.r_[rising, high, count - rising, low], np.r_[low, rising, high, count - rising])
    case, width = film(edge.tolist(), start=str(tmp_path / "bands.obj")), 4 * np.pi * half / count
    bands = 4 * np.pi * width + (2 * np.pi - width) * (2 * width + 2 * np.sin(width / 2))
    result = run(case | {"output": {"surfaces": "all"}}, backend, 4)
    surface = result.surface(0, 0)
    sides = (4 * len(surface.faces) + len(surface.outlines[0])) // 2
    assert len(surface.vertices) - sides + len(surface.faces) == -1
    assert 0.9 * bands < result.points["area"][0] < bands and result.points["index"][0] == 0


def star(random, corners, radius, centre):
    """A simple polygon with jagged corners, none nearer to its centre than half the radius."""
    turns = 2 * np.pi * (np.arange(corners) + random.uniform(0, 0.4, corners)) / corners
    teeth = min(0.15, 3 / corners) * (-1) ** np.arange(corners) * random.uniform(0.8, 1, corners)
    z = centre + radius * (0.85 + teeth) * np.exp(1j * turns)
    return np.c_[z.real, z.imag]


@settings(max_examples=2, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(seed=st.integers(0, 10**6), corners=st.integers(6, 60), holes=st.integers(0, 3))
@example(seed=1, corners=500, holes=2)
def test_a_flat_film_has_the_area_of_its_polygon(seed, corners, holes):
    random = np.random.default_rng(seed)
    rings = [star(random, corners, 1, 0)]
    rings += [star(random, random.integers(4, 9), 0.15, 0.3 * 1j**k) for k in range(holes)]
    areas = [abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in map(np.transpose, rings)]
    case = film(*(it.tolist() for it in rings))
    for wire in case["boundary"].values():
        wire["corners"] = "all"
    for backend, size in (("fd", 2), ("fd", 3), ("chebyshev", 2))[: 1 if corners > 100 else 3]:
        row = solve(case, backend, size)
        assert row["area"] == pytest.approx(areas[0] - sum(areas[1:]), rel=1e-10)
        assert row["z_min"] == row["z_max"] == pytest.approx(0, abs=1e-12)
