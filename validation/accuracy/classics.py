"""Whole-run checks beyond the paper: the stability map, Brakke's catenoid, units and corners."""

import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import cmcfd
from validation.accuracy.bridges import LOWER_LIMITS, UPPER_LIMITS
from validation.accuracy.checks import Check, equal, within
from validation.accuracy.compare import BAND, fitted_order
from validation.accuracy.model import Row, gallery, on_grid, span, values
from validation.accuracy.rectangles import pinned

BRAKKE = 0.4717945  # good to six digits: catenoid_limit() is 0.47179475


def bridge_map(out: Path) -> Iterator[Check]:
    """At each saved height, the tracked events with index 0 are the two stability limits."""
    name = "bridge_map"
    start, result = time.perf_counter(), cmcfd.run("bridge-map")
    limits, seconds = result.limits, time.perf_counter() - start
    yield Check(name, "wall time", f"{seconds:.0f} s", "< 300 s", seconds < 300)
    yield within(name, "range of h", [limits["h"].min(), limits["h"].max()], [0.5, 6], 1e-9)
    changes = [
        float(row["h"])
        for curve in result.curves
        for pair in pairwise(curve.points)
        for row, other in (pair, pair[::-1])
        if row["index"] == 0 < other["index"]
    ]
    # Two curves pass through each change, and each locates it on its own.
    yield equal(name, "curves that join or leave the border", len(changes), 4)
    for one, other in zip(sorted(changes)[::2], sorted(changes)[1::2], strict=False):
        yield within(name, "h where the lower limit changes kind, on both curves", one, other, 1e-4)
    for h in (0.5, 2, 4, 5):
        rows = np.sort(limits[np.isclose(limits["h"], h) & (limits["index"] == 0)], order="volume")
        kinds = rows[["kind", "multiplicity"]].tolist()
        yield equal(name, f"h = {h}: kinds", kinds, [LOWER_LIMITS[h], UPPER_LIMITS[h]])
        true = [values(f"bridge_h{h}_{side}_stable")["V"] for side in ("min", "max")]
        yield within(name, f"h = {h}: volumes", rows["volume"][[0, -1]], true, 1e-6)


def brakke(out: Path) -> Iterator[Check]:
    """The thin catenoid turns stable at fixed volume where the fold has zero pressure."""
    case = gallery(
        "bridge",
        {"liquid.volume": 0.8},
        h=0.945,
        continuation=span("volume", 0.6, 0.8, stop="unstable"),
        track=span("h", 0.93, 0.96, save_at=[0.935, 0.94, 0.95, 0.955]),
    )
    limits = cmcfd.run(on_grid(case, "chebyshev", (48, 12))).limits
    height = Polynomial.fit(limits["pressure"], limits["h"], 5)(0)
    yield within("brakke", "separation / diameter, by ODE", height / 2, catenoid_limit(), 1e-7)
    yield within("brakke", f"against Brakke's {BRAKKE}", height / 2, BRAKKE, 1e-6)


def catenoid_limit() -> float:
    """The same ratio, a / cosh a, from the Jacobi equation on r = cosh s for |s| < a.

    An even solution of u'' + 2 u / cosh² s = c cosh² s must vanish at a and keep the volume.
    """

    def slopes(s: float, y: np.ndarray) -> np.ndarray:
        u, slope, _ = y.reshape(3, 2)  # for c = 0 and c = 1
        weight = np.cosh(s) ** 2
        return np.concatenate([slope, np.array([0, weight]) - 2 * u / weight, u * weight])

    def determinant(a: float) -> float:
        end = solve_ivp(slopes, (0, a), [1, 0, 0, 0, 0, 0], "DOP853", rtol=1e-12, atol=1e-14)
        return np.linalg.det(end.y[:, -1].reshape(3, 2)[::2])

    a = brentq(determinant, 2, 2.5, xtol=1e-13)
    return a / np.cosh(a)


def units(out: Path) -> Iterator[Check]:
    """The pendant water drop in SI, and its twin with unit radius and surface tension."""
    radius, tension, weight = 1e-3, 0.072, 998 * 9.81
    twin = gallery(
        "pendant-drop",
        R=1,
        liquid={"volume": 0, "gravity": [0, 0, -weight * radius**2 / tension]},
        continuation=span("volume", 0, 50, save_at=[10, 20], stop="unstable"),
    )
    scales = {
        "volume": radius**3,
        "pressure": tension / radius,
        "area": radius**2,
        "energy": tension * radius**2,
        "z_min": radius,
        "force_rim_z": tension * radius,
    }
    for backend, size in (("chebyshev", (40, 12)), ("fd", (32, 32))):
        si, scaled = (cmcfd.run(on_grid(c, backend, size)) for c in (gallery("pendant-drop"), twin))
        found, true = [], []
        for kind, volume in (("saved", 10), ("saved", 20), ("fold", 50)):
            ours, twins = Row(kind, near=volume * radius**3)(si), Row(kind, near=volume)(scaled)
            columns = scales if kind == "fold" else {**scales, "mu_1": radius**-2}
            found += [ours[column] / scale for column, scale in columns.items()]
            true += [twins[column] for column in columns]
        yield within("units", f"{backend}: SI against scaled", found, true, 1e-8)


def corners(out: Path) -> Iterator[Check]:
    """The corners of the pinned square make Chebyshev converge as a power of n; measure which."""
    true = values("square_V1")
    for backend, sizes in (("chebyshev", (8, 12, 16, 24)), ("fd", (32, 64, 128, 256))):
        rows = [cmcfd.run(on_grid(pinned(1, 1, 1), backend, (n, n))).points[0] for n in sizes]
        for column in ("pressure", "area"):
            errors = [row[column] / true[column] - 1 for row in rows]
            order = fitted_order(errors, sizes)
            what = f"{backend}, n = {sizes[0]} to {sizes[-1]}: order of the {column}"
            low, high = (2 - BAND, 2 + BAND) if backend == "fd" else (6, np.inf)
            yield Check("corners", what, f"{order:.2f}", f"{low} to {high}", low <= order <= high)
