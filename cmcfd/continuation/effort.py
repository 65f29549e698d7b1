"""A limit on the work of a search that is failing, counted so as to be the same on any machine.

The unit is one step of Newton's method on a grid of ordinary size, or on that of the first guess if
that is larger. It takes about 4 ms on ORDINARY_NODES.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from cmcfd.errors import SolverError

ORDINARY_NODES = 2500
LAYOUT = 100  # what a fresh layout costs
PATIENCE = 4000  # after which no further attempt is begun; most starts that succeed take under 500
BRIEF = 600  # that an attempt may take while another, surer one is waiting
DETOUR = PATIENCE / 2  # that one walk may spend on leading away from its target


@dataclass
class _Account:
    nodes: int
    spent: float = 0.0
    limit: float = math.inf


_ACCOUNT = ContextVar[_Account | None]("effort", default=None)


@contextmanager
def counting(nodes: int) -> Iterator[None]:
    """Count the effort within the block, whose first guess has that many nodes."""
    token = _ACCOUNT.set(_Account(max(nodes, ORDINARY_NODES)))
    try:
        yield
    finally:
        _ACCOUNT.reset(token)


def spend(steps: int, nodes: int) -> None:
    if account := _ACCOUNT.get():
        account.spent += steps * max(nodes / account.nodes, 0.5)
        if account.spent > account.limit:
            raise SolverError("it has taken more work than a brief attempt may")


@contextmanager
def briefly() -> Iterator[None]:
    """Let the work within the block fail once it has taken more than a brief attempt may."""
    account = _ACCOUNT.get() or _Account(ORDINARY_NODES)
    account.limit = account.spent + BRIEF
    try:
        yield
    finally:
        account.limit = math.inf


def spent() -> float:
    return account.spent if (account := _ACCOUNT.get()) else 0.0


def is_out_of_patience() -> bool:
    return spent() > PATIENCE
