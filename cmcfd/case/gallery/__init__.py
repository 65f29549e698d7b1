"""The built-in cases, which are the TOML files beside this module."""

from importlib import resources

from cmcfd.errors import InputError


def names() -> list[str]:
    """The names of all built-in cases, sorted."""
    files = (entry.name for entry in resources.files(__name__).iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def find(name: str) -> str | None:
    """The gallery's own spelling of a name, in which ``-`` and ``_`` are alike, or None."""
    wanted = name.lower().replace("_", "-")
    return next((known for known in names() if known.replace("_", "-") == wanted), None)


def text(name: str) -> str:
    """A built-in case file."""
    found = find(name)
    if found is None:
        raise InputError(f"The gallery has no case {name!r}. Choose from: {', '.join(names())}.")
    return (resources.files(__name__) / f"{found}.toml").read_text(encoding="utf-8")


def summary(name: str) -> str:
    """The first comment line of a built-in case."""
    comments = (line for line in text(name).splitlines() if line.startswith("#"))
    return next(comments, "").lstrip("# ").rstrip()
