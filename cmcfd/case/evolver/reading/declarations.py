"""The top section of a datafile: parameters, constraints, boundaries, quantities and options."""

from collections.abc import Callable, Mapping

import numpy as np

from cmcfd.case.evolver.expressions import AXES, ZERO, Expr, Vector, number
from cmcfd.case.evolver.reading.datafile import GRAVITY, Method, Parameter, Quantity, Support
from cmcfd.case.evolver.reading.grammar import (
    BOUNDARY_PARAMETERS,
    COORDINATES,
    Reader,
    refuse_unknown,
)
from cmcfd.case.evolver.reading.keywords import ANNOUNCED, FLAGS, IDLE, IDLE_WITH_VALUES, MISSING
from cmcfd.case.evolver.reading.tokens import Token
from cmcfd.case.keys import nearest
from cmcfd.case.problem import read_parameters
from cmcfd.case.table import Table
from cmcfd.errors import InputError

MAX_PARAMETERS = 1000
SECTIONS = ("vertices", "vertex", "read")


def support_key(token: Token) -> str:
    return token.key.lstrip("0") or "0"


def _is_reserved(name: str) -> bool:
    """Whether a case would refuse a parameter of this name."""
    try:
        read_parameters(Table({"parameters": {name: 0}}, "", {}, set()))
    except InputError:
        return True
    return False


class Declarations:
    """Reads the top section. ``given`` are values that replace those of some parameters."""

    def __init__(self, reader: Reader, given: Mapping[str, float]) -> None:
        self.reader, self.datafile = reader, reader.datafile
        self.given = {key.lower(): value for key, value in given.items()}
        self.handlers: dict[str, Callable[[Token], object]] = {
            **dict.fromkeys(
                FLAGS, lambda word: self.datafile.options.update({word.key: word.line})
            ),
            **dict.fromkeys(IDLE.split(), self.idle),
            **dict.fromkeys(IDLE_WITH_VALUES.split(), self.idle),
            **dict.fromkeys(("parameter", "parameters"), self.parameter),
            **dict.fromkeys(("optimizing_parameter", "optimising_parameter"), self.parameter),
            **dict.fromkeys(("constraint", "constraints"), self.constraint),
            **dict.fromkeys(("space_dimension", "surface_dimension"), self.dimension),
            **dict.fromkeys(("view_transforms", "view_transform_generators"), self.transforms),
            **dict.fromkeys(("periods", "torus_periods"), self.periods),
            **dict.fromkeys(("function", "procedure"), self.procedure),
            "boundary": self.boundary,
            "quantity": self.quantity,
            "method_instance": self.instance,
            "gravity_constant": self.gravity,
            "define": self.definition,
            "metric": self.metric,
            "diffusion": self.diffusion,
            "scale": self.scale,
            "hessian_special_normal_vector": self.direction,
        }

    def read(self) -> None:
        while (word := self.reader.peek()).kind != "end" and word.key not in SECTIONS:
            if word.key in MISSING:
                raise word.line.error(
                    f"{word} has no equivalent: cmcfd has {MISSING[word.key]}. Remove it, if "
                    "the model can do without."
                )
            if word.key not in self.handlers:
                hint = nearest(word.key, [*self.handlers, "vertices"])
                raise word.line.error(
                    f"{word} starts no declaration that cmcfd knows. "
                    + (hint if hint.startswith("Did") else "Correct it, or the line before it.")
                )
            if word.key in ANNOUNCED and self.is_announcement():
                self.reader.position += 3
            else:
                self.handlers[word.key](self.reader.take())
        self.put_gravity()

    def is_announcement(self) -> bool:
        """Whether a forward declaration is next, such as ``quantity weight;`` in a dump."""
        following = self.reader.ahead(3).key
        return self.reader.ahead(2).text == ";" and (
            following in (*self.handlers, *SECTIONS) and following not in ("function", "parameters")
        )

    def put_gravity(self) -> None:
        """Replace G by its value, which may be declared after the formulas that read it."""
        datafile, gravity = self.datafile, {GRAVITY: self.datafile.gravity}

        def replaced(formulas: Vector) -> Vector:
            return tuple(formula.put(gravity) for formula in formulas)

        datafile.periods = tuple(map(replaced, datafile.periods))
        for own in (*datafile.constraints.values(), *datafile.boundaries.values()):
            own.level, own.curve = own.level.put(gravity), replaced(own.curve)
            own.energy, own.content = replaced(own.energy), replaced(own.content)
        for method in (
            *datafile.methods.values(),
            *(m for q in datafile.quantities.values() for m in q.methods),
        ):
            method.vector = replaced(method.vector)
            method.scalar = method.scalar and method.scalar.put(gravity)

    def idle(self, word: Token) -> None:
        if self.reader.accept("=") and self.reader.peek().text == "{":
            self.reader.skip_brackets()
        while self.reader.has_expression():
            self.reader.expression(in_list=True)
        if self.reader.peek().kind == "string":
            self.reader.take()
        self.datafile.remarks.note(word.line, f"{word} only steers Evolver, and is left out.")

    def direction(self, word: Token) -> None:
        self.components("c")
        self.idle(word)

    def scale(self, word: Token) -> None:
        self.idle(word)
        self.reader.accept("fixed")

    def diffusion(self, word: Token) -> None:
        if self.reader.value():
            self.datafile.remarks.warn(word.line, f"{word} is left out: the volumes stay fixed.")

    def transforms(self, word: Token) -> None:
        while self.reader.has_expression() or self.reader.peek().key in ("color", "swap_colors"):
            if self.reader.accept("color") or not self.reader.accept("swap_colors"):
                self.reader.expression(in_list=True)
        self.datafile.remarks.note(
            word.line,
            f"{word} only draws copies. As in Evolver, volumes, energies and forces are those of "
            "the part that is listed, and so is the stability.",
        )

    def dimension(self, word: Token) -> None:
        wanted = 3 if word.key == "space_dimension" else 2
        if (found := self.reader.value()) != wanted:
            raise word.line.error(
                f"{word.text} {found:g} has no equivalent: cmcfd has only surfaces of two "
                "dimensions in a space of three."
            )

    def metric(self, word: Token) -> None:
        entries = [self.reader.expression(in_list=True) for _ in range(9)]
        if entries != [number(entry) for entry in np.eye(3).ravel()]:
            raise word.line.error(f"{word} has no equivalent: cmcfd has only the Euclidean metric.")

    def gravity(self, word: Token) -> None:
        self.datafile.gravity = self.reader.constant()

    def periods(self, word: Token) -> None:
        rows = [[self.formula(word, (), in_list=True) for _ in AXES] for _ in AXES]
        self.datafile.periods = tuple(tuple(map(refuse_unknown, row)) for row in rows)
        values = self.datafile.values | {GRAVITY: self.datafile.gravity(self.datafile.values)}
        cell = np.array([[part(values) for part in row] for row in rows])
        if not abs(np.linalg.det(cell)) > 1e-9 * np.abs(cell).max(axis=1).prod():
            raise word.line.error(f"the three vectors of {word} span no volume. Correct them.")

    def formula(self, owner: Token, variables: tuple[str, ...], *, in_list: bool = False) -> Expr:
        formula = self.reader.expression(in_list=in_list)
        if stray := formula.names - {GRAVITY, *variables, *self.datafile.values}:
            raise owner.line.error(
                f"a formula of this {owner.text} reads {min(stray)}, which has no value there. "
                "Correct it."
            )
        return formula

    def procedure(self, word: Token) -> None:
        while self.reader.ahead().text not in ("{", ";", ""):
            self.reader.position += 1
        if self.reader.ahead().text == "{":
            self.reader.skip_brackets()
        self.datafile.remarks.note(word.line, f"this {word.text} is not run.")

    def definition(self, word: Token) -> None:
        reader = self.reader
        label = reader.take_kind("a name", "word")
        if reader.accept("attribute"):
            label = reader.take_kind("the attribute's name", "word")
            self.datafile.attributes.add(label.key)
        kind = reader.take_kind("a type", "word")
        while reader.peek().text == "[":
            reader.skip_brackets()
        if reader.accept("function", "=", ":=") or reader.peek().text == "{":
            if reader.peek().text == "{":
                reader.skip_brackets()
            elif kind.key == "string":
                reader.take()
            else:
                self.declare(label, reader.constant(), is_free=False)
                return
        self.datafile.remarks.note(word.line, f"the definition of {label} is left out.")

    def parameter(self, word: Token) -> None:
        reader = self.reader
        label = reader.take_kind("the parameter's name", "word")
        if reader.peek().key == "parameter_file":
            raise label.line.error(f"{reader.peek()} has no equivalent. Give {label} one value.")
        if (equals := reader.accept("=", ":=")) and reader.peek().kind == "string":
            reader.take()
            self.datafile.remarks.note(word.line, f"the string {label} is left out.")
            return
        formula = reader.constant() if equals or reader.has_expression() else ZERO
        self.declare(label, formula, is_free=word.key.startswith("optim"))
        # SCALE at the start of a line is Evolver's own step, and as idle as a parameter's.
        while option := reader.accept("pdelta", "delta", "pscale", "scale", "on_assign_call"):
            reader.take() if option.key == "on_assign_call" else reader.constant()
            reader.accept("fixed")

    def declare(self, label: Token, formula: Expr, *, is_free: bool) -> None:
        parameters, own = self.datafile.parameters, label.text
        if label.key in (*COORDINATES, *BOUNDARY_PARAMETERS, "pi", "g"):
            raise label.line.error(f"{label} is one of Evolver's own names. Choose another.")
        if len(parameters) == MAX_PARAMETERS:
            raise label.line.error(f"there are over {MAX_PARAMETERS} parameters, the limit.")
        if label.key in parameters:
            raise label.line.error(
                f"{label} is declared again, after {parameters[label.key].line}. Keep one."
            )
        while _is_reserved(own) or own in self.datafile.values:
            own = f"{own}_" if len(own) < len(label.text) + 2 else f"p_{own}"
        if own != label.text:
            self.datafile.remarks.note(
                label.line,
                f"the parameter {label} is called {own}, since a case reserves its name.",
            )
        if (given := self.given.get(label.key, self.given.get(own.lower()))) is not None:
            formula = number(given)
        value = float(formula(self.datafile.values))
        parameters[label.key] = Parameter(label.text, own, label.line, formula, value, is_free)

    def components(self, letter: str, variables: tuple[str, ...] = AXES) -> Vector:
        """Such as e1, e2 and e3, each with its formula."""
        found = []
        for count, axis in enumerate(AXES, 1):
            if not (label := self.reader.accept(f"{letter}{count}", *axis * (letter == "x"))):
                raise self.reader.expected(f"{letter}{count}")
            found.append(self.formula(label, variables))
        return tuple(found)

    def support(self, word: Token, known: dict[str, Support]) -> Support:
        label = self.reader.take_kind("a number or a name", "number", "word")
        if (key := support_key(label)) in known:
            raise label.line.error(
                f"{word.text} {label.text} is declared again, after {known[key].line}. Keep one."
            )
        own = label.text if label.kind == "word" else f"{word.key.rstrip('s')}_{key}"
        known[key] = Support(f"{word.text} {label.text}", own, word.line)
        return known[key]

    def integrands(self, support: Support) -> None:
        while word := self.reader.accept("energy", "content"):
            setattr(support, word.key, self.components(word.key[0]))

    def constraint(self, word: Token) -> None:
        reader, own = self.reader, self.support(word, self.datafile.constraints)
        flags = ("global", "convex", "nonnegative", "nonpositive", "nonwall", "content_rank")
        while flag := reader.accept(*flags):
            own.is_global |= flag.key == "global"
            own.sign = {"nonnegative": 1, "nonpositive": -1}.get(flag.key, own.sign)
            if flag.key == "content_rank":
                own.rank, _ = flag.line, reader.constant()
        if not reader.accept("formula", "function", "equation"):
            raise reader.expected("the word formula")
        own.level = self.formula(word, AXES)
        self.integrands(own)
        if own.is_global and (own.energy or own.content or not own.sign):
            raise word.line.error(
                f"{own.label} is global, which cmcfd takes only for a one-sided constraint without "
                "integrands. Put it on the vertices and edges that it is meant for."
            )

    def boundary(self, word: Token) -> None:
        reader, own = self.reader, self.support(word, self.datafile.boundaries)
        if not reader.accept("parameter", "parameters"):
            raise reader.expected("the word parameters")
        own.dimension = reader.integer() or 0
        if not 0 < own.dimension <= len(BOUNDARY_PARAMETERS):
            raise word.line.error(f"{own.label} needs 1, 2 or 3 parameters. Correct their number.")
        while flag := reader.accept("convex", "nonwall", "content_rank"):
            if flag.key == "content_rank":
                own.rank, _ = flag.line, reader.constant()
        own.curve = self.components("x", BOUNDARY_PARAMETERS[: own.dimension])
        self.integrands(own)

    def instance(self, word: Token) -> None:
        label = self.reader.take_kind("a name", "word")
        if not self.reader.accept("method"):
            raise self.reader.expected("the word method")
        self.datafile.methods[label.key] = self.method(self.reader.take_kind("a method", "word"))

    def method(self, label: Token) -> Method:
        reader, own = self.reader, Method(label.text, label.line)
        while True:
            if reader.accept("global"):
                own.is_global = True
            elif reader.accept("modulus"):
                own.modulus = reader.constant()
            elif reader.accept("scalar_integrand"):
                own.scalar = self.formula(label, AXES)
            elif reader.accept("vector_integrand"):
                own.vector = self.components("q")
            elif option := reader.accept("element_modulus", "parameter_1", "k_form_order"):
                own.oddity, _ = option.text, reader.expression()
            elif option := reader.accept("form_integrand"):
                own.oddity, _ = option.text, self.components("q")
            elif not reader.accept("ignore_fixed", "ignore_constraints"):
                return own

    def quantity(self, word: Token) -> None:
        reader = self.reader
        label = reader.take_kind("the quantity's name", "word")
        if (other := self.datafile.quantities.get(label.key)) and other.methods:
            raise label.line.error(f"{label} is declared again, after {other.line}. Keep one.")
        own = self.datafile.quantities[label.key] = Quantity(label.text, word.line)
        while True:
            if kind := reader.accept("energy", "fixed", "conserved", "info_only"):
                own.kind = kind.key
                own.target = reader.constant() if kind.key == "fixed" else ZERO
            elif reader.accept("modulus"):
                own.modulus = reader.constant()
            elif reader.accept("volconst"):
                own.constant = reader.constant()
            elif reader.accept("lagrange_multiplier", "tolerance"):
                reader.constant()
            elif key := reader.accept("method", "global_method"):
                named = reader.take_kind("a method", "word")
                method = self.datafile.methods.get(named.key) or self.method(named)
                method.is_global |= key.key == "global_method" or bool(reader.accept("global"))
                own.methods.append(method)
            elif not own.methods and (option := reader.accept("function")):
                own.oddity, _ = option.text, reader.expression()
                return
            else:
                return
