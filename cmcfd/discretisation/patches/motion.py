"""How the nodes of patches move along the surface, which the equations leave open."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.discretisation.patches.triangulation import halved

# Beside a shear of the patches, how much it counts that they swell, spin or tilt.
SWELL, SPIN, TILT = 0.3, 0.3, 0.7


def _distortion(points: Array, faces: Array) -> sparse.csr_array:
    """From the vertices' velocities (3 V,) to six rates of each triangle, times its size."""
    corners = points[faces]
    big = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    n, east = unit(big)[:, None], unit(corners[:, 1:2] - corners[:, :1])
    north = cross(n, east)
    slopes = cross(n, np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1))
    a, b = ((dot(slopes, way) / np.sqrt(norm(big))[:, None])[..., None] for way in (east, north))
    shears = [a * east - b * north, b * east + a * north]
    swell, spin = a * east + b * north, b * east - a * north
    values = np.array([*shears, SWELL * swell, SPIN * spin, TILT * a * n, TILT * b * n])
    columns = np.broadcast_to(3 * faces[:, :, None] + np.arange(3), values.shape)
    starts = np.arange(0, values.size + 1, 9)
    shape = len(starts) - 1, points.size
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)


def least_distorting_slide(
    grid: PatchGrid, x: Array, slides: sparse.bsr_array, velocity: Array
) -> Array:
    """The combination (V, 3) of the ``slides`` (3 V, 2 V) that is best added to a velocity."""
    count = len(grid.layout.vertices)
    rates = _distortion(x[:count], halved(grid.layout.quads))
    reduced = rates @ slides.tocsr()
    # The small multiple of the identity fixes idle unknowns, and any free turn of the whole.
    matrix = (reduced.T @ reduced + 1e-6 * sparse.eye_array(2 * count)).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    slide = slides @ factors.solve(-reduced.T @ (rates @ velocity[:count].ravel()))
    return slide.reshape(-1, 3)


def least_distorting(
    grid: PatchGrid, x: Array, normal: Array, velocity: Array, walls: Mapping[str, Array]
) -> Array:
    """A velocity (n, 3) that differs from the given one by a slide of the vertices.

    A neck or a bulge that travels then takes its patches along, and long steps stay possible.
    ``walls`` holds the wall's normals on each edge that slides.
    """
    count, lines = len(grid.layout.vertices), {}
    first = unit(cross(np.eye(3)[np.abs(normal[:count]).argmin(axis=1)], normal[:count]))
    frames = np.stack([first, cross(normal[:count], first)], axis=1)
    frames[grid.layout.loop >= 0] = 0
    for name, away in walls.items():
        nodes = grid.edges[name].nodes
        lines[name] = unit(cross(away, normal[nodes]))
        frames[nodes[nodes < count], 0] = lines[name][nodes < count]
    frames[[node for node, _, _ in grid.corners]] = 0
    for seam in grid.seams.values():  # it slides along itself, but for its ends
        along = unit(grid.tangents(seam, x[seam.nodes]))
        along[[0, -1]] *= seam.closed
        own = seam.nodes < count
        frames[seam.nodes[own]] = along[own, None] * np.array([[1], [0]])
    slides = sparse.bsr_array((frames.swapaxes(1, 2), np.arange(count), np.arange(count + 1)))
    slide = least_distorting_slide(grid, x, slides, velocity)
    if grid.copies:
        slide = slide[grid.copies.masters[:count]]
    vertices = velocity[:count] + slide
    plain = grid.coons(vertices, {})
    edges = {name: velocity[edge.nodes] for name, edge in grid.edges.items()}
    for name, along in lines.items():
        edges[name] += dot(plain[grid.edges[name].nodes] - edges[name], along)[:, None] * along
    return grid.coons(vertices, edges)


def evened(grid: PatchGrid, sliding: frozenset[str], x: Array, share: float) -> Array:
    """Nodes moved along the surface, towards where it lies over evenly mapped patches."""
    normal, count = grid.normals(x), len(grid.layout.vertices)
    plain, lines = grid.coons(x[:count], {}), {}
    for name, edge in grid.edges.items():
        lines[name] = points = x[edge.nodes]
        if name in sliding:
            along = unit(grid.tangents(edge, points))
            start = np.minimum(np.arange(len(points)), len(points) - 2) // grid.n * grid.n
            chords = points[(start + grid.n) % len(points)] - points[start]
            short = dot(plain[edge.nodes] - points, chords) / dot(along, chords)
            lines[name] = points + short[:, None] * along
    move = grid.coons(x[:count], lines) - x
    move -= dot(move, normal)[:, None] * grid.smoothed(normal)
    for name, edge in grid.edges.items():
        move[edge.nodes] = lines[name] - x[edge.nodes]
    return x + share * move
