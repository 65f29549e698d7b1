"""Contact angles from a datafile's integrands, by Stokes's theorem.

Let the free surface S face out of the liquid, and n be the wall's normal into the solid. The wetted
patch has the border of S, reversed. So an integral of e·dx along that border is one of -curl(e)·n
over the patch, and a flux of F through S is the integral of div F over the liquid less that of F·n
over the patch. What these leave on the wall, with the tension of any faces there, is -σ cos θ.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cmcfd.arrays import Array, cross
from cmcfd.caches import cached_property
from cmcfd.case.evolver.algebra import Parameters, fitted, nudged, rounded, tidy
from cmcfd.case.evolver.expressions import (
    JUMPS,
    ONE,
    PI,
    PLACE,
    ZERO,
    Expr,
    Vector,
    curl,
    field_at,
    inner,
    number,
    total,
)
from cmcfd.case.evolver.model.anatomy import uses_of
from cmcfd.case.evolver.model.integrals import Term
from cmcfd.case.evolver.model.mesh import FINEST, Model
from cmcfd.case.evolver.model.projection import projected
from cmcfd.case.evolver.reading.datafile import Element, Support
from cmcfd.case.evolver.supports.shapes import plane_of, solved

ROUNDING = 1e-9  # of a cosine
SCATTER = 0.15  # of the model's size: how far from the contact line the wall is sampled
DEGREE = 4  # of a polynomial that stands for a varying cosine
PLAIN = 12  # parts of a formula, below which no shorter one is sought
SHORT = 400  # characters of a formula that is still worth reading
_HALF_TURN = number(180)


@dataclass(eq=False)
class Face:
    """A constraint on which a contact line slides. ``level`` is negative in the solid."""

    model: Model
    support: Support
    level: Expr
    normal: Vector  # of unit length on the wall, into the solid
    edges: list[Element]

    @cached_property
    def _seeds(self) -> tuple[Array, Array]:
        """Points of the contact line, and steps from them of up to the model's size."""
        mesh, random = self.model.mesh(), np.random.default_rng(0)
        points = mesh.curves[[self.model.edges[edge] for edge in self.edges]].reshape(-1, 3)
        return random.choice(points, 40), self.model.holds.size * random.uniform(-1, 1, (40, 3))

    def samples(self, formula: Expr, values: Parameters, scatter: float = SCATTER) -> Array:
        """The formula's finite values on the wall round the contact line."""
        points, steps = self._seeds
        points = projected([self.level], values, points + scatter * steps, self.model.holds.size)
        found = formula.at(values, points)
        return found[np.isfinite(found) & np.isfinite(points).all(axis=1)]

    def vanishes(self, formula: Expr, scale: float) -> bool:
        found = self.samples(formula, self.model.anatomy.datafile.values)
        return bool(len(found) and np.abs(found).max() < 100 * ROUNDING * scale)

    def restricted(self, formula: Expr) -> Expr:
        """On a plane, without the coordinate that the plane gives."""
        known = solved(self.level, self.model.anatomy.datafile.values)[:1]
        return tidy(formula.put(dict(known)) if plane_of(self.level) else formula)

    def uniform(self, formula: Expr, values: Parameters) -> float:
        """The formula's one value on the wall, or nan if it varies there."""
        found = self.samples(formula, values)
        return float(found.mean()) if len(found) and np.ptp(found) < ROUNDING else np.nan

    @cached_property
    def _uses(self) -> dict[Element, list[tuple[Element, int]]]:
        return uses_of(self.model.faces)

    def _is_wetted(self, face: Element, edge: Element, way: int) -> bool:
        """Whether a face on the wall lies to the liquid's side of the contact line."""
        mesh = self.model.mesh()
        before, here, after = mesh.curves[self.model.edges[edge], FINEST // 2 - 1 :][:3]
        inward = cross(field_at(self.normal, mesh.values, here), way * (before - after))
        points = mesh.of_face(face, 2).mean(axis=1)
        return bool((points[np.abs(points - here).sum(axis=1).argmin()] - here) @ inward > 0)

    def densities(self, terms: Iterable[Term], edge: Element, way: int) -> list[tuple[Term, Expr]]:
        """What each term adds for a unit of wetted area. S runs ``way`` along the edge."""
        found, free = [], self.model.anatomy.sides
        for term in terms:
            own = [(face, turn) for face, turn in self._uses[edge] if face in term.signs]
            if term.kind == "line":
                count = -way * term.signs.get(edge, 0)
            elif term.kind == "flux":
                count = -way * sum(turn * term.signs[face] for face, turn in own)
            else:
                walled = [face for face, _ in own if face not in free]
                count = sum(term.signs[k] * (2 * self._is_wetted(k, edge, way) - 1) for k in walled)
            if count:
                self._refuse_jumps(term)
                field = curl(term.integrand) if term.kind == "line" else term.integrand
                density = field[0] if term.kind == "area" else inner(field, self.normal)
                found.append((term, number(count) * density))
        return found

    def _refuse_jumps(self, term: Term) -> None:
        parts = (part for formula in term.integrand for part in formula.parts())
        if any(part.op in JUMPS and not part.is_uniform for part in parts):
            raise term.line.error(
                f"{term.label} jumps from place to place on {self.support.label}, which cannot be "
                "imported. Import it with one angle, then add pad and angle_outside to the case."
            )


def _bases(terms: Iterable[Term]) -> list[Expr]:
    """The parts of the integrands that are the same everywhere, with the cosines first."""
    parts = (part for term in terms for formula in term.integrand for part in formula.parts())
    own = dict.fromkeys(part for part in parts if part.is_uniform and part.args)
    return sorted(own, key=lambda part: (part.op != "cos", -part.size))[:40]


def _short(face: Face, cosine: Expr, terms: Sequence[Term], lost: set[str]) -> Expr:
    """The formula without coordinates, if it is uniform. ``lost`` gains the parameters whose change
    would make it vary, if it then has no short formula."""
    datafile, size = face.model.anatomy.datafile, face.model.holds.size
    values, cosine = datafile.values, face.restricted(cosine)
    if (cosine.is_uniform and cosine.size < PLAIN) or np.isnan(face.uniform(cosine, values)):
        return cosine
    names = cosine.names & values.keys()
    spoiling = {key for key in names if np.isnan(face.uniform(cosine, nudged(values, [key], size)))}
    if spoiling and len(str(cosine)) < SHORT:
        return cosine
    found = fitted(
        lambda own: face.uniform(cosine, own),
        values,
        names - spoiling,
        _bases(terms),
        size,
        ROUNDING,
    )
    if found is None or (cosine.is_uniform and found.size >= cosine.size):
        return cosine
    lost |= spoiling
    return found


def _polynomial(face: Face, cosine: Expr, terms: Sequence[Term]) -> Expr | None:
    """The formula as a polynomial in one coordinate, if it is one on the wall.

    Integrands for curved walls have poles, which their curls seem to keep and the case must not.
    """
    values, size = face.model.anatomy.datafile.values, face.model.holds.size

    def coefficient(own: Parameters, axis: Expr, power: int) -> float:
        places = face.samples(axis + Expr("*", ZERO, cosine), own) / size
        found = face.samples(cosine, own)
        if len(found) < 4 * DEGREE or np.ptp(places) < SCATTER / 10:
            return np.nan
        powers = np.vander(places, DEGREE + 1, increasing=True)
        parts = np.linalg.lstsq(powers, found)[0]
        return parts[power] / size**power if np.ptp(powers @ parts - found) < ROUNDING else np.nan

    for axis in PLACE[::-1]:
        parts = []
        for power in range(DEGREE + 1):
            function, accuracy = partial(coefficient, axis=axis, power=power), 1e-7 / size**power
            names = cosine.names & values.keys()
            if (own := fitted(function, values, names, _bases(terms), size, accuracy)) is None:
                break
            parts.append(own * axis ** number(power) if power else own)
        else:
            return total(parts)
    return None


def _in_degrees(cosine: Expr, values: Parameters) -> Expr:
    if not cosine.names:
        return rounded(float(np.degrees(Expr("acos", cosine)({}))), 1e-10)
    for own, is_reversed in ((cosine, False), (tidy(-cosine), True)):
        if own.op == "cos" and own.is_uniform and 0 <= own.args[0](values) <= np.pi:
            angle = own.args[0] * _HALF_TURN / PI
            return tidy(_HALF_TURN - angle if is_reversed else angle)
    return Expr("degrees", Expr("acos", cosine))


def contact_angle(face: Face, densities: Sequence[tuple[Term, Expr]], tension: Expr) -> Expr:
    """The angle in degrees, from the energy for a unit of wetted area."""
    datafile, label, line = face.model.anatomy.datafile, face.support.label, face.support.line
    terms, lost = [term for term, _ in densities], set[str]()
    cosine = _short(face, -total(own for _, own in densities) / tension, terms, lost)
    if (
        not cosine.is_uniform
    ):  # the wetting alone may be uniform, beside a load that is not made up for
        parts = [
            total(own for term, own in densities if (term.kind == "flux") is k)
            for k in (False, True)
        ]
        wetting = _short(face, -parts[0] / tension, terms, lost)
        cosine = (
            tidy(wetting + face.restricted(-parts[1] / tension)) if wetting.is_uniform else cosine
        )
    if any(part.op == "/" and not part.args[1].is_uniform for part in cosine.parts()):
        cosine = _polynomial(face, cosine, terms) or cosine
    found = face.samples(cosine, datafile.values)
    if not len(found) or np.abs(found).min() > 1 + ROUNDING:
        value = f"{found[np.abs(found).argmin()]:.4g}" if len(found) else "no value"
        raise line.error(
            f"the energy of wetting {label} gives {value} for the cosine of the contact angle, "
            "so there is no such angle. Check its integrand against the tension of the faces."
        )
    datafile.freeze(line, f"the contact angle on {label}", lost)
    loads = [
        term
        for term, own in densities
        if term.kind == "flux" and not face.vanishes(own / tension, 1)
    ]
    if loads and np.ptp(found) > ROUNDING:
        datafile.remarks.warn(
            line,
            f"the contact angle on {label} varies from place to place, in the case as in Evolver. "
            f"Check that its energy makes up for {loads[0].label} on the wetted wall. If the angle "
            "is meant to be uniform, write it in the case.",
        )
    if (
        not cosine.is_uniform
        and not np.abs(face.samples(cosine, datafile.values, 2)).max(initial=0) < 1
    ):
        cosine = Expr("max", -ONE, Expr("min", cosine, ONE))  # far from the line, to stay defined
    return _in_degrees(cosine, datafile.values)
