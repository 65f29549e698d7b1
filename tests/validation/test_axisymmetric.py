"""The shooting solver against closed forms, so that it can serve as a reference."""

from collections.abc import Callable
from dataclasses import astuple
from math import asin, atan, cos, cosh, degrees, pi, radians, sin, sinh, sqrt, tan

import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import ellipeinc, ellipkinc

from validation.axisymmetric import (
    NoEquilibrium,
    drop_on_sphere,
    fibre_drop,
    fibre_roll_up,
    sphere_bridge,
    sphere_rupture,
)


def cap(radius: float, filling: float) -> tuple[float, float, float]:
    """Height, area and volume of a sphere's part within a polar angle."""
    height = radius * (1 - cos(filling))
    return height, 2 * pi * radius * height, pi * height**2 * (radius - height / 3)


def carroll(equator: float, angle: float) -> tuple[float, float, float, float]:
    """Pressure, area, wetted length and volume of the unduloid on a fibre of radius 1."""
    c = cos(radians(angle))
    neck = (equator * c - 1) / (equator - c)
    m = 1 - (neck / equator) ** 2
    phi = asin(sqrt((1 - 1 / equator**2) / m))
    first, second = ellipkinc(phi, m), ellipeinc(phi, m)
    length = 2 * (neck * first + equator * second)
    area = 4 * pi * equator * (equator + neck) * second
    swept = (2 * neck**2 + 3 * neck * equator + 2 * equator**2) * second - neck**2 * first
    swept = equator * swept + sqrt((equator**2 - 1) * (1 - neck**2))
    return 2 / (equator + neck), area, length, 2 * pi / 3 * swept - pi * length


def test_bridge_that_is_a_zone_of_a_sphere() -> None:
    # A ball of radius 0.5, cut by unequal spheres at these latitudes.
    ball, radii, latitudes = 0.5, (1.0, 2.0), (0.3, 0.5)
    gap = area = volume = wall_energy = 0.0
    angles = []
    for radius, latitude in zip(radii, latitudes, strict=True):
        height, filling = ball * sin(latitude), asin(ball * cos(latitude) / radius)
        sag, wetted, solid = cap(radius, filling)
        angle = pi / 2 + latitude - filling
        angles.append(degrees(angle))
        gap += height - sag
        area += 2 * pi * ball * height
        volume += pi * height * (ball**2 - height**2 / 3) - solid
        wall_energy -= cos(angle) * wetted
    bridge = sphere_bridge(*radii, gap, *angles, volume)
    assert astuple(bridge) == approx((2 / ball, area, area + wall_energy, 0), abs=1e-10)


def test_bridge_that_is_a_catenoid() -> None:
    neck, t = 0.4, 0.5  # r = neck cosh(z / neck), up to z = neck t
    filling = asin(neck * cosh(t))
    angle = pi / 2 - atan(sinh(t)) - filling
    sag, wetted, solid = cap(1, filling)
    area = pi * neck**2 * (2 * t + sinh(2 * t))
    gap, volume = 2 * (neck * t - sag), neck * area / 2 - 2 * solid
    bridge = sphere_bridge(1, 1, gap, degrees(angle), degrees(angle), volume)
    expected = (0, area, area - 2 * cos(angle) * wetted, 2 * pi * neck)
    assert astuple(bridge) == approx(expected, abs=1e-10)


def test_cylinder_between_equal_spheres_turns_lopsided() -> None:
    # The mode sin(z / r) meets the spheres' Robin condition at z = r (π/2 + filling).
    filling = radians(20)
    r = sin(filling)
    length = r * (pi + 2 * filling)
    sag, _, solid = cap(1, filling)
    rupture = sphere_rupture(1, 1, 70, 70, pi * r**2 * length - 2 * solid)
    assert rupture.kind == "bifurcation"
    assert (rupture.gap, rupture.pressure) == approx((length - 2 * sag, 1 / r), rel=1e-10)


def test_pressure_follows_a_square_root_into_the_fold() -> None:
    rupture = sphere_rupture(1, 1, 30, 40, 0.2)
    far, near = (
        sphere_bridge(1, 1, rupture.gap - short, 30, 40, 0.2).pressure - rupture.pressure
        for short in (4e-6, 1e-6)
    )
    assert rupture.kind == "fold"
    assert far / near == approx(2, rel=5e-3)


def test_no_bridge_beyond_rupture() -> None:
    with pytest.raises(NoEquilibrium, match="fold, at gap 0.7066"):
        sphere_bridge(1, 1, 0.8, 30, 40, 0.2)


@pytest.mark.parametrize(("equator", "angle"), [(1.8, 30), (4.0, 30), (3.0, 60)])
def test_barrel_is_carrolls_unduloid(equator: float, angle: float) -> None:
    pressure, area, length, volume = carroll(equator, angle)
    energy = area - cos(radians(angle)) * 2 * pi * length
    barrel = fibre_drop(2, angle, 8 * volume)
    expected = (pressure / 2, 4 * area, 4 * energy, 2 * length, 2 * equator)
    assert astuple(barrel) == approx(expected, rel=1e-10)


def test_roll_up_is_where_the_sideways_mode_changes_sign() -> None:
    theta = radians(30)

    def robin_defect(equator: float) -> float:
        """u' − cot θ ψ' u on the fibre, for the even m = 1 solution of the Jacobi equation."""
        pressure = carroll(equator, 30)[0]

        def slope(_: float, state: list[float]) -> list[float]:
            r, psi, u, du = state
            turn = pressure - sin(psi) / r
            return [cos(psi), turn, du, (cos(psi) ** 2 / r**2 - turn**2) * u - cos(psi) / r * du]

        def on_fibre(_: float, state: list[float]) -> float:
            return state[0] - 1

        start = [equator, pi / 2, 1, 0]
        path = solve_ivp(slope, (0, 3), start, "DOP853", events=on_fibre, rtol=1e-12, atol=1e-13)
        _, psi, u, du = path.y_events[0][0]
        return du - (pressure - sin(psi)) / tan(theta) * u

    equator = (1 + sin(theta)) / cos(theta)  # Carroll's unduloid inflects on the fibre
    assert fibre_roll_up(1, 30) == approx(carroll(equator, 30)[3], rel=1e-10)
    assert robin_defect(equator - 1e-8) < 0 < robin_defect(equator + 1e-8)


def test_weightless_drop_on_a_sphere_is_a_lens() -> None:
    radius, filling, theta = 1.5, 0.7, radians(60)
    ball = radius * sin(filling) / sin(filling + theta)
    height, area, outer = cap(ball, filling + theta)
    _, wetted, solid = cap(radius, filling)
    expected = (2 / ball, area, area - cos(theta) * wetted, radius * cos(filling) + height)
    assert astuple(drop_on_sphere(radius, 60, outer - solid, 0)) == approx(expected, rel=1e-10)


def test_heavy_drop_on_a_huge_sphere_is_the_drop_on_a_plane() -> None:
    radius = 1e7
    drop = drop_on_sphere(radius, 60, 1, 1)
    plane = (1.992238881558, 4.26199771389, 0.5349699113939)  # free_drop_60deg_Bo1_V1
    assert (drop.pressure - radius, drop.area, drop.apex - radius) == approx(plane, abs=3e-7)


def test_pressure_is_the_energys_derivative_under_gravity() -> None:
    less, more = (drop_on_sphere(1, 60, volume, 1) for volume in (1 - 1e-4, 1 + 1e-4))
    mean_pressure = (less.pressure + more.pressure) / 2
    assert (more.energy - less.energy) / 2e-4 == approx(mean_pressure, rel=1e-8)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sphere_bridge(1, 1, -0.1, 30, 30, 0.2), ValueError, "gap"),
        (lambda: sphere_rupture(1, 0, 30, 30, 0.2), ValueError, "radius_top"),
        (lambda: fibre_drop(1, 180, 20), ValueError, "between 0 and 180"),
        (lambda: fibre_roll_up(1, 90), NoEquilibrium, "every volume"),
    ],
)
def test_impossible_requests_say_why(call: Callable, error: type[Exception], message: str) -> None:
    with pytest.raises(error, match=message):
        call()
