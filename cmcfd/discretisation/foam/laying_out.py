"""From films to a layout: the curves are divided first, and then each sheet between its edges."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from cmcfd.arrays import Array, norm, unit
from cmcfd.discretisation.foam.films import SAME, Curve, Film, Run, coinciding, curves_of, size_of
from cmcfd.discretisation.foam.motion import evened, least_sines
from cmcfd.discretisation.foam.sheet_patches import (
    Pattern,
    SheetPatches,
    disk_patches,
    remeshed_patches,
    simplest_pattern,
    triangulation,
)
from cmcfd.discretisation.foam.skeleton import Skeleton, three
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.patches.laying_out import projection
from cmcfd.discretisation.patches.layout import MOST_PATCHES, Layout
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.discretisation.patches.sizing import TURN, Sizes
from cmcfd.discretisation.patches.triangulation import LayoutError, graph
from cmcfd.immutable import immutable

LARGEST = 1.2  # of the foam's size: the longest side of a triangle
GRADING = 0.3  # the share of a corner's patch that the next level leaves at the corner
REACH = 1.5  # times the shortest curve at a corner: the longest side of a patch there
SQUARE = 0.25  # the least sine of an angle between the lines of a fresh patch
BEND = 0.8 * TURN  # of a curve along one side; a round hole bulges into the triangles beside it
MOST_IN_RING = 14  # divisions of a disk's edge, beyond which the patches at its centre are needles
TRIES = 6
_PROBES = np.linspace(0, 1, 33)

# From points (k, 3) in order along a wire, to its parameter there.
Locators = Mapping[str, Callable[[Array], Array]]


@immutable
class Wishes:
    """What a layout is to resolve, and the grid to ``make`` on it."""

    make: Callable[[Layout], PatchGrid]
    period: Array | None
    wires: Locators
    layer: float = np.inf  # the capillary length
    levels: int = 0  # of grading towards the corners
    roughness: float = 0.0  # of a sheet's size: bends that are sharper are the guess's own


@immutable
class _Patches:
    """All sheets' patches. Side k runs along ``curve[k]`` between two ``shares`` of its length."""

    vertices: Array
    normals: Array
    sheet: Array
    quads: Array
    ends: Array  # (B, 2)
    curve: Array
    run: Array
    shares: Array  # (B, 2)
    shift: Array  # (B, 3) from the curve to the side


def _bending(film: Film, wishes: Wishes, largest: float) -> Sizes:
    """Sizes that resolve a film's curvature, and the gaps between its loops."""
    a, b = film.faces.ravel(), np.roll(film.faces, 1, axis=1).ravel()
    turns = np.maximum(norm(film.normals[a] - film.normals[b]), 1e-12)
    gaps = norm(film.points[a] - film.points[b])
    wanted = np.maximum(TURN * gaps / turns, wishes.roughness * np.sqrt(film.area / np.pi))
    # Slivers' normals are noise.
    kept = np.flatnonzero((wanted < largest) & (gaps > 0.1 * np.median(gaps)))
    sizes = Sizes(np.zeros((0, 3)), np.zeros(0), largest).adding(film.points[a[kept]], wanted[kept])
    for number, loop in enumerate(film.loops if len(film.loops) > 1 else ()):
        others = film.points[np.concatenate(film.loops[:number] + film.loops[number + 1 :])]
        sizes = sizes.adding(film.points[loop], 2 * Finder(others).query(film.points[loop])[0])
    return sizes


def _divisions(curve: Curve, sizes: Sequence[Sizes], least: int, longest: float) -> Array:
    """The shares of a curve's length, from 0 to 1, at which triangles have their vertices."""
    points = curve.line.at(_PROBES)
    wanted = np.min([sizes[run.film](points + curve.shift(run)) for run in curve.runs], axis=0)
    steps = np.diff(points, axis=0)
    turns = norm(np.diff(unit(points[4::4] - points[:-4:4]), axis=0))
    turns = np.repeat(np.convolve(np.r_[turns[0], turns, turns[-1]], [0.5, 0.5], "valid"), 4) / 4
    loads = np.maximum(
        norm(steps) / np.minimum(np.minimum(wanted[1:], wanted[:-1]), longest), turns / BEND
    )
    if (loads > 1).any():  # the sizes change between the probes
        ends = np.geomspace(wanted.min() / curve.line.length / 2, 1 / 32, 12)
        probes = np.unique(np.r_[np.linspace(0, 1, 257), ends, 1 - ends])
        middles = curve.line.at((probes[1:] + probes[:-1]) / 2)
        wanted = np.min([sizes[run.film](middles + curve.shift(run)) for run in curve.runs], axis=0)
        bends = np.diff(np.interp(probes, _PROBES, np.r_[0, np.cumsum(turns)])) / BEND
        loads = np.maximum(np.diff(probes) * curve.line.length / np.minimum(wanted, longest), bends)
    else:
        probes = _PROBES
    total = np.r_[0, np.cumsum(loads)]
    count = max(int(np.ceil(total[-1] - 0.25)), least)
    return np.interp(np.linspace(0, total[-1], count + 1), total, probes)


def _halved(shares: Array) -> Array:
    return np.interp(np.arange(2 * len(shares) - 1) / 2, np.arange(len(shares)), shares)


class _Plan:
    """The vertices along each curve, and the sizes of the triangles on each film."""

    def __init__(self, films: Sequence[Film], wishes: Wishes) -> None:
        self.films, self.wishes = films, wishes
        self.curves, self.runs = curves_of(films, wishes.period)
        self.number = {run: k for k, curve in enumerate(self.curves) for run in curve.runs}
        largest = LARGEST * size_of(films)
        self.patterns = [simplest_pattern(*pair) for pair in zip(films, self.runs, strict=True)]
        self.sizes = [Sizes(np.zeros((0, 3)), np.zeros(0), largest)] * len(films)
        for number, film in enumerate(films):
            if film.area > np.pi * (1.5 * wishes.layer) ** 2:  # too wide for a few patches
                self.patterns[number] = Pattern.REMESHED
            if self.patterns[number] == Pattern.REMESHED:
                self.sizes[number] = _bending(film, wishes, largest)
        self.divisions = [self._divided(curve) for curve in self.curves]

    def _divided(self, curve: Curve) -> Array:
        is_thin = any(
            sum(other.loop == run.loop for other in self.runs[run.film]) < 3 for run in curve.runs
        )
        least = 6 if curve.closed else 2 if is_thin else 1
        return _divisions(curve, self.sizes, least, 3 * self.wishes.layer)

    def _graded(self, film: int) -> Sizes:
        """The film's sizes, no larger near its edge than the pieces of that edge."""
        seeds, lengths = [np.zeros((0, 3))], [np.zeros(0)]
        for run in self.runs[film]:
            curve, shares = self.curves[self.number[run]], self.divisions[self.number[run]]
            seeds.append(curve.line.at((shares[1:] + shares[:-1]) / 2) + curve.shift(run))
            lengths.append(np.diff(shares) * curve.line.length)
        return self.sizes[film].adding(np.concatenate(seeds), np.concatenate(lengths))

    def settle(self) -> None:
        """Let each film that is remeshed grade its curves towards its shortest ones."""
        remeshed = [k for k, pattern in enumerate(self.patterns) if pattern == Pattern.REMESHED]
        for film in remeshed:
            whole = [run for run in self.runs[film] if not run.closed]
            ends = np.reshape([run.line.points[[0, -1]] for run in whole], (-1, 3))
            lengths = np.repeat([run.line.length for run in whole], 2)
            self.sizes[film] = self.sizes[film].adding(ends, 1.5 * lengths)
        for number in {self.number[run] for film in remeshed for run in self.runs[film]}:
            self.divisions[number] = self._divided(self.curves[number])
        for film, runs in enumerate(self.runs):
            if (count := sum(len(self.divisions[self.number[run]]) - 1 for run in runs)) > len(
                runs
            ):
                least = Pattern.RING if count <= MOST_IN_RING else Pattern.REMESHED
                self.patterns[film] = max(self.patterns[film], least)

    def refine(self, film: int, places: Array, sizes: Array) -> None:
        """Take the film's next pattern, or else have smaller triangles at those places."""
        if self.patterns[film] == Pattern.REMESHED:
            self.sizes[film] = self.sizes[film].adding(places, sizes)
        else:
            self.patterns[film] = Pattern(self.patterns[film] + 1)

    def _curve(self, run: Run) -> Curve:
        return self.curves[self.number[run]]

    def _shares(self, run: Run) -> Array:
        """The run's divisions, as shares of its curve but in its own order."""
        number = self.number[run]
        return self.divisions[number][:: self.curves[number].sense(run)]

    def _sheet(self, number: int, shares: Sequence[Array]) -> SheetPatches:
        film, runs = self.films[number], self.runs[number]
        if self.patterns[number] != Pattern.REMESHED:
            pairs = zip(runs, shares, strict=True)
            rim = [
                self._curve(run).line.at(_halved(own)[:-1]) + self._curve(run).shift(run)
                for run, own in pairs
            ]
            return disk_patches(film, np.concatenate(rim), self.patterns[number])
        stops, corners = [], []
        for loop in range(len(film.loops)):
            own = [pair for pair in zip(runs, shares, strict=True) if pair[0].loop == loop]
            run, curve = own[0][0], self.curves[self.number[own[0][0]]]
            if run.closed:
                stops.append(run.line.shares(curve.line.at(own[0][1][:-1]) + curve.shift(run)) % 1)
                corners.append(np.zeros(0))
                continue
            starts = triangulation(film).s[[run.vertices[0] for run, _ in own]]
            pieces = zip(starts, np.diff(starts, append=1), own, strict=True)
            stops.append(np.concatenate([a + b * np.abs(c - c[0])[:-1] for a, b, (_, c) in pieces]))
            corners.append(starts)
        return remeshed_patches(film, stops, corners, self._graded(number))

    def patches(self) -> _Patches:
        sheets, sides, count = list[SheetPatches](), list[tuple[Array, ...]](), 0
        for number, runs in enumerate(self.runs):
            shares = [self._shares(run) for run in runs]
            try:
                sheets.append(sheet := self._sheet(number, shares))
            except LayoutError as error:
                self.refine(
                    number, error.place[None], 0.6 * self._graded(number)(error.place[None])
                )
                raise
            starts = np.concatenate([np.zeros(0, int), *sheet.loops]) + count
            stops = (
                np.concatenate([np.zeros(0, int), *(np.roll(k, -1) for k in sheet.loops)]) + count
            )
            for run, own in zip(runs, shares, strict=True):
                halves = _halved(own)
                many, curve = len(halves) - 1, self.number[run]
                labels = np.full(many, curve), np.full(many, len(sides))
                shift = np.tile(self.curves[curve].shift(run), (many, 1))
                ends = np.c_[starts[:many], stops[:many]]
                sides.append((ends, *labels, np.c_[halves[:-1], halves[1:]], shift))
                starts, stops = starts[many:], stops[many:]
            sheets[-1] = replace(sheet, quads=sheet.quads + count)
            count += len(sheet.vertices)
        none = np.zeros((0, 2), int), *np.zeros((2, 0), int), np.zeros((0, 2)), np.zeros((0, 3))
        return _Patches(
            np.concatenate([sheet.vertices for sheet in sheets]),
            np.concatenate([sheet.normals for sheet in sheets]),
            np.repeat(np.arange(len(sheets)), [len(sheet.vertices) for sheet in sheets]),
            np.concatenate([sheet.quads for sheet in sheets]),
            *map(np.concatenate, zip(none, *sides, strict=True)),
        )


def _towards(patches: _Patches, corners: Array) -> _Patches:
    """With each patch at one of the ``corners`` cut into a small one there, and two others."""
    is_corner = np.isin(np.arange(len(patches.vertices)), corners)
    is_cut = is_corner[patches.quads].any(axis=1)
    turns = is_corner[patches.quads[is_cut]].argmax(axis=1)[:, None]
    c, a, m, b = np.take_along_axis(patches.quads[is_cut], (turns + np.arange(4)) % 4, 1).T
    count = len(patches.vertices)
    keys, new = np.unique(c.astype(int) * count + np.array([a, m, b]), return_inverse=True)
    (ca, cm, cb), (near, far) = count + new.reshape(3, -1), np.divmod(keys, count)

    def extended(values: Array) -> Array:
        values = np.r_[values, values[near] + GRADING * (values[far] - values[near])]
        values[cm] += GRADING * (1 - GRADING) * (values[a] + values[b] - values[c] - values[m])
        return values

    quads = np.r_[
        patches.quads[~is_cut], np.c_[c, ca, cm, cb], np.c_[ca, a, m, cm], np.c_[cb, cm, m, b]
    ]
    is_split = is_corner[patches.ends].any(axis=1)
    old = np.repeat(np.arange(len(patches.ends)), 1 + is_split)
    ends, shares = patches.ends[old], patches.shares[old]
    first = np.flatnonzero(np.diff(old) == 0)
    tip = is_corner[ends[first]].argmax(axis=1)
    middle = count + keys.searchsorted(ends[first, tip].astype(int) * count + ends[first, 1 - tip])
    share = shares[first, tip] + GRADING * (shares[first, 1 - tip] - shares[first, tip])
    ends[first, 1], ends[first + 1, 0], shares[first, 1], shares[first + 1, 0] = (
        middle,
        middle,
        share,
        share,
    )
    fields = (
        extended(patches.vertices),
        extended(patches.normals),
        np.r_[patches.sheet, patches.sheet[near]],
    )
    return _Patches(
        *fields, quads, ends, patches.curve[old], patches.run[old], shares, patches.shift[old]
    )


def _graded(patches: _Patches, corners: Array, plan: _Plan) -> _Patches:
    """With smaller patches at the corners, as the tolerance asks and at the ends of short curves.

    Sheets meet at Plateau's angles however short a junction is, so they bend on its scale.
    """
    places = coinciding(patches.vertices[corners], plan.wishes.period, SAME * size_of(plan.films))
    lengths = np.array([curve.line.length for curve in plan.curves])[patches.curve]
    shortest, longest = np.full(places.max() + 1, np.inf), np.zeros(places.max() + 1)
    leaving = np.argsort(patches.ends[:, 0])[np.sort(patches.ends[:, 0]).searchsorted(corners)]
    np.minimum.at(shortest, places, lengths[leaving])
    np.maximum.at(longest, places, (lengths * np.abs(np.diff(patches.shares)[:, 0]))[leaving])
    needed = np.minimum(np.ceil(np.log(longest / (REACH * shortest)) / -np.log(GRADING)), 1)
    needed = np.maximum(needed, plan.wishes.levels)
    for level in range(int(needed.max())):
        patches = _towards(patches, corners[needed[places] > level])
    return patches


def _on_curves(patches: _Patches, curves: Sequence[Curve], line: Array) -> Array:
    """Points (B, len(line), 3) along the sides, evenly spaced in length."""
    shares = patches.shares[:, :1] + np.diff(patches.shares) * line
    points, order = np.empty((*shares.shape, 3)), np.argsort(patches.curve, kind="stable")
    for curve, own in zip(
        curves, np.split(order, np.cumsum(np.bincount(patches.curve))), strict=False
    ):
        points[own] = curve.line.at(shares[own])
    return points + patches.shift[:, None]


def _layout(patches: _Patches, plan: _Plan) -> Layout:
    vertices, ends, curves = patches.vertices.copy(), patches.ends, plan.curves
    vertices[ends] = _on_curves(patches, curves, np.array([0.0, 1.0]))
    sense, shares = np.sign(np.diff(patches.shares)[:, 0]).astype(int), np.sort(patches.shares)
    marks = np.c_[patches.curve, np.round(shares[:, 0], 11)]
    _, first, segment = np.unique(marks, axis=0, return_index=True, return_inverse=True)
    along = np.where(sense[:, None] > 0, ends, ends[:, ::-1])
    links = graph(np.c_[along.ravel(), along[first[segment.ravel()]].ravel()], len(vertices))
    _, lowest, place = np.unique(connected_components(links)[1], True, True)
    masters, t = lowest[place], np.full((len(first), 2), np.nan)
    shifts = np.round((vertices - vertices[masters]) @ np.linalg.pinv(three(plan.wishes.period)))
    for number, curve in enumerate(curves):
        if curve.support in plan.wishes.wires:
            own = patches.curve[first] == number
            found = plan.wishes.wires[curve.support](curve.line.at(np.r_[shares[first[own], 0], 1]))
            t[own] = np.c_[found[:-1], found[1:]]
    skeleton = Skeleton(
        *(ends, segment.ravel(), sense, patches.run, patches.curve[first], t),
        np.array([curve.closed for curve in curves], int),
        *(masters, shifts.astype(int), patches.sheet),
        np.array([film.regions for film in plan.films]),
        np.array([film.offsets for film in plan.films]),
        tuple(curve.support for curve in curves),
    )
    loop, none = np.where(np.isin(np.arange(len(vertices)), ends), 0, -1), np.zeros(0, int)
    return Layout(
        vertices, patches.quads, loop, np.zeros(len(loop)), none, (), False, None, skeleton
    )


def _grid(patches: _Patches, plan: _Plan) -> tuple[PatchGrid, Array]:
    """The grid and its nodes. The inner vertices are put on their sheets first."""
    projections = [projection(triangulation(film)) for film in plan.films]
    layout = _layout(patches, plan)
    inner, normals = layout.loop < 0, unit(patches.normals)
    for number, project in enumerate(projections):
        own = np.flatnonzero(inner & (patches.sheet == number))
        layout.vertices[own] = project(layout.vertices[own], normals[own])[0]
    grid = plan.wishes.make(layout)
    assert grid.junctions is not None
    joins, lines = grid.junctions, np.empty((grid.nodes, 3))
    lines[joins.sides] = _on_curves(patches, plan.curves, grid.line)
    x, facing = joins.coons(layout.vertices, lines[joins.nodes]), grid.coons(normals, {})
    for nodes, project in zip(joins.sheet_nodes, projections, strict=True):
        x[nodes] = project(x[nodes], facing[nodes])[0]
    x[: len(layout.vertices)], x[joins.nodes] = layout.vertices, lines[joins.nodes]
    return grid, joins.joined(x, plan.wishes.period)


def lay_out(films: Sequence[Film], wishes: Wishes) -> tuple[PatchGrid, Array]:
    """A grid with the films' sheets in their order, and its nodes (n, 3). Raises LayoutError."""
    plan = _Plan(films, wishes)
    for attempt in range(TRIES):
        plan.settle()
        try:
            patches = plan.patches()
        except LayoutError as error:
            failure = error
            continue
        starts = patches.ends[np.diff(patches.run, prepend=-1) > 0, 0]
        corners = starts[[not run.closed for runs in plan.runs for run in runs]]
        if len(corners) and not wishes.roughness:
            patches = _graded(patches, corners, plan)
        if len(patches.quads) > MOST_PATCHES:
            place = patches.vertices.mean(axis=0)
            raise LayoutError(f"over {MOST_PATCHES} patches, the limit, would be needed", place)
        grid, x = _grid(patches, plan)
        soundness, sheet = least_sines(grid, x), patches.sheet[patches.quads[:, 0]]
        least = np.array([SQUARE, 0.0, SQUARE / max(attempt - 1, 1) ** 2])[plan.patterns][sheet]
        least[np.isin(patches.quads, corners).any(axis=1)] /= 3
        least = np.maximum(least, 0.01)
        if not (is_bad := soundness <= least).any():
            return grid, evened(grid, x, 1)
        for film in np.unique(sheet[is_bad]):
            spoilt = x[patches.quads[is_bad & (sheet == film)]]
            plan.refine(film, spoilt.mean(axis=1), 0.9 * norm(np.ptp(spoilt, axis=1)))
        worst = x[patches.quads[soundness.argmin()]].mean(axis=0)
        failure = LayoutError("no patches without folds were found", worst)
    raise failure
