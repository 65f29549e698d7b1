"""Liquid among solids against independent values: python -m validation.solids [RANDOM CASES]

The first table has the references. The second checks three identities on random solids.
"""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline

import cmcfd
from cmcfd.results.meshes.body import closed_body

Case = dict[str, Any]
ORIGIN, (X, Y, Z) = [0, 0, 0], np.eye(3).tolist()
SMOOTH = "degrees(acos(0.5 - 0.3*(x^2 + 2*y^2)))"
GRIDS = {
    "Default": {},
    "Differences, 1e-3": {"backend": "fd", "tolerance": 1e-3},
    "Spectral, 1e-7": {"backend": "chebyshev", "tolerance": 1e-7},
}


def wall(angle: float | str, kind: str, **shape: Any) -> Case:
    shape = {key: np.asarray(it).tolist() for key, it in shape.items()}
    return {"wall": {"kind": kind, **shape}, "angle": angle}


def among(volume: float, *supports: Case, **surface: Any) -> Case:
    boundary = dict(zip("abcdef", supports, strict=False))
    return {"surface": surface, "boundary": boundary, "liquid": {"volume": volume}}


def grains(volume: float) -> Case:
    centres = 2.1 / np.sqrt(3) * np.exp(2j * np.pi * np.arange(3) / 3)
    balls = (wall(30, "sphere", centre=[it.real, it.imag, 0], radius=1) for it in centres)
    return among(volume, *balls)


def planes(*normals: list[float]) -> Case:
    return among(1, *(wall(70, "plane", point=ORIGIN, normal=it) for it in normals))


def schwarz_cell(count: int = 7) -> Case:
    """Eight rough hexagons, one in each octant of the unit cube."""
    ring = np.array([[0, 1, 2], [1, 0, 2], [2, 0, 1], [2, 1, 0], [1, 2, 0], [0, 2, 1]]) / 4
    sides = np.linspace(ring, np.roll(ring, -1, axis=0), count)[:-1].swapaxes(0, 1).reshape(-1, 3)
    # On the cube's faces the sides bend into a circle, as those of cos + cos + cos = 0 do.
    for _ in range(30):
        slope = -np.sin(2 * np.pi * sides) * 2 * np.pi
        miss = np.cos(2 * np.pi * sides).sum(axis=1) / (slope**2).sum(axis=1)
        sides = sides - miss[:, None] * slope
    fan = np.stack([sides, np.roll(sides, -1, axis=0), np.full_like(sides, 0.25)], axis=1)
    signs = 1 - 2 * np.indices((2, 2, 2)).reshape(3, -1).T
    corners = np.round(np.concatenate([fan * it for it in signs]).reshape(-1, 3), 9) + 0.0
    vertices, faces = np.unique(corners, axis=0, return_inverse=True)
    start = {"vertices": vertices.tolist(), "triangles": faces.reshape(-1, 3).tolist()}
    return {"surface": {"period": [X, Y, Z], "start": start}, "liquid": {"pressure": 0}}


POST = {"wire": ["0.25*cos(t)", "0.25*sin(t)", 0]}
# The case, its pressure and its energy. Surface Evolver's values are from Lagrange elements of
# order 4 and 5; the Ritz values are from a spectral basis, and Evolver confirms them.
KNOWN = {
    "three grains, 1.5 (Evolver)": (grains(1.5), 0.18345, -2.042873),
    "three grains, 1 (Evolver)": (grains(1), -0.381975, -2.011157),
    "varying angle (Ritz)": (
        among(0.5, wall(SMOOTH, "plane", point=ORIGIN, normal=Z)),
        *(2.7093968, 1.85762193),
    ),
    "paraboloid (Ritz)": (
        among(0.5, wall(70, "formula", solid="z < 0.3*x^2 + 0.6*y^2")),
        *(1.5008546, 1.37617863),
    ),
    "wedge (exact)": (planes(Z, X), 1.2414637690797043, 1.8621956536195565),
    "cube's corner (exact)": (planes(Z, X, Y), 0.7165907472521416, 1.0748861208782123),
    "posts (Evolver)": (among(0.05, POST, period=[X, Y]), 1.09836618, 0.83230891),
    "Schwarz P (exact)": (schwarz_cell(), 0, 2.3451028840441674),
}


def random_case(seed: int) -> Case:
    """A corner, a bowl, grains, a curved corner, a grain on a floor, a pit, a ring and a grain."""
    random = np.random.default_rng(seed)

    def angle() -> float:
        return float(random.uniform(62, 100))

    def plane(normal: list[float]) -> Case:
        return wall(angle(), "plane", point=ORIGIN, normal=normal + random.uniform(-0.12, 0.12, 3))

    def ball(centre: list[float]) -> Case:
        return wall(angle() - 35, "sphere", centre=centre, radius=random.uniform(0.93, 1))

    a, b, c = random.uniform(0.2, 0.6, 3)
    supports = [
        lambda: [plane([1, 0, 1]), plane([-0.5, 0.9, 1]), plane([-0.5, -0.9, 1])],
        lambda: [wall(f"{angle()} + 9*x", "formula", solid=f"z < {a}*x^2 + {b}*y^2 + {c / 9}*x^3")],
        lambda: [ball([1.2, 0, 0]), ball([-0.6, 1.04, 0]), ball([-0.6, -1.04, a / 3])],
        lambda: [plane([1, 0, 1]), plane([-1, 0, 1]), wall(angle(), "formula", solid="y < -z^2/5")],
        lambda: [plane(Z), ball([0, 0, 1.05])],
        lambda: [wall(angle(), "cone", point=ORIGIN, axis=[a / 2, 0, -1], half_angle=120 + 40 * b)],
        lambda: [{"wire": ["cos(t)/2", f"{a + 0.3}*sin(t)", 0]}, ball([0, 0, 1.3])],
    ][seed % 7]()
    case = among(0.6, *supports)
    case["liquid"]["gravity"] = [0, 0, -float(random.uniform(0.1, 1))]
    return case | {"continuation": {"parameter": "volume", "range": [0.5, 0.6], "max_step": 0.02}}


def identities(case: Case) -> tuple[float, float, float]:
    """Relative errors: of ΔE = ∫ p dV, of the forces against the weight, of the body's volume."""
    result = cmcfd.run(case | {"output": {"plots": False}})
    assert result.complete
    rows = np.sort(result.points, order="volume")
    volume, pressure = rows["volume"], rows["pressure"]
    slopes = np.gradient(pressure, volume, edge_order=min(len(rows) - 1, 2))
    work = CubicHermiteSpline(volume, pressure, slopes).integrate(volume[0], volume[-1])
    change = rows["energy"][-1] - rows["energy"][0]
    last, names = rows[-1], case["boundary"]
    force = np.array([sum(last[f"force_{name}_{axis}"] for name in names) for axis in "xyz"])
    weight = np.array(case["liquid"]["gravity"]) * last["volume"]
    points, faces, _ = closed_body(result.surface(last["branch"], last["step"]))
    return (
        abs(change - work) / (np.ptp(volume) * max(np.abs(pressure).max(), 1)),
        float(np.abs(force - weight).max() / np.abs(weight).max()),
        abs(np.linalg.det(points[faces]).sum() / 6 / last["volume"] - 1),
    )


def _known() -> Iterator[str]:
    yield f"| Case | {' | Seconds | '.join(GRIDS)} | Seconds |\n|{'---|' * (2 * len(GRIDS) + 1)}"
    for name, (case, pressure, energy) in KNOWN.items():
        cells = [name]
        for grid in GRIDS.values():
            start = time.process_time()
            (row,) = cmcfd.run(case | {"grid": grid}).points
            error = max(abs(row["pressure"] - pressure), abs(row["energy"] - energy))
            cells += [f"{error:.0e}", f"{time.process_time() - start:.1f}"]
        yield f"| {' | '.join(cells)} |"


def _random(count: int) -> Iterator[str]:
    yield "\n| Seed | Energy | Forces | Body |\n|---|---|---|---|"
    for seed in range(count):
        try:
            cells = [f"{it:.0e}" for it in identities(random_case(seed))]
        except (cmcfd.InputError, cmcfd.ComputationError) as error:
            cells = [str(error), "", ""]
        yield f"| {seed} | {' | '.join(cells)} |"


if __name__ == "__main__":
    for table in (_known(), _random(int(sys.argv[1]) if sys.argv[1:] else 21)):
        for line in table:
            print(line, flush=True)
