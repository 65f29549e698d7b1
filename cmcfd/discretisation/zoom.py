"""The maxima of interpolants, by zooming in on several windows at once."""

from collections.abc import Callable

import numpy as np

from cmcfd.arrays import Array

ROUNDS = 3  # from a window of a tenth of the domain, they leave 1e-11 of the values' range
SHRINKING = 1.5 / 32

_SAMPLES, _FINE = np.linspace(0, 1, 5), np.linspace(0, 1, 65)
_QUARTIC = np.vander(_FINE, 5) @ np.linalg.inv(np.vander(_SAMPLES, 5))


def zoom(
    sample: Callable[[Array, Array], Array], centres: Array, reach: Array | float, bounds: Array
) -> tuple[Array, Array]:
    """The highest values (k,) and their places (2, k) in windows round ``centres`` (2, k).

    ``sample`` gives the values (k, 5, 5) on the products of two sets of lines (k, 5), and a
    quartic through them is searched. ``bounds`` broadcasts to (lower or upper, 2, k).
    """
    low, high = np.maximum(centres - reach, bounds[0]), np.minimum(centres + reach, bounds[1])
    samples = sample(*(low[..., None] + (high - low)[..., None] * _SAMPLES))
    level = samples[:, 2, 2]
    fine = (_QUARTIC @ (samples - level[:, None, None])).reshape(-1, 5) @ _QUARTIC.T
    fine = fine.reshape(len(samples), -1)
    best = fine.argmax(axis=1)
    places = low + (high - low) * _FINE[np.array(np.divmod(best, len(_FINE)))]
    return level + fine[np.arange(len(fine)), best], places
