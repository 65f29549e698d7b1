"""Problems on patches whose values, forces and lowest eigenvalue are known without cmcfd."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy import cos, cosh, exp, pi, sin, sinh
from scipy.optimize import brentq

from validation import solids
from validation.accuracy.model import Row
from validation.axisymmetric import drop_on_sphere, sphere_bridge, sphere_rupture
from validation.axisymmetric.caps import Cap, Meridian, cap_on
from validation.solids import ORIGIN, Z, wall

Case = dict[str, Any]
Values = dict[str, float]


@dataclass(frozen=True)
class Known:
    """A case, and the true values on some of its rows. They are themselves good to ``doubt``."""

    name: str
    case: Case
    rows: dict[Row, Values] = field(default_factory=dict)
    doubt: float = 1e-10


SAVED = Row("saved")
RING = "(hypot(x, y) - 1.5)^2 + z^2 < 0.25"


def flat(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return t, 0 * t


def ring(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return 1.5 - cos(t) / 2, sin(t) / 2


def circle(radius: float = 1, z: Any = 0, x: float = 0) -> list[Any]:
    return [f"{x} + {radius}*cos(t)", f"{radius}*sin(t)", z]


def _values(cap: Cap, *, lone: bool = True) -> Values:
    """A lone weightless drop exerts no net force on its support."""
    values = {name: getattr(cap, name) for name in ("pressure", "volume", "area", "energy", "mu_1")}
    values["z_max" if cap.pressure > 0 else "z_min"] = cap.apex
    return values | dict.fromkeys(("force_a_x", "force_a_z", "torque_a_y") * lone, 0.0)


def _along(case: Case, parameter: str, low: float, high: float, **keys: Any) -> Case:
    return case | {"continuation": {"parameter": parameter, "range": [low, high], **keys}}


def _on_formula(
    name: str, solid: str, meridian: Meridian, end: float, angle: float, **keys: Any
) -> Known:
    cap, near = cap_on(meridian, end, angle), keys.pop("near", ORIGIN)
    first = cap_on(meridian, keys.pop("first", end), angle).volume
    case = solids.among(first, wall(angle, "formula", solid=solid, **keys), near=near)
    if first != cap.volume:
        case = _along(case, "volume", *sorted([first, cap.volume]), save_at=[cap.volume])
    return Known(name, case, {SAVED: _values(cap)})


def formula_walls() -> Iterator[Known]:
    yield _on_formula("bowl", "z < 0.4*(x^2 + y^2)", lambda t: (t, 0.4 * t * t), 0.7, 75)
    dent = "z < -0.5*exp(-x^2 - y^2)"
    yield _on_formula("dent", dent, lambda t: (t, -exp(-t * t) / 2), 0.6, 100)
    yield _on_formula(
        "spheroid, wetted past its equator", "x^2 + y^2 + (z/0.8)^2 < 1",
        lambda t: (sin(t), 0.8 * cos(t)), 1.8, 40, near=[0, 0, 0.8], first=0.8,
    )  # fmt: skip
    yield _on_formula(
        "cavity, filled past its equator", "x^2 + y^2 + (z/1.5)^2 > 1",
        lambda t: (sin(t), -1.5 * cos(t)), 2.0, 80, near=[0, 0, -1.5], first=0.6,
    )  # fmt: skip
    yield _on_formula("ring's throat", RING, ring, 0.3, 110, axis=Z)
    yield _on_formula("ring, wetted past its top", RING, ring, 1.9, 110, axis=Z, first=0.3)
    yield _on_formula("ring, drained past its bottom", RING, ring, -1.9, 70, axis=Z, first=-0.3)


def pads_and_edges() -> Iterator[Known]:
    free, floor = _values(cap_on(flat, 1, 40)), wall(40, "plane", point=ORIGIN, normal=Z)

    def held(angle: float) -> Values:
        return _values(cap_on(flat, 1, 40, angle))

    def grown(support: Case, high: float, **keys: Any) -> Case:
        return _along(solids.among(0.4, support), "volume", 0.4, high, **keys)

    pinning, release, middle = Row("pinning", near=0.6), Row("release"), held(75)
    pad = floor | {"pad": circle(), "angle_outside": 110}
    rows = {pinning: free, SAVED: middle, release: held(110)}
    yield Known("round pad", grown(pad, 4.2, save_at=[middle["volume"]]), rows)
    oval = floor | {"pad": ["1.2*cos(t)", "sin(t)", 0]}
    yield Known("oval pad", grown(oval, 0.62), {pinning: free})
    square = floor | {"pad": [[-1, -1], [1, -1], [1, 1], [-1, 1]]}
    yield Known("square pad", grown(square, 0.61), {pinning: free})
    pillar = wall(40, "pillar", point=ORIGIN, axis=Z, radius=1)
    yield Known("pillar", grown(pillar, 9, stop="fold"), {pinning: free, release: held(130)})
    box = wall(40, "box", low=[-1, -1.5, -1], high=[1, 1.5, 0])
    yield Known("box", grown(box, 0.61), {pinning: free})
    heavy = _along(solids.among(8, floor | {"pad": circle()}), "volume", 8, 9)
    heavy["liquid"]["gravity"] = [0, 0, -1]
    values = {"volume": 8.2853153, "force_a_z": -8.2853153}  # by shooting
    yield Known("pad, overhung", heavy, {Row("end", near=8.3): values}, 1e-7)


def located_rows() -> Iterator[Known]:
    rim = {"wire": circle()}

    def cap(height: float) -> Values:
        return _values(cap_on(flat, 1, 90, np.degrees(2 * np.arctan(height))))

    lid = wall(90, "plane", point=[0, 0, 1.2], normal=[0, 0, -1])
    yield Known(
        "cap under a lid",
        _along(solids.among(0.5, rim, lid), "volume", 0.5, 4),
        {Row("end", near=3): cap(1.2)},
    )
    marked = _along(
        solids.among(1, rim), "volume", 1, 4, mark=["max pressure"], stop_when="z_max > 1.3"
    )
    yield Known(
        "cap's greatest pressure", marked, {Row("extremum"): cap(1), Row("end", near=3): cap(1.3)}
    )


def bridges() -> Iterator[Known]:
    rings = [{"wire": circle(1, z, 2)} for z in (0, 1)]
    values = {"pressure": 1, "area": 2 * pi, "mu_1": pi**2, "force_b_z": -pi, "torque_b_y": 2 * pi}
    yield Known("cylinder off the axis", solids.among(pi, *rings), {SAVED: values})
    neck = brentq(lambda a: a * cosh(0.5 / a) - 1, 0.6, 1, xtol=1e-15)
    values = {"area": pi * neck * (1 + neck * sinh(1 / neck)), "force_a_z": 2 * pi * neck}
    yield Known("catenoid", solids.among(0, *rings) | {"liquid": {"pressure": 0}}, {SAVED: values})

    def grains(gap: Any) -> Case:
        upper = {"kind": "sphere", "centre": [0, 0, f"2 + {gap}"], "radius": 2}
        lower = wall(30, "sphere", centre=[0, 0, -1], radius=1)
        return solids.among(0.2, lower, {"wall": upper, "angle": 50})

    bridge, rupture = sphere_bridge(1, 2, 0.2, 30, 50, 0.2), sphere_rupture(1, 2, 30, 50, 0.2)
    values = {name: getattr(bridge, name) for name in ("pressure", "area", "energy")}
    rows = {
        SAVED: values | {"force_a_z": bridge.force, "force_b_z": -bridge.force, "force_b_x": 0},
        Row("fold"): {"d": rupture.gap, "pressure": rupture.pressure, "mu_1": 0},
    }
    case = _along(grains("d"), "d", 0.2, 1, save_at=[0.2], stop="fold") | {"parameters": {"d": 0.2}}
    yield Known("two grains", case, rows, 1e-9)
    drop = drop_on_sphere(1, 60, 0.5, -1)
    case = solids.among(0.5, wall(60, "sphere", centre=ORIGIN, radius=1), near=[0, 0, 1])
    case["liquid"]["gravity"] = Z
    values = {"pressure": drop.pressure, "energy": drop.energy, "z_max": drop.apex}
    yield Known("drop that hangs from a sphere", case, {SAVED: values | {"force_a_z": 0.5}}, 1e-9)


def free_solids() -> Iterator[Known]:
    pulled = {"parameters": {"h": 1.2}, "free": {"h": pi}}
    values = {"h": 1, "pressure": 1, "area": 2 * pi, "force_b_z": -pi, "force_a_x": 0}
    rings = solids.among(pi, {"wire": circle()}, {"wire": circle(1, "h")})
    yield Known("free ring", rings | pulled, {SAVED: values})
    lid = {"wall": {"kind": "plane", "point": [0, 0, "h"], "normal": [0, 0, -1]}, "angle": 90}
    plates = solids.among(pi, wall(90, "plane", point=ORIGIN, normal=Z), lid)
    yield Known("free plate", plates | pulled, {SAVED: values})


def cells() -> Iterator[Known]:
    values = {"pressure": 2, "area": 2 * pi, "mu_1": pi**2 - 4}
    yield Known("filament", solids.among(pi / 2, period=[[2, 0, 0]]), {SAVED: values})
    floor, angle = wall(60, "plane", point=ORIGIN, normal=Z), pi / 3
    values = {"pressure": 1, "area": 2 * angle, "z_max": 0.5, "force_a_z": 0, "force_a_y": 0}
    ridge = solids.among(angle - sin(angle) * cos(angle), floor, period=[[1, 0, 0]])
    yield Known("ridge", ridge, {SAVED: values})


def among_solids() -> Iterator[Known]:
    """The references of ``validation.solids``."""
    doubts = {"three grains": 5e-6, "Ritz": 1e-7, "posts": 1e-8, "exact": 1e-12}
    for name, (case, pressure, energy) in solids.KNOWN.items():
        doubt = next(it for word, it in doubts.items() if word in name)
        yield Known(name, case, {SAVED: {"pressure": pressure, "energy": energy}}, doubt)


def known() -> Iterator[Known]:
    for kind in (
        formula_walls,
        pads_and_edges,
        located_rows,
        bridges,
        free_solids,
        cells,
        among_solids,
    ):
        yield from kind()
