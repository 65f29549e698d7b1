"""Liquid among solids, posed without a start, against closed forms and independent values."""

from pathlib import Path

import numpy as np
import pytest

import cmcfd
from cmcfd.continuation.corrector import Equations
from cmcfd.errors import SolverError
from cmcfd.start import first_solution
from tests.cases import along, both_backends, cylinder, plane, reasons, rectangle, ring, sphere
from validation.solids import identities, random_case

ORIGIN, (X, Y, Z) = [0, 0, 0], np.eye(3).tolist()


def formula(solid, angle=90):
    return {"wall": {"kind": "formula", "solid": solid}, "angle": angle}


def among(liquid, near=None, **boundary):
    liquid = liquid if isinstance(liquid, dict) else {"volume": liquid}
    case = {"boundary": boundary, "liquid": liquid, "output": {"surfaces": "none"}}
    return case | ({"surface": {"near": near}} if near else {})


def row_of(case, **grid):
    (row,) = cmcfd.run(case | {"grid": grid}).points
    return row


def grains(volume):
    centres = 2.1 / np.sqrt(3) * np.exp(2j * np.pi * np.arange(3) / 3)
    balls = {f"s{k}": sphere([it.real, it.imag, 0], 1, 30) for k, it in enumerate(centres.tolist())}
    return among(volume, **balls)


# The pressure, the energy and the neutral modes. The first three are from Surface Evolver with
# Lagrange elements, which a Ritz method confirms for the second and third; the rest are spheres.
KNOWN = {
    "three grains": (grains(1), -0.381975, -2.011157, 0),
    "varying angle": (
        among(0.5, floor=plane(ORIGIN, Z, "degrees(acos(0.5 - 0.3*(x^2 + 2*y^2)))")),
        *(2.7093968, 1.85762193, 0),
    ),
    "paraboloid": (among(0.5, a=formula("z < 0.3*x^2 + 0.6*y^2", 70)), 1.5008546, 1.37617863, 0),
    "wedge": (among(1, a=plane(ORIGIN, Z, 70), b=plane(ORIGIN, X, 70)), 1.24146377, 1.86219565, 1),
    "corner": (
        among(1, a=plane(ORIGIN, Z, 70), b=plane(ORIGIN, X, 70), c=formula("y < 0", 70)),
        *(0.71659075, 1.07488612, 0),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    case, pressure, energy, neutral = KNOWN[name]
    row = row_of(case)
    assert [row["pressure"], row["energy"]] == pytest.approx([pressure, energy], abs=1e-5)
    assert (row["index"], row["neutral"]) == (0, neutral)


def test_differences_converge_in_a_corner():
    case, pressure, *_ = KNOWN["corner"]
    coarse, fine = (row_of(case, size=n)["pressure"] - pressure for n in (4, 8))
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_eigenvalues_converge_where_curved_walls_meet():
    case = among(0.1, [0, 0, 0.7], a=sphere([0.8, 0, 0], 1, 70), b=sphere([-0.8, 0, 0], 1, 70))
    exact = row_of(case)["mu_1"]
    coarse, fine = (row_of(case, size=n)["mu_1"] - exact for n in (4, 8))
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_a_pit_holds_a_spherical_meniscus():
    pit = {"kind": "cone", "point": ORIGIN, "axis": [0, 0, -1], "half_angle": 150}
    # With both angles 30°, a line of radius r bounds a 30° cap of radius 2 r.
    depth = 2 - np.sqrt(3)
    volume = np.pi / np.sqrt(3) - np.pi * depth**2 * (6 - depth) / 3
    row = row_of(among(volume, pit={"wall": pit, "angle": 30}))
    assert [row["pressure"], row["z_max"]] == pytest.approx([-1, np.sqrt(3)], abs=1e-5)


def test_a_drop_inside_a_sphere_rolls_freely():
    # It is flat where it stands at 60° in a sphere of radius 1.
    row = row_of(among(np.pi * 0.25 * 2.5 / 3, bowl=formula("x^2 + y^2 + z^2 > 1", 60)))
    assert [row["pressure"], row["area"]] == pytest.approx([0, 0.75 * np.pi], abs=1e-5)
    assert (row["neutral"], row["wetted_bowl"]) == (2, pytest.approx(np.pi, abs=1e-5))


@pytest.mark.parametrize("angle", [5, 170])
def test_a_drop_may_be_nearly_flat_or_nearly_whole(angle):
    cosine = np.cos(np.radians(angle))
    row = row_of(among(np.pi * (1 - cosine) ** 2 * (2 + cosine) / 3, floor=plane(ORIGIN, Z, angle)))
    assert row["pressure"] == pytest.approx(2, rel=1e-4)


def test_a_tapered_tube_counts_from_its_section():
    tube = formula("hypot(x, y) > 1 + 0.1*z", f"90 - {np.degrees(np.arctan(0.1))}")
    tube["wall"]["axis"] = Z
    row = row_of(among(np.pi * (1.1**3 - 1) / 0.3, tube=tube))  # flat, at z = 1
    assert [row["pressure"], row["z_min"]] == pytest.approx([0, 1], abs=1e-5)


def test_a_bowl_counts_from_its_bottom_even_if_it_has_an_axis():
    bowl = formula("z < 0.3*x^2 + 0.6*y^2 - 0.3", 70)
    bowl["wall"]["axis"] = Z
    assert row_of(among(0.5, bowl=bowl))["pressure"] == pytest.approx(1.5008546, abs=1e-5)


def test_a_ball_stands_through_the_meniscus_in_a_tube():
    # A flat surface meets it at 60° half a radius above its centre.
    volume = np.pi / 4 - np.pi * (1 / 6 - 0.25**2 * 1.25 / 3)
    row = row_of(among(volume, ball=sphere(ORIGIN, 0.5, 60), tube=cylinder("tube", 90)))
    assert [row["pressure"], row["z_min"]] == pytest.approx([0, 0.25], abs=1e-5)


def test_a_drop_spreads_to_a_wall_that_the_first_ball_misses():
    # Half of a 40° cap of radius 1, against a mirror.
    volume = np.pi * (1 - (c := np.cos(np.radians(40)))) ** 2 * (2 + c) / 6
    row = row_of(among(volume, [0.4, 0, 0], floor=plane(ORIGIN, Z, 40), side=plane(ORIGIN, X)))
    assert [row["pressure"], row["x_min"]] == pytest.approx([2, 0], abs=1e-5)


def test_a_large_drop_holds_a_small_grain_in_its_surface():
    # At 90°, spheres of radii 5 and 12 lie 13 apart, and share two caps.
    lens = sum(np.pi * h**2 * (3 * r - h) / 3 for r, h in [(5, 40 / 13), (12, 12 / 13)])
    row = row_of(among(4 / 3 * np.pi * 12**3 - lens, grain=sphere(ORIGIN, 5, 90)))
    assert (row["pressure"], row["neutral"]) == (pytest.approx(1 / 6, rel=1e-5), 2)


def test_a_floor_closes_a_tube():
    row = row_of(among(3, tube=cylinder("tube", 60), floor=plane([0, 0, -7], Z)))
    assert [row["pressure"], row["wetted_floor"]] == pytest.approx([-1, np.pi], abs=1e-5)
    assert row["force_floor_z"] + row["force_tube_z"] == pytest.approx(0, abs=1e-5)


def test_a_cone_closes_a_tube():
    pit = {"wall": {"kind": "cone", "point": ORIGIN, "axis": [0, 0, -1], "half_angle": 135}}
    row = row_of(among(4 * np.pi / 3, tube=cylinder("tube", 90), pit=pit))
    assert [row["z_min"], row["wetted_pit"]] == pytest.approx([2, np.pi * 2**0.5], abs=1e-5)


def test_a_wire_and_a_wall_hold_a_cylinder():
    row = row_of(among(np.pi, rim=ring(), lid=plane(Z, [0, 0, -1])))
    assert [row["pressure"], row["area"]] == pytest.approx([1, 2 * np.pi], abs=1e-5)


@both_backends
def test_perfect_wetting_gives_a_hemisphere(backend):
    case = among(3, rim=cylinder("tube", 0)) | {"surface": {"topology": "disk"}}
    assert row_of(case, backend=backend)["pressure"] == pytest.approx(-2, rel=1e-3)


@pytest.mark.parametrize(("radius", "angle"), [(5e-5, 20), (5e-4, 1)])
def test_capillary_rise_follows_jurin(radius, angle):
    water = {"pressure": 0, "surface_tension": 0.072, "density": 998, "gravity": [0, 0, -9.81]}
    case = among(water, rim=cylinder("tube", angle, radius)) | {"surface": {"topology": "disk"}}
    row, height = row_of(case), 0.144 * np.cos(np.radians(angle)) / (998 * 9.81 * radius)
    assert row["volume"] == pytest.approx(np.pi * radius**2 * height, rel=1e-3)
    assert row["index"] == 0


def test_a_branch_ends_where_it_touches_a_wall():
    case = among(0.7, ORIGIN, floor=plane(ORIGIN, Z, 60), side=plane([-1, 0, 0], X))
    result = cmcfd.run(along(case, "volume", 0.7, 4))
    assert "touches boundary.side.wall" in reasons(result.branches[0])
    assert result.points["volume"].max() == pytest.approx(5 * np.pi / (9 * np.sqrt(3)), rel=1e-5)
    assert not result.warnings


def test_a_drop_in_a_groove_stops_at_the_concus_finn_limit():
    case = among(1, a=plane(ORIGIN, Z, "angle"), b=plane(ORIGIN, X, "angle"))
    with pytest.raises(cmcfd.ComputationError, match=r"angle = 45\.[0-4].*Concus–Finn"):
        cmcfd.run(along(case, "angle", 30, 46, 46))


def test_a_wall_out_of_reach_is_named():
    case = among(1, ORIGIN, floor=plane(ORIGIN, Z), roof=plane([0, 0, 5], [0, 0, -1]))
    assert "never reaches boundary.roof.wall" in cmcfd.run(case).warnings[0]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (among(1, [0, 0, -3], floor=plane(ORIGIN, Z)), "floor.wall leaves no room"),
        (among(9, ball=formula("x^2 + y^2 + z^2 > 1")), "ball.wall leaves no room for a volume"),
        (among(1, [0, 0, 9], floor=plane(ORIGIN, Z)), "never reaches boundary.floor.wall"),
        (among(1, floor=formula("z - x^2")), "floor.wall.solid: .* not an inequality"),
        (among(1, floor=formula("z < sqrt(x^2)")), "floor.wall has a sharp edge"),
        (among(1, a=plane(ORIGIN, Z, 30), b=plane(ORIGIN, X, 30)), "Concus–Finn .* a and b"),
        (among(1, rim=ring(), cut=plane(ORIGIN, X)), "rim.wire enters the solid of boundary.cut"),
    ],
)
def test_what_has_no_answer_is_named(case, message):
    with pytest.raises((cmcfd.InputError, cmcfd.ComputationError), match=f"(?i){message}"):
        cmcfd.run(case)


@pytest.mark.parametrize("name", ["fibre", "plates", "round-tube", "spheres"])
def test_a_gallery_case_needs_no_start(name):
    case = cmcfd.Case.read(name).with_values({"continuation": None, "grid.size": [12, 12]})
    given, found = (
        cmcfd.run(it).points for it in (case, case.with_values({"surface.start": None}))
    )
    assert found["pressure"] == pytest.approx(given["pressure"], rel=2e-2, abs=1e-9)


def test_walls_that_form_no_tube_hold_a_quarter_of_a_bridge():
    grain = sphere(ORIGIN, 1, "degrees(acos(0.6))")
    sides = grain, plane([0, 0, 1.4], [0, 0, -1]), plane(ORIGIN, Y), plane(ORIGIN, X)
    start = ["0.6*cos((v+1)*pi/4)", "0.6*sin((v+1)*pi/4)", "1.1 + 0.3*u"]
    case = rectangle(*sides, start, volume="(pi*0.36*0.6 - pi*0.04*2.8/3)/4")
    row = row_of(case, backend="chebyshev", size=[10, 10])
    assert [row["pressure"], row["energy"]] == pytest.approx([1 / 0.6, 0.12 * np.pi], abs=1e-6)


def test_a_wire_and_three_mirrors_hold_an_eighth_of_a_posts_cell():
    arc = {"wire": ["0.25*cos((t+1)*pi/8)", "0.25*sin((t+1)*pi/8)", 0]}
    mirrors = plane([0.5, 0, 0], [-1, 0, 0]), plane(ORIGIN, Y), plane(ORIGIN, [1, -1, 0])
    case = rectangle(arc, *mirrors, volume=0.05 / 8)
    for posed in (case, case | {"surface": {}}):
        assert row_of(posed, backend="chebyshev")["pressure"] == pytest.approx(1.098366, abs=1e-4)


@pytest.mark.parametrize("seed", [7, 11, 12, 13])
def test_energy_forces_and_body_agree_among_random_solids(seed):
    case = random_case(seed)
    case["continuation"]["range"] = [0.57, 0.6]
    energy, forces, body = identities(case)
    assert energy < 1e-4 and forces < 1e-4 and body < 1e-3


PIN = {"board": plane([0, 0, 0], [0, 0, 1], 10), "pin": cylinder("fibre", 30, 0.4)}


def test_liquid_that_would_wick_round_a_pin_starts_as_a_ring():
    (row,) = cmcfd.run({"boundary": PIN, "liquid": {"volume": 0.8}}).points
    assert row["length_pin"] == pytest.approx(0.8 * np.pi, rel=1e-6)
    # The pressure on the ring's section bears the vertical pulls at its two lines.
    outer = row["length_board"] / (2 * np.pi)
    pulls = 2 * outer * np.sin(np.radians(10)) - 0.8 * np.cos(np.radians(30))
    assert row["pressure"] == pytest.approx(pulls / (outer**2 - 0.16), rel=1e-3)


def test_a_fillet_on_a_pad_covers_the_corner_at_its_pin():
    pad = {"pad": ["0.15 + 1.2*cos(t)", "0.9*sin(t)", 0]}
    case = {"boundary": PIN | {"board": PIN["board"] | pad}, "liquid": {"volume": 0.8}}
    wired = case | {"boundary": PIN | {"board": {"wire": pad["pad"]}}}
    ours, pinned = (cmcfd.run(own).points["length_board"][0] for own in (case, wired))
    assert ours == pytest.approx(pinned, rel=1e-3)


def test_a_small_fillet_keeps_to_one_face_of_its_part(caplog):
    part = {"wall": {"kind": "box", "low": [-2, -0.3, -0.1], "high": [0, 0.3, 0.5]}, "angle": 58}
    boundary = {"board": plane([0, 0, 0], [0, 0, 1], 58), "part": part}
    case = {"surface": {"near": [0.05, 0, 0.05]}, "boundary": boundary, "liquid": {"volume": 0.01}}
    with caplog.at_level("INFO", "cmcfd"):
        (row,) = cmcfd.run(case).points
    assert row["index"] == 0 and row["x_min"] > -0.01 and caplog.text.count("descent, stage") < 6


@pytest.mark.long
def test_a_line_is_held_round_the_vertices_of_a_chip():
    pad = {"pad": [[1.25, -0.475], [2.05, -0.475], [2.05, 0.475], [1.25, 0.475]]}
    chip = {"wall": {"kind": "box", "low": [0, -0.4, 0.03], "high": [1.6, 0.4, 0.48]}}
    chip["angle"] = {"default": 120, "x+": 30, "z-": 30}
    boundary = {"board": plane([0, 0, 0], [0, 0, 1], 25) | pad, "chip": chip}
    (row,) = cmcfd.run({"boundary": boundary, "liquid": {"volume": 0.07}}).points
    assert row["index"] == 0 and not row["through_wall"]
    assert row["force_chip_z"] == pytest.approx(-row["force_board_z"], rel=1e-3)


@pytest.mark.long
def test_a_thin_ring_on_a_needle_breaks_on_the_way_downhill(caplog):
    case = cmcfd.Case.read(
        Path(__file__).parents[2] / "validation/scenes/cases/needle-1.toml", ["continuation=none"]
    )
    with caplog.at_level("INFO", "cmcfd"):
        (row,) = cmcfd.run(case).points
    assert "the ring of liquid on cone breaks" in caplog.text and row["index"] == 0


def test_concus_finn_is_not_cited_for_the_angles_of_a_mere_guess(monkeypatch):
    def fail(*arguments, **options):
        raise SolverError("Newton's method diverged")

    def relax(system, state, *arguments, **options):
        Equations(system, state, [], None)  # which checks the corners
        fail()

    monkeypatch.setattr(first_solution, "_guessed_angles", lambda *_: {"floor": 0.2, "side": 0.2})
    monkeypatch.setattr(first_solution, "relax", relax)
    monkeypatch.setattr(first_solution, "descend", fail)
    boundary = {"floor": plane(ORIGIN, Z, 90), "side": plane(ORIGIN, X, 90)}
    with pytest.raises(cmcfd.ComputationError, match="found no first surface, though one may"):
        cmcfd.run({"boundary": boundary, "liquid": {"volume": 1}})
