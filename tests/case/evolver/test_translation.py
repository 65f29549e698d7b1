"""What a datafile's parts become in the case, and what is said of those that cannot be carried."""

import re
import tomllib

import numpy as np
import pytest

from cmcfd import Case, InputError
from cmcfd.case.evolver import translation
from cmcfd.case.evolver.expressions import number
from cmcfd.case.evolver.supports import walls
from cmcfd.case.evolver.translation import translate
from cmcfd.cli import main
from tests.case.evolver.datafiles import FOLDER, edited, line_of

CLOSED = ("bodies\n1 1 2 3 4", "5 -4 -3 -2 -1 constraint table tension WET\nbodies\n1 1 2 3 4 5")
NO_INTEGRAND = ("energy:\ne1: 0\ne2: WET*x\ne3: 0\n", "")


def angle_of(path, name, *overrides):
    setting = Case.read(path).with_values(dict(overrides)).problem.first_setting
    return lambda *point: np.degrees(setting.supports[name].angles(np.array(point, float)))


def test_the_case_is_short_and_keeps_the_names():
    assert tomllib.loads(translate(FOLDER / "drop.fe").text("drop.obj")) == {
        "parameters": {"Theta": 60, "sigma": 2, "vol": 1},
        "surface": {"start": "drop.obj"},
        "boundary": {
            "table": {
                "wall": {"kind": "plane", "point": [0, 0, 0], "normal": [0, 0, 1]},
                "angle": "Theta",
            }
        },
        "liquid": {"volume": "vol", "surface_tension": "sigma"},
    }


@pytest.mark.parametrize(
    "changes",
    [
        [("e1: 0\ne2: WET*x", "e1: -WET*y + 2*x*y\ne2: x^2")],
        [("formula: z = 0", "formula: -3*z")],
        [NO_INTEGRAND, CLOSED],
        [("1 1 2 constraint table", "1 2 1 constraint -7"), ("1 1 6 -5", "1 -1 6 -5")]
        + [("constraint table", "constraint 7")],
    ],
)
def test_every_way_to_state_an_angle_gives_the_same(tmp_path, changes):
    (wall,) = translate(edited(tmp_path, "drop", *changes)).table["boundary"].values()
    assert wall["angle"] == "Theta"
    assert wall["wall"]["normal"][2] > 0


def test_an_angle_that_varies(tmp_path):
    path = edited(tmp_path, "drop", ("WET*x", "-sigma*(x/2 + x^2/20)"))
    assert angle_of(path, "table")(1, 3, 0) == pytest.approx(np.degrees(np.arccos(0.6)))


def test_an_angle_on_a_cone(tmp_path):
    """On r = bore + z/5, a band has the area 2π r ds, with ds = √(1 + 1/25) dz."""
    band = "cos(theta*pi/180)*sqrt(1.04)*(bore*z + z^2/10)/(x^2 + y^2)"
    path = edited(
        tmp_path,
        "tube",
        ("x^2 + y^2 = bore^2", "sqrt(x^2 + y^2) = bore + z/5"),
        ("cos(theta*pi/180)*z*y/bore", f"{band}*y"),
        ("cos(theta*pi/180)*z*x/bore", f"{band}*x"),
        ("volume 3*pi*bore^2 volconst 2*pi*bore^2", "pressure 0"),
    )
    assert translate(path).table["boundary"]["constraint_1"]["angle"] == "theta"


def test_an_angle_that_varies_on_a_sphere_has_no_pole(tmp_path):
    """A zone of the unit sphere has the area 2π dz, so this gives cos θ = 0.1 + 0.4 z."""
    zone = "(0.1*z + 0.2*z^2)/(x^2 + y^2)"
    path = edited(
        tmp_path,
        "tube",
        ("x^2 + y^2 = bore^2", "x^2 + y^2 + z^2 = 1"),
        ("cos(theta*pi/180)*z*y/bore", f"{zone}*y"),
        ("cos(theta*pi/180)*z*x/bore", f"{zone}*x"),
        (" 1 constraint 1\n2 0", " 0 constraint 1\n2 0"),
        *((f"{place} 1 con", f"{place} 0 con") for place in ("0 bore", "-bore 0", "0 -bore")),
        ("volume 3*pi*bore^2 volconst 2*pi*bore^2", "pressure 0"),
    )
    assert angle_of(path, "constraint_1")(0, 0, -1) == pytest.approx(np.degrees(np.arccos(-0.3)))


def test_gravity_that_the_wall_does_not_make_up_for_changes_the_angle(tmp_path):
    """Evolver then lacks the flux of ρ g z²/2 through the floor, which is at z = 0.5."""
    path = edited(tmp_path, "quarter-drop", ("z^2 - level^2", "z^2"))
    cosine = np.cos(np.radians(70)) - 4 * 0.5**2 / 2 / 3
    found = angle_of(path, "constraint_1", ("rho", 4))(1, 1, 0.5)
    assert found == pytest.approx(np.degrees(np.arccos(cosine)))


@pytest.mark.parametrize(
    "text",
    [
        "gravity_constant 3",
        "gravity_constant 0 quantity weight energy modulus 3 method gravity_method global",
        "gravity_constant 0 quantity weight energy method facet_vector_integral global\n"
        "vector_integrand q1: 3*x*z q2: 0 q3: 0",
    ],
)
def test_every_way_to_state_gravity_gives_the_same(tmp_path, text):
    case = Case.read(edited(tmp_path, "drop", ("gravity_constant 0", text)))
    assert case.problem.first_setting.body.weight.tolist() == [0, 0, -3]


def test_wires_and_forces_follow_the_parameters():
    case = Case.read(FOLDER / "quarter-joint.fe").with_values({"pad": 1.2, "gap": 0.9, "pull": 2})
    setting = case.problem.first_setting
    points = setting.supports["wire_2"].pad.wire.sample(np.linspace(0, 1, 7))
    assert np.hypot(*points.T[:2]) == pytest.approx(1.2)
    assert points[:, 2] == pytest.approx(0.9)
    assert setting.forces == {"gap": 2}


def test_the_weight_of_a_solid_body_is_a_force(tmp_path):
    """The lid of a second body, of density 5, stands for a column under it."""
    changes = [("gravity_constant 0", "gravity_constant 2"), ("pull = pi/4", "pull = 0")]
    path = edited(tmp_path, "quarter-joint", *changes, tail="2 -2 density 5\n")
    assert Case.read(path).problem.first_setting.forces["gap"] == pytest.approx(
        10 * 1.1 * np.pi / 4
    )


def test_a_rectangular_pad(tmp_path):
    bounds = "constraint 1 nonnegative formula: (4 - x^2)*(y + vol)*(3 - y)\nvertices"
    path = edited(
        tmp_path, "drop", ("vertices", bounds), (" constraint table", " constraint table 1")
    )
    pad = translate(path).table["boundary"]["table"]["pad"]
    assert sorted(map(str, pad)) == sorted(str([x, y, 0]) for x in (-2, 2) for y in ("-vol", 3))


def test_a_line_that_is_kept_out_of_a_circle_gets_a_hole(tmp_path):
    bound = "constraint 1 nonnegative formula: x^2 + y^2 = 0.25\nvertices"
    changes = ("vertices", bound), (" constraint table", " constraint table 1")
    wall = (
        Case.read(edited(tmp_path, "drop", *changes)).problem.first_setting.supports["table"].wall
    )
    assert np.sign(wall.height(np.array([[0, 0, -0.1], [1, 0, -0.1]]))).tolist() == [1, -1]


def test_each_body_keeps_its_own_pad():
    table = translate(FOLDER / "two-pads.fe").table
    assert table["boundary"]["board"]["pads"] == [
        ["pad*cos(t)", "pad*sin(t)", 0],
        ["pitch + pad*cos(t)", "pad*sin(t)", 0],
    ]


def test_constraints_that_meet_in_an_outer_edge_are_one_solid():
    (part,) = translate(FOLDER / "edge.fe").table["boundary"].values()
    assert part["wall"]["solid"] == "z < 0 and x < 0"
    assert (part["angle"]["z+"], part["angle"]["x+"]) == ("above", "beside")


def test_bodies_keep_their_own_tensions(tmp_path):
    changes = ("faces\n1 1 2 3", "faces\n1 1 2 3 tension 0.5")
    setting = Case.read(edited(tmp_path, "bubbles", changes)).problem.first_setting
    assert [sheet.tension for sheet in setting.sheets] == [1, 1]
    assert setting.films.get((0, 1), setting.film) == 0.5


def test_a_reserved_name_is_changed_and_can_be_set_by_either(tmp_path):
    path = edited(tmp_path, "drop", ("vol ", "area "))
    assert "'area' is called area_" in "".join(translate(path).notes)
    for key in ("area", "area_"):
        assert Case.read(path, [f"{key}=3"]).problem.first_setting.body.held == 3


def test_a_wrong_translation_is_caught_on_the_start_mesh(monkeypatch):
    monkeypatch.setattr(walls, "contact_angle", lambda *_: number(61))
    with pytest.raises(InputError, match="energy changes otherwise"):
        translate(FOLDER / "drop.fe")
    monkeypatch.undo()
    tables = translation.liquid_tables

    def heavier(*arguments):
        return {"liquid": tables(*arguments)["liquid"] | {"gravity": [0, 0, -0.1]}}

    monkeypatch.setattr(translation, "liquid_tables", heavier)
    with pytest.raises(InputError, match="energy changes otherwise"):
        translate(FOLDER / "drop.fe")


@pytest.mark.parametrize(
    ("name", "change", "place", "words"),
    [
        ("drop", ("z = 0", "z = 0.1"), "constraint table", "nothing makes up exactly"),
        ("drop", ("WET*x", "3*x"), "constraint table", "-1.5 for the cosine"),
        ("drop", ("WET*x", "x > 0 ? x : 0"), "constraint table", "jumps from place to place"),
        ("drop", ("5 1 5", "5 1 5 tension 0.1"), "5 1 5", "a line tension"),
        ("drop", ("5 1 5", "5 1 5 fixed"), "5 1 5", "free faces on both sides"),
        ("drop", ("2 2 3 constraint table", "2 2 3"), "2 2 3", "nothing holds it"),
        ("drop", ("-8 tension sigma", "-8"), "4 4 5 -8", "has the tension 1 and face 1 has 2"),
        ("drop", ("1 1 6 -5", "1 1 -5 6"), "1 1 -5 6", "Check their order and signs"),
        ("drop", ("1 1 2 3 4", "1 1 2 -3 4"), "1 1 2 -3 4", "body 1 is open"),
        ("drop", ("5  0  0 1", "5  0 - 0 1"), "5  0 - 0", "has 2 number"),
        ("drop", ("volume vol", "volume vol actual_volume 2"), "actual", "actual_volume"),
        ("drop", ("gravity_constant 0", "Squared_Curvature 1"), "Squared", "'Squared_Curvature'"),
        ("quarter-drop", ("facet_area", "Sq_Mean_Curvature"), "Sq_", "method Sq_Mean_Curvature"),
        ("quarter-drop", ("q3: z - level", "q3: z^2"), "amount", "is no volume"),
        ("quarter-joint", ("1 1 2 volume", "1 1 volume"), "1 1 volume", "as gap is optimised"),
        ("thread", ("0 0 pitch", "4 4 0"), "periods", "span no volume"),
        ("bubbles", ("2 1 -3 7", "2 -1 -3 7"), "2 -1 -3 7", "body 2 is open|same side"),
    ],
)
def test_what_has_no_equivalent_is_refused_with_its_line(tmp_path, name, change, place, words):
    path = edited(tmp_path, name, change)
    with pytest.raises(InputError, match=f"^{re.escape(line_of(path, place))} .*({words})"):
        translate(path)


def test_an_edge_that_runs_the_wrong_way_is_refused(tmp_path):
    path = edited(tmp_path, "drop", ("2 2 3 con", "2 3 2 con"), ("2 2 7 -6", "2 -2 7 -6"))
    with pytest.raises(InputError, match="at edge 2 is another than at edge 1"):
        translate(path)


@pytest.mark.parametrize(
    ("commands", "culprit"),
    [
        ("r; g 5\nhessian_normal\nrefine edge where on_constraint table", None),
        ("soak := { THETA := 20;\n recalc }\ncount := 3", None),
        ("set facet color red where tension > 1", None),
        ("g 5; THETA := 20", "THETA := 20"),
        ("soak := { set facet tension 3 }\nboth := { r; soak }\nboth", "both"),
        ("body[1].Target += 1", "body[1].Target += 1"),
        ("G 5", "G 5"),
        ("function real f1(real aa)\n{ unfix vertex; return aa }\nprint f1(2)", "print f1(2)"),
    ],
)
def test_commands_are_not_run_and_those_that_matter_are_named(tmp_path, commands, culprit):
    path = edited(tmp_path, "drop", tail=f"read\n{commands}\n")
    case = Case.read(path).with_values({"vol": 2})
    assert case.problem.parameters["Theta"] == 60
    last = f"drop.fe, line {len(path.read_text().splitlines())}: the command {culprit!r}"
    assert [text[: len(last)] for text in case.problem.warnings] == [last] * bool(culprit)


def test_files_of_commands_are_searched_too(tmp_path):
    (tmp_path / "more.cmd").write_text('read "more.cmd"\nsoak := { theta := 20 }\nsigma := 3\n')
    path = edited(tmp_path, "drop", tail='read\nread "more.cmd"\nsoak\nread "Lost.cmd"\n')
    first, second, third = translate(path).warnings
    assert first.startswith("more.cmd, line 3: the command 'sigma := 3'")
    assert second.startswith(f"{line_of(path, 'soak')} the command 'soak'")
    assert third.startswith(line_of(path, "Lost")) and '"Lost.cmd"' in third


def test_a_fixed_vertex_that_is_off_its_edge_is_reported(tmp_path):
    change = ("1 pad 0 0 fixed constraints bottom rim", "1 pad+0.25 0 0 fixed")
    path = edited(tmp_path, "quarter-joint", change)
    (warning,) = translate(path).warnings
    assert warning.startswith(f"{line_of(path, 'pad+')} vertex 1 is fixed 0.25 away")


def test_a_constraint_on_the_whole_surface_is_reported(tmp_path):
    path = edited(
        tmp_path, "drop", ("vertices", "constraint Lid global nonpositive formula z = 2\nvertices")
    )
    (warning,) = translate(path).warnings
    assert warning.startswith(f"{line_of(path, 'Lid')} the one-sided constraint Lid does not hold")


def test_import_writes_the_same_case_and_replaces_nothing_unasked(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, case = edited(tmp_path, "quarter-joint"), tmp_path / "quarter-joint.toml"
    mesh = tmp_path / "quarter-joint-start.obj"
    mesh.write_text("mine")
    assert main(["import", str(path)]) == 2
    assert "--force" in capsys.readouterr().err
    assert (mesh.read_text(), case.exists()) == ("mine", False)
    assert main(["import", str(path), "--force"]) == 0
    assert sorted(tmp_path.iterdir()) == [mesh, path, case]
    written, direct = Case.read(case), Case.read(path)
    points = [np.sort(own.problem.mesh[0], axis=0) for own in (written, direct)]
    assert points[0] == pytest.approx(points[1])
    for own in (tables := [written.resolved, direct.resolved]):
        del own["surface"]["start"]
    assert tables[0] == tables[1]


def test_run_shows_the_warnings_of_a_datafile(tmp_path, capsys):
    path = edited(tmp_path, "drop", tail="read\nvol := 2\n")
    assert (
        main(
            ["run", str(path), "-q", "--out", str(tmp_path / "out"), "--set", "output.plots=false"]
        )
        == 0
    )
    assert "'vol := 2' is not run" in capsys.readouterr().err
    assert "'vol := 2' is not run" in (tmp_path / "out/run.json").read_text()
