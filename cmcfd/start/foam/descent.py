"""From a rough foam downhill to an equilibrium.

Each step solves (J + shift) φ = -residual at the bodies' volumes, with a shift that makes the
matrix positive. Between steps the patches are laid out afresh, and a junction that is about to
shrink away swaps its neighbours.
"""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.foam.fresh_layout import patches_on
from cmcfd.continuation.foam.symmetry import neutral_modes
from cmcfd.continuation.numerics import ENDS, STEP
from cmcfd.continuation.relaxation import NotRelaxed, relax, slide_with, step_norm
from cmcfd.continuation.stability import eigenvalue_scale
from cmcfd.discretisation.foam.films import Film, films_of
from cmcfd.discretisation.foam.motion import curve_lengths, least_sines
from cmcfd.discretisation.foam.swaps import Swaps
from cmcfd.discretisation.patches.triangulation import LayoutError
from cmcfd.equations.foam.balance import FoamBalance
from cmcfd.equations.foam.linear import FoamLinear
from cmcfd.equations.system import Balance, State, System
from cmcfd.errors import Explained, SolverError
from cmcfd.linalg.direct import DirectMatrix
from cmcfd.linalg.matrix import ScaledMatrix
from cmcfd.log import attempt, log

STEPS = 200  # and two more for each body
SHORT = 0.06  # of the foam's size: a junction that is swapped if it is heading for nothing
SWAPS = 12  # rounds of them, and one more for every second body
AT_REST = 0.02  # a step, by ``step_norm``, after which the draft has done its work
FILL = 0.1  # of a body's volume: the most that one step mends
DAMPINGS = (1e-3, 1e3)  # the least and the most, of the eigenvalues' scale


def _balanced(system: System, x: Array) -> FoamBalance:
    """The nodes on their supports, with the pressures that suit them best."""
    problem = system.problem
    balance = system.balance(system.snapped(State(x, 0.0, problem.parameters)))
    pressure = balance.body.held if problem.fixed == "pressure" else balance.balancing_pressure()
    balance = system.balance(replace(balance.state, pressure=pressure))
    assert isinstance(balance, FoamBalance)
    return balance


def _on_films(last: FoamBalance, films: list[Film] | None = None, *, draft: bool) -> FoamBalance:
    films = films or films_of(last.place.patches, last.state.x)
    grid, x = patches_on(films, last.setting, last.system.grid.options, draft=draft)
    return _balanced(replace(last.system, grid=grid), x)


class _Step:
    """One implicit step of the flow, at a ``damping`` relative to the eigenvalues' scale."""

    def __init__(self, here: FoamBalance, damping: float) -> None:
        self.here, motion, scale = here, here.motion, eigenvalue_scale(here)
        linear = FoamLinear(here, motion.normal, motion.d, damping * scale)
        self.fixed = [0] * (here.system.problem.fixed == "volume") + here.sealed
        matrix = linear.matrix.inner if isinstance(linear.matrix, ScaledMatrix) else linear.matrix
        assert isinstance(matrix, DirectMatrix)
        rows = np.r_[linear.volume_gradients(self.fixed), neutral_modes(here, motion.normal) * linear.mass]
        self.factors, shift = matrix.below_spectrum(rows / here.tensions, 0.0, (damping + 0.05) * scale)
        volumes = here.volumes[self.fixed]
        self.lacks = np.array([here.setting.bodies[k].held for k in self.fixed]) - volumes
        self.lacks /= max(np.abs(self.lacks / volumes).max(initial=0) / FILL * np.sqrt(1 + damping / 10), 1)
        self.force = -here.residual(motion.d)
        phi = self._solve(self.force, self.lacks)
        self.drag, move = (linear.drag - shift * linear.mass) * phi, motion(phi)
        self.move = move + slide_with(here, motion.normal, motion.d, move)

    def _solve(self, force: Array, lacks: Array) -> Array:
        gains = np.pad(lacks, (0, len(self.factors.schur) - len(lacks)))
        return self.factors(force / self.here.tensions, gains)[0] / self.here.tensions

    def taken(self, share: float) -> FoamBalance:
        """After that share of the step, or as much as folds no patch.

        A move along the sheets magnifies their ripples, so a second iteration irons those out.
        """
        here = self.here
        for _ in range(4):
            there = _balanced(here.system, here.place.regridded(here.state.x + share * self.move, self.move)[0])
            left = -there.residual(there.motion.d) - (1 - share) * self.force - share * self.drag
            lacks = (here.volumes - there.volumes)[self.fixed] + share * self.lacks
            there = _balanced(here.system, there.state.x + there.motion(self._solve(left, lacks)))
            if there.roughness < max(10 * here.roughness, 1e-4) and least_sines(there.place.patches, there.state.x).min() > 0:
                return there
            share /= 3
        raise NotRelaxed("the patches fold on the way downhill")


def _swapped(balance: FoamBalance, curves: Array) -> FoamBalance | None:
    """With as many of those curves swapped as can be, the first ones first."""
    grid, x, joins = balance.place.patches, balance.state.x, balance.joins
    with attempt("swapping the neighbours round short junctions"):
        try:
            swaps = Swaps(films_of(grid, x), balance.setting.period, SHORT * balance.length)
            middles = (x[joins.segments[joins.skeleton.curve == k]].mean(axis=(0, 1)) for k in curves)
            done = [k for k, place in zip(curves, middles, strict=True) if swaps.swap(swaps.nearest(place))]
            for curve in done:
                log.info("swapped %s", balance.curve_words(curve))
            return _on_films(balance, swaps.result(), draft=True) if done else None
        except LayoutError as error:
            raise SolverError(str(error)) from error
    return None


def _must_change(balance: FoamBalance, curve: int) -> Explained:
    return Explained(
        f"on the way downhill {balance.curve_words(curve)} shrinks away, so its neighbours must "
        "change, and cmcfd found no change that leads to rest. Move the points near of those "
        "bodies, or give a mesh of another topology as surface.start"
    )


def _finished(draft: Balance) -> Balance:
    assert isinstance(draft, FoamBalance)
    fine = _on_films(draft, draft=False)
    return relax(fine.system, fine.state, [], patience=8)


def descended(system: System, x: Array) -> Balance:
    """The equilibrium downhill of the nodes x, on patches for the tolerance."""
    here = _balanced(system, x)
    bodies, is_fresh, enough = len(here.setting.bodies), False, AT_REST
    damping, swaps_left, first_length = 1.0, SWAPS + bodies // 2, here.length
    for _ in range(STEPS + 2 * bodies):
        grid, x = here.place.patches, here.state.x
        move = (step := _Step(here, damping)).move
        size, lengths = step_norm(here, here.motion.normal, move), curve_lengths(grid, x)
        if size > 2 * STEP.relaxing and damping < DAMPINGS[1]:
            damping *= 1.5 * size / STEP.relaxing
            continue
        losses = (1 - curve_lengths(grid, x + 1e-6 * move) / lengths) / 1e-6
        log.debug("a step downhill of %.3g, with damping %.3g", size, damping)
        short = np.flatnonzero((lengths < SHORT * here.length) & (losses * max(damping, 1) > 0.7))
        if len(short := short[np.argsort(-losses[short])]):
            if swaps_left and (fresh := _swapped(here, short)):
                here, swaps_left = fresh, swaps_left - 1
                continue
            if lengths[short[0]] < SHORT / 20 * here.length or not swaps_left:
                raise _must_change(here, short[0])
        share = min(1, STEP.relaxing / max(size, 1e-9), 0.6 / max(losses.max(initial=0), 1e-9))
        try:
            here, is_fresh = step.taken(share), False
        except NotRelaxed as error:
            if is_fresh:
                raise
            log.info("%s; laying them out afresh", str(error))
            here, is_fresh = _on_films(here, draft=True), True
            continue
        if size < enough and damping < 0.02:
            with attempt("Newton's method where the descent has come to rest"):
                return _finished(here)
            enough = size / 4
        damping = float(np.clip(damping * max(1.2 * size / STEP.relaxing, 0.2), *DAMPINGS))
        if not 1 / ENDS.far < here.length / first_length < ENDS.far:
            raise Explained(f"on the way downhill the size changes {ENDS.far}-fold, without rest")
        if grid.distortion(here.state.x) > 1:
            with attempt("fresh patches on the way downhill"):
                here = _on_films(here, draft=True)
    raise NotRelaxed(f"the sheets are still moving after {STEPS + 2 * bodies} steps downhill")


def at_rest(system: System, x: Array) -> Balance:
    """The first solution, on patches for the tolerance. A start mesh may lead to an unstable one."""
    if system.problem.guided:
        with attempt("Newton's method from the mesh"):
            return _finished(relax(system, _balanced(system, x).state, [], patience=8))
    return descended(system, x)
