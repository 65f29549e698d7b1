"""Cases with junctions, each with its true values."""

from itertools import combinations, product

import numpy as np
from scipy.optimize import brentq, fsolve, minimize_scalar

Case = tuple[dict, dict[str, float]]
QUIET = {"output": {"surfaces": "none", "plots": False}}


def three_caps(volumes: tuple[float, float], tensions: tuple[float, float, float]) -> dict:
    """Two bodies of spherical caps on one ring. The last tension is that of their film."""
    sigma = np.array(tensions)

    def caps(unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cap's volume beyond the ring's plane, its area, and its jump in pressure."""
        radius, angles = unknowns[0], unknowns[1:]
        heights = radius * np.tan(angles / 2)
        volumes = np.pi * heights * (3 * radius**2 + heights**2) / 6
        return volumes, np.pi * (radius**2 + heights**2), 2 * sigma * np.sin(angles) / radius

    def misses(unknowns: np.ndarray) -> list[float]:
        own, _, jumps = caps(unknowns)
        pull = sigma @ np.cos(unknowns[1:])
        return [-own[0] + own[2] - volumes[0], own[1] - own[2] - volumes[1], pull,
                jumps[0] + jumps[1] + jumps[2]]  # fmt: skip

    _, areas, jumps = caps(fsolve(misses, [0.6, -2.1, 2.1, 0], xtol=1e-13))
    pressures = {"pressure_left": -jumps[0], "pressure_right": jumps[1]}
    return pressures | {"area": areas.sum(), "energy": sigma @ areas}


def pair(volumes: tuple[float, float] = (1, 2), tensions: tuple = (1, 1, 1)) -> Case:
    left = {"volume": volumes[0], "near": [-0.4, 0, 0], "surface_tension": tensions[0]}
    right = {"volume": volumes[1], "near": [0.4, 0, 0], "surface_tension": tensions[1]}
    case = {"body": {"left": left, "right": right}, "tension": {"left": {"right": tensions[2]}}}
    return QUIET | case, three_caps(volumes, tensions)


def janus() -> Case:
    return pair((1, 1.5), (1, 1.3, 0.8))


def _film(wires: dict, vertices: list, triangles: list) -> dict:
    boundary = {name: {"wire": wire} for name, wire in wires.items()}
    start = {"vertices": vertices, "triangles": triangles}
    return QUIET | {"boundary": boundary, "surface": {"start": start}, "liquid": {"pressure": 0}}


def tetrahedron() -> Case:
    """Six flat triangles in a frame of unit edges, from a start that is off centre."""
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(8)
    pairs = list(combinations(range(4), 2))
    wires = {f"edge_{a}{b}": corners[[a, b]].tolist() for a, b in pairs}
    case = _film(wires, [*corners.tolist(), [0.05, -0.03, 0.04]], [[a, b, 4] for a, b in pairs])
    return case, {"area": 3 / np.sqrt(8)}


def prism(height: float = 1.0) -> dict:
    """A frame on a triangle of unit sides, whose upright junction is gone at h = 1/√6."""
    ring = [[np.cos(a) / 3**0.5, np.sin(a) / 3**0.5] for a in np.radians([0, 120, 240])]
    ring = np.array(ring).tolist()
    wires = {"low": [[*xy, "-h/2"] for xy in ring], "top": [[*xy, "h/2"] for xy in ring]}
    wires |= {f"post_{k}": [*xy, "t*h/2"] for k, xy in enumerate(ring)}
    ends = [[*xy, z] for z in (-height / 2, height / 2) for xy in ring]
    faces = [[k, (k + 1) % 3, 6] for k in range(3)] + [
        [k + 3, (k + 1) % 3 + 3, 7] for k in range(3)
    ]
    faces += [own for k in range(3) for own in ([k, 6, 7], [k, 7, k + 3])]
    middle = [[0, 0, -height / 5], [0, 0, height / 5]]
    return _film(wires, ends + middle, faces) | {"parameters": {"h": height}}


def _gap(neck: float) -> float:
    """Between two unit rings whose catenoids, of that neck, meet a disc at 120°."""
    return 2 * neck * (np.arccosh(1 / neck) - np.arcsinh(3**-0.5))


def widest_gap() -> float:
    options = {"xatol": 1e-12}
    return -minimize_scalar(lambda a: -_gap(a), bounds=(0.1, 0.8), options=options).fun


def rings_with_disc(gap: float = 0.5) -> Case:
    neck = brentq(lambda a: _gap(a) - gap, 0.45, 0.866)
    ends = np.array([np.arcsinh(3**-0.5), np.arccosh(1 / neck)])
    area = 2 * np.pi * neck**2 * np.diff(ends + np.sinh(2 * ends) / 2)[0] + np.pi * neck**2 * 4 / 3
    turns, count = np.exp(2j * np.pi * np.arange(12) / 12), 12
    rows = ((1, -gap / 2), (0.7, 0), (1, gap / 2))
    vertices = [[r * z.real, r * z.imag, h] for r, h in rows for z in turns.tolist()] + [[0, 0, 0]]
    sides = [(k, (k + 1) % count) for k in range(count)]
    faces = [[count + a, count + b, 3 * count] for a, b in sides]
    for row, (a, b) in product((0, count), sides):
        faces += [[row + a, row + b, row + count + b], [row + a, row + count + b, row + count + a]]
    wires = {"low": ["cos(t)", "sin(t)", "-gap/2"], "top": ["cos(t)", "sin(t)", "gap/2"]}
    return _film(wires, vertices, faces) | {"parameters": {"gap": gap}}, {"area": area}


def foam(centres: np.ndarray, side: float = 1.0) -> dict:
    """Equal bubbles that fill a periodic cube."""
    each = dict(zip("xyz", np.transpose(centres).tolist(), strict=True))
    body = {"each": each, "near": list("xyz"), "volume": side**3 / len(centres)}
    return QUIET | {"surface": {"period": (side * np.eye(3)).tolist()}, "body": {"cell": body}}


def kelvin() -> Case:
    """The area is Surface Evolver's, with Lagrange elements of order 4, to 1e-7."""
    return foam(np.array([[0, 0, 0], [0.5, 0.5, 0.5]])), {"area": 3.3427444}


def weaire_phelan() -> Case:
    """Likewise, to 1e-6. The first two bubbles have the higher pressure."""
    others = [np.roll([x, 0, 1], k) for k in range(3) for x in (0.5, 1.5)]
    case = foam(np.array([[0, 0, 0], [1, 1, 1], *others]), 2)
    return case, {"area": 21.153356, "pressure_cell_3": -0.166202}


def cluster(seed: int) -> dict:
    """Three to six bubbles of random volumes, each pressed into an earlier one."""
    random = np.random.default_rng(seed)
    volumes = random.uniform(0.5, 2, random.integers(3, 7))
    radii, centres = np.cbrt(3 * volumes / (4 * np.pi)), np.zeros((1, 3))
    while (count := len(centres)) < len(volumes):
        way, host = random.normal(size=3), random.integers(count)
        reaches = radii[:count] + radii[count]
        centre = centres[host] + 0.7 * reaches[host] * way / np.linalg.norm(way)
        if (np.linalg.norm(centres - centre, axis=1) > 0.6 * reaches).all():
            centres = np.vstack([centres, centre])
    own = zip(volumes.tolist(), centres.tolist(), strict=True)
    return {"body": {f"b{k}": {"volume": v, "near": x} for k, (v, x) in enumerate(own)}}


def spread_evenly(count: int, seed: int) -> np.ndarray:
    """Random points in the periodic unit cube, each moved to the middle of its Voronoi cell."""
    from scipy.spatial import KDTree

    random = np.random.default_rng(seed)
    points, samples = random.random((count, 3)), random.random((1000 * count, 3))
    for _ in range(60):
        nearest = KDTree(points, boxsize=1).query(samples)[1]
        offsets = (samples - points[nearest] + 0.5) % 1 - 0.5
        sums = np.transpose([np.bincount(nearest, own, count) for own in offsets.T])
        points = (points + sums / np.bincount(nearest)[:, None]) % 1
    return points
