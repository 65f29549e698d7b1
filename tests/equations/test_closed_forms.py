"""Surfaces whose volume, energy, centroid, forces and eigenvalues are known exactly."""

import numpy as np
import pytest
from numpy import cos, pi, radians, sin
from scipy.special import jn_zeros, jnp_zeros

from tests.cases import (
    along,
    annulus,
    both_backends,
    cylinder,
    disk,
    dome,
    eigenvalues,
    ell,
    near,
    plane,
    ring,
    run,
    solve,
    sphere,
    square,
    square_tube,
    vector,
)

SIZE = {"fd": (32, 64), "chebyshev": (20, 10)}
FLOOR = ([0, 0, 0], [0, 0, 1])


def segment(radius, angle):
    """Of a ball's cap with that half-angle: volume, area, and moment about the ball's centre."""
    volume = pi * radius**3 * (2 - 3 * cos(angle) + cos(angle) ** 3) / 3
    return volume, 2 * pi * radius**2 * (1 - cos(angle)), pi * (radius * sin(angle)) ** 4 / 4


def cap(width, height, angle, centre):
    """A cap of a spheroid, as a start."""
    across = f"{width}*sin({angle}*u)"
    return [f"{across}*cos(v)", f"{across}*sin(v)", f"{centre} + {height}*cos({angle}*u)"]


def assert_row(row, backend, **expected):
    found = {name: row[name] for name in expected}
    assert found == near(expected, backend, 5e-3, 1e-8, floor=0.2)


@both_backends
@pytest.mark.parametrize("degrees", [10, 50, 90, 130, 160])
def test_a_drop_on_a_plane(backend, degrees):
    angle = radians(degrees)
    volume, area, moment = segment(1, angle)
    start = cap(1.05, 1, angle, -cos(angle))
    case = disk(plane(*FLOOR, degrees), start, volume=volume, surface_tension=3)
    row = solve(case, backend, SIZE)
    energy = 3 * (area - cos(angle) * pi * sin(angle) ** 2)
    height, centroid = 1 - cos(angle), moment / volume - cos(angle)
    assert_row(row, backend, pressure=6, area=area, energy=energy, z_max=height)
    assert_row(row, backend, centroid_z=centroid, z_min=0)
    assert (row["index"], row["neutral"], row["through_wall"]) == (0, 2, 0)
    assert vector(row, "force_rim") == near(np.zeros(3), backend, 5e-3, 1e-8, floor=6 * pi)


@both_backends
def test_a_free_hemisphere_has_the_even_modes_of_a_sphere(backend):
    """They have μ = l(l + 1) - 2. Holding the pressure lets l = 0 in."""
    at_volume = solve(disk(plane(*FLOOR), dome(), volume=2 * pi / 3), backend, SIZE)
    at_pressure = solve(disk(plane(*FLOOR), dome(), pressure=2), backend, SIZE)
    assert eigenvalues(at_volume) == near([4, 4, 4, 10, 10], backend, 2e-2, 1e-7)
    assert eigenvalues(at_pressure) == near([-2, 4, 4, 4, 10], backend, 2e-2, 1e-7)
    assert (at_pressure["index"], at_pressure["neutral"]) == (1, 2)


@both_backends
@pytest.mark.parametrize(("wetted", "degrees"), [(35, 50), (30, 110), (110, 30)])
def test_a_drop_on_a_sphere(backend, wetted, degrees):
    wetted, turn = radians(wetted), radians(wetted + degrees)
    radius = sin(wetted) / sin(turn)
    centre = cos(wetted) - radius * cos(turn)
    (whole, area, moment), (solid, patch, solid_moment) = segment(radius, turn), segment(1, wetted)
    start = cap(1.05 * radius, radius, turn, centre)
    row = solve(disk(sphere([0, 0, 0], 1, degrees), start, volume=whole - solid), backend, SIZE)
    centroid = (moment + centre * whole - solid_moment) / (whole - solid)
    energy = area - cos(radians(degrees)) * patch
    assert_row(row, backend, pressure=2 / radius, area=area, energy=energy, centroid_z=centroid)
    assert (row["index"], row["neutral"]) == (0, 2)


@both_backends
@pytest.mark.parametrize("degrees", [10, 55, 160])
def test_the_meniscus_in_a_round_tube(backend, degrees):
    angle, rim = radians(degrees), 2.0
    radius, sign = 1 / abs(cos(angle)), np.sign(cos(angle))
    hollow, area, moment = segment(radius, abs(pi / 2 - angle))
    volume, centre = pi * rim - sign * hollow, rim + sign * radius * sin(angle)
    case = disk(cylinder("tube", degrees), dome(1, 0, 1), volume=volume)
    row = solve(case, backend, {"fd": (40, 144), "chebyshev": (30, 6)})
    centroid = (pi * rim**2 / 2 - sign * centre * hollow + moment) / volume
    energy = area - cos(angle) * 2 * pi * rim
    assert_row(row, backend, pressure=-2 * cos(angle), area=area, centroid_z=centroid)
    assert row["energy"] == near(energy, backend, 5e-3, 1e-8, floor=area)
    assert row["z_max" if sign > 0 else "z_min"] == near(rim, backend, 5e-3, 1e-8)


@both_backends
@pytest.mark.parametrize("degrees", [60, 115])
def test_the_meniscus_in_a_square_tube_is_a_sphere(backend, degrees):
    row = solve(square_tube(degrees, volume=4), backend, (32, 32) if backend == "fd" else (20, 20))
    radius = 1 / abs(cos(radians(degrees)))
    depth = radius - np.sqrt(radius**2 - 2)
    assert row["pressure"] == near(-2 * cos(radians(degrees)), backend, 1e-3, 1e-7)
    assert row["z_max"] - row["z_min"] == near(depth, backend, 1e-2, 1e-6)


@both_backends
def test_a_cylinder_between_rings(backend):
    row = solve(annulus(ring(), ring(2), volume=2 * pi), backend, SIZE | {"fd": (40, 80)})
    assert_row(row, backend, pressure=1, area=4 * pi, centroid_z=1)
    assert_row(row, backend, force_bottom_z=pi, force_top_z=-pi)
    exact = (pi / 2) ** 2 + np.array([0, 0, 3, 3, pi**2 * 0.75 - 1])
    assert eigenvalues(row) == near(exact, backend, 5e-3, 1e-8)


@both_backends
def test_a_ball_between_two_plates_that_meet(backend):
    """In a wedge, a drop of a liquid that does not wet is a ball less two caps."""
    (s, c), degrees = (sin(0.3), cos(0.3)), 125
    walls = [plane([0, 0, 0], [s, 0, z], degrees) for z in (c, -c)]
    x = "1.77 + 0.78*cos(v) + u*(1 - u)*(0.7 + 0.85*cos(v))"
    start = [x, "(0.82 + 0.7*u*(1 - u))*sin(v)", f"(2*u - 1)*{s / c}*({x})"]
    volume = 4 * pi / 3 - 2 * segment(1, pi - radians(degrees))[0]
    row = solve(annulus(*walls, start, volume=volume), backend, SIZE | {"chebyshev": (16, 28)})
    assert row["pressure"] == near(2, backend, 5e-3, 1e-6)
    assert (row["index"], row["neutral"]) == (0, 1)


@both_backends
def test_a_wire_that_is_not_plane_has_a_cone_for_its_lid(backend):
    """The wire lies on the unit sphere, and so does the drop, if the volume counts that cone."""
    t = np.linspace(0, 2 * pi, 400, endpoint=False)
    polar, rate = 1 + 0.15 * cos(2 * t) + 0.1 * sin(t), -0.3 * sin(2 * t) + 0.1 * cos(t)
    wire = np.stack([sin(polar) * cos(t), sin(polar) * sin(t), cos(polar)], axis=1)
    tangent = np.stack([cos(polar) * cos(t), cos(polar) * sin(t), -sin(polar)], axis=1)
    tangent = rate[:, None] * tangent + np.cross([0, 0, 1], wire)
    apex = np.average(wire, axis=0, weights=np.linalg.norm(tangent, axis=1))
    area = 2 * pi * np.mean(1 - cos(polar))
    volume = (area - apex @ (pi * np.cross(wire, tangent).mean(axis=0))) / 3
    angle = "1 + 0.15*cos(2*t) + 0.1*sin(t)"
    rim = {"wire": [f"sin({angle})*cos(t)", f"sin({angle})*sin(t)", f"cos({angle})"]}
    row = solve(disk(rim, volume=volume), backend, SIZE | {"chebyshev": (16, 32)})
    found = [row["pressure"], row["area"], row["z_max"]]
    assert found == near([2, area, 1], backend, 5e-3, 1e-7)


@both_backends
def test_flat_films_have_the_modes_of_a_drum(backend):
    pinned = [jn_zeros(m, 1)[0] ** 2 - 2 for m in (0, 1, 1, 2, 2)]
    row = solve(disk(ring(), pressure=0, gravity=[0, 0, 2]), backend, SIZE)
    assert eigenvalues(row) == near(pinned, backend, 1e-2, 1e-8)
    free = [jnp_zeros(m, 1)[0] ** 2 + 5 for m in (1, 1, 2, 2, 0)]
    level = disk(cylinder("tube", 90), dome(1, 0), volume=0, gravity=[0, 0, -5])
    assert eigenvalues(solve(level, backend, SIZE)) == near(free, backend, 1e-2, 1e-8)
    row = solve(square(pressure=0), backend, (32, 32) if backend == "fd" else (18, 18))
    assert eigenvalues(row) == near(pi**2 / 4 * np.array([2, 5, 5, 8, 10]), backend, 1e-2, 1e-8)


def test_films_on_polygons():
    """Torsion of the equilateral triangle, and the L-shaped membrane of Fox, Henrici and Moler."""
    triangle = {"wire": [[0, 0], [1, 0], [0.5, 0.75**0.5]]}
    row = solve(disk(triangle, pressure=0.01), "fd", (24, 96))
    expected = [0.01 * 3**0.5 / 320, 16 * pi**2 / 3]
    assert [row["volume"], row["mu_1"]] == pytest.approx(expected, rel=5e-3)
    row = solve(disk(ell(), pressure=0), "fd", (32, 128))
    assert eigenvalues(row)[:3] == pytest.approx([9.63972, 15.19725, 2 * pi**2], rel=1e-2)


@both_backends
@pytest.mark.long
def test_a_meniscus_keeps_its_shape_all_the_way_up_its_tube(backend):
    case = disk(cylinder("tube", 40), dome(1, 0), pressure=0, gravity=[0, 0, -1])
    sizes = {"fd": (12, 48), "chebyshev": (12, 24)}
    points = run(along(case, "pressure", 0, 25), backend, sizes).points
    weight = np.pi * (points["pressure"] + 2 * np.cos(np.radians(40)))
    assert points["pressure"].max() == 25
    assert points["volume"] == near(weight, backend, 1e-2, 1e-7)
    assert np.ptp(points["area"][5:]) < 1e-4
