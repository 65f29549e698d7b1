"""A Python function as ``wall.solid``: a level function that dual numbers can pass through."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from cmcfd.case.callables import bind, caller
from cmcfd.case.formula import PLACE, Formula, Values
from cmcfd.errors import InputError
from cmcfd.geometry.duals import Dual, by_differences
from cmcfd.log import log

_SIGNS = {np.less: 1, np.less_equal: 1, np.greater: -1, np.greater_equal: -1}


class _Operand(NDArrayOperatorsMixin):
    """A number or dual number, whose comparison is the difference of the two sides."""

    def __init__(self, value: Any, is_inequality: bool = False) -> None:
        self.value, self.is_inequality = value, is_inequality

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or any(getattr(term, "is_inequality", False) for term in inputs):
            return NotImplemented
        values = [term.value if isinstance(term, _Operand) else term for term in inputs]
        if function in _SIGNS:
            return _Operand(_SIGNS[function] * (values[0] - values[1]), is_inequality=True)
        return _Operand(function(*values))

    def __bool__(self) -> bool:
        raise TypeError("a choice by the value of a coordinate has no derivative")


def level_function(function: Callable[..., Any], parameters: Values, key: str) -> Formula:
    """The formula that is negative where the function is, or where its one inequality holds."""
    _, call = caller(function, PLACE, parameters, key)
    plain = bind(function, PLACE, parameters, key)

    def exact(values: Values) -> Any:
        return call({**values, **{name: _Operand(values[name]) for name in PLACE}}).value

    def differenced(values: Values) -> Any:
        def level(*place: Any) -> Any:
            return plain({**values, **dict(zip(PLACE, place, strict=True))})

        return by_differences(level, [values[name] for name in PLACE])

    probe = dict(zip(PLACE, (0.3, 0.5, 0.7), strict=True))
    try:
        with np.errstate(all="ignore"):
            duals = {name: Dual(np.full(2, at), np.ones(2)) for name, at in probe.items()}
            if isinstance(exact({**parameters, **duals}), Dual):
                return Formula(plain.names, exact)
    except Exception as error:  # the user's own code may fail on dual numbers in any way
        log.info("%s has no exact derivatives (%r), so they are taken by differences", key, error)
    line = {name: at * np.logspace(-6, 0, 7) for name, at in probe.items()}
    values = plain({**parameters, **line})
    if np.ptp(values) == 0 or np.isin(values, (0, 1)).all():
        raise InputError(
            f"{key}: the function gives only true or false, or a constant. Return a number that is "
            "negative in the solid and zero on its wall, or one inequality in NumPy's functions."
        )
    return Formula(plain.names, differenced)
