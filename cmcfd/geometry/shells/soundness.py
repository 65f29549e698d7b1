"""Whether triangles bound a solid, and which way they must face for that."""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.shells.mesh import Mesh, components, members

MAX_SHELLS = 1000
_BATCH = 256  # triangles, whose possible crossings are tried together


def check_closed(mesh: Mesh) -> None:
    """Refuse a mesh unless just two triangles meet at each edge."""
    edges, counts = np.unique(np.sort(mesh.ends) @ [len(mesh.points), 1], return_counts=True)
    if (counts == 2).all():
        return
    worst = counts.argmin() if counts.min() == 1 else counts.argmax()
    ends = mesh.points[list(divmod(edges[worst], len(mesh.points)))]
    edge = " to ".join(place_text(end, mesh.size) for end in ends)
    if counts[worst] == 1:
        raise InputError(
            f"the mesh is open: {np.count_nonzero(counts == 1)} edges have a triangle on one side "
            f"only, such as that from {edge}. Close its holes, or export the part as a solid."
        )
    raise InputError(
        f"{counts[worst]} triangles share the edge from {edge}, where a solid has two. Unite the "
        "bodies that touch there, or remove the inner faces."
    )


def facing_outwards(mesh: Mesh) -> Mesh:
    """The closed mesh with all its triangles facing out of the solid.

    A shell that lies within an odd number of others is the wall of a cavity.
    """
    count, own = len(mesh.triangles), np.arange(mesh.triangles.size) // 3
    # Each triangle has two faces. Those that see the same side of a shell are linked.
    clash = mesh.ends[:, 0] == mesh.ends[mesh.twins, 0]
    other = mesh.twins // 3
    links = np.r_[own, own + count], np.r_[other + count * clash, other + count * ~clash]
    front, back = components(2 * count, *links).reshape(2, count)
    if (front == back).any():
        place = place_text(mesh.points[mesh.ends[clash & (front == back)[own]][0, 0]], mesh.size)
        raise InputError(f"the mesh has no inside: it is one-sided, near {place}. Repair it.")
    shells = members(np.unique(np.minimum(front, back), return_inverse=True)[1])
    if len(shells) > MAX_SHELLS:
        raise InputError(f"there are over {MAX_SHELLS} separate shells, the limit. Keep fewer.")
    signs = np.where(front < back, 1, -1)
    probes = np.array([mesh.corners[shell[0]].mean(axis=0) for shell in shells])
    depths = np.zeros(len(shells), int)
    for number, shell in enumerate(shells):
        corners = mesh.corners[shell]
        volume = signs[shell] @ dot(corners[:, 0] - probes[number], mesh.spans[shell]) / 3
        if abs(volume) < 1e-9 * mesh.areas[shell].sum() ** 1.5:
            place = place_text(probes[number], mesh.size)
            raise InputError(f"the shell at {place} encloses no volume. Thicken it, or remove it.")
        signs[shell] *= int(np.sign(volume))
        low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        for inner in np.flatnonzero(((low < probes) & (probes < high)).all(axis=1)):
            if inner != number:
                depths[inner] += signs[shell] @ _solid_angles(corners - probes[inner]) > 2 * np.pi
    for shell, depth in zip(shells, depths, strict=True):
        signs[shell] *= (-1) ** depth
    return Mesh(mesh.points, np.where(signs[:, None] > 0, mesh.triangles, mesh.triangles[:, ::-1]))


def _solid_angles(corners: Array) -> Array:
    """Those that triangles subtend at the origin, by Van Oosterom and Strackee's formula."""
    a, b, c = (corners / norm(corners)[..., None]).transpose(1, 0, 2)
    return 2 * np.arctan2(dot(a, cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))


def check_apart(mesh: Mesh, rounding: float) -> None:
    """Refuse a mesh in which a side passes through a triangle, or ends on one of another shell."""
    import shapely

    shells = mesh.groups(np.ones(mesh.triangles.size, bool))
    low, high = mesh.corners.min(axis=1) - rounding, mesh.corners.max(axis=1) + rounding
    # The tree is plane. Seen along the axis on which the triangles are longest, few overlap.
    depth = (high - low).sum(axis=0).argmax()
    boxes = shapely.box(*np.delete(low, depth, axis=1).T, *np.delete(high, depth, axis=1).T)
    tree = shapely.STRtree(boxes)
    for start in range(0, len(boxes), _BATCH):
        flat, other = tree.query(boxes[start : start + _BATCH])
        flat += start
        near = (low[flat, depth] <= high[other, depth]) & (low[other, depth] <= high[flat, depth])
        near &= mesh.widths[flat] > 10 * rounding  # a narrower one has no sure plane
        flat, other = flat[near], other[near]
        heights = dot(mesh.corners[other] - mesh.corners[flat, :1], mesh.normals[flat, None])
        ahead = np.roll(heights, -1, axis=1)
        margin = np.where(shells[flat] == shells[other], 2, -1)[:, None] * rounding
        crosses = (np.minimum(heights, ahead) < -margin) & (np.maximum(heights, ahead) > margin)
        pair, k = np.nonzero(crosses & (np.abs(heights - ahead) > 4 * rounding))
        flat, other, above, below = flat[pair], other[pair], heights[pair, k], ahead[pair, k]
        first, second = mesh.corners[other, k], mesh.corners[other, (k + 1) % 3]
        places = first + (above / (above - below))[:, None] * (second - first)
        corners = mesh.corners[flat]
        turns = cross(np.roll(corners, -1, axis=1) - corners, places[:, None] - corners)
        is_within = dot(turns, mesh.normals[flat, None]).min(axis=1) >= -1e-9 * mesh.areas[flat]
        if is_within.any():
            hit = is_within.argmax()
            place = place_text(places[hit], mesh.size)
            if shells[flat[hit]] == shells[other[hit]]:
                raise InputError(f"the mesh crosses itself at {place}. Repair it.")
            raise InputError(
                f"two shells cross or touch at {place}. Unite them, or give each as a wall."
            )
