"""Results with made-up tables and analytic surfaces, built without the solver."""

import numpy as np

from cmcfd.diagram.records import BranchNote, Ending
from cmcfd.results.meshes.vtu import write_surface
from cmcfd.results.result import Result, split
from cmcfd.results.store.tables import plain, structured
from tests.results import shapes

TRACK = {"parameter": "h", "range": [0.5, 3]}


def row(step, volume, pressure, *, branch=0, kind="regular", multiplicity=0, index=0, **more):
    return {
        "branch": branch,
        "step": step,
        "kind": kind,
        "multiplicity": multiplicity,
        "volume": volume,
        "pressure": pressure,
        "area": 6.0,
        "energy": 6.0,
        "z_min": 0.0,
        "z_max": 1.0,
        "index": index,
        "neutral": 0,
        "mu_1": 1.0 - 2 * index,
        "mu_2": 2.0,
        "mu_3": 3.0,
        "h": 1.0,
    } | more


def _table(name, rows):
    return structured(name, list(rows[0]) if rows else [], [list(plain(r).values()) for r in rows])


def result(rows, *, folder=None, surfaces=(), notes=None, limits=(), name="made up", **options):
    """``surfaces`` go with the first rows. Other keywords are tables of the case, or warnings."""
    files = {}
    for r, surface in zip(rows, surfaces, strict=False):
        path = folder / f"branch-{r['branch']}-step-{r['step']}.vtu"
        write_surface(path, surface)
        files["branch", r["branch"], r["step"]] = path
    points, tracked = _table("points", rows), _table("limits", limits)
    warnings = options.pop("warnings", ())
    case = {"liquid": {"volume": 1}, "continuation": {"parameter": "volume", "range": [0, 9]}}
    return Result(
        name=name,
        case=case | options,
        points=points,
        limits=tracked,
        branches=split(points, "branch", notes or [BranchNote(0)]),
        curves=split(tracked, "curve", [BranchNote(n, 0) for n in np.unique(tracked["curve"])]),
        warnings=warnings,
        status="complete",
        reason="",
        size=(8, 32),
        folder=folder,
        files=files,
    )


def forked(folder=None, **options):
    """A fold at step -6, a double bifurcation at step 6, and a stable branch that leaves it."""
    rows, surfaces = [], []
    for step in range(-9, 12):
        marks = {"index": int(not -6 <= step <= 6)}
        if step == -6:
            marks |= {"kind": "fold", "multiplicity": 1, "mu_1": 1e-12}
        if step == 6:
            marks |= {"kind": "bifurcation", "multiplicity": 2, "mu_1": 1e-12, "mu_2": 1e-12}
        if step == 9:
            marks |= {"kind": "bifurcation", "multiplicity": 1, "mu_2": 1e-12}
        rows.append(row(step, 1 + (step + 6) ** 2 / 30, np.tanh((step + 6) / 7), **marks))
        surfaces.append(shapes.bridge(step / 25))
    for step in range(5):
        rows.append(row(step, 6.4 + 0.6 * step, 0.9 - 0.04 * step, branch=1))
        surfaces.append(shapes.bridge(0.3, lean=0.05 * (step + 1)))
    notes = [
        BranchNote(0, endings=(Ending("left the range"), Ending("the neck closed", early=True))),
        BranchNote(1, 0, 6, "supercritical pitchfork", "rotated copies", (Ending("closed"),)),
    ]
    return result(rows, folder=folder, surfaces=surfaces if folder else (), notes=notes, **options)


def curve(number, h, volume, *, kind="fold", multiplicity=1, index=0):
    index = np.broadcast_to(index, np.shape(h))
    return [
        {"curve": number} | row(k, v, 1.0, kind=kind, multiplicity=multiplicity, index=i, h=x)
        for k, (x, v, i) in enumerate(zip(h, volume, index, strict=True))
    ]
