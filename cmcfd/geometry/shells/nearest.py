"""The nearest of many triangles or segments, exactly, by a tree of oriented boxes."""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit

_SPLITS = 3  # halvings from a box to its children
_FEW = 16  # so many are quicker to try than to bound
_BATCH = 2048  # points, whose candidates then stay in the processor's cache


class Nearest:
    """``corners`` are (m, 3, 3) for triangles, or (m, 2, 3) for segments."""

    def __init__(self, corners: Array) -> None:
        edges = np.roll(corners, -1, axis=1) - corners
        self._is_flat = corners.shape[1] == 3
        self._starts = corners if self._is_flat else corners[:, :1]
        self._edges = edges if self._is_flat else edges[:, :1]
        self._paces = self._edges / np.maximum(dot(self._edges, self._edges), 1e-300)[..., None]
        self._normals = unit(cross(edges[:, 0], edges[:, 1]))
        self._inwards = cross(self._normals[:, None], self._edges)
        self._order, self._levels = np.arange(len(corners)), list[tuple[Array, Array, Array]]()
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
            axes = axes.reshape(-1, count, 3, 3).transpose(0, 2, 1, 3).reshape(-1, 3, 3 * count)
            centres, halves = (it.reshape(-1, 3 * count) / 2 for it in (high + low, high - low))
            self._levels.append((axes, centres, halves))

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """For points (k, 3): the number (k,) of the nearest, and the nearest points on those."""
        x = np.nan_to_num(x, posinf=1e100, neginf=-1e100)
        found = [self._search(x[k : k + _BATCH]) for k in range(0, len(x), _BATCH)]
        numbers = np.concatenate(found) if found else np.zeros(0, int)
        return numbers, x - self._offsets(x, numbers)

    def _search(self, x: Array) -> Array:
        if not self._levels:
            offsets = self._offsets(x[:, None], self._order)
            return dot(offsets, offsets).argmin(axis=1)
        owners, boxes = np.arange(len(x)), np.zeros(len(x), int)
        reach, leaves = np.full(len(x), np.inf), len(self._order)
        for axes, centres, halves in self._levels:
            count = centres.shape[1] // 3
            leaves //= count
            places = np.einsum("pi,pij->pj", x[owners], axes[boxes]) - centres[boxes]
            gaps = np.maximum(np.abs(places) - halves[boxes], 0).reshape(-1, 3)
            gaps, owners = norm(gaps), np.repeat(owners, count)
            boxes = (count * boxes[:, None] + np.arange(count)).ravel()
            # One member of the nearest box bounds the distance from above.
            members = self._order[boxes[_least(gaps, owners)] * leaves + leaves // 2]
            reach = np.minimum(reach, norm(self._offsets(x, members)))
            kept = gaps <= (reach * (1 + 1e-12) + self._rounding)[owners]
            owners, boxes = owners[kept], boxes[kept]
        members = self._order[boxes]
        return members[_least(norm(self._offsets(x[owners], members)), owners)]

    def _offsets(self, x: Array, numbers: Array) -> Array:
        """Vectors to the points from the nearest place on each one's triangle or segment."""
        out = x[..., None, :] - self._starts[numbers]
        shares = np.clip(dot(out, self._paces[numbers]), 0, 1)
        aside = out - shares[..., None] * self._edges[numbers]
        if not self._is_flat:
            return aside[..., 0, :]
        side = dot(aside, aside).argmin(axis=-1)
        aside = np.take_along_axis(aside, side[..., None, None], axis=-2)[..., 0, :]
        normals, is_over = self._normals[numbers], dot(out, self._inwards[numbers]).min(axis=-1) > 0
        return np.where(
            is_over[..., None], dot(out[..., 0, :], normals)[..., None] * normals, aside
        )


def _least(values: Array, owners: Array) -> Array:
    """The index of the least value of each owner. ``owners`` rise from 0 and leave none out."""
    starts = np.flatnonzero(np.r_[True, owners[1:] != owners[:-1]])
    ties = np.flatnonzero(values == np.minimum.reduceat(values, starts)[owners])
    return ties[np.searchsorted(ties, starts)]
