"""What the commands make of a path: check, the summary, resuming and converge."""

from pathlib import Path

import pytest

import cmcfd
from cmcfd.studies.check import check
from tests.cases import plane

FLOOR = plane([0, 0, 0], [0, 0, 1], 100) | {"receding": 60}


def drying(*values, **more):
    return {
        "boundary": {"floor": FLOOR},
        "liquid": {"volume": 1},
        "continuation": {"parameter": "volume", "path": list(values), "eigenvalues": 1},
        "output": {"surfaces": "none", "plots": False},
    } | more


def test_check_gives_the_receding_angles(tmp_path):
    box = {"wall": {"kind": "box", "low": [-3, -3, -1], "high": [3, 3, 0]}, "angle": 100}
    for floor, text in ((FLOOR, "receding 60°"), (box | {"receding": {"z+": 70}}, "z+ 70°")):
        case = cmcfd.Case(drying(1, 0.5, boundary={"floor": floor}))
        assert text in " ".join(str(check(case, Path(tmp_path, "a.png"))).split())


@pytest.mark.parametrize("more", [[1.5], [0.2, 0.6]])
def test_a_finished_path_goes_on_through_more_values(more, tmp_path):
    cmcfd.run(drying(1, 0.3), out=tmp_path)
    longer = cmcfd.run(drying(1, 0.3, *more), out=tmp_path, resume=True)
    whole = cmcfd.run(drying(1, 0.3, *more))
    for name in ("leg", "volume", "pressure", "wetted_floor", "dissipated"):
        assert longer.points[name][-1] == pytest.approx(whole.points[name][-1], rel=1e-4)
    assert "leg 0, step" in str(longer) and "dissipated in all" in str(longer)
    with pytest.raises(cmcfd.InputError, match="more values at the end of the path"):
        cmcfd.run(drying(1, 0.4, *more), out=tmp_path, resume=True)


@pytest.mark.long
def test_a_study_names_the_leg_of_each_point():
    case = drying(1, 0.8, 1, grid={"size": 4})
    case["continuation"]["save_at"] = [0.9]
    names = set(cmcfd.converge(case).table["quantity"])
    assert {f"pressure at volume = 0.9 on leg {leg}" for leg in (0, 1)} <= names
    assert "pressure at the end of leg 1" in names
