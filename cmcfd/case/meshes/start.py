"""``surface.start``: a rough first surface, as formulas, as a mesh or as an inequality."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.case.source import is_path, locate
from cmcfd.case.table import Table, about
from cmcfd.case.text import narrow
from cmcfd.case.wire_files import refuse_formulas, scale_of
from cmcfd.case.wires import check_extent, scaled
from cmcfd.discretisation.options import Topology
from cmcfd.equations.problem import Setting
from cmcfd.geometry.supports import walls_of, wires_of


def read_formulas(
    surface: Table, boundary: Table, topology: Topology | None
) -> Callable[[Array, Array], Array] | None:
    if "start" not in surface:
        surface.refuse(("unit",), "surface.start")
    if "start" not in surface or isinstance(surface.get("start"), str | dict):
        return None
    if topology is None:
        raise surface.error(
            "start",
            "formulas in u and v need surface.topology, which gives those their meaning. Set it, "
            'or give a mesh file, as in start = "rough.stl".',
        )
    field = _with_scale(surface, boundary).field("start", ("u", "v"))

    def start(u: Array, v: Array) -> Array:
        u, v = np.broadcast_arrays(u, v)
        values = {"u": u, "v": v, **surface.parameters}
        return surface.finite("start", field(values), values)

    u, v = np.linspace(0, 1, 9)[:, None], np.linspace(0, 1, 17)
    points = start(*((2 * u - 1, 2 * v - 1) if topology == "rectangle" else (u, 2 * np.pi * v)))
    check_extent(surface, "start", points.reshape(-1, 3))
    return start


def read_mesh(
    surface: Table, boundary: Table, topology: Topology | None, folder: Path
) -> tuple[Array, Array] | None:
    """Vertices (n, 3) and triangles (m, 3). A copy of them takes the file's place in the case."""
    start = surface.get("start")
    if not isinstance(start, str | dict) or _is_inequality(start):
        return None
    if isinstance(start, str) and not is_path(start):
        refuse_formulas(surface, "start", folder)
    if topology is not None:
        raise surface.error(
            "start", "a mesh has a topology of its own. Remove surface.topology, or give formulas."
        )
    from cmcfd.case.meshes.coarsening import coarsened
    from cmcfd.case.meshes.file import read_triangles
    from cmcfd.case.meshes.triangles import check_mesh

    if isinstance(start, dict):
        surface.table("start").allow(("vertices", "triangles"))
    with about(surface.key("start")):
        if isinstance(start, str):
            vertices, triangles = read_triangles(locate(start, folder))
            surface.data["start"] = {"vertices": vertices.tolist(), "triangles": triangles.tolist()}
        else:
            vertices, triangles = check_mesh(start.get("vertices"), start.get("triangles"))
    vertices = scaled(_with_scale(surface, boundary), "start", vertices)
    check_extent(surface, "start", vertices)
    return coarsened(vertices, triangles)


def _is_inequality(start: object) -> bool:
    return isinstance(start, str) and not set(narrow(start)).isdisjoint("<>≤≥")


def read_region(
    surface: Table, topology: Topology | None, setting: Setting, fixed: str, near: Array | None
) -> tuple[Array, Array] | None:
    """A mesh of the free surface, if the start is an inequality that holds in the liquid."""
    if not _is_inequality(surface.get("start")):
        return None
    from cmcfd.geometry.smooth.regions import free_surface

    surface.refuse(("unit", "outward"), "a start that is no inequality")
    if topology is not None:
        raise surface.error("start", "an inequality decides the topology. Remove surface.topology.")
    if wires := wires_of(setting.supports):
        raise surface.error(
            "start",
            f"an inequality does not say where the edge meets boundary.{next(iter(wires))}.wire. "
            "Give a mesh or formulas, or leave the start out.",
        )
    own = replace(surface, expected={**surface.expected, "start": None})
    from cmcfd.case.solids.inequality import read_inequality

    liquid = read_inequality(own, "start")(surface.parameters)
    walls, period, held = (
        list(walls_of(setting.supports).values()),
        setting.period,
        setting.body.held,
    )
    points = np.array([wall.point for wall in walls] or [np.zeros(3)])
    if len(period):
        size = float(norm(period).max())
    elif held:
        size = abs(held) ** (1 / 3) if fixed == "volume" else setting.sheet.tension / abs(held)
    else:
        size = float(np.ptp(points, axis=0).max()) or 1.0
    with about(surface.key("start")), np.errstate(all="ignore"):
        return free_surface(
            liquid, walls, period, points.mean(axis=0) if near is None else near, size
        )


def _with_scale(surface: Table, boundary: Table) -> Table:
    """The table with the scale of bare coordinates: its ``unit``, or one that the wires share."""
    if "unit" in surface:
        return replace(surface, scale=scale_of(surface))
    scales = {scale_of(boundary.table(name)) for name in boundary.data} - {None}
    return replace(surface, scale=scales.pop() if len(scales) == 1 else None)
