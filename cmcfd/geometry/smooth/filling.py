"""The wetted part of any smooth wall, from its ``level`` and ``project`` alone.

The wall is contoured into triangles near the loops, and those that are needed are refined and
lifted on to it once. Each new set of loops then only picks its triangles, and bridges the gap to
them. The wetted part may have any topology.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.caches import remembered
from cmcfd.errors import place_text
from cmcfd.geometry.body.creases import section_axis
from cmcfd.geometry.body.lines import Loop, NoBody
from cmcfd.geometry.body.wetted import Charted, Sweep
from cmcfd.geometry.smooth.chains import MOST_HALVINGS, Ties, plane_cuts, windings
from cmcfd.geometry.smooth.lifting import arc_errors, arcs_of, bisected, chords, line_of
from cmcfd.geometry.smooth.wall_mesh import TOLERANCE, Lattice, Unresolved, WallMesh
from cmcfd.geometry.walls import Plane, Wall, onto
from cmcfd.immutable import immutable

STEPS = 3  # of the lattice, at least, in the radius of the largest loop
FINER = 3  # lattices that are tried, each with half the step of the last
COARSER = 4  # lattices that are tried, each with four times the step of the last
MARGIN = 2  # steps between the loops and the sides of the lattice
SEARCHED = 200_000  # points of the lattice, beyond which a wetted part counts as endless
MOST_POINTS, MOST_FACES, MOST_ROUNDS = 20_000_000, 400_000, 80
SLACK = 4  # times the tolerance, for bridges, which are up to twice as long as the mesh's sides
SLIVER = 0.02  # steps: a loop that is narrower and runs backwards is a fold, not a dry patch


class Filled(Charted):
    """A smooth wall of any shape. Its ``project`` must be smooth close to it."""

    @property
    def grain(self) -> float:
        """The step of a lattice that misses no hole or thin part of the solid, if it is known."""
        return np.inf

    def sweeps(
        self, loops: Sequence[Loop], walls: Mapping[str, Wall], bulge: Array | None
    ) -> list[Sweep]:
        return [filled(self, loops, self.grain)]


@immutable
class Cover(Sweep):
    """The wetted part within all the ``loops``, of which ``loop`` is the first. It has no strips.

    It is each face of the ``mesh`` as often as ``counts`` (m,) says, and the ``bridges``.
    """

    loops: Sequence[Loop]
    cuts: list[Loop]
    mesh: WallMesh
    counts: Array
    bridges: tuple[Array, Array]

    def quadrature(self) -> list[tuple[Array, Array]]:
        faces, table = np.flatnonzero(self.counts), self.mesh.quadrature
        rows = self.mesh.rows[faces]
        points, flux = table.points[rows], table.flux[rows]
        odd = self.counts[faces] != 1
        flux[odd] *= self.counts[faces][odd, None, None]
        blocks = (self.bridges, (points, flux))
        return [(x.reshape(-1, 3), n.reshape(-1, 3)) for x, n in blocks if len(x)]

    @property
    def sections(self) -> list[Loop]:
        return self.cuts


@dataclass(eq=False)
class _Known:
    """What has been found out about a wall with one step of the lattice."""

    mesh: WallMesh | None = None
    has_failed: bool = False
    cuts: dict[bytes, list[Array]] = field(default_factory=dict)  # by the plane's normal
    endless: set[tuple[int, bool]] = field(default_factory=set)  # by loops, and if they bound


@remembered
def _memory(wall: Wall) -> dict[float, _Known]:
    return defaultdict(_Known)


@np.errstate(all="ignore")
def filled(
    wall: Wall, loops: Sequence[Loop], grain: float = np.inf, axis: Array | None = None
) -> Cover:
    """The part of a wall on the left of some loops.

    One without end is cut off by a section across ``axis``. A dry patch on a wall without end
    counts as negative, as it does on a plane.
    """
    size = max(loop.size for loop in loops)
    step = 2.0 ** np.floor(np.log2(max(min(size / STEPS, grain), 1e-100)))
    step = next((own for own in step / 2.0 ** np.arange(6) if _is_fine(wall, loops, own)), step)
    cover, is_open = _cover(wall, loops, step / 2.0 ** np.arange(FINER), axis)
    # A wall that is large beside a dry patch may still close, which only a coarser lattice shows.
    for coarse in step * 4.0 ** np.arange(1, COARSER + 1):
        if not is_open or coarse > grain or not _is_fine(wall, loops, coarse):
            break
        wider, is_open = _cover(wall, loops, [coarse], axis)
        cover = cover if is_open else wider
    return cover


def _cover(
    wall: Wall, loops: Sequence[Loop], steps: Iterable[float], axis: Array | None
) -> tuple[Cover, bool]:
    """``_Filling.cover`` with the first of the steps that serves."""
    memory, place = _memory(wall), loops[0].points[0]
    for step in steps:
        known = memory[step]
        if known.has_failed and memory[step / 2].mesh:
            continue
        try:
            return _Filling(wall, loops, step, known, axis).cover()
        except Unresolved as error:
            place, memory[step] = error.place, _Known(has_failed=True)
    raise NoBody(
        f"cmcfd could not follow the wetted part of boundary.{loops[0].lines[0].support}.wall near "
        f"{place_text(place, loops[0].size)}, to measure the liquid. Look there for a sharp edge, "
        "a tip, or a part or gap that is very thin beside the liquid"
    )


def _is_fine(wall: Wall, loops: Sequence[Loop], step: float) -> bool:
    """Whether the solid under the loops and the gap over them are thicker than a cube's diagonal.

    Beside an edge the solid is thin for a short way, which refinement copes with.
    """
    x, reach = _samples(loops).reshape(-1, 3), step * np.array([[-1.8], [-0.9], [0.9], [1.8]])
    heights = wall.height((x + reach[..., None] * wall.normal(x)).reshape(-1, 3))
    return bool((heights.reshape(len(reach), -1) * reach > 0).all(axis=0).mean() > 0.75)


def _samples(loops: Sequence[Loop]) -> Array:
    """Some points (loops, 24, 3) of each loop, evenly spread along it."""
    lengths = [np.cumsum(norm(loop.tangents)) for loop in loops]
    places = [np.searchsorted(own, own[-1] * (np.arange(24) + 0.5) / 24) for own in lengths]
    return np.array([loop.points[own] for loop, own in zip(loops, places, strict=True)])


def _resolved(wall: Wall, arcs: Array, tolerance: float, plane: Plane | None = None) -> Array:
    """Arcs that are halved until their projection on the wall, and on the plane, is smooth."""
    project = wall.project if plane is None else partial(onto, [wall, plane])
    for _ in range(MOST_HALVINGS):
        nodes = project(arcs.reshape(-1, 3)).reshape(arcs.shape)
        is_rough = ~(arc_errors(wall, nodes) <= tolerance)
        if not is_rough.any():
            return nodes
        if len(arcs) > MOST_FACES / 10:
            break
        arcs = bisected(arcs, is_rough, project)
    raise Unresolved(nodes[is_rough.argmax(), 0])


class _Filling:
    """One search for the wetted part, with one step of the lattice."""

    def __init__(
        self, wall: Wall, loops: Sequence[Loop], step: float, known: _Known, axis: Array | None
    ) -> None:
        self.wall, self.loops, self.step, self.known, self.axis = wall, loops, step, known, axis
        runs = [np.concatenate([arcs_of(line) for line in loop.lines]) for loop in loops]
        self.arcs = [_resolved(wall, arcs, TOLERANCE * step) for arcs in runs]
        self.include(np.concatenate(self.arcs).reshape(-1, 3))

    @property
    def mesh(self) -> WallMesh:
        assert self.known.mesh is not None
        return self.known.mesh

    def include(self, points: Array) -> None:
        """See that the mesh reaches the points, with room for them to move."""
        old = self.known.mesh
        if old is None or not old.lattice.holds(Lattice.round(self.step, points, MARGIN)):
            lattice = Lattice.round(self.step, points, 2 * MARGIN)
            self.contour(lattice.joined(old.lattice) if old else lattice)

    def contour(self, lattice: Lattice) -> None:
        if lattice.size > MOST_POINTS:
            raise Unresolved(self.loops[0].points[0])
        self.known.mesh, self.known.cuts = WallMesh.of(self.wall, lattice, _samples(self.loops)), {}

    def refine(self, chosen: Array) -> bool:
        """Halve the chosen faces (m,), and say whether there were any."""
        if not chosen.any():
            return False
        self.place = self.mesh.points[self.mesh.faces[chosen.argmax(), 0]]
        if len(self.mesh.faces) > MOST_FACES:
            raise Unresolved(self.place)
        self.known.mesh, _ = self.mesh.refined(self.wall, chosen)
        return True

    def touching(self, vertices: Array) -> Array:
        """Which faces (m,) have one of the vertices."""
        marked = np.zeros(len(self.mesh.points), bool)
        marked[vertices] = True
        return np.asarray(marked[self.mesh.faces].any(axis=1))

    def tied(self, arcs: list[Array]) -> tuple[Ties, tuple[Array, Array], Array]:
        """Ties to faces that are resolved, with their bridges and the areas of those."""
        for _ in range(MOST_ROUNDS):
            ties = Ties.of(self.wall, self.mesh, arcs)
            if self.refine(self.mesh.unresolved(self.wall, self.touching(ties.vertices()))):
                continue
            bridges = ties.bridges(self.wall, self.mesh)
            is_rough = bridges.error > SLACK * self.mesh.tolerance
            if not self.refine(self.touching(ties.vertices()[is_rough])):
                return ties, (bridges.points, bridges.flux), bridges.areas
        raise Unresolved(self.place)

    def cover(self) -> tuple[Cover, bool]:
        """The wetted part, and whether it is only that of a dry patch, with the opposite sign."""
        if not self.has_pieces():
            self.contour(self.mesh.lattice)
        first, cuts = self.mesh.lattice, list[Array]()
        for _ in range(MOST_ROUNDS):
            ties, bridges, areas = self.tied(self.arcs + [cut[::-1, ::-1] for cut in cuts])
            counts, leaks = self.counted(ties, areas, bool(cuts))
            kind = len(self.loops), counts is not None
            if len(leaks) and kind not in self.known.endless:
                wider = self.mesh.lattice.widened(leaks)
                if not self.mesh.lattice.size < wider.size < max(SEARCHED, 8 * first.size):
                    self.known.endless.add(kind)
                self.contour(first if kind in self.known.endless else wider)
            elif counts is None:
                cuts = self.section()
            elif not self.refine(self.mesh.unresolved(self.wall, counts != 0)):
                loop = self.loops[0]
                lids = [Loop((line_of(loop.lines[0].support, cut),)) for cut in cuts]
                cover = Cover(loop, loop.centre, [], self.loops, lids, self.mesh, counts, bridges)
                return cover, bool(len(leaks))
        raise Unresolved(self.loops[0].points[0])

    def has_pieces(self) -> bool:
        """Whether the mesh, which may have been made for other loops, passes through these."""
        x = _samples(self.loops).reshape(-1, 3)
        nearest = self.mesh.nearest(x, self.wall.normal(x))
        return bool((norm(self.mesh.points[nearest] - x) <= self.mesh.sizes[nearest]).mean() > 0.9)

    def counted(self, ties: Ties, areas: Array, is_cut: bool) -> tuple[Array | None, Array]:
        """How often each face is wetted, and the places (k, 3) where such faces leave the box.

        There are no counts if the loops bound nothing in the box.
        """
        mesh, leaks = self.mesh, np.zeros(len(self.mesh.faces), bool)
        if (counts := windings(mesh, ties.path)) is None:
            return None, np.zeros((0, 3))
        pieces, is_bounded = mesh.pieces[mesh.faces[:, 0]], True
        lengths = norm(ties.arcs[:, -1] - ties.arcs[:, 0])
        for piece in range(pieces.max() + 1):
            own = pieces == piece
            rim = mesh.rim[own[mesh.rim]]
            counts[own] -= counts[own].min()
            if len(rim) and np.ptp(counts[rim]):
                leaks[rim], is_bounded = counts[rim] > counts[rim].min(), False
                continue
            commonest = np.bincount(counts[own], mesh.areas[own]).argmax()
            counts[own] -= counts[rim[0]] if len(rim) else commonest
            area = areas[mesh.pieces[ties.vertices()] == piece].sum()
            area += counts[own] @ mesh.areas[own]
            girth = lengths[mesh.pieces[ties.anchors] == piece].sum()
            if area < -SLIVER * self.step * girth and not is_cut:
                leaks[rim] = True
                counts[own] += not len(rim)
        return counts if is_bounded else None, mesh.points[mesh.faces[leaks]].reshape(-1, 3)

    def section(self) -> list[Array]:
        """The arcs of the cut through the wall's point that closes the wetted part."""
        largest = max(self.loops, key=lambda loop: float(norm(loop.span)))
        axis = section_axis(largest.span, straight=False) if self.axis is None else self.axis
        plane = Plane(self.wall.point, axis)
        self.include(plane.project(largest.points))
        for cuts in self.candidates(plane):
            ties, _, areas = self.tied(self.arcs + [cut[::-1, ::-1] for cut in cuts])
            if self.counted(ties, areas, True)[0] is not None:
                return cuts
        raise NoBody(
            f"the contact line on boundary.{largest.lines[0].support}.wall bounds no part of it, "
            f"neither alone nor with a section through {place_text(plane.point, largest.size)}. "
            "The liquid has no volume unless a wall closes it off, so add one"
        )

    def candidates(self, plane: Plane) -> Iterator[list[Array]]:
        """Each cut of the wall by the plane, either way round and the innermost first; then all."""
        if (key := plane.direction.tobytes()) not in self.known.cuts:
            rings = plane_cuts(self.mesh, plane.height(self.mesh.points))
            rings.sort(key=lambda ring: float(norm(ring - plane.point).mean()))
            corners = [onto([self.wall, plane], ring) for ring in rings]
            runs = [chords(ring, np.roll(ring, -1, axis=0)) for ring in corners]
            tolerance = self.mesh.tolerance
            self.known.cuts[key] = [_resolved(self.wall, run, tolerance, plane) for run in runs]
        cuts = self.known.cuts[key]
        for chosen in [[cut] for cut in cuts] + [cuts] * (len(cuts) > 1):
            yield chosen
            yield [cut[::-1, ::-1] for cut in chosen]
