"""Which changes to a case still let it continue a stored run."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cmcfd.case.case import Case
from cmcfd.case.stored import flattened, stored_number
from cmcfd.case.wire_files import same_drawings
from cmcfd.errors import InputError

Number = Callable[[Any], float]  # the value of a number, a formula or a quantity with a unit

_MAY_GROW = ("continuation.range", "continuation.switch", "continuation.max_points", "track.range")
_GROWTH = (
    "a wider range, new save_at values outside the old range, a larger switch or max_points, and "
)
_PATH_GROWTH = "more values at the end of the path, a larger max_points, and "


def check_resumable(
    stored: dict[str, Any], wanted: dict[str, Any], folder: Path, *, may_grow: bool = True
) -> None:
    """Compare two resolved cases, and refuse the first change that would spoil the stored rows."""
    # The round trip makes tuples into lists, as storing did.
    before, after = flattened(stored), flattened(json.loads(json.dumps(wanted)))
    if after.keys() - before.keys():
        before = _with_new_defaults(stored) | before
    number = partial(stored_number, wanted)
    for key in before | after:
        old, new = before.get(key), after.get(key)
        if old == new or key in ("name", "title") or key.startswith("output."):
            continue
        if same_drawings(old, new):
            continue
        if (key, old, new) == ("grid.backend", "fd", "auto"):  # formats 1 and 2 list that default
            continue
        if may_grow and key in _MAY_GROW and _grew(old, new, number):
            continue
        if may_grow and key == "continuation.path" and _goes_on(old, new, number):
            continue
        if may_grow and key.endswith(".save_at") and _same_inside(before, after, key, number):
            continue
        growth = _PATH_GROWTH if "continuation.path" in before else _GROWTH
        growth = growth if may_grow else "only "
        raise InputError(
            f"Cannot resume {folder}: {key} was {_shown(old)} and is now {_shown(new)}. "
            f"Resuming allows {growth}changes to [output]. "
            "Undo the change, or start anew with --out or --force."
        )


def _with_new_defaults(stored: dict[str, Any]) -> dict[str, Any]:
    """The stored case's dotted keys, with the defaults that an earlier cmcfd could not list."""
    try:
        return flattened(json.loads(json.dumps(Case.from_resolved(stored).resolved)))
    except InputError:
        return {}


def _grew(old: Any, new: Any, number: Number) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        # The ends of a range may be formulas.
        old, new = ([number(end) for end in ends] for ends in (old, new))
        return min(new) <= min(old) and max(new) >= max(old)
    return isinstance(old, int) and isinstance(new, int) and new >= old


def _goes_on(old: Any, new: Any, number: Number) -> bool:
    """Whether a path begins with all of an earlier one."""
    return bool(old and new) and [*map(number, old)] == [*map(number, new[: len(old)])]


def _same_inside(before: dict[str, Any], after: dict[str, Any], key: str, number: Number) -> bool:
    """Whether two ``save_at`` lists agree on the range that has been traced already."""
    ends = before.get(key.removesuffix("save_at") + "range")
    if ends is None:
        return False
    low, high = (number(end) for end in ends)
    old, new = ({number(it) for it in c.get(key, ())} for c in (before, after))
    return not any(low <= value <= high for value in old ^ new)


def _shown(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value)
    return text if len(text) <= 60 else text[:57] + "..."
