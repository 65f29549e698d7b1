"""The nearest of many triangles or segments, exactly, by a tree of oriented boxes."""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.walls import frame

_SPLITS = 3  # halvings from a box to its children
_FEW = 64  # so many are quicker to try than to bound
_BATCH = 1024  # points, whose candidates then stay in the processor's cache


class Nearest:
    """``corners`` are (m, 3, 3) for triangles, or (m, 2, 3) for segments.

    Each has its own affine coordinates: along each side from its middle, inwards from each side,
    and along the normal. So one product of matrices measures many points against many of them.
    """

    def __init__(self, corners: Array) -> None:
        self._origin = corners[0, 0]
        corners = corners - self._origin
        self._sides = count = 3 if corners.shape[1] == 3 else 1
        edges = (np.roll(corners, -1, axis=1) - corners)[:, :count]
        longest = unit(edges[np.arange(len(edges)), norm(edges).argmax(axis=1)])
        longest[~longest.any(axis=1), 0] = 1
        normals = cross(edges[:, 0], edges[:, -1])
        normals = unit(dot(normals, longest)[:, None] * longest - normals)
        normals = np.where(norm(normals)[:, None] > 0, normals, frame(longest)[0])
        along = np.where(norm(edges)[..., None] > 0, unit(edges), longest[:, None])
        axes = np.hstack([along, cross(normals[:, None], along), normals[:, None]])
        middles = corners[:, :count] + edges / 2
        origins = np.hstack([middles, middles, middles[:, :1]])
        self._maps = np.dstack([axes, -dot(axes, origins)])  # (m, coordinates, 4)
        self._halves = norm(edges).T / 2
        self._order, self._levels = np.arange(len(corners)), list[tuple[Array, Array]]()
        self._rounding = 1e-13 * np.abs(corners).max()
        if len(corners) > _FEW:
            self._build(corners)

    def _build(self, corners: Array) -> None:
        depth = int(np.ceil(np.log2(len(corners))))
        # Some are listed twice, so that every box has as many children.
        order, middles = np.arange(2**depth) * len(corners) >> depth, corners.mean(axis=1)
        for level in range(depth):
            groups = order.reshape(2**level, -1)
            places = middles[groups]
            widest = np.ptp(places, axis=1).argmax(axis=1)
            keys = np.take_along_axis(places, widest[:, None, None], axis=2)[..., 0]
            order = np.take_along_axis(groups, keys.argsort(axis=1), axis=1).ravel()
        self._order = order
        for level in range(depth, _SPLITS - 1, -_SPLITS)[::-1]:
            points = corners[order].reshape(2**level, -1, 3)
            offsets = points - points.mean(axis=1, keepdims=True)
            axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)[1]
            low, high = (points @ axes).min(axis=1), (points @ axes).max(axis=1)
            count = 2 ** (_SPLITS if self._levels else level)
            maps = np.hstack([axes, -(low + high)[:, None] / 2]).reshape(-1, count, 4, 3)
            halves = ((high - low) / 2).reshape(-1, count, 3).transpose(0, 2, 1)
            stacked = maps.transpose(0, 2, 3, 1).reshape(-1, 4, 3 * count)
            self._levels.append((stacked, halves.reshape(-1, 3 * count)))

    def numbers(self, x: Array) -> Array:
        """Which is nearest (k,) to each of the points (k, 3)."""
        lifted = self._lifted(x)
        found = [self._search(lifted[k : k + _BATCH]) for k in range(0, len(x), _BATCH)]
        return np.concatenate(found) if found else np.zeros(0, int)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The ``numbers``, and the nearest places on those."""
        numbers, count, rows = self.numbers(x), self._sides, np.arange(len(x))
        local, halves = self._local(self._lifted(x), numbers), self._halves[:, numbers]
        beyond, inward = local[:count] - np.clip(local[:count], -halves, halves), local[count:-1]
        inward = inward * ~self._is_over(inward)
        side, axes = (beyond**2 + inward**2).argmin(axis=0), self._maps[numbers, :, :3]
        offsets = local[-1, :, None] * axes[:, -1] + beyond[side, rows, None] * axes[rows, side]
        return numbers, x - offsets - inward[side, rows, None] * axes[rows, count + side]

    def _lifted(self, x: Array) -> Array:
        lifted = np.ones((len(x), 4))
        lifted[:, :3] = np.where(np.abs(x) < 1e100, x, 1e100) - self._origin
        return lifted

    def _local(self, x: Array, numbers: Array) -> Array:
        return np.einsum("pcj,pj->cp", self._maps[numbers], x, order="C")

    def _is_over(self, inward: Array) -> Array:
        return (inward.min(axis=0) > 0) & (self._sides == 3)

    def _squares(self, local: Array, halves: Array) -> Array:
        """The squared distances (...) of points with the coordinates (coordinates, ...)."""
        beyond, inward = np.abs(local[: self._sides]) - halves, local[self._sides : -1]
        squares = np.square(np.maximum(beyond, 0, out=beyond), out=beyond)
        squares += inward**2 * ~self._is_over(inward)
        return squares.min(axis=0) + local[-1] ** 2

    def _search(self, x: Array) -> Array:
        if not self._levels:
            local = self._maps.transpose(1, 0, 2) @ x.T
            return self._squares(local, self._halves[..., None]).argmin(axis=0)
        owners, boxes = np.arange(len(x)), np.zeros(len(x), int)
        reach, leaves = np.full(len(x), np.inf), len(self._order)
        for maps, halves in self._levels:
            count = halves.shape[1] // 3
            leaves //= count
            gaps = x @ maps[0] if len(maps) == 1 else (x[owners, None] @ maps[boxes])[:, 0]
            gaps = np.abs(gaps, out=gaps) - halves[boxes]
            gaps = np.maximum(gaps, 0, out=gaps).reshape(-1, 3, count)
            gaps = np.einsum("pcb,pcb->pb", gaps, gaps)
            # One member of the nearest box bounds the distance from above.
            children = gaps.argmin(axis=1)
            best = _least(gaps[np.arange(len(gaps)), children], owners)
            members = self._order[(count * boxes[best] + children[best]) * leaves + leaves // 2]
            squares = self._squares(self._local(x, members), self._halves[:, members])
            reach = np.minimum(reach, (np.sqrt(squares) * (1 + 1e-12) + self._rounding) ** 2)
            rows, children = np.nonzero(gaps <= reach[owners, None])
            owners, boxes = owners[rows], count * boxes[rows] + children
        members = self._order[boxes]
        squares = self._squares(self._local(x[owners], members), self._halves[:, members])
        return members[_least(squares, owners)]


def _least(values: Array, owners: Array) -> Array:
    """The index of the least value of each owner. ``owners`` rise from 0 and leave none out."""
    starts = np.searchsorted(owners, np.arange(owners[-1] + 1))
    ties = np.flatnonzero(values == np.minimum.reduceat(values, starts)[owners])
    return ties[np.searchsorted(ties, starts)]
