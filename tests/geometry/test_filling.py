"""Wetted parts of smooth walls, and their triangles, against closed forms."""

import numpy as np
import pytest
import trimesh
from scipy.special import j1

from cmcfd.arrays import cross, dot
from cmcfd.discretisation.spectral import axes
from cmcfd.geometry.body.closure import Closure
from cmcfd.geometry.body.lines import Line, Loop, NoBody
from cmcfd.geometry.body.skirts import skirts_of
from cmcfd.geometry.body.sweeps import sweeps
from cmcfd.geometry.smooth.facets import facets
from cmcfd.geometry.smooth.filling import filled
from cmcfd.geometry.walls import Cylinder, Implicit, Sphere

R = 0.3
BALL = Sphere(np.zeros(3), 1.0)
RING = Implicit(lambda x, y, z: (np.hypot(x, y) - 1) ** 2 + z**2 - R**2, np.zeros(3))
TUBE = Cylinder(np.zeros(3), np.eye(3)[2], 1.0, -1)


def loop(curve, count=48):
    axis = axes.fourier(count)
    return Loop(
        (Line("w", curve(axis.nodes), lambda x: axis.weights[:, None] * (axis.first @ x), True),)
    )


def cap(angle):
    return loop(
        lambda t: np.c_[np.cos(t), np.sin(t), 0 * t + 1 / np.tan(angle)] * np.sin(angle), 24
    )


def on_ring(u, v):
    return np.c_[(1 + R * np.cos(v)) * np.cos(u), (1 + R * np.cos(v)) * np.sin(u), R * np.sin(v)]


def oval(a, b):
    """An ellipse in the ring's two angles, and its area."""
    curve = loop(lambda t: on_ring(a * np.cos(t), b * np.sin(t)), 96)
    return curve, np.pi * R * a * (b + 2 * R * j1(b))


def area(wall, found):
    return -sum(np.vdot(wall.normal(x), flux) for own in found for x, flux in own.quadrature())


CASES = {
    "cap": (BALL, [cap(1)], 2 * np.pi * (1 - np.cos(1))),
    "small dry patch": (BALL, [cap(3)], 2 * np.pi * (1 - np.cos(3))),
    "horseshoe": (RING, [oval(2.8, 2)[0]], oval(2.8, 2)[1]),
    "all but a patch of a ring": (
        RING,
        [oval(0.5, -1.5)[0]],
        4 * np.pi**2 * R + oval(0.5, -1.5)[1],
    ),
    "a patch with a hole": (RING, [oval(2, 2)[0], oval(1, -1)[0]], oval(2, 2)[1] + oval(1, -1)[1]),
    "a sleeve": (
        RING,
        [loop(lambda t: on_ring(0 * t, -t)), loop(lambda t: on_ring(0 * t + 1, t))],
        2 * np.pi * R,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_wetted_area_and_its_flux(name):
    wall, loops, exact = CASES[name]
    cover = filled(wall, loops)
    assert area(wall, [cover]) == pytest.approx(exact, rel=1e-6) and not cover.sections
    flux = sum(flux.sum(axis=0) for _, flux in cover.quadrature())
    np.testing.assert_allclose(flux, -sum(own.span for own in loops), atol=1e-7)


@pytest.mark.parametrize("name", ["cap", "horseshoe", "a patch with a hole", "a sleeve"])
def test_triangles_cover_the_wetted_part_once_and_end_on_the_loops(name):
    wall, loops, exact = CASES[name]
    corners = facets(wall, filled(wall, loops))
    flux = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    areas = -dot(flux, wall.normal(corners.mean(axis=1)))
    assert areas.sum() == pytest.approx(exact, rel=1e-2) and areas[areas < 0].sum() > -1e-5 * exact
    points, faces = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    mesh = trimesh.Trimesh(points, faces.reshape(-1, 3), process=False)
    free = mesh.edges[trimesh.grouping.group_rows(mesh.edges_sorted, require_count=1)]
    nodes = np.concatenate([own.points for own in loops])
    assert sorted(map(tuple, points[free[:, 0]])) == sorted(map(tuple, nodes))


@pytest.mark.parametrize("level", [2, 0.1, -1])
def test_an_open_tube_counts_from_its_section(level):
    line = loop(lambda t: np.c_[np.cos(t), np.sin(t), level + 0.3 * np.cos(3 * t)])
    cover = filled(TUBE, [line])
    assert area(TUBE, [cover]) == pytest.approx(2 * np.pi * level, rel=1e-7)
    (section,) = cover.sections
    np.testing.assert_allclose(section.span, [0, 0, np.pi], atol=1e-7)
    corners = facets(TUBE, cover)
    flux = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    assert np.vdot(corners[:, 0], flux) == pytest.approx(2 * np.pi * level, rel=0.01, abs=0.01)


def test_differences_of_the_area_are_smooth():
    for angle in np.linspace(1, 1.3, 12):
        low, high = (area(BALL, [filled(BALL, [cap(angle + step)])]) for step in (-1e-6, 1e-6))
        assert (high - low) / 2e-6 == pytest.approx(2 * np.pi * np.sin(angle), rel=1e-6)


def test_a_formula_is_filled_where_shrinking_is_coarse():
    line, exact = oval(2.8, 2)
    assert area(RING, sweeps(RING, [line], {"w": RING})) == pytest.approx(exact, rel=1e-6)


def test_a_line_that_bounds_nothing_is_refused():
    with pytest.raises(NoBody, match="bounds no part"):
        filled(RING, [loop(lambda t: on_ring(t, 2 * t), 96)])


def test_a_fan_that_would_fold_gives_way_to_triangles():
    def crescent(t):
        z = (0.5 + 0.1 * np.cos(t)) * np.exp(2.5j * np.sin(t))
        return BALL.project(np.c_[z.real, z.imag, 1 + 0 * t])

    (skirt,) = skirts_of(Closure.round(loop(crescent, 192).lines, {"w": BALL}))
    a, b, c = skirt.reshape(-1, 3, 3).swapaxes(0, 1)
    assert (dot(cross(b - a, c - a), a) < 1e-9).all()
