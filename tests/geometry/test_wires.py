import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from cmcfd.errors import InputError
from cmcfd.geometry.arrange import arrange
from cmcfd.geometry.crossings import check_apart, check_simple
from cmcfd.geometry.outline import survey
from cmcfd.geometry.supports import Contact
from cmcfd.geometry.walls import Plane
from cmcfd.geometry.wires import Turn, formula_wire

quick = settings(max_examples=20, derandomize=True, deadline=None, database=None)

L_SHAPE = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [1, 1, 0], [1, 2, 0], [0, 2, 0]], float)


def angles(count):
    return np.arange(count) * 2 * np.pi / count


def xyz(x, y, z=0.0):
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(float)


def ellipse(t):
    return xyz(2 * np.cos(t), np.sin(t))


def circle(t):
    return xyz(np.cos(t), np.sin(t))


def off_ellipse(points):
    return np.abs(np.hypot(points[:, 0] / 2, points[:, 1]) - 1).max()


def listed(points, closed=True, **options):
    return survey(points, closed=closed, **options).wire(points)


def nodes(wire, count):
    return wire.at(angles(count), count)


def farthest(points, others):
    return np.linalg.norm(points[:, None] - others, axis=-1).min(axis=1).max()


def subdivided(polygon, parts):
    steps = np.roll(polygon, -1, axis=0) - polygon
    return (polygon[:, None] + steps[:, None] * np.arange(parts)[:, None] / parts).reshape(-1, 3)


def test_even_samples_reproduce_the_curve_and_its_parameter():
    def saddle(t):
        return xyz(2 * np.cos(t), np.sin(t), 0.3 * np.cos(3 * t))

    wire = listed(saddle(angles(200)))
    assert not wire.has_corners
    assert np.abs(nodes(wire, 333) - saddle(angles(333))).max() < 1e-12


@quick
@given(st.integers(0, 10**6))
def test_uneven_samples_keep_a_high_order(seed):
    t = angles(200) + np.random.default_rng(seed).uniform(0, 0.99, 200) * np.pi / 100
    wire = listed(ellipse(t))
    assert not wire.has_corners
    assert off_ellipse(nodes(wire, 500)) < 1e-9


@quick
@given(st.integers(0, 10**6))
def test_rounded_samples_at_random_places_do_not_ring(seed):
    t = np.sort(np.random.default_rng(seed).uniform(0, 2 * np.pi, 300))
    wire = listed(ellipse(t).round(5))
    assert not wire.has_corners
    assert off_ellipse(nodes(wire, 500)) < 5e-4


@pytest.mark.parametrize(("count", "decimals"), [(100, 2), (360, 3), (1000, 4)])
def test_rounding_makes_no_corners(count, decimals):
    wire = listed(ellipse(angles(count)).round(decimals))
    assert not wire.has_corners
    assert off_ellipse(nodes(wire, 500)) < 10.0**-decimals


@pytest.mark.parametrize("count", [12, 16, 40])
def test_few_samples_of_a_smooth_curve_are_no_polygon(count):
    assert not listed(circle(angles(count))).has_corners
    assert not listed(circle(angles(40)) * [5, 1, 1]).has_corners


@quick
@given(st.integers(0, 59), st.booleans(), st.booleans(), st.booleans())
def test_direction_start_and_repeats_change_nothing(start, reverse, repeat, polygon):
    points = subdivided(L_SHAPE, 10) if polygon else ellipse(angles(60) + 0.02 * np.sin(angles(60)))
    other = np.roll(points, start, axis=0)[:: -1 if reverse else 1]
    other = np.concatenate([other[:5], other[4:], other[:1] + 1e-12]) if repeat else other
    assert nodes(listed(other), 50) == pytest.approx(nodes(listed(points), 50), abs=1e-12)


@quick
@given(st.integers(6, 90), st.sampled_from([1, 2, 7]), st.booleans(), st.floats(0, 1))
def test_corners_lie_on_nodes(intervals, parts, reverse, shift):
    wire = listed(subdivided(L_SHAPE, parts)).turned(Turn(reverse, shift))
    coarse = nodes(wire, intervals)
    assert len(wire.corners) == 6
    assert farthest(L_SHAPE, coarse) < 1e-12
    assert wire.at(angles(2 * intervals), intervals)[::2] == pytest.approx(coarse)
    assert np.linalg.norm(coarse - np.roll(coarse, 1, axis=0), axis=1).sum() == pytest.approx(8)


def test_more_corners_than_intervals():
    with pytest.raises(InputError, match="6 corners do not fit on 5"):
        nodes(listed(L_SHAPE), 5)


def test_chamfers_and_slight_corners_are_kept():
    polygon = xyz([0, 4, 8, 8, 7.5, 7, 0], [0, -0.2, 0, 3, 3.8, 4, 4])
    for parts in (1, 20):
        assert farthest(polygon, nodes(listed(subdivided(polygon, parts)), 64)) < 1e-12


def test_a_half_disk_has_two_corners_and_an_exact_arc():
    arc = circle(np.linspace(0, np.pi, 60))
    with pytest.raises(InputError, match="open.*repeat the first point"):
        listed(arc)
    wire = listed(np.concatenate([arc, arc[:1]]))
    points = nodes(wire, 100)
    assert len(wire.corners) == 2
    assert np.minimum(np.abs(points[:, 1]), np.abs(np.hypot(*points.T[:2]) - 1)).max() < 1e-10


def test_long_straight_edges_between_arcs_stay_straight():
    end = circle(np.linspace(-np.pi / 2, np.pi / 2, 30)) + [2, 0, 0]
    wire = listed(np.concatenate([end, -end]))
    x, y, _ = nodes(wire, 300).T
    assert not wire.has_corners
    assert np.abs(np.hypot(np.maximum(np.abs(x) - 2, 0), y) - 1).max() < 1e-8


def test_corners_can_be_forced():
    points = circle(angles(12))
    assert len(listed(points, corners="all").corners) == 12
    assert farthest(points[[3, 8]], nodes(listed(points, corners=(3, 8)), 7)) < 1e-12
    assert not listed(circle(angles(6)), corners=()).has_corners


def pixelated():
    fine = np.round(100 * ellipse(angles(20000)))
    return fine[np.any(fine != np.roll(fine, 1, axis=0), axis=1)] / 100


def jittered(count=400, noise=0.005):
    return ellipse(angles(count)) + np.random.default_rng(0).normal(0, noise, (count, 3))


@pytest.mark.parametrize(
    ("points", "width"), [(pixelated(), 0.5), (jittered(), 0.5), (jittered(120, 0.02), 1.0)]
)
def test_noise_is_refused_unless_smoothed(points, width):
    with pytest.raises(InputError, match="smooth = true"):
        listed(points)
    wire = listed(points, smooth=width)
    assert not wire.has_corners
    assert off_ellipse(nodes(wire, 200)) < 0.6 * off_ellipse(points)


def test_smoothing_keeps_the_size_and_forced_corners():
    assert off_ellipse(nodes(listed(pixelated(), smooth=True), 200)) < 3e-3
    noisy = subdivided(L_SHAPE, 50) + np.random.default_rng(0).normal(0, 0.004, (300, 3))
    noisy[::50] = L_SHAPE
    points = nodes(listed(noisy, smooth=0.5, corners=tuple(range(0, 300, 50))), 80)
    assert farthest(L_SHAPE, points) < 1e-12
    assert farthest(points, subdivided(L_SHAPE, 500)) < 0.008


def test_open_lists():
    t = np.linspace(-1, 1, 50)
    points = listed(xyz(t, np.exp(t)), closed=False).at(np.linspace(-1, 1, 31), 30)
    assert points[:, 1] == pytest.approx(np.exp(points[:, 0]), abs=1e-11)
    tent = xyz([0, 1, 3], [0, 1, 0])
    assert farthest(tent, listed(tent, closed=False).at(np.linspace(-1, 1, 8), 7)) < 1e-12


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (ellipse, []),
        (lambda t: circle(t) * (1 + 0.2 * np.cos(40 * t))[:, None], []),
        (lambda t: xyz(np.cos(t), np.sin(t), np.abs(np.sin(t)) ** 3), []),
        (lambda t: np.sign(circle(t)) * np.abs(circle(t)) ** 0.5, []),
        (lambda t: xyz(np.cos(t), np.sin(t), np.abs(np.sin(t))), [0, 1 / 2]),
        (lambda t: xyz(np.minimum(np.cos(t), 0.5), np.sin(t)), [1 / 6, 5 / 6]),
        (lambda t: xyz(np.sin(t / 2), np.sin(t)), [0]),
        (lambda t: circle(t) / np.abs(circle(t)).max(axis=1)[:, None], np.arange(1, 8, 2) / 8),
    ],
)
def test_kinks_of_formulas(function, expected):
    wire = formula_wire(function, closed=True)
    check_simple(wire)
    assert wire.corners == pytest.approx(list(expected), abs=1e-11)


def test_a_moving_kink_keeps_its_node():
    def wire(phase, like=None):
        return formula_wire(
            lambda t: xyz(np.cos(t), np.sin(t), np.abs(np.sin(t - phase))), closed=True, like=like
        )

    for phase in (-0.5, 0.0, 0.7):
        assert nodes(wire(phase, wire(0.01)), 16)[0] == pytest.approx(circle(phase), abs=1e-10)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: circle(0.9 * t), "open"),
        (lambda t: xyz(np.cos(t), np.sin(t), np.sign(np.cos(t))), "jumps"),
        (lambda t: xyz(np.cos(t + 0.3), np.sin(2 * t + 0.6)), "crosses"),
        (lambda t: xyz(np.cos(t + 0.3), np.sin(2 * t + 0.6), np.cos(2 * t + 0.6)), "crosses"),
        (lambda t: circle(2 * t), "crosses"),
        (lambda t: xyz(np.cos(t), 0), "crosses"),
        (lambda t: xyz(1 + 0 * t, 2), "single point"),
    ],
)
def test_bad_wires(function, message):
    with pytest.raises(InputError, match=message):
        check_simple(formula_wire(function, closed=True))


def test_wires_that_only_seem_to_cross_are_accepted():
    def pair(height):
        eight = formula_wire(
            lambda t: xyz(np.cos(t), np.sin(2 * t), height * np.sin(t)), closed=True
        )
        check_simple(eight)
        rings = [lambda t: circle(t), lambda t: circle(t) + [0.5, 0, height]]
        return {
            n: formula_wire(f, closed=True) for n, f in zip(("bottom", "top"), rings, strict=True)
        }

    wires = pair(0.01)
    check_apart(wires)
    wires["top"] = formula_wire(lambda t: circle(t) + [0.5, 0, 0], closed=True)
    with pytest.raises(InputError, match="touch"):
        check_apart(wires)


@quick
@given(st.floats(0, 6), st.sampled_from([1, -1]), st.floats(0, 2.3), st.integers(0, 99))
def test_rings_of_a_bent_tube_are_joined_without_twist(phase, sense, bend, seed):
    pose = Rotation.random(random_state=seed)

    def ring(angle, t):
        around = Rotation.from_rotvec([0, -angle, 0]).apply(circle(t) + [3, 0, 0])
        return pose.apply(around)

    wires = {
        "bottom": formula_wire(lambda t: ring(0, t), closed=True),
        "top": formula_wire(lambda t: ring(0.3 + bend, phase + sense * t), closed=True),
    }
    turns = arrange("annulus", wires)
    assert turns["bottom"] == Turn()
    top = nodes(wires["top"].turned(turns["top"]), 16)
    assert top == pytest.approx(ring(0.3 + bend, angles(16)), abs=1e-9)


@pytest.mark.parametrize("offset", [[0, 0, 0], [5, 0, 0.5], [0, 0, -1]])
def test_parallel_rings_run_the_same_way(offset):
    wires = {
        "bottom": formula_wire(circle, closed=True),
        "top": formula_wire(lambda t: 2 * circle(1 - t) + offset, closed=True),
    }
    top = nodes(wires["top"].turned(arrange("annulus", wires)["top"]), 8)
    assert top == pytest.approx(2 * circle(angles(8)) + offset)


SIDES = {
    "west": lambda t: xyz(-1, t, t**2),
    "east": lambda t: xyz(1, t, t**2),
    "south": lambda t: xyz(t, -1, 1),
    "north": lambda t: xyz(t, 1, 1),
}
WALLS = {
    name: Contact(Plane(side(0), -side(0) * [1, 1, 0]), np.pi / 2) for name, side in SIDES.items()
}


@quick
@given(st.lists(st.sampled_from([1, -1, "wall"]), min_size=4, max_size=4))
def test_sides_of_a_rectangle_may_run_either_way(kinds):
    supports = {
        name: WALLS[name]
        if kind == "wall"
        else formula_wire(lambda t, f=SIDES[name], k=kind: f(k * t), closed=False)
        for name, kind in zip(SIDES, kinds, strict=True)
    }
    t = np.linspace(-1, 1, 5)
    turns = arrange("rectangle", supports)
    assert len(turns) == 4 - kinds.count("wall")
    for name, turn in turns.items():
        assert supports[name].turned(turn).at(t, 4) == pytest.approx(SIDES[name](t))
