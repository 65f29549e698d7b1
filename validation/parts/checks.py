"""What is known of each part, and the runs that test it."""

import json
import math
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import cmcfd
from validation.shapes.outcome import limited

CASES = Path(__file__).parent / "cases"
AGREEMENT = 1e-3  # relative; the default tolerance of the grid
SECONDS = 300.0  # of processor time, after which a run is given up


@dataclass(frozen=True)
class Comparison:
    quantity: str
    found: float
    true: float
    allowed: float  # the absolute difference

    @property
    def holds(self) -> bool:
        return abs(self.found - self.true) <= self.allowed


@dataclass
class Runs:
    """Runs cases, and keeps the processor time to the first surface of each."""

    grid: Mapping[str, Any]
    firsts: list[float] = field(default_factory=list)

    def __call__(self, case: str | cmcfd.Case, changes: Mapping[str, Any] | None = None) -> Any:
        """The rows of a case, or of the stored one of that name, with some keys changed."""
        start, count = time.process_time(), len(self.firsts)

        def note(_: Any) -> None:
            if len(self.firsts) == count:
                self.firsts.append(time.process_time() - start)

        case = cmcfd.Case.read(CASES / f"{case}.toml") if isinstance(case, str) else case
        case = case.with_values({"output.surfaces": "none", **(changes or {}), **self.grid})
        with limited(SECONDS):
            rows = cmcfd.run(case, progress=note).points
        for flag in ("unbalanced", "through_wall"):
            if rows[flag].any():
                raise cmcfd.ComputationError(f"A row has 1 in the column {flag}.")
        return rows


Check = Callable[[Runs], Iterator[Comparison]]


def _near(quantity: str, found: float, true: float, share: float = AGREEMENT) -> Comparison:
    return Comparison(quantity, float(found), true, share * abs(true))


def _values(name: str, run: Runs, **true: float) -> Iterator[Comparison]:
    """One stable surface with these values."""
    (row,) = run(name)
    yield from (_near(column, row[column], value) for column, value in true.items())
    yield Comparison("index", row["index"], 0, 0)


def _evolved(name: str, run: Runs) -> Iterator[Comparison]:
    text = (CASES.parents[1] / "reference-values.json").read_text(encoding="utf-8")
    entries = {entry["name"]: entry["values"] for entry in json.loads(text).get("parts", ())}
    return _values(name, run, **entries.get(name, {}))


def _rounded(name: str, wall: str, radius: float, run: Runs) -> Iterator[Comparison]:
    """Sharp edges against the limit of rounded ones, by a parabola through three radii.

    The limit is in doubt by its distance from that of the line through the two smaller radii.
    """
    (sharp,) = run(name)
    rows = [run(name, {f"boundary.{wall}.round": radius / part})[0] for part in (1, 2, 4)]
    for column in ("pressure", "energy", f"force_{wall}_z"):
        large, middle, small = (row[column] for row in rows)
        limit = (8 * small - 6 * middle + large) / 3
        doubt = abs(limit - (2 * small - middle))
        yield Comparison(column, sharp[column], limit, doubt + AGREEMENT * abs(limit))


def _long_bubble(run: Runs) -> Iterator[Comparison]:
    """Mayer, Stowe and Princen's pressure, which a bubble tends to as it grows."""
    rows = run("bubble-in-channel", {"continuation": {"parameter": "volume", "range": [4.9, 20]}})
    yield _near("pressure", rows["pressure"][rows["volume"].argmax()], 1.8101673)


def neck_pressure(volume: float, angle: float) -> float:
    """In a ring round two unit spheres whose centres are 1 apart, by shooting to the mid-plane."""

    def misses(unknowns: np.ndarray) -> list[float]:
        polar, pressure = unknowns  # the contact line's angle, seen from its sphere's centre

        def rates(z: float, state: np.ndarray) -> list[float]:
            r, slope, _ = state
            stretch, solid = 1 + slope**2, 1 - (z - 0.5) ** 2
            return [slope, stretch / r - pressure * stretch**1.5, -2 * np.pi * (r**2 - solid)]

        start = [np.sin(polar), 1 / np.tan(polar + np.radians(angle)), 0]
        end = solve_ivp(rates, [0.5 - np.cos(polar), 0], start, rtol=1e-11, atol=1e-13).y[:, -1]
        return [end[1], end[2] - volume]

    return float(fsolve(misses, [1.4, 2.0], xtol=1e-10)[1])


def _neck(run: Runs) -> Iterator[Comparison]:
    """The ring is unstable. It is kept, as the liquid's place lies within both solids."""
    (row,) = run("overlapping-spheres")
    yield _near("pressure", row["pressure"], neck_pressure(0.3, 40))
    yield _near("centroid_x", row["centroid_x"], 0.5)


def _greatest_pressure(
    name: str, true: float, changes: Mapping[str, Any], run: Runs
) -> Iterator[Comparison]:
    yield _near("greatest pressure", run(name, changes)["pressure"].max(), true)


def _rod(run: Runs) -> Iterator[Comparison]:
    """At 20° the line climbs the side. It stays on the rim only if the side is less wettable."""
    (row,) = run("rod-above-pool")
    yield _near("force", row["force_rod_z"], -2 * math.pi * (math.cos(math.radians(20)) + 0.1))
    (row,) = run("rod-above-pool", {"boundary.rod.angle": {"top": 20, "side": 90}})
    yield _near("force, pinned", row["force_rod_z"], -2.4057)


def _valve(run: Runs) -> Iterator[Comparison]:
    """Evolver's model pins the whole of each edge, as these do if the chamber's walls repel."""
    repelling = {f"boundary.{name}.angle": {"default": 70, "x+": 175} for name in ("left", "right")}
    # Far past that maximum, the line meets a corner in which such walls admit no smooth surface.
    changes = repelling | {"continuation.mark": "max pressure", "continuation.range": [0.8, 1.6]}
    return _greatest_pressure("stop-valve", 1.2712, changes, run)


def _tip_at_suction(run: Runs) -> Iterator[Comparison]:
    rows = run("tip-at-suction")
    for gap, pull in ((0.2, 13.362), (0.5, 10.5545), (1, 5.3332)):
        row = rows[np.abs(rows["D"] - gap * 1e-9).argmin()]
        yield _near(f"pull at {gap} nm", -1e9 * row["force_tip_z"], pull)


def _touching_spheres(run: Runs) -> Iterator[Comparison]:
    """The entry pressure, against a parabola through those at three pitches just above 2."""

    def entry(pitch: float) -> float:
        rows = run("touching-spheres", {"surface.period": [[pitch, 0, 0], [0, pitch, 0]]})
        return float(rows["pressure"].min())

    touching = entry(2)
    far, middle, close = map(entry, (2.04, 2.02, 2.01))
    yield _near("entry pressure", touching, (8 * close - 6 * middle + far) / 3)


def _box_as_stl(low: list[float], high: list[float]) -> str:
    corners, lines = np.array(list(product(*zip(low, high, strict=True)))), ["solid post"]
    sides = "0132", "4675", "0451", "2376", "0264", "1573"  # anticlockwise, from outside
    for a, b, c, d in (map(int, side) for side in sides):
        for triangle in corners[[a, b, c]], corners[[a, c, d]]:
            normal = np.cross(triangle[1] - triangle[0], triangle[2] - triangle[0])
            lines += [
                "facet normal {} {} {}".format(*normal / np.linalg.norm(normal)),
                "outer loop",
            ]
            lines += ["vertex {} {} {}".format(*point) for point in triangle]
            lines += ["endloop", "endfacet"]
    return "\n".join([*lines, "endsolid post", ""])


# By angle: the energy with the wetted area counted from z = 0, its error, z_max, and its error.
SQUARE_POSTS = {30: (5.5527, 1e-4, 0.4017, 2e-4), 60: (5.91310, 2e-5, 0.18078, 2e-5)}


def _square_post(angle: int, from_file: bool, run: Runs) -> Iterator[Comparison]:
    """A post of side 1 in a neutral tube of radius 1.5, filled from z = -1 to a mean level of 0."""
    low, high, section = [-0.5, -0.5, -2], [0.5, 0.5, 3], math.pi * 1.5**2 - 1
    post = "post.stl" if from_file else {"kind": "box", "low": low, "high": high}
    walls = {
        "floor": {"wall": {"kind": "plane", "point": [0, 0, -1], "normal": [0, 0, 1]}},
        "tube": {"wall": {"kind": "tube", "point": [0, 0, 0], "axis": [0, 0, 1], "radius": 1.5}},
        "post": {"wall": post, "angle": angle},
    }
    table = {"boundary": walls, "liquid": {"volume": section}, "grid": {"tolerance": 1e-5}}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "post.stl").write_text(_box_as_stl(low, high))
        (row,) = run(cmcfd.Case(table, folder=folder))
    pull = 4 * math.cos(math.radians(angle))
    energy, energy_error, top, top_error = SQUARE_POSTS[angle]
    yield _near("pressure", row["pressure"], -pull / section, 1e-5)
    yield Comparison("energy", row["energy"] + pull, energy, energy_error)
    yield Comparison("z_max", row["z_max"], top, top_error)


def _known(name: str, **true: float) -> dict[str, Check]:
    return {name: partial(_values, name, **true)}


def _with_rounding(name: str, wall: str, radius: float) -> dict[str, Check]:
    return {name: partial(_evolved, name), f"{name}-round": partial(_rounded, name, wall, radius)}


CHECKS: dict[str, Check] = {
    **_known("bubble-in-channel", pressure=1.8793852),
    "bubble-in-channel-long": _long_bubble,
    **_with_rounding("chip-fillet", "cap", 0.02),
    **_with_rounding("chip-in-cgs", "chip", 1.6e-4),
    **_with_rounding("chip-on-wire", "cap", 0.02),
    **_known("cone-tip", pressure=0.55233, z_max=1.4222),
    **_known("grains-at-suction", volume=4.464760e-4, force_a_z=5.956629),
    **_with_rounding("gullwing-foot", "lead", 0.5),
    "overlapping-spheres": _neck,
    **_with_rounding("pyramid-tip", "tip", 0.04),
    "rod-above-pool": _rod,
    "square-pillars": partial(_greatest_pressure, "square-pillars", 0.45603, {}),
    "stop-valve": _valve,
    **_known("tank-vane", pressure=-1.368862),
    "tip-at-suction": _tip_at_suction,
    "touching-spheres": _touching_spheres,
    **_known("wilhelmy-plate", force_plate_z=-11.7029),
    **{
        f"square-post-{angle}-{form}": partial(_square_post, angle, form == "stl")
        for angle in SQUARE_POSTS
        for form in ("box", "stl")
    },
}
