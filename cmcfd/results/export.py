"""The stored surfaces of a run as triangle meshes for other programs."""

import re
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from cmcfd.diagram.surface import Surface
from cmcfd.errors import InputError
from cmcfd.geometry.quadmesh.faces import traced_triangles
from cmcfd.results.meshes.body import closed_body, unfold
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

Jobs = dict[str, tuple[Path, int]]  # for each new file's stem: the stored surface, and a body in it


def export(
    sources: Mapping[Path, Any], folder: Path, *, format: str, closed: bool, force: bool
) -> list[Path]:
    """Write each stored surface, given with its row, to ``folder``, and return the new files.

    With ``closed``, write a watertight mesh for each body of liquid instead. One that holds no
    liquid is then left out with a warning. Existing files are replaced only with ``force``.
    """
    format = format.lower().lstrip(".")
    if format not in FORMATS:
        raise InputError(f"Unknown mesh format {format!r}. Choose from {', '.join(FORMATS)}.")
    if not sources:
        raise InputError(
            'This run stored no surfaces. Run it into a folder, with output.surfaces = "all" '
            'or "marked".'
        )
    stems = _with_bodies(sources) if closed else {path.stem: (path, 0) for path in sources}
    jobs = {folder / f"{stem}.{format}": job for stem, job in stems.items()}
    _check_targets({target: source for target, (source, _) in jobs.items()}, folder, force=force)
    read = lru_cache(1)(read_surface)
    try:
        outputs = shared_outputs(folder)
        for target, (source, body) in jobs.items():
            mesh = triangle_mesh(read(source), format=format, closed=closed, body=body)
            with outputs.writing(target.name) as draft:
                meshio.write(draft, mesh, **_WRITERS[format])
        if force:
            outputs.retire(rf".*\.{format}", keep={target.name for target in jobs})
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error
    return list(jobs)


def triangle_mesh(surface: Surface, *, format: str, closed: bool, body: int = 0) -> meshio.Mesh:
    """Outward triangles, none of them flat at the format's precision, with the data it can hold.

    If ``closed``, they enclose the body of that number. Otherwise they cover every sheet.
    """
    if closed:
        points, faces, parts = closed_body(surface, body)
    else:
        points = surface.vertices
        faces, sources = traced_triangles(points, surface.faces)
    size, reach = np.ptp(points, axis=0).max(), np.abs(points).max()
    faces, kept = weld(points, faces, 1e-9 * size + 1e-14 * reach)
    if closed:
        faces, parts = unfold(points, faces, parts[kept])
    if format == "stl":
        spacing = float(np.spacing(np.float32(reach)))
        if spacing > 1e-3 * size:
            raise InputError(
                f"STL's single precision cannot hold a surface of size {size:.3g} at {reach:.3g} "
                "from the origin. Choose another format, or move the supports to the origin."
            )
        points = points.astype(np.float32).astype(float)
        faces, _ = weld(points, faces, spacing)

    used = np.zeros(len(points), bool)
    used[faces] = True
    mesh = meshio.Mesh(points[used], [("triangle", (np.cumsum(used, dtype=np.int32) - 1)[faces])])
    if closed and format in ("vtu", "vtk"):
        sheets, bodies = np.where(parts > 0, -1, -parts), np.full(len(parts), body)
        labels = {"sheet": sheets, "body": bodies, "part": np.maximum(parts, 0)}
        mesh.cell_data = {name: [numbers.astype(np.int32)] for name, numbers in labels.items()}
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
    count, suffixes = len(first.bodies) or 1, _suffixes(first.bodies)
    volumes = [f"volume_{name}" for name in first.bodies] if count > 1 else ["volume"]
    solid = {
        path.stem + suffixes[body]: (path, body)
        for path, row in sources.items()
        for body, volume in enumerate(volumes)
        if row[volume] > 1e-8 * (row["area"] / count) ** 1.5
    }
    if not solid:
        raise InputError(
            "There is no body of liquid to close: the volume is zero, as for a flat film, or "
            "negative. Export the open surface instead or, in a tube, raise liquid.volume until "
            "the meniscus clears the wall's point."
        )
    if missing := count * len(sources) - len(solid):
        what = "bodies" if count > 1 else "surfaces"
        warnings.warn(
            f"Left out {missing} of {count * len(sources)} {what}: with a volume of zero or less, "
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
