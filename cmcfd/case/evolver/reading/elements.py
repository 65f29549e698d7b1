"""The lists of vertices, edges, faces and bodies."""

from collections.abc import Mapping
from pathlib import Path

from cmcfd.case.evolver.expressions import ZERO
from cmcfd.case.evolver.reading.commands import report_commands
from cmcfd.case.evolver.reading.datafile import Datafile, Element, Support
from cmcfd.case.evolver.reading.declarations import Declarations, support_key
from cmcfd.case.evolver.reading.grammar import Reader
from cmcfd.case.evolver.reading.tokens import Token, read_tokens
from cmcfd.errors import InputError

MAX_ELEMENTS = 100_000  # of each kind

_HEADINGS = {
    **dict.fromkeys(("vertices", "vertex"), "vertex"),
    **dict.fromkeys(("edges", "edge"), "edge"),
    **dict.fromkeys(("faces", "face", "facets", "facet"), "face"),
    **dict.fromkeys(("bodies", "body"), "body"),
}
_PARTS = {"edge": "vertex", "face": "edge", "body": "face"}
_IDLE = (
    "bare no_refine nodisplay no_display no_transform no_hessian_normal centerofmass hit_partner"
)
_IDLE_WITH_VALUE = (
    "color colour frontcolor backcolor original opacity phase tag lagrange_multiplier"
)
_NUMBERS = {
    "vertex": (),
    "edge": ("density", "tension"),
    "face": ("density", "tension"),
    "body": ("density", "volume", "pressure", "volconst", "actual_volume"),
}


class _Lists:
    def __init__(self, reader: Reader) -> None:
        self.reader, self.datafile = reader, reader.datafile
        own = self.datafile
        self.lists = {"vertex": own.vertices, "edge": own.edges, "face": own.faces}
        self.lists["body"] = own.bodies
        self.everywhere = [each for each in own.constraints.values() if each.is_global]

    def read(self) -> None:
        reader, kind = self.reader, "vertex"
        reader.in_elements = True
        while (token := reader.peek()).kind != "end" and token.key != "read":
            if token.key in _HEADINGS:
                kind = _HEADINGS[reader.take().key]
            elif token.text.isdigit() and len(token.text) < 18:
                self.element(Element(kind, int(reader.take().text), token.line))
            else:
                raise token.line.error(
                    f"the number of a {kind} should start this line, but {token} does. Correct it."
                )

    def element(self, own: Element) -> None:
        known, reader = self.lists[own.kind], self.reader
        if own.number in known:
            raise own.line.error(
                f"{own} is listed again, after {known[own.number].line}. Give it another number."
            )
        if len(known) == MAX_ELEMENTS:
            raise own.line.error(
                f"this list has over {MAX_ELEMENTS:,} elements, the limit. Use a coarser mesh."
            )
        if own.kind == "vertex":
            while reader.has_expression() and len(own.place) < 9:
                own.place += (reader.constant(in_list=True),)
        else:
            self.parts(own)
        while not reader.starts_element() and reader.peek().key not in (*_HEADINGS, "read", ""):
            self.attribute(own, reader.take())
        getattr(self, f"check_{own.kind}")(own)
        own.supports = list(dict.fromkeys(own.supports + self.everywhere * (own.kind != "body")))
        known[own.number] = own

    def parts(self, own: Element) -> None:
        reader, kind = self.reader, _PARTS[own.kind]
        most = 2 + ("quadratic" in self.datafile.options) if own.kind == "edge" else MAX_ELEMENTS
        while len(own.parts) < most and (signed := reader.integer()) is not None:
            if (part := self.lists[kind].get(signed if kind == "vertex" else abs(signed))) is None:
                raise own.line.error(f"{own} has {kind} {signed}, which is not listed. Correct it.")
            own.parts.append((part, 1 if signed > 0 else -1))
        if (
            own.kind == "edge"
            and self.datafile.torus
            and reader.peek().text in ("*", "**", "+", "-")
        ):
            signs = ""
            while len(signs) < 3 and reader.peek().text in ("*", "**", "+", "-"):
                signs += reader.take().text
            if len(signs) != 3:
                raise own.line.error(f"{own} needs three of the signs *, + and -. Correct it.")
            own.wraps = tuple("-*+".index(sign) - 1 for sign in signs)

    def attribute(self, own: Element, word: Token) -> None:
        reader, datafile = self.reader, self.datafile
        if word.key in ("fixed", "efixed"):
            own.is_fixed = True
        elif word.key == "noncontent":
            own.has_content = False
        elif word.key in ("constraint", "constraints"):
            if not self.supports(own, datafile.constraints, word):
                raise reader.expected("a constraint that is declared")
        elif word.key == "boundary":
            if not self.supports(own, datafile.boundaries, word):
                raise reader.expected("a boundary that is declared")
        elif word.key in _NUMBERS[own.kind]:
            key = "density" if word.key == "tension" else word.key
            own.numbers[key] = reader.constant(in_list=True)
        elif word.key in _IDLE_WITH_VALUE.split():
            reader.expression(in_list=True)
        elif word.key in datafile.attributes:
            while reader.peek().text == "{" or reader.has_expression():
                reader.skip_brackets() if reader.peek().text == "{" else reader.expression(
                    in_list=True
                )
        elif word.key in datafile.quantities or word.key in datafile.methods:
            quantity, sign = datafile.quantities.get(word.key), -1 if reader.accept("-") else 1
            methods = quantity.methods if quantity else [datafile.methods[word.key]]
            own.methods |= dict.fromkeys(methods, sign)
        elif word.kind == "word" and (named := {**datafile.boundaries, **datafile.constraints}).get(
            word.key
        ):
            own.supports.append(named[word.key])
        elif word.key == "orientation":
            if reader.value() < 0:
                raise word.line.error(
                    f"a negative {word} has no equivalent. List {own} the other way round."
                )
        elif word.key not in (*_IDLE.split(), "quantity", "method"):
            raise word.line.error(
                f"{word} is no attribute of {own}, and no parameter, constraint or quantity that "
                "is declared. Check its spelling, and the numbers before it."
            )

    def supports(self, own: Element, known: Mapping[str, Support], word: Token) -> int:
        """Read the numbers or names of some supports, and count them."""
        reader, before = self.reader, len(own.supports)
        while True:
            if (signed := reader.integer()) is not None:
                if str(abs(signed)) not in known:
                    raise word.line.error(
                        f"{own} is on {word.text} {signed}, which is not declared. Correct it."
                    )
                key = str(abs(signed))
                own.sense = -1 if signed < 0 and word.key != "boundary" else own.sense
            elif reader.peek().kind == "word" and support_key(reader.peek()) in known:
                key = reader.take().key
            else:
                return len(own.supports) - before
            own.supports.append(known[key])

    def check_vertex(self, own: Element) -> None:
        count = own.boundary.dimension if own.boundary else 3
        if len(own.place) != count:
            what = f"parameter(s) of {own.boundary.label}" if own.boundary else "coordinates"
            raise own.line.error(
                f"{own} has {len(own.place)} number(s) for the {count} {what}. Note that 1 -2 is "
                "two numbers, and 1 - 2 is one."
            )

    def check_edge(self, own: Element) -> None:
        if len(own.parts) < 2:
            raise own.line.error(f"{own} needs two vertices. Correct it.")

    def check_face(self, own: Element) -> None:
        if len(own.parts) < 3:
            raise own.line.error(f"{own} needs three edges or more. Correct it.")
        runs = [edge.ends[::sign] for edge, sign in own.parts]
        for k, (edge, sign) in enumerate(own.parts):
            if runs[k - 1][1] is not runs[k][0]:
                raise own.line.error(
                    f"in {own}, edge {sign * edge.number} starts at {runs[k][0]}, but the edge "
                    f"before it ends at {runs[k - 1][1]}. Check their order and signs."
                )
        if any(sum(sign * edge.wraps[k] for edge, sign in own.parts) for k in range(3)):
            raise own.line.error(f"the wraps of the edges of {own} do not cancel. Correct them.")

    def check_body(self, own: Element) -> None:
        if "volume" in own.numbers and "pressure" in own.numbers:
            raise own.line.error(f"{own} has both a volume and a pressure. Keep one.")
        if "actual_volume" in own.numbers and not self.datafile.torus:
            raise own.line.error(
                f"{own} has an actual_volume, which cmcfd takes only in a torus. Give its volconst."
            )
        own.numbers.setdefault("volconst", ZERO)


def read_datafile(path: Path, given: Mapping[str, float]) -> Datafile:
    """Read a datafile, with ``given`` values in the place of some parameters' own."""
    reader = Reader(read_tokens(path), Datafile(path.name))
    Declarations(reader, given).read()
    _Lists(reader).read()
    if not reader.datafile.faces:
        raise InputError(
            f"{path.name} lists no faces, so it has no surface. Give a datafile with vertices, "
            "edges and faces, such as Evolver's dump of the model."
        )
    if start := reader.accept("read"):
        report_commands(start, reader.tokens[reader.position : -1], path.parent, reader.datafile)
    return reader.datafile
