"""A part from a STEP file, with the file's own surfaces and unit.

Open CASCADE prints as it reads, and may crash on a damaged file, so it has a process of its own.
"""

import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.case.meshes.triangles import check_count, weld_and_trace
from cmcfd.case.parts import step_worker
from cmcfd.case.parts.part import Part
from cmcfd.case.text import about_file, as_text, excerpt, read_bytes, unfenced
from cmcfd.errors import InputError
from cmcfd.geometry.shells.fitting import curved_through, lie_on, plane_through
from cmcfd.geometry.shells.freeform import freeform
from cmcfd.geometry.shells.mesh import Mesh, components, members
from cmcfd.geometry.shells.soundness import check_closed, facing_outwards
from cmcfd.geometry.shells.splitting import MAX_PIECES
from cmcfd.geometry.shells.surfaces import Surface

SECONDS = 300
_SAME = 1e-7  # of the size: surfaces that are closer than this are one


def read_step(path: Path) -> Part:
    data = read_bytes(path)
    with about_file(path):
        arrays = _arrays(data)
        kinds = arrays["kinds"].tolist()
        faces = [Mesh(arrays[f"points {k}"], arrays[f"triangles {k}"]) for k in range(len(kinds))]
        counts = [len(face.triangles) for face in faces]
        check_count(sum(counts))
        if not sum(counts):
            raise InputError("its solid has no faces that can be read. Export the part again.")
        corners = np.concatenate([face.corners for face in faces]).reshape(-1, 3)
        points, triangles, kept = weld_and_trace(corners, np.arange(len(corners)).reshape(-1, 3))
        check_closed(mesh := Mesh(points, triangles))
        used, labels = np.unique(np.repeat(range(len(faces)), counts)[kept], return_inverse=True)
        mesh, rounding, surfaces = facing_outwards(mesh), _SAME * mesh.size, []
        is_turned = (mesh.triangles != triangles).any(axis=1)
        for k, own in zip(used, members(labels), strict=True):
            face = Mesh(faces[k].points, faces[k].triangles[:, :: -1 if is_turned[own[0]] else 1])
            surfaces.append(_surface(kinds[k], arrays[f"numbers {k}"], face, rounding))
        return Part(mesh, *_merged(mesh, labels, surfaces, rounding), str(arrays["unit"]))


def _arrays(data: bytes) -> dict[str, Array]:
    if find_spec("OCP") is None:
        raise InputError(
            "the format needs the library cadquery-ocp-novtk, which is not installed. In a clone "
            'of cmcfd, run: pip install ".[step]"'
        )
    text = unfenced(as_text(data) or "")
    if "END-ISO-10303-21" not in text:
        raise InputError("the content is cut short, or is not STEP. Export the part again.")
    with tempfile.TemporaryDirectory(prefix="cmcfd-") as scratch:
        source, target = Path(scratch, "part.step"), Path(scratch, "part.npz")
        source.write_bytes(text.replace("\xa0", " ").strip().encode("ascii", errors="replace"))
        try:
            done = subprocess.run(
                [sys.executable, "-P", step_worker.__file__, source, target, str(MAX_PIECES)],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                timeout=SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"the part was not read within {SECONDS} s, the limit. Keep only what the liquid "
                "can reach."
            ) from None
        if done.returncode == 0:
            with np.load(target) as arrays:
                return dict(arrays)
    said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if done.returncode == step_worker.REFUSED:
        raise InputError(said)
    raise InputError(
        f"Open CASCADE could not read the part ({excerpt(said or 'it crashed', 100)}). Export it "
        "again, or as STL."
    )


def _surface(kind: str, numbers: Array, face: Mesh, rounding: float) -> Surface:
    """A face's surface. In place of its ``numbers``, a free form has its normals."""
    places, every = face.corners.mean(axis=1), np.arange(len(face.triangles))
    if kind != "freeform":
        # A cone has two nappes, and a torus that crosses its axis has an inner part.
        mirrored = numbers * np.r_[1, 1, 1, -1, -1, -1, 1, 1, -1][: len(numbers)]
        choices = Surface(kind, numbers), Surface(kind, mirrored)
        surface = min(choices, key=lambda own: np.abs(own.wall().height(face.points)).max())
        if kind == "plane":  # its point may be anywhere
            surface = Surface(kind, np.r_[surface.wall().project(places.mean(axis=0)), numbers[3:]])
        return surface.facing(places, face.spans)
    # Some programs write every surface as a spline.
    if lie_on(plane := plane_through(face, every, rounding), face, every, rounding).all():
        return plane
    if simple := curved_through(face, every, rounding):
        return simple
    rough = np.zeros(face.points.shape)
    np.add.at(rough, face.triangles, face.spans[:, None])
    # A spline has no normal where it shrinks to a point.
    exact, rough = unit(numbers) * np.sign(np.vdot(unit(numbers), rough)), unit(rough)
    is_sure = (dot(exact, rough) > 0.9) & (norm(numbers) > 1e-6 * norm(numbers).max())
    normals = np.where(is_sure[:, None], exact, rough)
    return Surface("freeform", freeform(face, rounding, normals).patches.ravel())


def _merged(
    mesh: Mesh, labels: Array, surfaces: list[Surface], rounding: float
) -> tuple[Array, list[Surface]]:
    """The pieces, once neighbours on one surface are one, such as the halves of a cylinder."""
    sides, triangles = mesh.borders(labels)[0], members(labels)
    pairs = np.unique(np.sort(labels[np.c_[sides, mesh.twins[sides]] // 3]), axis=0)

    def are_one(first: int, second: int) -> bool:
        if not surfaces[first].kind == surfaces[second].kind != "freeform":
            return False
        points = mesh.points[np.unique(mesh.triangles[np.r_[triangles[first], triangles[second]]])]
        points = np.r_[points, points.mean(axis=0, keepdims=True) + 1e-3 * np.ptp(points, axis=0)]
        heights = [surfaces[piece].wall().height(points) for piece in (first, second)]
        return bool(np.abs(heights[0] - heights[1]).max() < rounding)

    same = pairs[np.array([are_one(*pair) for pair in pairs.tolist()], bool)]
    groups = components(len(surfaces), *same.T)
    return groups[labels], [surfaces[own[0]] for own in members(groups)]
