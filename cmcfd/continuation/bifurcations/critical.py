"""Finding and locating the points at which eigenvalues cross zero."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.arc import Arc, find_root
from cmcfd.continuation.bifurcations.unfolding import ForcedSolution, Others, crossing_near
from cmcfd.continuation.corrector import correct
from cmcfd.continuation.numerics import LOCATING, STEP
from cmcfd.continuation.solution import Direction, Point, Solution, analyse
from cmcfd.continuation.step_control import Shorter
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.log import attempt


@immutable
class BranchPoint:
    """A solution to report, with the direction of its branch.

    At an event, ``critical`` numbers the eigenvalues that vanish, and ``slope`` is their rate
    along the direction. ``exact`` is a value that was landed on. A pitchfork met from ``aside``
    has the direction of the more symmetric branch. A point that is the root of a ``goal`` has
    that function's slope.
    """

    solution: Solution
    direction: Direction
    kind: str = "regular"
    critical: tuple[int, ...] = ()
    slope: float = 0.0
    exact: tuple[str, float] | None = None
    aside: bool = False
    goal: "Callable[[BranchPoint], float] | None" = None

    @staticmethod
    def at(point: Point, kind: str = "regular") -> "BranchPoint":
        return BranchPoint(point.solution, point.tangent, kind)

    @property
    def mu(self) -> float:
        """The mean of the critical eigenvalues."""
        return float(self.solution.mu[list(self.critical)].mean())

    @property
    def miss(self) -> float:
        """What vanishes at a point that is located."""
        return self.goal(self) if self.goal else self.mu

    @property
    def others(self) -> Array:
        """The eigenvalues that are not critical."""
        return np.delete(self.solution.mu, list(self.critical))

    @property
    def index(self) -> int:
        return int((self.others < -1e-9 * self.solution.mu_scale).sum())


LocatedPoint = tuple[float, BranchPoint]  # with its place s on an arc


def kernel(solution: Solution, critical: Sequence[int]) -> Array:
    return solution.spectrum.vectors[list(critical)]


def cluster(solution: Solution, k: int, width: float | None = None) -> tuple[int, ...]:
    """The eigenvalues that only the grid's error, or the given width, parts from the k-th."""
    near = np.abs(solution.mu - solution.mu[k]) <= (width or solution.mu_error)
    return tuple(map(int, np.flatnonzero(near)))


def identify(solution: Solution, modes: Array) -> tuple[int, ...]:
    """The eigenvalues whose modes are most like the given ones (m, n)."""
    shares = (solution.spectrum.vectors[: len(solution.mu)] * solution.linear.mass) @ modes.T
    likeness = np.linalg.norm(shares, axis=1)
    chosen = np.argsort(-likeness)[: len(modes)]
    if likeness[chosen].min() < 0.5:
        raise Shorter("the critical mode changes too quickly to follow")
    return tuple(sorted(map(int, chosen)))


def event_step_limit(values: Iterable[float], slopes: Sequence[float]) -> float:
    """The longest step in which no value, at its present slope, gets far past zero.

    Steps then shrink toward a near miss, so an eigenvalue cannot dip and return unseen.
    """
    pairs = zip(values, slopes, strict=False)
    reach = [-mu / slope for mu, slope in pairs if mu * slope < 0]
    return max(STEP.watchful, 1.4 * min(reach, default=np.inf))


def slopes_over(arc: Arc) -> list[float]:
    pairs = zip(arc.start.solution.mu, arc.end.solution.mu, strict=False)
    return [float((after - before) / arc.length) for before, after in pairs]


def bends_over(arc: Arc, slopes: Sequence[float], behind: float) -> list[float]:
    """Half the eigenvalues' second derivatives, from their ``slopes`` over the step ``behind``."""
    pairs = zip(slopes, slopes_over(arc), strict=False)
    return [(new - old) / (behind + arc.length) for old, new in pairs]


def nears_zero(
    solution: Solution, slopes: Sequence[float], bends: Sequence[float], behind: float
) -> bool:
    """Whether an eigenvalue is about to turn back or linger within the grid's error of zero.

    The grid may then lack a faint pair of events, or invent one.
    """
    for mu, mean, bend in zip(solution.mu, slopes, bends, strict=False):
        slope = mean + bend * behind
        if mu * slope < 0 and max(abs(mu) / 5, abs(slope) * LOCATING.linger) < solution.mu_error:
            return True
        if mu * slope < 0 < mu * bend and abs(mu) < 100 * solution.mu_error:
            extreme = mu - slope**2 / (4 * bend)
            if abs(extreme) < 2 * solution.mu_error + 0.1 * abs(mu):
                return True
    return False


def check_for_hidden(arc: Arc, slopes: Sequence[float], behind: float) -> None:
    """Refuse a step that may hold crossings which leave the index as it was.

    ``slopes`` are those over the last step, of length ``behind``.
    """
    first, last = arc.start.solution, arc.end.solution
    if arc.length < 1e-4:
        return
    bends = bends_over(arc, slopes, behind)
    for before, after, new, bend in zip(first.mu, last.mu, slopes_over(arc), bends, strict=False):
        vertex = arc.length / 2 - new / (2 * bend) if bend else -1.0
        if before * after > 0 and 0.02 < vertex / arc.length < 0.98:
            extreme = before + vertex * (new + bend * (vertex - arc.length))
            if extreme * before < 0:
                raise Shorter("an eigenvalue grazes zero", min(vertex / arc.length, 0.7))
    fewer, more = sorted((first, last), key=lambda solution: solution.index)
    if fewer.index:  # one mode may turn stable while another turns unstable
        kept = fewer.spectrum.vectors[: fewer.index] * fewer.linear.mass
        shares = kept @ more.spectrum.vectors[: more.index].T
        if np.linalg.svd(shares, compute_uv=False).min() < 0.4:
            raise Shorter("the unstable modes change too quickly to follow")


def _is_fold(arc: Arc, control: str, s: float, solution: Solution, k: int) -> bool:
    """At a fold the control turns back, and the branch runs along the critical mode."""
    before, after = arc.start.tangent.rates[control], arc.end.tangent.rates[control]
    modes = kernel(solution, cluster(solution, k))
    along = np.linalg.norm(solution.overlaps(modes, arc.direction(s)))
    if solution.system.fitted:  # the fitted parameter may be the one that turns back
        return bool(along > 0.1)
    slack = 0.5 * abs(after - before) + 2e-2 * max(abs(before), abs(after))
    return bool(along > 0.5 and (before * after < 0 or abs(before + s * (after - before)) < slack))


def _locate(arc: Arc, k: int, control: str, width: float) -> LocatedPoint:
    """The fold or bifurcation at the root of the k-th eigenvalue, by the secant method."""
    before, after = arc.start.solution.mu[k], arc.end.solution.mu[k]
    s = float(np.clip(before / (before - after), 1e-9, 1 - 1e-9))
    solution, fold = arc.nearest(s), False
    critical: tuple[int, ...] = (k,)

    def eigenvalue(at: float) -> float:
        nonlocal s, solution, critical, fold
        modes = kernel(solution, cluster(solution, k, max(width, solution.mu_error)))
        close = abs(solution.mu[k]) < 0.1 * abs(after - before)
        close &= not _is_fold(arc, control, s, solution, k)
        is_near = solution is not arc.nearest(s) and abs(at - s) * arc.length < LOCATING.settled
        zones = solution.frozen().state.zones if is_near else None
        try:
            balance = arc.solve(at, hold=modes if close else None, zones=zones)
        except SolverError:
            if close:
                raise
            balance = arc.solve(at, hold=modes, zones=zones)
        s, solution = at, arc.analysed(at, balance)
        fold = _is_fold(arc, control, s, solution, k)
        critical = cluster(solution, k, width)
        if fold:  # another eigenvalue may be near zero too, but it has its own event
            along = solution.overlaps(kernel(solution, critical), arc.direction(s))
            fold = critical[int(np.argmax(np.abs(along)))] == k
            critical = (k,)
        return float(solution.mu[list(critical)].mean())

    tolerance = LOCATING.tolerance * solution.mu_scale
    # A pair that the grid splits may have its mean's root a little beyond the arc.
    slope = find_root(eigenvalue, s, after - before, tolerance, (-0.25, 1.25))
    kind = "fold" if fold else "bifurcation"
    return s, BranchPoint(solution, arc.direction(s), kind, critical, slope / arc.length)


def crossed(arc: Arc, claimed: Collection[int]) -> list[int]:
    """The eigenvalues that change sign.

    ``claimed`` ones belong to the last event, though they had not all crossed by its step.
    """
    first, last = arc.start.solution, arc.end.solution
    low, high = sorted((first.index, last.index))
    if high > min(len(first.mu), len(last.mu)):
        raise Shorter("too many eigenvalues cross at once")
    return [k for k in range(low, high) if k not in claimed]


def crossings(
    arc: Arc, control: str, claimed: Collection[int], width: float
) -> Iterator[LocatedPoint]:
    """The events on the arc. Eigenvalues within ``width`` of each other make one."""
    left = crossed(arc, claimed)
    while left:
        s, found = _locate(arc, left[0], control, width)
        left = [k for k in left if k not in found.critical]
        if left and arc.bridged is None and arc.length > 1e-2:
            raise Shorter("two events lie too close together to part")
        yield s, found


def _centred(found: BranchPoint, others: Others, precision: float) -> BranchPoint:
    """The bifurcation with its critical modes' amplitudes solved for, not merely held."""
    solution = found.solution
    modes = kernel(solution, found.critical)
    overlap = np.abs(solution.overlaps(modes, found.direction)).max()
    if not found.aside and overlap < LOCATING.perfect:
        return found  # the branch keeps the symmetry that the modes break
    # Where it nearly does, a wrong amplitude moves the event only by its square.
    harmless = max(LOCATING.perfect, 0.1 * np.sqrt(precision) * (overlap < 1e-2))
    steer = solution.condition(found.direction, solution.values)
    with attempt("the amplitudes of a bifurcation's modes", routine=True):
        start = ForcedSolution.near(solution, modes, steer, others)
        if np.abs(start.gradient[:, -1]).max() > harmless * abs(found.slope) / solution.mu_scale:
            balance = crossing_near(start, LOCATING.reach).solution.balance
            centre = analyse(balance, len(solution.mu), solution.spectrum, above=1, complete=True)
            return replace(found, solution=centre)
    return found


def keeps_zones(goal: object) -> bool:
    """Whether rims are to keep their nodes near a goal's root. Else it would jump about there."""
    return not getattr(goal, "changes_zones", False)


def relocate(
    start: Callable[[], BranchPoint],
    conditions: Others,
    identify: Callable[[Solution, Array], tuple[int, ...]] | None = None,
    *,
    centre: bool = True,
    precision: float = LOCATING.tolerance,
    softest: int = 0,
) -> BranchPoint:
    """Move along the direction of ``start()`` until its goal or critical eigenvalues vanish.

    ``conditions`` gives those that hold any second parameter, from the values of a guess.
    ``identify`` finds them among a new solution's from their last modes, if their order can change.
    The ``softest`` modes are held, for a goal whose root is a bifurcation too.
    The start is made here, and each solution let go of early: a large grid has no room for two.
    """
    found, here = start(), 0.0
    if centre and found.kind == "bifurcation":
        found = _centred(found, conditions, precision)
    direction, kind, critical = found.direction, found.kind, found.critical

    def eigenvalue(at: float) -> float:
        nonlocal found, critical, here
        if abs(at) > LOCATING.reach:
            raise SolverError("the critical point has moved out of reach")
        if at != here:
            last = found.solution.frozen(keeps_zones(goal) and abs(at - here) < LOCATING.settled)
            system, near = last.system, last.spectrum
            guess, values = last.ahead(direction, at - here)
            steering = [last.condition(direction, values), *conditions(values)]
            hold = held_modes(last, direction, () if kind == "fold" else critical, softest)
            del last, found
            balance = correct(system, guess, steering, hold=hold)
            del guess, steering, hold
            solution = analyse(balance, len(near.values), near, above=1, complete=True)
            critical = identify(solution, near.vectors[list(critical)]) if identify else critical
            found = BranchPoint(solution, direction, kind, critical, exact=exact, goal=goal)
            here = at
        return found.miss

    exact, goal, precision = found.exact, found.goal, max(precision, LOCATING.tolerance)
    tolerance = precision * (abs(found.slope) if goal else found.solution.mu_scale)
    slope = found.slope  # better than the last secant, whose ends have different normals
    find_root(eigenvalue, 0.0, slope, tolerance)
    return replace(found, slope=slope)


def held_modes(
    solution: Solution, direction: Direction, critical: Sequence[int], softest: int = 0
) -> Array | None:
    """The critical modes, and any other all but singular one that the direction leaves alone."""
    chosen = np.abs(solution.mu) < 1e-4 * solution.mu_scale
    chosen[[*critical, *np.argsort(np.abs(solution.mu))[:softest]]] = True
    modes = solution.spectrum.vectors[: len(solution.mu)][chosen]
    if len(modes) > len(critical):
        along = solution.overlaps(modes, direction)
        if np.linalg.norm(along) > (0.1 if softest else 1e-3):
            modes = np.linalg.svd(along[None])[2][1:] @ modes
    return modes if len(modes) else None
