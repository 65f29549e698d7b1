"""Steps that come near a crossing of branches which they could miss, or mistake for a fold.

What spoils a crossing is the grid's doing if it falls on a finer grid. The step then goes straight
through, and reports a bifurcation. If it stays, it is physical: the branch follows its own sheet,
and the other sheet is left to trace.
"""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.caches import cached_property
from cmcfd.continuation.adaptation.refinement import refine
from cmcfd.continuation.adaptation.transfer import Transfer
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.bifurcations import critical as events
from cmcfd.continuation.bifurcations import unfolding
from cmcfd.continuation.bifurcations.critical import BranchPoint, LocatedPoint
from cmcfd.continuation.bifurcations.unfolding import (
    ForcedSolution,
    Imperfection,
    crossing_near,
    stride,
)
from cmcfd.continuation.numerics import LOCATING
from cmcfd.continuation.solution import Direction, Point, Solution, analyse
from cmcfd.continuation.step_control import Shorter, arc_length, chord, typical
from cmcfd.continuation.stored_point import StoredPoint
from cmcfd.diagram.invariants import apart, coincidence, place_of
from cmcfd.diagram.ledger import Event, Front
from cmcfd.diagram.tracer import Tracer
from cmcfd.equations.linear import Condition
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.log import attempt

Passage = tuple[Arc, list[LocatedPoint]]


def _lookout(point: Point) -> float:
    return LOCATING.lookout * stride(point.solution, point.tangent)


def _to_finer(tracer: Tracer, solution: Solution) -> Transfer:
    grid = solution.system.grid
    return Transfer(grid, solution.state.x, tracer.guide.finer(grid))


def resolution(tracer: Tracer, near: BranchPoint, mu: Array, k: int) -> float:
    """How near the k-th of the eigenvalues ``mu`` another must be to count as the same.

    Gaps about as large as the grid's error are measured again on a finer grid, at ``near``.
    """
    solution, gaps = near.solution, mu - mu[k]
    error, least = solution.mu_error, LOCATING.perfect * solution.mu_scale
    doubtful = np.flatnonzero((np.abs(gaps) > least) & (np.abs(gaps) < 3 * error))
    if not len(doubtful):
        return max(error, least)
    fine = refine(near, _to_finer(tracer, solution), len(mu)).solution
    shifts = fine.mu[: len(mu)] - solution.mu[: len(mu)]
    changed = gaps + shifts - shifts[k]
    true = [abs(gaps[j]) for j in doubtful if unfolding.persists(gaps[j], changed[j])]
    return float(min(true, default=6 * error) / 2)


def _nearness(point: Point, control: str) -> tuple[Array, Array]:
    """For each mode, |∂f/∂z| of unfolding.py, and the tangent's part along the mode.

    The first vanishes where branches cross, as the distance does, but not at a fold.
    """
    solution, balance = point.solution, point.solution.balance
    speed = solution.linear.mass * dot(point.tangent.velocity, solution.linear.normal)
    along = np.abs(solution.spectrum.vectors[: len(solution.mu)] @ speed)
    along /= np.sqrt(balance.area) * balance.length
    rate = abs(point.tangent.rates[control]) / typical(solution, control) + 1e-300
    return np.abs(solution.mu) / solution.mu_scale * np.hypot(along, rate) / rate, along


def _is_abrupt(arc: Arc, control: str) -> bool:
    """Whether the index changes or the control turns, other than together as at a fold."""
    change = abs(arc.start.solution.index - arc.end.solution.index)
    return change != (arc.turning(control) is not None)


def _suspects(front: Front, arc: Arc, control: str) -> list[int]:
    """The mode in which a crossing may be near, then the others, the softest first."""
    (before, first), (after, last) = (_nearness(it, control) for it in (arc.start, arc.end))
    count = min(len(before), len(after))
    before, after, turned = before[:count], after[:count], arc.turning(control) is not None
    # A branch with no part along a mode has that symmetry exactly, and needs no care.
    mixed = np.maximum(first[:count], last[:count]) > LOCATING.perfect
    if _is_abrupt(arc, control):
        low, high = sorted(it.solution.index for it in (arc.start, arc.end))
        likely = turned | ((low <= np.arange(count)) & (np.arange(count) < high))
    else:
        reach = _lookout(arc.end)
        likely = after * arc.length < (before - after) * reach * (1 + turned)
        old, new = arc.start.solution.mu[:count], arc.end.solution.mu[:count]
        likely &= (old * new < 0) | (abs(new) * arc.length < (abs(old) - abs(new)) * reach)
        due = turned or front.travelled + arc.length > front.looked
        likely &= due | (after < front.nearness / 2)
    order = np.argsort(before + after).tolist()
    return next(([k, *(j for j in order if j != k)] for k in order if mixed[k] and likely[k]), [])


@immutable
class _Crossing:
    """A crossing ``point``, its ``solution`` with eigenvalues, and the step's ``start``."""

    tracer: Tracer
    point: ForcedSolution
    solution: Solution
    critical: tuple[int, ...]
    start: Point

    @cached_property
    def arrival(self) -> Array:
        """The coordinates of the direction in which the branch arrives."""
        first, point = self.start.solution, self.point
        across = point.coordinates(chord(first, self.solution))
        slope = point.coordinates(self.start.tangent)
        z = point.branch(across * (2 / arc_length(first, self.solution)) - slope)
        # A steep side branch runs much like its trunk, but its eigenvalue has the other sign.
        modes = first.spectrum.vectors[: len(first.mu)] * first.linear.mass
        radial = first.mu[np.argmax(np.abs(modes @ (across[:-1] @ point.modes)))]
        if abs(z[-1]) > 0.5 and radial * point.rate(z) > 0:
            axes = (np.r_[across[:-1], 0], np.r_[0 * across[:-1], across[-1]])
            return min(map(point.branch, axes), key=lambda other: abs(other @ z))
        return z

    @cached_property
    def heading(self) -> Direction:
        return self.solution.unit(self.point.direction(self.arrival))

    @cached_property
    def stride(self) -> float:
        return stride(self.solution, self.heading)

    @cached_property
    def imperfection(self) -> Imperfection:
        return Imperfection.at(self.solution, self.critical, self.point.along)

    def _refined(self, point: ForcedSolution) -> ForcedSolution:
        reach = LOCATING.stride + self.error / self.point.stiffening
        return crossing_near(point.carried(_to_finer(self.tracer, point.solution)), reach)

    @cached_property
    def finer(self) -> ForcedSolution:
        return self._refined(self.point)

    @property
    def error(self) -> float:
        return self.solution.mu_error / self.solution.mu_scale

    @property
    def blur(self) -> float:
        """Modes whose eigenvalues are smaller than this are moved far by the imperfection."""
        point = self.point
        spread = point.gap * point.stiffening / np.sqrt(LOCATING.blur)
        return self.solution.mu_scale * (LOCATING.perfect + spread)

    def within(self, width: float) -> "_Crossing":
        """The crossing of all the modes whose eigenvalues are that small here."""
        soft = np.flatnonzero(np.abs(self.solution.mu) < width).tolist()
        if len(soft) > len(self.critical):
            with attempt("a crossing in all the soft modes"):
                return _crossing(self.tracer, self.start, self.solution, soft, LOCATING.stride)
        return self

    def is_physical(self) -> bool:
        """Whether the imperfection stays on finer grids, and so is the problem's own."""
        narrowest = np.sqrt(LOCATING.perfect) * self.stride / LOCATING.stride  # that steps follow
        if not self.point.imperfection or self.point.gap < narrowest:
            return False
        if self.solution.balance.place.is_partly_pinned:  # no two grids pin the same stretch
            return self.point.imperfection > LOCATING.pinned_imperfection
        if self.point.imperfection > 30 * self.error:
            return True
        with attempt("the crossing on finer grids"):
            return unfolding.has_limit(self.point, self.finer, self._refined)
        tolerable = self.solution.system.grid.tolerable
        if self.solution.roughness > 10 * tolerable and self.start.solution.roughness < tolerable:
            return True  # the crossing is nothing like the surfaces of the branch
        name = self.tracer.span.parameter
        self.tracer.ledger.warn(
            f"No finer grid tells whether the branches near {name} = "
            f"{self.solution.values[name]:.3g} cross, as is assumed, or just miss each other."
        )
        return False

    def is_met_from_its_side(self) -> bool:
        """Whether the branch is the side branch of a pitchfork, whose control is stationary."""

        def skew(point: ForcedSolution) -> float:
            rates = point.direction(point.branch(self.arrival)).rates
            return rates[self.tracer.control] / typical(point.solution, self.tracer.control)

        coarse = skew(self.point)
        if abs(self.arrival[-1]) > 0.5 or abs(coarse) > 1e-3 + 30 * self.error:
            return False
        return abs(coarse) < 1e-3 or not unfolding.persists(coarse, skew(self.finer))

    def _outward(self, heading: Direction, strides: float) -> Point:
        behind = arc_length(self.start.solution, self.solution)
        distance = min(max(2 * self.point.gap, 0.3 * behind, 0.03 * self.stride), 0.7 * self.stride)
        ideal = self.imperfection.ideal(Point(self.solution, heading), distance)
        return self.imperfection.cleared(ideal, strides)

    def beyond(self) -> Point:
        """The first point straight ahead that the imperfection leaves alone."""
        return self._outward(self.heading, 2)

    def opposite(self) -> Point:
        """A point of the other sheet, which faces the start across the crossing."""
        across = self.point.coordinates(chord(self.start.solution, self.solution))
        heading = self.solution.unit(self.point.direction(self.point.branch(across)))
        other = self._outward(heading, 3)
        if across @ self.point.coordinates(chord(self.solution, other.solution)) <= 0:
            raise SolverError("the point has fallen back onto the first sheet")
        return other

    def event(self, z: Array) -> BranchPoint:
        """The bifurcation, on the branch with the direction z."""
        direction = self.point.direction(z)
        size = np.sqrt(self.solution.inner(direction, direction))
        slope = self.point.rate(z) * self.solution.mu_scale / size
        unit = direction * (1 / size)
        found = BranchPoint(self.solution, unit, "bifurcation", self.critical, slope)
        # Where three branches meet, the mean eigenvalue has no slope.
        with attempt("the root of the crossing's eigenvalues"):
            return events.relocate(lambda: found, self.point.others, centre=False)
        return found


def _crossing(
    tracer: Tracer, start: Point, near: Solution, modes: list[int], reach: float
) -> _Crossing:
    steer = Condition.fixing(tracer.control, 0.0)
    guess = ForcedSolution.near(near, events.kernel(near, modes), steer, lambda _: ())
    point = crossing_near(guess, reach)
    balance = point.solution.balance
    solution = analyse(balance, max(len(near.mu), near.index + len(point.modes) + 1), near.hint())
    critical = events.identify(solution, point.modes / np.sqrt(balance.area))
    found = _Crossing(tracer, point, solution, critical, start)
    if np.abs(solution.mu[list(critical)]).max() > found.blur + 3 * solution.mu_error:
        raise SolverError("the eigenvalues vanish only on average")
    return found


def _search(tracer: Tracer, arc: Arc, suspects: list[int]) -> _Crossing | None:
    """The crossing near the arc in the first suspect mode, joined by a second if need be."""
    k, reach = suspects[0], arc.length + 2 * _lookout(arc.end)
    near = min(arc.start.solution, arc.end.solution, key=lambda end: abs(end.mu[k]))
    own = list(events.cluster(near, k, 0.02 * abs(near.mu[k])))
    alike = [j for j in suspects if abs(near.mu[j]) < 2 * abs(near.mu[k]) + near.mu_error]
    for modes in (own, *([*own, j] for j in alike[:2] if j not in own)):
        with attempt(f"a crossing in the modes {modes}"):
            found = _crossing(tracer, arc.start, near, modes, reach)
            return found.within(found.blur)
    return None


def _note_other_sheet(tracer: Tracer, front: Front, crossing: _Crossing, position: float) -> bool:
    """Whether the imperfection is physical. If so, a point of the other sheet is kept, once."""
    ledger, solution = tracer.ledger, crossing.solution
    for known in ledger.events:
        reach = max(coincidence(solution), known.blur)
        if known.missed_at is not None and apart(solution, known.place) < reach:
            elsewhere = known.number != front.number or abs(known.missed_at - position) > 1
            known.switched |= elsewhere  # this is the other sheet
            return True
    if not crossing.is_physical():
        return False
    with attempt("a point of the other sheet"):  # a large imperfection may leave none
        kept = StoredPoint.of(BranchPoint.at(crossing.opposite(), "bifurcation"))
        place = place_of(solution)
        sheet = Event(kept, "points", front.number, front.step, place, front.depth)
        sheet.tracked, sheet.missed_at, sheet.blur = True, position, coincidence(solution)
        ledger.events.append(sheet)
    return True


def note_near_miss(tracer: Tracer, front: Front, arc: Arc) -> None:
    """Seek another sheet where an eigenvalue turns back short of zero, as at a wide gap."""
    first = arc.start.solution
    slopes = zip(first.mu, front.slopes, events.slopes_over(arc), strict=False)
    for k, (mu, old, new) in enumerate(slopes if front.depth < tracer.plan.switch else ()):
        near = mu * old < 0 < mu * new and abs(mu) < LOCATING.near_miss * first.mu_scale
        mixed = near and _nearness(arc.start, tracer.control)[1][k] > LOCATING.perfect
        if mixed and (crossing := _search(tracer, arc, [k])):
            _note_other_sheet(tracer, front, crossing, front.sense * front.travelled)


@immutable
class _Approach:
    """How a step stands to a crossing, in whose k-th mode it was seen."""

    arc: Arc
    crossing: _Crossing
    k: int

    @cached_property
    def before(self) -> float:
        return arc_length(self.arc.start.solution, self.crossing.solution)

    @cached_property
    def after(self) -> float:
        return arc_length(self.arc.end.solution, self.crossing.solution)

    def _ahead(self, point: Point) -> float:
        return point.solution.inner(point.tangent, chord(point.solution, self.crossing.solution))

    @cached_property
    def blurs(self) -> tuple[float, float]:
        """How far the imperfection moves each end of the step, relative to what is allowed."""
        ends = (self.arc.start.solution, self.arc.end.solution)
        first, last = (abs(end.mu[self.k]) / end.mu_scale + 1e-300 for end in ends)
        last = max(last, first * min(self.after / self.before, 1) ** 2)
        size = self.crossing.point.imperfection / LOCATING.blur
        return size / (self.before * first), size / (self.after * last)

    @property
    def is_on_course(self) -> bool:
        return self._ahead(self.arc.start) > 0.7 * self.before * (self.blurs[0] < 1)

    @cached_property
    def passed(self) -> bool:
        return self._ahead(self.arc.end) < 0

    @property
    def blurred(self) -> bool:
        counts = {len(end.solution.neutral) for end in (self.arc.start, self.arc.end)}
        return self.blurs[1] > 1 or len(counts) > 1

    @property
    def is_there(self) -> bool:
        """Whether to cross now: steps that crept nearer would be misled by the grid's error."""
        close = 2 * self.after < self.before < self.crossing.stride
        return self.passed or self.blurred or close

    def may_wait(self, least: float) -> bool:
        """Whether a step can end nearer to the crossing. One that goes too far is refused."""
        if self.before < least * self.crossing.stride or self.blurs[0] > 0.1:
            return False
        if self.passed or self.blurred:
            factor = min(0.6 * self.before / self.arc.length, 0.6)
            raise Shorter("the branch meets another", factor)
        return True


def _through(tracer: Tracer, front: Front, approach: _Approach) -> Passage | None:
    """The step across a bifurcation or, from the side of a pitchfork, up to it."""
    arc, crossing, control = approach.arc, approach.crossing, tracer.control
    along = crossing.point.along
    at_centre = BranchPoint(crossing.solution, along, "bifurcation", crossing.critical)
    width = resolution(tracer, at_centre, crossing.solution.mu, crossing.critical[0])
    crossing = crossing.within(width)
    point, centre = crossing.point, crossing.solution
    hold = point.modes if point.imperfection else None
    if crossing.is_met_from_its_side():
        if approach.may_wait(0.5):
            return None
        event = replace(crossing.event(np.eye(len(point.modes) + 1)[-1]), aside=True)
        return Arc(arc.start, Point(centre, crossing.heading), hold), [(1.0, event)]
    straight = approach.passed and not approach.blurred
    straight &= centre.inner(crossing.heading, arc.end.tangent) > 0.7
    straight &= bool(np.abs(arc.end.solution.mu).min() > crossing.imperfection.split)
    arc = Arc(arc.start, arc.end if straight else crossing.beyond(), hold)
    count, change = len(crossing.critical), abs(arc.start.solution.index - arc.end.solution.index)
    alone = arc.turning(control) is None and change <= count and (change - count) % 2 == 0
    if not alone and approach.may_wait(0.01):
        return None
    if alone and crossing.imperfection.split <= width:
        return arc, [(approach.before / arc.length, crossing.event(crossing.arrival))]
    return arc, list(events.crossings(arc, control, front.claimed, width))


def step_across_bifurcation(tracer: Tracer, front: Front, arc: Arc) -> Passage | None:
    """The step to take in place of this one, with its events, if it comes to a crossing."""
    if not (suspects := _suspects(front, arc, tracer.control)):
        return None
    crossing, here = _search(tracer, arc, suspects), front.travelled + arc.length
    front.looked = here + _lookout(arc.end) / 4
    front.nearness = float(_nearness(arc.end, tracer.control)[0][suspects[0]])
    if not crossing or not (approach := _Approach(arc, crossing, suspects[0])).is_on_course:
        return None
    if not approach.is_there:
        front.looked = here + approach.after * min(0.5, 1 - np.cbrt(3 * approach.blurs[1]))
        return None
    position = front.sense * (front.travelled + approach.before)
    if crossing.point.imperfection and _note_other_sheet(tracer, front, crossing, position):
        front.looked = here + approach.after + _lookout(arc.end)
        if _is_abrupt(arc, tracer.control) and arc.length > 0.3 * crossing.point.gap:
            raise Shorter("the step jumps to another sheet")
        return None
    front.looked = 0.0
    return _through(tracer, front, approach)
