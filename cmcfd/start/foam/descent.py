"""From a rough foam downhill to an equilibrium.

Each step solves (J + shift) φ = -residual at the bodies' volumes, with a shift that makes the
matrix positive. Between steps the patches are laid out afresh, and a junction that is about to
shrink away swaps its neighbours.
"""

from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.continuation.foam.fresh_layout import patches_on
from cmcfd.continuation.foam.symmetry import neutral_modes
from cmcfd.continuation.numerics import ENDS, STEP
from cmcfd.continuation.relaxation import NotRelaxed, relax, slide_with, step_norm
from cmcfd.continuation.stability import eigenvalue_scale
from cmcfd.discretisation.foam.films import Film, films_of
from cmcfd.discretisation.foam.junctions import summed
from cmcfd.discretisation.foam.motion import curve_lengths, least_sines
from cmcfd.discretisation.foam.skeleton import three
from cmcfd.discretisation.foam.swaps import Swaps, lengthened
from cmcfd.discretisation.patches.triangulation import LayoutError
from cmcfd.equations.foam.balance import FoamBalance
from cmcfd.equations.foam.linear import FoamLinear
from cmcfd.equations.system import Balance, State, System
from cmcfd.errors import Explained, SolverError
from cmcfd.linalg.direct import DirectMatrix
from cmcfd.linalg.matrix import ScaledMatrix
from cmcfd.log import attempt, log

STEPS = 250  # and eight more for each body
NEW = 0.14  # of the foam's size: the length of a junction that a swap or a guess makes
SHORT = 0.1  # of the foam's size: a junction that is swapped if it is heading for nothing
MOST_SWAPS = 6  # at one place
HEALING = 3  # steps after a swap, in which only far shorter junctions are swapped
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
        rows = np.r_[
            linear.volume_gradients(self.fixed), neutral_modes(here, motion.normal) * linear.mass
        ]
        self.factors, shift = matrix.below_spectrum(
            rows / here.tensions, 0.0, (damping + 0.05) * scale
        )
        volumes = here.volumes[self.fixed]
        self.lacks = np.array([here.setting.bodies[k].held for k in self.fixed]) - volumes
        self.lacks /= max(
            np.abs(self.lacks / volumes).max(initial=0) / FILL * np.sqrt(1 + damping / 10), 1
        )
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
            there = _balanced(
                here.system, here.place.regridded(here.state.x + share * self.move, self.move)[0]
            )
            left = -there.residual(there.motion.d) - (1 - share) * self.force - share * self.drag
            lacks = (here.volumes - there.volumes)[self.fixed] + share * self.lacks
            there = _balanced(here.system, there.state.x + there.motion(self._solve(left, lacks)))
            sines = least_sines(there.place.patches, there.state.x) / least_sines(
                here.place.patches, here.state.x
            )
            if (
                sines.min() > 0.3
                and norm(there.motion.normal - here.motion.normal).max() < 2 * STEP.relaxing
            ):
                return there
            share /= 3
        raise NotRelaxed("the patches fold on the way downhill")


def _middles(balance: FoamBalance) -> Array:
    """Of each curve (C, 3)."""
    joins = balance.joins
    curve, middles = joins.skeleton.curve, balance.state.x[joins.segments].mean(axis=1)
    return summed(curve, middles, len(joins.skeleton.supports)) / np.bincount(curve)[:, None]


def _swapped(balance: FoamBalance, curves: Array) -> tuple[FoamBalance, Array] | None:
    """With as many of those curves swapped as can be, the first ones first; and their places."""
    grid, x, middles = balance.place.patches, balance.state.x, _middles(balance)
    with attempt("swapping the neighbours round short junctions"):
        try:
            swaps = Swaps(films_of(grid, x), balance.setting.period, NEW * balance.length)
            if not (done := [k for k in curves if swaps.swap(swaps.nearest(middles[k]))]):
                return None
            for curve in done:
                log.info("swapped %s", balance.curve_words(curve))
            films = lengthened(swaps.result(), balance.setting.period, 0.7 * SHORT * balance.length)
            return _on_films(balance, films, draft=True), middles[done]
        except LayoutError as error:
            raise SolverError(str(error)) from error
    return None


def _must_change(balance: FoamBalance, curve: int) -> Explained:
    return Explained(
        f"on the way downhill {balance.curve_words(curve)} is shrinking away, so its neighbours "
        "must change, and cmcfd found no change that leads to rest. Move the points near of those "
        "bodies, or give a mesh of another topology as surface.start"
    )


def _finished(draft: Balance) -> Balance:
    assert isinstance(draft, FoamBalance)
    fine = _on_films(draft, draft=False)
    return relax(fine.system, fine.state, [], patience=8)


class _Descent:
    """The foam ``here``, and what steers its way downhill."""

    def __init__(self, here: FoamBalance) -> None:
        self.here, self.first_length = here, here.length
        self.damping, self.enough, self.is_fresh = 1.0, AT_REST, False
        self.swapped, self.since_swap = np.zeros((0, 3)), HEALING

    def _swaps_near(self) -> Array:
        """How many (C,) there have been at each curve."""
        gaps, period = _middles(self.here)[:, None] - self.swapped, three(self.here.setting.period)
        gaps -= np.round(gaps @ np.linalg.pinv(period)) @ period
        return (norm(gaps) < 2 * NEW * self.here.length).sum(axis=1)

    def _doomed(self, lengths: Array, losses: Array) -> Array:
        """The short curves that are heading for nothing, the fastest first."""
        # Just after a swap the angles mend, and curves shrink that will soon stop.
        # Where swaps have not helped, the junction may well be short at rest.
        shrinking = 4 if self.since_swap < HEALING else np.clip(self._swaps_near(), 1, 4)
        short = SHORT * self.here.length / shrinking
        found = np.flatnonzero((lengths < short) & (losses * np.clip(self.damping, 1, 10) > 0.7))
        return found[np.argsort(-losses[found])]

    def _swap(self, curves: Array) -> bool:
        if (is_stuck := self._swaps_near()[curves] >= MOST_SWAPS).any():
            raise _must_change(self.here, curves[is_stuck][0])
        if fresh := len(curves) and _swapped(self.here, curves):
            self.here, self.swapped, self.since_swap = fresh[0], np.r_[self.swapped, fresh[1]], 0
        return bool(fresh)

    def step(self) -> float:
        """Go on by a step, a swap or a fresh layout. Returns the whole step's norm, or infinity."""
        here, step = self.here, _Step(self.here, self.damping)
        grid, x, size = (
            here.place.patches,
            here.state.x,
            step_norm(here, here.motion.normal, step.move),
        )
        log.debug("a step downhill of %.3g, with damping %.3g", size, self.damping)
        if size > 2 * STEP.relaxing and self.damping < DAMPINGS[1]:
            self.damping *= 1.5 * size / STEP.relaxing
            return np.inf
        lengths = curve_lengths(grid, x)
        losses = (1 - curve_lengths(grid, x + 1e-6 * step.move) / lengths) / 1e-6
        if self._swap(doomed := self._doomed(lengths, losses)):
            return np.inf
        if len(doomed) and lengths[doomed].min() < SHORT / 10 * here.length:
            raise _must_change(here, doomed[lengths[doomed].argmin()])
        share = min(1, STEP.relaxing / max(size, 1e-9), 0.6 / max(losses.max(initial=0), 1e-9))
        try:
            self.here, self.is_fresh = step.taken(share), False
        except NotRelaxed as error:
            log.info("%s", str(error))
            shrinking = np.flatnonzero((lengths < 2 * SHORT * here.length) & (losses > 0.1 * size))
            self._recover(shrinking[np.argsort(-losses[shrinking])][:1], error)
            return np.inf
        self.damping = float(
            np.clip(self.damping * max(1.2 * size / STEP.relaxing, 0.2), *DAMPINGS)
        )
        self.since_swap += 1
        if not 1 / ENDS.far < self.here.length / self.first_length < ENDS.far:
            raise Explained(f"on the way downhill the size changes {ENDS.far}-fold, without rest")
        if grid.distortion(self.here.state.x) > 1:
            with attempt("fresh patches on the way downhill"):
                self.here = _on_films(self.here, draft=True)
        return size

    def _recover(self, shrinking: Array, error: SolverError) -> None:
        """Where the patches fold: swap the curve that is ``shrinking``, or lay them out afresh."""
        if self._swap(shrinking):
            return
        if not self.is_fresh:
            with attempt("fresh patches in place of folded ones"):
                self.here, self.is_fresh = _on_films(self.here, draft=True), True
                self.damping = max(10 * self.damping, 10)
                return
        raise _must_change(self.here, shrinking[0]) if len(shrinking) else error


def descended(system: System, x: Array) -> Balance:
    """The equilibrium downhill of the nodes x, on patches for the tolerance."""
    descent, failures = _Descent(_balanced(system, x)), list[SolverError]()
    most = STEPS + 8 * len(descent.here.setting.bodies)
    for _ in range(most):
        if (size := descent.step()) < descent.enough and descent.damping < 0.02:
            with attempt("Newton's method where the descent has come to rest", failures):
                return _finished(descent.here)
            if len(failures) > 2:
                raise failures[-1]
            descent.enough = size / 10
    raise NotRelaxed(f"the sheets are still moving after {most} steps downhill")


def at_rest(system: System, x: Array) -> Balance:
    """The first solution, on patches for the tolerance. From a start mesh it may be unstable."""
    if system.problem.guided:
        with attempt("Newton's method from the mesh"):
            return _finished(relax(system, _balanced(system, x).state, [], patience=8))
    return descended(system, x)
