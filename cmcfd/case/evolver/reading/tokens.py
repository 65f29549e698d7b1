"""The words, numbers and signs of a datafile, with its includes read and its macros replaced."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cmcfd.case.text import as_text, excerpt, narrow, read_bytes, unfenced
from cmcfd.errors import InputError

MAX_TOKENS = 2_000_000  # with the includes, and with all that macros are replaced by
MAX_INCLUDE_DEPTH = 10
MAX_INCLUDES = 100
MAX_MACRO_DEPTH = 50

_TOKEN = re.compile(
    r"""(?P<newline>\n)
    |(?P<space>(?:[^\S\n]|\x1a|\\[^\S\n]*\n|//[^\n]*|/\*(?s:.*?)\*/)+)
    |(?P<number>0[xX][0-9a-fA-F]+|[01]+[bB]\b|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
    |(?P<word>[A-Za-z_][A-Za-z0-9_]*)
    |(?P<directive>\#[^\S\n]*[A-Za-z]+)
    |(?P<string>"(?:[^"\\]|\\(?s:.))*+")
    |(?P<unclosed>/\*|")
    |(?P<sign>:{1,3}=|[-+*/=!<>]=|\*\*|&&|\|\||.)""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Line:
    """Where something is written."""

    file: str
    number: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.number}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")


class Token(NamedTuple):
    kind: str  # number, word, string, sign, directive or end
    text: str  # as it was typed
    line: Line
    is_first: bool  # on its line
    is_spaced: bool  # from the token before it

    @property
    def key(self) -> str:
        return self.text.lower()

    def __str__(self) -> str:
        return "the end of the file" if self.kind == "end" else excerpt(self.text)


def _scanned(path: Path) -> Iterator[Token]:
    if (text := as_text(read_bytes(path))) is None:
        raise InputError(f"{path} is not a text file. Save the datafile as plain text.")
    line, is_first, is_spaced = Line(path.name, 1), True, True
    for match in _TOKEN.finditer(narrow(unfenced(text)).replace("−", "-")):
        kind = str(match.lastgroup)
        if kind == "unclosed":
            raise line.error(f"the {match[0]} here is never closed. Close it.")
        if kind in ("newline", "space"):
            is_first, is_spaced = is_first or kind == "newline", True
        else:
            yield Token(kind, match[0], line, is_first, is_spaced)
            is_first = is_spaced = False
        if breaks := match[0].count("\n"):
            line = Line(path.name, line.number + breaks)
    yield Token("end", "", line, True, True)


class _Preprocessor:
    def __init__(self) -> None:
        self.tokens: list[Token] = []
        self.macros: dict[str, list[Token]] = {}
        self.includes, self.count = 0, 0
        self.in_commands = False

    def read(self, path: Path, depth: int) -> Token:
        """Add a file's tokens, and return its end."""
        source = _scanned(path)
        token = next(source)
        while token.kind != "end":
            if token.kind != "directive" or self.in_commands:
                self.add(token, ())
                token = next(source)
                continue
            directive, rest = token, []
            while not (token := next(source)).is_first:
                rest.append(token)
                self.spend(token)
            self.obey(directive, rest, path, depth)
        return token

    def spend(self, token: Token) -> None:
        self.count += 1
        if self.count > MAX_TOKENS:
            raise token.line.error(
                f"with its macros and includes, the datafile has over {MAX_TOKENS:,} words, "
                "numbers and signs, the limit. Use a coarser mesh, or shorter macros."
            )

    def obey(self, directive: Token, rest: list[Token], path: Path, depth: int) -> None:
        kind, line = directive.key.lstrip("#").strip(), directive.line
        if kind == "define" and rest and rest[0].kind == "word":
            self.macros[rest[0].text] = rest[1:]
        elif kind == "include" and [token.kind for token in rest] == ["string"]:
            self.includes += 1
            if depth == MAX_INCLUDE_DEPTH or self.includes > MAX_INCLUDES:
                raise line.error(
                    f"the limit is {MAX_INCLUDES} includes, nested {MAX_INCLUDE_DEPTH} deep. "
                    f"Check that {rest[0].text} does not include itself."
                )
            if (other := located(rest[0], path.parent)) is None:
                raise line.error(
                    f"there is no file {rest[0].text[:200]} to include. Put it beside the "
                    "datafile, or in a folder of EVOLVERPATH."
                )
            self.read(other, depth + 1)
        else:
            raise line.error(
                f'{directive} is not of the form #define NAME text, or #include "file". Correct it.'
            )

    def add(self, token: Token, within: tuple[str, ...]) -> None:
        self.spend(token)
        if self.in_commands or token.text not in self.macros:
            self.in_commands |= token.key == "read"
            self.tokens.append(token)
            return
        if token.text in within:
            raise token.line.error(f"the macro {token} is defined by itself. Correct its #define.")
        if len(within) == MAX_MACRO_DEPTH:
            raise token.line.error(
                f"the macro {within[0]!r} nests over {MAX_MACRO_DEPTH} others, the limit. "
                "Simplify it."
            )
        for count, part in enumerate(self.macros[token.text]):
            part = part._replace(line=token.line)
            if not count:
                part = part._replace(is_first=token.is_first, is_spaced=token.is_spaced)
            self.add(part, (*within, token.text))


def located(name: Token, folder: Path) -> Path | None:
    """A file that is named in quotes: in that folder, or else in one of EVOLVERPATH."""
    others = filter(None, os.environ.get("EVOLVERPATH", "").split(os.pathsep))
    for place in (folder, *map(Path, others)):
        if os.path.isfile(path := place / name.text[1:-1].replace("\\", "/")):
            return path
    return None


def read_tokens(path: Path, *, are_commands: bool = False) -> list[Token]:
    """All the tokens, of which the last has the kind ``end``."""
    preprocessor = _Preprocessor()
    preprocessor.in_commands = are_commands
    end = preprocessor.read(path, 0)
    return [*preprocessor.tokens, end]
