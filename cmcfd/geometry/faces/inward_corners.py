"""The inward corners of a pad. A line that wraps one has a corner too, and needs a vertex there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.geometry.placement import Placement

CUT = 1e-3  # of the surface's width: how far a line may cut a corner before it gets a vertex there


def _reached(place: Placement, x: Array) -> Iterator[tuple[str, int, Array, float]]:
    """The corners that a line has reached: the edge, its nearest node, the point, and how far the
    line cuts across it, relative to the surface's width."""
    for name, zoning in place.zonings.items():
        pad, line = place.rimmed[name].pad, x[place.grid.edges[name].nodes]
        for corner in pad.inward_corners if pad else ():
            k, width = int(norm(line - corner).argmin()), float(np.ptp(x, axis=0).max())
            around = (k + np.arange(-1, 2)) % len(line)
            sides = line[around[::2]] - line[k]
            shares = np.clip(sides @ (corner - line[k]) / dot(sides, sides), 0, 1)
            feet = line[k] + sides * shares[:, None]
            foot = feet[norm(feet - corner).argmin()]
            is_past = pad is not None and pad.past(0, foot[None])[0][0] > -1e-9 * width
            depth = float(norm(foot - corner))
            if is_past and depth < norm(sides).max() and not zoning.slides_on(1)[around].any():
                yield name, k, corner, depth / width


def seated(place: Placement, x: Array) -> list[tuple[str, int, Array]]:
    """The corners that have a node: the edge, that node's place on it, and the point."""
    return [it[:3] for it in _reached(place, x) if it[3] < 1e-9]


def unseated(place: Placement, x: Array) -> list[tuple[str, int, Array]]:
    """The corners that a line cuts across between nodes: the edge, the nearest node, the point."""
    return [it[:3] for it in _reached(place, x) if it[3] > CUT]


def deepest_cut(place: Placement, x: Array) -> float:
    return max((it[3] for it in _reached(place, x)), default=0.0)


def seating(place: Placement, x: Array, vertices: int) -> tuple[Array, list[int]]:
    """The nodes of patches, slid so that a vertex lies on each corner, and those vertices."""
    grid, moves, chosen = place.grid, dict[str, Array](), dict[int, Array]()
    for name, _, corner in unseated(place, x):
        edge = grid.edges[name]
        line, own = x[edge.nodes], np.flatnonzero(edge.nodes < vertices)
        k = own[norm(line[own] - corner).argmin()]
        if edge.nodes[k] in chosen or (not edge.closed and k in (0, len(line) - 1)):
            continue
        move, chosen[edge.nodes[k]] = moves.setdefault(name, np.zeros_like(line)), corner
        shares = np.r_[0, np.cumsum(norm(np.diff(line[: own[1] + 1], axis=0)))]
        shares = shares[:-1, None] / shares[-1]
        for way in (1, -1):  # each of its two sides runs straight to it, where it is held
            side = (k + way * np.arange(own[1])) % len(line)
            far = line[(k + way * own[1]) % len(line)]
            move[side] = corner + shares * (far - corner) - line[side]
    moves = {k: moves.get(k, np.zeros((len(it.t), 3))) for k, it in grid.edges.items()}
    return x + grid.extend(moves, near=True), list(chosen)


def with_corners(rim: Rim, place: Placement, x: Array) -> Rim:
    """The rim, with a corner wherever its contact line has a node on an inward corner."""
    for name, k, corner in seated(place, x):
        if name not in rim.sliding:
            continue
        points, line = rim.points[:-1].copy(), x[place.grid.edges[name].nodes]
        here = int(norm(points - corner).argmin())
        # The spline through the nodes swings beside the corner.
        for far in line[[(k + way * place.grid.size[0]) % len(line) for way in (1, -1)]]:
            count = (int(norm(points - far).argmin()) - here + len(points) // 2) % len(points)
            count -= len(points) // 2
            run = (here + np.sign(count) * np.arange(abs(count) + 1)) % len(points)
            points[run] = place.rimmed[name].wall.project(np.linspace(corner, far, len(run)))
        stops = np.union1d(rim.corners, np.round(rim.s[here], 13) % 1)
        rim = replace(rim, points=np.r_[points, points[:1]], corners=stops)
    return rim
