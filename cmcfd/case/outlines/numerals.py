"""Numbers written with a decimal point or a decimal comma, and perhaps grouped in thousands."""

import math
import re

from cmcfd.case.text import excerpt
from cmcfd.errors import InputError

_NUMERAL = re.compile(
    r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+"
    r"|[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"
    r"|[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?)(?:[eEdD][-+]?\d+)?",
    re.ASCII,
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_numeral(text: str) -> bool:
    # "1," is a number and its separator, as in "1, 2".
    return _NUMERAL.fullmatch(text) is not None and not text.endswith(",")


def to_floats(cells: list[tuple[int, str]]) -> list[float]:
    """The values of (line number, text) pairs, which must agree on the decimal mark."""
    for line, text in cells:
        if not is_numeral(text):
            found = f"{excerpt(text)} in place of a number" if text else "an empty cell"
            raise InputError(f"line {line} has {found}. Correct or delete the line.")
    decimal = _decimal_mark(cells)
    plain = str.maketrans(dict.fromkeys(".,' ’") | {decimal: ".", "d": "e", "D": "e"})
    values = [float(text.translate(plain)) for _, text in cells]
    for (line, text), value in zip(cells, values, strict=True):
        if not math.isfinite(value) or abs(value) > 1e70:
            raise InputError(f"line {line} has {excerpt(text)}, which is too large. Correct it.")
    return values


def _decimal_mark(cells: list[tuple[int, str]]) -> str:
    certain: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    grouped = False
    for cell in cells:
        text = cell[1]
        points, commas = text.count("."), text.count(",")
        last = "." if text.rfind(".") > text.rfind(",") else ","
        if points + commas == 1:
            (doubtful if _EITHER.fullmatch(text) else certain).setdefault(last, cell)
        elif points or commas:
            grouped = True
            certain.setdefault(last if points and commas else ",."[last == ","], cell)
    seen = doubtful | certain
    if len(certain) == 2 or (len(seen) == 2 and not grouped):
        (line, text), (other_line, other) = seen["."], seen[","]
        raise InputError(
            f"line {line} has {text} but line {other_line} has {other}. Use one decimal mark "
            "throughout, and no thousands separators."
        )
    if certain or not doubtful:
        return next(iter(certain), ".")
    # 987 beside 1,012 suggests thousands; nothing in the file can settle it.
    ((mark, (line, text)),) = doubtful.items()
    if any(re.fullmatch(r"[-+]?\d{3}", text) for _, text in cells) and not any(
        re.match(r"[-+]?\d{2,3}[.,]", text) for _, text in cells
    ):
        raise InputError(
            f"in {text} on line {line}, the {mark!r} may mark decimals or thousands. Save the "
            "numbers without thousands separators, or all with the same number of decimals."
        )
    return mark
