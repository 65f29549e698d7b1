"""Chebyshev and Fourier collocation in one dimension.

The formulas are those of Trefethen, "Spectral Methods in MATLAB".
"""

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.immutable import immutable


def barycentric(gaps: Array, weights: Array) -> Array:
    """The interpolation matrix for ``gaps`` (places, nodes). On a node, one term swamps all."""
    terms = weights / np.where(gaps, gaps, 1e-60)
    return terms / terms.sum(axis=1, keepdims=True)


@immutable
class Axis:
    """Ascending nodes, with matrices that act on the values there."""

    nodes: Array
    first: Array  # derivative
    second: Array
    weights: Array  # quadrature
    modal: Array  # to the coefficients of the series
    degrees: Array  # of those coefficients
    periodic: bool

    @cached_property
    def lowpass(self) -> Array:
        """A filter that keeps the lower half of the modes, and fades out the rest."""
        kept = np.exp(-((2 * np.maximum(self.degrees - 2, 0) / self.degrees[-1]) ** 4))
        return np.linalg.solve(self.modal, kept[:, None] * self.modal)

    def interpolation(self, at: Array) -> Array:
        """The barycentric matrix (len(at), len(nodes))."""
        gaps = at[:, None] - self.nodes
        return barycentric(np.tan(gaps / 2) if self.periodic else gaps, self._barycentric)

    @cached_property
    def _barycentric(self) -> Array:
        signs = (-1.0) ** np.arange(len(self.nodes))
        signs[[0, -1]] /= 1 if self.periodic else 2
        return signs


def _balanced(matrix: Array) -> Array:
    """Set the diagonal so that constants have no derivative, which curbs rounding errors."""
    np.fill_diagonal(matrix, 0)
    return matrix - np.diag(matrix.sum(axis=1))


def chebyshev(intervals: int, low: float = -1.0) -> Axis:
    """Gauss-Lobatto nodes from ``low`` to 1."""
    k = np.arange(intervals + 1)
    stretch = (1 - low) / 2
    nodes = low + stretch * (1 + np.sin(np.pi * (2 * k - intervals) / (2 * intervals)))
    halves = np.where(k % intervals, 1, 0.5)
    signs = (-1.0) ** k * halves
    gaps = nodes[:, None] - nodes + np.eye(len(k))
    first = _balanced(signs / signs[:, None] / gaps)
    second = _balanced(2 * first * (np.diag(first)[:, None] - 1 / gaps))
    modal = np.cos(np.pi * np.outer(k, k[::-1]) / intervals) * np.outer(halves, halves)
    modal *= 2 / intervals
    weights = stretch * (2 / (1 - k[::2] ** 2.0)) @ modal[::2]
    return Axis(nodes, first, second, weights, modal, k, False)


def fourier(intervals: int) -> Axis:
    """An even number of nodes round the circle."""
    k = np.arange(intervals)
    step = 2 * np.pi / intervals
    apart = k[:, None] - k
    angles = apart * step / 2 + np.eye(intervals)
    first = _balanced((-1.0) ** apart / np.tan(angles) / 2)
    second = _balanced(-((-1.0) ** apart) / np.sin(angles) ** 2 / 2)
    degrees = (k + 1) // 2
    phases = np.outer(degrees, k * step)
    modal = np.where((k % 2 == 1)[:, None] | (k == 0)[:, None], np.cos(phases), np.sin(phases))
    modal /= (modal**2).sum(axis=1, keepdims=True)
    return Axis(k * step, first, second, np.full(intervals, step), modal, degrees, True)


def radial_weights(radii: Array) -> Array:
    """Weights for ∫ f dr from 0 to 1, where f is r times an even function."""
    k = np.arange(len(radii))
    moments = np.where(k % 2, 0, 0.5 / (1 - k**2.0 + k % 2))
    return np.linalg.solve(np.cos(2 * np.outer(k, np.arccos(radii))), moments) / radii
