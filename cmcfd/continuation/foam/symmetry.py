"""The neutral modes of a foam.

Besides the rigid motions of a whole cluster, a bubble may slide round a neighbour whose sheet is a
sphere. So each sheet and each curve gets a rigid motion of its own. Those of a sheet and of a curve
on its edge may differ only by a motion that slides the sheet along itself.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.discretisation.foam.junctions import summed
from cmcfd.discretisation.foam.skeleton import OUTSIDE
from cmcfd.discretisation.patches.triangulation import graph
from cmcfd.equations.foam.balance import FoamBalance
from cmcfd.equations.rigid_motions import (
    SCATTER,
    SHARES,
    SLIDING,
    STRICTER,
    kernel,
    velocity_rows,
    wall_rows,
    wire_rows,
)
from cmcfd.geometry.body.bath import FAR
from cmcfd.geometry.supports import Contact, owner

MOST_HINGED = 120  # sheets and curves, beyond which a cluster is taken to move only as a whole
_MOVING = 0.01  # the least share of a motion's square that is no mere slide, if it is to count
_AGREEING = 5  # times the error of a sheet's symmetries: how closely linked motions must agree


def _rigid_parts(balance: FoamBalance, slack: float) -> list[Array]:
    """For each sheet, orthonormal forms (k, 6) that vanish on the motions which keep it."""
    joins, x, area = balance.joins, balance.state.x, balance.shape.area
    areas = joins.sheet_sums(area)
    centres = joins.sheet_sums(area[:, None] * x) / areas[:, None]
    lengths, normal = np.sqrt(areas / np.pi), balance.motion.normal
    turns = cross(x - centres[joins.sheet], normal) / lengths[joins.sheet, None]
    fields, found = np.c_[normal, turns], []
    products = summed(
        joins.sheet, area[:, None, None] * fields[:, :, None] * fields[:, None], len(areas)
    )
    for own, size, centre, length in zip(products, areas, centres, lengths, strict=True):
        squares, ways = np.linalg.eigh(own / size)
        shifts, spins = np.hsplit(ways.T[squares > slack**2], 2)
        arm = centre - centres.mean(axis=0)
        rows = np.c_[shifts, (length * spins + cross(arm, shifts)) / balance.length]
        found.append(np.linalg.qr(rows.T)[0].T)
    return found


def _on_supports(balance: FoamBalance, centre: Array) -> Iterator[tuple[int, Array]]:
    """Curves, each with forms that vanish on the motions which keep its support."""
    joins, supports = balance.joins, balance.setting.supports
    for name, sides in joins.on_supports().items():
        curve, support = joins.skeleton.side_curve[sides[0]], supports[owner(name, supports)]
        if not isinstance(support, Contact):
            is_ring = joins.skeleton.closed[curve]
            yield (
                curve,
                wire_rows(balance, centre, support, True) / SLIDING if is_ring else np.eye(6),
            )
        elif owner(name, supports) != FAR:  # a pool has no bound
            bodies = balance.regions[joins.skeleton.side_sheet[sides[0]]].tolist()
            own = [balance.contact(k, owner(name, supports)) for k in bodies if k != OUTSIDE]
            for contact in own or [support]:
                yield curve, np.vstack(wall_rows(balance, centre, contact, balance.line(name)))


def _under_loads(balance: FoamBalance, centre: Array) -> Iterator[tuple[int, Array]]:
    """Sheets, each with forms that vanish on the motions which keep its loads and the periods."""
    turns = cross(unit(balance.setting.period)[:, None], np.eye(3)).reshape(-1, 3)
    x, step = balance.state.x, 1e-5 * balance.length
    is_loaded = any(body.is_loaded for body in balance.setting.bodies)
    if is_loaded:
        changes = [
            balance.loads_at(x + way) - balance.loads_at(x - way) for way in step * np.eye(3)
        ]
        slopes = np.nan_to_num(np.transpose(changes)) / (2 * step)
        slopes /= max(norm(slopes).max(), 1e-3 * balance.tension / balance.length**2)
    for sheet, nodes in enumerate(balance.joins.sheet_nodes):
        if len(turns):
            yield sheet, np.c_[0 * turns, turns]
        if is_loaded:
            few = nodes[(SHARES * len(nodes)).astype(int)]
            is_even = not any(body.load for body in balance.setting.bodies)
            points = x[few] + is_even * 0.1 * balance.length * SCATTER
            yield sheet, velocity_rows(balance, centre, points, slopes[few]) * STRICTER / 100


def neutral_modes(balance: FoamBalance, normal: Array) -> Array:
    """Normal displacements (k, n) that cost nothing, orthonormal in the mean over the sheets."""
    joins, grid, x = balance.joins, balance.system.grid, balance.state.x
    skeleton, sheets = joins.skeleton, len(balance.regions)
    slack = max(SLIDING, grid.normal_error(balance.roughness))
    areas = joins.sheet_sums(balance.shape.area)
    centre = (joins.sheet_sums(balance.shape.area[:, None] * x) / areas[:, None]).mean(axis=0)
    links = np.unique(np.c_[skeleton.side_sheet, sheets + skeleton.side_curve], axis=0)
    count = sheets + len(skeleton.supports)
    is_hinged = count <= MOST_HINGED and (balance.regions == OUTSIDE).any()
    groups = np.arange(count) if is_hinged else connected_components(graph(links, count))[1]
    width = groups.max() + 1
    squares = np.zeros((width, 6, width, 6))
    on_curves = ((sheets + curve, rows) for curve, rows in _on_supports(balance, centre))
    for member, rows in [*on_curves, *_under_loads(balance, centre)]:
        _, sizes, ways = np.linalg.svd(rows, full_matrices=False)
        squares[groups[member], :, groups[member]] += ways[sizes > 0.1].T @ ways[sizes > 0.1]
    parts = _rigid_parts(balance, slack) if is_hinged else []
    for pair in links if is_hinged else ():
        form = parts[pair[0]].T @ parts[pair[0]]
        squares[pair, :, pair] += form
        squares[pair, :, pair[::-1]] -= form
    sizes, ways = np.linalg.eigh(squares.reshape(6 * width, -1))
    motions = ways.T[sizes < min(_AGREEING * slack, 0.03) ** 2].reshape(-1, width, 6)[
        :, groups[:sheets]
    ]
    if is_hinged:  # without the slides, which the normals' error would make seem to move a sheet
        motions = np.stack(
            [own @ rows.T @ rows for own, rows in zip(motions.swapaxes(0, 1), parts, strict=True)],
            1,
        )
    sizes, mix = np.linalg.eigh(np.einsum("asi,bsi->ab", motions, motions))
    kept = sizes > _MOVING
    motions = np.tensordot((mix[:, kept] / np.sqrt(sizes[kept])).T, motions, 1) * np.sqrt(sheets)
    fields = velocity_rows(balance, centre, x, normal)
    modes = np.zeros((len(motions), len(x)))
    for sheet, nodes in enumerate(joins.sheet_nodes):
        modes[:, nodes] = motions[:, sheet] @ fields[nodes].T
    if not len(modes):
        return modes
    share = balance.shape.area / balance.area
    sizes, mix = np.linalg.eigh((balance.unpinned(modes) * share) @ modes.T)
    kept = sizes > (1e-12 if is_hinged else slack**2)
    modes = (mix[:, kept] / np.sqrt(sizes[kept])).T @ modes
    # A motion that changes a volume is no symmetry.
    gains = balance.incidence @ joins.sheet_sums((modes * share).T)
    reach = np.sqrt(np.abs(balance.incidence) @ areas / balance.area)[:, None]
    return kernel(gains / np.maximum(reach, 1e-300), 0.05) @ modes if len(modes) else modes
