"""Python functions in the place of formulas."""

import inspect
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.formula import Formula, Values
from cmcfd.case.keys import key_error
from cmcfd.errors import InputError


def bind(
    function: Callable[..., Any],
    coordinates: Sequence[str],
    parameters: Collection[str],
    key: str,
    *,
    vector: bool = False,
) -> Formula:
    """A formula that calls ``function``; a ``vector`` one has a last axis of length 3.

    Arguments are matched by name. Those with other names take the remaining coordinates in order.
    """
    names, call = caller(function, coordinates, parameters, key)
    takes_arrays: bool | None = None

    def one(values: Values) -> Array:
        try:
            result = np.asarray(call(values), dtype=float)
        except Exception as error:
            raise key_error(
                key,
                f"the function failed with {type(error).__name__}: {error}. "
                f"It must return {'x, y, z' if vector else 'a number'} everywhere on its domain.",
            ) from error
        if result.size not in ((2, 3) if vector else (1,)):
            wanted = "x, y, z" if vector else "one"
            raise key_error(key, f"the function returned {result.size} values. Return {wanted}.")
        return np.append(result, 0.0)[:3] if vector else result.reshape(())

    def many(values: Values, count: int) -> Array:
        result = call(values)
        if not vector:
            return np.broadcast_to(np.asarray(result, dtype=float), count)
        parts = list(result.T if len(result) == count else result)
        x, y, z = [*parts, 0.0] if len(parts) == 2 else parts
        return np.stack([np.broadcast_to(part, count) for part in (x, y, z)], -1).astype(float)

    def term(values: Values) -> Any:
        nonlocal takes_arrays
        if not coordinates:
            return one(values)
        grids = np.broadcast_arrays(*(values[name] for name in coordinates))
        flat = {name: grid.flatten() for name, grid in zip(coordinates, grids, strict=True)}
        count = grids[0].size

        def each(indices: Any) -> Array:
            places = ({name: grid[i] for name, grid in flat.items()} for i in indices)
            return np.array([one({**values, **place}) for place in places])

        # With three points or fewer, (3, n) and (n, 3) results cannot be told apart.
        if takes_arrays is None and count > 3:
            # A function written for one point may accept arrays and yet reduce over them.
            probes = [0, count // 3, count - 1]
            try:
                together = many({**values, **{n: a.copy() for n, a in flat.items()}}, count)
            except Exception:
                takes_arrays = False
            else:
                slack = 1e-9 * np.abs(np.nan_to_num(together)).max()
                takes_arrays = np.allclose(together[probes], each(probes), rtol=0, atol=slack)
        at_once = takes_arrays and count > 3
        result = many({**values, **flat}, count) if at_once else each(range(count))
        return result.reshape(grids[0].shape + ((3,) if vector else ()))

    return Formula(names, term)


def caller(
    function: Callable[..., Any], coordinates: Sequence[str], parameters: Collection[str], key: str
) -> tuple[frozenset[str], Callable[[Values], Any]]:
    """The names that the function reads, and a way to call it with their values as they are."""
    positional, keywords = _arguments(function, coordinates, parameters, key)

    def call(values: Values) -> Any:
        return function(*(values[n] for n in positional), **{k: values[n] for k, n in keywords})

    return frozenset([*positional, *(name for _, name in keywords)]), call


def _arguments(
    function: Callable[..., Any], coordinates: Sequence[str], parameters: Collection[str], key: str
) -> tuple[list[str], list[tuple[str, str]]]:
    """The names of the values to pass by position, and (keyword, name) pairs."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return list(coordinates), []
    known = [*coordinates, *parameters]
    named = [a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
    spare = [name for name in coordinates if name not in {a.name for a in named}]
    unknown = [a.name for a in named if a.name not in known and a.default is a.empty]
    if unknown and len(unknown) != len(spare):
        raise InputError(
            f"{key}: the function's argument {unknown[-1]!r} is unknown. "
            f"Name its arguments from: {', '.join(known) or '(none; define [parameters])'}."
        )
    source = {name: name for name in known} | dict(zip(unknown, spare, strict=False))
    passed = [a for a in named if a.name in source]
    kinds = {a.kind for a in arguments}
    variadic = inspect.Parameter.VAR_POSITIONAL in kinds
    ordered = [
        a for a in passed if a.kind == a.POSITIONAL_ONLY or (variadic and a.kind != a.KEYWORD_ONLY)
    ]
    positional = [source[a.name] for a in ordered] + (spare if variadic and not unknown else [])
    keywords = [(a.name, source[a.name]) for a in passed if a not in ordered]
    if inspect.Parameter.VAR_KEYWORD in kinds:
        taken = {*positional, *(name for _, name in keywords)}
        keywords += [(name, name) for name in known if name not in taken]
    return positional, keywords
