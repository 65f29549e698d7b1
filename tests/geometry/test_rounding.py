"""Rounded solids, against the closed forms of a rolling ball."""

import numpy as np
import pytest
import shapely

import cmcfd
from cmcfd.arrays import cross, norm, unit
from cmcfd.geometry.body.lines import RULE, Line, Loop
from cmcfd.geometry.smooth.rounding import Rounded

R = 0.04
CUBE = "abs(x) < 0.5 and abs(y) < 0.5 and abs(z) < 0.5"
SOLIDS = {
    "an L": f"{CUBE} and (x < 0 or y < 0)",
    "a post on a floor": "z < -0.3 or (abs(x) < 0.3 and abs(y) < 0.3 and z < 0.4)",
    "a sharp pyramid": "abs(x) < 0.3*(z + 0.3) and abs(y) < 0.3*(z + 0.3)",
    "two balls": "x^2 + y^2 + (z - 0.2)^2 < 0.1 or x^2 + y^2 + (z + 0.2)^2 < 0.1",
    "a cut ellipsoid": "x^2 + 2*y^2 + 3*z^2 < 0.3 and z + 0.3*x < 0.1",
}


def rounded(wall, radius=R):
    wall = {"kind": "formula", "solid": wall} if isinstance(wall, str) else wall
    case = cmcfd.Case({"boundary": {"w": {"wall": wall, "round": radius}}, "liquid": {"volume": 1}})
    return case.problem.first_setting.supports["w"].wall


def near(wall, count=1500):
    random = np.random.default_rng(1)
    x = wall.corners.solid.project(random.uniform(-0.7, 0.7, (count, 3)))
    return wall.project(x + random.normal(0, R / 2, x.shape))


@pytest.mark.parametrize("name", SOLIDS)
def test_the_wall_is_smooth_and_bends_no_more_than_the_ball(name):
    wall = rounded(SOLIDS[name])
    x = near(wall)
    heights, normals = wall.level(x)
    ways = unit(cross(normals, np.random.default_rng(2).normal(size=x.shape)))
    assert np.abs(heights).max() < 1e-12
    turns = norm(wall.normal(x + R / 8 * ways) - normals)
    assert 0.95 / 8 < turns.max() < 1.01 / 8
    slopes = (wall.normal(x + 1e-8 * ways) - normals) / 1e-8
    assert norm(slopes - wall.turn(x, ways)).max() < 1e-4 / R
    piecemeal = Rounded(wall.corners, None, wall.point)
    np.testing.assert_allclose(piecemeal.height(x + R / 3 * normals), R / 3, atol=1e-10)


def test_a_prism_has_the_outline_that_offsetting_gives():
    wall = rounded("abs(y) < 0.5 and x > -0.5 and x < 1.5*abs(y) - 0.2")
    outline = shapely.Polygon([(-0.5, -0.5), (0.55, -0.5), (-0.2, 0), (0.55, 0.5), (-0.5, 0.5)])
    for offset in (-R, 2 * R, -R):
        outline = outline.buffer(offset, quad_segs=256)
    x = shapely.get_coordinates(outline.segmentize(0.01))
    assert np.abs(wall.height(np.c_[x, 0 * x[:, 0]])).max() < 1e-4 * R


def test_at_a_mixed_corner_the_ball_rolls_round_the_fillet():
    a, b = np.random.default_rng(3).uniform(0, np.pi / 2, (2, 200))
    away = 2 * R - R * np.cos(b)
    torus = np.c_[R - away * np.cos(a), R - away * np.sin(a), 0.5 - R + R * np.sin(b)]
    assert np.abs(rounded(SOLIDS["an L"]).height(torus)).max() < 1e-12


def test_the_wetted_area_across_narrow_blends():
    r, flat, s, lines = 0.04, 0.46, RULE.nodes, []
    wall = rounded({"kind": "box", "low": [-0.5] * 3, "high": [0.5] * 3}, r)
    side, bend = 0.5 + 1j * flat * (2 * s - 1), flat * (1 + 1j) + r * np.exp(0.5j * np.pi * s)
    for z in (1j**k * part for k in range(4) for part in (side, bend)):
        lines.append(Line("w", np.c_[z.real, z.imag, 0 * s]))
    (cover,) = wall.sweeps([Loop(tuple(lines))], {}, None)
    area = -sum(np.vdot(wall.normal(x), flux) for x, flux in cover.quadrature())
    assert area == pytest.approx(12 * flat**2 + 6 * np.pi * r * flat + 2 * np.pi * r**2, rel=1e-6)


@pytest.mark.parametrize(
    "solid, fits, too_large",
    [(CUBE, 0.49, 0.52), ("z < 0 or (x < 0 and z < 0.1)", 0.049, 0.06)],
    ids=["a cube", "a step"],
)
def test_a_radius_that_does_not_fit_is_refused(solid, fits, too_large):
    assert rounded(solid, fits).corners.radius == fits
    with pytest.raises(cmcfd.InputError, match=r"boundary.w.round: a ball .* does not fit .* near"):
        rounded(solid, too_large)
