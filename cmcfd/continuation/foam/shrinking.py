"""Curves and sheets of a foam that shrink away, which ends its branch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import remembered
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.numerics import ENDS
from cmcfd.continuation.solution import Direction, Solution
from cmcfd.discretisation.foam.motion import curve_lengths
from cmcfd.equations.foam.balance import FoamBalance

KEPT = 0.35  # the least share of its size that a curve or a sheet is to keep in one step


def _foam(solution: Solution) -> FoamBalance:
    assert isinstance(solution.balance, FoamBalance)
    return solution.balance


def _sizes(balance: FoamBalance, x: Array) -> Array:
    """Each curve's length, and then each sheet's width, over the size that counts as gone."""
    grid, skeleton = balance.place.patches, balance.joins.skeleton
    lengths = curve_lengths(grid, x)
    areas = balance.joins.sheet_sums(grid.measure(x).area)
    # A disk goes just before its ring, and a wire shrinks only as the case says.
    least = np.where(skeleton.closed, 2 * np.pi * 0.9 * ENDS.small_ring, ENDS.short_junction)
    firsts = [run[0] for run in skeleton.runs]
    around = np.bincount(
        skeleton.side_sheet[firsts], lengths[skeleton.side_curve[firsts]], len(areas)
    )
    widths = np.minimum(np.sqrt(areas / np.pi), 2 * areas / np.maximum(around, 1e-300))
    is_round = np.bincount(skeleton.side_sheet[firsts], minlength=len(areas)) < 2
    narrowest = np.where(is_round, ENDS.small_ring, ENDS.narrow_sheet)
    lengths[skeleton.side_curve[skeleton.on_wire]] = 1e6 * balance.length
    return np.r_[lengths / least, widths / narrowest] / balance.length


@remembered
def sizes(solution: Solution) -> Array:
    return _sizes(_foam(solution), solution.state.x)


def rates(solution: Solution, direction: Direction) -> Array:
    """Of the ``sizes`` along a direction."""
    moved = _sizes(_foam(solution), solution.state.x + 1e-7 * direction.velocity)
    return (moved - sizes(solution)) / 1e-7


def longest_step(solution: Solution, direction: Direction) -> float:
    now, rate = sizes(solution), rates(solution, direction)
    return float(((1 - KEPT) * now[rate < 0] / -rate[rate < 0]).min(initial=np.inf))


@dataclass(frozen=True)
class Shrinking:
    """The smallest of all curves, or of all sheets: a goal for a branch's end.

    A fresh layout may number them otherwise, so it names none in particular.
    """

    of_sheets: bool

    def member(self, solution: Solution) -> int:
        own, curves = sizes(solution), len(_foam(solution).joins.skeleton.supports)
        is_other = (np.arange(len(own)) < curves) == self.of_sheets
        return int(np.where(is_other, np.inf, own).argmin())

    def excess(self, solution: Solution) -> float:
        return 1 - float(sizes(solution)[self.member(solution)])

    def __call__(self, found: BranchPoint) -> float:
        return self.excess(found.solution)

    @property
    def code(self) -> str:
        return "sheet_vanishes" if self.of_sheets else "junction_vanishes"

    def words(self, found: BranchPoint, name: str, value: float) -> str:
        """What shrinks away, and at which value of the parameter it would be gone."""
        balance, member = _foam(found.solution), self.member(found.solution)
        skeleton = balance.joins.skeleton
        if self.of_sheets:
            sheet = member - len(skeleton.supports)
            middle = balance.state.x[balance.joins.sheet_nodes[sheet]].mean(axis=0)
            what = f"{balance.sheet_words(sheet)} near {balance.place_words(middle)}"
            return f"{what} shrinks away, just beyond {name} = {value:.6g}"
        words = f"{balance.curve_words(member)} shrinks away"
        if skeleton.closed[member]:
            return f"{words}, just beyond {name} = {value:.6g}"
        left = -found.direction.rates[name] / rates(found.solution, found.direction)[member]
        return f"{words}, at {name} = {value + left:.6g}"


def goals(solution: Solution) -> Iterator[Shrinking]:
    yield Shrinking(True)
    if _foam(solution).joins.skeleton.supports:
        yield Shrinking(False)
