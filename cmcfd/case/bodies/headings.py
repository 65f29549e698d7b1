"""The name and the unit in the label of a table's column."""

import re
import unicodedata
from functools import lru_cache

from cmcfd.case.formula import Formula, parse
from cmcfd.case.outlines.numerals import UNITS
from cmcfd.errors import InputError

_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]")
_AFTER = re.compile(r"(.*?\S)(\s*/\s*| in |,? )(\S+)")
_NONE = ("", "-", "1")  # in place of the unit of a bare number


@lru_cache(256)
def measure(unit: str) -> Formula | None:
    """One of that unit, in SI; None if there is no such unit."""
    try:
        return parse(f"1 {unit}", (), "") if re.match(r"[°º]|[^\W\d_]", unit) else None
    except InputError:
        return None


def as_unit(text: str) -> str | None:
    """The text as a unit that formulas know, if it is one. Lengths may be in capitals."""
    length = text.rstrip("^23²³")
    power = text[len(length) :]
    if length.lower() in UNITS:
        return UNITS[length.lower()] + power
    return text if measure(text) else None


def is_unit_label(label: str) -> bool:
    """Whether a cell belongs in a line of units. A lone letter but m is rather a name."""
    # The brackets at the ends of a line are lost with its separators.
    if label in _NONE or label == "%" or re.fullmatch(r"[(\[].*|[^(\[]*[)\]]", label):
        return True
    is_letter = len(label) == 1 and label not in "m°º"
    return not is_letter and as_unit(label) is not None


def name_and_unit(label: str) -> tuple[str, str | None]:
    """Such as ("pad_radius", "mm") for "pad radius (mm)", "pad-radius / mm" or "pad radius mm"."""
    name, unit = label.strip().lstrip("#"), None
    if found := _BRACKETED.fullmatch(name):
        name, unit = found[1], None if found[2] in _NONE else as_unit(found[2]) or found[2]
    elif found := _AFTER.fullmatch(name):
        # After a blank alone, only a length is a unit: "gap h" is not in hours.
        is_unit = found[3].lower() in UNITS or (found[2].strip() and is_unit_label(found[3]))
        if is_unit and (unit := as_unit(found[3])):
            name = found[1].rstrip(",")
    return re.sub(r"\W+", "_", unicodedata.normalize("NFKC", name)).strip("_"), unit
