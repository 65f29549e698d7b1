"""Dual numbers, which carry exact derivatives through any formula made of NumPy's functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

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


class Dual(NDArrayOperatorsMixin):
    """``value`` + ε ``slope``. Both may be dual in turn, which gives second derivatives."""

    __slots__ = ("slope", "value")

    def __init__(self, value: Any, slope: Any) -> None:
        self.value, self.slope = value, slope

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        values = [it.value if isinstance(it, Dual) else it for it in inputs]
        result = function(*values)
        if function not in _PARTIALS:  # a comparison
            return result
        first, *others = (
            partial(result, *values) * it.slope
            for partial, it in zip(_PARTIALS[function], inputs, strict=True)
            if isinstance(it, Dual)
        )
        return Dual(result, sum(others, first))
