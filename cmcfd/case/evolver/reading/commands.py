"""The commands of a datafile. None is run, but those that may change the model are named."""

from collections.abc import Iterator, Sequence

from cmcfd.case.evolver.reading.datafile import Datafile
from cmcfd.case.evolver.reading.tokens import Token
from cmcfd.case.text import excerpt

_DEFINES = (":=", "::=", ":::=")
_ASSIGNS = (*_DEFINES, "+=", "-=", "*=", "/=")
_CHANGES = """fix unfix dissolve addload replace_load load permload exec new_vertex new_edge
    new_facet new_body rebody merge_bodies detorus reverse_orientation"""
# Attributes and variables on which the equilibrium depends.
_PHYSICAL = """tension density target volume volconst pressure constraint boundary fixed modulus
    quantity method_instance noncontent orientation frontbody backbody gravity_constant
    ambient_pressure_value x y z x1 x2 x3 p1"""
_CONTINUED = ("where", "do", "then", "else", "and", "or", "&&", "||", "+", "-", "*", "/", ",")


def _statements(tokens: Sequence[Token]) -> Iterator[list[Token]]:
    """The commands, which end at a semicolon or with their line, outside all brackets."""
    depth, current = 0, list[Token]()
    for token in tokens:
        if current and not depth and (token.text == ";" or token.is_first):
            goes_on = current[-1].key in (*_CONTINUED, *_ASSIGNS)
            is_head = current[0].key in ("function", "procedure") and token.text == "{"
            if token.text == ";" or not (goes_on or is_head):
                yield current
                current = []
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        depth = max(depth, 0)
        if current or token.text != ";":
            current.append(token)
    if current:
        yield current


def _defined(statement: list[Token], datafile: Datafile) -> str | None:
    """The name of the command or variable that a statement only defines."""
    first = statement[0].key
    if first in ("function", "procedure"):
        names = (a for a, b in zip(statement, statement[1:], strict=False) if b.text == "(")
        return next(names, statement[0]).key
    is_own = first not in datafile.parameters and first not in _PHYSICAL.split()
    return first if is_own and len(statement) > 1 and statement[1].text in _DEFINES else None


def _changes(tokens: list[Token], datafile: Datafile, changing: set[str]) -> bool:
    """Whether some commands set something that the equilibrium depends on."""
    named = (datafile.parameters, datafile.quantities, datafile.methods, datafile.constraints)
    physical = {*_PHYSICAL.split(), *(key for own in named for key in own if not key.isdigit())}
    physical |= datafile.boundaries.keys() - set(filter(str.isdigit, datafile.boundaries))
    verbs, is_setting = {*_CHANGES.split(), *changing}, False
    following = [*tokens[1:], tokens[0]._replace(kind="end", text="")]
    for token, after in zip(tokens, following, strict=True):
        is_setting = token.key in ("set", "unset") or (
            is_setting and token.key not in ("where", ";", "}", "color")
        )
        is_set = token.key in physical and (is_setting or after.text in _ASSIGNS)
        is_gravity = (token.text == "G" and after.text not in ("*", ";", ")", ",", "/")) or (
            token.key == "gravity" and after.key != "on" and _weighs(datafile)
        )
        if is_set or is_gravity or token.key in verbs:
            return True
    return False


def _weighs(datafile: Datafile) -> bool:
    densities = (body.numbers.get("density") for body in datafile.bodies.values())
    values = datafile.values
    return bool(datafile.gravity(values)) and any(own and own(values) for own in densities)


def _text(statement: list[Token]) -> str:
    return excerpt("".join(" " * token.is_spaced + token.text for token in statement).strip(), 80)


def report_commands(start: Token, tokens: Sequence[Token], datafile: Datafile) -> None:
    """Warn of each command that Evolver would run on loading, if it may change the model."""
    changing, remarks = set[str](), datafile.remarks
    if tokens:
        remarks.note(start.line, f"the commands after {start} are not run.")
    for statement in _statements(tokens):
        line = statement[0].line
        if (defined := _defined(statement, datafile)) is not None:
            # Evolver's commands of one letter keep their meaning here, whatever the file adds.
            if len(defined) > 1 and _changes(statement[1:], datafile, changing):
                changing.add(defined)
        elif statement[0].key == "read":
            remarks.note(line, f"the commands that {_text(statement)} would load are not read.")
        elif _changes(statement, datafile, changing):
            remarks.warn(
                line,
                f"the command {_text(statement)} is not run, and it may change the model. The "
                "case is that of the lines above the commands. Make the same change there or in "
                "the case, or import Evolver's dump of the loaded model.",
            )
