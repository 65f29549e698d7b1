"""The three examples of Brubaker's paper: the cap, the rivulet and the bridge."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy import pi
from scipy.optimize import brentq

import cmcfd
from validation.accuracy import figures
from validation.accuracy.checks import Check, equal, same_marks, within
from validation.accuracy.model import Row, gallery, on_grid, span, values
from validation.accuracy.rectangles import half_wave


def exact_cap(volume: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """λ and the height z, from volume = π z (3 + z²) / 6."""
    height = 2 * np.sinh(np.arcsinh(3 * volume / pi) / 3)
    return -4 * height / (1 + height**2), height


def exact_rivulet(volume: float, width: float) -> tuple[float, float]:
    """λ and μ₀ of the cylinder that leaves its wires at the angle ζ."""

    def excess(zeta: float) -> float:
        return 2 * width**2 * (zeta / np.sin(zeta) ** 2 - 1 / np.tan(zeta)) - volume

    zeta = brentq(excess, 1e-4, pi - 1e-4, xtol=1e-15)
    curvature = -np.sin(zeta) / width
    return curvature, curvature**2 * (pi**2 / (4 * zeta**2) - 1) + pi**2 / 4


def cap(out: Path) -> Iterator[Check]:
    name = "paper_cap"
    pressures, heights = {}, {}
    for n in (12, 16, 20, 24, 32, 40):
        result = cmcfd.run(on_grid(gallery("cap", {"grid.map": "conformal"}), "chebyshev", (n, n)))
        rows = result.branches[0].points
        rows = rows[rows["volume"] > 1e-9]
        curvature, height = exact_cap(rows["volume"])
        pressures[f"n = {n}"] = rows["volume"], rows["lambda"] / curvature - 1
        heights[f"n = {n}"] = rows["volume"], rows["z_max"] / height - 1
        reached = f"{rows['volume'].max():.10g}, {rows['index'].max()}"
        yield equal(name, f"n = {n}: last volume, highest index", reached, "7, 0")
        if n == 24:
            yield within(name, "n = 24: λ at every point", rows["lambda"], curvature, 1e-7)
            yield within(name, "n = 24: height at every point", rows["z_max"], height, 1e-6)
    errors = {"relative error of λ": pressures, "relative error of the height": heights}
    shapes = [Row("saved", near=volume) for volume in (0.5, 2, 6)]
    figures.draw(out / "paper-cap.png", result, errors, shapes)


def rivulet(out: Path) -> Iterator[Check]:
    name = "paper_rivulet"
    case = gallery("rivulet")
    result = cmcfd.run(on_grid(case, "chebyshev", (32, 32)))
    onset = values("rivulet_l0.2_destabilises")["V"]
    yield equal(name, "events", len(result.events), 1)
    yield within(name, "V*, n = 32", result.events["volume"], onset, 1e-8)
    bulged = result.branches[1]
    yield equal(name, "new branch", bulged.origin, "supercritical pitchfork")
    yield equal(name, "its highest index", bulged.points["index"].max(), 0)
    yield same_marks(name, result, [cmcfd.run(case)])

    wide = gallery("rivulet", continuation=span("volume", 0, 2, eigenvalues=8))
    wide = cmcfd.run(on_grid(wide, "chebyshev", (48, 16)))
    crossings = [onset, values("rivulet_l0.2_restabilises")["V"]]
    yield equal(name, "events up to V = 2", len(wide.events), 2)
    yield within(name, "return to stability", wide.events["volume"].max(), crossings[1], 1e-8)
    rows = wide.branches[0].points
    rows = rows[rows["volume"] > 1e-9]
    curvature, mu = np.transpose([exact_rivulet(volume, 0.2) for volume in rows["volume"]])
    found = np.array([half_wave(wide, row) for row in rows])
    yield within(name, "λ at every point", rows["lambda"], curvature, 1e-8)
    yield within(name, "μ₀ at every point, absolute", found - mu, 0, 1e-8)
    errors = {
        "error of λ": {"48 × 16": (rows["volume"], rows["lambda"] - curvature)},
        "error of μ₀": {"48 × 16": (rows["volume"], found - mu)},
    }
    shapes = [Row("saved", near=v, branch=b) for v, b in ((0.1, 0), (0.25, 0), (0.25, 1), (0.4, 1))]
    figures.draw(out / "paper-rivulet.png", result, errors, shapes)


def rivulet_widths(out: Path) -> Iterator[Check]:
    """Just below the threshold width, μ₀ dips under zero for a short stretch only."""
    name = "paper_rivulet_widths"
    peak = values("rivulet_threshold")["V"]
    for width, count in ((0.364, 2), (0.366, 0)):
        case = gallery("rivulet", l=width, continuation=span("volume", 0, 2))
        result = cmcfd.run(on_grid(case, "chebyshev", (28, 12)))
        yield equal(name, f"l = {width}: crossings", len(result.events), count)
        if count:
            true = [
                brentq(lambda v, w: exact_rivulet(v, w)[1], *ends, args=(width,), xtol=1e-14)
                for ends in ((0.5, peak), (peak, 1.5))
            ]
            found = np.sort(result.events["volume"])
            yield within(name, f"l = {width}: their volumes", found, true, 1e-8)
        yield same_marks(name, result, [cmcfd.run(case)])


def bridge(out: Path) -> Iterator[Check]:
    name = "paper_bridge"
    start = time.process_time()
    default = cmcfd.run("bridge")
    seconds = time.process_time() - start
    yield Check(
        name, "processor time on the default grid", f"{seconds:.0f} s", "< 60 s", seconds < 60
    )

    case = gallery("bridge", {"continuation.range": [0.7, 12]})
    result = cmcfd.run(on_grid(case, "chebyshev", (36, 36)))
    events = np.sort(result.events, order="volume")
    kinds = events[["branch", "kind", "multiplicity"]].tolist()
    expected = [(0, "fold", 1), (0, "bifurcation", 2), (0, "bifurcation", 2)]
    yield equal(name, "events: branch, kind, multiplicity", kinds, expected)
    for label, key in (
        ("fold", "min_stable"),
        ("first double point", "max_stable"),
        ("second double point", "m2_bifurcation"),
    ):
        true = values(f"bridge_h1_{key}")["V"]
        found = events["volume"][np.argmin(abs(events["volume"] - true))]
        yield within(name, label, found, true, 1e-8)
    one, two = (branch.points for branch in result.branches[1:])
    counts = set(one[["index", "neutral"]].tolist())
    yield equal(name, "one bulge: index, neutral modes", counts, {(0, 1)})
    yield within(name, "one bulge: last volume", one["volume"].max(), 12, 1e-9)
    yield equal(name, "two bulges: stable points", np.count_nonzero(two["index"] == 0), 0)
    yield same_marks(name, result, [default])
    shapes = [Row("saved", near=v, branch=b) for v, b in ((2.5, 0), (5, 0), (8, 0), (8, 1))]
    figures.draw(out / "paper-bridge.png", result, {}, [*shapes, Row("end", branch=2)])
