"""Frames: wires that meet at their ends, under a start mesh."""

from collections.abc import Mapping

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.geometry.quadmesh.faces import sides
from cmcfd.geometry.wires import GAP, Curve, extent

Readings = tuple[Curve | None, Curve | None]  # a wire as an open one and as a ring, where it can be


def face_counts(mesh: tuple[Array, Array]) -> tuple[Array, Array]:
    """A mesh's edges (k, 2), and how many faces each has."""
    return np.unique(np.sort(sides(mesh[1])), axis=0, return_counts=True)


def _misfit(wire: Curve, edges: Array) -> float:
    """How far a wire strays from some edges (k, 2, 3)."""
    steps, offsets = (
        edges[:, 1] - edges[:, 0],
        wire.sample(np.linspace(0, 1, 65))[:, None] - edges[:, 0],
    )
    parts = np.clip(dot(offsets, steps) / dot(steps, steps), 0, 1)
    return float(norm(offsets - parts[..., None] * steps).min(axis=1).max())


def struts(wires: Mapping[str, Readings], mesh: tuple[Array, Array] | None) -> set[str]:
    """The names of the open wires both of whose ends meet the ends or corners of others.

    A list of points can be read either way. It is a ring if the mesh's edge follows it all round.
    """
    edges = None
    if mesh is not None:
        pairs, counts = face_counts(mesh)
        edges = mesh[0][pairs[counts != 2]] if (counts != 2).any() else None
    chosen = {}
    for name, (line, ring) in wires.items():
        if line and ring and edges is not None:
            slack = 0.05 * extent(line.sample(np.linspace(0, 1, 33)))
            ring = None if _misfit(ring, edges) > 2 * _misfit(line, edges) + slack else ring
        if wire := ring or line:
            chosen[name] = wire
    joints = {
        k: wire.sample(np.r_[wire.corners, [0.0, 1.0][: 2 * (not wire.closed)]])
        for k, wire in chosen.items()
        if wire.corners or not wire.closed
    }
    found = set()
    for name, wire in chosen.items():
        others = np.vstack([np.zeros((0, 3)), *(own for k, own in joints.items() if k != name)])
        ends = wire.sample(np.array([0.0, 1.0]))
        reach = 10 * GAP * extent(wire.sample(np.linspace(0, 1, 33)))
        if (
            not wire.closed
            and (norm(ends[:, None] - others).min(axis=1, initial=np.inf) < reach).all()
        ):
            found.add(name)
    return found
