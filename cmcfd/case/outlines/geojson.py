"""GeoJSON polygons and lines. Their coordinates stand as they are, without any projection."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from cmcfd.case.drawing.pieces import Polyline, in_space
from cmcfd.case.drawing.strokes import Drawing, Stroke
from cmcfd.case.outlines.limits import MAX_NESTING, MAX_PIECES, MAX_POINTS, check_count
from cmcfd.case.text import as_text, excerpt, narrow, unfenced
from cmcfd.errors import InputError

# How many lists lie round a list of positions.
_DEPTHS = {"linestring": 0, "multilinestring": 1, "polygon": 1, "multipolygon": 2}


def read(data: bytes) -> Drawing:
    text = narrow(unfenced(as_text(data) or ""))
    check_count(text.count("["), MAX_POINTS + MAX_PIECES, "points")
    try:
        document = json.loads(text, object_pairs_hook=lambda it: {k.lower(): v for k, v in it})
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno} is not valid JSON: {error.msg}. Correct it."
        ) from None
    except RecursionError:
        check_count(MAX_NESTING + 1, MAX_NESTING, "levels of nesting")
    if not (strokes := list(_strokes(document, (), 0))):
        raise InputError("there is no Polygon or LineString. Save the outline as one, in GeoJSON.")
    return Drawing(strokes)


def _strokes(item: Any, names: tuple[str, ...], depth: int) -> Iterator[Stroke]:
    check_count(depth, MAX_NESTING, "levels of nesting")
    if isinstance(item, list):
        for member in item:
            yield from _strokes(member, names, depth + 1)
    if not isinstance(item, dict):
        return
    properties = item.get("properties")
    labels = (properties.get("name") if isinstance(properties, dict) else None, item.get("id"))
    names = (*(str(label) for label in labels if label is not None), *names)
    kind = str(item.get("type")).strip().lower()
    if kind not in _DEPTHS:
        for key in ("features", "geometries", "geometry"):
            yield from _strokes(item.get(key), names, depth + 1)
        return
    lines = [item.get("coordinates")]
    for _ in range(_DEPTHS[kind]):
        lines = [line for group in lines for line in _listed(group)]
    for line in filter(None, map(_listed, lines)):
        points = in_space([_position(it) for it in line])
        yield Stroke([Polyline(points)], names, filled="polygon" in kind)


def _listed(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{excerpt(value)} stands where a list should. Check the brackets.")
    return value


def _position(value: Any) -> list[float]:
    with suppress(TypeError, ValueError):
        if len(_listed(value)) >= 2 and not any(isinstance(part, bool) for part in value):
            return [float(part) for part in [*value, 0][:3]]
    raise InputError(f"{excerpt(value)} stands where [x, y] should. Check it, and the brackets.")
