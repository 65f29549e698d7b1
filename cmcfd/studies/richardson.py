"""The order, the limit and the errors of a quantity on three grids, each twice as fine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

ORDER_BAND = 0.25  # an observed order this close to 2 is taken to be 2


@dataclass(frozen=True)
class Estimate:
    """``order`` is NaN if the values agree to rounding, or do not approach a limit steadily."""

    order: float
    extrapolated: float
    errors: tuple[float, ...]
    regular: bool  # the order is 2, or the values are exact


def estimate(values: Sequence[float], noise: float, reference: float, doubt: float) -> Estimate:
    """Richardson's extrapolation, with the observed order if that is not 2.

    Then the leading term of the error has cancelled, or a corner spoils it, and the extrapolation
    is unsure. The errors are measured from the ``reference`` instead, if its ``doubt`` is smaller.
    """
    coarse, middle, fine = values
    first, second = middle - coarse, fine - middle
    if max(abs(first), abs(second)) <= noise:
        return Estimate(math.nan, fine, (max(abs(first), abs(second)),) * 3, True)
    order = math.log2(first / second) if first * second > 0 else math.nan
    regular = abs(order - 2) <= ORDER_BAND
    steady = order >= 0.5
    extrapolated = fine + second / (2 ** (order if steady and not regular else 2) - 1)
    errors = [abs(value - extrapolated) for value in values]
    if not regular and doubt < 0.3 * abs(fine - reference):
        errors = [abs(value - reference) for value in values]
    elif not steady:
        errors = [max(error, abs(second), abs(first) / 4) for error in errors]
    return Estimate(order, extrapolated, tuple(errors), regular)
