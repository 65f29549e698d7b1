"""What the comparison on the start mesh decides: the volumes to hold, and the applied forces."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from cmcfd.arrays import norm
from cmcfd.case.evolver.algebra import Parameters, fitted, nudged, rounded, tidy
from cmcfd.case.evolver.comparison import Comparison, Estimate
from cmcfd.case.evolver.expressions import AXES, ONE, ZERO, Expr, number, total
from cmcfd.case.evolver.model.anatomy import ends_of
from cmcfd.case.evolver.model.integrals import Liquid, Term
from cmcfd.case.evolver.model.mesh import Model
from cmcfd.case.evolver.reading.datafile import Parameter
from cmcfd.case.evolver.supports.wires import Wire, place_of
from cmcfd.discretisation.foam.films import Polyline
from cmcfd.geometry.wires import Curve

STRAY = 2e-4  # of the model's size: more than chords leave between a wire and its edges
COARSE = 1e-3  # of a volume: an error of the comparison that is worth a warning
MARGIN = 3  # times an estimate of error
AGREEMENT = 2e-5  # of the energy or the volume, between two shapes of the surface


def _differs(first: Estimate, second: Estimate, scale: float) -> bool:
    slack = MARGIN * (first.error + second.error) + AGREEMENT * scale
    return not abs(first.value - second.value) <= slack


def _names(model: Model, terms: Iterable[Term]) -> set[str]:
    """The parameters that the supports and some integrands read."""
    elements = (*model.vertices, *model.edges)
    formulas = [part for own in elements for part in own.place]
    formulas += [
        part
        for own in {s for k in elements for s in k.supports}
        for part in (own.level, *own.curve)
    ]
    formulas += [part for term in terms for part in term.integrand]
    return set().union(*(own.names for own in formulas)) & model.anatomy.datafile.values.keys()


def _turn_content(comparison: Comparison, liquid: Liquid, excess: Estimate) -> Estimate:
    """Take the content of boundaries as Evolver's manual says, if only that closes the body."""
    mesh, terms = comparison.model.mesh(), liquid.terms
    turned = [
        own for own in terms if own.kind == "line" and all(edge.boundary for edge in own.signs)
    ]
    if turned and abs(excess.value) > MARGIN * excess.error:
        other = replace(liquid, terms=[own.times(-ONE) if own in turned else own for own in terms])
        if abs((found := comparison.volume_excess(mesh, other)).value) <= MARGIN * found.error:
            liquid.terms = other.terms
            comparison.model.anatomy.datafile.remarks.warn(
                turned[0].line,
                f"{turned[0].label} closes {liquid.label} only with the sign that Evolver's manual "
                "gives it, which the case takes. Evolver 2.70 gives it the other sign, and so "
                "holds another volume.",
            )
            return found
    return excess


def held_volume(comparison: Comparison, liquid: Liquid) -> Expr:
    """The volume that the case must hold, for the datafile's to be at its target."""
    model, datafile = comparison.model, comparison.model.anatomy.datafile
    assert liquid.volume is not None
    excess = _turn_content(comparison, liquid, comparison.volume_excess(model.mesh(), liquid))
    if _differs(excess, comparison.volume_excess(comparison.moved, liquid), model.holds.size**3):
        raise liquid.line.error(
            f"as the surface moves, the volume of {liquid.label} changes otherwise than that of "
            "the liquid between its supports. Check its faces and its content integrands."
        )
    names, accuracy = _names(model, liquid.terms) | liquid.constant.names, MARGIN * excess.error

    def at(values: Parameters, known: Expr = ZERO) -> float:
        return comparison.volume_excess(model.mesh(values), liquid).value - known(values)

    # The constant is known as a formula, so the rest may have one where the sum has none.
    for known in dict.fromkeys([ZERO, liquid.constant]):
        unknown = partial(at, known=known)
        if rest := fitted(unknown, datafile.values, names, [], model.holds.size, accuracy):
            found = tidy(known + rest)
            break
    else:
        found = rounded(excess.value, accuracy)
        changes = {key: at(nudged(datafile.values, [key], model.holds.size)) for key in names}
        lost = [key for key, value in changes.items() if not abs(value - excess.value) < accuracy]
        datafile.freeze(liquid.line, f"the volume of {liquid.label}", lost)
    if free := [own.name for own in datafile.free if own.name in found.names]:
        raise liquid.line.error(
            f"the volume of {liquid.label} differs from that of the liquid by {found}, which "
            f"changes as {free[0]} is optimised. Close the body with faces or a content integrand."
        )
    if accuracy > COARSE * abs((liquid.volume - found)(datafile.values)) > 0:
        datafile.remarks.warn(
            liquid.line,
            f"on this mesh, the volume of {liquid.label} agrees with the case's only to "
            f"{accuracy:.1g}. Compare the shapes, or import a dump of a finer mesh.",
        )
    if found != ZERO:
        datafile.remarks.note(
            liquid.line,
            f"the datafile's volume of {liquid.label} is the case's plus {found}, since a case "
            "counts all the liquid behind its wires and walls.",
        )
    return tidy(liquid.volume - found)


def check_wire(comparison: Comparison, wire: Wire) -> None:
    """Refuse a wire that the case reads otherwise than the datafile has it."""
    model, curve = comparison.model, comparison.problem.first_setting.supports[wire.name]
    assert isinstance(curve, Curve)
    edge, points = wire.run[0][0], model.mesh().curve(wire.run, 2)
    if curve.closed != (len(set(ends_of(wire.run))) == 1):
        raise edge.line.error(
            f"the pinned edges from {edge} on make {'an open' if curve.closed else 'a closed'} "
            "wire, which a case cannot tell from its shape. A wire must be a ring, part of a "
            "frame, or end on walls that it does not lie in."
        )
    line = Polyline(curve.sample(np.union1d(np.linspace(0, 1, 1025), curve.corners)))
    points = points[:: len(points) // 100 + 1]
    if not (gap := norm(line.at(line.shares(points)) - points).max()) < STRAY * model.holds.size:
        raise edge.line.error(
            f"the wire that cmcfd makes of the pinned edges from {edge} on misses them by "
            f"{gap:.2g}. Write that wire in a case by hand."
        )


def _spread(model: Model) -> list[Term]:
    """The energy, apart from that of single vertices."""
    return [term for term in (*model.anatomy.energy, *model.anatomy.work) if term.kind != "point"]


def check_energy(comparison: Comparison) -> float:
    """By how much of itself the energy's change differs, between two shapes of the surface."""
    model = comparison.model
    first, second = (
        comparison.energy_excess(own, _spread(model)) for own in (model.mesh(), comparison.moved)
    )
    difference = abs(first.value - second.value) / comparison.energy_scale
    if not np.isfinite(difference):
        raise model.anatomy.free[0].line.error(
            "an energy integrand, or the contact angle or load that it gives, has no value "
            "somewhere on the liquid, so the translation cannot be checked. Move its pole away."
        )
    if _differs(first, second, comparison.energy_scale):
        raise model.anatomy.free[0].line.error(
            "as the surface moves, the datafile's energy changes otherwise than that of the "
            f"translated case, by {difference:.2g} of the whole, so no case was made. Check that "
            "the integrands give an angle from 0 to 180 all over the wetted walls, or write the "
            "case by hand."
        )
    if (constant := rounded(first.value, MARGIN * first.error)) != ZERO:
        model.anatomy.datafile.remarks.note(
            model.anatomy.free[0].line,
            f"the datafile's energy is the case's plus {constant}, "
            "apart from the work of pressures and applied forces.",
        )
    return difference


def _at_vertices(model: Model) -> Expr:
    """The energy of the vertices that optimising parameters carry along."""
    parts = []
    for term in (term for term in model.anatomy.energy if term.kind == "point"):
        for vertex, count in term.signs.items():
            if (place := place_of(model, vertex)) is None:
                raise term.line.error(
                    f"cmcfd finds no formula for the place of {vertex}, which has {term.label}. "
                    "Put that vertex on a boundary, or on planes alone."
                )
            parts.append(number(count) * term.integrand[0].put(dict(zip(AXES, place, strict=True))))
    return total(parts)


def applied_force(comparison: Comparison, parameter: Parameter) -> Expr:
    """Minus the derivative of the energy that the datafile has beyond the liquid's."""
    model, key = comparison.model, parameter.name
    values, size, terms = model.anatomy.datafile.values, model.holds.size, _spread(model)
    step = abs(nudged(values, [key], size)[key] - values[key]) / 4

    def excess(own: Parameters, shift: float) -> Estimate:
        return comparison.energy_excess(model.mesh({**own, key: own[key] + shift}), terms)

    def force(own: Parameters) -> float:
        return (excess(own, -step).value - excess(own, step).value) / (2 * step)

    below, above = excess(values, -step), excess(values, step)
    accuracy = (MARGIN * abs(above.error - below.error) + 1e-8 * comparison.energy_scale) / step
    rest = fitted(force, values, _names(model, terms), [], size, accuracy)
    if rest is None or not np.isfinite(accuracy):
        raise parameter.line.error(
            f"the faces and integrands that stand for the solids have an energy that changes with "
            f"{parameter.label}, and cmcfd finds no formula for that force. Check that they make "
            "up for gravity exactly, or declare it as a plain parameter."
        )
    return tidy(rest - _at_vertices(model).slope(key))
