"""Dual numbers, which carry exact derivatives through any formula made of NumPy's functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from cmcfd.arrays import derivative

# For each argument, the derivative in terms of the result r and the arguments.
_PARTIALS: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda r, a, b: 1.0, lambda r, a, b: 1.0),
    np.subtract: (lambda r, a, b: 1.0, lambda r, a, b: -1.0),
    np.multiply: (lambda r, a, b: b, lambda r, a, b: a),
    np.divide: (lambda r, a, b: 1 / b, lambda r, a, b: -r / b),
    np.power: (lambda r, a, b: b * a ** (b - 1 + (b == 0)), lambda r, a, b: r * np.log(a)),
    np.hypot: (lambda r, a, b: a / (r + (r == 0)), lambda r, a, b: b / (r + (r == 0))),
    np.arctan2: (lambda r, a, b: b / (a * a + b * b), lambda r, a, b: -a / (a * a + b * b)),
    np.minimum: (lambda r, a, b: 1.0 * (a <= b), lambda r, a, b: 1.0 * (a > b)),
    np.maximum: (lambda r, a, b: 1.0 * (a >= b), lambda r, a, b: 1.0 * (a < b)),
    np.mod: (lambda r, a, b: 1.0, lambda r, a, b: -np.floor(a / b)),
    np.negative: (lambda r, a: -1.0,),
    np.square: (lambda r, a: 2 * a,),
    np.sin: (lambda r, a: np.cos(a),),
    np.cos: (lambda r, a: -np.sin(a),),
    np.tan: (lambda r, a: 1 + r * r,),
    np.sinh: (lambda r, a: np.cosh(a),),
    np.cosh: (lambda r, a: np.sinh(a),),
    np.tanh: (lambda r, a: 1 - r * r,),
    np.arcsin: (lambda r, a: 1 / np.sqrt(1 - a * a),),
    np.arccos: (lambda r, a: -1 / np.sqrt(1 - a * a),),
    np.arctan: (lambda r, a: 1 / (1 + a * a),),
    np.arcsinh: (lambda r, a: 1 / np.sqrt(a * a + 1),),
    np.arccosh: (lambda r, a: 1 / np.sqrt(a * a - 1),),
    np.arctanh: (lambda r, a: 1 / (1 - a * a),),
    np.exp: (lambda r, a: r,),
    np.log: (lambda r, a: 1 / a,),
    np.log2: (lambda r, a: 1 / (a * np.log(2)),),
    np.log10: (lambda r, a: 1 / (a * np.log(10)),),
    np.sqrt: (lambda r, a: 0.5 / (r + (r == 0)),),
    np.cbrt: (lambda r, a: 1 / (3 * r * r),),
    np.abs: (lambda r, a: np.sign(a),),
    np.radians: (lambda r, a: np.pi / 180,),
    np.degrees: (lambda r, a: 180 / np.pi,),
    **dict.fromkeys((np.sign, np.floor, np.ceil), (lambda r, a: 0.0,)),
}
_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_SPACINGS = 4.0 ** np.arange(-20, 4)  # for walls from under a micrometre to tens of metres


class Dual(NDArrayOperatorsMixin):
    """``value`` + ε ``slope``. Both may be dual in turn, which gives second derivatives."""

    __slots__ = ("slope", "value")

    def __init__(self, value: Any, slope: Any) -> None:
        self.value, self.slope = value, slope

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        values = [it.value if isinstance(it, Dual) else it for it in inputs]
        result = function(*values)
        if function in _COMPARISONS:
            return result
        if function not in _PARTIALS:
            raise TypeError(f"dual numbers have no derivative for {function.__name__}")
        first, *others = (
            partial(result, *values) * it.slope
            for partial, it in zip(_PARTIALS[function], inputs, strict=True)
            if isinstance(it, Dual)
        )
        return Dual(result, sum(others, first))


def _partial(function: Callable[..., Any], point: Sequence[Any], k: int, spacing: Any) -> Any:
    """The derivative by the k-th argument, to fourth order."""
    return derivative(lambda move: function(*point[:k], point[k] + move, *point[k + 1 :]), spacing)


def by_differences(function: Callable[..., Any], point: Sequence[Any]) -> Any:
    """A function of plain arrays at dual numbers.

    The function's own scale is unknown, so the spacing is the one at which the gradient at a few
    of the points changes least.
    """
    values = list(point)
    while isinstance(values[0], Dual):
        values = [part.value for part in values]
    flat = [part.reshape(-1, 1) for part in np.broadcast_arrays(*values)]
    few = [part[:: len(part) // 3 + 1] for part in flat]
    slopes = np.array([_partial(function, few, k, _SPACINGS) for k in range(len(few))])
    sizes = np.abs(slopes).max(axis=(0, 1), initial=0)
    changes = np.abs(np.diff(slopes)).max(axis=(0, 1), initial=0) / (sizes[1:] + 1e-300)
    # Rounding grows as the spacing falls, though two rounded gradients may agree by chance.
    rounding = 1e-16 * np.abs(few).max(initial=0) / _SPACINGS[:-1]
    doubts = np.where(np.isfinite(changes) & (sizes[1:] > 0), changes + rounding, np.inf)
    spacing = _SPACINGS[np.argmin(doubts)]

    def lifted(*parts: Any) -> Any:
        if not isinstance(parts[0], Dual):
            return function(*parts)
        inner = [part.value for part in parts]
        terms = (_partial(lifted, inner, k, spacing) * part.slope for k, part in enumerate(parts))
        return Dual(lifted(*inner), sum(terms))

    return lifted(*point)
