"""The lists of values given to ``--vary``."""

from collections.abc import Sequence
from typing import Any

from cmcfd.errors import InputError


def varied(options: Sequence[str]) -> dict[str, list[Any]]:
    """Read options such as ``h=1,2,3`` and ``grid.size=[8,16],[16,32]``."""
    from cmcfd.case.source import parse_override

    vary: dict[str, list[Any]] = {}
    for option in options:
        name, _, text = (part.strip() for part in option.partition("="))
        items = _split(text)
        if not name or not all(items):
            raise InputError(f"--vary {option}: give a name and its values, such as h=1,2,3.")
        if name in vary:
            raise InputError(f"--vary names {name} twice. List all its values in one option.")
        vary[name] = [parse_override(f"{name}={item}")[1] for item in items]
    return vary


def _split(text: str) -> list[str]:
    """Split at the commas outside brackets and quotes."""
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        else:
            depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0 and not quote:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]
