"""Text files as editors and spreadsheets save them."""

import codecs
import locale
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, pairwise
from pathlib import Path

from cmcfd.errors import InputError

MAX_FILE_BYTES = 20_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WIDE = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}
_FENCE = re.compile(r"^[ \t]*(?:```|~~~).*$", re.MULTILINE)


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB. "
            "Check that it is the right file, or keep fewer points."
        )
    return data


@contextmanager
def about_file(path: Path) -> Iterator[None]:
    """Put the file's name before any error about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"in {path.name}, {error}") from None


def read_text(path: Path) -> str:
    """The content of a file, with ``\\n`` at the end of each line."""
    text = as_text(read_bytes(path))
    if text is None:
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV, in UTF-8.")
    return text


def as_text(data: bytes) -> str | None:
    text = _decode(data)
    if text is None or "\0" in text or data.startswith(b"PK\x03\x04"):
        return None
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r+\n?", lambda end: "\n" if end[0][-1] == "\n" else "\n" * len(end[0]), text)


def unfenced(text: str) -> str:
    """The inside of a Markdown code block, if there is just one. Lines keep their numbers."""
    parts = _FENCE.split(text, maxsplit=3)
    return "\n" * parts[0].count("\n") + parts[1] if len(parts) == 3 else text


def narrow(text: str) -> str:
    """With ASCII in place of the full-width letters, digits and signs of East Asian keyboards."""
    return text if text.isascii() else text.translate(_WIDE)


def bracket_depths(text: str) -> list[int]:
    """How many round brackets are open after each character."""
    return list(accumulate((character == "(") - (character == ")") for character in text))


def split_outside_brackets(text: str, pattern: str) -> list[str]:
    """The parts of the text and the matches of ``pattern`` between them, in turn."""
    depths = bracket_depths(text)
    matches = (match for match in re.finditer(pattern, text, re.I) if not depths[match.start()])
    cuts = [cut for match in matches for cut in match.span()]
    return [text[a:b].strip() for a, b in pairwise([0, *cuts, None])]


def _decode(data: bytes) -> str | None:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if marked is None and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess at the code page changes no result.
        local = codecs.lookup(locale.getencoding()).name
        legacy = "cp1252" if local in ("utf-8", "ascii") else local
        return None if marked else data.decode(legacy, errors="replace")


def excerpt(value: object, length: int = 60) -> str:
    """A value quoted for a message, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."
