"""Reference problems with sliding contact lines; spheres and fibres take theirs from the ODE."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import make_interp_spline

from cmcfd import Case, Result
from validation import axisymmetric
from validation.accuracy.measures import rise, surface_of, targets
from validation.accuracy.model import Problem, Record, Row, Target, gallery, span

STABLE = Row("saved", index=0)


def problems() -> Iterator[Problem]:
    for bond in (0, 1):
        name = f"free_drop_60deg_Bo{bond}_V1"
        row = Row("saved", index=0, neutral=2)  # the reference's mu_m1 = 0, twice
        yield Problem(name, _free_drop(bond), targets(name, row, mu_m1=None), spectral=(24, 12))
    yield Problem(
        "round_tube",
        gallery("round-tube", {"liquid.volume": 0}, continuation=None),
        targets("tube_30deg_Bo0_V0", STABLE),
        spectral=(24, 12),
    )
    yield Problem(
        "square_tube",
        gallery("square-tube", theta=60, continuation=None),
        targets(
            "square_tube_60deg",
            STABLE,
            midwall_minus_centre=_midwall,
            mean_minus_centre=lambda _, row: row["volume"] / 4 - row["z_min"],
        ),
        spectral=(20, 20),
        coarsest=(64, 64),
        in_corner=("corner_minus_centre",),
    )
    for angle in (90, 60):
        table = span("volume", 0.2, 0.45, stop="unstable")
        yield Problem(
            f"plates_{angle}deg",
            gallery("plates", {"liquid.volume": 0.45}, theta=angle, continuation=table),
            targets(
                f"plates_{angle}deg_min_stable",
                Row("bifurcation", multiplicity=1, index=0, neutral=2),
            ),
        )
    yield _spheres()
    yield _fibre()


def _free_drop(bond: float) -> Case:
    floor = {"kind": "plane", "point": [0, 0, 0], "normal": [0, 0, 1]}
    return Case(
        {
            "surface": {"topology": "disk", "start": ["u*cos(v)", "u*sin(v)", "0.55*(1 - u^2)"]},
            "boundary": {"rim": {"wall": floor, "angle": 60}},
            "liquid": {"volume": 1, "gravity": [0, 0, -bond]},
        }
    )


def _midwall(result: Result, row: Record) -> float:
    """How far the contact line's lowest point lies above the meniscus's."""
    edge = surface_of(result, row).points[0]
    edge = edge[np.argsort(edge[:, 1])]
    return float(make_interp_spline(edge[:, 1], edge[:, 2], k=7)(0) - row["z_min"])


def _named(name: str, row: Row, **true: float) -> list[Target]:
    return [Target(name, column, row, column, value) for column, value in true.items()]


def _spheres() -> Problem:
    found = []
    for gap in (0.1, 0.3, 0.5):
        true = axisymmetric.sphere_bridge(1, 1, gap, 30, 40, 0.2)
        found += _named(
            f"spheres_gap{gap}",
            Row("saved", "gap", gap, index=0),
            pressure=true.pressure,
            area=true.area,
            energy=true.energy,
            force_bottom_z=true.force,
            force_top_z=-true.force,
        )
    end = axisymmetric.sphere_rupture(1, 1, 30, 40, 0.2)
    row = Row(end.kind, multiplicity=1, index=0)
    found += _named("spheres_rupture", row, gap=end.gap, pressure=end.pressure)
    return Problem("spheres", gallery("spheres"), found, spectral=(48, 12))


def _fibre() -> Problem:
    found = []
    for volume in (25, 50, 100):
        name, row = f"fibre_V{volume}", Row("saved", near=volume, index=0, neutral=1)
        true = axisymmetric.fibre_drop(1, 30, volume)
        found += _named(name, row, pressure=true.pressure, area=true.area, energy=true.energy)
        found.append(Target(name, "wetted length", row, rise, true.wetted_length))
    row = Row("bifurcation", multiplicity=2, index=0)
    found += _named("fibre_roll_up", row, volume=axisymmetric.fibre_roll_up(1, 30))
    return Problem("fibre", gallery("fibre", {"continuation.range": [10, 100]}), found)
