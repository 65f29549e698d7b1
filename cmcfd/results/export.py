"""The stored surfaces of a run as triangle meshes for other programs."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from types import MappingProxyType
from typing import Any

import meshio
import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.case.case import Case
from cmcfd.diagram.surface import Surface
from cmcfd.errors import InputError
from cmcfd.geometry.quadmesh.faces import traced_triangles
from cmcfd.results.meshes.body import closed_body, unfold
from cmcfd.results.meshes.fea.body import Named, named_body, plain_names
from cmcfd.results.meshes.fea.formats import WRITERS as TEXT_WRITERS
from cmcfd.results.meshes.fea.remeshing import area_of, expected_triangles
from cmcfd.results.meshes.fea.sizes import MAX_TRIANGLES, check_count, check_fits, read_size
from cmcfd.results.meshes.fea.supports import supports_by_row
from cmcfd.results.meshes.vtu import cell_data, point_data, read_surface
from cmcfd.results.meshes.welding import weld
from cmcfd.results.store.unrecorded import shared_outputs

# Binary wherever there is a choice: meshio corrupts some text formats under NumPy 2.
_WRITERS: dict[str, dict[str, Any]] = {
    "vtu": {"file_format": "vtu", "binary": True},
    "vtk": {"file_format": "vtk42", "binary": True},  # many programs cannot read version 5.1
    "stl": {"file_format": "stl", "binary": True},
    "ply": {"file_format": "ply", "binary": True},
    "obj": {"file_format": "obj"},
}
FORMATS = tuple(_WRITERS)
FEA_FORMATS = ("inp", "msh")  # which always name the faces

Jobs = dict[str, tuple[Path, int]]  # for each new file's stem: the stored surface, and a body in it


def export(
    sources: Mapping[Path, Any],
    folder: Path,
    *,
    format: str,
    closed: bool,
    force: bool,
    size: float | str | None = None,
    case: Mapping[str, Any] = MappingProxyType({}),
    live_case: Case | None = None,
) -> list[Path]:
    """Write each stored surface, given with its row, to ``folder``, and return the new files.

    With ``closed``, write a watertight mesh for each body of liquid instead. One that holds no
    liquid is then left out with a warning. Existing files are replaced only with ``force``.
    With a ``size``, bodies are meshed afresh on the walls of the ``case``, or of the ``live_case``.
    """
    typed, format = format, format.lower().lstrip(".")
    if format not in (choices := FORMATS + FEA_FORMATS):
        raise InputError(f"Unknown mesh format {typed!r}. Choose from {', '.join(choices)}.")
    if not sources:
        raise InputError(
            'This run stored no surfaces. Run it into a folder, with output.surfaces = "all" '
            'or "marked".'
        )
    if size is not None and not closed:
        raise InputError(
            "A size applies only to closed bodies. Add --closed (closed=True in Python)."
        )
    stems = _with_bodies(sources) if closed else {path.stem: (path, 0) for path in sources}
    jobs = {folder / f"{stem}.{format}": job for stem, job in stems.items()}
    _check_targets({target: source for target, (source, _) in jobs.items()}, folder, force=force)
    read = lru_cache(1)(read_surface)
    length = None if size is None else _checked_size(size, case, stems, read)
    has_names = length is not None or format in FEA_FORMATS
    supports = supports_by_row(case, live_case) if has_names and closed else None
    try:
        outputs = shared_outputs(folder)
        for target, (source, body) in jobs.items():
            surface = read(source)
            with outputs.writing(target.name) as draft:
                if supports:
                    stored, own = _welded_body(surface, body), supports(sources[source])
                    named = named_body(surface, body, own, stored, length, target.name)
                    _write_named(draft, named, format, body)
                elif has_names:
                    _write_named(draft, _named_sheets(surface), format, body)
                else:
                    mesh = triangle_mesh(surface, format=format, closed=closed, body=body)
                    meshio.write(draft, mesh, **_WRITERS[format])
        if force:
            outputs.retire(rf".*\.{format}", keep={target.name for target in jobs})
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error
    return list(jobs)


def _checked_size(
    size: float | str, case: Mapping[str, Any], jobs: Jobs, read: Callable[[Path], Surface]
) -> float:
    """The size as a number, once it is known to suit every body, before any file is written."""
    length, area, width = read_size(size, case), 0.0, 0.0
    for source, body in jobs.values():
        points, triangles, _ = closed_body(read(source), body)
        own, width = area_of(points, triangles), max(width, np.ptp(points, axis=0).max())
        if expected_triangles(own, length) > MAX_TRIANGLES:  # which a folded lid overstates
            own = area_of(*_welded_body(read(source), body)[:2])
        area = max(area, own)
    check_count(area, length)
    check_fits(width, length, case)
    return length


def _tolerance(points: Array) -> float:
    return float(1e-9 * np.ptp(points, axis=0).max() + 1e-14 * np.abs(points).max())


def _welded_body(surface: Surface, body: int) -> tuple[Array, Array, Array]:
    """As ``closed_body``, without triangles that are flat or overlap."""
    points, faces, parts = closed_body(surface, body)
    faces, kept = weld(points, faces, _tolerance(points))
    return points, *unfold(points, faces, parts[kept])


def _named_sheets(surface: Surface) -> Named:
    mesh = triangle_mesh(surface, format="vtu", closed=False)
    names = [
        "_".join(["film", inside, outside]) if inside and outside else "free"
        for inside, outside in surface.sheets
    ]
    labels, parts = np.asarray(mesh.cell_data["sheet"][0]), -np.arange(len(names))
    return Named(mesh.points, mesh.cells[0].data, labels, plain_names(names), parts)


def _write_named(path: Path, named: Named, format: str, body: int) -> None:
    if format in TEXT_WRITERS:
        with open(path, "w", encoding="ascii", newline="\n") as file:
            TEXT_WRITERS[format](file, named)
        return
    mesh = meshio.Mesh(named.points, [("triangle", named.triangles.astype(np.int32))])
    if format == "stl":
        corners = named.points[named.triangles]
        _single_spacing(named.points, norm(corners - corners[:, [1, 2, 0]]).min() / 50)
    elif format in ("vtu", "vtk"):
        mesh.cell_data = _body_data(named.parts[named.labels], body)
        for name, members in named.sets.items():
            mesh.cell_data[name] = [np.bincount(members, minlength=len(named.labels)).astype("u1")]
    meshio.write(path, mesh, **_WRITERS[format])


def _body_data(parts: Array, body: int) -> dict[str, Any]:
    sheets, bodies = np.where(parts > 0, -1, -parts), np.full(len(parts), body)
    labels = {"sheet": sheets, "body": bodies, "part": np.maximum(parts, 0)}
    return {name: [numbers.astype(np.int32)] for name, numbers in labels.items()}


def _single_spacing(points: Array, limit: float) -> float:
    """The spacing of single-precision numbers among the points, which must be within a limit."""
    size, reach = np.ptp(points, axis=0).max(), np.abs(points).max()
    if (spacing := float(np.spacing(np.float32(reach)))) > limit:
        raise InputError(
            f"STL's single precision cannot hold this mesh of a surface of size {size:.3g} at "
            f"{reach:.3g} from the origin. Choose another format, or move the supports to "
            "the origin."
        )
    return spacing


def triangle_mesh(surface: Surface, *, format: str, closed: bool, body: int = 0) -> meshio.Mesh:
    """Outward triangles, none of them flat at the format's precision, with the data it can hold.

    If ``closed``, they enclose the body of that number. Otherwise they cover every sheet.
    """
    if closed:
        points, faces, parts = _welded_body(surface, body)
    else:
        points = surface.vertices
        faces, sources = traced_triangles(points, surface.faces)
        faces, kept = weld(points, faces, _tolerance(points))
    if format == "stl":
        spacing = _single_spacing(points, 1e-3 * np.ptp(points, axis=0).max())
        points = points.astype(np.float32).astype(float)
        faces, _ = weld(points, faces, spacing)

    used = np.zeros(len(points), bool)
    used[faces] = True
    mesh = meshio.Mesh(points[used], [("triangle", (np.cumsum(used, dtype=np.int32) - 1)[faces])])
    if closed and format in ("vtu", "vtk"):
        mesh.cell_data = _body_data(parts, body)
    elif format in ("vtu", "vtk"):
        labels = {name: numbers[sources[kept]] for name, numbers in cell_data(surface).items()}
        mesh.cell_data = {name: [numbers.astype(np.int32)] for name, numbers in labels.items()}
    if not closed and format in ("vtu", "vtk", "ply"):
        fields = {name: values[used] for name, values in point_data(surface).items()}
        if format == "ply":
            fields = dict(zip(("nx", "ny", "nz"), fields.pop("normal").T, strict=True)) | fields
        mesh.point_data = fields
    return mesh


def _suffixes(bodies: Sequence[str]) -> list[str]:
    """What tells the bodies' files apart, on any file system. A lone body needs nothing."""
    safe = [re.sub(r"[^\w.-]", "_", name)[:60] for name in bodies]
    if len({name.casefold() for name in safe}) < len(safe):
        safe = [f"{number}-{name}" for number, name in enumerate(safe)]
    return [f"-{name}" for name in safe] if len(safe) > 1 else [""]


def _with_bodies(sources: Mapping[Path, Any]) -> Jobs:
    """The bodies of the stored surfaces that have a positive volume."""
    if (first := read_surface(next(iter(sources)))).one_sided:
        raise InputError(
            "This film is one-sided, like a Möbius strip, so it encloses no body of liquid. "
            "Export the open surface instead."
        )
    solid, total = Jobs(), 0
    for path, row in sources.items():
        # On a path, bodies part and merge.
        names = (read_surface(path) if "leg" in row.dtype.names else first).bodies
        volumes = [f"volume_{name}" for name in names] if len(names) > 1 else ["volume"]
        least, suffixes = 1e-8 * (row["area"] / len(volumes)) ** 1.5, _suffixes(names)
        full = (body for body, volume in enumerate(volumes) if row[volume] > least)
        solid |= {path.stem + suffixes[body]: (path, body) for body in full}
        total += len(volumes)
    if not solid:
        raise InputError(
            "There is no body of liquid to close: the volume is zero, as for a flat film, or "
            "negative. Export the open surface instead or, in a tube, raise liquid.volume until "
            "the meniscus clears the wall's point."
        )
    if missing := total - len(solid):
        what = "bodies" if total > len(sources) else "surfaces"
        warnings.warn(
            f"Left out {missing} of {total} {what}: with a volume of zero or less, "
            "there is no body of liquid to close.",
            stacklevel=4,
        )
    return solid


def _check_targets(jobs: dict[Path, Path], folder: Path, *, force: bool) -> None:
    taken = [target for target in jobs if target.exists()]
    if any(target.resolve() == jobs[target].resolve() for target in taken):
        raise InputError(f"{folder} holds the run's own surfaces. Export to another folder.")
    if taken and not force:
        others = f" and {len(taken) - 1} more" if len(taken) > 1 else ""
        raise InputError(
            f"The export would replace {taken[0]}{others}. Choose another folder, or use --force "
            "(force=True in Python)."
        )
