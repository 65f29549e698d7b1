"""Lengths, transforms and viewports. A matrix (3, 3) acts on columns (x, y, 1)."""

import math
import re
from dataclasses import dataclass

import numpy as np

from cmcfd.arrays import Array
from cmcfd.case.outlines.svg.styles import Style, keyword, unread

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Each physical unit in CSS pixels.
PIXELS = {"mm": 96 / 25.4, "cm": 96 / 2.54, "in": 96.0, "pt": 96 / 72, "pc": 16.0}
ACROSS, DOWN, DIAGONAL = range(3)

_VALUE = re.compile(rf"({NUMBER})([a-z%]*)", re.IGNORECASE)
_CALL = re.compile(r"[\s,]*([A-Za-z]+)\s*\(([^()]*)\)")
_RADIANS = {"": math.pi / 180, "deg": math.pi / 180, "rad": 1, "grad": math.pi / 200}
_RADIANS["turn"] = 2 * math.pi
_SIDES = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}


@dataclass(frozen=True)
class Box:
    """A rectangle, to which percentages refer. Its sides are zero if they are not known."""

    x: float = 0.0
    y: float = 0.0
    width: float = 0.0
    height: float = 0.0

    def length(self, text: str, axis: int, name: str = "length") -> float:
        """A length in user units, along ACROSS, DOWN or DIAGONAL."""
        spans = self.width, self.height, math.hypot(self.width, self.height) / math.sqrt(2)
        sizes = PIXELS | {"": 1.0, "px": 1.0} | ({"%": spans[axis] / 100} if spans[axis] else {})
        found = _VALUE.fullmatch(text.strip())
        if not found or (float(found[1]) and found[2].lower() not in sizes):
            raise unread(name, text)
        return float(found[1]) * sizes.get(found[2].lower(), 0)

    def get(self, style: Style, name: str, axis: int, default: float = 0.0) -> float:
        is_given = keyword(style, name, "auto") != "auto"
        return self.length(style[name], axis, name) if is_given else default


def shift(x: float, y: float) -> Array:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1.0]])


def stretch(x: float, y: float) -> Array:
    return np.diag([x, y, 1.0])


def view_box(style: Style) -> Box | None:
    numbers = [float(number) for number in re.findall(NUMBER, style.get("viewBox", ""))]
    return Box(*numbers) if len(numbers) == 4 and min(numbers[2:]) >= 0 else None


def fitted(view: Box, port: Box, style: Style) -> Array:
    """The matrix that puts a viewBox in its viewport, as ``preserveAspectRatio`` says."""
    fit = style.get("preserveAspectRatio", "")
    scales = [port.width / view.width, port.height / view.height]
    if "none" not in fit:
        scales = [max(scales) if "slice" in fit else min(scales)] * 2
    x, y = (0 if f"{axis}Min" in fit else 1 if f"{axis}Max" in fit else 0.5 for axis in "xY")
    there = shift(port.x + x * port.width, port.y + y * port.height)
    return there @ stretch(*scales) @ shift(-view.x - x * view.width, -view.y - y * view.height)


def transform(style: Style, box: Box, origin: str = "0 0") -> Array:
    """The matrix of an element's transform properties, about its origin in the reference box."""
    matrix = np.eye(3)
    for name in ("translate", "rotate", "scale", "transform"):
        if keyword(style, name) != "none":
            text = style[name] if name == "transform" else f"{name}({style[name]})"
            if _CALL.sub("", text).strip():
                raise unread(name, style[name])
            for function, arguments in _CALL.findall(text):
                matrix = matrix @ _function(function, arguments, box)
    words = keyword(style, "transform-origin", origin).split()[:2]
    words += ["center"] * (len(words) == 1)
    if words[0] in ("top", "bottom") or words[1] in ("left", "right"):
        words.reverse()
    if (matrix == np.eye(3)).all():
        return matrix
    x, y = (box.length(_SIDES.get(w, w), k, "transform-origin") for k, w in enumerate(words))
    return shift(box.x + x, box.y + y) @ matrix @ shift(-box.x - x, -box.y - y)


def _function(name: str, arguments: str, box: Box) -> Array:
    refusal = unread("transform", f"{name}({arguments})")
    parts = [(float(number), unit.lower()) for number, unit in _VALUE.findall(arguments)]
    if not parts or _VALUE.sub("", arguments).strip(", \t\n"):
        raise refusal
    numbers = [number / (100 if unit == "%" else 1) for number, unit in parts]
    texts = [f"{number!r}{unit}" for number, unit in parts]
    angles = [number * _RADIANS.get(unit, math.nan) for number, unit in parts]
    match name.lower(), len(parts):
        case "matrix", 6:
            return np.vstack([np.reshape(numbers, (3, 2)).T, [0, 0, 1]])
        case ("translate", 1 | 2) | ("translatex", 1):
            return shift(box.length(texts[0], ACROSS), box.length([*texts, "0"][1], DOWN))
        case "translatey", 1:
            return shift(0, box.length(texts[0], DOWN))
        case "scale", 1 | 2:
            return stretch(numbers[0], numbers[-1])
        case "scalex", 1:
            return stretch(numbers[0], 1)
        case "scaley", 1:
            return stretch(1, numbers[0])
        case "rotate", 1 | 3 if math.isfinite(angles[0]):
            cos, sin, (x, y) = math.cos(angles[0]), math.sin(angles[0]), [*numbers[1:], 0, 0][:2]
            return (
                shift(x, y) @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ shift(-x, -y)
            )
        case "skewx" | "skewy", 1 if math.isfinite(angles[0]):
            matrix = np.array([[1, math.tan(angles[0]), 0], [0, 1, 0], [0, 0, 1]])
            return matrix if name.lower() == "skewx" else matrix.T
    raise refusal
