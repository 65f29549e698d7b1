"""The energy and the volumes of a datafile, each as a sum of integrals over its elements.

Evolver's built-in tension, gravity and content, and the named quantities that restate them, all
come to the same few kinds of term.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from cmcfd.case.evolver.algebra import tidy
from cmcfd.case.evolver.expressions import ONE, PLACE, TWO, ZERO, Expr, Vector, divergence, number
from cmcfd.case.evolver.reading.datafile import Datafile, Element, Method, Quantity, Support
from cmcfd.case.evolver.reading.grammar import refuse_unknown
from cmcfd.case.evolver.reading.tokens import Line
from cmcfd.immutable import immutable

Kind = Literal["area", "flux", "length", "line", "point"]
Signs = Mapping[Element, int]

_COLUMN: Vector = (ZERO, ZERO, PLACE[2])
_RADIAL: Vector = tuple(axis / number(3) for axis in PLACE)
_WEIGHT: Vector = (ZERO, ZERO, PLACE[2] ** TWO / TWO)
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("facet_vector_integral", "facet_volume"), "flux"),
    **dict.fromkeys(("gravity_method", "full_gravity_method"), "flux"),
    **dict.fromkeys(("facet_scalar_integral", "facet_area", "facet_tension"), "area"),
    **dict.fromkeys(("facet_area_u", "density_facet_area", "density_facet_area_u"), "area"),
    **dict.fromkeys(("edge_scalar_integral", "edge_length", "edge_tension"), "length"),
    "edge_vector_integral": "line",
    "vertex_scalar_integral": "point",
}
_OF_MESH = ("gap_energy",)  # methods that vanish as the mesh is refined


@immutable
class Term:
    """∫ f dA or ∫ F·n dA on faces, ∫ f ds or ∫ F·dx on edges, or f at vertices."""

    kind: Kind
    integrand: Vector  # of one formula or three
    signs: Signs  # the elements, each with its factor
    label: str
    line: Line

    def times(self, factor: Expr) -> "Term":
        return replace(self, integrand=tuple(factor * part for part in self.integrand))


@dataclass(eq=False)
class Liquid:
    """A body, or a fixed quantity that is a volume. ``faces`` are positive if they face out."""

    label: str
    name: str
    line: Line
    faces: Signs
    terms: list[Term] = field(default_factory=list)  # with ``constant``, they sum to its volume
    constant: Expr = ZERO
    volume: Expr | None = None
    pressure: Expr = ZERO
    density: Expr = ZERO
    body: Element | None = None

    @property
    def work(self) -> list[Term]:
        """The energy of a prescribed pressure."""
        return [term.times(-self.pressure) for term in self.terms if self.pressure != ZERO]


def summed(pairs: Iterable[tuple[Element, int]]) -> dict[Element, int]:
    signs: dict[Element, int] = {}
    for element, sign in pairs:
        signs[element] = signs.get(element, 0) + sign
    return {element: sign for element, sign in signs.items() if sign}


def rim_of(faces: Signs) -> dict[Element, int]:
    """The oriented edges that bound some oriented faces."""
    return summed((edge, way * sign) for face, sign in faces.items() for edge, way in face.parts)


def _with_content(body: Element) -> dict[Element, int]:
    return summed(pair for pair in body.parts if pair[0].has_content)


def _checked(terms: Iterable[Term]) -> list[Term]:
    kept = [term for term in terms if term.signs and set(term.integrand) != {ZERO}]
    for term in kept:
        for part in term.integrand:
            refuse_unknown(part)
    return kept


def _tensions(elements: Iterable[Element], kind: Kind) -> Iterator[Term]:
    groups: dict[Expr, list[Element]] = {}
    for element in elements:
        groups.setdefault(element.tension, []).append(element)
    for tension, own in groups.items():
        label = f"the tension of {own[0]}"
        yield Term(kind, (tension,), dict.fromkeys(own, 1), label, own[0].line)


def _along_supports(edges: Signs, part: str) -> Iterator[Term]:
    """The ``energy`` or ``content`` integrals of the supports of some edges."""
    groups: dict[Support, dict[Element, int]] = {}
    for edge, sign in edges.items():
        for support in edge.supports:
            # Evolver 2.70 takes the content of a boundary the other way round than a constraint's.
            way = edge.sense if not support.curve else -1 if part == "content" else 1
            groups.setdefault(support, {})[edge] = way * sign
    for support, signs in groups.items():
        if integrand := getattr(support, part):
            if support.rank and part == "content":
                raise support.rank.error(
                    "content_rank has no equivalent. Give each edge one constraint with content."
                )
            yield Term("line", integrand, signs, f"the {part} of {support.label}", support.line)


def _weights(datafile: Datafile, within: Signs | None = None) -> Iterator[Term]:
    """The gravitational energy of each body, for a gravitational constant of 1."""
    for body in datafile.bodies.values():
        faces = _with_content(body)
        if within is not None:
            faces = {face: sign for face, sign in faces.items() if face in within}
        term = Term("flux", _WEIGHT, faces, f"the weight of {body}", body.line)
        yield term.times(body.numbers.get("density", ZERO))


def _method_terms(datafile: Datafile, quantity: Quantity, method: Method) -> Iterator[Term]:
    key, label = method.label.lower(), f"the quantity {quantity.label}"
    if key in _OF_MESH:
        datafile.remarks.note(method.line, f"{method.label} vanishes on a smooth surface.")
        return
    if key not in _KINDS or method.oddity:
        raise method.line.error(
            f"{method.oddity or 'the method ' + method.label}, in {label}, has no equivalent: "
            "cmcfd has the energies of tension, wetting and potential loads. Remove it, or make "
            "the quantity info_only."
        )
    kind = _KINDS[key]
    lists = {"point": datafile.vertices, "line": datafile.edges, "length": datafile.edges}
    signs = summed(
        (
            own,
            method.is_global + own.methods.get(method, 0) ** (1 if kind in ("flux", "line") else 2),
        )
        for own in lists.get(kind, datafile.faces).values()
    )
    if key.endswith("gravity_method"):
        factor = datafile.gravity if key.startswith("full") else ONE
        terms = [term.times(factor) for term in _weights(datafile, signs)]
    elif key.startswith("density"):
        terms = list(_tensions(signs, kind))
    else:
        integrand = method.vector if kind in ("flux", "line") else (method.scalar or ONE,)
        if key.endswith("integral") and not (
            method.vector if len(integrand) != 1 else method.scalar
        ):
            raise method.line.error(f"{method.label}, in {label}, has no integrand. Give one.")
        terms = [
            Term(kind, _COLUMN if key == "facet_volume" else integrand, signs, "", method.line)
        ]
    for term in terms:
        yield replace(term, label=label, line=quantity.line).times(
            quantity.modulus * method.modulus
        )


def _quantity_terms(datafile: Datafile, quantity: Quantity) -> list[Term]:
    if quantity.modulus == ZERO:
        datafile.remarks.note(quantity.line, f"the quantity {quantity.label} has the modulus 0.")
        return []
    if quantity.oddity:
        raise quantity.line.error(
            f"the quantity {quantity.label} is a {quantity.oddity} of others, which has no "
            "equivalent. List its methods, so that it is their sum."
        )
    methods = quantity.methods
    return _checked(term for own in methods for term in _method_terms(datafile, quantity, own))


def energy_terms(datafile: Datafile) -> list[Term]:
    """All of the energy but the work of prescribed pressures."""
    terms = [
        *_tensions(datafile.faces.values(), "area"),
        *_tensions(datafile.edges.values(), "length"),
        *_along_supports(dict.fromkeys(datafile.edges.values(), 1), "energy"),
        *(term.times(datafile.gravity) for term in _weights(datafile)),
    ]
    for own in datafile.quantities.values():
        if own.kind == "energy":
            terms += _quantity_terms(datafile, own)
        elif own.kind == "info_only":
            datafile.remarks.note(own.line, f"the quantity {own.label} is not reported.")
        elif own.kind == "conserved":
            datafile.remarks.warn(
                own.line,
                f"the quantity {own.label} is not conserved. That changes nothing if it only "
                "stops a motion that costs no energy, since cmcfd sets those aside itself.",
            )
    return _checked(terms)


def _of_body(datafile: Datafile, body: Element) -> Liquid:
    faces, numbers = _with_content(body), body.numbers
    field = _RADIAL if "symmetric_content" in datafile.options else _COLUMN
    terms = [Term("flux", field, faces, f"the volume of {body}", body.line)]
    terms += _along_supports(rim_of(faces), "content")
    own = Liquid(str(body), f"body_{body.number}", body.line, summed(body.parts), _checked(terms))
    own.constant, own.volume = numbers["volconst"], numbers.get("volume")
    own.pressure, own.density = numbers.get("pressure", ZERO), numbers.get("density", ZERO)
    own.body = body
    return own


def _of_quantity(datafile: Datafile, quantity: Quantity, free: set[Element]) -> Liquid:
    """A fixed quantity, if it is a multiple of a volume."""
    terms, label = _quantity_terms(datafile, quantity), f"the quantity {quantity.label}"
    on_surface = [term for term in terms if not free.isdisjoint(term.signs)]
    scale = ZERO
    if [term.kind for term in on_surface] == ["flux"]:
        scale = tidy(divergence(on_surface[0].integrand))
    if not scale.is_uniform or not scale(datafile.values):
        raise quantity.line.error(
            f"{label} is fixed, but is no volume: cmcfd holds only a volume, which is one vector "
            "integral over the faces with a constant divergence. Remove it, or use [fit] in the "
            "case to give a column a value."
        )
    sign = 1 if scale(datafile.values) > 0 else -1
    if (scale := tidy(scale * number(sign))) != ONE:
        datafile.remarks.note(
            quantity.line,
            f"{label} is {scale} times a volume, so its multiplier is the pressure over that.",
        )
    faces = {face: sign * way for face, way in on_surface[0].signs.items()}
    own = Liquid(label, quantity.label, quantity.line, faces, [t.times(ONE / scale) for t in terms])
    own.constant, own.volume = quantity.constant / scale, tidy(quantity.target / scale)
    return own


def read_liquids(datafile: Datafile, free: set[Element]) -> list[Liquid]:
    """Each body or fixed quantity that has some of the ``free`` faces."""
    liquids = []
    for body in datafile.bodies.values():
        if any(face in free for face, _ in body.parts):
            liquids.append(_of_body(datafile, body))
        else:
            datafile.remarks.note(body.line, f"{body} has no face that can move, and is left out.")
    for quantity in datafile.quantities.values():
        if quantity.kind != "fixed":
            continue
        own = _of_quantity(datafile, quantity, free)
        for other in liquids:
            mine, theirs = ({f: s for f, s in k.faces.items() if f in free} for k in (own, other))
            if mine in (theirs, {face: -sign for face, sign in theirs.items()}):
                if other.volume is not None or other.pressure != ZERO:
                    raise own.line.error(
                        f"{own.label} fixes the volume of {other.label}, which has a volume or a "
                        "pressure already. Keep one."
                    )
                way = ONE if mine == theirs else -ONE
                other.terms = [term.times(way) for term in own.terms]
                other.constant, other.volume = way * own.constant, way * (own.volume or ZERO)
                other.label, other.line = own.label, own.line
                break
        else:
            liquids.append(own)
    return liquids
