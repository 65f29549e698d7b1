"""Which side of each surface makes a point solid, as a binary decision diagram (Bryant, 1986).

Unlike the and/or tree that it comes from, a diagram does not see the seam between two pieces that
abut: it asks for the side of a surface only where that matters.
"""

from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import numpy as np

from cmcfd.arrays import Array
from cmcfd.errors import InputError
from cmcfd.immutable import immutable

EMPTY, SOLID = 0, 1  # the two last nodes
MAX_NODES = 5000  # each costs a pass over the points


@dataclass(frozen=True)
class Half:
    """Where ``side`` (1 or -1) times the height over one surface is negative."""

    surface: int
    side: int


@dataclass(frozen=True)
class Junction:
    """Where all the parts hold, or else where any of them does."""

    needs_all: bool
    parts: tuple["Rule", ...]


Rule = bool | Half | Junction


@immutable
class Decision:
    """Node k + 2 is ``nodes[k]``: a surface, and the earlier nodes to go to below and above it."""

    nodes: tuple[tuple[int, int, int], ...]
    root: int

    def is_solid(self, below: Array) -> Array:
        """The verdict (...), from whether points are below (surfaces, ...) each surface."""
        found = [np.zeros(below.shape[1:], bool), np.ones(below.shape[1:], bool)]
        for surface, under, over in self.nodes:
            found.append((below[surface] & found[under]) | (~below[surface] & found[over]))
        return found[self.root]

    def margin(self, heights: Array) -> Array:
        """By how much the heights (surfaces, k) may all change before the verdict does.

        It is negative in the solid, and its size is exactly that of one of the heights.
        """
        found = [np.full(heights.shape[1], np.inf), np.full(heights.shape[1], -np.inf)]
        for surface, under, over in self.nodes:
            height, low, high = heights[surface], found[under], found[over]
            if over == EMPTY or under == EMPTY:
                own = np.maximum(height, low) if over == EMPTY else np.maximum(-height, high)
            elif under == SOLID or over == SOLID:
                own = np.minimum(height, high) if under == SOLID else np.minimum(-height, low)
            else:
                either = np.minimum(np.maximum(height, low), np.maximum(-height, high))
                own = np.minimum(either, np.maximum(low, high))
            found.append(own)
        return found[self.root]


@lru_cache(32)
def decision(rule: Rule) -> Decision:
    """The reduced diagram of a rule, which asks about the surfaces in their order."""
    nodes = [(np.iinfo(int).max, end, end) for end in (EMPTY, SOLID)]

    @cache
    def node(surface: int, under: int, over: int) -> int:
        if under == over:
            return under
        if len(nodes) > 20 * MAX_NODES:
            raise _too_intricate()
        nodes.append((surface, under, over))
        return len(nodes) - 1

    @cache
    def join(needs_all: bool, a: int, b: int) -> int:
        if min(a, b) <= SOLID:
            return max(a, b) if (min(a, b) == SOLID) == needs_all else min(a, b)
        surface = min(nodes[a][0], nodes[b][0])
        first, second = (nodes[k][1:] if nodes[k][0] == surface else (k, k) for k in (a, b))
        return node(surface, *(join(needs_all, *pair) for pair in zip(first, second, strict=True)))

    def build(part: Rule) -> int:
        if isinstance(part, Junction):
            needs_all = part.needs_all
            return reduce(lambda a, b: join(needs_all, a, b), map(build, part.parts))
        if isinstance(part, Half):
            return node(part.surface, *(SOLID, EMPTY)[:: part.side])
        return SOLID if part else EMPTY

    root = build(rule)
    reached = {EMPTY, SOLID, root}
    for k in range(root, SOLID, -1):
        reached.update(nodes[k][1:] if k in reached else ())
    if len(reached) > MAX_NODES:
        raise _too_intricate()
    numbers = {old: new for new, old in enumerate(sorted(reached))}
    kept = (nodes[k] for k in sorted(reached)[2:])
    return Decision(tuple((own, numbers[a], numbers[b]) for own, a, b in kept), numbers[root])


def _too_intricate() -> InputError:
    return InputError(
        f"it takes over {MAX_NODES} decisions to tell the solid from the rest, the limit. Simplify "
        "it, or give the solid as a file."
    )
