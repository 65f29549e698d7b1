"""The boundary of a triangulated surface, tied to the supports so that patches can be laid out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from cmcfd.arrays import Array, dot, norm
from cmcfd.discretisation.patches.rim import Names, Rim, parameter
from cmcfd.discretisation.patches.triangulation import Sides, Triangulation, oriented
from cmcfd.errors import InputError
from cmcfd.geometry.supports import Contact, Supports, Wire, owner, solids_of, walls_of
from cmcfd.geometry.walls import onto

SAMPLES = 2048  # of a whole loop of wires
_LOWEST = np.array([1e-3, 3e-2, 1])  # orders the loops: by z, then by y, then by x


def _smooth(s: Array, points: Array, *, closed: bool) -> tuple[Array, Array]:
    """More samples of a line, without its end. The nodes of a patch would show any chord's sag."""
    from scipy.interpolate import CubicSpline

    steps = norm(np.diff(points, axis=0))
    along, places = np.r_[0, np.cumsum(steps)], np.arange(8 * len(steps)) / 8
    apart = np.r_[True, np.minimum(steps[:-1], along[-1] - along[1:-1]) > 0.1 * steps.mean(), True]
    ends = "periodic" if closed else "not-a-knot"
    spline, index = CubicSpline(along[apart], points[apart], bc_type=ends), np.arange(len(s))
    return np.interp(places, index, s), spline(np.interp(places, index, along))


def rim_of(names: Names, supports: Supports, line: tuple[Array, Array] | None = None) -> Rim:
    """Wires are sampled afresh. On a wall the rim follows ``line``: values of s, and points."""
    count, s, points = len(names), [], []
    corners, joints = [np.arange(count) / count if count > 1 else np.zeros(0)], [np.zeros(0)]
    for k, (name, sense) in enumerate(names):
        support, low, high = supports[owner(name, supports)], k / count, (k + 1) / count
        if isinstance(support, Contact):
            assert line is not None
            own = np.flatnonzero((line[0] > low - 1e-12) & (line[0] < high - 1e-12))
            own = np.r_[own, (own[-1] + 1) % len(line[0])]
            knots = np.r_[line[0][own[:-1]], line[0][own[0]] + 1 if count == 1 else high]
            along, places = _smooth(knots, line[1][own], closed=count == 1)
            order = np.argsort(along % 1)
            s.append(along[order] % 1)
            points.append(support.wall.project(places[order]))
            continue
        for found, t in zip((corners, joints), support.stops(), strict=True):
            found.append(
                sense * t / (2 * np.pi) % 1 if count == 1 else low + (sense * t + 1) / (2 * count)
            )
        ends = np.unique(np.round(np.r_[low, corners[-1], joints[-1], high], 13))
        counts = np.maximum(np.diff(ends) * SAMPLES, 4).astype(int)
        pieces = zip(ends[:-1], ends[1:], counts, strict=True)
        s.append(np.concatenate([np.linspace(*piece, endpoint=False) for piece in pieces]))
        points.append(support.at(parameter(names, k, s[-1]), 0))
    along, places = np.concatenate(s), np.concatenate(points)
    if along[0] > 0:
        start = [np.interp(0, along, part, period=1) for part in places.T]
        along, places = np.r_[0, along], np.vstack([start, places])
    slides = frozenset(k for k, _ in names if isinstance(supports[owner(k, supports)], Contact))
    sharp, soft = (np.round(np.concatenate(it), 13) % 1 for it in (corners, joints))
    return Rim(names, np.r_[along, 1], np.r_[places, places[:1]], sharp, soft, slides)


def rims_of(mesh: Triangulation, names: Sequence[Names], supports: Supports) -> list[Rim]:
    chains = [mesh.chain(loop) for loop in range(len(names))]
    return [
        rim_of(own, supports, (mesh.s[chain], mesh.points[chain]))
        for own, chain in zip(names, chains, strict=True)
    ]


def boundary_loops(faces: Array) -> list[Array]:
    """The vertices along each closed part of the boundary, in the sense of its first face."""
    sides, beside = Sides.of(faces), dict[int, list[int]]()
    if np.bincount(sides.of_face.ravel()).max() > 2:
        raise InputError(
            "surface.start: more than two faces of the mesh meet along a side. Give one sheet, "
            "without triple lines or repeated faces."
        )
    face, k = np.divmod(sides.uses[~sides.inner, 0], 3)
    pairs = np.c_[faces[face, k], faces[face, (k + 1) % 3]].tolist()
    for a, b in [*pairs, *(pair[::-1] for pair in pairs)]:
        beside.setdefault(a, []).append(b)
    if any(len(others) != 2 for others in beside.values()):
        raise InputError(
            "surface.start: the boundary of the mesh touches itself at a vertex. Mend it there."
        )
    loops, seen = [], set[int]()
    for chain in pairs:
        if chain[0] not in seen:
            while (onward := sum(beside[chain[-1]]) - chain[-2]) != chain[0]:
                chain.append(onward)
            seen.update(chain)
            loops.append(np.array(chain))
    return loops


def _nearest(rim: Rim, points: Array) -> tuple[Array, Array]:
    """The s of the nearest place on the rim for each point, and the distance."""
    steps = np.diff(rim.points, axis=0)
    k = KDTree(rim.points[:-1] + steps / 2).query(points)[1]
    part = np.clip(dot(points - rim.points[k], steps[k]) / dot(steps[k], steps[k]), 0, 1)
    s = rim.s[k] + part * np.diff(rim.s)[k]
    return s, norm(rim.at(s) - points)


def _along(rim: Rim, points: Array) -> tuple[Array, float]:
    """Increasing places on the rim for a loop of points, and the mean distance to them."""
    (s, gaps), total = _nearest(rim, points), rim.lengths[-1]
    steps = np.diff(np.interp(np.r_[s, s[0]], rim.s, rim.lengths))
    steps = (steps + total / 2) % total - total / 2
    own = norm(np.roll(points, -1, axis=0) - points)
    if steps.min() <= 0 or abs(steps.sum() - total) > 1e-6 * total:
        # Too rough to go by the nearest places: keep the loop's own spacing, in the best phase.
        spread = np.r_[0, np.cumsum(own[:-1])] / own.sum()
        trials = np.interp((spread + np.arange(128)[:, None] / 128) % 1 * total, rim.lengths, rim.s)
        misses = norm(rim.at(trials) - points)
        s, gaps = trials[(misses @ own).argmin()], misses[(misses @ own).argmin()]
    return s % 1, float(gaps @ own / own.sum())


def relabelled(mesh: Triangulation, rims: Sequence[Rim]) -> Triangulation:
    """With each vertex on a closed wire given the s of its nearest place."""
    s = mesh.s.copy()
    for loop, rim in enumerate(rims):
        if not rim.sliding:
            s[mesh.chain(loop)] = _along(rim, mesh.points[mesh.chain(loop)])[0]
    return replace(mesh, s=s)


def is_ring(support: Wire | Contact) -> bool:
    return not isinstance(support, Contact) and support.closed


def _runs(points: Array, gaps: Array) -> tuple[Array, Array]:
    """Where each stretch of a loop on one support starts, and that support; gaps are (m, k)."""
    costs = gaps + np.roll(gaps, -1, axis=1)
    labels, lengths = costs.argmin(axis=0), norm(np.roll(points, -1, axis=0) - points)
    while len(starts := np.flatnonzero(labels != np.roll(labels, 1))):
        runs = np.split(np.roll(np.arange(len(points)), -starts[0]), starts[1:] - starts[0])
        # A rough mesh strays: a stretch that is no longer than it is far from its support is noise.
        noise = [costs[labels[it], it].max() / lengths[it].sum() for it in runs]
        if max(noise) < 0.5:
            return starts, labels[starts]
        worst = runs[int(np.argmax(noise))]
        labels[worst] = labels[worst[0] - 1]
    return np.zeros(1, dtype=int), labels[:1]


def _on_walls(points: Array, supports: Supports, taken: list[str]) -> tuple[float, Array, Rim]:
    """The mean distance, the s and the rim of a loop that runs over walls and open wires."""
    walls, size = walls_of(supports), float(norm(np.ptp(points, axis=0)))
    solid = solids_of(walls, points, size)
    wires = {
        name: it.at(np.linspace(-1, 1, 257), 0)
        for name, it in supports.items()
        if not isinstance(it, Contact) and not it.closed and name not in taken
    }
    holders = [*dict.fromkeys(solid.values()), *wires]
    gaps = np.array(
        [
            # A wire that lies on a wall holds the edge.
            KDTree(wires[it]).query(points)[0] - 0.01 * size
            if it in wires
            else np.abs(walls[it].height(points))
            for it in holders
        ]
    )
    (starts, labels), count = _runs(points, gaps), len(points)
    names, points = [], points.copy()
    for k, (start, label) in enumerate(zip(starts, labels, strict=True)):
        name, before, sense = holders[label], holders[labels[k - 1]], 1
        if name in wires:
            sense = 1 - 2 * int(norm(wires[name][[0, -1]] - points[start]).argmin())
        elif before in wires:
            ends = wires[before][[0, -1]]
            points[start] = ends[norm(ends - points[start]).argmin()]
        elif before != name:
            points[start] = onto([walls[name], walls[before]], points[start])
        # A solid with several names gives them to its edges in turn.
        own = [it for it in walls if solid[it] == name] or [name]
        own += [f"{own[-1]}#{number}" for number in range(2, len(taken) + 2)]
        taken.append(next(it for it in own if it not in taken))
        names.append((taken[-1], sense))
    order, shares = np.roll(np.arange(count), -starts[0]), np.linspace(0, 1, len(starts) + 1)
    along = np.r_[0, np.cumsum(norm(np.diff(points[np.r_[order, order[0]]], axis=0)) + 1e-9 * size)]
    s = np.interp(along[:-1], along[np.r_[starts - starts[0], count]], shares)
    rim = rim_of(tuple(names), supports, (s, points[order]))
    return float(gaps.min(axis=0).mean()), np.roll(s, starts[0]), rim


def attached(vertices: Array, faces: Array, supports: Supports) -> tuple[Triangulation, list[Rim]]:
    """A mesh with each edge on the nearest support, where it is not yet moved.

    A closed wire takes one loop of the boundary. The others run over walls and open wires.
    """
    from scipy.optimize import linear_sum_assignment

    faces, one_sided = oriented(faces)
    loops, rings = boundary_loops(faces), [k for k, it in supports.items() if is_ring(it)]
    if len(loops) < len(rings) or len(loops) > len(rings) == len(supports) or not loops:
        raise InputError(
            f"surface.start: the mesh has {len(loops)} closed edge(s), but the case has "
            f"{len(supports)} boundaries. Give one wire or wall for each edge."
        )

    def fit(points: Array, rims: list[Rim]) -> tuple[float, Array, Rim]:
        (s, gap), rim = min(((_along(it, points), it) for it in rims), key=lambda it: it[0][1])
        return gap, s, rim

    senses = [[rim_of(((name, sense),), supports) for sense in (1, -1)] for name in rings]
    fits = [[fit(vertices[loop], rims) for loop in loops] for rims in senses]
    costs = np.reshape([[it[0] for it in row] for row in fits], (len(rings), len(loops)))
    found = {own: fits[k][own] for k, own in zip(*linear_sum_assignment(costs), strict=True)}
    taken: list[str] = []
    for own in sorted(range(len(loops)), key=lambda k: vertices[loops[k]].mean(axis=0) @ _LOWEST):
        found[own] = found.get(own) or _on_walls(vertices[loops[own]], supports, taken)
    loop, s, rims = np.full(len(vertices), -1), np.zeros(len(vertices)), list[Rim]()
    for own, (gap, s[loops[own]], rim) in found.items():
        if gap > 0.25 * norm(np.ptp(vertices, axis=0)):
            raise InputError(
                f"surface.start does not reach boundary.{owner(rim.names[0][0], supports)}: the "
                f"nearest free edge of the mesh is about {gap:.3g} away. Check the mesh's place "
                "and its unit of length."
            )
        loop[loops[own]] = len(rims)
        rims.append(rim)
    for name, support in supports.items():
        if not isinstance(support, Contact) and name not in rings + taken:
            raise InputError(f"surface.start has no edge along boundary.{name}.wire. Give it one.")
    return Triangulation(vertices, faces, loop, s, one_sided).with_faces(faces), rims
