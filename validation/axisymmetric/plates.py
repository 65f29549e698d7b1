"""A weightless bridge between two equal plates, whose contact lines have hysteresis."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import fsolve

from validation.axisymmetric.shooting import NoEquilibrium, meridian, radians

SUBSTEPS = 6  # between two gaps, within each of which a line is taken to move one way


def force_loop(
    volume: float, gaps: Sequence[float], advancing: float, receding: float
) -> Iterator[float]:
    """The force on the upper plate at each gap in turn. The bridge is laid down at the first."""

    def end(unknowns: np.ndarray) -> np.ndarray:
        neck, pressure, length = unknowns
        return meridian((neck, 0.0, np.pi / 2), pressure, length)

    def solved(guess: np.ndarray, gap: float, which: int, value: float) -> np.ndarray:
        """With the line's radius (``which`` = 0) or its angle (2) at that value."""
        aims = np.array([gap / 2, volume / 2, value])
        found = fsolve(lambda own: end(own)[[1, 4, which]] - aims, guess, xtol=1e-11)
        if np.abs(end(found)[[1, 4, which]] - aims).max() > 1e-9:
            raise NoEquilibrium("the shooting method lost the bridge")
        return found

    radius, last = np.sqrt(volume / np.pi / gaps[0]), gaps[0]
    state = solved(np.array([radius, 1 / radius, last / 2]), last, 2, radians(advancing))
    for stop in gaps:
        for gap in np.linspace(last, stop, SUBSTEPS + 1)[1:]:
            state = solved(state, gap, 0, end(state)[0])
            limited = np.clip(end(state)[2], radians(receding), radians(advancing))
            state = solved(state, gap, 2, limited)
        (radius, _, angle, *_), last = end(state), stop
        yield np.pi * radius * (state[1] * radius - 2 * np.sin(angle))
