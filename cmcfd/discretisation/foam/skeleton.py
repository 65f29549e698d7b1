"""How the sheets of a foam are joined.

Any set of sheets with junctions is called a foam here, be it only a double bubble. Each sheet has
patches and vertices of its own, and lies in one piece even in a periodic cell. The sheets' edges
lie along *curves*: junctions, contact lines and stretches of wire. Curves end at *corners*.
"""

import base64
import zlib
from collections import defaultdict
from dataclasses import fields
from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.immutable import immutable

OUTSIDE = -1  # the region of the surroundings; the others are the bodies' numbers


def three(period: Array | None) -> Array:
    """The periods (3, 3), with zeros for those that are lacking."""
    return np.vstack([np.zeros((0, 3)) if period is None else period, np.zeros((3, 3))])[:3]


@immutable
class Skeleton:
    """B outer sides of patches lie along the G segments of C curves, and bound S sheets.

    The sides come sheet by sheet, in order round each loop. A curve's segments are in order too.
    """

    ends: Array  # (B, 2) vertices, anticlockwise round the sheet
    segment: Array  # (B,)
    sense: Array  # (B,) 1 if the side runs as its curve does, else -1
    run: Array  # (B,) the same for consecutive sides along one curve
    curve: Array  # (G,)
    t: Array  # (G, 2) the wire's parameter at either end, or nan off the wires
    closed: Array  # (C,)
    masters: Array  # (V,) the lowest vertex at each vertex's place, in any sheet and cell
    shifts: Array  # (V, 3) the periods from the master to the vertex
    sheet: Array  # (V,)
    regions: Array  # (S, 2) inside and outside each sheet; its normal points to the outside
    offsets: Array  # (S, 2, 3) the periods that take the sheet on to each of those bodies
    supports: tuple[str, ...]  # (C,) the wire or the wall, or "" for a junction

    @cached_property
    def side_curve(self) -> Array:
        return self.curve[self.segment]

    @cached_property
    def side_sheet(self) -> Array:
        return self.sheet[self.ends[:, 0]]

    @cached_property
    def is_junction(self) -> Array:
        """A mask (C,) of the curves."""
        return np.array([not name for name in self.supports], bool)

    @cached_property
    def on_wire(self) -> Array:
        """A mask (B,) of the sides."""
        return np.isfinite(self.t[self.segment, 0])

    @cached_property
    def triples(self) -> Array:
        """The three sides (J, 3) along each segment of a junction."""
        sides = np.flatnonzero(self.is_junction[self.side_curve])
        return sides[np.argsort(self.segment[sides], kind="stable")].reshape(-1, 3)

    @cached_property
    def runs(self) -> list[Array]:
        """The sides of each run."""
        starts = np.flatnonzero(np.diff(self.run)) + 1
        return np.split(np.arange(len(self.run)), starts) if len(self.run) else []

    @cached_property
    def corners(self) -> Array:
        """The master vertices at the ends of curves."""
        firsts = [run[0] for run in self.runs if not self.closed[self.side_curve[run[0]]]]
        return np.unique(self.masters[self.ends[firsts, 0]])

    @cached_property
    def pinned(self) -> Array:
        """A mask (V,) of the vertices on wires."""
        return np.isin(self.masters, self.masters[self.ends[self.on_wire]])

    def sheets_at(self, curve: int) -> Array:
        """The sheets that meet along a curve."""
        return self.side_sheet[self.segment == np.searchsorted(self.curve, curve)]

    @cached_property
    def vertex_ties(self) -> tuple[Array, Array, Array]:
        """Rows, columns and weights such that χ[row] = Σ weight χ[column] at the vertices.

        Round each junction Σ sense × χ = 0. Of the four such conditions at a corner, three count.
        """
        along = np.where(self.sense[:, None] > 0, self.ends, self.ends[:, ::-1])
        vertices = along[self.triples].swapaxes(1, 2).reshape(-1, 3)
        senses = np.repeat(self.sense[self.triples], 2, axis=0)
        is_free = ~self.pinned[vertices[:, 0]]
        solved = defaultdict[int, dict[int, dict[int, float]]](dict)
        for own, signs in zip(vertices[is_free].tolist(), senses[is_free].tolist(), strict=True):
            _eliminate(solved[self.masters[own[0]]], dict(zip(own, signs, strict=True)))
        entries = [
            (row, column, weight)
            for place in solved.values()
            for row, terms in place.items()
            for column, weight in terms.items()
        ]
        rows, columns, weights = np.reshape(entries, (-1, 3)).T
        return rows.astype(int), columns.astype(int), weights

    @cached_property
    def packed(self) -> dict[str, Any]:
        """As JSON values."""
        found: dict[str, Any] = {"supports": list(self.supports)}
        for name in (field.name for field in fields(self) if field.name != "supports"):
            values = getattr(self, name).astype("<f8" if name == "t" else "<i4")
            text = base64.b64encode(zlib.compress(values.tobytes())).decode()
            found[name] = [list(values.shape), text]
        return found

    @staticmethod
    def unpacked(packed: dict[str, Any]) -> "Skeleton":
        arrays = {}
        for name in packed.keys() - {"supports"}:
            shape, text = packed[name]
            raw = zlib.decompress(base64.b64decode(text))
            arrays[name] = np.frombuffer(raw, "<f8" if name == "t" else "<i4").reshape(shape)
        return Skeleton(**arrays, supports=tuple(packed["supports"]))


def _eliminate(solved: dict[int, dict[int, float]], condition: dict[int, float]) -> None:
    """Add Σ weight × χ = 0 to the expressions of some χ in the others, unless it follows."""

    def substituted(terms: dict[int, float]) -> dict[int, float]:
        total = defaultdict[int, float](float)
        for vertex, weight in terms.items():
            for other, share in solved.get(vertex, {vertex: 1.0}).items():
                total[other] += weight * share
        return {vertex: weight for vertex, weight in total.items() if weight}

    if terms := substituted(condition):
        weight = terms.pop(last := max(terms))
        solved[last] = {vertex: -own / weight for vertex, own in terms.items()}
        solved.update({vertex: substituted(own) for vertex, own in solved.items()})
