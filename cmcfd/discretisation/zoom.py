"""The maxima of interpolants, by zooming in on several windows at once."""

from collections.abc import Callable

import numpy as np

from cmcfd.arrays import Array
from cmcfd.linalg import compiled

ROUNDS = 2  # from a window of a tenth of the domain, they leave 1e-11 of the values' range
SHRINKING = 1 / 40
SEARCHES = 7  # of a quartic, each in a quarter of the last one's reach

_SAMPLES, _TRIES = np.linspace(0, 1, 5), np.linspace(0, 1, 17)
_FIT = np.linalg.inv(np.vander(_SAMPLES, 5))


def _peaks(quartics: Array) -> tuple[Array, Array]:
    """The highest values (k,) and their places (2, k) on the unit square."""
    if compiled.available():
        found = np.empty((len(quartics), 3))
        compiled.run(compiled.kernels.peaks(quartics, SEARCHES, found))
        return found[:, 0], found[:, 1:].T
    places = np.full((2, len(quartics)), 0.5)
    for reach in 0.5 / 4.0 ** np.arange(SEARCHES):
        low, high = np.maximum(places - reach, 0), np.minimum(places + reach, 1)
        u, v = (low[..., None] + (high - low)[..., None] * _TRIES)[..., None] ** np.arange(5)[::-1]
        values = (u @ quartics @ v.swapaxes(1, 2)).reshape(len(quartics), -1)
        places = low + (high - low) * _TRIES[np.array(np.divmod(values.argmax(1), len(_TRIES)))]
    return values.max(axis=1), places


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
    tops, places = _peaks(_FIT @ (samples - level[:, None, None]) @ _FIT.T)
    return level + tops, low + (high - low) * places
