"""A datafile in the place of a case file, and the files that ``cmcfd import`` writes."""

import math
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cmcfd.case.evolver.translation import Translation, translate
from cmcfd.case.evolver.writing import mesh_text
from cmcfd.case.keys import TOP
from cmcfd.case.table import is_number
from cmcfd.errors import InputError

Changes = list[tuple[str, Any]]


def load_datafile(path: Path, changes: Changes) -> tuple[dict[str, Any], Changes, list[str]]:
    """The translated table, the overrides that are still to be made, and the warnings.

    A number for a parameter acts as an edit of the datafile, so all that it defines follows.
    """
    names = [key.removeprefix("parameters.").lower() for key, _ in changes]
    given = {
        name: float(value)
        for name, (key, value) in zip(names, changes, strict=True)
        if is_number(value) and math.isfinite(value) and key not in TOP
    }
    translation = translate(path, given)
    known = translation.datafile.parameters.items()
    spelt = {word: own for key, own in known for word in (own.name.lower(), key)}
    used = {
        *translation.table.get("parameters", ()),
        *(k for _, own in known for k in own.formula.names),
    }
    left = []
    for name, (key, value) in zip(names, changes, strict=True):
        if name not in spelt:
            left.append((key, value))
        elif name not in given:
            left.append((f"parameters.{spelt[name].name}", value))
        elif spelt[name].name not in used:
            translation.datafile.remarks.warn(
                spelt[name].line,
                f"{spelt[name].label} is set, but no formula of the case reads it.",
            )
    return translation.table, left, translation.warnings


def write_case(translation: Translation, path: Path, *, force: bool) -> list[Path]:
    """Write the case, and beside it any start mesh. A file appears whole or not at all."""
    mesh_path = path.with_name(f"{path.stem}-start.obj")
    texts = {path: translation.text(mesh_path.name)}
    if translation.mesh:
        texts[mesh_path] = mesh_text(*translation.mesh)
    for own in texts:
        if own.is_dir() or (os.path.lexists(own) and not force):
            remedy = "" if own.is_dir() else ", or use --force to replace it"
            raise InputError(f"{own} exists. Choose another name with --out{remedy}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".cmcfd-", dir=path.parent) as scratch:
            for own, text in texts.items():
                Path(scratch, own.name).write_text(text, encoding="utf-8", errors="replace")
            for own in reversed(texts):
                Path(scratch, own.name).replace(own)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another --out.") from None
    return list(texts)
