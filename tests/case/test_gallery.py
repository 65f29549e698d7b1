"""Every built-in case is in the manual, and on a coarse grid does what the manual says."""

from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import cmcfd
from cmcfd.case import gallery

DOCS = Path(__file__).parents[2] / "docs"
FOLD, SIMPLE, DOUBLE = ("fold", 1), ("bifurcation", 1), ("bifurcation", 2)

# The events on branch 0, in order of step, and the number of branches.
EXPECTED = {
    "ball-grid": ([], 1),
    "bridge": ([FOLD, DOUBLE, DOUBLE], 3),
    "bridge-map": ([FOLD, DOUBLE], 1),
    "cap": ([], 1),
    "catenoid": ([FOLD], 1),
    "chip-fillet": ([], 1),
    "cube-film": ([FOLD], 1),
    "double-bubble": ([], 1),
    "drying-drop": ([], 1),
    "du-nouy-ring": ([], 1),
    "enneper": ([SIMPLE], 1),
    "fibre": ([DOUBLE], 1),
    "groove": ([], 1),
    "kelvin-foam": ([FOLD], 1),
    "oil-lens": ([], 1),
    "overflow": ([], 1),
    "pad-with-holes": ([SIMPLE], 1),
    "pendant-drop": ([FOLD], 1),
    "plates": ([SIMPLE], 1),
    "posts": ([FOLD], 1),
    "pull-in": ([FOLD], 1),
    "rivulet": ([SIMPLE], 2),
    "round-tube": ([], 1),
    "scherk": ([], 1),
    "sessile-drop": ([DOUBLE], 1),
    "solder-ball": ([], 1),
    "spheres": ([FOLD], 1),
    "square-tube": ([], 1),
    "stop-valve": ([], 1),
    "three-grains": ([], 1),
    "three-rings": ([FOLD], 1),
    "tilted-drop": ([], 1),
    "tilting-plate": ([], 1),
    "tip-approach": ([], 1),
    "wilhelmy-plate": ([], 1),
}
LONG = ("ball-grid", "bridge-map", "chip-fillet", "du-nouy-ring", "solder-ball", "wilhelmy-plate")
LONG += ("cube-film", "drying-drop", "kelvin-foam", "tilting-plate", "tip-approach")
SIZES = {"disk": [16, 32], "annulus": [24, 24], "rectangle": [20, 20], None: None}
SHORTER = {"bridge-map": {"track.range": [0.95, 1.1], "track.save_at": None, "grid.size": [24, 8]}}
SHORTER["pad-with-holes"] = {"liquid.volume": 0.55, "continuation.range": [0.55, 1]}
SHORTER["overflow"] = {"continuation.range": [0.3, 0.7], "continuation.save_at": None}
SHORTER["solder-ball"] = {"offset": 0.0, "h": 0.708, "continuation.range": [0.5, 0.55]}
SHORTER["groove"] = {"continuation.range": [68, 72]}
SHORTER["three-grains"] = {"continuation.range": [1.45, 1.5], "continuation.save_at": None}
SHORTER["chip-fillet"] = {"continuation.range": [0, 0.3], "grid.tolerance": 1e-2}
SHORTER["stop-valve"] = {"continuation.range": [0.8, 0.85]}
SHORTER["wilhelmy-plate"] = {"continuation.range": [0.9, 1], "grid.tolerance": 1e-2}
SHORTER["ball-grid"] = {"continuation": None, "free": {"h": "-weight"}, "grid.tolerance": 1e-2}
SHORTER["du-nouy-ring"] = {"continuation": None, "grid.tolerance": 1e-2}
SHORTER["double-bubble"] = {"continuation.range": [0.9, 1], "continuation.save_at": None}
SHORTER["oil-lens"] = {"continuation.range": ["50 uL", "55 uL"]}
SHORTER["three-rings"] = {"d": 1.15, "continuation.range": [1.15, 1.2]}


def run_coarsely(name):
    case = cmcfd.Case.read(name)
    changes = {"grid.size": SIZES[case.problem.topology]} | SHORTER.get(name, {})
    with threadpool_limits(1):
        return cmcfd.run(case.with_values(changes))


def test_every_case_has_a_section_with_a_small_picture():
    page = (DOCS / "gallery.md").read_text(encoding="utf-8")
    sections = dict(part.split("\n", 1) for part in page.split("\n### ")[1:])
    assert sorted(sections) == gallery.names()
    for name, text in sections.items():
        assert f"(images/gallery-{name}.png)" in text
        assert 0 < (DOCS / "images" / f"gallery-{name}.png").stat().st_size < 80_000


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.long] * (name in LONG)) for name in gallery.names()],
)
def test_a_case_runs_to_its_end(name):
    result = run_coarsely(name)
    events = result.events[result.events["branch"] == 0]
    assert result.complete
    assert (events[["kind", "multiplicity"]].tolist(), len(result.branches)) == EXPECTED[name]
    assert len(result.curves) == (2 if "track" in result.case else 0)


def test_the_spheres_diagram_shows_the_force_falling_until_rupture():
    result = run_coarsely("spheres")
    axes = result.plot().axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("gap", "force_bottom_z")
    gap, force = axes.lines[0].get_xydata().T
    assert gap[[0, -1]] == pytest.approx([0.1, result.events["gap"][0]])
    assert force[0] == result.points["force_bottom_z"][0]
    assert force[-1] > 0 and (np.diff(force) < 0).all()
