"""One body of liquid as triangles with named faces."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmcfd.arrays import Array
from cmcfd.diagram.surface import Surface
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.supports import Supports, wires_of
from cmcfd.results.meshes.fea.curves import Curve, curves_of
from cmcfd.results.meshes.fea.faces import divided, without_slivers
from cmcfd.results.meshes.fea.mesh import TILT, Mesh, first_mesh, is_closed
from cmcfd.results.meshes.fea.remeshing import LEAST_ANGLE, remeshed


@dataclass(frozen=True, eq=False)
class Named:
    """Triangles with the number (m,) of each one's smooth face, and the faces' names and parts."""

    points: Array
    triangles: Array
    labels: Array
    names: Sequence[str]
    parts: Array

    @property
    def sets(self) -> dict[str, Array]:
        """The numbers of the triangles under each name, free surface first."""
        names = np.array(self.names)[self.labels]
        order = sorted(set(names.tolist()), key=lambda name: (name != "free", name))
        return {name: np.flatnonzero(names == name) for name in order}


def named_body(
    surface: Surface,
    body: int,
    supports: Supports,
    stored: tuple[Array, Array, Array],
    size: float | None,
    title: str,
) -> Named:
    """A body from its ``stored`` points, triangles and parts; meshed afresh if there is a size."""
    used, triangles = np.unique(stored[1], return_inverse=True)
    points, triangles = stored[0][used], triangles.reshape(-1, 3)
    if not is_closed(triangles):
        raise InputError(
            f"The stored body of {title} has an edge with other than two faces, so it cannot be "
            "meshed or named. Export it without a size, as vtu, vtk, stl, ply or obj."
        )
    faces, labels = divided(surface, body, supports, points, triangles, stored[2])
    if size is not None:
        labels = without_slivers(points, triangles, labels, faces, size)
    curves = curves_of(points, triangles, labels, faces, wires_of(supports))
    if size is not None:
        mesh = remeshed(first_mesh(points, triangles, labels, faces, curves, size), size)
        _warn_if_poor(mesh, title)
        points, triangles, labels = mesh.vertices.points, mesh.triangles, mesh.labels
    names = [face.name or _lid_name(number, curves) for number, face in enumerate(faces)]
    parts = np.array([face.part for face in faces])
    return Named(points, triangles, labels, plain_names(names), parts)


def _lid_name(face: int, curves: Sequence[Curve]) -> str:
    """After the wire that runs furthest along it."""
    lengths: dict[str, float] = {}
    for curve in curves:
        if curve.track and face in curve.faces:
            lengths[curve.track.name] = lengths.get(curve.track.name, 0) + curve.lengths[-1]
    # Rounded, so that the first of two equal wires wins on every grid.
    longest = max(sorted(lengths), key=lambda name: float(f"{lengths[name]:.3g}"), default="")
    return f"lid_{longest}".rstrip("_")


def plain_names(names: Sequence[str]) -> list[str]:
    """Names of ASCII letters, digits and _, which differ even where letter case does not count."""
    plain: dict[str, str] = {}
    for name in dict.fromkeys(names):
        stem = new = re.sub(r"[^A-Za-z0-9]", "_", name)[:70]
        for number in range(2, len(plain) + 2):
            if new.lower() in map(str.lower, plain.values()):
                new = f"{stem}_{number}"
        plain[name] = new
    return [plain[name] for name in names]


def _warn_if_poor(mesh: Mesh, title: str) -> None:
    angles, tilts = mesh.measure(mesh.triangles, mesh.labels)
    points = mesh.vertices.points
    faults = {
        f"have an angle under {LEAST_ANGLE:g}°": LEAST_ANGLE - angles,
        "stray from the surface": tilts - TILT,
    }
    for words, excess in faults.items():
        if count := np.count_nonzero(excess > 0):
            worst = points[mesh.triangles[excess.argmax()]].mean(axis=0)
            warnings.warn(
                f"In {title}, {count} of {len(angles)} triangles {words}, the worst at "
                f"{place_text(worst, float(np.ptp(points, axis=0).max()))}. Try a smaller size, or "
                "solve on a finer grid.",
                stacklevel=2,
            )
