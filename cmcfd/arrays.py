"""The array types, and vector algebra on the last axis of arrays of shape (..., 3)."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Solver state as JSON values and named numeric arrays; opaque to the store."""

    values: dict[str, Any]
    arrays: dict[str, Array]


def nearly_largest(values: Array) -> float:
    """The value that one in a hundred exceeds, which a singular corner does not decide."""
    place = int(0.99 * (values.size - 1))
    return float(np.partition(values.ravel(), place)[place])


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def cross(a: Array, b: Array, out: Array | None = None) -> Array:
    """Like ``np.cross``, without its copies and its overhead on small arrays."""
    out = np.empty(np.broadcast(a, b).shape) if out is None else out
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        out[..., i] = a[..., j] * b[..., k] - a[..., k] * b[..., j]
    return out


def norm(a: Array) -> Array:
    return np.sqrt(dot(a, a))


def unit(a: Array) -> Array:
    """Vectors of length one; zero vectors stay zero."""
    return a / np.maximum(norm(a), 1e-300)[..., None]


def displaced(x: Array, amounts: Array | float, d: Array) -> Array:
    """Points moved by multiples of vectors."""
    return x + np.asarray(amounts)[..., None] * d


if not TYPE_CHECKING:
    with suppress(ImportError):  # vectors.c has the same five, if it could be compiled
        from cmcfd._vectors import cross, displaced, dot, norm, unit  # noqa: F401, F811

        displaced, cross = partial(displaced, order="C"), partial(cross, order="C")


def derivative(function: Callable[[Any], Any], spacing: Any) -> Any:
    """The slope at zero, by a central difference of order 4."""
    weights = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
    return sum(weight * function(k * spacing) for k, weight in weights.items()) / spacing
