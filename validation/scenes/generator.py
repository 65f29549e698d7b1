"""Random scenes: the kinds of the stored ones, and kinds with edges that the liquid wraps.

The ranges are such that a stable surface exists at the first values.
"""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

Table = dict[str, Any]
Pick = Callable[[float, float], float]  # a uniform random number, to three decimals

KINDS: dict[str, Callable[[Pick], Table]] = {}


def scene(kind: str, seed: int) -> Table:
    """The case of that kind and seed, which other kinds have no bearing on."""
    random = np.random.default_rng([seed, zlib.crc32(kind.encode())])
    return KINDS[kind](lambda low, high: round(float(random.uniform(low, high)), 3))


def _kind(make: Callable[[Pick], Table]) -> Callable[[Pick], Table]:
    KINDS[make.__name__] = make
    return make


def _wall(kind: str, angle: float | str, **keys: Any) -> Table:
    return {"wall": {"kind": kind, **keys}, "angle": angle}


def _floor(angle: float | str, **keys: Any) -> Table:
    return _wall("plane", angle, point=[0, 0, 0], normal=[0, 0, 1]) | keys


def _upright(kind: str, angle: float, radius: float, x: float | str = 0) -> Table:
    return _wall(kind, angle, point=[x, 0, 0], axis=[0, 0, 1], radius=radius)


def _rectangle(west: float, east: float, half: float) -> list[list[float]]:
    return [[west, -half, 0], [east, -half, 0], [east, half, 0], [west, half, 0]]


def _along(name: str, first: float, low: float, high: float, **tables: Table) -> Table:
    """A branch up to its loss of stability, in the volume, the pressure or a parameter."""
    home = "liquid" if name in ("volume", "pressure") else "parameters"
    tables[home] = tables.get(home, {}) | {name: first}
    return tables | {"continuation": {"parameter": name, "range": [low, high], "stop": "unstable"}}


def _near(*point: float) -> Table:
    return {"near": list(point)}


def _heavy(bond: float | str, **keys: Any) -> Table:
    return {"gravity": [0, 0, f"-{bond}"], **keys}


@_kind
def bowl(pick: Pick) -> Table:
    tank = _wall("formula", pick(15, 70), solid=f"x^2 + y^2 + z^2/{pick(1.1, 1.8)} > 1")
    liquid, near = _heavy("b", volume=pick(0.7, 2.2)), _near(0, 0, -0.7)
    return _along("b", 2, -2, 20, surface=near, boundary={"tank": tank}, liquid=liquid)


@_kind
def bump(pick: Pick) -> Table:
    ball = _wall("sphere", pick(65, 90), centre=[0, 0, 0], radius=pick(0.3, 0.42))
    walls = {"floor": _floor(pick(85, 105)), "bump": ball}
    return _along("volume", 0.05, 0.02, 2, surface=_near(0.5, 0, 0.1), boundary=walls)


@_kind
def crossed(pick: Pick) -> Table:
    half, turn, angle = pick(1.03, 1.2), pick(0.9, 1.57), pick(30, 60)
    axis = [round(float(part(turn)), 3) for part in (np.cos, np.sin)] + [0]
    lower = _wall("fibre", angle, point=[0, 0, -half], axis=[1, 0, 0], radius=1)
    upper = _wall("fibre", angle, point=[0, 0, half], axis=axis, radius=1)
    return _along("volume", 1, 0.3, pick(5, 40), boundary={"lower": lower, "upper": upper})


@_kind
def eccentric(pick: Pick) -> Table:
    rod = _upright("fibre", pick(20, 70), pick(0.1, 0.25), "e")
    walls = {"tube": _upright("tube", pick(20, 70), 1), "rod": rod}
    return _along("e", 0, 0, 0.6, boundary=walls, liquid=_heavy(pick(2, 10), volume=3))


@_kind
def fillet(pick: Pick) -> Table:
    angle = pick(55, 75)
    part = _wall("box", angle, low=[-2, -0.3, -0.1], high=[0, 0.3, pick(0.45, 0.65)])
    walls = {"board": _floor(angle, pad=_rectangle(-0.3, 0.7, 0.4)), "part": part}
    near = _near(0.05, 0, 0.05)
    return _along("volume", 0.01, 0.005, pick(0.08, 0.13), surface=near, boundary=walls)


@_kind
def hinge(pick: Pick) -> Table:
    angle = pick(95, 140)
    upper = _wall("sphere", angle, centre=[0, 0, "5 + h"], radius=5)
    walls, liquid = {"lower": _floor(angle), "upper": upper}, _heavy(pick(0.2, 0.8), volume=1)
    return _along("h", 0.7, 0.3, 2, surface=_near(0, 0, 0.35), boundary=walls, liquid=liquid)


@_kind
def hoop(pick: Pick) -> Table:
    ring = _wall("formula", pick(40, 70), solid=f"(hypot(x, y) - 1)^2 + z^2 < {pick(0.04, 0.08)}")
    return _along("volume", 1, 0.4, 4, surface=_near(0, 0, 0), boundary={"ring": ring})


@_kind
def joint(pick: Pick) -> Table:
    long, wide = pick(0.6, 0.95), pick(0.33, 0.55)
    chip = {"wire": [f"shift + {0.8 * long:.3f}*cos(t)", f"{0.8 * wide:.3f}*sin(t)", 0.4]}
    walls = {"board": _floor(pick(10, 35), pad=_rectangle(-long, long, wide)), "chip": chip}
    liquid = {"volume": round(1.6 * long * wide * pick(0.6, 0.85), 3)}
    return _along("shift", 0, 0, pick(0.15, 0.3), boundary=walls, liquid=liquid)


@_kind
def mesa(pick: Pick) -> Table:
    block = _wall("box", pick(35, 65), low=[-pick(1, 1.8), -1, -3], high=[1, 1, 0])
    liquid = _heavy(pick(0.01, 0.05))
    return _along("volume", 0.3, 0.2, pick(5, 8), boundary={"block": block}, liquid=liquid)


@_kind
def needle(pick: Pick) -> Table:
    cone = _wall("cone", pick(20, 40), point=[0, 0, 0], axis=[0, 0, 1], half_angle=pick(10, 16))
    liquid, near = _heavy("b", volume=1), _near(0, 0, 2)
    return _along("b", 0.4, 0.05, 2, surface=near, boundary={"cone": cone}, liquid=liquid)


@_kind
def packing(pick: Pick) -> Table:
    angle, grains = pick(25, 60), {}
    for number, signs in enumerate([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]):
        centre = [sign * pick(0.74, 0.79) for sign in signs]
        grains[f"grain{number}"] = _wall("sphere", angle, centre=centre, radius=pick(0.94, 0.99))
    return _along("volume", 3, 1, 6, surface=_near(0, 0, 0), boundary=grains)


@_kind
def parallel(pick: Pick) -> Table:
    half, angle = pick(1.2, 1.55), pick(40, 70)
    fibres = {
        name: _wall("fibre", angle, point=[0, y, 0], axis=[1, 0, 0], radius=1)
        for name, y in (("left", -half), ("right", half))
    }
    return _along("volume", 6, 3, pick(20, 30), surface=_near(0, 0, 0), boundary=fibres)


@_kind
def plug(pick: Pick) -> Table:
    tube = _wall("formula", pick(20, 70), solid=f"hypot(x, y) > 1 + {pick(0.05, 0.15)}*z^2")
    return _along("volume", 5, 3, 12, surface=_near(0, 0, 0), boundary={"tube": tube})


@_kind
def resting(pick: Pick) -> Table:
    half, angle = pick(1.05, 1.15), pick(30, 50)
    walls = {"floor": _floor(pick(30, 70))} | {
        name: _wall("sphere", angle, centre=[x, 0, 1.03], radius=1)
        for name, x in (("left", -half), ("right", half))
    }
    return _along("volume", 3, 1, 8, surface=_near(0, 0, 0.4), boundary=walls)


@_kind
def striped(pick: Pick) -> Table:
    walls = {"floor": _floor(f"{pick(70, 100)} - {pick(8, 14)}*tanh(2*cos(3*x))")}
    return _along("volume", 0.1, 0.05, pick(5, 10), surface=_near(0, 0, 0.1), boundary=walls)


@_kind
def throat(pick: Pick) -> Table:
    pitch, grain = pick(2.1, 2.4), _wall("sphere", pick(20, 70), centre=[0, 0, 0], radius=1)
    cell = {"period": [[pitch, 0, 0], [0, pitch, 0]]}
    return _along("pressure", 0, -10, 10, surface=cell, boundary={"grain": grain})


@_kind
def tip(pick: Pick) -> Table:
    solid = f"z > gap + {pick(0.4, 1)}*x^2 + {pick(0.4, 1)}*y^2"
    walls = {"plate": _floor(pick(20, 50)), "tip": _wall("formula", pick(15, 40), solid=solid)}
    return _along("gap", 0.02, 0.01, 1.5, boundary=walls, liquid={"volume": pick(0.03, 0.08)})


@_kind
def wavy(pick: Pick) -> Table:
    solid = f"z < -{pick(0.03, 0.09)}*(cos(3*x) + {pick(0.5, 1)}*cos(3*y))"
    walls = {"floor": _wall("formula", pick(55, 75), solid=solid)}
    return _along("volume", 0.3, 0.1, pick(3, 8), surface=_near(0, 0, 0.1), boundary=walls)


@_kind
def chip(pick: Pick) -> Table:
    """Solder on a pad, round the end cap of a chip that stands just clear of it."""
    half, gap, toe = pick(0.2, 0.3), pick(0.02, 0.05), pick(0.7, 0.85)
    cap = _wall("box", pick(25, 55), low=[0.25, -half, gap], high=[0.5, half, gap + pick(0.3, 0.4)])
    walls = {"pad": _floor(pick(20, 35), pad=_rectangle(0.2, toe, half + 0.05)), "cap": cap}
    volume = round(0.08 * half * pick(0.9, 1.2), 4)
    return _along("volume", volume, volume, 1.2 * volume, boundary=walls)


@_kind
def lead(pick: Pick) -> Table:
    """Solder under and round the foot of a gull-wing lead, which is lifted."""
    half, long, angle = pick(0.4, 0.6), pick(1.2, 2), pick(20, 50)
    foot = _wall(
        "box", angle, low=[-half, -long, "gap"], high=[half, long, f"gap + {pick(0.6, 0.8)}"]
    )
    pad = _rectangle(-half - 0.2, half + 0.2, long + pick(0.5, 0.7))
    walls, gap = {"pad": _floor(angle, pad=pad), "foot": foot}, pick(0.25, 0.45)
    liquid = {"volume": round(4 * (half + 0.2) * (long + 0.5) * gap * pick(1, 1.15), 3)}
    return _along("gap", gap, gap, 1.15 * gap, boundary=walls, liquid=liquid)


@_kind
def plate(pick: Pick) -> Table:
    """A Wilhelmy plate that is drawn up until its lower edge is level with the pool."""
    wide, thick = pick(0.7, 2.5), pick(0.05, 0.25)
    blade = _wall("box", pick(20, 75), low=[-wide, -thick, "h"], high=[wide, thick, "h + 5"])
    pool = {"pool": True}
    return _along("h", -1, -1, 0, surface=pool, boundary={"plate": blade}, liquid=_heavy(1))


@_kind
def prism(pick: Pick) -> Table:
    """A regular prism that stands in a pool, while its contact angle falls."""
    sides, radius = int(pick(3, 6.99)), pick(0.5, 1.5)
    turns = 2 * np.pi * np.arange(sides) / sides
    outline = (radius * np.c_[np.cos(turns), np.sin(turns)]).round(4).tolist()
    rod = _wall("extrusion", "a", outline=outline, corners="all", low=-2, high=4)
    pool = {"pool": True}
    return _along("a", 75, pick(30, 60), 75, surface=pool, boundary={"rod": rod}, liquid=_heavy(1))


@_kind
def post(pick: Pick) -> Table:
    """A rectangular post off the axis of a tube, under a weight that grows."""
    x, y, shift = pick(0.3, 0.55), pick(0.3, 0.55), pick(0, 0.2)
    block = _wall("box", pick(25, 75), low=[shift - x, -y, -1], high=[shift + x, y, 6])
    walls = {"floor": _floor(90), "tube": _upright("tube", pick(50, 100), 1.5), "post": block}
    return _along("b", 0.5, 0.5, pick(2, 5), boundary=walls, liquid=_heavy("b", volume=10))


@_kind
def pyramid(pick: Pick) -> Table:
    """The tip of a pyramid that is drawn out of a drop on a ring."""
    solid = f"max(abs(x), {pick(0.8, 1.2)}*abs(y)) < {pick(0.25, 0.5)}*(z - h)"
    ring = {"wire": ["1.7*cos(t)", "1.7*sin(t)", 0]}
    walls = {"rim": ring, "tip": _wall("formula", pick(20, 65), solid=solid)}
    return _along("h", 0.1, 0.1, 0.4, boundary=walls, liquid={"volume": pick(3.5, 5)})


@_kind
def channel(pick: Pick) -> Table:
    """A rectangular well, used from inside and filled. Its corners meet Concus and Finn's bound."""
    wide = pick(0.5, 1)
    well = _wall("box", pick(52, 125), low=[-wide, -0.5, 0], high=[wide, 0.5, 4]) | {"inside": True}
    liquid, near = _heavy(pick(0.5, 5)), _near(0, 0, 0.5)
    volumes = 2 * wide, 1.5 * wide, 5 * wide
    return _along("volume", *volumes, surface=near, boundary={"well": well}, liquid=liquid)


@_kind
def step(pick: Pick) -> Table:
    """A drop at the foot of a step, which grows until it hangs on the edge and passes over."""
    height, angle = pick(0.3, 0.5), pick(58, 85)
    riser = _wall("box", angle, low=[-8, -8, -1], high=[0, 8, height])
    walls, near = {"floor": _floor(angle), "step": riser}, _near(0.05, 0, 0.05)
    first = round(0.4 * height**3, 4)
    return _along("volume", first, first, pick(0.5, 1.5), surface=near, boundary=walls)
