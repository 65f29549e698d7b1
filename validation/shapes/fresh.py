"""Random cases of the same twenty kinds as the stored ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cmcfd import Case

Table = dict[str, Any]
Uniform = Callable[[float, float], float]


def _along(parameter: str, low: float, high: float, **keys: Any) -> Table:
    return {"continuation": {"parameter": parameter, "range": [low, high], **keys}}


def _drop(wire: list[Any], most: float, gravity: float = 0.0, **keys: Any) -> Table:
    """Pinned on a plane wire, above it or under ``gravity`` hanging from it."""
    return {
        "surface": {"topology": "disk", "outward": [0, 0, -1 if gravity else 1]},
        "boundary": {"rim": {"wire": wire}},
        "liquid": {"volume": 0, "gravity": [0, 0, -gravity]},
    } | _along("volume", 0, most, **keys)


def _wavy(pick: Uniform, depth: float) -> list[Any]:
    waves = [f"{pick(0.2, 1) * depth}*cos({int(pick(2, 7))}*t + {pick(0, 6)})" for _ in range(3)]
    return [f"(1 + {' + '.join(waves)})*{part}(t)" for part in ("cos", "sin")] + [0]


def _wall(kind: str, angle: float, **keys: Any) -> Table:
    return {"wall": {"kind": kind, **keys}, "angle": angle}


def _case(topology: str, start: list[Any] | None, boundary: Table, **liquid: Any) -> Table:
    surface = {"topology": topology} | ({"start": start} if start else {})
    return {"surface": surface, "boundary": boundary, "liquid": liquid}


def _on_wires(pick: Uniform) -> dict[str, Table]:
    stable = {"stop": "unstable"}
    long, longer, a, b = pick(1.2, 5), pick(10, 25), pick(1, 4), pick(0.6, 1.2)
    bond, heavier, height = pick(0.05, 1.5), pick(0.3, 1), pick(0.8, 2.6)
    neck, gap, side = pick(0.1, 0.25), pick(0.6, 1.5), pick(0.6, 1)
    half = [[-2, 1], [0, 1], [0, neck], [gap, neck], [gap, side], [gap + 2 * side, side]]
    wide, first, second = pick(3, 5), pick(2.5, 4), pick(2.5, 4)
    top = first + second + 1
    track = [[0, 0], [wide, 0], [wide, first + 1], [1, first + 1], [1, top - 1], [wide, top - 1]]
    track += [[wide, top], [0, top], [0, first], [wide - 1, first], [wide - 1, 1], [0, 1]]
    points, inner = 2 * int(pick(4, 8)), pick(0.35, 0.6)
    turns = np.exp(2j * np.pi * np.arange(points) / points) * np.tile([1, inner], points // 2)
    thick, arc = pick(0.15, 0.3), pick(1.3, 2.4)
    frame = [f"{pick(1, 1.4)}*cos(t)", "sin(t)", f"a*cos({int(pick(2, 5))}*t) + 0.02*sin(5*t)"]
    upper = [f"{pick(0, 0.2)} + {pick(0.8, 1)}*cos(t)", f"{pick(0.8, 1)}*sin(t)"]
    rings = {
        "bottom": {"wire": ["cos(t)", "sin(t)", 0]},
        "top": {"wire": [*upper, f"{height} + {pick(0, 0.1)}*cos(t)"]},
    }
    crescent = [f"(1 + {thick}*sin(t))*{part}({arc}*cos(t))" for part in ("cos", "sin")]
    return {
        "blob": _drop(_wavy(pick, 0.06), pick(3, 6), **stable),
        "oval": _drop([f"{long}*cos(t)", "sin(t)", 0], pick(2, 4) * long**1.5, **stable),
        "pad": _drop([[0, 0], [a, 0], [a, b], [0, b]], pick(0.3, 0.6) * (a * b) ** 1.5, **stable),
        "pendant": _drop(_wavy(pick, 0.05), 12 / bond, bond, **stable),
        "frame": _case("disk", None, {"rim": {"wire": frame}}, pressure=0)
        | _along("a", 0, pick(0.5, 1), **stable)
        | {"parameters": {"a": 0}},
        "rings": _case("annulus", None, rings, volume=3 * height, gravity=[0, 0, -pick(0, 0.3)])
        | _along("volume", 0.15 * height, 12 * height, **stable),
        "crescent": _drop([*crescent, 0], pick(3, 8) * thick**2 * arc),
        "drip": _drop(_wavy(pick, 0.04), 16 / heavier, heavier),
        "dumbbell": _drop(half + [[x, -y] for x, y in half[::-1]], pick(6, 11)),
        "meander": _drop(track, pick(6, 10)),
        "nozzle": _drop(_wavy(pick, 0.05), pick(1000, 8000), **stable),
        "sliver": _drop([f"{longer}*cos(t)", "sin(t)", 0], pick(4, 7) * longer),
        "star": _drop(np.c_[turns.real, turns.imag].round(3).tolist(), pick(0.3, 0.8)),
    }


def _on_walls(pick: Uniform) -> dict[str, Table]:
    stable, origin, up = {"stop": "unstable"}, [0, 0, 0], [0, 0, 1]
    radius, width, length, tilt = pick(1, 1.5), pick(0.15, 0.3), pick(0.9, 1.3), pick(0, 1.4)
    across = _wall("fibre", pick(40, 110), point=origin, axis=[0, 1, 0], radius=1)
    along = _wall("fibre", pick(20, 50), point=origin, axis=up, radius=1)
    tube = _wall("tube", pick(40, 140), point=origin, axis=up, radius=1)
    clam = ["0.5*u*cos(v)", "0.5*u*sin(v)", "sqrt(1 - (0.5*u*cos(v))^2) + 0.3*(1 - u^2)"]
    dome = ["0.8*sin(u*pi/2)*cos(v)", "0.8*sin(u*pi/2)*sin(v)", "0.8*cos(u*pi/2)"]
    barrel = ["(1 + 4*sin(pi*u))*cos(v)", "(1 + 4*sin(pi*u))*sin(v)", "12*u - 6"]
    collar = ["0.42*cos(v)", "0.42*sin(v)", "(1 - u)*(-0.09 - gap/2) + u*(0.08 + gap/2)"]
    column = ["sqrt(1/(pi*h))*cos(v)", "sqrt(1/(pi*h))*sin(v)", "h*u"]
    grains = {
        "bottom": _wall("sphere", pick(10, 50), centre=[0, 0, "-1 - gap/2"], radius=1),
        "top": _wall("sphere", pick(10, 50), centre=[0, 0, f"{radius} + gap/2"], radius=radius),
    }
    plates = {
        "bottom": _wall("plane", pick(40, 130), point=origin, normal=up),
        "top": _wall("plane", pick(40, 130), point=[0, 0, "h"], normal=[0, 0, -1]),
    }
    stripe = {
        "west": {"wire": [-width, f"{length}*t", 0]},
        "east": {"wire": [width, f"{length}*t", 0]},
        "south": _wall("plane", 90, point=[0, -length, 0], normal=[0, 1, 0]),
        "north": _wall("plane", 90, point=[0, length, 0], normal=[0, -1, 0]),
    }
    floor = {"rim": _wall("plane", pick(20, 150), point=origin, normal=up)}
    slanted = [f"{np.sin(tilt)}*b", 0, f"{-np.cos(tilt)}*b"]
    return {
        "clam": _case("disk", clam, {"rim": across}, volume=0.15)
        | _along("volume", 0.1, pick(10, 60), **stable),
        "grains": _case("annulus", collar, grains, volume=pick(0.03, 0.08))
        | _along("gap", 0, 1, **stable)
        | {"parameters": {"gap": 0.02}},
        "plates": _case("annulus", column, plates, volume=1)
        | _along("h", pick(0.05, 0.2), 3, **stable)
        | {"parameters": {"h": 0.3}},
        "puddle": _case("disk", dome, floor, volume=1, gravity=[0, 0, -1])
        | _along("volume", 0.1, pick(20, 200), **stable),
        "stripe": _case("rectangle", None, stripe, volume=0)
        | _along("volume", 0, pick(10, 20) * width**2 * length, switch=1),
        "tube": _case("disk", ["u*cos(v)", "u*sin(v)", 1], {"rim": tube}, volume=3, gravity=slanted)
        | _along("b", -6, pick(50, 350), **stable)
        | {"parameters": {"b": 0}},
        "rollup": _case("annulus", barrel, {"bottom": along, "top": along}, volume=600)
        | _along("volume", 5, pick(800, 1500), switch=1),
    }


def fresh_cases(seed: int) -> dict[str, Case]:
    random = np.random.default_rng(seed)

    def pick(low: float, high: float) -> float:
        return round(float(random.uniform(low, high)), 3)

    return {name: Case(table) for name, table in (_on_wires(pick) | _on_walls(pick)).items()}
