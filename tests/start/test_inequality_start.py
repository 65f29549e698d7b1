"""``surface.start`` as an inequality that holds in the liquid."""

import numpy as np
import pytest

import cmcfd
from cmcfd.start.first_patches import FirstMesh
from tests.cases import plane, ring

CUBE, FLOOR = np.eye(3).tolist(), {"floor": plane([0, 0, 0], [0, 0, 1], 60)}
WAVES = {f"{f[0]}{x}": f"{f}(2*pi*{x})" for f in ("cos", "sin") for x in "xyz"}
P = "{cx} + {cy} + {cz}".format(**WAVES)
GYROID = "{sx}*{cy} + {sy}*{cz} + {sz}*{cx}".format(**WAVES)
D = "{sx}*{sy}*{sz} + {sx}*{cy}*{cz} + {cx}*{sy}*{cz} + {cx}*{cy}*{sz}".format(**WAVES)


def case(start, period=None, boundary=None, **liquid):
    surface = {"start": start} | ({"period": period} if period else {})
    return {"surface": surface, "boundary": boundary or {}, "liquid": liquid or {"pressure": 0}}


@pytest.mark.long
def test_schwarz_s_d_surface_in_its_primitive_cell():
    points = cmcfd.run(case(f"{D} < 0", ((1 - np.eye(3)) / 2).tolist())).points
    assert points["area"][0] == pytest.approx(3.837785 / 4, rel=1e-5)
    assert points["volume"][0] == pytest.approx(1 / 8, rel=1e-5)


@pytest.mark.parametrize("level, area", [(P, 2.345103), (GYROID, 3.09145)], ids=["P", "gyroid"])
def test_the_first_mesh_of_a_cubic_cell(level, area):
    mesh = FirstMesh.of(cmcfd.Case(case(f"{level} < 0", CUBE)).problem).mesh
    assert np.pi * mesh.length**2 == pytest.approx(area, rel=0.02)


@pytest.mark.parametrize("sign, way", [("<", 1), (">", -1)])
def test_the_liquid_is_where_the_inequality_holds(sign, way):
    first = FirstMesh.of(cmcfd.Case(case(f"x^2 + y^2 + z^2 {sign} 1", None, FLOOR)).problem)
    flux = first.side(None) * first.mesh.areas.sum(axis=0)
    np.testing.assert_allclose(flux, [0, 0, way * np.pi], atol=0.05)


@pytest.mark.parametrize(
    "table, words",
    [
        (case("x^2 + y^2 + (z - 3)^2 < 1", None, FLOOR), "has no edge"),
        (case("z < 1", None, FLOOR), "has no end"),
        (case("cos(x) < 0", CUBE), "does not repeat"),
        (case("cos(2*pi*x) < 0", CUBE), "2 separate surfaces"),
        (case("cos(2*pi*x) < 2", CUBE), "was not found"),
        (case("z < 0", None, {"rim": ring()}), "boundary.rim.wire"),
    ],
)
def test_an_inequality_that_gives_no_start_is_refused(table, words):
    with pytest.raises(cmcfd.InputError, match=f"surface.start: .*{words}"):
        cmcfd.Case(table)
