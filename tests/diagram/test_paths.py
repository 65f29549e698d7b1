"""Paths: hysteresis and jumps, against closed forms, shooting, and the balance of energy."""

import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cmcfd
from cmcfd.cli import main
from tests.cases import both_backends, near, plane, ring, saved
from validation.axisymmetric.plates import force_loop
from validation.foams.cases import prism

FLOOR = plane([0, 0, 0], [0, 0, 1])
GRIDS = {"fd": {"backend": "fd", "size": 8}, "chebyshev": {"tolerance": 1e-7}}


def path(case, parameter, *values, **options):
    plan = {"parameter": parameter, "path": list(values), **options}
    return {"output": {"surfaces": "none", "plots": False}} | case | {"continuation": plan}


def drop(angle, receding=None, **more):
    floor = FLOOR | {"angle": angle, **more} | ({"receding": receding} if receding else {})
    return {"boundary": {"floor": floor}, "liquid": {"volume": 1}}


def under_lid(**lid):
    boundary = {"rim": ring(), "lid": plane([0, 0, 1.2], [0, 0, -1]) | lid}
    return {"boundary": boundary, "liquid": {"volume": 2}}


def plates(**more):
    angles = {"angle": 80, "receding": 50}
    boundary = {"low": FLOOR | angles, "top": plane([0, 0, "h"], [0, 0, -1]) | angles}
    return {"parameters": {"h": 0.6}, "boundary": boundary, "liquid": {"volume": 1}} | more


def of_kind(result, kind):
    return result.points[result.points["kind"] == kind]


def code(result):
    (ending,) = result.branches[0].endings
    return ending.code


def cap_volume(radius, degrees):
    slope = math.tan(math.radians(degrees) / 2)
    return math.pi * radius**3 * slope * (3 + slope**2) / 6


def cap_radius(volume, degrees):
    return (volume / cap_volume(1, degrees)) ** (1 / 3)


@both_backends
def test_a_drying_drop_stays_until_its_receding_angle(backend):
    case = path(drop(100, 60), "volume", 1, 0.2, 1, save_at=[0.7])
    result = cmcfd.run(case | {"grid": GRIDS[backend]})
    wide, narrow = cap_radius(1, 100), cap_radius(0.2, 60)
    releases = [cap_volume(wide, 60), cap_volume(narrow, 100)]
    assert of_kind(result, "release")["volume"] == near(releases, backend, 5e-3, 1e-6)
    marked = result.points[np.isin(result.points["kind"], ("saved", "end"))]
    assert marked[["leg", "volume"]].tolist() == [(0, 0.7), (0, 0.2), (1, 0.7), (1, 1)]
    assert marked["pressure"][:2] == near([2.80060834, 2.96931457], backend, 3e-3, 1e-6)
    lost = (0.5 - math.cos(math.radians(100))) * math.pi * (wide**2 - narrow**2)
    assert marked["dissipated"] == near([0, lost, lost, lost], backend, 5e-3, 1e-6, floor=1)
    assert abs(marked["pressure"][0] - 2.80060834) < 1.5 * marked["error_pressure"][0] + 1e-8
    assert not result.points["index"].any() and code(result) == "range"


@both_backends
def test_a_cap_that_touches_its_lid_goes_on_as_a_bridge(backend):
    result = cmcfd.run(path(under_lid(), "volume", 2, 3) | {"grid": GRIDS[backend]})
    (jump,), (landing,) = of_kind(result, "jump"), of_kind(result, "landing")
    assert jump["volume"] == near(math.pi * 1.2 * (3 + 1.2**2) / 6, backend, 3e-3, 1e-6)
    assert landing["volume"] == jump["volume"] and landing["step"] == jump["step"] + 1
    assert jump["wetted_lid"] == 0 and result.points[-1]["wetted_lid"] > 1
    assert landing["dissipated"] == pytest.approx(jump["energy"] - landing["energy"])


def test_a_bridge_with_hysteresis_has_the_force_loop_of_shooting():
    result = cmcfd.run(path(plates(), "h", 0.6, 0.4, 0.6, 0.55, save_at=[0.5, 0.57]))
    marked = result.points[np.isfinite(result.points["error_pressure"])]
    assert len(marked) > 7
    true = [*force_loop(1, marked["h"], 80, 50)]
    assert marked["force_top_z"] == pytest.approx(true, rel=1e-4)


@pytest.mark.long
@both_backends
def test_a_bridge_that_breaks_leaves_two_drops(backend, tmp_path):
    case = path(plates(), "h", 1.1, 2.2) | {"grid": {"backend": backend}, "output": {}}
    case["boundary"]["top"] |= {"angle": 85, "receding": 55}
    result = cmcfd.run(case, out=tmp_path / "run")
    last = result.points[-1]
    assert (last["h"], last["bodies"], last["volume"]) == (2.2, 2, pytest.approx(1))
    assert last["volume_liquid_1"] + last["volume_liquid_2"] == pytest.approx(1, rel=1e-12)
    assert 0 < last["error_volume_liquid_2"] < 0.1 and last["error_volume"] == 0
    assert min(last["wetted_low"], last["wetted_top"]) > 0.3
    assert len(result.surface(0, last["step"]).bodies) == 2
    assert not list(tmp_path.glob("run/*edited*"))
    assert (
        main(
            [
                "refine",
                str(tmp_path / "run"),
                f"--step={last['step']}",
                "--out",
                str(tmp_path / "fine"),
            ]
        )
        == 0
    )
    assert cmcfd.load(tmp_path / "fine").points["energy"] == pytest.approx([last["energy"]], 2e-3)


def check_energy(advancing, hysteresis, least):
    case = under_lid(angle=advancing, receding=advancing - hysteresis)
    plan = {"save_at": [2.5], "max_step": 0.04}
    coarse = cmcfd.run(path(case, "volume", 2.3, 3.2, least, **plan)).points
    fine = cmcfd.run(path(case, "volume", 2.3, 3.2, least, **plan | {"max_step": 0.02})).points
    work = np.trapezoid(fine["pressure"], fine["volume"])
    gain = fine["energy"][-1] - fine["energy"][0]
    assert work == pytest.approx(gain + fine["dissipated"][-1], abs=2e-3)
    jumps = np.flatnonzero(fine["kind"] == "jump")
    assert len(jumps) and (fine["energy"][jumps + 1] < fine["energy"][jumps]).all()
    assert (np.diff(fine["dissipated"]) > -1e-6).all()
    first, second = (rows[rows["kind"] != "regular"] for rows in (coarse, fine))
    assert first["kind"].tolist() == second["kind"].tolist()
    for name in ("volume", "pressure", "energy", "dissipated"):
        bars = first[f"error_{name}"] + second[f"error_{name}"]
        assert (np.abs(first[name] - second[name]) <= bars + 1e-12).all()


LIDS = st.floats(60, 110), st.floats(5, 25), st.floats(2, 2.4)


@settings(max_examples=1, derandomize=True, deadline=None, phases=[Phase.generate])
@given(*LIDS)
def test_work_is_stored_or_dissipated_whatever_the_step(advancing, hysteresis, least):
    check_energy(advancing, hysteresis, least)


@pytest.mark.long
@settings(max_examples=6, derandomize=True, deadline=None, phases=[Phase.generate])
@given(*LIDS)
def test_the_same_on_more_lids(advancing, hysteresis, least):
    check_energy(advancing, hysteresis, least)


@pytest.mark.long
def test_a_drop_on_stripes_lands_on_states_that_a_range_finds():
    case = drop("70 - 20*cos(2*pi*x/0.8)") | {"liquid": {"volume": 0.3}}
    result = cmcfd.run(path(case, "volume", 0.3, 2, 0.3))
    jumps, landings = of_kind(result, "jump"), of_kind(result, "landing")
    assert jumps["leg"].tolist() == [0, 1] and jumps["volume"][0] > 2 * jumps["volume"][1]
    plan = {"parameter": "volume", "range": [0.3, 2], "switch": 2}
    try:
        whole = cmcfd.run(case | {"continuation": plan | {"save_at": list(landings["volume"])}})
    except cmcfd.ComputationError as error:  # an unstable branch may be lost
        whole = error.result
    stable = saved(whole.points)[saved(whole.points)["index"] == 0]
    for row in landings:
        there = stable[stable["volume"] == row["volume"]]
        assert np.abs(there["energy"] / row["energy"] - 1).min() < 1e-5


@pytest.mark.long
def test_a_drop_slides_when_its_weight_is_all_that_its_width_can_bear():
    case = drop(90, 80) | {"parameters": {"tilt": 0}, "output": {}}
    case["liquid"]["gravity"] = ["sin(radians(tilt))", 0, "-cos(radians(tilt))"]
    result = cmcfd.run(path(case, "tilt", 0, 40, max_step=0.05))
    last = result.points[-1]
    surface = result.surface(0, last["step"])
    width = np.ptp(surface.vertices[np.abs(surface.vertices[:, 2]) < 1e-9, 1])
    assert code(result) == "slides"
    bearable = width * math.cos(math.radians(80))
    assert math.sin(math.radians(last["tilt"])) == pytest.approx(bearable, rel=1e-3)


def test_a_line_goes_over_a_pad_and_back():
    pad = {"pad": ["cos(t)", "sin(t)", 0], "angle_outside": 100, "receding_outside": 80}
    result = cmcfd.run(path(drop(50, 30, **pad), "volume", 0.4, 4, 0.2))
    marks = result.points[np.isin(result.points["kind"], ("pinning", "release"))]
    true = [cap_volume(1, 50), cap_volume(1, 100), cap_volume(cap_radius(4, 100), 80)]
    true += [cap_volume(1, 80), cap_volume(1, 30)]
    assert marks["volume"] == pytest.approx(true, rel=1e-4)
    assert marks["kind"].tolist() == ["pinning", "release", "release", "pinning", "release"]


@pytest.mark.long
def test_a_square_post_that_is_dipped_feels_each_angle_in_turn():
    wall = {"kind": "box", "low": [-0.5, -0.5, "d - 3"], "high": [0.5, 0.5, "d + 3"]}
    case = {"parameters": {"d": 0}, "surface": {"pool": True}, "liquid": {"gravity": [0, 0, -1]}}
    case["boundary"] = {"post": {"wall": wall, "angle": 80, "receding": 60}}
    ends = of_kind(cmcfd.run(path(case, "d", 0, 0.6, 0)), "end")
    true = [3 - d - 4 * math.cos(math.radians(angle)) for d, angle in ((0.6, 60), (0, 80))]
    assert ends["force_post_z"] == pytest.approx(true, abs=1e-3)


@pytest.mark.long
def test_a_plate_on_a_spring_keeps_to_the_loop():
    case = plates(parameters={"h": 0.6, "rest": 0.7}, free={"h": "30*(rest - h)"})
    rows = cmcfd.run(path(case, "rest", 0.7, 1, 0.8)).points
    marked = rows[np.isfinite(rows["error_pressure"])]
    true = [*force_loop(1, marked["h"], 80, 50)]
    assert 30 * (marked["h"] - marked["rest"]) == pytest.approx(true, rel=1e-4)


@pytest.mark.long
def test_a_line_stops_where_it_would_turn_back():
    case = plates()
    for wall in case["boundary"].values():
        wall["angle"] = 51
    result = cmcfd.run(path(case, "h", 1.05, 1.3))
    (stop,) = of_kind(result, "pinning")
    assert stop["length_top"] == pytest.approx(result.points["length_top"].min(), rel=1e-5)
    assert stop["length_top"] == pytest.approx(result.points["length_top"][-1], rel=1e-5)


@pytest.mark.long
def test_drops_that_meet_merge_and_add_their_volumes():
    bodies = {"a": {"volume": 0.5, "near": [-0.9, 0, 0]}, "b": {"volume": 0.3, "near": [0.9, 0, 0]}}
    result = cmcfd.run(path({"boundary": drop(40)["boundary"], "body": bodies}, "volume_a", 0.5, 1))
    (jump,), last = of_kind(result, "jump"), result.points[-1]
    assert cap_radius(jump["volume_a"], 40) + cap_radius(0.3, 40) == pytest.approx(1.8, rel=1e-4)
    assert (jump["bodies"], last["bodies"], last["volume"]) == (2, 1, pytest.approx(1.3))
    assert last["wetted_floor"] == pytest.approx(math.pi * cap_radius(1.3, 40) ** 2, rel=1e-4)


def test_a_pendant_drop_falls():
    case = {"boundary": {"rim": ring(radius=0.5)}, "surface": {"outward": [0, 0, -1]}}
    case["liquid"] = {"volume": 2, "gravity": [0, 0, -1]}
    result = cmcfd.run(path(case, "volume", 2, 5))
    fold = cmcfd.run(
        case | {"continuation": {"parameter": "volume", "range": [2, 5], "stop": "fold"}}
    )
    assert code(result) == "falls"
    assert result.points["volume"][-1] == pytest.approx(fold.events["volume"][0], rel=1e-4)


@pytest.mark.long
def test_a_catenoid_collapses_to_two_discs():
    changes = [
        "continuation.range=none",
        "continuation.save_at=none",
        "continuation.path=[1.2,1.4]",
    ]
    last = cmcfd.run(cmcfd.Case.read("catenoid", changes)).points[-1]
    assert (last["h"], last["area"]) == (1.4, pytest.approx(2 * math.pi, rel=1e-3))


@pytest.mark.long
def test_a_junction_that_shrinks_away_swaps_its_neighbours():
    result = cmcfd.run(path(prism(0.5), "h", 0.5, 0.3))
    assert of_kind(result, "jump")["h"] == pytest.approx([6**-0.5], abs=2e-4)
    assert result.points["h"][-1] == 0.3 and result.points["dissipated"][-1] > 0


def test_a_path_can_stop_at_its_first_jump():
    result = cmcfd.run(path(under_lid(), "volume", 2.6, 3, stop="unstable"))
    assert code(result) == "touch" and "landing" not in result.points["kind"]


def test_a_killed_path_resumes_with_its_history(tmp_path):
    case, out = path(drop(100, 60), "volume", 1, 0.3, 0.6) | {"output": {}}, tmp_path / "run"

    def stop(row):
        if row["leg"] == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cmcfd.run(case, out=out, progress=stop)
    result = cmcfd.run(case, out=out, resume=True)
    last, radius = result.points[-1], cap_radius(0.3, 60)
    assert (last["leg"], last["volume"]) == (1, 0.6) and last["dissipated"] > 0.1
    assert last["wetted_floor"] == pytest.approx(math.pi * radius**2, rel=1e-4)
    assert result.points["step"].tolist() == [*range(len(result.points))]
    arrows = [text for text in result.plot().axes[0].texts if getattr(text, "arrow_patch", None)]
    assert len(arrows) == 2
    fine = ["--set=grid.tolerance=1e-6", f"--step={last['step']}", "--out", str(tmp_path / "fine")]
    assert main(["refine", str(out), *fine]) == 0
    (row,) = cmcfd.load(tmp_path / "fine").points
    assert row["pressure"] == pytest.approx(last["pressure"], rel=1e-4)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (path(drop(60, 70), "volume", 1, 2), "floor.receding: 70 is above angle, 60"),
        (drop(60, 40) | {"continuation": {"parameter": "volume", "range": [1, 2]}}, "path ="),
        (path(drop(60), "volume", 1, 1), "1 follows itself"),
        (path(drop(60), "volume", 1), "2 to 1,000 values"),
        (path(drop(60), "volume", 1, 2, range=[1, 2]), "not go with continuation.range"),
        (path(drop(60), "volume", 1, 2, switch=1), "not go with continuation.switch"),
        (path(drop(60), "pressure", 1, 2), "that is the volume"),
        (path(drop(60, 40, receding_outside=9), "volume", 1, 2), "needs angle_outside"),
        (path(drop("a", 40) | {"parameters": {"a": 60}}, "a", 60, 30), "40 is above angle, 30"),
    ],
)  # fmt: skip
def test_bad_paths_are_named(case, message):
    with pytest.raises(cmcfd.InputError, match=message):
        cmcfd.Case(case)


def test_a_receding_angle_that_varies_is_checked_on_the_line():
    with pytest.raises(cmcfd.ComputationError, match=r"floor.receding is above its angle at \("):
        cmcfd.run(path(drop(60, "50 + 30*x"), "volume", 1, 0.5))
