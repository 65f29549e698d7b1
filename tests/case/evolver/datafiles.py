"""The tests' own datafiles, and edited copies of them."""

from pathlib import Path

FOLDER = Path(__file__).parents[2] / "data" / "evolver"


def edited(folder, name, *changes, tail=""):
    """A copy of a datafile, in which each pair of texts replaces the first by the second."""
    text = (FOLDER / f"{name}.fe").read_text()
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    path = folder / f"{name}.fe"
    path.write_text(text + tail)
    return path


def line_of(path, words):
    """How a message names the first line that holds some words."""
    lines = path.read_text().splitlines()
    return f"{path.name}, line {next(k for k, line in enumerate(lines, 1) if words in line)}:"
