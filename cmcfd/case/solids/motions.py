"""The keys ``turn`` and ``shift``, which move a wall, a wire or a pad as a whole."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from cmcfd.case.formula import Values
from cmcfd.case.keys import TURN_KEYS, respell
from cmcfd.case.table import Table
from cmcfd.geometry.rigid.motion import Motion

_TURN = "{ axis = [0, 1, 0], angle = 30, about = [0, 0, 0] }"


def read_motion(table: Table) -> Callable[[Values], Motion] | None:
    """The turns in their order, and then the shift; None if the boundary has neither."""
    steps = [_turn(own) for own in _turns(table)]
    if "shift" in table:
        shift = table.vector("shift")
        steps.append(lambda values: Motion(shift(values)))
    if not steps:
        return None
    return lambda values: reduce(Motion.then, (step(values) for step in steps))


def _turns(table: Table) -> list[Table]:
    given = table.data.get("turn", [])
    if isinstance(given, dict):
        return [table.table("turn")]
    if not isinstance(given, list) or not all(isinstance(turn, dict) for turn in given):
        raise table.mismatch("turn", f"a turn such as {_TURN}, or a list of turns")
    given[:] = [respell(turn, ("boundary", table.path.partition(".")[2], "turn")) for turn in given]
    return [
        replace(table, data=turn, path=table.key(f"turn[{number}]"))
        for number, turn in enumerate(given, 1)
    ]


def _turn(table: Table) -> Callable[[Values], Motion]:
    table.allow(TURN_KEYS)
    axis, degrees = table.direction("axis"), table.scalar("angle")
    about = table.vector("about") if "about" in table else lambda values: np.zeros(3)
    return lambda values: Motion.turn(axis(values), math.radians(degrees(values)), about(values))
