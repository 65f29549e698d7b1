"""The ways on to a meridian, and from one meridian to another."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.adaptation.transfer import Relayout, Transfer
from cmcfd.continuation.plan import Plan
from cmcfd.continuation.solution import Solution
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.discretisation.meridian.layout import (
    End,
    Meridian,
    breaks_for,
    columns_for,
    guide_degree,
    needs,
)
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.problem import Problem
from cmcfd.equations.roundness import Axis, axis_of, is_round_about
from cmcfd.errors import InputError
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import Contact, Supports, owner, scattered
from cmcfd.geometry.walls import Wall, frame
from cmcfd.immutable import immutable
from cmcfd.log import log

if TYPE_CHECKING:
    from cmcfd.discretisation.patches.rim import Names
    from cmcfd.discretisation.patches.triangulation import Triangulation

ROUGH = 0.03  # of its size: how far from round a first guess may be
REACHES = (0.0, 0.1, 0.5, 2.0)  # of that size, within which the solids must be round too


@dataclass(frozen=True)
class Scope:
    """What a run asks of a meridian: to stay one as the ``varied`` move, and to hold its modes."""

    varied: frozenset[str]
    columns: int

    @staticmethod
    def of(problem: Problem, plan: Plan, options: GridOptions) -> "Scope | None":
        """None unless the case leaves its grid to cmcfd, and has one sheet that repeats nowhere."""
        is_chosen = (
            options.size
            or options.map != "polar"
            or options.solver != "auto"
            or problem.topology == "rectangle"
        )
        is_plain = len(problem.bodies) < 2 and not (problem.sheets or problem.has_junctions)
        if (
            options.symmetry != "auto"
            or is_chosen
            or not is_plain
            or len(problem.first_setting.period)
        ):
            return None
        varied = frozenset(span.parameter for span in (plan.span, plan.track) if span)
        return Scope(varied, columns_for(plan.eigenvalues))


def stays_round(problem: Problem, axis: Axis, x: Array, varied: Collection[str]) -> bool:
    """Whether the case is round near points (k, 3), and stays so as any of the ``varied`` move."""
    size, few = float(np.ptp(x, axis=0).max()), x[:: len(x) // 20 + 1]
    probes = np.vstack([few + reach * size * scattered(len(few)) for reach in REACHES])
    trials: list[dict[str, float]] = [{}]
    for name in problem.parameters.keys() & {
        *varied,
        *problem.free,
        *problem.fits,
        *problem.stiffness,
    }:
        value = problem.parameters[name]
        trials += [{name: value + 1e-3 * scale} for scale in ([value] if value else [1.0, size])]
    for changes in trials:
        try:
            if not is_round_about(
                axis, problem.setting({**problem.parameters, **changes}), probes, size
            ):
                return False
        except InputError:  # it has no value there
            return False
    return True


def _sliced(points: Array, faces: Array, normals: Array, axis: Axis) -> tuple[Array, Array] | None:
    """Points and normals along the one curve in which a half plane from the axis cuts a mesh."""
    east, north, _ = frame(axis.direction)
    east, north = 0.8 * east + 0.6 * north, 0.8 * north - 0.6 * east  # clear of any mirror plane
    heights = (points - axis.point) @ north
    is_above = heights[faces] > 0
    cut = faces[is_above.any(axis=1) & ~is_above.all(axis=1)]
    sides = np.stack([cut, np.roll(cut, -1, axis=1)], axis=-1)
    entry, leave = (
        np.sort(sides[sense * np.diff(1 * (heights[sides] > 0))[..., 0] > 0]) for sense in (1, -1)
    )
    pairs, which = np.unique(np.r_[entry, leave], axis=0, return_inverse=True)
    share = (heights[pairs[:, 0]] / -np.diff(heights[pairs])[:, 0])[:, None]
    x, n = ((1 - share) * own[pairs[:, 0]] + share * own[pairs[:, 1]] for own in (points, normals))
    links = which.reshape(2, -1).T
    following = dict(links[((x[links] - axis.point) @ east > 0).all(axis=1)].tolist())
    if len(chain := list(following.keys() - following.values())) != 1:
        return None
    while chain[-1] in following:
        chain.append(following.pop(chain[-1]))
    x, n = x[chain] - axis.point, n[chain]
    return (
        None if following else (x @ (east + 1j * axis.direction), n @ (east + 1j * axis.direction))
    )


def _end(edge: str, axis: Axis, supports: Supports) -> End | None:
    """With the way in which a wire runs round the axis; None if it does so at an uneven pace."""
    if isinstance(wire := supports[owner(edge, supports)], Contact):
        return End(edge)
    (east, north, _), t = frame(axis.direction), np.array([0, 1, 2.3, 4.9])
    angles = np.angle((wire.at(t, 0) - axis.point) @ (east + 1j * north))
    way = int(np.sign(np.sin(angles[1] - angles[0])))
    is_even = np.abs(np.exp(1j * (angles - angles[0] - way * t)) - 1).max() < 1e-9
    return End(edge, way, float(-way * angles[0])) if is_even else None


def on_meridian(
    problem: Problem,
    mesh: "Triangulation",
    loops: "Sequence[Names]",
    options: GridOptions,
    scope: Scope,
    carrier: Wall | None = None,
) -> tuple[RoundGrid, Array] | None:
    """The guide and its nodes for a round surface of one sheet, with the edges of its ``loops``.

    Its normals are the mesh's, and it lies on any ``carrier``. None unless the case stays round.
    """
    if len(loops) > 2 or any(len(names) > 1 for names in loops) or mesh.one_sided:
        return None
    points, faces, normals, setting = mesh.points, mesh.faces, mesh.normals, problem.first_setting
    axis = axis_of(setting, points, normals, ROUGH)
    if not (
        axis
        and stays_round(problem, axis, points, scope.varied)
        and (curve := _sliced(points, faces, normals, axis))
    ):
        return None
    w, n = curve
    if (np.diff(w).conj() * (n[1:] + n[:-1])).imag.sum() < 0:
        w, n = w[::-1], n[::-1]
    rims, numbers, ends = (
        axis.polar(points[mesh.loop >= 0]),
        mesh.loop[mesh.loop >= 0],
        list[End | None](),
    )
    for k in (0, -1):
        if (gaps := np.abs(rims - w[k])).min(initial=np.inf) > w[k].real:  # nearer to the axis
            w, n = np.insert(w, len(w) * -k, 1j * w[k].imag), np.insert(n, len(n) * -k, 1j + 2j * k)
            ends.append(None)
        else:
            ends.append(_end(loops[numbers[gaps.argmin()]][0][0], axis, setting.supports))
    if len({end.edge for end in ends if end}) != len(loops):
        return None
    poles = ends[0] is None, ends[1] is None
    is_apart = np.r_[True, np.abs(np.diff(w[:-1])) > 0.02 * np.abs(np.diff(w)).mean(), True]
    w, n = w[is_apart], n[is_apart]
    along, needed = needs(w.real, w.imag, np.angle(n / 1j), poles, scope.columns)
    layout = Meridian(breaks_for(along, needed), (ends[0], ends[1]), scope.columns)
    # A low degree irons out the corners of the slice.
    low, grid = (
        RoundGrid(layout, replace(options, backend="chebyshev", size=(p,)))
        for p in (2, guide_degree(options.tolerance))
    )
    rings, (east, north, up) = (
        np.interp(low.elements.nodes, along / along[-1], w),
        frame(axis.direction),
    )
    ways = np.outer(np.cos(low.across.nodes), east) + np.outer(np.sin(low.across.nodes), north)
    x = axis.point + rings.real[:, None, None] * ways + rings.imag[:, None, None] * up
    log.info("laid out a meridian of %d elements", len(layout.quads))
    x = grid.transfer(x.reshape(-1, 3), low)
    return grid, Placement(grid, setting.supports, (0, 0)).snap(
        carrier.project(x) if carrier else x
    )


def to_meridian(solution: Solution, scope: Scope) -> Transfer | None:
    """The transfer from a solution on patches, if that is a surface of revolution."""
    source, x, system = solution.system.grid, solution.state.x, solution.system
    if (
        source.is_round
        or source.sheets
        or source.bodies
        or source.junctions
        or source.one_sided
        or source.corners
        or solution.balance.place.is_partly_pinned
    ):
        return None
    problem = system.problem.starting_at(solution.state.parameters)
    if not axis_of(solution.balance.setting, x, source.normals(x), 2e-3):
        return None
    found = on_meridian(problem, *source.triangulation(x, fine=True), source.options, scope)
    if found is None:
        return None
    near = Finder(x).query(found[1])[1][:, None]
    return _Rolled(source, x, *found, near, np.ones(near.shape))


@immutable
class _Rolled(Relayout):
    """A transfer on to a meridian. The nodes arrive exactly round, and fields only roughly."""

    def positions(self, x: Array, *, smooth: bool = True) -> Array:
        return self.fresh


@immutable
class _Slid(Transfer):
    """A transfer to other elements, whose nodes lie at the source's ``u``."""

    u: Array

    def values(self, values: Array) -> Array:
        assert isinstance(self.source, RoundGrid)
        return self.source.resample(values, self.u).reshape(-1, *values.shape[1:])

    def positions(self, x: Array, *, smooth: bool = True) -> Array:
        return self.values(x)


def fresh_meridian(source: RoundGrid, x: Array) -> Transfer:
    grid = RoundGrid(replace(source.layout, breaks=breaks_for(*source.needs(x))), source.options)
    log.info("laid out a meridian of %d elements", len(grid.layout.quads))
    return _Slid(source, x, grid, source.even_places(x, grid.elements.nodes))
