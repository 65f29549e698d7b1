"""Patches for a foam, on a guess or on a solved surface."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.continuation.adaptation.transfer import Relayout
from cmcfd.continuation.effort import LAYOUT, spend
from cmcfd.discretisation.choose import tolerance_of
from cmcfd.discretisation.foam.films import Film, films_of
from cmcfd.discretisation.foam.laying_out import Wishes, lay_out
from cmcfd.discretisation.foam.motion import junctions_of
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.patches.laying_out import neighbours
from cmcfd.discretisation.patches.layout import Layout
from cmcfd.discretisation.patches.patch_grid import PatchGrid
from cmcfd.discretisation.patches.triangulation import LayoutError
from cmcfd.discretisation.spectral.patches import SpectralPatches
from cmcfd.equations.foam.balance import FoamBalance
from cmcfd.equations.problem import Setting
from cmcfd.errors import SolverError
from cmcfd.geometry.foam.locating import parameters_along
from cmcfd.geometry.supports import wires_of
from cmcfd.log import log

DRAFT_DEGREE = 3  # of a descent; on lower degrees the second variation is too rough a Jacobian
DRAFT_ROUGHNESS = 0.25  # see Wishes
MOST_QUARTIC = 3000  # patches, up to which a guide has one degree more
UNGRADED = 3e-5  # the tolerance down to which corners need no smaller patches
LEVEL_GAIN = 20  # by which each level of smaller ones lessens their error


def _capillary_length(films: Sequence[Film], setting: Setting) -> float:
    weights = np.array([*(body.weight for body in setting.bodies), np.zeros(3)])
    regions = np.unique([film.regions for film in films], axis=0)
    tensions = [setting.tension_between(*pair) for pair in regions.tolist()]
    return (
        float((norm(weights[regions[:, 0]] - weights[regions[:, 1]]) / tensions).max() + 1e-300)
        ** -0.5
    )


def patches_on(
    films: Sequence[Film], setting: Setting, options: GridOptions, *, draft: bool = False
) -> tuple[PatchGrid, Array]:
    """A guide grid on the films and its nodes, or a ``draft`` of one for a descent."""
    wires = {k: partial(parameters_along, wire) for k, wire in wires_of(setting.supports).items()}
    levels = int(np.ceil(np.log(UNGRADED / max(tolerance_of(options), 1e-8)) / np.log(LEVEL_GAIN)))

    def make(layout: Layout) -> PatchGrid:
        is_low = draft or len(layout.quads) > MOST_QUARTIC
        size = (DRAFT_DEGREE if is_low else DRAFT_DEGREE + 1,)
        return SpectralPatches(
            layout, replace(options, backend="chebyshev", size=size, solver="auto")
        )

    wishes = Wishes(make, setting.period, wires, _capillary_length(films, setting), max(levels, 0))
    if draft:
        wishes = replace(wishes, levels=0, roughness=DRAFT_ROUGHNESS)
    try:
        grid, x = lay_out(films, wishes)
    except LayoutError as error:
        raise SolverError(str(error)) from error
    spend(LAYOUT, grid.nodes)
    log.info(
        "laid out %d patches of degree %d on %d sheets", len(grid.index), grid.degree, len(films)
    )
    return grid, x


def relayout(balance: FoamBalance, tolerance: float | None = None) -> Relayout:
    """The transfer to fresh patches, graded for the grid's own tolerance or for that one."""
    source, x = balance.place.patches, balance.state.x
    options = replace(source.options, tolerance=tolerance or source.options.tolerance)
    grid, fresh = patches_on(films_of(source, x), balance.setting, options)
    apart = 10 * np.ptp(x)  # a fourth coordinate keeps the sheets from each other
    old, new = (
        np.c_[own, apart * junctions_of(g).sheet] for g, own in ((source, x), (grid, fresh))
    )
    return Relayout(source, x, grid, fresh, *neighbours(Finder(old), x, new, None))
