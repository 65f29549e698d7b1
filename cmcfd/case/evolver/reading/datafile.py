"""What a datafile declares and lists."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from cmcfd.case.evolver.expressions import ONE, ZERO, Expr, Vector
from cmcfd.case.evolver.reading.tokens import Line

GRAVITY = "G"  # the name in formulas of the gravitational constant


@dataclass(eq=False)
class Parameter:
    label: str  # as it was typed
    name: str  # in the case
    line: Line
    formula: Expr
    value: float
    is_free: bool


@dataclass(eq=False)
class Support:
    """A level-set constraint, or a parametric boundary."""

    label: str  # as it was typed, such as "constraint 1"
    name: str
    line: Line
    level: Expr = ZERO
    curve: Vector = ()  # of a boundary, in p1, p2 …
    dimension: int = 0  # the number of a boundary's parameters
    sign: int = 0  # of the level, where a one-sided constraint holds
    is_global: bool = False
    energy: Vector = ()
    content: Vector = ()
    rank: Line | None = None  # where content_rank is given


@dataclass(eq=False)
class Method:
    """An instance of a named method."""

    label: str  # the method's name, as it was typed
    line: Line
    modulus: Expr = ONE
    is_global: bool = False
    scalar: Expr | None = None
    vector: Vector = ()
    oddity: str = ""  # an option that the case has nothing for


@dataclass(eq=False)
class Quantity:
    label: str
    line: Line
    kind: str = "energy"  # or fixed, conserved or info_only
    target: Expr = ZERO
    modulus: Expr = ONE
    constant: Expr = ZERO
    methods: list[Method] = field(default_factory=list)
    oddity: str = ""


@dataclass(eq=False)
class Element:
    """A vertex, an edge, a face or a body.

    ``parts`` are an edge's vertices, a face's edges or a body's faces, each with a sign.
    """

    kind: str
    number: int
    line: Line
    parts: list[tuple["Element", int]] = field(default_factory=list)
    place: Vector = ()  # a vertex's coordinates, or its parameters on a boundary
    wraps: tuple[int, ...] = (0, 0, 0)  # from an edge's tail to its head, in periods
    is_fixed: bool = False
    has_content: bool = True
    supports: list[Support] = field(default_factory=list)
    sense: int = 1  # in which the integrands of its constraints are taken
    methods: dict[Method, int] = field(default_factory=dict)  # each with its orientation
    numbers: dict[str, Expr] = field(default_factory=dict)  # density, volume, pressure, volconst …

    def __str__(self) -> str:
        return f"{self.kind} {self.number}"

    @property
    def boundary(self) -> Support | None:
        return next((support for support in self.supports if support.curve), None)

    @property
    def levels(self) -> list[Support]:
        """The two-sided constraints that it lies on."""
        return [support for support in self.supports if not (support.curve or support.sign)]

    @property
    def tension(self) -> Expr:
        return self.numbers.get("density", ONE if self.kind == "face" else ZERO)

    @property
    def ends(self) -> tuple["Element", "Element"]:
        return self.parts[0][0], self.parts[1][0]


@dataclass
class Remarks:
    """``warnings`` are about what may change the answer, and ``notes`` about what cannot."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, line: Line, message: str) -> None:
        if (text := f"{line}: {message}") not in self.warnings:
            self.warnings.append(text)

    def note(self, line: Line, message: str) -> None:
        if (text := f"{line}: {message}") not in self.notes:
            self.notes.append(text)


@dataclass(eq=False)
class Datafile:
    """Names are in lower case as keys, since Evolver ignores the case of all but macros."""

    name: str
    parameters: dict[str, Parameter] = field(default_factory=dict)
    constraints: dict[str, Support] = field(default_factory=dict)
    boundaries: dict[str, Support] = field(default_factory=dict)
    methods: dict[str, Method] = field(default_factory=dict)
    quantities: dict[str, Quantity] = field(default_factory=dict)
    attributes: set[str] = field(default_factory=set)
    options: dict[str, Line] = field(default_factory=dict)  # such as torus, by where they stand
    gravity: Expr = ONE
    periods: tuple[Vector, ...] = ((ONE, ZERO, ZERO), (ZERO, ONE, ZERO), (ZERO, ZERO, ONE))
    vertices: dict[int, Element] = field(default_factory=dict)
    edges: dict[int, Element] = field(default_factory=dict)
    faces: dict[int, Element] = field(default_factory=dict)
    bodies: dict[int, Element] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def values(self) -> dict[str, float]:
        return {own.name: own.value for own in self.parameters.values()}

    @property
    def torus(self) -> Line | None:
        return self.options.get("torus_filled") or self.options.get("torus")

    @property
    def free(self) -> list[Parameter]:
        return [own for own in self.parameters.values() if own.is_free]

    def freeze(self, line: Line, what: str, names: Collection[str]) -> None:
        """Report that something in the case does not follow these parameters, as it should."""
        lost = [own for own in self.parameters.values() if own.name in names]
        if free := [own.label for own in lost if own.is_free]:
            raise line.error(
                f"cmcfd finds no formula for how {what} follows {listed(free)}, which Evolver "
                "would optimise. Declare it as a plain parameter, or write that part of the case "
                "by hand."
            )
        if lost:
            self.remarks.warn(
                line,
                f"in the case, {what} holds only for the present value of "
                f"{listed(own.label for own in lost)}. To change that, edit the datafile and "
                "import it again, or use --set with the datafile itself.",
            )


def listed(words: Iterable[object], most: int = 8) -> str:
    """Such as "a, b and c", cut short if there are many."""
    texts = [str(word) for word in words]
    if len(texts) > most:
        texts[most - 1 :] = [f"{len(texts) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
