"""From an unstable surface downhill to a stable one.

Each step is one of an implicit gradient flow, (J + shift) φ = -residual. A shift beyond the most
negative eigenvalue makes that matrix positive, so the step descends and saddles repel it. The
shift fades in a basin, where the step becomes Newton's.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.continuation.adaptation.policy import fresh_patches, layouts, regridded, relaid
from cmcfd.continuation.corrector import Equations, correct
from cmcfd.continuation.numerics import ENDS, NEWTON, SEARCH, STEP
from cmcfd.continuation.pinning.active_set import within_rims
from cmcfd.continuation.relaxation import step_norm
from cmcfd.continuation.solution import Solution, Unresolved, analyse
from cmcfd.equations.friction import friction
from cmcfd.equations.linear import Condition
from cmcfd.equations.measures import energy
from cmcfd.equations.system import Balance, State
from cmcfd.errors import Explained, SolverError
from cmcfd.geometry.contact import through_wall, touches_itself
from cmcfd.log import attempt


class RunsAway(Explained):
    """Going downhill, the surface has swollen, shrunk or grown unstable beyond any return.

    Its ``fate`` is the code of an ending, where that is clear.
    """

    def __init__(self, words: str, fate: str | None = None) -> None:
        super().__init__(words)
        self.fate = fate

    @staticmethod
    def by_growth(growth: float) -> "RunsAway":
        words, fate = ("swells", "unbounded") if growth > 1 else ("shrinks", "vanishes")
        return RunsAway(f"it {words} {ENDS.far}-fold", fate)


def _energy(solution: Solution) -> float:
    return energy(solution.balance) + friction(solution.balance)


def _is_physical(solution: Solution) -> bool:
    balance, x = solution.balance, solution.state.x
    is_through = through_wall(balance.place, x, balance.length)
    return not (is_through or touches_itself(solution.system.grid, x, solution.linear.normal))


def _regridded(last: Solution, state: State) -> Solution:
    """The iterate with its nodes spread out, or on fresh patches, and its lowest modes."""
    system = last.system
    state = within_rims(system, state)
    if system.regrids:
        place = system.placed(state)[2]
        state = replace(state, x=place.regridded(state.x, state.x[:, :0])[0])
    here = analyse(system.balance(state), len(last.mu), last.hint(), above=0)
    return regridded(layouts(here), partial(relaid, here)) or here


def _pushed(here: Solution, equations: Equations, step: Array, sense: float | None) -> Array:
    """The step, with a least move along the lowest mode: the way that it goes, or ``sense``."""
    mode, nodes = here.spectrum.vectors[0], here.system.grid.nodes
    # The eigensolver's sign is arbitrary, and the way down must not depend on it.
    mode = mode * np.copysign(1, mode @ np.sin(1.0 + np.arange(nodes)))
    rates, way = here.along_mode(mode).rates, np.zeros(len(step))
    own = [rates[name] / unit for name, unit in equations.units.items()]
    lift = sum(rates[name] * it for name, it in equations.lifts.items())
    way[:nodes] = here.balance.unpinned(mode - lift)
    way[nodes : nodes + len(own)] = own
    part = float(mode @ (here.linear.mass * dot(equations.motion(step), equations.normal)))
    least = SEARCH.push / step_norm(equations.balance, equations.normal, equations.motion(way))
    extra = np.copysign(max(least, abs(part)), sense or part) - part
    return step + extra * way


def _flow(here: Solution) -> Equations:
    """The equations for one step downhill, which mend the volume only a little at a time."""
    system, balance = here.system, here.balance
    lack, most = balance.body.held - balance.volume, SEARCH.fill * balance.area * balance.length
    if system.problem.fixed == "volume" and abs(lack) > most:
        aim = Condition.fixing("volume", balance.volume + np.copysign(most, lack))
        return Equations(replace(system, released=True), here.state, [aim], None)
    return Equations(system, here.state, [], None)


def descend(
    start: Solution,
    sense: float | None,
    *,
    to_saddle: bool = False,
    watch: Callable[[Solution], None] = lambda _: None,
) -> Balance:
    """The first stable surface downhill: on one side of an unstable one, or from a mere guess.

    With ``to_saddle`` nothing repels it from an unstable surface, so it keeps the guess's symmetry.
    Each surface on the way is given to ``watch``, which may raise.
    """
    if start.system.grid.junctions:
        from cmcfd.start.foam.descent import descended

        way = start.linear.lifted(start.spectrum.vectors[0])
        push = (sense or 1) * SEARCH.push / step_norm(start.balance, start.linear.normal, way)
        push *= start.mu[0] < start.mu_error
        rest = descended(start.system, start.state.x + push * way)
        if analyse(rest, 1, above=0).index:
            raise SolverError("the descent has come to rest on another unstable surface")
        return rest
    here, damping, calmest = start, start.mu_scale, np.inf
    is_guess = sense is None
    for _ in range(SEARCH.descent_steps):
        repels = here.index > 0 and not to_saddle
        if repels and here.system.grid.leaves_symmetry(here.spectrum.vectors[:1]):
            here = relaid(here, fresh_patches(here))
        equations = _flow(here)
        equations.linearise(damping - 1.5 * here.mu[0] * repels, NEWTON.path)
        step = equations.newton_step()
        if step is None:
            step = np.zeros(here.system.grid.nodes + len(equations.border.rows))
        if repels and not (is_guess and damping > here.mu_scale / 2):
            step, sense = _pushed(here, equations, step, sense), None
        size = step_norm(equations.balance, equations.normal, equations.motion(step))
        share = min(1, STEP.relaxing / max(size, 1e-9))
        state = equations.moved(step * share)
        if not repels and size < SEARCH.nearly_there and damping < 0.3 * abs(here.mu[0]):
            with attempt("Newton's method from the basin"):
                end = analyse(correct(here.system, state, []), 1, here.hint(), above=0)
                if to_saddle or not end.index:
                    return end.balance
        damping *= float(np.clip(1.3 * size / STEP.relaxing, 0.3, 3))
        try:
            here = _regridded(here, state)
        except Unresolved:  # the move may have been too long for a few small cells
            here = _regridded(here, equations.moved(step * share / 4))
        watch(here)
        growth = here.balance.length / start.balance.length
        if not 1 / ENDS.far < growth < ENDS.far:
            raise RunsAway.by_growth(growth)
        calmest = min(calmest, max(-here.mu[0], here.mu_scale))
        if -here.mu[0] > ENDS.pinching * calmest:
            raise RunsAway("it grows ever more unstable, as when a neck closes")
    raise RunsAway(f"it is still moving after {SEARCH.descent_steps} steps")


def settled(start: Solution) -> Solution:
    """The lower of the stable surfaces that lie on the two sides of the most unstable mode."""
    count, system = len(start.mu), replace(start.system, varied={}, released=False)
    saddle = analyse(system.balance(start.state), start.index + 1, start.hint(), above=1)
    best, top, causes, is_shown = None, _energy(saddle), [], True
    for sense in (1.0, -1.0):
        try:
            end = analyse(descend(saddle, sense), count)
        except SolverError as error:
            is_shown &= isinstance(error, RunsAway)
            cause = str(error)
            causes.append(cause if isinstance(error, RunsAway) else f"the solver fails ({cause})")
            continue
        if _is_physical(saddle) and not _is_physical(end):
            causes.append("it passes through itself or a wall")
        elif best is None or _energy(end) < _energy(best) - SEARCH.tie * abs(top - _energy(best)):
            best = end
    if best is None:
        raise Explained(
            f"no stable surface {'lies' if is_shown else 'was found'} downhill of the first, whose "
            f"index is {start.index}: {', or '.join(dict.fromkeys(causes))}. Remove "
            "surface.settle to start from the unstable one"
        )
    return best
