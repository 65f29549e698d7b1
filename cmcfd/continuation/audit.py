"""Two laws that every branch obeys, and that no estimate of the error can stand in for.

With U the ``potential`` energy, p the pressure at the origin and q the parameters that vary,

    dU = p dV + Σ F dq,    where F = ∂(U - pV)/∂q while the nodes follow the supports.

The volume and the energy are measured afresh on each surface, so a mistake in either breaks this.
And the forces on the supports must sum to the weight and the load.
"""

import numpy as np
from numpy.polynomial import Polynomial

from cmcfd.arrays import norm
from cmcfd.caches import remembered
from cmcfd.continuation.arc import Arc
from cmcfd.continuation.solution import Solution
from cmcfd.equations.loads import line_lengths, net_force
from cmcfd.equations.measures import potential
from cmcfd.geometry.body.sunken import sinkable
from cmcfd.log import attempt, log

LEAST = 5e-4  # of the surface energy, or of the pull on the edges: a miss that never counts
SLACK = 10  # times the roughness, which is about a grid's relative error in the energy
QUADRATURE = 0.02  # of the work in a step: what the cubics between its ends may miss
HALVINGS = 3  # of a step, before a miss is no longer put down to its length
NUDGE = 1e-6  # of a parameter's scale, for the difference that gives F


@remembered
def _generalised_forces(solution: Solution) -> dict[str, float]:
    """F for each parameter that varies, by a difference in the direction that it has taken."""
    here, found = solution.balance, {}
    for name, change in solution.linear.sensitivities.items():
        step = np.copysign(NUDGE * here.scales[name], change.step)
        parameters = {**here.state.parameters, name: here.state.parameters[name] + step}
        there = here.following(parameters)
        work = float(here.pressures @ (there.volumes - here.volumes))
        found[name] = (potential(there) - potential(here) - work) / step
    return found


def _grid_error(*solutions: Solution) -> float:
    """The relative error in energy or force that the grids explain."""
    return LEAST + SLACK * max(it.roughness for it in solutions)


def _energy_scale(solution: Solution) -> float:
    """The surface energy, and that of the weight across the surface."""
    if solution.system.grid.junctions:
        balance, setting = solution.balance, solution.balance.setting
        weight = max(float(norm(body.weight)) for body in setting.bodies)
        tension = max(sheet.tension for sheet in setting.sheets)
        return balance.area * (tension + weight * balance.length**2 / 100)
    return sum(
        part.area * (part.tension + float(norm(part.body.weight)) * part.length**2 / 100)
        for part in solution.balance.parts
    )


@remembered
def _sunk(solution: Solution) -> list[tuple[set[str], str | None]]:
    """For each body, the solids wholly under its liquid, and any that lies across a wire's lid."""
    found = []
    for part in (
        part for part in solution.balance.parts if part.place.is_lone and sinkable(part.place)
    ):
        place, x, side = part.place, part.state.x, part.system.side
        across = part.closure.half_sunk(place, x, side) if place.wires else None
        found.append((part.closure.sunk, across))
    return found


def _unexplained(
    first: Solution, last: Solution, guide: tuple[Solution, Solution], arc: Arc | None
) -> float:
    """How far the change of energy misses the work, over what grids and quadrature may leave.

    F is taken on the ``guide`` solutions. Without an ``arc``, all work is by the trapezoidal rule.
    """
    if _sunk(first) != _sunk(last):  # a solid has passed through the surface or a lid
        return np.inf
    before, after = (it.balance.reported for it in (first, last))
    terms = [(before["pressure"] + after["pressure"]) / 2 * (after["volume"] - before["volume"])]
    doubt = abs((after["pressure"] - before["pressure"]) * (after["volume"] - before["volume"])) / 2
    if arc:
        offsets = [it.balance.body.offset for it in (first, last)]
        pressure = arc.cubic("pressure") + Polynomial([offsets[0], offsets[1] - offsets[0]])
        terms, doubt = [float((pressure * arc.cubic("volume").deriv()).integ()(1))], 0.0
    rises, gains = (
        (getattr(last.balance, name) - getattr(first.balance, name))[1:]
        for name in ("pressures", "volumes")
    )
    terms += list((first.balance.pressures[1:] + rises / 2) * gains)  # of the other bodies
    doubt += float(np.abs(rises * gains).sum()) / 2
    start, end = map(_generalised_forces, guide)
    for name in start:
        terms.append((start[name] + end[name]) / 2 * (after[name] - before[name]))
        doubt += abs((end[name] - start[name]) * (after[name] - before[name])) / 6
    miss = potential(last.balance) - potential(first.balance) - sum(terms)
    allowed = _grid_error(first, last) * _energy_scale(first) + doubt
    return float(abs(miss) / (allowed + QUADRATURE * np.abs(terms).sum()))


def conserves_energy(arc: Arc, halvings: int = HALVINGS) -> bool:
    """Whether the change of energy over a step is the work of the pressure and the supports."""
    ends = arc.start.solution, arc.end.solution
    if (excess := _unexplained(*ends, ends, arc)) <= 1:
        return True
    log.info("the energy misses the work by %.3g times what the grid explains", excess)
    if halvings:
        with attempt("the energy's identity on two halves of the step"):
            middle = arc.point(0.5)
            halves = Arc(arc.start, middle, arc.bridged), Arc(middle, arc.end, arc.bridged)
            return all(conserves_energy(it, halvings - 1) for it in halves)
    return False


def agrees_in_energy(guide: Solution, other: Solution) -> bool:
    """Whether two grids' solutions for one point differ in energy only by work and error."""
    return other.state.x is guide.state.x or _unexplained(guide, other, (guide, guide), None) <= 1


def balances_forces(solution: Solution) -> bool:
    """Whether the forces on the supports sum to the weight and the load, body by body."""
    return all(map(_balances_forces, solution.parts))


def _balances_forces(solution: Solution) -> bool:
    balance = solution.balance
    pull = balance.tension * max(sum(line_lengths(balance).values()), balance.length)
    scale = pull + float(np.abs(balance.pressure).max()) * balance.tension * balance.area
    # The force along the surface, which no equation balances, goes as the normal's error.
    allowed = (_grid_error(solution) + abs(solution.roughness) ** 0.5) * scale
    return bool(norm(net_force(balance)) <= allowed)
