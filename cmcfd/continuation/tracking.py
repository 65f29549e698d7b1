"""Following a fold or a bifurcation in a second parameter.

With two parameters free the solutions form a sheet, and the event is a curve on it. Each step goes
along the curve, and then across it until the critical eigenvalues vanish. That needs nothing
but the ordinary corrector, and treats folds, simple and double points alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation import rows
from cmcfd.continuation.arc import find_root
from cmcfd.continuation.corrector import correct, with_values
from cmcfd.continuation.events import Found, cluster, held_modes, kernel, relocate
from cmcfd.continuation.job import (
    Job,
    apart,
    coincidence,
    give_up,
    is_leaving,
    marks_of,
    range_reason,
)
from cmcfd.continuation.kept import Kept
from cmcfd.continuation.ledger import Event, Front
from cmcfd.continuation.records import Advance, BranchNote, Record
from cmcfd.continuation.solution import Direction, Solution, analyse
from cmcfd.continuation.stepper import Point, Shorter, adaptive, arc_length, is_at, predict, typical
from cmcfd.equations.linear import Condition
from cmcfd.linalg.matrix import SolverError

NUDGE = 1e-4  # for the eigenvalue's gradient


@dataclass(frozen=True, eq=False)
class Limit(Point):
    """A point of the curve. The direction of ``found`` is across it."""

    found: Found


def identify(solution: Solution, modes: Array) -> tuple[int, ...]:
    """The eigenvalues whose modes are most like the given ones (m, n)."""
    shares = (solution.spectrum.vectors[: len(solution.mu)] * solution.linear.mass) @ modes.T
    likeness = np.linalg.norm(shares, axis=1)
    chosen = np.argsort(-likeness)[: len(modes)]
    if likeness[chosen].min() < 0.5:
        raise Shorter("the critical mode changes too quickly to follow")
    return tuple(sorted(map(int, chosen)))


def _hold(found: Found) -> Array | None:
    return held_modes(
        found.solution, found.direction, () if found.kind == "fold" else found.critical
    )


def _framed(found: Found, forms: list[Condition]) -> Limit:
    """Find the curve's tangent, on which the first form is positive, from the gradient of μ."""
    solution, modes = found.solution, kernel(found.solution, found.critical)
    first, second = solution.directions(forms, _hold(found))
    second = solution.unit(second)
    first = solution.unit(first + second * -solution.inner(first, second))

    def slope(direction: Direction) -> float:
        balance = solution.system.balance(solution.ahead(direction, NUDGE)[0])
        near = analyse(balance, len(solution.mu), solution.hint(), above=0)
        return (
            float(
                near.mu[list(identify(near, modes))].mean()
                - solution.mu[list(found.critical)].mean()
            )
            / NUDGE
        )

    a, b = slope(first), slope(second)
    size = np.copysign(np.hypot(a, b), b)
    across = first * (a / size) + second * (b / size)
    return Limit(
        solution,
        first * (b / size) + second * (-a / size),
        replace(found, direction=across, slope=size),
    )


def _step(point: Point, distance: float, count: int, landing: tuple[str, float] | None) -> Limit:
    assert isinstance(point, Limit)
    last, found = point.solution, point.found
    guess, values, tangent = predict(point, distance)
    along = Condition.fixing(*landing) if landing else last.condition(tangent, values)
    guess = with_values(guess, dict([landing])) if landing else guess
    across = last.condition(found.direction, values)
    balance = correct(last.system, guess, [along, across], hold=_hold(found))
    solution = analyse(balance, max(count, max(found.critical) + 4), last.hint())
    critical = identify(solution, kernel(last, found.critical))
    found = replace(found, solution=solution, critical=critical, exact=landing)
    found = replace(found, direction=solution.directions([along, across], _hold(found))[1])
    found = relocate(found, [along], identify)
    return _framed(found, [last.condition(tangent, values), across])


def _crossing(old: Limit, new: Limit, count: int) -> Limit | None:
    """Where another eigenvalue crosses zero between two points of the curve."""
    before, after = rows.others(old.found), rows.others(new.found)
    k = min(rows.index(old.found), rows.index(new.found))
    if rows.index(old.found) == rows.index(new.found) or k > 0:
        return None  # only the border of the stable region is explored
    if min(abs(before[k]), abs(after[k])) < 1e-5 * old.solution.mu_scale:
        return None if abs(before[k]) < abs(after[k]) else new
    length, found = arc_length(old.solution, new.solution), new

    def eigenvalue(distance: float) -> float:
        nonlocal found
        found = _step(old, distance, count, None)
        return float(rows.others(found.found)[k])

    start = length * before[k] / (before[k] - after[k])
    tolerance = 1e-7 * old.solution.mu_scale
    find_root(eigenvalue, start, (after[k] - before[k]) / length, tolerance, (0, 1.1 * length))
    return found


def _other_curve(limit: Limit) -> Found:
    """The event of the eigenvalue that has just reached zero, whose curve crosses this one."""
    solution, own = limit.solution, limit.found.critical
    k = next(int(k) for k in np.argsort(np.abs(solution.mu)) if k not in own)
    critical = tuple(j for j in cluster(solution, k) if j not in own)
    within = [
        solution.overlaps(kernel(solution, critical), it)
        for it in (limit.tangent, limit.found.direction)
    ]
    kind = "fold" if len(critical) == 1 and np.abs(within).max() > 0.05 else "bifurcation"
    return Found(solution, limit.tangent, kind, critical, 1.0)


def _record(job: Job, front: Front, limit: Limit) -> Record:
    """On a finer grid, the second parameter keeps its value, or the first where that turns."""
    names = [job.plan.track.parameter, job.span.parameter]  # type: ignore[union-attr]
    solution, found = limit.solution, limit.found
    if solution.system.grid.size == job.ladder.options.size:
        return job.record(front, found)
    brisk = abs(limit.tangent.rates[names[0]]) > 0.05 * typical(solution, names[0])
    name = names[0] if found.exact or brisk else names[1]
    direction = found.direction + limit.tangent * (
        -found.direction.rates[name] / limit.tangent.rates[name]
    )
    return job.record(
        front, replace(found, direction=direction), [Condition.fixing(name, solution.values[name])]
    )


def _restore(job: Job, kept: Kept) -> Limit:
    """The point, with a tangent like the stored direction."""
    assert job.plan.track is not None
    found = kept.restore(job.ladder.system(kept.size, [job.span, job.plan.track]))
    solution, hold = found.solution, _hold(found)
    like = solution.condition(found.direction, solution.values)
    # Any second form will do that is independent of the first on the sheet.
    options = [Condition.fixing(name, 0.0) for name in found.direction.rates]
    if found.kind == "fold":
        options.append(
            solution.condition(
                solution.along_mode(kernel(solution, found.critical)[0]), solution.values
            )
        )

    def independence(form: Condition) -> float:
        try:
            first, second = map(solution.unit, solution.directions([like, form], hold))
        except SolverError:
            return 0.0
        return float(np.nan_to_num(1 - abs(solution.inner(first, second))))

    limit = _framed(found, [like, max(options, key=independence)])
    return replace(
        limit,
        tangent=limit.tangent * np.copysign(1, solution.inner(limit.tangent, found.direction)),
    )


def _kept(limit: Limit, sense: int = 1) -> Kept:
    return Kept.of(replace(limit.found, direction=limit.tangent * sense))


def begin(job: Job, event: Event) -> Advance:
    """Open the two ends of the event's curve."""
    assert job.plan.track is not None
    ledger, name = job.ledger, job.plan.track.parameter
    event.tracked, number = True, len(ledger.notes["limits"])
    branch = event.number
    if event.table == "limits":
        branch = next(
            it.branch for it in ledger.fronts if (it.table, it.number) == ("limits", branch)
        )
    front = Front(event.kept, "limits", number, 1, -1, branch=branch)
    try:
        limit = _restore(job, event.kept)
        record = _record(
            job,
            front,
            replace(limit, found=replace(limit.found, exact=(name, event.kept.values[name]))),
        )
    except SolverError as error:
        ledger.failures.append(
            (branch, f"the {event.kept.facts['kind']} could not be tracked: {error}")
        )
        return job.advance()
    origin = (
        f"{limit.found.kind} on branch {branch}"
        if event.table == "points"
        else f"crosses curve {event.number}"
    )
    parent = (event.number, event.step) if event.table == "points" else (None, None)
    ledger.notes["limits"].append(BranchNote(number, *parent, origin))
    up = int(np.copysign(1, limit.tangent.rates[name]))
    for sense in (1, -1):
        ledger.fronts.append(
            Front(_kept(limit, sense * up), "limits", number, sense, branch=branch)
        )
    return job.advance([record])


def _meet(job: Job, front: Front, limit: Limit, table: str) -> Event | None:
    """The known event of that table at this point, whose own curve is then not traced again."""
    reach = 5 * coincidence(limit.solution)
    return next(
        (it for it in job.ledger.events if it.table == table and apart(limit.solution, it) < reach),
        None,
    )


def follow(job: Job, front: Front) -> Iterator[Advance]:
    """Step along a curve until it ends."""
    span, plan, ledger = job.plan.track, job.plan, job.ledger
    assert span is not None
    name, point = span.parameter, _restore(job, front.kept)
    first = next(it for it in ledger.events if it.table == "points").kept.values[name]
    marks = marks_of(span, first)

    def accept(new: Point) -> Limit | None:
        assert isinstance(new, Limit)
        a, b = point.solution.values[name], new.solution.values[name]
        ends = (point.solution, new.solution)
        if any(
            (a - it) * (b - it) < 0 and not any(is_at(end, name, it) for end in ends)
            for it in marks.values
        ):
            raise Shorter("the step passes a value that it should land on")
        return _crossing(point, new, plan.eigenvalues)

    while not front.reason:
        records = []
        if is_leaving(span, point.solution, point.tangent.rates[name]):
            front.reason, front.paused = range_reason(span, point.solution.values[name]), True
        elif abs(front.step) >= plan.max_points:
            front.reason, front.early, front.paused = "reached continuation.max_points", True, True
        else:
            try:
                distance = min(front.distance, plan.max_step)
                new, front.distance, crossing = adaptive(
                    point, distance, marks, plan.eigenvalues, accept, _step
                )
                assert isinstance(new, Limit)
                if crossing:
                    if crossing is not new:
                        records.append(_record(job, front, crossing))
                    if known := _meet(job, front, crossing, "limits"):
                        known.tracked = True
                    else:
                        ledger.events.append(
                            Event(
                                Kept.of(_other_curve(crossing)), "limits", front.number, front.step
                            )
                        )
                records.append(_record(job, front, new))
                point, front.kept = new, _kept(new)
                if is_at(new.solution, name, first) and (known := _meet(job, front, new, "points")):
                    _arrive(job, front, known)
            except SolverError as error:
                give_up(front, point.solution, error)
                # Far from the stable region, the end of a curve spoils nothing.
                front.early &= rows.index(point.found) == 0
        yield job.advance(records)


def _arrive(job: Job, front: Front, event: Event) -> None:
    note = job.ledger.notes["limits"][front.number]
    if (note.parent, note.parent_step) == (event.number, event.step):
        for other in job.ledger.fronts:
            if (other.table, other.number) == ("limits", front.number):
                other.reason = "closes on itself"
    event.tracked = True
