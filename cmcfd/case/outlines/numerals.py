"""Numbers written with a decimal point or a decimal comma, and perhaps grouped in thousands."""

import math
import re

from cmcfd.case.text import excerpt
from cmcfd.errors import InputError

# Each way to write a unit of length. A pixel has no size.
UNITS = {
    **{unit: unit for unit in ("nm", "um", "mm", "cm", "m", "in", "mil")},
    **dict.fromkeys(("µm", "μm", "micron", "microns"), "um"),
    **dict.fromkeys(("inch", "inches"), "in"),
    **{
        f"{prefix}{metre}": f"{short}m"
        for prefix, short in (("", ""), ("centi", "c"), ("milli", "m"), ("micro", "u"))
        for metre in ("metre", "metres", "meter", "meters")
    },
    **dict.fromkeys(("px", "pixel", "pixels"), "px"),
}
UNIT = "(?i:" + "|".join(sorted(UNITS, key=len, reverse=True)) + ")"

_SUFFIX = re.compile(rf"(?<=[\d.]){UNIT}$")
_NUMERAL = re.compile(
    r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+"
    r"|[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"
    r"|[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?)(?:[eEdD][-+]?\d+)?",
    re.ASCII,
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_numeral(text: str) -> bool:
    # "1," is a number and its separator, as in "1, 2".
    text = without_unit(text)[0]
    return _NUMERAL.fullmatch(text) is not None and not text.endswith(",")


def without_unit(text: str) -> tuple[str, str | None]:
    found = _SUFFIX.search(text) if text[-1:].isalpha() else None
    return (text[: found.start()], UNITS.get(found[0].lower())) if found else (text, None)


def standard_signs(text: str) -> str:
    """The text with -0.5 for an accountant's (0.5) and 0.5-, and 0.5mm for 0.5 mm."""
    before, after = r"""(?<![^\s,;|"'])""", r"""(?![^\s,;|"'])"""
    # In a file of commas, (1,2) is a point.
    has_other_separator = re.search(r'[;|\t"]', text[-200:])
    digits = r"[\d.,]" if has_other_separator else r"[\d.]"
    number = rf"(?=\.?\d){digits}++(?:[eE][-+]?\d+)?"
    text = re.sub(rf"(?<=[\d)-]) (?={UNIT}\)?{after})", "", text)
    labels = [int(it) for it in re.findall(r"^ *\((\d{1,6})\)", text, re.MULTILINE)]
    if len(labels) < 3 or labels != list(range(labels[0], labels[0] + len(labels))):
        brackets = rf"{before}\(({number}{UNIT}?)\)({UNIT}?){after}"
        text = re.sub(rf"(?m)(?!^\([^()\n]*\),?$){brackets}", r"-\1\2", text)
    if "," in digits:
        before = r"""(?<![^\s;|"'])"""
    return re.sub(rf"{before}({number})({UNIT}?)-({UNIT}?){after}", r"-\1\2\3", text)


def to_floats(cells: list[tuple[int, str]]) -> list[float]:
    """The values of (line number, text) pairs, which must agree on the decimal mark."""
    for line, text in cells:
        if not is_numeral(text):
            found = f"{excerpt(text)} in place of a number" if text else "an empty cell"
            raise InputError(f"line {line} has {found}. Correct or delete the line.")
    cells = [(line, without_unit(text)[0]) for line, text in cells]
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
