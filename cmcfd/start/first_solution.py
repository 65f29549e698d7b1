"""From a rough guess to the first solution, with every number as the case has it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import Literal

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.continuation.corrector import Equations
from cmcfd.continuation.effort import briefly, is_out_of_patience
from cmcfd.continuation.numerics import SEARCH
from cmcfd.continuation.relaxation import NotRelaxed, relax
from cmcfd.continuation.solution import analyse
from cmcfd.continuation.symmetry import free_slides, lift_in_tube, rise_in_tube
from cmcfd.discretisation.choose import layout_of
from cmcfd.equations.linear import Linear
from cmcfd.equations.problem import Problem, Setting
from cmcfd.equations.system import Balance, NoEquilibrium, State, System
from cmcfd.errors import Explained, SolverError
from cmcfd.geometry.contact import through_wall
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import Contact, owner, walls_of
from cmcfd.log import attempt
from cmcfd.start.homotopy import LOADING, WETTING, OutOfReach, moved_to
from cmcfd.start.refusals import check_load, check_wetting
from cmcfd.start.settling import RunsAway, descend

# How hard a guess is tried: briefly if a descent is to follow, and by Newton's method after one.
# Several bodies have been solved one by one already. A neighbour's surface gets no walk.
Effort = Literal["brief", "direct", "descended", "thorough", "solved"]


def _fitted_pressure(system: System, x: Array, parameters: Mapping[str, float]) -> State:
    """The guess, with the pressure that best balances its curvature."""
    balance = system.balance(State(x, 0.0, parameters))
    linear = Linear.about(balance)
    inside = np.ones(len(x))
    for edge in system.grid.edges.values():
        inside[edge.nodes] = 0
    mean = inside @ balance.residual(linear.d) / (inside @ linear.volume_gradient)
    return State(x, float(mean * balance.tension), parameters)


def _is_stable(balance: Balance) -> bool:
    return analyse(balance, 1, above=0).index == 0


def _weightless(system: System, state: State, guided: bool) -> Balance:
    """A solution with the volume of the guess; a stable one, unless the user chose the guess."""
    found, failures = None, list[SolverError]()
    with attempt("Newton's method with no loads", failures):
        found = relax(system, state, [])
        is_wanted = guided and not through_wall(found.place, found.state.x, found.length)
        if is_wanted or _is_stable(found):
            return found
    if not any(isinstance(error, NoEquilibrium) for error in failures):
        with attempt("descent with no loads", failures):
            return _descended(system, state, to_saddle=True)
    if found is None:  # that this simpler problem runs away says nothing about the case
        raise next(error for error in failures[::-1] if not isinstance(error, RunsAway))
    return found


def _place(system: System, x: Array) -> Placement:
    return system.placed(State(x, 0.0, system.problem.parameters))[2]


def is_shallow(contact: Contact) -> bool:
    """Whether the angle is so near to 0 or π that flat cells cannot tell it."""
    angle = contact.angle
    return not callable(angle) and min(angle, np.pi - angle) < SEARCH.shallowest


def _guessed_angles(system: System, x: Array) -> dict[str, float]:
    """The mean contact angles of the guess, where they are far from the case's."""
    normal, angles = system.normals(x), {}
    for name, contact in _place(system, x).contacts.items():
        nodes = system.grid.edges[name].nodes
        cosine = dot(normal[nodes], contact.wall.normal(x[nodes])).mean()
        angle = float(np.clip(np.arccos(cosine), 0.1, np.pi - 0.1))
        if contact.grazes or np.abs(angle - contact.angles(x[nodes])).max() > SEARCH.close_angle:
            angles[owner(name, system.at(system.problem.parameters)[1].supports)] = angle
    return angles


def _turned(contact: Contact, start: float, share: float, *, within: bool = True) -> Contact:
    """With the angle that lies that share of the way from ``start`` to its own."""
    if contact.outside is not None:  # the rim is to hold as well as it does in the end
        inner, outer = _turned(contact.on(0), start, share), contact.on(1)
        if share != 1:
            outer = _turned(outer, np.pi - 0.05 if within else start, share)
        return replace(contact, angle=inner.angle, outside=outer.angle)
    if callable(contact.angle):
        return replace(contact, angle=lambda x: start + share * (contact.angles(x) - start))
    return replace(contact, angle=start + share * (contact.angle - start))


def _eased(problem: Problem, angles: Mapping[str, float], centre: Array) -> Problem:
    """The problem with the parameters LOADING and WETTING. Gravity grows about ``centre``."""

    def setting(parameters: Mapping[str, float]) -> Setting:
        own = dict(parameters)
        loading, wetting = own.pop(LOADING), own.pop(WETTING)
        full = problem.setting(own)
        supports, load = dict(full.supports), full.body.load if loading else None
        for name, angle in angles.items():
            if isinstance(contact := supports[name], Contact):
                within = not contact.pad or not contact.pad.locate(centre[None])[0]
                supports[name] = _turned(contact, angle, wetting, within=within)
        scaled = (lambda x: loading * load(x)) if load else None
        offset = full.body.offset + (1 - loading) * float(full.body.weight @ centre)
        full = replace(full, supports=supports)
        return full.with_body(weight=loading * full.body.weight, load=scaled, offset=offset)

    parameters = {**problem.parameters, LOADING: 0.0, WETTING: 0.0}
    return replace(problem, setting=setting, parameters=parameters)


def _surrounds_a_solid(problem: Problem, x: Array) -> bool:
    """Whether the liquid was put round a solid, as a ring. It is then wanted so, stable or not."""
    setting, middle = problem.first_setting, (x.min(axis=0) + x.max(axis=0)) / 2
    if len(setting.period) or len(walls := walls_of(setting.supports)) < len(setting.supports):
        return False
    point = middle if problem.near is None else problem.near
    return all(wall.height(point) < 0 for wall in walls.values())


def _by_stages(
    system: System, x: Array, angles: Mapping[str, float], *, brief: bool = False
) -> Balance:
    """Relax the guess with its own volume and angles and no loads, then change one at a time.

    Some orders lead over a fold, so they are tried in turn until one ends on a stable surface.
    A ``brief`` try takes one order, and only if the guess relaxes to a stable surface at once.
    """
    problem, setting = system.problem, system.at(system.problem.parameters)[0]
    eased = replace(system, problem=_eased(problem, angles, x.mean(axis=0)))
    guess = _fitted_pressure(eased, x, eased.problem.parameters)
    own = replace(eased, problem=eased.problem.holding("volume", eased.balance(guess).volume))
    stages = [WETTING] * bool(angles) + [LOADING] * bool(setting.body.is_loaded)
    contacts, rimmed = _place(system, x).contacts, system.at(problem.parameters)[1].rimmed
    own_angles = (contact.angles(x[system.grid.edges[k].nodes]) for k, contact in contacts.items())
    if any(line.max() > SEARCH.beading for line in own_angles):
        stages.reverse()
    try:
        first = (
            relax(own, guess, [], patience=4) if brief else _weightless(own, guess, problem.guided)
        )
    except NoEquilibrium as error:
        if not angles:
            raise
        # That holds for the guess's angles, and says nothing about the case's.
        raise NotRelaxed("the guess's own contact angles lead to no surface") from error
    is_picky = brief and problem.fixed == "volume" and not _surrounds_a_solid(problem, x)
    if is_picky and not _is_stable(first):
        raise NotRelaxed("the guess is unstable")
    reached: dict[tuple[str, ...], Balance | None] = {(): first}  # by the stages done so far
    failures: list[SolverError] = []
    ends, in_tube = [], problem.fixed == "volume" and len(free_slides(eased.balance(guess))) == 1
    plain = replace(guess, parameters=problem.parameters)
    orders = list(permutations([problem.fixed, *stages] if in_tube else [*stages, problem.fixed]))
    if rimmed:  # a rim may be what bears the load, and a lean bridge is the first to break
        grows = problem.fixed == "volume" and setting.body.held > eased.balance(guess).volume
        rank = {WETTING: 0, "volume": -1 if grows else 1, LOADING: 2, "pressure": 3}
        orders = list(permutations(sorted([problem.fixed, *stages], key=rank.__getitem__)))
    if problem.fixed == "pressure" and lift_in_tube(system.balance(plain)) is not None:
        orders = orders[:1]  # only its weight sets the level, so that comes first
    for order in orders[: 1 if brief else None]:
        if len(reached) > 1 and is_out_of_patience():
            break
        for k, name in enumerate(order):
            last, done = reached.get(order[:k]), order[: k + 1]
            if last is None or done in reached:
                continue
            walker, word = eased if problem.fixed in done else own, name.strip("()")
            reached[done], target = None, 1.0 if name in stages else setting.body.held
            with attempt(f"a walk in {word}", failures):
                reached[done] = moved_to(walker, last, name, target)
            is_lighter = walker is eased and LOADING in order[k:] and problem.fixed == "pressure"
            if not reached[done] and is_lighter:  # its weight may be what holds the liquid
                failures[-1] = SolverError("a walk through simpler problems failed")
            if not reached[done] and done != order and isinstance(failures[-1], OutOfReach):
                failures[-1] = SolverError(f"a walk through simpler problems turned back in {word}")
        if end := reached.get(order):
            state = replace(end.state, parameters=problem.parameters)
            ends.append(system.taking(replace(end, state=state)))
            if not (stages or is_picky) or _is_stable(ends[-1]):
                return ends[-1]
    if ends and not is_picky:
        return ends[0]
    raise most_telling([*failures, NotRelaxed("the surface that it leads to is unstable")])


def _descended(system: System, guess: State, *, to_saddle: bool = False) -> Balance:
    return descend(analyse(system.balance(guess), 1, above=1), None, to_saddle=to_saddle)


def first_balance(
    system: System, x: Array, effort: Effort = "thorough", unrest: RunsAway | None = None
) -> Balance:
    """The solution with the case's own numbers, by the first of a few attempts that succeeds.

    ``unrest`` is what has become of a descent from the guess, which may explain a failure.
    """
    system = replace(system, varied={}, released=False)
    if system.grid.junctions:
        from cmcfd.start.foam.descent import at_rest

        return at_rest(system, x)
    if effort == "solved":
        state = system.snapped(State(x, 0.0, system.problem.parameters), sliding=False)
        pressure = system.balance(state).parts[0].balancing_pressure()
        return relax(system, replace(state, pressure=pressure), [])
    check_load(system.at(system.problem.parameters)[0], x)
    if system.at(system.problem.parameters)[1].rimmed:
        x = system.snapped(State(x, 0.0, system.problem.parameters), sliding=False).x
    if system.problem.fixed == "pressure":
        x = x + rise_in_tube(system.balance(State(x, 0.0, system.problem.parameters)))
    guess = _fitted_pressure(system, x, system.problem.parameters)
    if not system.at(guess.parameters)[1].rimmed:
        Equations(system, guess, [], None)  # refuses a problem that has no equilibrium at all
    check_wetting(system.balance(guess))

    def distance(found: Balance) -> float:
        moved = found.state.x
        if found.system.grid is not system.grid:
            from scipy.spatial import KDTree

            moved = moved[KDTree(moved).query(x)[1]]
        return float(np.abs(dot(moved - x, system.normals(x))).max() / system.balance(guess).length)

    if system.grid.one_sided:  # it has no volume to hold on the way
        return _weightless(system, replace(guess, pressure=0.0), True)
    problem, nearest, failures = system.problem, None, list[SolverError]()
    is_nearest = effort == "descended" or problem.guided
    is_nearest |= problem.fixed == "pressure" and layout_of(system.grid) is not None
    if is_nearest and effort != "direct":
        with attempt("Newton's method from the guess"):  # a walk might leave the guess's branch
            nearest = analyse(relax(system, guess, [], patience=8), 0).balance
            if distance(nearest) < 0.1 or _is_stable(nearest):
                return nearest
    elif effort in ("brief", "direct"):
        with attempt("Newton's method from the guess"):  # most everyday cases need no walk
            found = relax(system, guess, [], patience=3)
            is_clear = not through_wall(found.place, found.state.x, found.length)
            if distance(found) < SEARCH.direct and is_clear and _is_stable(found):
                return found
    if effort == "direct":
        raise NotRelaxed("it leads to no stable surface nearby")
    attempts = _attempts(system, guess, effort, may_descend=nearest is None and unrest is None)
    for name, solve in attempts.items():
        if failures and is_out_of_patience():
            break
        with attempt(name, failures):
            found = solve()
            return nearest if nearest and distance(found) > 0.5 else found
    if nearest:
        return nearest
    if unrest and _may_slide(system):
        failures.insert(0, unrest)
    failure = most_telling(failures)
    if isinstance(failure, RunsAway) and effort == "descended":  # flat cells have not run away
        raise NotRelaxed("Newton's method did not converge where the descent had ended")
    raise no_rest(failure) if isinstance(failure, RunsAway) else failure


def no_rest(failure: RunsAway) -> Explained:
    return Explained(
        f"no place of rest was found for the liquid: as it goes downhill, {failure}. If it is "
        "meant to stay, pin an edge, or put surface.near where it can rest"
    )


def _may_slide(system: System) -> bool:
    """Whether nothing pins the liquid, so that it may have a long way to go before it rests."""
    place = system.at(system.problem.parameters)[1]
    is_free = place.sliding and not (place.wires or place.rimmed)
    return bool(system.problem.fixed == "volume" and is_free)


def _attempts(
    system: System, guess: State, effort: Effort, *, may_descend: bool
) -> dict[str, Callable[[], Balance]]:
    """Ways from a rough guess to the solution, by name and in the order in which to try them."""
    x, angles = guess.x, _guessed_angles(system, guess.x)
    descent = {"descent": partial(_descended, system, guess)}
    if effort == "brief":
        return {"one short walk": briefly()(partial(_by_stages, system, x, angles, brief=True))}
    if effort == "descended" and not any(map(is_shallow, _place(system, x).contacts.values())):
        return {**descent}
    starts = {"the guess's own": angles, "the case's": {}} if angles else {"the case's": {}}
    walks = {f"walks with {k} angles": partial(_by_stages, system, x, starts[k]) for k in starts}
    return {**walks, **(descent if may_descend and _may_slide(system) else {})}


def most_telling(failures: list[SolverError]) -> SolverError:
    """The first of those that say most about the case, and least about the solver alone."""
    ranks = (NoEquilibrium, Explained)
    return min(
        failures,
        key=lambda it: (*(not isinstance(it, k) for k in ranks), isinstance(it, NotRelaxed)),
    )
