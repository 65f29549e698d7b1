"""Surfaces small enough for a web page: thinned, rounded to 16 bits, and sharing their faces."""

import base64
from typing import TYPE_CHECKING, Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.results.figures.traces import is_event
from cmcfd.results.meshes.cells import at_nodes, outlines, triangles
from cmcfd.results.meshes.thinning import thinned

if TYPE_CHECKING:
    from cmcfd.results.result import Result

# A node takes 9.3 characters, so a page's surfaces stay under 10 MB.
_PAGE_NODES = 1_000_000
_MOST_NODES = 10_000
_MOST_SURFACES = 1500


def pack_surfaces(result: "Result") -> dict[str, Any]:
    """JSON values: ``surfaces`` by row number in ``points``, and the ``grids`` that they name."""
    chosen = _chosen(result)
    nodes = min(_MOST_NODES, _PAGE_NODES // max(len(chosen), 1))
    surfaces: dict[int, Any] = {}
    grids: dict[str, Any] = {}
    for number in chosen.tolist():
        row = result.points[number]
        surface = thinned(result.surface(int(row["branch"]), int(row["step"])), nodes)
        grid = "x".join(map(str, surface.points.shape[:2]))
        if grid not in grids:
            grids[grid] = {
                "faces": _encoded(triangles(surface).T, "<u2"),
                "outlines": [loop.tolist() for loop in outlines(surface)],
            }
        points = at_nodes(surface, surface.points)
        low, unit = points.min(axis=0), np.ptp(points, axis=0).max() / 65535
        surfaces[number] = {
            "grid": grid,
            "low": low.tolist(),
            "unit": float(unit),
            "points": _encoded(((points - low) / unit).T, "<u2"),
        }
        if len(surface.modes):
            k = critical_mode(row, len(surface.modes))
            mode = np.nan_to_num(at_nodes(surface, surface.modes[k - 1]))
            peak = mode[np.abs(mode).argmax()] or 1
            surfaces[number] |= {"mode": k, "values": _encoded(127 * mode / peak, "i1")}
    return {"surfaces": surfaces, "grids": grids}


def critical_mode(row: Any, count: int) -> int:
    """The number, from 1, of the mode whose eigenvalue vanishes at an event; else the lowest."""
    names = [name for k in range(count) if (name := f"mu_{k + 1}") in row.dtype.names]
    if not names or not is_event(row):
        return 1
    return 1 + int(np.nan_to_num(np.abs([row[name] for name in names]), nan=np.inf).argmin())


def _chosen(result: "Result") -> Array:
    """The rows with surfaces. Of too many, keep the marked ones and a spread of the others."""
    points = result.points
    stored = np.array([result.has_surface(int(r["branch"]), int(r["step"])) for r in points], bool)
    plain = points["kind"] == "regular"
    chosen = np.empty(0, int)
    for group in (is_event(points), ~is_event(points) & ~plain, plain):
        rows = np.flatnonzero(stored & group)
        count = min(len(rows), _MOST_SURFACES - len(chosen))
        chosen = np.append(chosen, rows[np.rint(np.linspace(0, len(rows) - 1, count)).astype(int)])
    return chosen


def _encoded(values: Array, dtype: str) -> str:
    return base64.b64encode(np.rint(values).astype(dtype).tobytes()).decode()
