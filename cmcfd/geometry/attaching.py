"""Which support holds each stretch of a mesh's boundary, and which stretches are seams."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.seams import seam_name
from cmcfd.discretisation.patches.triangulation import Triangulation, oriented
from cmcfd.errors import place_text
from cmcfd.geometry.rims import BadMesh, boundary_loops, places_on, rim_of
from cmcfd.geometry.supports import Contact, Supports, owner, solids_of, walls_of, wires_of
from cmcfd.geometry.walls import onto
from cmcfd.geometry.wires import extent, fractions

SEAM_KNOTS = 12  # a seam may lie anywhere, so it is made smooth
_LOWEST = np.array([1e-3, 3e-2, 1])  # orders the loops: by z, then by y, then by x

Holder = str | tuple[int, ...]  # a support, or the shift in periods to a seam's twin
Attachment = tuple[float, Array, Rim]  # a loop's distance from its rim, its points' s, and the rim


@dataclass(eq=False)
class Stretch:
    """``points`` run from one end to the other. ``line`` is where the edge is to lie."""

    holder: Holder
    points: Array
    line: Array
    closed: bool
    name: str = ""
    sense: int = 1


def _shares(points: Array) -> Array:
    steps = norm(np.diff(points, axis=0))
    return fractions(steps + 1e-7 * steps.mean())


def _resampled(points: Array, count: int) -> Array:
    shares = _shares(points)
    return np.array([np.interp(np.linspace(0, 1, count + 1), shares, it) for it in points.T]).T


def _runs(points: Array, gaps: Array) -> tuple[Array, Array]:
    """Where each stretch of a loop on one holder starts, and that holder; gaps are (m, k)."""
    costs = gaps + np.roll(gaps, -1, axis=1)
    labels, lengths = costs.argmin(axis=0), norm(np.roll(points, -1, axis=0) - points)
    while len(starts := np.flatnonzero(labels != np.roll(labels, 1))):
        runs = np.split(np.roll(np.arange(len(points)), -starts[0]), starts[1:] - starts[0])
        # A rough mesh strays: a stretch that is no longer than it is far from its holder is noise.
        noise = [costs[labels[it], it].max() / lengths[it].sum() for it in runs]
        if max(noise) < 0.5:
            return starts, labels[starts]
        worst = runs[int(np.argmax(noise))]
        labels[worst] = labels[worst[0] - 1]
    return np.zeros(1, dtype=int), labels[:1]


def _gaps(loops: list[Array], supports: Supports, period: Array) -> dict[Holder, Array]:
    """From the points of all the loops to each solid, open wire, and shifted copy of the loops."""
    points, walls = np.concatenate(loops), walls_of(supports)
    size = extent(points)
    gaps: dict[Holder, Array] = {
        name: np.abs(walls[name].height(points)) for name in solids_of(walls, points, size).values()
    }
    for name, wire in wires_of(supports).items():
        if not wire.closed:
            near = Finder(wire.at(np.linspace(-1, 1, 2049), 0)).query(points)[0]
            gaps[name] = near - 2e-3 * size  # on a wall, it is the wire that holds the edge
    if len(period):
        finder = Finder(np.concatenate([_resampled(np.r_[it, it[:1]], 4000) for it in loops]))
        for shift in filter(any, product((-1, 0, 1), repeat=len(period))):
            gaps[shift] = finder.query(points + shift @ period)[0]
    return gaps


def _stretches(loop: Array, gaps: dict[Holder, Array], supports: Supports) -> tuple[int, list]:
    """The first point of the first stretch of a loop, and all its stretches."""
    starts, labels = _runs(loop, np.array(list(gaps.values())))
    holders, walls, points = [list(gaps)[it] for it in labels], walls_of(supports), loop.copy()
    for start, *pair in zip(starts, holders, [holders[-1], *holders[:-1]], strict=True):
        names = [holder for holder in dict.fromkeys(pair) if isinstance(holder, str)]
        if pinned := [name for name in names if name not in walls]:
            ends = wires_of(supports)[pinned[0]].at(np.array([-1.0, 1.0]), 0)
            points[start] = ends[norm(ends - points[start]).argmin()]
        elif names:
            points[start] = onto([walls[name] for name in names], points[start])
    found, twice = [], np.r_[points, points, points[:1]]
    for holder, a, b in zip(holders, starts, [*starts[1:], starts[0] + len(loop)], strict=True):
        found.append(Stretch(holder, twice[a : b + 1], twice[a : b + 1], len(starts) == 1))
    return int(starts[0]), found


def _name_edges(stretches: list[Stretch], supports: Supports) -> None:
    """Name the stretches on supports. A solid with several names gives them out in turn."""
    walls, taken = walls_of(supports), list[str]()
    points = np.concatenate([it.points for it in stretches])
    solid = solids_of(walls, points, extent(points))
    for stretch in stretches:
        if isinstance(name := stretch.holder, str):
            own = [it for it in walls if solid[it] == name] or [name]
            if not isinstance(wire := supports[name], Contact):
                ends = wire.at(np.array([-1.0, 1.0]), 0)
                stretch.sense = 1 - 2 * int(norm(ends - stretch.points[0]).argmin())
                if name in taken or stretch.closed:
                    raise BadMesh(f"surface.start does not follow boundary.{name}.wire once.")
            own += [f"{own[-1]}#{number}" for number in range(2, len(taken) + 2)]
            stretch.name = next(it for it in own if it not in taken)
            taken.append(stretch.name)


def _pair_seams(stretches: list[Stretch], period: Array) -> None:
    """Name the seams, and lay each along its twin."""
    seams = [it for it in stretches if not it.name]
    for number, seam in enumerate(seams):
        if seam.name:
            continue
        shift, line = np.array(seam.holder), _resampled(seam.points, SEAM_KNOTS)
        image = (line + shift @ period)[::-1]
        others = [it for it in seams if not it.name and it.holder == tuple(-shift)]
        misses = [Finder(_resampled(it.points, 200)).query(image)[0].max() for it in others]
        if min(misses, default=np.inf) > 0.1 * norm(period).min():
            raise BadMesh(
                f"surface.start has an edge near {place_text(line[SEAM_KNOTS // 2])} that lies on "
                "no support, and that surface.period carries to no other edge. Give one whole cell."
            )
        twin = others[int(np.argmin(misses))]
        steps = np.diff(_resampled(twin.points, 200), axis=0)
        near = Finder(_resampled(twin.points, 200)[1:]).query(image[1:])[1]
        if dot(unit(steps[near]), unit(np.diff(image, axis=0))).mean() < 0:
            raise BadMesh(
                "surface.period carries one side of the surface to its other side. Give a larger "
                "cell, whose periods keep the sides apart."
            )
        seam.name, seam.line = seam_name(number, shift), line
        twin.name, twin.line = seam_name(number, -shift), image


def _rim(stretches: list[Stretch], supports: Supports) -> tuple[Array, Rim]:
    """The s of the loop's points, from the start of its first stretch, and its rim."""

    def spread(lines: list[Array]) -> Array:
        return np.concatenate([k + _shares(it)[:-1] for k, it in enumerate(lines)]) / len(lines)

    lines, first = [it.line for it in stretches], stretches[0]
    names = tuple((it.name, it.sense) for it in stretches)
    rim = rim_of(names, supports, (spread(lines), np.concatenate([it[:-1] for it in lines])))
    if first.closed and first.line is not first.points:
        return places_on(rim, first.points[:-1])[0], rim
    return spread([it.points for it in stretches]), rim


def _on_closed_wires(loops: list[Array], supports: Supports) -> dict[int, Attachment]:
    """Give each closed wire one loop, by number, so that the sum of the distances is least."""
    from scipy.optimize import linear_sum_assignment

    def fit(points: Array, rims: list[Rim]) -> Attachment:
        (s, gap), rim = min(((places_on(it, points), it) for it in rims), key=lambda it: it[0][1])
        return gap, s, rim

    rings = [name for name, wire in wires_of(supports).items() if wire.closed]
    senses = [[rim_of(((name, sense),), supports) for sense in (1, -1)] for name in rings]
    fits = [[fit(loop, rims) for loop in loops] for rims in senses]
    costs = np.reshape([[it[0] for it in row] for row in fits], (len(rings), len(loops)))
    return {own: fits[k][own] for k, own in zip(*linear_sum_assignment(costs), strict=True)}


def _on_others(loops: dict[int, Array], supports: Supports, period: Array) -> dict[int, Attachment]:
    """Attach the loops that run over walls, open wires and seams, stretch by stretch."""
    gaps, first, parts = _gaps(list(loops.values()), supports, period), 0, {}
    for number, loop in loops.items():
        own = {holder: it[first : first + len(loop)] for holder, it in gaps.items()}
        gap = float(np.min(list(own.values()), axis=0).mean())
        parts[number], first = (gap, *_stretches(loop, own, supports)), first + len(loop)
    stretches = [it for _, _, own in parts.values() for it in own]
    _name_edges(stretches, supports)
    _pair_seams(stretches, period)
    rims = {number: _rim(own, supports) for number, (_, _, own) in parts.items()}
    return {k: (parts[k][0], np.roll(s, parts[k][1]), rim) for k, (s, rim) in rims.items()}


def attached(
    vertices: Array, faces: Array, supports: Supports, period: Array | None = None
) -> tuple[Triangulation, list[Rim]]:
    """A mesh with each edge on the nearest support, where it is not yet moved.

    A closed wire takes one loop of the boundary. Edges that a period carries to others are seams.
    """
    (faces, one_sided), period = oriented(faces), np.zeros((0, 3)) if period is None else period
    loops = boundary_loops(faces)
    found = _on_closed_wires([vertices[it] for it in loops], supports)
    rest = [k for k in range(len(loops)) if k not in found]
    rest.sort(key=lambda k: vertices[loops[k]].mean(0) @ _LOWEST)
    if rest and (len(period) or len(found) < len(supports)):
        found |= _on_others({k: vertices[loops[k]] for k in rest}, supports, period)
    named = {name for _, _, rim in found.values() for name, _ in rim.names}
    if (supports and not loops) or len(found) < len(loops) or set(wires_of(supports)) - named:
        raise BadMesh(
            f"surface.start: the mesh has {len(loops)} closed edge(s), but the case has "
            f"{len(supports)} boundaries. Give one wire or wall for each edge."
        )
    loop, s, rims = np.full(len(vertices), -1), np.zeros(len(vertices)), list[Rim]()
    for own, (gap, s[loops[own]], rim) in found.items():
        if gap > 0.25 * extent(vertices):
            raise BadMesh(
                f"surface.start does not reach boundary.{owner(rim.names[0][0], supports)}: the "
                f"nearest free edge of the mesh is about {gap:.3g} away. Check the mesh's place "
                "and its unit of length."
            )
        loop[loops[own]] = len(rims)
        rims.append(rim)
    return Triangulation(vertices, faces, loop, s, one_sided).with_faces(faces), rims
