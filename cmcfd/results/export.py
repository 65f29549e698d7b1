"""The stored surfaces of a run as triangle meshes for other programs."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from cmcfd.diagram.surface import Surface
from cmcfd.errors import InputError
from cmcfd.geometry.quadmesh.faces import triangles
from cmcfd.results.meshes.body import closed_body, unfold
from cmcfd.results.meshes.vtu import point_data, read_surface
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


def export(
    sources: Mapping[Path, Any], folder: Path, *, format: str, closed: bool, force: bool
) -> list[Path]:
    """Write each stored surface, given with its row, to ``folder``, and return the new files.

    With ``closed``, write the watertight body of liquid instead. A surface that holds no liquid is
    then left out with a warning. Existing files are replaced only with ``force``.
    """
    format = format.lower().lstrip(".")
    if format not in FORMATS:
        raise InputError(f"Unknown mesh format {format!r}. Choose from {', '.join(FORMATS)}.")
    if not sources:
        raise InputError(
            'This run stored no surfaces. Run it into a folder, with output.surfaces = "all" '
            'or "marked".'
        )
    paths = _with_bodies(sources) if closed else sources
    jobs = {folder / f"{path.stem}.{format}": path for path in paths}
    _check_targets(jobs, folder, force=force)
    try:
        outputs = shared_outputs(folder)
        for target, source in jobs.items():
            mesh = triangle_mesh(read_surface(source), format=format, closed=closed)
            with outputs.writing(target.name) as draft:
                meshio.write(draft, mesh, **_WRITERS[format])
        if force:
            outputs.retire(rf".*\.{format}", keep={target.name for target in jobs})
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error
    return list(jobs)


def triangle_mesh(surface: Surface, *, format: str, closed: bool) -> meshio.Mesh:
    """Outward triangles, none of them flat at the format's precision, with the data it can hold."""
    if closed:
        points, faces, parts = closed_body(surface)
    else:
        points, faces = surface.vertices, triangles(surface.vertices, surface.faces)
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
        mesh.cell_data = {"part": [parts]}
    elif not closed and format in ("vtu", "vtk", "ply"):
        fields = {name: values[used] for name, values in point_data(surface).items()}
        if format == "ply":
            fields = dict(zip(("nx", "ny", "nz"), fields.pop("normal").T, strict=True)) | fields
        mesh.point_data = fields
    return mesh


def _with_bodies(sources: Mapping[Path, Any]) -> list[Path]:
    """The stored surfaces that enclose a positive volume."""
    if read_surface(next(iter(sources))).one_sided:
        raise InputError(
            "This film is one-sided, like a Möbius strip, so it encloses no body of liquid. "
            "Export the open surface instead."
        )
    solid = [path for path, row in sources.items() if row["volume"] > 1e-8 * row["area"] ** 1.5]
    if not solid:
        raise InputError(
            "There is no body of liquid to close: the volume is zero, as for a flat film, or "
            "negative. Export the open surface instead or, in a tube, raise liquid.volume until "
            "the meniscus clears the wall's point."
        )
    if missing := len(sources) - len(solid):
        warnings.warn(
            f"Left out {missing} of {len(sources)} surfaces: with a volume of zero or less, "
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
