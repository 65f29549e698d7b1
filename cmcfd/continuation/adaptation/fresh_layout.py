"""Laying a solved surface out afresh, between two steps of its branch."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.continuation.adaptation.side_by_side import side_by_side
from cmcfd.continuation.adaptation.transfer import Relayout, Transfer
from cmcfd.continuation.adaptation.unrolling import to_band, to_patches
from cmcfd.continuation.effort import LAYOUT, spend
from cmcfd.continuation.solution import Solution
from cmcfd.discretisation.choose import guide_on, layout_of, make_grid, tolerance_of
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.patches.bands import along_band
from cmcfd.discretisation.patches.laying_out import NEIGHBOURS, lay_out, neighbours, projection
from cmcfd.discretisation.patches.layout import MOST_PATCHES, Layout
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.seams import straightened
from cmcfd.discretisation.patches.sizing import Sizes, sizes_for
from cmcfd.discretisation.patches.triangulation import LayoutError, Triangulation
from cmcfd.equations.problem import Setting
from cmcfd.errors import SolverError
from cmcfd.geometry.faces.features import finest_features
from cmcfd.geometry.faces.inward_corners import seating, unseated, with_corners
from cmcfd.geometry.faces.stretches import rims_at_edges
from cmcfd.geometry.rims import relabelled
from cmcfd.geometry.supports import Contact, owner
from cmcfd.log import log

SHALLOW = 0.3  # the sine of a contact angle whose line wanders on polynomials of degree 3
ROUND_TRIANGLES = 10  # what any closed contact line needs
RIM_TRIANGLES = 90  # further ones along the lines, beyond which the triangles are made larger


def _least_degree(rims: Sequence[Rim], setting: Setting) -> int:
    """The guide's least degree: an error ε in its normal moves a contact line by ε / sin θ."""
    for rim in rims:
        for name in rim.sliding:
            contact = setting.supports[owner(name, setting.supports)]
            if not isinstance(contact, Contact) or contact.grazes:
                continue
            if np.sin(contact.angles(rim.points)).min() < SHALLOW:
                return 4
    return 2


def patches_on(
    mesh: Triangulation,
    sheet: Triangulation,
    rims: Sequence[Rim],
    setting: Setting,
    options: GridOptions,
    most: int = MOST_PATCHES,
    noise: Sizes | None = None,
) -> tuple[Grid, Array]:
    """A guide grid on a triangulated surface, of which ``sheet`` is a fine copy, and its nodes."""
    weight = float(norm(setting.body.weight))
    layer = np.sqrt(setting.sheet.tension / weight) if weight else np.inf
    sizes = sizes_for(sheet, rims, tolerance_of(options), layer, noise=noise)
    # A thin layer along a long rim takes many patches. Fewer of a higher degree then do better.
    counts = (np.diff(rim.lengths) @ (1 / sizes(rim.points[1:])) for rim in rims if rim.sliding)
    along = sum(max(float(count) - ROUND_TRIANGLES, 0) for count in counts)
    sizes = replace(sizes, factor=float(np.clip(along / RIM_TRIANGLES, 1, 2)))
    make = partial(guide_on, options=options, least_degree=_least_degree(rims, setting))
    grid, x = along_band(sheet, rims, make) or lay_out(mesh, sheet, rims, sizes, make, most)
    spend(LAYOUT, grid.nodes)
    log.info("laid out %d patches of degree %d", len(grid.layout.quads), grid.degree)
    return grid, x


def _reseated(solution: Solution, layout: Layout) -> Transfer:
    """The transfer that puts a vertex on each corner of a pad that the line has wrapped."""
    source, x, count = solution.system.grid, solution.state.x, len(layout.vertices)
    fresh, corners = seating(solution.balance.place, x, count)
    singular = np.union1d(layout.singular, corners).astype(int)
    layout = replace(layout, vertices=fresh[:count], singular=singular)
    grid = make_grid(None, source.options, layout)
    return Relayout(source, x, grid, fresh, np.arange(len(x))[:, None], np.ones((len(x), 1)))


def _relayout_of_bodies(solution: Solution, tolerance: float | None) -> Transfer:
    """Fresh patches for the bodies that are worn, or for all if none stands out."""
    source, x, bodies = solution.system.grid, solution.state.x, solution.parts
    wear = np.array([body.system.grid.distortion(body.state.x) for body in bodies])
    surfaces = []
    for body, own, part in zip(bodies, wear, source.bodies, strict=True):
        place, nodes = body.balance.place, body.state.x
        if tolerance or own > wear.max() / 2 or wear.max() < 1 or place.rimmed:
            way = relayout(body, tolerance)
            surfaces.append((way.grid, way.positions(nodes), 1))
        else:
            surfaces.append((part.grid, nodes, 1))
    grid, fresh = side_by_side(surfaces, solution.balance.setting.supports)
    near, weights = np.empty((grid.nodes, NEIGHBOURS), int), np.empty((grid.nodes, NEIGHBOURS))
    for body, old, new in zip(bodies, source.bodies, grid.bodies, strict=True):
        points = fresh[new.nodes]
        found = neighbours(
            Finder(body.state.x), body.linear.normal, points, new.grid.normals(points)
        )
        near[new.nodes], weights[new.nodes] = old.nodes[found[0]], found[1]
    return Relayout(source, x, grid, fresh, near, weights)


def is_band(solution: Solution) -> bool:
    """Whether a surface on its meridian has two edges, neither of which needs finer patches."""
    grid, place = solution.system.grid, solution.balance.place
    is_round = solution.balance.roughness < np.inf and not place.is_partly_pinned
    return grid.is_round and len(grid.edges) == 2 and is_round


def relayout(solution: Solution, tolerance: float | None = None) -> Transfer:
    """The transfer to fresh patches on the solved surface, graded for its own or that tolerance."""
    own = layout_of(solution.system.grid)
    if solution.balance.place.bodies:
        return _relayout_of_bodies(solution, tolerance)
    if own and unseated(solution.balance.place, solution.state.x):
        return _reseated(solution, own)
    source, x, setting = solution.system.grid, solution.state.x, solution.balance.setting
    if isinstance(source, RoundGrid) and is_band(solution):
        return to_band(source, x)
    (mesh, names), (sheet, _) = (source.triangulation(x, fine=it) for it in (False, True))
    rims, tied = rims_at_edges(sheet, names, setting.supports, solution.system.side)
    mesh, sheet = tied(mesh), tied(sheet)
    rims = [with_corners(it, solution.balance.place, x) for it in rims]
    if source.seams:
        rims = [straightened(it, projection(sheet)) for it in rims]
    if solution.balance.place.kinks and not source.corners and "layout" not in source.description:
        mesh, sheet = relabelled(mesh, rims), relabelled(sheet, rims)  # its nodes were shifted
    # Far more patches than the surface had cells mean a crumpled sheet, and take long to refuse.
    most = min(2 * len(mesh.faces) + 60 * sum(len(it.stops) for it in rims) + 2000, MOST_PATCHES)
    options = replace(source.options, tolerance=tolerance or source.options.tolerance)
    # Where a line crosses an edge, the polynomials swing on a scale of their own.
    noise = (
        finest_features(sheet, rims, setting.supports) if solution.balance.place.crossing else None
    )
    try:
        grid, fresh = patches_on(mesh, sheet, rims, setting, options, most, noise)
    except LayoutError as error:
        raise SolverError(str(error)) from error
    if isinstance(source, RoundGrid):
        return to_patches(source, x, grid, fresh)
    facing = None if grid.one_sided else grid.normals(fresh)
    near, weights = neighbours(Finder(x), source.normals(x), fresh, facing)
    return Relayout(source, x, grid, fresh, near, weights)
