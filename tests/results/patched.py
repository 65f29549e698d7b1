"""Meshes of many patches with known shapes, built without the solver."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from cmcfd import Surface
from cmcfd.arrays import unit
from tests.results.shapes import lid


def glue(patches):
    """Vertices and faces from grids of points (rows, columns, 3) that share their sides."""
    points = np.concatenate([patch.reshape(-1, 3) for patch in patches])
    pairs = KDTree(points).query_pairs(1e-9, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    count, labels = connected_components(graph, directed=False)
    labels = np.random.default_rng(0).permutation(count)[labels]
    vertices, faces, start = np.empty((count, 3)), [], 0
    vertices[labels] = points
    for patch in patches:
        n = labels[start : start + patch.size // 3].reshape(patch.shape[:2])
        faces.append(np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], -1).reshape(-1, 4))
        start += n.size
    return vertices, np.concatenate(faces)


def loops(faces):
    """The boundary loops, each in the direction of one of its faces."""
    edges = np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2)
    keys = edges.min(axis=1) * np.int64(2**32) + edges.max(axis=1)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    rim, beside, found = edges[first[counts == 1]].tolist(), {}, []
    for a, b in rim:
        beside.setdefault(a, []).append(b)
        beside.setdefault(b, []).append(a)
    for loop in rim:
        if loop[0] in beside:
            beside.pop(loop[0])
            while loop[-1] != loop[0]:
                loop.append(next(n for n in beside.pop(loop[-1]) if n != loop[-2]))
            found.append(np.array(loop[:-1]))
    return sorted(found, key=len, reverse=True)


def surface(vertices, faces, topology=None, *, edges=None, closed=True):
    """Its fields are the coordinates: H = x, K = y, and the modes are z and x."""
    a, b, c, d = vertices[faces.T]
    normal = np.zeros_like(vertices)
    normal[faces] = unit(np.cross(c - a, d - b))[:, None]
    rims = loops(faces)
    names = {"disk": ["rim"], "annulus": ["top", "bottom"]}.get(topology, 'a<"é')
    return Surface.from_mesh(
        topology=topology,
        vertices=vertices,
        faces=faces,
        normal=normal,
        mean_curvature=vertices[:, 0],
        gauss_curvature=vertices[:, 1],
        modes=vertices.T[[2, 0]],
        edges=edges or dict(zip(names, rims, strict=False)),
        skirts=[lid(vertices[rim]) for rim in rims if closed],
    )


def squares(picture, n):
    """A patch of n x n cells on each unit square that is marked #, flat."""
    t = np.linspace(0, 1, n + 1)
    square = np.stack(np.broadcast_arrays(t[:, None], t, 0), axis=-1)
    rows = picture.split()
    return glue(
        [square + [i, j, 0] for i, r in enumerate(rows) for j, c in enumerate(r) if c == "#"]
    )


def lattice(picture, n=8, topology=None, height=0.5):
    """A cushion on each square, whose volume is 4 / 9 of its height."""
    vertices, faces = squares(picture, n)
    x, y = (vertices[:, :2] % 1).T
    vertices[:, 2] = 16 * height * x * (1 - x) * y * (1 - y)
    return surface(vertices, faces, topology)


def thirds(corners, n):
    """A triangle as three patches."""
    s = np.linspace(0, 1, n + 1)[:, None, None]
    t, centre = s[:, 0], np.mean(corners, axis=0)
    return [
        (1 - s) * ((1 - t) * a + t * (a + c) / 2) + s * ((1 - t) * (a + b) / 2 + t * centre)
        for a, b, c in (np.roll(corners, k, axis=0) for k in range(3))
    ]


def ball(n=8, octants=4):
    """The upper half of the unit sphere, or with 8 octants all of it."""
    ring = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0]])
    corners = [[ring[k], ring[k + 1], [0, 0, 1]] for k in range(4)]
    corners += [[ring[k + 1], ring[k], [0, 0, -1]] for k in range(octants - 4)]
    vertices, faces = glue([patch for each in corners for patch in thirds(np.array(each), n)])
    return surface(unit(vertices), faces, "disk" if octants == 4 else None)


def rectangle(n=6):
    """A flat L whose four edges have different numbers of vertices."""
    vertices, faces = squares("### #.. #..", n)
    (rim,) = loops(faces)
    rim = np.roll(rim, -np.abs(vertices[rim]).sum(axis=1).argmin())
    cuts = {"south": (0, 3), "east": (3, 4), "north": (4, 9), "west": (9, 12)}
    edges = {name: np.append(rim, rim[0])[a * n : b * n + 1] for name, (a, b) in cuts.items()}
    return surface(vertices, faces, "rectangle", edges=edges)


def moebius(n=8):
    w, t = np.meshgrid(np.linspace(-0.4, 0.4, n + 1), np.linspace(0, 2 * np.pi, 8 * n + 1))
    r = 1 + w * np.cos(t / 2)
    strip = np.stack([r * np.cos(t), r * np.sin(t), w * np.sin(t / 2)], axis=-1)
    return surface(*glue([strip]), closed=False)


def handle(n=8):
    """A torus of radii 2 and 1, with a patch missing. The whole would hold 4 pi^2."""
    a, b = np.meshgrid(*[np.linspace(0, np.pi / 4, n + 1)] * 2, indexing="ij")
    angles = [(a + i * np.pi / 4, b + j * np.pi / 4) for i in range(8) for j in range(8)]
    patches = [
        np.stack([(2 + np.cos(v)) * np.cos(u), (2 + np.cos(v)) * np.sin(u), np.sin(v)], axis=-1)
        for u, v in angles[1:]
    ]
    return surface(*glue(patches))
