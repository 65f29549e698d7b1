"""The commands of a datafile. None is run, but those that may change the model are named."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from cmcfd.case.evolver.reading.datafile import Datafile
from cmcfd.case.evolver.reading.tokens import MAX_INCLUDES, Token, located, read_tokens
from cmcfd.case.text import excerpt
from cmcfd.errors import InputError

_DEFINES = (":=", "::=", ":::=")
_ASSIGNS = (*_DEFINES, "+=", "-=", "*=", "/=")
_CHANGES = """fix unfix dissolve addload replace_load load permload exec new_vertex new_edge
    new_facet new_body rebody merge_bodies detorus reverse_orientation o pop t1_edgeswap
    pop_edge_to_tri pop_tri_to_edge pop_quad_to_quad"""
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


def _changes(tokens: list[Token], physical: set[str], verbs: set[str]) -> bool:
    """Whether some commands set one of the ``physical`` names, or hold one of the ``verbs``."""
    is_setting = False
    for token, after in zip(tokens, [*(own.key for own in tokens[1:]), ""], strict=False):
        is_setting = token.key in ("set", "unset") or (
            is_setting and token.key not in ("where", ";", "}", "color")
        )
        is_set = token.key in physical and (is_setting or after in _ASSIGNS)
        sets_gravity = token.text == "G" and after not in ("*", ";", ")", ",", "/")
        is_verb = token.key in verbs and (token.key, after) != ("gravity", "on")
        if is_set or sets_gravity or is_verb:
            return True
    return False


def _weighs(datafile: Datafile) -> bool:
    densities = (body.numbers.get("density") for body in datafile.bodies.values())
    values = datafile.values
    return bool(datafile.gravity(values)) and any(own and own(values) for own in densities)


def _text(statement: list[Token]) -> str:
    return excerpt("".join(" " * token.is_spaced + token.text for token in statement).strip(), 80)


def _loaded(
    tokens: Sequence[Token], folder: Path, datafile: Datafile, seen: set[Path]
) -> Iterator[list[Token]]:
    """The statements, with those of each file that they read in its place."""
    for statement in _statements(tokens):
        if statement[0].key != "read":
            yield statement
            continue
        path = located(statement[1], folder) if len(statement) == 2 else None
        if path is None or len(seen) == MAX_INCLUDES:
            datafile.remarks.warn(
                statement[0].line,
                f"the file of {_text(statement)} was not searched, since it was not found or is "
                "one too many. If its commands change the model, the case lacks that change.",
            )
        elif path.resolve() not in seen:
            seen.add(path.resolve())
            try:
                others = read_tokens(path, are_commands=True)[:-1]
            except InputError as error:
                datafile.remarks.warn(statement[0].line, f"its commands were not searched. {error}")
            else:
                yield from _loaded(others, folder, datafile, seen)


def report_commands(
    start: Token, tokens: Sequence[Token], folder: Path, datafile: Datafile
) -> None:
    """Warn of each command that Evolver would run on loading, if it may change the model."""
    named = (datafile.parameters, datafile.quantities, datafile.methods)
    physical = {key for own in (*named, datafile.constraints, datafile.boundaries) for key in own}
    physical = {key for key in physical if not key.isdigit()} | set(_PHYSICAL.split())
    verbs = {*_CHANGES.split(), *["gravity"] * _weighs(datafile)}
    if tokens:
        datafile.remarks.note(start.line, f"the commands after {start} are not run.")
    for statement in _loaded(tokens, folder, datafile, set()):
        if (defined := _defined(statement, datafile)) is not None:
            # Evolver's commands of one letter keep their meaning here, whatever the file adds.
            if len(defined) > 1 and _changes(statement[1:], physical, verbs):
                verbs.add(defined)
        elif _changes(statement, physical, verbs):
            datafile.remarks.warn(
                statement[0].line,
                f"the command {_text(statement)} is not run, and it may change the model. The "
                "case is that of the lines above the commands. Make the same change there or in "
                "the case, or import Evolver's dump of the loaded model.",
            )
