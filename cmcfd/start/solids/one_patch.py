"""A piece of a ball as the nodes of a disk, an annulus or a rectangle."""

from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.discretisation.one_patch import OnePatch
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError
from cmcfd.geometry.attaching import attached
from cmcfd.geometry.rims import vector_area
from cmcfd.geometry.walls import Sphere, Wall, frame
from cmcfd.start.solids.within_rims import first_pieces

WAVES = 4  # the Fourier modes that are kept of a closed contact line


def _ring(rim: Rim, toward: Array, v: Array) -> Array:
    """A smoothed rim at the angles v, of which 0 lies ``toward`` a direction from its centre."""
    points = rim.at(np.interp(np.arange(64) / 64 * rim.lengths[-1], rim.lengths, rim.s))
    modes = np.fft.rfft(points, axis=0)[: WAVES + 1] / 32
    modes[0] /= 2
    return (np.exp(1j * np.outer(v - np.angle(modes[1] @ toward), range(WAVES + 1))) @ modes).real


def _nodes(grid: OnePatch, carrier: Wall, rims: Sequence[Rim]) -> Array:
    u, v = grid.coordinates()
    if grid.topology == "rectangle":
        (rim,), lines = rims, {}
        for k, (name, _) in enumerate(rim.names):
            sense = 1 if rim.names[k - 1][0] in ("west", "south") else -1
            ends = np.interp([k / 4, (k + 1) / 4], rim.s, rim.lengths)
            along = np.interp(sense * grid.edges[name].t, [-1, 1], ends)
            lines[name] = rim.at(np.interp(along, rim.lengths, rim.s))
            series = np.polynomial.chebyshev.chebvander(grid.edges[name].t, 2 * WAVES)
            lines[name] = series @ np.linalg.lstsq(series, lines[name])[0]
        return carrier.project(grid.extend(lines))
    by_name = {rim.names[0][0]: rim for rim in rims}
    last = by_name["rim" if grid.topology == "disk" else "top"]
    axis = unit(vector_area(last))
    toward = frame(np.round(axis, 2))[1]
    stop = _ring(last, toward, v)
    if grid.topology == "annulus":
        start = _ring(by_name["bottom"], toward, -v)
    else:
        pole = carrier.point + axis if isinstance(carrier, Sphere) else stop.mean(axis=0)
        start = np.broadcast_to(carrier.project(pole), stop.shape)
    start, stop = carrier.project(start), carrier.project(stop)
    # An arc of a great circle is even in u, and a polynomial in u follows any other as well.
    knots = (1 - np.cos(np.linspace(0, np.pi, 12))) / 2
    bases = [np.polynomial.chebyshev.chebvander(2 * it - 1, 11) for it in (u, knots)]
    paths = carrier.between(start, stop, knots)
    return np.einsum("nk,knc->nc", bases[0] @ np.linalg.inv(bases[1]), paths)


def on_one_patch(problem: Problem, grid: OnePatch) -> tuple[Array, int]:
    """The nodes, and 1 if their normals point out of the liquid, else -1."""
    around, pieces = first_pieces(problem)
    for piece in pieces:
        rims = attached(piece.points, piece.faces, around.setting.supports)[1]
        loops = [[name for name, _ in rim.names] for rim in rims]
        is_round = grid.topology != "rectangle" or (
            len(loops[0]) == 4 and set(loops[0][::2]) in ({"west", "east"}, {"south", "north"})
        )
        if is_round and sorted(map(sorted, loops)) == sorted(map(sorted, grid.loops)):
            x = grid.tie(np.ascontiguousarray(_nodes(grid, piece.carrier, rims)))
            flux = grid.measure(x).volume_gradient
            return x, int(np.sign(np.vdot(flux, piece.carrier.normal(x)) / norm(flux).sum()))
    raise InputError(
        f"Liquid at {around.where} forms no {grid.topology}: its edges "
        f"lie on {'; '.join(', '.join(it) for it in loops)}. Remove surface.topology, set "
        'surface.near, or give a rough guess as three formulas in u and v: start = ["x", "y", "z"].'
    )
